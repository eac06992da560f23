"""The beams of any shot in one head, and their exact sum at any point."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from core.dose.beams import REFERENCE_DEPTH_MM, Beams, Singles, aim_beams, rates_at, source_directions
from core.dose.machine import Machine
from core.dose.shot import BLOCKED, NEUTRAL_GAMMA_DEG, Shot, rounded_positions
from core.dose.skin import Skin
from core.geometry import Bools, Floats, Point, as_point
from core.imaging.frame import Frame
from core.support.work import parallel_map


@dataclass(frozen=True)
class DoseEngine:
    """The beam model of one machine, at one dose rate, in one head.

    Times are those of one fraction and doses are totals, so every rate is multiplied by the fractions.
    """

    machine: Machine
    dose_rate_gy_per_min: float
    skin: Skin | None = None
    # Boxes around targets that the skin misses. Shots in them get the reference depth along every beam.
    missed_by_skin: tuple[tuple[Point, Point], ...] = ()
    frame: Frame | None = field(default=None, kw_only=True)
    fractions: int = field(default=1, kw_only=True)

    def unit_to_patient(self, gamma_deg: int = NEUTRAL_GAMMA_DEG) -> Floats:
        """Return the rotation that carries the machine's source directions into patient coordinates."""
        angle = np.radians(NEUTRAL_GAMMA_DEG - gamma_deg)
        tilt = np.array([[1, 0, 0], [0, np.cos(angle), -np.sin(angle)], [0, np.sin(angle), np.cos(angle)]])
        return self.frame.unit_to_patient @ tilt if self.frame else tilt

    def deliverable_position(self, points_mm: ArrayLike) -> Floats:
        return rounded_positions(points_mm, self.frame)

    def beams(
        self, center_mm: Point, size_mm: int, sources: Bools | None = None, gamma_deg: int = NEUTRAL_GAMMA_DEG
    ) -> Beams:
        """Return the beams of all sources, or of those flagged in `sources`, in patient coordinates."""
        directions = source_directions(self.machine, size_mm) @ self.unit_to_patient(gamma_deg).T
        chosen = np.ones(self.machine.source_count, bool) if sources is None else sources
        depths_mm = np.full(len(chosen), REFERENCE_DEPTH_MM)
        if self.skin and not self._is_missed(center_mm):
            depths_mm[chosen] = self.skin.depths_mm(center_mm, directions[chosen])
        beams = aim_beams(self.machine, size_mm, self.fractions * self.dose_rate_gy_per_min, depths_mm)
        beams.table[:3] = directions.T
        return beams if sources is None else beams.weighted(sources)

    def open_beams(self, shot: Shot) -> dict[int, Beams]:
        """Return the beams of a shot's open sectors, by collimator size."""
        sectors_mm = tuple(shot.sectors_of(self.machine.sectors))
        return dict(_open_beams(self, as_point(shot.center_mm), sectors_mm, shot.gamma_deg))

    def central_rate(self, shot: Shot) -> float:
        """Return the dose rate in Gy/min at a shot's own centre."""
        return sum(float(beams.table[3].sum()) for beams in self.open_beams(shot).values())

    def rates_at(self, shots: Sequence[Shot], points_mm: Floats) -> Singles:
        """Return exact dose rates in Gy/min, with a row for each shot and a column for each point."""

        def row(shot: Shot) -> Singles:
            return np.sum(
                [rates_at(b, points_mm - shot.center_mm) for b in self.open_beams(shot).values()], 0
            )

        return np.array(parallel_map(row, shots), np.float32).reshape(len(shots), len(points_mm))

    def dose_at(self, shots: Sequence[Shot], points_mm: Floats) -> Floats:
        if not len(points_mm):
            return np.zeros(0)
        return np.einsum("s,sp", np.array([shot.time_min for shot in shots]), self.rates_at(shots, points_mm))

    def _is_missed(self, center_mm: Point) -> bool:
        is_near = any(np.array_equal(np.clip(center_mm, *box), center_mm) for box in self.missed_by_skin)
        return is_near and self.skin is not None and not self.skin.contains(center_mm)


@lru_cache(maxsize=1024)
def _open_beams(
    engine: DoseEngine, center_mm: Point, sectors_mm: tuple[int, ...], gamma_deg: int
) -> dict[int, Beams]:
    sizes = np.array(sectors_mm)[engine.machine.source_sectors]
    return {
        size: engine.beams(center_mm, size, sizes == size, gamma_deg)
        for size in sorted(set(sectors_mm) - {BLOCKED})
    }
