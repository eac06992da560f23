"""Structures, the regions that give them a shape, and edits to them."""

from core.structures import operations, stamps
from core.structures.agreement import OutlineAgreement
from core.structures.distances import longest_diameter_mm
from core.structures.mask import Mask, cell_lattice
from core.structures.polygons import level_lines
from core.structures.region import Region, inner_point, merge_boxes
from core.structures.smooth_field import SmoothField, smooth_field
from core.structures.stamps import ValueRange
from core.structures.structure import (
    USUAL_NAMES,
    Color,
    Role,
    checked_name,
    told_apart,
    unused_color,
    unused_name,
)

__all__ = [
    "USUAL_NAMES",
    "Color",
    "Mask",
    "OutlineAgreement",
    "Region",
    "Role",
    "SmoothField",
    "ValueRange",
    "cell_lattice",
    "checked_name",
    "inner_point",
    "level_lines",
    "longest_diameter_mm",
    "merge_boxes",
    "operations",
    "smooth_field",
    "stamps",
    "told_apart",
    "unused_color",
    "unused_name",
]
