"""Outlines that are found in the image: lesions, the brain and the brainstem."""

from core.anatomy.lesion import USUAL_SIZE, FoundLesion, LesionFinder
from core.anatomy.midline import Midline

__all__ = ["USUAL_SIZE", "FoundLesion", "LesionFinder", "Midline"]
