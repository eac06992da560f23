"""One shot's dose rate as a pyramid: a 2 mm lattice everywhere, and finer corrections where it is steep.

Each correction is the sum of the beams less what the coarser lattice interpolates. All of it is linear in
the shots' times, and none of it depends on the box in which the dose is wanted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from core.dose.beam_sums import BLOCK, DISC_RATE, RADIUS, TAIL_RATE, TAIL_WIDTH, beam_rows, summed
from core.dose.beams import Singles
from core.dose.engine import DoseEngine
from core.dose.lattice import Patch, Span
from core.dose.machine import Machine
from core.dose.scatter import ShotScatter
from core.dose.shot import Shot
from core.geometry import Bools, Floats, as_point, bounding_box
from core.support.kernels import kernel
from core.support.work import parallel_map

COARSE_MM, FINEST_MM = 2.0, 0.5
_TAIL_STEPS_MM = (8.0, 4.0)  # a beam's tail is wide and smooth, so it is summed on such a lattice
_TAIL_STEP_PER_WIDTH = 1.42
_TAILS_EXACT_MM = 9.0  # nearer to the centre than this, the tails add up to enough to be corrected
_TOLERANCE = 0.001  # of a shot's central rate: the error that interpolation may be expected to leave
_CORRECTED_RADII, _CORRECTED_MM = 1.5, 10.0  # beyond so many beam radii and mm, single beams are all there is


@dataclass(frozen=True, eq=False)
class ShotRates:
    """One shot's beams, its scatter, and the corrections to the coarse lattice of both, in Gy/min."""

    beams: Floats
    corrections: dict[float, Patch]  # by their step
    scatter: ShotScatter | None


def rates_of(engine: DoseEngine, shots: Sequence[Shot]) -> list[ShotRates]:
    untimed = [
        replace(shot, center_mm=as_point(shot.center_mm), time_min=1.0, locked=False) for shot in shots
    ]
    distinct = list(dict.fromkeys(untimed))
    found = dict(zip(distinct, parallel_map(lambda shot: _rates(engine, shot), distinct), strict=True))
    return [found[shot] for shot in untimed]


def coarse_sum(beams: Floats, machine: Machine, span: Span, *, threads: bool = False) -> Patch:
    """Sum the beams on the 2 mm lattice.

    On a coarser lattice, sum only the tails that belong to it and to those coarser still.
    """
    tail_steps = np.full(len(beams), COARSE_MM)
    for step_mm in sorted(_TAIL_STEPS_MM):
        tail_steps[step_mm <= _TAIL_STEP_PER_WIDTH * beams[:, TAIL_WIDTH]] = step_mm
    own = beams.copy()
    own[:, TAIL_RATE] *= tail_steps == span.step_mm
    own[:, DISC_RATE] *= span.step_mm == COARSE_MM
    patch = summed(own[own[:, DISC_RATE] + own[:, TAIL_RATE] > 0], machine, span, threads=threads)
    if (wider := tail_steps > span.step_mm).any():
        coarse_sum(beams[wider], machine, span.coarser(), threads=threads).refined(span).add_to(patch, 1.0)
    return patch


@lru_cache(maxsize=256)  # about half a megabyte each; an edit then costs only the shot that changed
def _rates(engine: DoseEngine, shot: Shot) -> ShotRates:
    machine, by_size = engine.machine, engine.open_beams(shot).items()
    beams = np.vstack([beam_rows(shot.center_mm, each, machine.collimator(size)) for size, each in by_size])
    tolerance = _TOLERANCE * float(beams[:, DISC_RATE : TAIL_RATE + 1].sum())
    reach_mm = _CORRECTED_RADII * beams[:, RADIUS].max() + _CORRECTED_MM
    span = Span.from_box(bounding_box(shot.center_mm, reach_mm), COARSE_MM / 2)
    span = Span((span.start + 2) // BLOCK * BLOCK, (span.stop + 1) // BLOCK * BLOCK, span.step_mm)
    coarse = coarse_sum(beams, machine, span.coarser().padded(1))
    corrections = {}
    while True:
        wanted = _steep_blocks(coarse, span, tolerance)
        if span.step_mm > FINEST_MM:
            middles = Span(span.start // BLOCK, span.stop // BLOCK, BLOCK * span.step_mm).grid.points_mm()
            offsets_mm = middles + (BLOCK - 1) / 2 * span.step_mm - shot.center_mm
            wanted |= np.linalg.norm(offsets_mm, axis=-1) < _TAILS_EXACT_MM
        if not wanted.any():
            break
        used = np.argwhere(wanted)
        first, stop = used.min(0), used.max(0) + 1
        part = Span(span.start + BLOCK * first, span.start + BLOCK * stop, span.step_mm)
        wanted = wanted[tuple(map(slice, first, stop))]
        correction = summed(beams, machine, part, wanted=wanted)
        coarse.refined(part).add_to(correction, -1.0)
        correction.values.reshape(len(wanted), BLOCK, wanted.shape[1], BLOCK, -1)[...] *= np.repeat(
            wanted, BLOCK, axis=2
        )[:, None, :, None]
        corrections[span.step_mm] = correction
        if span.step_mm == FINEST_MM:
            break
        coarse = coarse.refined(span)
        correction.add_to(coarse, 1.0)
        span = Span(2 * span.start + BLOCK, 2 * span.stop - 2 * BLOCK, span.step_mm / 2)
    scattering = [each.scatter(c) for size, each in by_size if (c := machine.collimator(size)).scatter_share]
    scatter = ShotScatter.from_beams(shot.center_mm, scattering) if scattering else None
    if scatter:  # the box of the exact tails holds this smaller one
        scatter.corrections[COARSE_MM / 2].add_to(corrections[COARSE_MM / 2], 1.0)
    return ShotRates(beams, corrections, scatter)


def _steep_blocks(coarse: Patch, fine: Span, tolerance: float) -> Bools:
    """Return which blocks of the finer span cannot be interpolated. `coarse` reaches two nodes further."""
    wanted = np.zeros(np.array(fine.shape) // BLOCK, bool)
    needed = Span(fine.start // 2 - 2, fine.stop // 2 + 2, coarse.span.step_mm)
    # Midway between nodes, the cubic's error is 3/128 of the fourth difference.
    _mark_steep(
        wanted, np.ascontiguousarray(coarse.values[coarse.span.slices_of(needed)]), tolerance * 128 / 3
    )
    return wanted


@kernel
def _mark_steep(wanted: Bools, values: Singles, most: float) -> None:
    for i in range(values.shape[0] - 4):
        for j in range(values.shape[1] - 4):
            z, y = values[i : i + 5, j + 2, 2:], values[i + 2, j : j + 5, 2:]
            x = values[i + 2, j + 2]
            for k in range(len(x) - 4):
                middle = 6 * x[k + 2]
                along_z = z[0, k] + z[4, k] - 4 * (z[1, k] + z[3, k]) + middle
                along_y = y[0, k] + y[4, k] - 4 * (y[1, k] + y[3, k]) + middle
                along_x = x[k] + x[k + 4] - 4 * (x[k + 1] + x[k + 3]) + middle
                if max(abs(along_z), abs(along_y), abs(along_x)) > most:
                    wanted[2 * i // BLOCK, 2 * j // BLOCK, 2 * k // BLOCK] = True
