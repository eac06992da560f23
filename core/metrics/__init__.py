"""Figures of a given dose: histograms, indices and goals."""

from core.metrics.dvh import Dvh
from core.metrics.goals import Goal
from core.metrics.indices import Indices

__all__ = ["Dvh", "Goal", "Indices"]
