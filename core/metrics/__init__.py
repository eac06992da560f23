"""Figures of a given dose: histograms, indices and goals."""

from core.metrics.dvh import Dvh
from core.metrics.dvh_queries import parse_dvh_queries
from core.metrics.goals import Goal
from core.metrics.indices import Indices
from core.metrics.tissue_dvh import LOWEST_TISSUE_SHARE, tissue_dvh

__all__ = ["LOWEST_TISSUE_SHARE", "Dvh", "Goal", "Indices", "parse_dvh_queries", "tissue_dvh"]
