"""Outlines that are found in the image: lesions, the brain and the brainstem."""

from core.anatomy.lesion import USUAL_SIZE, LesionFinder

__all__ = ["USUAL_SIZE", "LesionFinder"]
