"""From a problem to a finished plan: the order of searches, deliverable shots, final dose, hand edits."""

from core.planning.finishing import evaluate
from core.planning.making import make_plan, refine_plan

__all__ = ["evaluate", "make_plan", "refine_plan"]
