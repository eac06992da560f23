"""Points of a DVH, as a user types them: D95, D0.1cc, V12."""

import math
import re
from dataclasses import dataclass

from core.errors import InputError
from core.metrics.dvh import Dvh

_QUERY = re.compile(r"\s*([dv])\s*(\d+\.?\d*|\.\d+)\s*(%|cc|gy|)[\s,;]*", re.IGNORECASE)
_UNITS = {("D", ""): "%", ("D", "%"): "%", ("D", "cc"): "cc", ("V", ""): "Gy", ("V", "gy"): "Gy"}


@dataclass(frozen=True)
class DvhQuery:
    """The minimum dose in the hottest `amount` % or cc, or the volume that gets `amount` Gy or more."""

    amount: float
    unit: str  # "%", "cc" or "Gy"

    def __str__(self) -> str:
        return f"{'V' if self.unit == 'Gy' else 'D'}{self.amount:g}{self.unit}"

    def answer(self, dvh: Dvh, *, in_cc: bool) -> tuple[float, str]:
        """Return the value and its unit. The dose to more than the whole structure is NaN."""
        if self.unit == "Gy":
            return (
                (dvh.cc_above(self.amount), "cc")
                if in_cc
                else (100 * float(dvh.share_above(self.amount)), "%")
            )
        percent = self.amount if self.unit == "%" else 100 * self.amount / dvh.volume_cc
        if percent > 100:
            return math.nan, "Gy"
        # The extremes take in the surface, where the samples of the volume do not reach.
        extremes_gy = {0.0: dvh.max_gy, 100.0: dvh.min_gy}
        return extremes_gy.get(percent, dvh.dose_to_percent(percent)), "Gy"


def parse_dvh_queries(text: str) -> list[DvhQuery]:
    """Parse text such as "D95, D0.1cc, V12". V50% is refused, since it could be of either of two doses."""
    queries, rest = [], text.strip()
    while rest:
        match = _QUERY.match(rest)
        unit = match and _UNITS.get((match[1].upper(), match[3].lower()))
        if not (match and unit) or (unit == "%" and float(match[2]) > 100):
            raise InputError(
                f'"{rest}" is not understood. Write D95 for a percentage, D0.1cc, or V12 for Gy.'
            )
        queries.append(DvhQuery(float(match[2]), unit))
        rest = rest[match.end() :]
    return queries
