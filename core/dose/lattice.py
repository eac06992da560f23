"""Axial lattices whose nodes lie at whole multiples of a step, and cubic interpolation between them.

A node is numbered (z, y, x) from the patient origin, so its value never depends on the box asked for.
"""

from typing import NamedTuple, Self

import numpy as np

from core.dose.beams import Singles
from core.geometry import Box, Floats, Grid, Ints
from core.support.kernels import kernel


class Span(NamedTuple):
    """A box of lattice nodes, from `start` up to but excluding `stop`."""

    start: Ints
    stop: Ints
    step_mm: float

    @classmethod
    def from_box(cls, box_mm: Box, step_mm: float) -> Self:
        low, high = (np.asarray(corner, float)[::-1] / step_mm for corner in box_mm)
        return cls(np.floor(low).astype(np.int64), np.ceil(high).astype(np.int64) + 1, step_mm)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple((self.stop - self.start).tolist())

    @property
    def box_mm(self) -> Box:
        return self.start[::-1] * self.step_mm, (self.stop[::-1] - 1) * self.step_mm

    @property
    def grid(self) -> Grid:
        return Grid.from_steps(self.shape, self.box_mm[0], np.eye(3)[::-1] * self.step_mm)

    def coarser(self) -> "Span":
        """Return the nodes, twice as far apart, from which these are interpolated."""
        return Span(self.start // 2 - 1, self.stop // 2 + 2, 2 * self.step_mm)

    def finer(self) -> "Span":
        """Return the nodes, half as far apart, that can be interpolated from these."""
        return Span(2 * self.start + 2, 2 * self.stop - 4, self.step_mm / 2)

    def padded(self, nodes: int) -> "Span":
        return Span(self.start - nodes, self.stop + nodes, self.step_mm)

    def holds(self, other: "Span") -> bool:
        return bool((self.start <= other.start).all() and (other.stop <= self.stop).all())

    def resampled(self, values: Singles, grid: Grid, outside: float) -> Singles:
        """Resample values from any grid on these nodes, trilinearly."""
        first = grid.to_index(self.box_mm[0])
        steps = grid.to_index(self.grid.to_patient(np.eye(3))) - first
        found = np.empty(self.shape, np.float32)
        _fill_linear(found, np.ascontiguousarray(values, np.float32), first, steps, outside)
        return found

    def slices_of(self, part: "Span") -> tuple[slice, ...]:
        return tuple(map(slice, (part.start - self.start).tolist(), (part.stop - self.start).tolist()))


class Patch(NamedTuple):
    span: Span
    values: Singles

    def add_to(self, other: "Patch", weight: float) -> None:
        """Add this patch, times `weight`, to the other where the two overlap."""
        _add_shifted(other.values, self.values, self.span.start - other.span.start, np.float32(weight))

    def refined(self, fine: Span) -> "Patch":
        """Interpolate to nodes half as far apart. This patch must hold `fine.coarser()`."""
        needed = fine.coarser()
        values = np.ascontiguousarray(self.values[self.span.slices_of(needed)])
        (a, b, c), (depth, rows, columns) = values.shape, fine.shape
        first = (fine.start - 2 * needed.start).tolist()
        along_x, along_y = np.empty((a * b, columns, 1), np.float32), np.empty((a, rows, columns), np.float32)
        along_z = np.empty((1, depth, rows * columns), np.float32)
        _fill_midpoints(along_x, values.reshape(a * b, c, 1), first[2])
        _fill_midpoints(along_y, along_x.reshape(a, b, columns), first[1])
        _fill_midpoints(along_z, along_y.reshape(1, a, rows * columns), first[0])
        return Patch(fine, along_z.reshape(fine.shape))

    def at(self, points_mm: Floats) -> Singles:
        """Interpolate tricubically at points of shape (n, 3) that are more than a step inside the edge."""
        found = np.empty(len(points_mm), np.float32)
        index = np.ascontiguousarray(points_mm[:, ::-1] / self.span.step_mm - self.span.start)
        _fill_cubic(found, self.values.ravel(), self.span.stop - self.span.start, index)
        return found


@kernel
def _add_shifted(total: Singles, part: Singles, shift: Ints, weight: np.float32) -> None:
    first, stop = max(0, shift[2]), min(total.shape[2], shift[2] + part.shape[2])
    for i in range(max(0, shift[0]), min(total.shape[0], shift[0] + part.shape[0])):
        for j in range(max(0, shift[1]), min(total.shape[1], shift[1] + part.shape[1])):
            row, added = total[i, j, first:], part[i - shift[0], j - shift[1], first - shift[2] :]
            for k in range(stop - first):
                row[k] += weight * added[k]


@kernel
def _fill_midpoints(fine: Singles, coarse: Singles, first: int) -> None:
    """Interpolate along the middle axis, by the cubic through four nodes. `first` is in half steps."""
    near, far = np.float32(9 / 16), np.float32(1 / 16)
    for i in range(fine.shape[0]):
        for j in range(fine.shape[1]):
            n, between = (first + j) >> 1, (first + j) & 1
            if fine.shape[2] == 1:  # not worth starting a vector loop for
                value = coarse[i, n, 0]
                if between:
                    value = near * (value + coarse[i, n + 1, 0])
                    value -= far * (coarse[i, n - 1, 0] + coarse[i, n + 2, 0])
                fine[i, j, 0] = value
            elif between:
                row = fine[i, j]
                a, b, c, d = coarse[i, n - 1], coarse[i, n], coarse[i, n + 1], coarse[i, n + 2]
                for k in range(len(row)):
                    row[k] = near * (b[k] + c[k]) - far * (a[k] + d[k])
            else:
                row, b = fine[i, j], coarse[i, n]
                for k in range(len(row)):
                    row[k] = b[k]


@kernel
def _cubic_weights(position: float) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Return the Lagrange weights of the two nodes on each side of a position that is not negative."""
    f = np.float32
    t = f(position - int(position))
    inner, outer = t * (t - f(1)) * f(1 / 6), (t + f(1)) * (t - f(2)) * f(1 / 2)
    return inner * (f(2) - t), outer * (t - f(1)), -outer * t, inner * (t + f(1))


@kernel
def cubic_at(values: Singles, first: int, rows: int, columns: int, z: float, y: float, x: float) -> float:
    """Interpolate tricubically at an index of the array that begins at `values[first]`."""
    u = np.uint64
    along_z, along_y, along_x = _cubic_weights(z), _cubic_weights(y), _cubic_weights(x)
    corner = first + ((int(z) - 1) * rows + int(y) - 1) * columns + int(x) - 1
    a = b = c = d = np.float32(0)
    for i in range(4):
        for j in range(4):
            n, weight = u(corner + (i * rows + j) * columns), along_z[i] * along_y[j]
            a += weight * values[n]
            b += weight * values[n + u(1)]
            c += weight * values[n + u(2)]
            d += weight * values[n + u(3)]
    return a * along_x[0] + b * along_x[1] + c * along_x[2] + d * along_x[3]  # type: ignore[return-value]


@kernel
def _fill_cubic(found: Singles, values: Singles, shape: Ints, index: Floats) -> None:
    for n in range(len(found)):
        z, y, x = index[n, 0], index[n, 1], index[n, 2]
        found[n] = np.nan
        if 1 <= z < shape[0] - 2 and 1 <= y < shape[1] - 2 and 1 <= x < shape[2] - 2:
            found[n] = cubic_at(values, 0, shape[1], shape[2], z, y, x)


@kernel
def _fill_linear(found: Singles, values: Singles, first: Floats, steps: Floats, outside: float) -> None:
    """Resample trilinearly into `found`. The outermost of `values` reach half a step beyond their nodes."""
    last_a, last_b, last_c = values.shape[0] - 1, values.shape[1] - 1, values.shape[2] - 1
    for i in range(found.shape[0]):
        for j in range(found.shape[1]):
            for k in range(found.shape[2]):
                a = first[0] + i * steps[0, 0] + j * steps[1, 0] + k * steps[2, 0]
                b = first[1] + i * steps[0, 1] + j * steps[1, 1] + k * steps[2, 1]
                c = first[2] + i * steps[0, 2] + j * steps[1, 2] + k * steps[2, 2]
                if min(a, b, c) < -0.5 or max(a - last_a, b - last_b, c - last_c) > 0.5:
                    found[i, j, k] = outside
                    continue
                a, b, c = max(a, 0.0), max(b, 0.0), max(c, 0.0)
                low, high, total = int(c), min(int(c) + 1, last_c), 0.0
                for m in range(int(a), int(a) + 2):
                    for n in range(int(b), int(b) + 2):
                        row = values[min(m, last_a), min(n, last_b)]
                        total += (
                            (1 - abs(a - m))
                            * (1 - abs(b - n))
                            * (row[low] + (c - low) * (row[high] - row[low]))
                        )
                found[i, j, k] = total
