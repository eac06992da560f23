"""One lesion's shots as the variables of a descent."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import combinations

import numpy as np

from core.dose.beams import Singles
from core.geometry import Floats, Ints
from core.optimise import tuning
from core.optimise.tables import SECTORS


class Form(Enum):
    ROUND = auto()  # each shot has one size
    BLENDED = auto()  # each sector has a share of every size; no unit could deliver that
    SECTORS = auto()  # each sector has one size, or is blocked


@dataclass(frozen=True, eq=False)
class Layout:
    """One lesion's shots, as the variables of a descent.

    A shot's exposure is its time, scaled so that 1 gives the prescription at the unit's full dose rate.

    A row of `variables` is a shot's centre in mm from the lesion's, the root of its exposure above the
    minimum deliverable, and then, if it is blended, the roots of each sector's shares. `choices` number the
    allowed sizes from 0, with `size_count` for blocked; a round shot has one, and any other has one for each
    sector. `curvature` is the inverse Hessian learnt so far, which speeds up nearby layouts too.
    """

    size_count: int
    choices: Ints
    variables: Floats
    curvature: Singles
    drift_cost: float = tuning.FIRST_DRIFT_COST_PER_MM2  # learnt too, for shots with sectors
    value: float = math.inf

    @classmethod
    def of_shots(cls, size_count: int, choices: Ints, centers_mm: Floats, exposures: Floats) -> "Layout":
        variables = np.column_stack([centers_mm, np.sqrt(exposures)])
        return cls(size_count, choices, variables, _first_curvature(*variables.shape))

    def __len__(self) -> int:
        return len(self.choices)

    @property
    def form(self) -> Form:
        if self.variables.shape[1] > 4:
            return Form.BLENDED
        return Form.ROUND if self.choices.shape[1] == 1 else Form.SECTORS

    @property
    def centers_mm(self) -> Floats:
        return self.variables[:, :3]

    @property
    def exposures(self) -> Floats:
        """Each shot's exposure above the minimum deliverable."""
        return self.variables[:, 3] ** 2

    @property
    def shares(self) -> Floats:
        """The share that each choice has, indexed by shot, sector and choice."""
        if self.form is not Form.BLENDED:
            return np.eye(self.size_count + 1)[self.choices]
        squares = self.variables[:, 4:].reshape(len(self), SECTORS, -1) ** 2
        return squares / squares.sum(2, keepdims=True)

    @property
    def sizes(self) -> Ints:
        """Each shot's main collimator size, numbered as in `choices`."""
        return self.choices[:, 0] if self.form is Form.ROUND else self.shares.sum(1)[:, :-1].argmax(1)

    def in_form(self, form: Form) -> "Layout":
        """Return the nearest layout of a form with sectors. What is known of centres and exposures stays."""
        if form is self.form or form is Form.ROUND:
            return self
        shares = np.broadcast_to(self.shares, (len(self), SECTORS, self.size_count + 1))
        choices = shares.argmax(2)
        for shot in np.flatnonzero((choices == self.size_count).all(1)):  # some sector must be open
            sector, size = divmod(int(shares[shot, :, :-1].argmax()), self.size_count)
            choices[shot, sector] = size
        variables = self.variables[:, :4]
        if form is Form.BLENDED:
            variables = np.hstack([variables, _blend_roots(shares)])
        curvature = _first_curvature(*variables.shape)
        if self.form is not Form.BLENDED:
            places = (variables.shape[1] * np.arange(len(self))[:, None] + np.arange(4)).ravel()
            curvature[np.ix_(places, places)] = self.curvature
        return self._with(choices, np.ascontiguousarray(variables), curvature)

    def reopened(self) -> "Layout":
        """Return a blended layout in which every sector has some of every choice again."""
        variables = np.hstack([self.variables[:, :4], _blend_roots(self.shares)])
        return self._with(self.choices, variables, _first_curvature(*variables.shape))

    def without(self, shots: Ints | int) -> "Layout":
        kept = np.ones(len(self), bool)
        kept[shots] = False
        rows = kept.repeat(self.variables.shape[1])
        curvature = self.curvature[rows].compress(rows, axis=1)
        return self._with(self.choices[kept], self.variables[kept], curvature)

    def tidied(self) -> "Layout":
        """Return the layout with like shots in one place merged, and shots of minimum time dropped."""
        exposures, kept = self.exposures, np.ones(len(self), bool)
        for first, second in combinations(range(len(self)), 2):
            is_near = math.dist(self.centers_mm[first], self.centers_mm[second]) < tuning.SAME_PLACE_MM
            if is_near and kept[first] and kept[second] and np.array_equal(*self.choices[[first, second]]):
                exposures[first] += exposures[second]
                kept[second] = False
        kept &= exposures >= min(tuning.IDLE_EXPOSURE, exposures[kept].max())
        return self if kept.all() else self.with_exposures(exposures).without(np.flatnonzero(~kept))

    def with_shot(self, size: int, center_mm: Floats, exposure: float) -> "Layout":
        """Return the layout with one more shot, whose sectors are alike."""
        choices, row = np.full((1, self.choices.shape[1]), size), [*center_mm, math.sqrt(exposure)]
        if self.form is Form.BLENDED:
            row += _blend_roots(np.eye(self.size_count + 1)[choices])[0].tolist()
        known, curvature = self.variables.size, _first_curvature(len(self) + 1, len(row))
        curvature[:known, :known] = self.curvature
        return self._with(np.vstack([self.choices, choices]), np.vstack([self.variables, row]), curvature)

    def with_exposures(self, exposures: Floats) -> "Layout":
        variables = self.variables.copy()
        variables[:, 3] = np.copysign(np.sqrt(exposures), variables[:, 3])
        return replace(self, variables=variables, value=math.inf)

    def pinned_at(self, centers_mm: Floats) -> "Layout":
        """Return the layout with these centres, and no curvature by which a descent could move them."""
        variables = np.column_stack([centers_mm, self.variables[:, 3]])
        curvature = np.diag(
            np.tile(np.array([0, 0, 0, tuning.FIRST_CURVATURE.exposure_root], np.float32), len(self))
        )
        return self._with(self.choices, variables, curvature)

    def _with(self, choices: Ints, variables: Floats, curvature: Singles) -> "Layout":
        return Layout(self.size_count, choices, variables, curvature, self.drift_cost)


def by_variable(shots: int, width: int, values: tuning.ByVariable) -> Floats:
    return np.tile([values.center_mm] * 3 + [values.exposure_root] + [values.blend_root] * (width - 4), shots)


def _first_curvature(shots: int, width: int) -> Singles:
    return np.diag(by_variable(shots, width, tuning.FIRST_CURVATURE).astype(np.float32))


def _blend_roots(shares: Floats) -> Floats:
    return np.sqrt(shares + tuning.FIRST_BLEND_SHARE).reshape(len(shares), -1)
