"""Structures that the program outlines for a case: a lesion, the brain and the brainstem."""

from core.autocontour.brain import lacking_anatomy
from core.autocontour.lesion import next_lesion, next_lesion_name

__all__ = ["lacking_anatomy", "next_lesion", "next_lesion_name"]
