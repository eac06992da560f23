"""Image volumes, how one lies on another, and the stereotactic frame that is found in them."""

from core.imaging.frame import USUAL_MAX_ERROR_MM, USUAL_MEAN_ERROR_MM
from core.imaging.image import CT_WINDOWS_HU, Image, Series
from core.imaging.localiser import best_frame, fault_of, with_slices_dropped
from core.imaging.registration import Alignment, align, motion_of, shift_and_angles

__all__ = [
    "CT_WINDOWS_HU",
    "USUAL_MAX_ERROR_MM",
    "USUAL_MEAN_ERROR_MM",
    "Alignment",
    "Image",
    "Series",
    "align",
    "best_frame",
    "fault_of",
    "motion_of",
    "shift_and_angles",
    "with_slices_dropped",
]
