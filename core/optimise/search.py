"""One lesion's search: a population of annealing chains, in which each jump is followed by a short descent.

It goes a round at a time, so that between rounds the lesions of a plan can learn of each other's dose.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from core.dose.beams import Singles
from core.dose.engine import DoseEngine
from core.dose.shot import Shot
from core.geometry import Floats
from core.metrics.indices import NECROSIS_LEVEL_GY
from core.model.lesions import Lesion
from core.model.problem import LimitKind, Problem
from core.optimise import tuning
from core.optimise.layout import Form, Layout
from core.optimise.measures import Figures, Measures
from core.optimise.moves import Moves
from core.optimise.objective import DoseState, Objective, Points
from core.optimise.samples import LimitPoints, tissue_around
from core.optimise.schedules import Round
from core.optimise.seeds import greedy_layout
from core.optimise.shot_model import ShotModel
from core.optimise.terms import Demands, Terms
from core.support.work import CancelCheck, parallel_map


class LesionSearch:
    """The search for one lesion's shots.

    `population` is in order, best first. `own_dose` and `figures` are those of the best.
    """

    def __init__(
        self,
        problem: Problem,
        engine: DoseEngine,
        lesion: Lesion,
        *,
        neighbours: Sequence[Lesion],
        of_limits: Sequence[LimitPoints],
        for_conformity: bool,
        max_shots: int,
        gammas_deg: Sequence[int],
        seed: Sequence[int],
        cancelled: CancelCheck,
    ) -> None:
        self.lesion, self.neighbours = lesion, neighbours
        self._max_shots, self._cancelled = max_shots, cancelled
        self._limits_first, self._random = problem.search.limits_first, np.random.default_rng(seed)
        self._work_share = 1.0 if for_conformity else tuning.work_share(lesion.region.volume_mm3 / 1000)
        volume_limits = [limit for limit in problem.limits if limit.kind is LimitKind.VOLUME]
        lowest_gy = min(
            [
                lesion.prescription_gy if for_conformity else NECROSIS_LEVEL_GY,
                *(each.gy for each in volume_limits),
            ]
        )
        tissue = tissue_around(
            lesion,
            neighbours,
            count=round(
                self._work_share
                * tuning.fine_points(problem.required_coverage_percent, problem.search.effort)
            ),
            lowest_level=lowest_gy / lesion.prescription_gy,
            spill_density=tuning.OUTER_DENSITY
            if for_conformity and not volume_limits
            else tuning.SPILL_DENSITY,
            watched=[limit.structure.region for limit in volume_limits],
        )
        self.model = ShotModel(engine, problem.allowed_collimators_mm, lesion, gammas_deg)
        self.measures = Measures(lesion, tissue, problem.limits, of_limits)
        self.terms = Terms(problem, self.model, self.measures, for_conformity=for_conformity)
        self._fine_points = Points.from_offsets(self.model.offsets_mm(self.measures.points_mm))
        self._radii_mm = tuning.HALF_WIDTH_PER_RADIUS * np.array(
            [each.radius_mm for each in self.model.collimators]
        )
        inside = self.measures.inside
        even = inside[np.argsort(tissue.rank[inside] / tissue.cc[inside])[: tuning.INSIDE_POINTS]]
        self._inside_mm, self._depths_mm = (
            self.model.offsets_mm(tissue.points_mm[even]),
            tissue.depth_mm[even],
        )
        self.population: list[Layout] = []
        self.own_dose: Singles  # at the fine points, before it is scaled
        self.figures: Figures

    @property
    def best(self) -> Layout:
        """The best layout, scaled to the required coverage."""
        return self.model.scaled(self.population[0], self.figures.scale)

    def start_afresh(self, count: int) -> None:
        layouts = [
            greedy_layout(
                self._inside_mm,
                self._depths_mm,
                self.lesion.region.volume_mm3,
                self._radii_mm,
                max_shots=self._max_shots,
                boldness=boldness,
                random=self._random,
            )
            for boldness in np.geomspace(*tuning.SEED_BOLDNESS, self._shared_out(count, least=3)).tolist()
        ]
        self.start_from(layouts)

    def start_from(self, layouts: Sequence[Layout]) -> None:
        self.terms.forget()
        self._unpinned: Layout | None = None
        self._correction: Singles = np.zeros_like(self.measures.background)
        self.population = [self._covering(layout) for layout in layouts]
        self.own_dose = self._fine_dose(self.population[0])
        self.figures = self.measures.figures(self.own_dose, 1.0)

    def shots(self) -> tuple[Shot, ...]:
        return self.model.shots(self.best)

    def gy_at(self, points_mm: Floats, *, exact: bool) -> Floats:
        """Return the best layout's dose at points, beam by beam if `exact` and otherwise from the tables."""
        if exact:
            return self.lesion.prescription_gy * self.model.exact_dose(self.best, points_mm)
        points = Points.from_offsets(self.model.offsets_mm(points_mm))
        return self.lesion.prescription_gy * self.model.tabulated_dose(self.best, points)

    def gy_on_limits(self) -> Floats:
        return (
            self.lesion.prescription_gy * self.figures.scale * self.own_dose[len(self.measures.tissue.cc) :]
        )

    def measure_limits(self, total_gy: Floats) -> None:
        """Update the metrics with the whole plan's dose at the limits' points."""
        self.measures.set_background(total_gy - self.gy_on_limits(), first=len(self.measures.tissue.cc))
        self.figures = self.measures.figures(self.own_dose, self.figures.scale)

    def _measure(self, demands: Demands) -> None:
        """Update the metrics with the current background dose."""
        scale = self.terms.scale_for(self.own_dose)
        self.figures = self.measures.figures(self.own_dose, scale)
        if self._limits_first and len(demands.limit_penalties):
            self.figures = self.measures.figures(self.own_dose, scale * self._share_allowed(demands))

    def run(self, round_: Round, demands: Demands) -> None:
        self._prepare(round_, self._shared_out(round_.entrants, least=1))
        round_ = replace(
            round_, blend_cost=round_.blend_cost * max(1, tuning.BLEND_SHOTS / len(self.population[0]))
        )
        self._measure(demands)
        objective = self.terms.objective(
            self.own_dose,
            self._correction,
            self.figures,
            demands,
            exposure=float(self.model.times_min(self.best).sum()) / self.model.minutes_per_exposure,
            sharpness=round_.sharpness,
            points=len(self.own_dose) if round_.points is None else round(self._work_share * round_.points),
            start=self._random.random(),
        )
        # Layouts have fitted themselves to the last round's points, so all are ranked afresh.
        found = parallel_map(
            lambda layout: self.model.descend(
                objective, layout, round_.settling_steps, blend_cost=round_.blend_cost
            ),
            self.population,
        )
        found.sort(key=lambda each: each[0].value)
        if round_.jumps and found[0][0].form is round_.form:
            parents = found[: self._shared_out(round_.parents, least=1)]
            jobs = [
                (*parents[n % len(parents)], int(self._random.integers(2**63)))
                for n in range(self._shared_out(round_.chains, least=1))
            ]
            found = parallel_map(lambda job: self._chain(objective, round_, *job), jobs)
            found.sort(key=lambda each: each[0].value)
        if round_.prunes:
            found = sorted(
                parallel_map(lambda each: self._pruned(objective, round_, *each), found),
                key=lambda each: each[0].value,
            )
        self.population = [layout for layout, _ in found]
        self.terms.learn(found[0][1])
        self.own_dose = self._fine_dose(self.population[0]) + self._correction
        self._measure(demands)

    def _fine_dose(self, layout: Layout) -> Singles:
        return self.model.tabulated_dose(layout, self._fine_points)

    def _covering(self, layout: Layout) -> Layout:
        scale = self.measures.scale_for(self._fine_dose(layout), self.terms.coverage)
        return self.model.scaled(layout, scale)

    def _shared_out(self, count: int, *, least: int) -> int:
        return max(least, round(count * self._work_share))

    def _prepare(self, round_: Round, entrants: int) -> None:
        """Put the best layouts into the round's form, and compute the exact dose if the round asks for it."""
        blends_anew = round_.form is Form.BLENDED and self.population[0].form is not Form.BLENDED
        self.population = [layout.in_form(round_.form) for layout in self.population[:entrants]]
        if self._unpinned and not round_.pins_centers:
            self.population[0] = replace(self.population[0], curvature=self._unpinned.curvature)
            self._unpinned = None
        if round_.reopens:
            self.population = [layout.reopened() for layout in self.population]
        if blends_anew or round_.reopens:
            # Blending takes dose away. A descent that had to win it back would leap, and lose its choices.
            self.population = [self._covering(layout) for layout in self.population]
        if round_.tidies:
            shots, self.population = len(self.population[0]), [each.tidied() for each in self.population]
            if len(self.population[0]) < shots:
                self.own_dose = self._fine_dose(self.population[0]) + self._correction
        if round_.pins_centers and not self._unpinned:
            self._unpinned = self.population[0]
            best, model = self.population[0], self.model
            deliverable_mm = model.engine.deliverable_position(model.to_patient(best.centers_mm))
            self.population = [best.pinned_at(model.offsets_mm(deliverable_mm))]
        if round_.corrects:
            tabulated = self.own_dose - self._correction
            if round_.pins_centers:
                tabulated = self._fine_dose(self.population[0])
            self.own_dose = self.model.exact_dose(self.population[0], self.measures.points_mm)
            self._correction = self.own_dose - tabulated

    def _share_allowed(self, demands: Demands) -> float:
        """Return roughly what share of its covering dose the lesion may have within the limits."""
        figures = self.figures
        totals = np.maximum(figures.limited, demands.limited_cc * (figures.limited > 0))
        excess = totals / demands.limit_bounds * (demands.limit_penalties > 0)
        relevant = figures.own_limited > tuning.LEAST_CONTRIBUTION * totals
        return 1 / max(1.0, float(excess[relevant].max(initial=0)))

    def _pruned(
        self, objective: Objective, round_: Round, layout: Layout, dose: DoseState
    ) -> tuple[Layout, DoseState]:
        """Drop the weakest shot for as long as that does not raise the objective."""
        while len(layout) > 1 and not self._cancelled():
            fewer = layout.without(int((layout.exposures * (1 + layout.sizes)).argmin()))
            fewer, fewer_dose = self.model.descend(
                objective, fewer, tuning.STEPS_PER_JUMP, blend_cost=round_.blend_cost
            )
            if fewer.value > layout.value:
                break
            layout, dose = fewer, fewer_dose
        return layout, dose

    def _chain(
        self, objective: Objective, round_: Round, layout: Layout, dose: DoseState, seed: int
    ) -> tuple[Layout, DoseState]:
        """Settle a layout on the objective, jump until that stops helping, and return the best found."""
        random = np.random.default_rng(seed)
        moves = Moves(self._inside_mm, self._radii_mm, self._max_shots, random)
        best, cold_mm, idle_jumps = (layout, dose), None, 0
        for _ in range(round_.jumps):
            if self._cancelled() or idle_jumps > tuning.patience(len(layout)):
                break
            cold_mm = _cold_points(objective, dose, random) if cold_mm is None else cold_mm
            allowed = layout.value + round_.temperature * random.exponential()
            trial, trial_dose = self.model.descend(
                objective,
                moves.jump(layout, cold_mm, partial(self.model.usefulness, objective, dose)),
                tuning.STEPS_PER_JUMP,
                blend_cost=round_.blend_cost,
                to_beat=allowed,
            )
            idle_jumps = 0 if trial.value < best[0].value - tuning.LEAST_PROGRESS else idle_jumps + 1
            if trial.value < allowed:
                layout, dose, cold_mm = trial, trial_dose, None
                best = min(best, (layout, dose), key=lambda each: each[0].value)
        return best


def _cold_points(objective: Objective, state: DoseState, random: np.random.Generator) -> Floats:
    lack = np.clip(tuning.WARM_ENOUGH - state.dose[: len(objective.weights)], 0, None) + 1e-6
    chances = np.cumsum(objective.cold_weights * lack, dtype=np.float64)
    return objective.points.offsets_mm(
        np.searchsorted(chances, random.random(tuning.COLD_POINTS) * chances[-1])
    )
