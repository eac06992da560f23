"""The search for the shots of one lesion, judged by their dose. docs/optimiser.md describes it."""

from core.optimise.preview import preview_dose

__all__ = ["preview_dose"]
