"""From shots to their final dose, and every figure and goal that follows from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from core.dose.dose_grid import Dose, DoseEngine
from core.dose.shot import Shot
from core.evaluation.dvh import Dvh
from core.evaluation.goals import Goal
from core.evaluation.indices import NECROSIS_LEVEL_GY, Indices, target_indices
from core.geometry import Box, Grid, bounding_box
from core.model.options import Method
from core.model.problem import Limit, Problem
from core.support.work import parallel_map

_MAX_FINE_NODES = 8_000_000  # a larger region gets a 1 mm grid
_MAX_NODES = 30_000_000
_UNIFORM_DEPTH = "Dose assumes 80 mm of tissue along every beam"


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessment:
    shots: tuple[Shot, ...]
    dose: Dose
    dvhs: Mapping[str, Dvh]  # by name: the targets, then the structures to avoid
    indices: tuple[Indices, ...]  # for each target
    goals: tuple[Goal, ...]

    def limited_gy(self, limit: Limit) -> float:
        return _limited_gy(self.dvhs, limit)


def engine_for(problem: Problem) -> tuple[DoseEngine, tuple[str, ...]]:
    """The dose engine, and what the user should know about its depths."""
    skin = problem.skin
    if skin is None:
        warnings: tuple[str, ...] = (f"{_UNIFORM_DEPTH}: there is no skin outline.",)
    elif outside := [
        t.structure.name for t in problem.targets if not skin.contains(t.structure.region.centroid_mm)
    ]:
        skin, warnings = None, (f'{_UNIFORM_DEPTH}: "{outside[0]}" lies outside the skin that was found.',)
    else:
        warnings = skin.warnings
    return DoseEngine(problem.machine, problem.dose_rate_gy_per_min, skin), warnings


def dose_step_mm(problem: Problem) -> float:
    low, high = _judged_box(problem)
    return 0.5 if Grid.from_box(low - 12, high + 12, 0.5).size <= _MAX_FINE_NODES else 1.0


def assess(problem: Problem, engine: DoseEngine, shots: Sequence[Shot]) -> Assessment:
    lowest_level_gy = min(NECROSIS_LEVEL_GY, *(target.prescription_gy / 2 for target in problem.targets))
    hot_box = engine.isodose_box(shots, lowest_level_gy) if shots else ()
    box = bounding_box([*hot_box, *_judged_box(problem)])
    step_mm = dose_step_mm(problem)
    while Grid.from_box(*box, step_mm).size > _MAX_NODES:  # times far too long, by a slip of the hand
        step_mm *= 2
    return assess_dose(problem, engine.dose(shots, box, step_mm), shots)


def assess_dose(problem: Problem, dose: Dose, shots: Sequence[Shot] = ()) -> Assessment:
    prescriptions_gy = [target.prescription_gy for target in problem.targets]
    histograms = parallel_map(lambda structure: Dvh.from_dose(dose, structure.region), problem.structures)
    dvhs = {structure.name: dvh for structure, dvh in zip(problem.structures, histograms, strict=True)}
    regions = [target.structure.region for target in problem.targets]
    indices = target_indices(dose, regions, histograms[: len(regions)], prescriptions_gy)
    goals = _goals(problem, dvhs, indices, bool(shots))
    return Assessment(shots=tuple(shots), dose=dose, dvhs=dvhs, indices=indices, goals=tuple(goals))


def _judged_box(problem: Problem) -> Box:
    return bounding_box([structure.region.bounds_mm for structure in problem.structures], 1.0)


def _limited_gy(dvhs: Mapping[str, Dvh], limit: Limit) -> float:
    dvh = dvhs[limit.structure.name]
    return dvh.mean_gy if limit.is_mean else dvh.max_gy


def _goals(
    problem: Problem, dvhs: Mapping[str, Dvh], indices: Sequence[Indices], has_shots: bool
) -> list[Goal]:
    goals = []
    for target, each in zip(problem.targets, indices, strict=True):
        measure, wanted = f"covered by {target.prescription_gy:g} Gy", problem.required_coverage_percent
        goals.append(Goal(target.structure.name, measure, True, wanted, 100 * each.coverage, "%"))
    for limit in problem.limits:
        measure = "mean" if limit.is_mean else "max"
        goals.append(Goal(limit.structure.name, measure, False, limit.gy, _limited_gy(dvhs, limit), "Gy"))
    if problem.method is Method.DOSE and has_shots:
        lowest, highest = problem.isodose_range_percent
        for target, each in zip(problem.targets, indices, strict=True):
            # Only the nearer end of the range is listed, since the other is then met.
            at_least = each.isodose_percent < (lowest + highest) / 2
            bound = lowest if at_least else highest
            goals.append(Goal(target.structure.name, "isodose", at_least, bound, each.isodose_percent, "%"))
    return goals
