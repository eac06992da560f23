"""The isodose levels to show, as the user writes them."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from core.display.palette import HALF_PRESCRIPTION, OTHER_ISODOSES, PRESCRIPTION
from core.errors import InputError
from core.structures.structure import Color

_MOST_LEVELS = 10


@dataclass(frozen=True)
class IsodoseLevel:
    value: float
    is_percent: bool  # of the prescription; otherwise Gy

    def __str__(self) -> str:
        return f"{self.value:g}{'%' if self.is_percent else ' Gy'}"


USUAL_LEVELS = (IsodoseLevel(100, True), IsodoseLevel(50, True))


def parse_levels(text: str) -> tuple[IsodoseLevel, ...]:
    """Parse isodose levels from text such as "100%, 50%, 12 Gy"."""
    levels = []
    for part in filter(None, map(str.strip, re.split(r"[,;]", text))):
        match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(%|gy)", part, re.IGNORECASE)
        if not match or not float(match[1]):
            raise InputError(f'"{part}" is not an isodose level. Write levels like 100%, 50%, 12.5 Gy.')
        levels.append(IsodoseLevel(float(match[1]), match[2] == "%"))
    if len(levels) > _MOST_LEVELS:
        raise InputError(f"At most {_MOST_LEVELS} isodose levels can be shown.")
    return tuple(levels)


@dataclass(frozen=True)
class Isodose:
    """One line of the legend. A percentage of several prescriptions is another dose around each target."""

    text: str
    color: Color
    level: IsodoseLevel

    def doses_gy(self, prescriptions_gy: Sequence[float]) -> dict[float | None, float]:
        """Return the doses to draw, keyed by the prescription near whose targets each is drawn.

        The key None means everywhere.
        """
        if not self.level.is_percent:
            return {None: self.level.value}
        is_shared = len(prescriptions_gy) == 1
        return {None if is_shared else gy: gy * self.level.value / 100 for gy in prescriptions_gy}


def isodoses(levels: Sequence[IsodoseLevel], prescriptions_gy: Sequence[float]) -> list[Isodose]:
    """Return the isodose of each level, highest first. `prescriptions_gy` are the distinct prescriptions."""
    highest_gy, is_shared = max(prescriptions_gy), len(prescriptions_gy) == 1
    if is_shared:
        levels = [
            IsodoseLevel(round(e.value * highest_gy / 100, 2), False) if e.is_percent else e for e in levels
        ]
    whole, is_percent = (highest_gy, False) if is_shared else (100, True)
    fixed = {
        IsodoseLevel(round(whole, 2), is_percent): PRESCRIPTION,
        IsodoseLevel(round(whole / 2, 2), is_percent): HALF_PRESCRIPTION,
    }
    others = itertools.cycle(OTHER_ISODOSES)
    ordered = sorted(
        dict.fromkeys(levels), key=lambda each: -each.value * (highest_gy / 100 if each.is_percent else 1)
    )
    return [
        Isodose(_in_gy(each, prescriptions_gy), fixed.get(each) or next(others), each) for each in ordered
    ]


def _in_gy(level: IsodoseLevel, prescriptions_gy: Sequence[float]) -> str:
    """Name a level in Gy. To a Gamma Knife user a percentage would mean one of the maximum."""
    if not level.is_percent:
        return str(level)
    low_gy, high_gy = (round(end(prescriptions_gy) * level.value / 100, 2) for end in (min, max))
    return f"{low_gy:g} to {high_gy:g} Gy"
