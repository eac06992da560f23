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
    SKIN,
    SPILLED,
    UNDER_DOSED,
    collimator_color,
)
from core.display.sections import (
    Orientation,
    Plane,
    Section,
    dose_section,
    image_slice,
    region_outline,
    sphere_section,
)
from core.display.shot_shapes import (
    meridian_sectors,
    ray_entry_mm,
    shot_color,
    shot_surface,
    surface_holds,
    surface_section,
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
    "SKIN",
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
    "image_slice",
    "isodoses",
    "kept_stretches",
    "meridian_sectors",
    "parse_levels",
    "ray_entry_mm",
    "region_outline",
    "shot_color",
    "shot_surface",
    "sphere_section",
    "surface_holds",
    "surface_section",
    "territories_of",
]
