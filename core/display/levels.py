"""The isodose levels to show, as the user writes them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from core.display.palette import HALF_PRESCRIPTION, OTHER_ISODOSES, PRESCRIPTION
from core.errors import InputError
from core.structures.structure import Color

_MOST_LEVELS = 10


@dataclass(frozen=True)
class Level:
    value: float
    is_percent: bool  # of the prescription; otherwise Gy

    def __str__(self) -> str:
        return f"{self.value:g}{'%' if self.is_percent else ' Gy'}"


USUAL_LEVELS = (Level(100, True), Level(50, True))


def parse_levels(text: str) -> tuple[Level, ...]:
    """From text such as "100%, 50%, 12 Gy"."""
    levels = []
    for part in filter(None, map(str.strip, re.split(r"[,;]", text))):
        match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(%|gy)", part, re.IGNORECASE)
        if not match or not float(match[1]):
            raise InputError(f'"{part}" is not an isodose level. Write levels like 100%, 50%, 12.5 Gy.')
        levels.append(Level(float(match[1]), match[2] == "%"))
    if len(levels) > _MOST_LEVELS:
        raise InputError(f"At most {_MOST_LEVELS} isodose levels can be shown.")
    return tuple(levels)


def colored_levels(levels: Sequence[Level], prescriptions_gy: Sequence[float]) -> list[tuple[float, Color]]:
    """In Gy, highest first. A percentage gives a level for each different prescription."""
    wanted = {
        round(level.value * gy / 100 if level.is_percent else level.value, 2)
        for level in levels
        for gy in prescriptions_gy
    }
    highest_gy = max(prescriptions_gy)
    fixed = {round(highest_gy, 2): PRESCRIPTION, round(highest_gy / 2, 2): HALF_PRESCRIPTION}
    others = sorted(wanted - fixed.keys(), reverse=True)
    colors = fixed | {gy: OTHER_ISODOSES[n % len(OTHER_ISODOSES)] for n, gy in enumerate(others)}
    return [(gy, colors[gy]) for gy in sorted(wanted, reverse=True)]
