"""Metrics of a given dose: histograms, indices, goals, gamma and set-up error."""

from core.metrics.dose_check import CheckMap, DoseCheck, ProfilePair
from core.metrics.dvh import Dvh
from core.metrics.dvh_queries import parse_dvh_queries
from core.metrics.gamma import TOLERANCE_MM_RANGE, TOLERANCE_PERCENT_RANGE, USUAL_TOLERANCE
from core.metrics.goals import Goal
from core.metrics.indices import Indices
from core.metrics.setup_error import DvhBand
from core.metrics.tissue_dvh import LOWEST_TISSUE_SHARE, tissue_dvh

__all__ = [
    "LOWEST_TISSUE_SHARE",
    "TOLERANCE_MM_RANGE",
    "TOLERANCE_PERCENT_RANGE",
    "USUAL_TOLERANCE",
    "CheckMap",
    "DoseCheck",
    "Dvh",
    "DvhBand",
    "Goal",
    "Indices",
    "ProfilePair",
    "parse_dvh_queries",
    "tissue_dvh",
]
