"""Conformity, fall-off and dose statistics."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from core.dose.dose_grid import Dose
from core.evaluation.dvh import Dvh
from core.geometry import Floats, Ints
from core.structures.region import Region, sample_interior, spread_points

NECROSIS_LEVEL_GY = 12.0  # healthy volume above this predicts radionecrosis
_POINTS_PER_CELL = 48  # in each dose cell that an isodose passes through
_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))


@dataclass(frozen=True, kw_only=True)
class Indices:
    """For one target, from the isodose around it."""

    coverage: float
    selectivity: float
    gradient_index: float  # 0 if nothing reaches the prescription
    isodose_percent: float
    v12_outside_cc: float

    @property
    def paddick(self) -> float:
        return self.coverage * self.selectivity


def isodose_cells(dose: Dose, level_gy: float) -> tuple[Ints, Floats]:
    """The lowest corner of each cell that reaches the level, and how many mm³ of it do."""
    above = dose.gy >= level_gy
    a, b, c = (n - 1 for n in above.shape)
    corners_above = sum(above[i : i + a, j : j + b, k : k + c].astype(np.uint8) for i, j, k in _CORNERS)
    cells = np.argwhere(corners_above)
    shares = np.ones(len(cells))
    cut = np.asarray(corners_above)[tuple(cells.T)] < 8
    within = spread_points((np.zeros(3), np.ones(3)), 1 / _POINTS_PER_CELL)
    within = np.vstack([within, 1 - within])  # so that their mean is the cell's centre
    weights = np.where(_CORNERS[:, None], within, 1 - within).prod(2).astype(np.float32)
    values = dose.gy[tuple(np.moveaxis(cells[cut, None] + _CORNERS, 2, 0))]
    shares[cut] = (values @ weights >= level_gy).mean(1)
    return cells, shares * dose.grid.voxel_mm3


def target_indices(
    dose: Dose, targets: Sequence[Region], dvhs: Sequence[Dvh], prescriptions_gy: Sequence[float]
) -> tuple[Indices, ...]:
    """With several targets, each point of space counts toward the nearest."""
    landmarks = [sample_interior(target, 500) for target in targets] if len(targets) > 1 else []
    tree = KDTree(np.concatenate(landmarks)) if landmarks else None
    owners = np.repeat(np.arange(len(landmarks)), [len(points) for points in landmarks])

    @cache
    def isodose(level_gy: float) -> tuple[Ints, Floats, Ints]:
        cells, mm3 = isodose_cells(dose, level_gy)
        if tree is None:
            return cells, mm3, np.zeros(len(cells), int)
        return cells, mm3, owners[tree.query(dose.grid.to_patient(cells + 0.5))[1]]

    def own_isodose(n: int, level_gy: float) -> tuple[Ints, float]:
        cells, mm3, nearest = isodose(level_gy)
        own = nearest == n
        return cells[own], float(mm3[own].sum())

    found = []
    for n, (target, dvh, prescription_gy) in enumerate(zip(targets, dvhs, prescriptions_gy, strict=True)):
        coverage = float(dvh.share_above(prescription_gy))
        inside_12_mm3 = float(dvh.share_above(NECROSIS_LEVEL_GY)) * target.volume_mm3
        cells, treated_mm3 = own_isodose(n, prescription_gy)
        # Touching targets share their boundary only roughly, but a target always owns itself.
        treated_mm3 = max(treated_mm3, coverage * target.volume_mm3, 1e-9)
        peak_gy = max(float(dose.gy[tuple(cells.T)].max(initial=0)), dvh.max_gy, 1e-9)
        found.append(
            Indices(
                coverage=coverage,
                selectivity=coverage * target.volume_mm3 / treated_mm3,
                gradient_index=own_isodose(n, prescription_gy / 2)[1] / treated_mm3 if len(cells) else 0.0,
                isodose_percent=100 * prescription_gy / peak_gy,
                v12_outside_cc=max(0.0, own_isodose(n, NECROSIS_LEVEL_GY)[1] - inside_12_mm3) / 1000,
            )
        )
    return tuple(found)
