"""Colours that the window and the report share. `core.structures.colors` describes their families."""

import math
from collections.abc import Sequence
from dataclasses import replace

from core.structures.colors import SHOT_COLORS, Color
from core.structures.structure import Structure, unused_color

PRESCRIPTION: Color = (255, 232, 56)
HALF_PRESCRIPTION: Color = (150, 240, 130)
OTHER_ISODOSES: tuple[Color, ...] = ((255, 250, 200), (215, 255, 70), (205, 255, 205), (215, 205, 130))
UNDER_DOSED: Color = (255, 30, 225)  # nothing else is magenta
SPILLED: Color = (213, 94, 0)
PROPOSED: Color = (0, 175, 255)  # shows on a bright lesion and on dark tissue
# A surface has these colours at these shares of the prescription.
DOSE_SHARES = (0.8, 1.0, 1.2)
SHARE_COLORS: tuple[Color, ...] = (UNDER_DOSED, (240, 240, 240), SPILLED)
LISTED_SHOT: Color = (120, 200, 255)  # another system's, whose size is not known
SKIN: Color = (176, 186, 198)
BLOCKED_SECTOR: Color = (58, 65, 76)
_CONFUSED_WITHIN = 70.0  # a distance in RGB


def collimator_color(size_mm: int) -> Color:
    return SHOT_COLORS[min(SHOT_COLORS, key=lambda usual: abs(usual - size_mm))]


def apart_from_plans(structures: Sequence[Structure]) -> tuple[Structure, ...]:
    """Give a new colour to each structure whose own would pass for a shot, an isodose or uncovered target."""
    reserved = [*SHOT_COLORS.values(), PRESCRIPTION, HALF_PRESCRIPTION, UNDER_DOSED]
    taken, made = [each.color for each in structures], []
    for each in structures:
        if any(math.dist(each.color, color) < _CONFUSED_WITHIN for color in reserved):
            taken.append(unused_color(each.role, taken))
            made.append(replace(each, color=taken[-1]))
        else:
            made.append(each)
    return tuple(made)
