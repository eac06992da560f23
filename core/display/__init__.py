"""Sections, colours and isodose levels, which the window and the report share."""

from core.display.levels import USUAL_LEVELS, Isodose, IsodoseLevel, isodoses, parse_levels
from core.display.palette import (
    BLOCKED_SECTOR,
    DOSE_SHARES,
    HALF_PRESCRIPTION,
    LISTED_SHOT,
    PRESCRIPTION,
    PROPOSED,
    SHARE_COLORS,
    SPILLED,
    UNDER_DOSED,
    collimator_color,
)
from core.display.sections import (
    Orientation,
    Plane,
    Section,
    dose_section,
    first_sphere_hit,
    image_slice,
    region_outline,
    sphere_section,
)
from core.display.territories import Territories, kept_stretches, territories_of

__all__ = [
    "BLOCKED_SECTOR",
    "DOSE_SHARES",
    "HALF_PRESCRIPTION",
    "LISTED_SHOT",
    "PRESCRIPTION",
    "PROPOSED",
    "SHARE_COLORS",
    "SPILLED",
    "UNDER_DOSED",
    "USUAL_LEVELS",
    "Isodose",
    "IsodoseLevel",
    "Orientation",
    "Plane",
    "Section",
    "Territories",
    "collimator_color",
    "dose_section",
    "first_sphere_hit",
    "image_slice",
    "isodoses",
    "kept_stretches",
    "parse_levels",
    "region_outline",
    "sphere_section",
    "territories_of",
]
