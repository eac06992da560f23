"""Structures that the program outlines for a case: a lesion, the brain and the brainstem."""

from core.autocontour.brain import FittedAnatomy, fit_anatomy, lacking_anatomy, with_fitted
from core.autocontour.candidates import (
    MISSES,
    CandidateSearch,
    LesionCandidate,
    outline_of,
    search_for_candidates,
)
from core.autocontour.lesion import next_lesion, next_lesion_name, with_neck

__all__ = [
    "MISSES",
    "CandidateSearch",
    "FittedAnatomy",
    "LesionCandidate",
    "fit_anatomy",
    "lacking_anatomy",
    "next_lesion",
    "next_lesion_name",
    "outline_of",
    "search_for_candidates",
    "with_fitted",
    "with_neck",
]
