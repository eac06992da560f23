"""Colours that the window and the report share. Isodoses are yellow to green, and shots never are."""

from core.structures.colors import SHOT_COLORS, Color

PRESCRIPTION: Color = (240, 228, 66)
HALF_PRESCRIPTION: Color = (0, 190, 140)
OTHER_ISODOSES: tuple[Color, ...] = ((190, 255, 215), (135, 165, 40), (0, 125, 125), (190, 190, 190))
UNDER_DOSED: Color = (20, 105, 235)
SPILLED: Color = (213, 94, 0)
PROPOSED: Color = (0, 175, 255)  # shows on a bright lesion and on dark tissue
# A surface has these colours at these shares of the prescription.
DOSE_SHARES = (0.8, 1.0, 1.2)
SHARE_COLORS: tuple[Color, ...] = (UNDER_DOSED, (240, 240, 240), SPILLED)
LISTED_SHOT: Color = (255, 170, 215)  # another system's, whose size is not known
BLOCKED_SECTOR: Color = (58, 65, 76)


def collimator_color(size_mm: int) -> Color:
    return SHOT_COLORS[min(SHOT_COLORS, key=lambda usual: abs(usual - size_mm))]
