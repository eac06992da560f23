"""Which gaps between a structure's outlines are inside a piece, and which part two pieces.

A gap lies between two outlines that face each other along the normal, and a column is a chain of them.
A gap is closed if no slice in it is empty, or if it repeats. For a column that lies on the image's
slices, those are counted. For any other, the gaps around it have to show where the slices were.
"""

import numpy as np

from core.geometry import Bools, Floats, Ints
from core.structures.outlines import Shapes, facing_pairs, group_labels, widths_mm
from core.structures.slices import Slices

THICK_SLICE_MM = 5.05  # with no image, a wider gap must repeat to be taken for a step between slices
_THICKEST_SLICE_MM = 10.05
SURE_SLICE_MM = 3.05  # up to this, two contours alone are taken for neighbours without a warning
_ON_SLICE = 0.1  # of a step
_ROOM_FOR_A_SLICE = 1.75  # a gap this many times another has one in it; 3 against 2 has not
_MOST_STEPS = 3  # drawn on every second or third slice
_OFTEN = 1 / 3  # of a column's gaps; rarer ones that do not follow each other are slips, or part lesions


def usual(values: Floats) -> float:
    """Return the lower median, which is always a value that occurs."""
    return float(np.sort(values)[(len(values) - 1) // 2])


class Gaps:
    """The gaps between a structure's outlines. Every array but `on_slices` has one entry for each gap."""

    def __init__(self, shapes: Shapes, heights_mm: Floats, slices: Slices | None) -> None:
        self._count = len(shapes)
        self.lower, self.upper = facing_pairs(shapes, heights_mm)
        self._from_mm = heights_mm[self.lower]
        self.mm = heights_mm[self.upper] - self._from_mm
        columns = group_labels(self._count, self.lower, self.upper)
        self._column = columns[self.lower]
        self.on_slices = np.zeros(self._count, bool)  # for each outline
        self._steps = self.mm / min(usual(self.mm), THICK_SLICE_MM) if len(self.mm) else self.mm
        if slices:
            numbers = slices.number_at(heights_mm)
            self.on_slices = ~np.isin(columns, columns[np.abs(numbers - numbers.round()) > _ON_SLICE])
            counted = (numbers[self.upper].round() - numbers[self.lower].round()).clip(1)
            self._steps = np.where(self.on_slices[self.lower], counted, self._steps)
        self._is_counted = self.on_slices[self.lower]
        widest = np.zeros(self._count)
        np.maximum.at(widest, columns, widths_mm(shapes))
        self._is_stubby = self.mm <= np.maximum(widest[self._column], THICK_SLICE_MM)
        self._is_short = np.where(self._is_counted, self._steps <= _MOST_STEPS, self.mm <= _THICKEST_SLICE_MM)

        single = self._are_single_steps()
        self.closed = single | self._repeat(~single & ~self._are_bypassed(single))
        self.parting = ~self.closed & ~self._are_bypassed(self.closed)
        sure_mm = _ROOM_FOR_A_SLICE * slices.step_mm if slices else SURE_SLICE_MM
        unconfirmed = ~self._is_counted & (len(self.mm) == 1) & (self.mm > sure_mm)
        long = ~self._is_short | (~self._is_counted & ~self._is_stubby)
        self.doubtful = self.closed & (unconfirmed | long | self._are_unlike_their_column())

    def _are_single_steps(self) -> Bools:
        stands_out = self._steps >= _ROOM_FOR_A_SLICE * np.fmax(*self._beside(np.ones(len(self.mm), bool)))
        plausible = self._is_counted | (~stands_out & (self.mm <= THICK_SLICE_MM))
        return plausible & (self._steps < _ROOM_FOR_A_SLICE)

    def _are_bypassed(self, closed: Bools) -> Bools:
        """Return whether each gap's two outlines are in one piece anyway, as the tips of a C are."""
        pieces = group_labels(self._count, self.lower[closed], self.upper[closed])
        return pieces[self.lower] == pieces[self.upper]

    def _repeat(self, wide: Bools) -> Bools:
        steps, total = self._steps, self._count_in_column(np.ones_like(wide))
        # Far apart, one-slice lesions in a row are likelier than a thin rod drawn so sparsely.
        possible = wide & (self._is_short | (self._is_stubby & (2 * self._count_in_column(wide) > total)))
        beside = self._beside(possible)
        found = possible & (np.maximum(steps / beside, beside / steps) < _ROOM_FOR_A_SLICE).any(0)
        small = possible & (steps < _MOST_STEPS + 0.5)
        found |= small & (self._count_in_column(small) >= np.maximum(2, _OFTEN * total))
        found |= possible & (total == 1) & np.isin(steps.round(), steps[found].round())
        return found | (possible & (steps < _ROOM_FOR_A_SLICE * self._beside(found | ~wide)).any(0))

    def _are_unlike_their_column(self) -> Bools:
        least = np.full(self._count, np.inf)
        np.minimum.at(least, self._column, self._steps)
        return self._steps >= _ROOM_FOR_A_SLICE * least[self._column]

    def _beside(self, among: Bools) -> Floats:
        """Return two rows: the steps of the gap just below each gap, and just above, or NaN for none."""
        below, above = np.full((2, self._count), np.nan)
        below[self.upper[among]] = above[self.lower[among]] = self._steps[among]
        return np.array([below[self.lower], above[self.upper]])

    def _count_in_column(self, among: Bools) -> Ints:
        """Count the flagged gaps in each gap's column. Branches that cross the same gap count once."""
        distinct = np.unique(np.column_stack([self._column, self._from_mm])[among], axis=0)
        return np.bincount(distinct[:, 0].astype(int), minlength=self._count)[self._column]
