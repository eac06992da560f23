"""Conversions between one lesion's layouts, their dose and deliverable shots."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from core.dose.beams import Singles
from core.dose.engine import DoseEngine
from core.dose.shot import BLOCKED, MIN_TIME_MIN, Shot
from core.geometry import Floats, Ints, as_point
from core.model.lesions import Lesion
from core.optimise import tuning
from core.optimise.layout import Form, Layout, by_variable
from core.optimise.objective import DoseState, Objective, Points
from core.optimise.quasi_newton import Descent
from core.optimise.round_shots import RoundState, add_round_shot, descend_round, rate_usefulness
from core.optimise.sector_shots import SectorState, SectorUnit, anchor, descend_sectors
from core.optimise.tables import SECTORS, round_tables, sector_table
from core.structures.region import inner_point


class ShotModel:
    """The dose and the shots of one lesion's layouts.

    Doses are in the lesion's prescriptions. Offsets are from its centre, along the unit's own axes.

    `gammas_deg` is one gamma angle for all shots; or, for shots that only get new times, one for each.
    """

    def __init__(
        self, engine: DoseEngine, sizes_mm: tuple[int, ...], lesion: Lesion, gammas_deg: Sequence[int]
    ) -> None:
        self.engine, self.sizes_mm, self.lesion = engine, sizes_mm, lesion
        self._origin_mm, self._gammas_deg = inner_point(lesion.region), gammas_deg
        self._unit_to_patient = engine.unit_to_patient(gammas_deg[0])
        self.collimators = [engine.machine.collimator(size_mm) for size_mm in sizes_mm]
        self._beams = [
            engine.beams(as_point(self._origin_mm), size_mm, gamma_deg=gammas_deg[0]) for size_mm in sizes_mm
        ]
        self._full_rate_gy_per_min = (
            float(self._beams[-1].table[3].sum()) / self.collimators[-1].output_factor
        )
        self.minutes_per_exposure = lesion.prescription_gy / self._full_rate_gy_per_min
        self.least_exposure = MIN_TIME_MIN / self.minutes_per_exposure

    def offsets_mm(self, points_mm: ArrayLike) -> Floats:
        return (np.asarray(points_mm) - self._origin_mm) @ self._unit_to_patient

    def to_patient(self, offsets_mm: Floats) -> Floats:
        return offsets_mm @ self._unit_to_patient.T + self._origin_mm

    def times_min(self, layout: Layout) -> Floats:
        return MIN_TIME_MIN + layout.exposures * self.minutes_per_exposure

    def scaled(self, layout: Layout, factor: float) -> Layout:
        exposures = factor * (layout.exposures + self.least_exposure) - self.least_exposure
        return layout.with_exposures(np.maximum(exposures, tuning.LEAST_FREE_EXPOSURE))

    def shots(self, layout: Layout) -> tuple[Shot, ...]:
        """Return a layout's shots, not yet rounded. A blended sector takes its main choice."""
        if layout.form is Form.BLENDED:
            layout = layout.in_form(Form.SECTORS)
        sizes_mm = np.array([*self.sizes_mm, BLOCKED])[layout.choices].tolist()
        rows = zip(
            self.to_patient(layout.centers_mm),
            sizes_mm,
            self.times_min(layout).tolist(),
            cycle(self._gammas_deg),
        )
        return tuple(
            Shot(
                as_point(center_mm), max(sizes), time_min, gamma_deg=gamma_deg, target=self.lesion.target
            ).with_sectors(sizes)
            for center_mm, sizes, time_min, gamma_deg in rows
        )

    def layout(self, shots: Sequence[Shot]) -> Layout:
        """Return the layout of some shots. A size that is not allowed becomes the nearest that is."""
        sectors = SECTORS if any(shot.sectors_mm for shot in shots) else 1
        sizes_mm = np.array([shot.sectors_of(sectors) for shot in shots])
        nearest = np.abs(sizes_mm[..., None] - np.array(self.sizes_mm)).argmin(2)
        exposures = np.array([shot.time_min - MIN_TIME_MIN for shot in shots]) / self.minutes_per_exposure
        return Layout.of_shots(
            size_count=len(self.sizes_mm),
            choices=np.where(sizes_mm == BLOCKED, len(self.sizes_mm), nearest),
            centers_mm=self.offsets_mm([shot.center_mm for shot in shots]),
            exposures=np.maximum(exposures, tuning.LEAST_FREE_EXPOSURE),
        )

    def tabulated_dose(self, layout: Layout, points: Points) -> Singles:
        dose = np.zeros(len(points.x_mm), np.float32)
        exposures = (layout.exposures + self.least_exposure).tolist()
        if layout.form is Form.ROUND:
            round_state = RoundState.for_points(len(dose), shots=1)
            for size, center_mm, exposure in zip(layout.sizes, layout.centers_mm, exposures, strict=True):
                add_round_shot(dose, points, self._round_tables[size], center_mm, exposure, round_state, 0)
            return dose
        state = SectorState.for_points(len(dose), shots=1, columns=SECTORS * layout.size_count, blended=False)
        for shares, center_mm, exposure in zip(layout.shares, layout.centers_mm, exposures, strict=True):
            state.shares[0] = shares[:, :-1].T.ravel()
            anchor(self._sector_unit, points, center_mm, state, 0)
            dose += np.float32(exposure) * state.rate[0]
        return dose

    def exact_dose(self, layout: Layout, points_mm: Floats) -> Singles:
        """Return a layout's dose, summed beam by beam, at points in patient coordinates."""
        gy = self.engine.dose_at(self.shots(layout), points_mm)
        return (gy / self.lesion.prescription_gy).astype(np.float32)

    def usefulness(self, objective: Objective, at: DoseState, sizes: Ints, centers_mm: Floats) -> Floats:
        """Return how steeply F would fall with each of some new round shots, over the norm of its dose."""
        state = RoundState.for_points(len(at.dose), shots=1)
        found = np.empty(len(sizes))
        rate_usefulness(objective, self._round_tables, sizes, centers_mm, at.slope, state, found)
        return found

    def descend(
        self,
        objective: Objective,
        layout: Layout,
        steps: int,
        *,
        blend_cost: float = 0.0,
        to_beat: float = math.inf,
    ) -> tuple[Layout, DoseState]:
        """Return the layout after a descent, and its dose.

        The descent stops early once its pace shows that it will not get below `to_beat`.
        """
        descent = Descent.starting_at(
            variables=layout.variables.flatten(),
            curvature=layout.curvature.copy(),
            longest_steps=by_variable(len(layout), layout.variables.shape[1], tuning.LONGEST_STEP),
        )
        dose, points = DoseState.for_objective(objective), len(objective.background)
        drift_cost = layout.drift_cost
        if layout.form is Form.ROUND:
            sizes, round_state = (
                np.ascontiguousarray(layout.sizes),
                RoundState.for_points(points, len(layout)),
            )
            value = descend_round(
                objective, self._round_tables, sizes, descent, dose, round_state, steps, to_beat
            )
        else:
            state = SectorState.for_points(
                points, len(layout), columns=SECTORS * layout.size_count, blended=layout.form is Form.BLENDED
            )
            stretches = math.ceil(steps / tuning.STEPS_PER_ANCHOR)
            value, drift_cost = descend_sectors(
                objective,
                self._sector_unit,
                np.ascontiguousarray(layout.choices),
                descent,
                dose,
                state,
                stretches=stretches,
                stretch=math.ceil(steps / max(stretches, 1)),
                to_beat=to_beat,
                drift_cost=drift_cost,
                blend_cost=blend_cost,
            )
        variables = descent.variables.reshape(layout.variables.shape)
        return replace(
            layout, variables=variables, curvature=descent.curvature, drift_cost=drift_cost, value=value
        ), dose

    @cached_property
    def _round_tables(self) -> Singles:
        return round_tables(self.engine.machine, self.sizes_mm)

    @cached_property
    def _sector_unit(self) -> SectorUnit:
        machine = self.engine.machine
        members = machine.source_sectors == np.arange(SECTORS)[:, None]
        transmissions, directions = [], []
        for beams, collimator in zip(self._beams, self.collimators, strict=True):
            by_sector = np.array([beams.table[:, own].mean(1) for own in members], float)
            even_share = self._full_rate_gy_per_min * collimator.output_factor / machine.source_count
            transmissions.append(by_sector[:, 3] / even_share)
            directions.append(by_sector[:, :3] @ self._unit_to_patient)
        # A step toward a source takes as much tissue out of its beam.
        return SectorUnit(
            table=sector_table(machine, self.sizes_mm),
            transmission=np.concatenate(transmissions),
            transmission_per_mm=machine.attenuation_per_mm * np.concatenate(directions),
        )
