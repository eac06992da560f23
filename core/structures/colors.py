"""The families of colours, and finding a colour that can be told from those in use.

Targets are red to orange, shots blue, and isodoses yellow. Without red-green vision those are still dark
yellow, blue and light yellow. Organs are teal or lilac.
"""

import colorsys
import itertools
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from core.geometry import Floats

Color = tuple[int, int, int]
Hues = tuple[tuple[int, int], ...]  # ranges, in degrees

_HUE_STEP_DEG = 4
# Neither grey nor dark, since outlines lie on a grey image in a dark view.
_SATURATIONS = np.linspace(0.3, 1, 11)
_BRIGHTNESSES = np.linspace(0.65, 1, 8)
_LIGHTNESSES = (0.56, 0.77)  # a lighter one would be lost on an enhancing lesion, or taken for an isodose
# The larger, the darker, so that sizes can be told without any sense of hue.
SHOT_COLORS: dict[int, Color] = {4: (190, 232, 255), 8: (84, 172, 255), 14: (62, 116, 240), 18: (30, 72, 164)}
# Ottosson's Oklab (2020), in which equal distances look about equally different.
_RGB_TO_CONES = np.array([(0.4122, 0.5363, 0.0514), (0.2119, 0.6807, 0.1074), (0.0883, 0.2817, 0.6300)])
_CONES_TO_LAB = np.array([(0.2105, 0.7936, -0.0041), (1.9780, -2.4286, 0.4506), (0.0259, 0.7828, -0.8087)])


def most_distinct(hues_deg: Hues, taken: list[Color]) -> Color:
    """Return the colour in some ranges of hues that is furthest from those taken and from the shots'."""
    colors, places = _candidates(hues_deg)
    avoided = _oklab([*taken, *SHOT_COLORS.values()])
    return colors[int(np.linalg.norm(places[:, None] - avoided, axis=2).min(1).argmax())]


@cache
def _candidates(hues_deg: Hues) -> tuple[list[Color], Floats]:
    hues = np.concatenate([np.arange(*each, _HUE_STEP_DEG) for each in hues_deg]) % 360 / 360
    shares = itertools.starmap(colorsys.hsv_to_rgb, itertools.product(hues, _SATURATIONS, _BRIGHTNESSES))
    colors = [(round(255 * red), round(255 * green), round(255 * blue)) for red, green, blue in shares]
    lightness = _oklab(colors)[:, 0]
    colors = list(itertools.compress(colors, lightness.clip(*_LIGHTNESSES) == lightness))
    return colors, _oklab(colors)


def _oklab(colors: ArrayLike) -> Floats:
    linear = (np.asarray(colors) / 255) ** 2.2
    return np.cbrt(linear @ _RGB_TO_CONES.T) @ _CONES_TO_LAB.T
