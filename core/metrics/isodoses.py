"""The connected piece of an isodose around a lesion, measured on a grid that suits that lesion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.dose.beams import Singles
from core.dose.dose_grid import Dose, share_of_step
from core.dose.lattice import Patch, Span
from core.geometry import Bools, Floats, Ints, bounding_box
from core.structures.region import Region
from core.support.kernels import kernel

_STEPS_MM = ((2.5, 0.25), (14.0, 0.5), (math.inf, 1.0))  # for a lesion up to this radius, this step
_THIN_SHARE = 0.6  # of the radius of a ball of its volume; a thinner lesion takes the step of its thickness
_PROBE_MM = 1.0
_MOST_NODES = 5_000_000
_MARGIN_MM, _MARGIN_RADII = 5.0, 0.7  # around a lesion; it is doubled until it holds the piece
_MOST_MARGIN_MM = 120.0


@dataclass(frozen=True, kw_only=True)
class Piece:
    mm3: float  # NaN if the piece does not close, or reaches other lesions
    peak_gy: float  # NaN in the same cases
    reached: frozenset[int]  # those other lesions
    is_cut: bool  # by the edge of an imported dose


class Isodoses:
    """A dose's connected isodoses around regions, each marked by `seeds_mm` spread through it."""

    def __init__(
        self, dose: Dose, regions: Sequence[Region], seeds_mm: Sequence[Floats], coarseness: int
    ) -> None:
        self._coarseness = coarseness
        self._dose, self._regions, self._seeds_mm = dose, regions, seeds_mm
        self._bounds_mm = np.array([region.bounds_mm for region in regions])

    def around(
        self, own: Sequence[int], levels_gy: Sequence[float], ignored: frozenset[int] = frozenset()
    ) -> list[Piece]:
        """Return the piece of each level that is connected to the regions `own`.

        It may reach the `ignored` regions freely.
        """
        radii_mm = [float(np.cbrt(self._regions[n].volume_mm3 * 3 / 4 / np.pi)) for n in own]
        size_mm = min(radii_mm if self._coarseness > 1 else map(self._size_mm, own, radii_mm))
        step_mm = self._coarseness * next(step for radius, step in _STEPS_MM if size_mm < radius)
        margin_mm, pieces = _MARGIN_MM + _MARGIN_RADII * max(radii_mm), dict[float, Piece]()
        while len(pieces) < len(set(levels_gy)):
            box_mm = bounding_box(self._bounds_mm[list(own)], margin_mm)
            while math.prod(Span.from_box(box_mm, step_mm).shape) > _MOST_NODES:
                step_mm *= 2
            patch = self._dose.patch(Span.from_box(box_mm, step_mm), outside=np.nan)
            meets = ((self._bounds_mm[:, 0] <= box_mm[1]) & (self._bounds_mm[:, 1] >= box_mm[0])).all(1)
            nodes = {n: _nodes_at(patch.span, self._seeds_mm[n]) for n in np.flatnonzero(meets).tolist()}
            seeds = np.concatenate([nodes.pop(n) for n in own])
            others = {n: found for n, found in nodes.items() if n not in ignored}
            for level_gy in set(levels_gy) - pieces.keys():
                piece, is_open = _piece(patch, seeds, level_gy, others)
                if not is_open or piece.reached or 2 * margin_mm > _MOST_MARGIN_MM:
                    pieces[level_gy] = piece
            margin_mm *= 2
        return [pieces[level_gy] for level_gy in levels_gy]

    def _size_mm(self, number: int, radius_mm: float) -> float:
        """Return the radius; or, for a tube or a sheet, that of a ball with as much surface to its volume."""
        seeds_mm = self._seeds_mm[number]
        shifts_mm = np.resize(np.vstack([np.eye(3), -np.eye(3)]), seeds_mm.shape) * _PROBE_MM
        # A ball of radius r loses 3 d / 4 r of its points when they are shifted by d.
        lost = 1 - float(self._regions[number].contains(seeds_mm + shifts_mm).mean())
        thickness_mm = 0.75 * _PROBE_MM / max(lost, 1e-6)
        return thickness_mm if thickness_mm < _THIN_SHARE * radius_mm else radius_mm


def _nodes_at(span: Span, points_mm: Floats) -> Ints:
    """Return the flat index of the nearest node, for each point that is in the span."""
    index = np.rint(points_mm[:, ::-1] / span.step_mm).astype(np.int64) - span.start
    return np.asarray(np.ravel_multi_index(index[((index >= 0) & (index < span.shape)).all(1)].T, span.shape))


def _piece(patch: Patch, seeds: Ints, level_gy: float, others: dict[int, Ints]) -> tuple[Piece, bool]:
    """Return the isodose's piece that is connected to the seeds, and whether it runs out of the patch."""
    values, shape = patch.values.ravel(), patch.span.stop - patch.span.start
    marked, pending = np.zeros(len(values), bool), np.empty(len(values), np.int32)
    cells, peak_gy, is_cut, is_open = _flood(marked, pending, values, shape, seeds, level_gy)
    reached = frozenset(n for n, nodes in others.items() if marked[nodes].any())
    if reached or is_open:
        cells = peak_gy = math.nan
    return Piece(mm3=cells * patch.span.step_mm**3, peak_gy=peak_gy, reached=reached, is_cut=is_cut), is_open


@kernel
def _flood(
    marked: Bools, pending: Ints, values: Singles, shape: Ints, seeds: Ints, level: float
) -> tuple[float, float, bool, bool]:
    """Flood-fill from the seeds. Return the volume in cells, the peak, and if it met NaN and the edge."""
    count, lengths, peak, is_cut, is_open = 0, 0.0, 0.0, False, False
    layers, rows, columns = np.uint32(shape[0]), np.uint32(shape[1]), np.uint32(shape[2])
    row, layer = shape[2], shape[1] * shape[2]
    for seed in seeds:
        if values[seed] >= level and not marked[seed]:
            marked[seed], pending[count] = True, seed
            count += 1
    while count:
        count -= 1
        node = pending[count]
        here, line = values[node], np.uint32(np.uint32(node) // columns)
        i = np.uint32(line // rows)
        peak = max(peak, here)
        if not (0 < i < layers - 1 and 0 < line - i * rows < rows - 1 and 0 < node - line * row < row - 1):
            is_open = True
            continue
        for step in (-layer, layer, -row, row, -1, 1):
            there = values[node + step]
            lengths += share_of_step(here, there, level)
            is_cut |= np.isnan(there)
            if there >= level and not marked[node + step]:
                marked[node + step], pending[count] = True, node + step
                count += 1
    return lengths / 3, peak, is_cut, is_open
