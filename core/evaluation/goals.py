"""What was asked of a plan, beside what it achieves."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Goal:
    structure: str
    measure: str
    at_least: bool
    bound: float
    value: float
    unit: str

    @property
    def met(self) -> bool:
        return self.value >= self.bound if self.at_least else self.value <= self.bound

    @property
    def text(self) -> str:
        return f"{self.measure} {'>=' if self.at_least else '<='} {self.bound:g} {self.unit}"

    @property
    def outcome(self) -> str:
        """In words, with the size of any miss."""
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
