"""Structures that the program outlines for a case: a lesion, the brain and the brainstem."""

from core.autocontour.brain import FittedAnatomy, fit_anatomy, lacking_anatomy, with_fitted
from core.autocontour.lesion import next_lesion, next_lesion_name

__all__ = [
    "FittedAnatomy",
    "fit_anatomy",
    "lacking_anatomy",
    "next_lesion",
    "next_lesion_name",
    "with_fitted",
]
