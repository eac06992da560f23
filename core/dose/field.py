"""The dose of many shots, anywhere in the head."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from core.dose.beam_sums import DISC_RATE, TAIL_RATE, TAIL_WIDTH
from core.dose.beams import Singles
from core.dose.dose_grid import Dose, cells_above
from core.dose.engine import DoseEngine
from core.dose.lattice import Patch, Span, cubic_at
from core.dose.scatter import ScatterSum
from core.dose.shot import Shot
from core.dose.shot_rates import COARSE_MM, FINEST_MM, coarse_sum, rates_of
from core.errors import InputError
from core.geometry import Box, Floats, Grid, Ints, bounding_box
from core.support.kernels import kernel

_TILE_MM = 16.0
_TILE_PADDING = 2  # nodes, for the cubic
_AROUND_SHOTS_MM = 40.0  # the minimum that is kept, whatever the skin
_HEAD_MM, _FURTHEST_MM = 100.0, 220.0  # kept around the shots: with no skin, and at most with one
_MOST_APART_MM = 400.0
_PEAK_GRID = np.array(list(itertools.product(np.linspace(-1, 1, 9), repeat=3)))

ExportSpan = Callable[[Dose], Span]


class ShotSum:
    """The dose of some shots on any span, worked out when it is asked for."""

    def __init__(self, engine: DoseEngine, shots: Sequence[Shot]) -> None:
        self._machine, self._kept = engine.machine, list[Patch]()
        rates = list(zip(rates_of(engine, shots), (shot.time_min for shot in shots), strict=True))
        self._beams = np.vstack([np.zeros((0, TAIL_WIDTH + 1)), *(each.beams for each, _ in rates)])
        times_min = np.repeat([time for _, time in rates], [len(each.beams) for each, _ in rates])
        self._beams[:, DISC_RATE : TAIL_RATE + 1] *= times_min[:, None]
        scatters = [(each.scatter, time) for each, time in rates if each.scatter]
        self._scatter = ScatterSum(scatters) if scatters else None
        self.corrections = {
            step_mm: [
                (each.corrections[step_mm], time) for each, time in rates if step_mm in each.corrections
            ]
            for step_mm in (COARSE_MM / 2, FINEST_MM)
        }
        self._corrected = {
            step_mm: np.array([patch.span[:2] for patch, _ in patches]).reshape(-1, 2, 3)
            for step_mm, patches in self.corrections.items()
        }

    def keep(self, box_mm: Box) -> Patch:
        """Sum the coarse lattice in a box once, and keep it for all later calls."""
        self._kept = [self._coarse_patch(Span.from_box(box_mm, COARSE_MM), threads=True)]
        return self._kept[0]

    def patch(self, span: Span) -> Patch:
        if span.step_mm > COARSE_MM:
            stride = round(span.step_mm / COARSE_MM)
            whole = self.patch(Span(span.start * stride, (span.stop - 1) * stride + 1, COARSE_MM))
            return Patch(span, whole.values[::stride, ::stride, ::stride].copy())
        if span.step_mm == COARSE_MM:
            for kept in self._kept:
                if kept.span.holds(span):
                    return Patch(span, kept.values[kept.span.slices_of(span)].copy())
            return self._coarse_patch(span)
        patch = self.patch(span.coarser()).refined(span)
        if (spans := self._corrected.get(span.step_mm)) is not None:
            for n in np.flatnonzero(((spans[:, 0] < span.stop) & (spans[:, 1] > span.start)).all(1)):
                correction, time_min = self.corrections[span.step_mm][n]
                correction.add_to(patch, time_min)
        return patch

    def _coarse_patch(self, span: Span, *, threads: bool = False) -> Patch:
        patch = coarse_sum(self._beams, self._machine, span, threads=threads)
        if self._scatter:
            self._scatter.patch(span, threads=threads).add_to(patch, 1.0)
        return patch


class DoseField(Dose):
    """The dose of a set of shots, tricubic on tiles that are each as fine as the shots near them need.

    Beyond the head it sums the beams.

    `gy` and `grid` are one grid of it, for export, which is made when it is first asked for.
    """

    def __init__(self, engine: DoseEngine, shots: Sequence[Shot], export: ExportSpan | None = None) -> None:
        self.skin, self._engine, self._shots, self._export = engine.skin, engine, tuple(shots), export
        self._sum = ShotSum(engine, shots)
        self._coarse = self._sum.keep(_head_box(engine, shots))
        self._first_tile = np.floor(self._coarse.span.start * COARSE_MM / _TILE_MM).astype(np.int64)
        counts = np.ceil(self._coarse.span.stop * COARSE_MM / _TILE_MM).astype(np.int64) - self._first_tile
        self._tile_steps = np.full(counts, COARSE_MM)
        for step_mm, corrections in self._sum.corrections.items():
            for (span, _), _ in corrections:
                ends = np.array([span.start, span.stop - 1]) // round(_TILE_MM / step_mm) - self._first_tile
                self._tile_steps[tuple(map(slice, np.maximum(ends[0], 0), ends[1] + 1))] = step_mm
        self._tile_starts, self._values = self._packed_tiles()

    def at(self, points_mm: ArrayLike, outside: float = 0.0) -> Floats:
        points = np.asarray(points_mm, float)
        flat = np.ascontiguousarray(points.reshape(-1, 3))
        found, coarse = np.empty(len(flat)), self._coarse.span
        tiles = (self._first_tile, self._tile_steps, self._tile_starts)
        _fill_from_tiles(found, flat, self._values, coarse.start, coarse.stop - coarse.start, *tiles)
        if (beyond := np.isnan(found)).any():
            beyond &= np.isfinite(flat).all(1)
            found[beyond] = self._engine.dose_at(self._shots, flat[beyond])
        return found.reshape(points.shape[:-1])

    def exactly_at(self, points_mm: Floats) -> Floats:
        return self._engine.dose_at(self._shots, points_mm)

    def patch(self, span: Span, outside: float = 0.0) -> Patch:
        patch = self._sum.patch(span)
        np.maximum(patch.values, 0, out=patch.values)  # the cubic undershoots a little beside a beam
        return patch

    @property
    def bounds_mm(self) -> Box:
        return self._coarse.span.padded(-3).box_mm

    @cached_property
    def gy(self) -> Singles:  # type: ignore[override]
        gy = self.patch(self._export_span).values
        gy.flags.writeable = False
        return gy

    @cached_property
    def grid(self) -> Grid:  # type: ignore[override]
        return self._export_span.grid

    @cached_property
    def max_gy(self) -> float:
        return float(self.at(self.hottest_mm))

    @cached_property
    def hottest_mm(self) -> Floats:
        hottest = max(map(self._tile, self._fine_tiles), key=lambda t: t.values.max(), default=self._coarse)
        place = hottest.span.grid.to_patient(np.unravel_index(hottest.values.argmax(), hottest.span.shape))
        for reach_mm in (hottest.span.step_mm, hottest.span.step_mm / 6):
            around = place + reach_mm * _PEAK_GRID
            place = around[self.at(around).argmax()]
        return place

    def cc_above(self, level_gy: float) -> float:
        hot = np.argwhere(self._coarse.values >= level_gy) + self._coarse.span.start
        if self.skin:  # in the air, where nothing attenuates them, the model's beams keep growing
            hot = hot[self.skin.contains(hot[:, ::-1] * COARSE_MM)]
        per_tile = round(_TILE_MM / COARSE_MM)
        counted = self._tile_steps < COARSE_MM
        for shift in itertools.product((0, 1), repeat=3):  # a node on a tile's face is in both tiles
            counted[tuple(np.maximum((hot - shift) // per_tile - self._first_tile, 0).T)] = True
        tiles = map(self._tile, np.argwhere(counted))
        return sum(cells_above(tile.values, level_gy) * tile.span.step_mm**3 for tile in tiles) / 1000

    @cached_property
    def _export_span(self) -> Span:
        return self._export(self) if self._export else self._coarse.span

    @property
    def _fine_tiles(self) -> Ints:
        return np.argwhere(self._tile_steps < COARSE_MM)

    def _tile_span(self, tile: Ints) -> Span:
        step_mm = float(self._tile_steps[tuple(tile)])
        start = (self._first_tile + tile) * round(_TILE_MM / step_mm)
        return Span(start, start + round(_TILE_MM / step_mm) + 1, step_mm)

    def _tile(self, tile: Ints) -> Patch:
        span, first = self._tile_span(tile), self._tile_starts[tuple(tile)]
        if not first:
            return self.patch(span)
        padded = span.padded(_TILE_PADDING)
        values = self._values[first : first + padded.shape[0] ** 3].reshape(padded.shape)
        return Patch(span, values[padded.slices_of(span)])

    def _packed_tiles(self) -> tuple[Ints, Singles]:
        """Return where each tile starts, and one array of the coarse lattice and then each finer tile."""
        starts, parts = np.zeros(self._tile_steps.shape, np.int64), [self._coarse.values.ravel()]
        count = parts[0].size
        for tile in self._fine_tiles:
            parts.append(self._sum.patch(self._tile_span(tile).padded(_TILE_PADDING)).values.ravel())
            starts[tuple(tile)] = count
            count += parts[-1].size
        return starts, np.concatenate(parts)


class DoseSum(Dose):
    """The sum of two doses, for an estimate. It is told where it is hottest, and its one grid is coarse."""

    def __init__(self, dose: Dose, other: Dose, hottest_mm: Floats) -> None:
        self.skin, self._parts, self._hottest_mm = dose.skin, (dose, other), hottest_mm

    def at(self, points_mm: ArrayLike, outside: float = 0.0) -> Floats:
        return self._parts[0].at(points_mm) + self._parts[1].at(points_mm)

    def patch(self, span: Span, outside: float = 0.0) -> Patch:
        return Patch(span, self._parts[0].patch(span).values + self._parts[1].patch(span).values)

    @property
    def bounds_mm(self) -> Box:
        return self._parts[0].bounds_mm

    @cached_property
    def gy(self) -> Singles:  # type: ignore[override]
        return self.on(self.bounds_mm, COARSE_MM).gy

    @cached_property
    def grid(self) -> Grid:  # type: ignore[override]
        return Grid.from_box(*self.bounds_mm, COARSE_MM)

    @cached_property
    def max_gy(self) -> float:
        return float(self.at(self._hottest_mm))

    @property
    def hottest_mm(self) -> Floats:
        return self._hottest_mm


def _head_box(engine: DoseEngine, shots: Sequence[Shot]) -> Box:
    centers = [shot.center_mm for shot in shots] or [(0.0, 0.0, 0.0)]
    if (apart_mm := np.ptp(centers, axis=0).max()) > _MOST_APART_MM:
        raise InputError(f"Two shots are {apart_mm:.0f} mm apart, so they cannot both be in one head.")
    if engine.skin is None:
        return bounding_box(centers, _HEAD_MM)
    head = np.clip(bounding_box(engine.skin.bounds_mm, 2 * COARSE_MM), *bounding_box(centers, _FURTHEST_MM))
    return bounding_box([*head, *bounding_box(centers, _AROUND_SHOTS_MM)])


@kernel
def _fill_from_tiles(
    found: Floats,
    points_mm: Floats,
    values: Singles,
    start: Ints,
    shape: Ints,
    first_tile: Ints,
    tile_steps: Floats,
    tile_starts: Ints,
) -> None:
    """Interpolate the dose at points, with NaN beyond the coarse lattice, which has this start and shape."""
    for n in range(len(found)):
        x, y, z = points_mm[n, 0], points_mm[n, 1], points_mm[n, 2]
        a, b, c = z / COARSE_MM - start[0], y / COARSE_MM - start[1], x / COARSE_MM - start[2]
        if not (1 <= a < shape[0] - 2 and 1 <= b < shape[1] - 2 and 1 <= c < shape[2] - 2):
            found[n] = np.nan
            continue
        z, y, x = z / _TILE_MM - first_tile[0], y / _TILE_MM - first_tile[1], x / _TILE_MM - first_tile[2]
        i, j, k = int(z), int(y), int(x)
        first, rows, columns = tile_starts[i, j, k], shape[1], shape[2]
        if first:
            steps = _TILE_MM / tile_steps[i, j, k]
            rows = columns = int(steps + 0.5) + 1 + 2 * _TILE_PADDING
            a, b, c = (
                (z - i) * steps + _TILE_PADDING,
                (y - j) * steps + _TILE_PADDING,
                (x - k) * steps + _TILE_PADDING,
            )
        found[n] = max(0.0, cubic_at(values, first, rows, columns, a, b, c))
