"""Colours that the window and the report share, from Okabe and Ito's set for colour-blind readers."""

from core.structures.structure import Color

PRESCRIPTION: Color = (240, 228, 66)
HALF_PRESCRIPTION: Color = (0, 190, 140)
OTHER_ISODOSES: tuple[Color, ...] = ((86, 180, 233), (230, 159, 0), (204, 121, 167), (235, 235, 235))
UNDER_DOSED: Color = (86, 180, 233)
SPILLED: Color = (230, 159, 0)
PROPOSED: Color = (0, 175, 255)  # shows on a bright lesion and on dark tissue
# A surface has these colours at these shares of the prescription.
DOSE_SHARES = (0.8, 1.0, 1.2)
SHARE_COLORS: tuple[Color, ...] = ((20, 105, 235), (240, 240, 240), SPILLED)
_BY_SIZE_MM: dict[int, Color] = {4: (86, 180, 233), 8: (0, 190, 140), 14: (230, 159, 0), 18: (204, 121, 167)}


def collimator_color(size_mm: int) -> Color:
    return _BY_SIZE_MM[min(_BY_SIZE_MM, key=lambda usual: abs(usual - size_mm))]
