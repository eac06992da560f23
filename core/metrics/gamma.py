"""The gamma index of one dose against a reference (Low et al., Medical Physics 25(5), 1998).

At a point r of the reference, it is the least over all shifts s of

    sqrt(|s|² / distance² + (D(r + s) - reference(r))² / difference²)

That is a least-squares problem in s, so Gauss-Newton steps find it to a small share of the distance, where a
grid of shifts that fine would have thousands of nodes. Every value is that of a real shift, so a point never
passes wrongly. Where steps from no shift do not reach 1, they start again from the best of a few shifts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from core.dose.dose_grid import Dose
from core.errors import InputError
from core.geometry import Floats, Ints
from core.metrics.directions import even_directions

USUAL_TOLERANCE = (3.0, 1.0)  # percent and mm; nominal, for radiosurgery
TOLERANCE_PERCENT_RANGE, TOLERANCE_MM_RANGE = (0.1, 20.0), (0.1, 10.0)
_STEPS = 12
_PROBE = 0.02  # of the distance: the step of the finite differences
_SETTLED = 0.01  # of the distance: a shorter step ends the search
_RESTARTS = ((0.45, 12), (0.85, 26))  # spheres of shifts: the radius in distances, and the shifts on it

_Mismatch = Callable[
    [Ints, Floats], Floats
]  # in differences, of some of the points under shifts in distances


@dataclass(frozen=True)
class GammaTolerance:
    """A dose difference, as a percentage of the reference's maximum, and a distance to agreement in mm."""

    percent: float
    mm: float

    def __post_init__(self) -> None:
        (low_percent, high_percent), (low_mm, high_mm) = TOLERANCE_PERCENT_RANGE, TOLERANCE_MM_RANGE
        if not (low_percent <= self.percent <= high_percent and low_mm <= self.mm <= high_mm):
            raise InputError(
                f"The tolerance is {self.text}; it must be from {low_percent:g} to {high_percent:g}%, "
                f"and from {low_mm:g} to {high_mm:g} mm."
            )

    @property
    def text(self) -> str:
        return f"{self.percent:g}%, {self.mm:g} mm"


def gamma_index(
    dose: Dose,
    points_mm: Floats,
    reference_gy: Floats,
    difference_gy: float,
    distance_mm: float,
    *,
    enough: float = 0.0,
) -> Floats:
    """Return gamma at points of shape (n, 3), and NaN where the dose is not known.

    The search at a point ends once it has found a value of `enough` or less.
    """

    def mismatch(rows: Ints, shifts: Floats) -> Floats:
        moved_mm = points_mm[rows] + distance_mm * shifts
        return (dose.at(moved_mm, np.nan) - reference_gy[rows]) / difference_gy

    every = np.arange(len(points_mm))
    shifts = np.zeros((len(every), 3))
    squares = _descended(mismatch, every, shifts, mismatch(every, shifts), enough)
    if len(failing := every[squares > max(enough, 1) ** 2]):
        starts = np.vstack([radius * even_directions(count) for radius, count in _RESTARTS])
        misses = np.array([mismatch(failing, start) for start in starts])
        best = np.nan_to_num(misses**2 + (starts**2).sum(1)[:, None], nan=np.inf).argmin(0)
        again = _descended(mismatch, failing, starts[best], misses[best, np.arange(len(failing))], enough)
        squares[failing] = np.fmin(squares[failing], again)
    return np.sqrt(squares)


def _descended(mismatch: _Mismatch, rows: Ints, shifts: Floats, misses: Floats, enough: float) -> Floats:
    """Return the least gamma squared that steps reach from these shifts, which have these dose mismatches."""
    squares = misses**2 + (shifts**2).sum(1)
    reach, live = np.ones(len(rows)), np.flatnonzero(squares > enough**2)
    for _ in range(_STEPS):
        if not len(live):
            break
        at, miss = shifts[live], misses[live]
        probed = np.column_stack([mismatch(rows[live], at + probe) for probe in _PROBE * np.eye(3)])
        slope = np.nan_to_num((probed - miss[:, None]) / _PROBE)
        # With the mismatch linear in the shift, the best shift lies along its slope.
        along = ((slope * at).sum(1) - miss) / (1 + (slope**2).sum(1))
        step = along[:, None] * slope - at
        length = np.linalg.norm(step, axis=1)
        taken = np.minimum(length, reach[live])
        tried = at + step * (taken / np.maximum(length, 1e-12))[:, None]
        new_misses = mismatch(rows[live], tried)
        new_squares = new_misses**2 + (tried**2).sum(1)
        is_better = new_squares < squares[live]
        moved = live[is_better]
        shifts[moved], misses[moved], squares[moved] = (
            tried[is_better],
            new_misses[is_better],
            new_squares[is_better],
        )
        reach[live[~is_better]] = taken[~is_better] / 3
        live = live[(squares[live] > enough**2) & (taken > _SETTLED)]
    return squares
