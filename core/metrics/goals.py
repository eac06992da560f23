"""What was asked of a plan, beside what it achieves."""

import math
from dataclasses import dataclass
from enum import Enum, auto


class GoalKind(Enum):
    COVERAGE = auto()
    LIMIT = auto()  # on a dose or a volume of a structure to avoid
    USED_UP_LIMIT = auto()  # on the sum of courses, which the earlier ones have reached alone
    MINIMUM_DOSE = auto()
    TIME = auto()
    ISODOSE = auto()
    INTRUSION = auto()  # of spheres into a structure to avoid
    DOSE_CHECK = auto()  # the gamma pass rate against another program's dose


@dataclass(frozen=True)
class Goal:
    """A bound on one measure of a structure or of the plan, and the value that was reached."""

    structure: str
    measure: str
    at_least: bool
    bound: float
    value: float
    unit: str
    kind: GoalKind

    @property
    def met(self) -> bool:
        return self.value >= self.bound if self.at_least else self.value <= self.bound

    @property
    def text(self) -> str:
        return f"{self.measure} {'>=' if self.at_least else '<='} {self.bound:g} {self.unit}"

    @property
    def outcome(self) -> str:
        """The result in words, with the size of any miss."""
        if self.met:
            return f"met ({self.value:.2f} {self.unit})"
        if math.isnan(self.value):
            return "NOT MET (no value)"
        miss = abs(self.value - self.bound)
        amount = f"{miss:.2f}" if miss >= 0.01 else "under 0.01"
        unit = "points" if self.unit == "%" else self.unit
        return (
            f"NOT MET ({self.value:.2f} {self.unit}: {amount} {unit} {'short' if self.at_least else 'over'})"
        )
