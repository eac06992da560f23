"""From shots to their final dose, and every figure and goal that follows from it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from core.dose.dose_grid import Dose
from core.dose.engine import DoseEngine
from core.dose.field import DoseField
from core.dose.lattice import Span
from core.dose.shot import Shot
from core.geometry import Floats, as_point, bounding_box
from core.metrics.dvh import Dvh
from core.metrics.goals import Goal, GoalKind
from core.metrics.indices import NECROSIS_LEVEL_GY, Conformity, Indices, Surroundings, Treated, WholeHead
from core.model.lesions import Lesion
from core.model.problem import Limit, LimitKind, Problem
from core.model.settings import GoalSettings, Method
from core.notices import Code, Notice
from core.support.work import parallel_map

_UNIFORM_DEPTH = "Dose assumes 80 mm of tissue along every beam"
_AROUND_MISSED_MM = 10.0  # a shot this near to a lesion that the skin misses is taken to be for it
_EXPORT_NODES = {0.25: 4_000_000, 0.5: 24_000_000, 1.0: 24_000_000}  # the most at each step; 2 bytes each
_EXPORT_REACH_MM = 60.0  # from the targets, the furthest that an isodose is followed
_LOWEST_EXPORTED_SHARE = 0.1  # of the maximum: the isodose that is held where there is no target
_MOST_EXPORTED_CC = 100.0  # a larger structure to avoid would only make the grid coarse


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessment:
    shots: tuple[Shot, ...]
    dose: Dose
    dvhs: Mapping[str, Dvh]  # by name: the targets, then the structures to avoid
    indices: tuple[Indices, ...]  # for each target
    lesion_dvhs: tuple[Dvh, ...]  # these three for each of the problem's lesions
    lesion_indices: tuple[Indices, ...]
    surroundings: tuple[Surroundings, ...]
    whole_head: WholeHead
    goals: tuple[Goal, ...]
    summed_dvhs: Mapping[str, Dvh]  # by name: the summed EQD2 of each structure that has a limit on it

    def limited_gy(self, limit: Limit) -> float:
        if limit.allowance is None:
            return limit.dose_in(self.dvhs[limit.structure.name])
        hottest_mm = self.hottest_mm(limit)[None]
        return float((self.dose.exactly_at(hottest_mm) + limit.allowance.taken_gy(hottest_mm))[0])

    def hottest_mm(self, limit: Limit) -> Floats:
        return (self.summed_dvhs if limit.allowance else self.dvhs)[limit.structure.name].hottest_mm


def engine_for(problem: Problem) -> tuple[DoseEngine, tuple[Notice, ...]]:
    """Return the dose engine, and what the user should know about its depths."""
    machine, rate, skin = problem.delivery.machine, problem.delivery.dose_rate_gy_per_min, problem.skin
    engine = partial(DoseEngine, machine, rate, frame=problem.frame, fractions=problem.delivery.fractions)
    if skin is None:
        return engine(), (Notice(Code.NO_SKIN, "skin", f"{_UNIFORM_DEPTH}: there is no skin outline."),)
    missed = [lesion for lesion in problem.lesions if not skin.contains(lesion.landmarks_mm).any()]
    if not missed:
        return engine(skin), skin.notices
    which = f'"{skin.outline_name}"' if skin.outline_name else "that was found"
    cause = f"{listed(missed)} {'lies' if len(missed) == 1 else 'lie'} outside the skin {which}."
    outside = partial(Notice, Code.TARGET_OUTSIDE_SKIN, target_names(missed))
    if len(missed) == len(problem.lesions):
        return engine(), (outside(f"{_UNIFORM_DEPTH}: {cause}"),)
    boxes = [bounding_box(lesion.region.bounds_mm, _AROUND_MISSED_MM) for lesion in missed]
    notice = outside(f"{cause} {_UNIFORM_DEPTH} of the shots there. All other shots use the skin.")
    corners_mm = tuple((as_point(low), as_point(high)) for low, high in boxes)
    return engine(skin, corners_mm), (*skin.notices, notice)


def target_names(lesions: Sequence[Lesion]) -> str:
    """Return the names of the lesions' targets, as the subject of a notice."""
    return ", ".join(dict.fromkeys(lesion.target for lesion in lesions))


def listed(lesions: Sequence[Lesion]) -> str:
    """Return the lesions' names, for a sentence."""
    *others, last = (f'"{lesion.target}" {lesion.label}'.strip() for lesion in lesions)
    return f"{', '.join(others)} and {last}" if others else last


def dose_field(problem: Problem, engine: DoseEngine, shots: Sequence[Shot]) -> DoseField:
    return DoseField(engine, shots, partial(_export_span, problem, tuple(shots)))


def assess(problem: Problem, engine: DoseEngine, shots: Sequence[Shot]) -> Assessment:
    return assess_dose(problem, dose_field(problem, engine, shots), shots)


def lesion_dvhs_of(problem: Problem, dose: Dose) -> list[Dvh]:
    return parallel_map(lambda lesion: Dvh.from_dose(dose, lesion.region, evenly=True), problem.lesions)


def assess_dose(
    problem: Problem, dose: Dose, shots: Sequence[Shot] = (), lesion_dvhs: Sequence[Dvh] = ()
) -> Assessment:
    """Return the metrics and goals of a dose. Any `lesion_dvhs` that are given are not worked out again."""
    lesion_dvhs = tuple(lesion_dvhs or lesion_dvhs_of(problem, dose))
    dvhs = {}
    for number, target in enumerate(problem.targets):
        own = [
            d for d, each in zip(lesion_dvhs, problem.lesions, strict=True) if each.target_number == number
        ]
        dvhs[target.structure.name] = Dvh.from_pieces(own)
    conformity = conformity_of(problem, dose, lesion_dvhs)
    is_imported = not isinstance(dose, DoseField)
    skin = problem.skin if is_imported else dose.skin
    jobs: list[Callable[[], Any]] = [partial(WholeHead.from_dose, dose, skin, is_everywhere=not is_imported)]
    jobs += [partial(Dvh.from_dose, dose, avoid.structure.region) for avoid in problem.avoid]
    summed = {each.structure.name: each.allowance for each in problem.limits if each.allowance}
    jobs += [partial(Dvh.from_dose, each.summed_with(dose), each.region) for each in summed.values()]
    jobs += [partial(conformity.surroundings, number) for number in range(len(lesion_dvhs))]
    done = iter(parallel_map(lambda job: job(), jobs))
    whole_head = next(done)
    indices_of = [partial(conformity.of_target, number, dvh) for number, dvh in enumerate(dvhs.values())]
    dvhs |= {avoid.structure.name: next(done) for avoid in problem.avoid}
    summed_dvhs = {name: next(done) for name in summed}
    assessment = Assessment(
        summed_dvhs=summed_dvhs,
        shots=tuple(shots),
        dose=dose,
        dvhs=dvhs,
        indices=tuple(each() for each in indices_of),
        lesion_dvhs=lesion_dvhs,
        lesion_indices=tuple(map(conformity.of_lesion, range(len(lesion_dvhs)))),
        surroundings=tuple(done),
        whole_head=whole_head,
        goals=(),
    )
    return replace(assessment, goals=tuple(_goals(problem, assessment)))


def conformity_of(
    problem: Problem, dose: Dose, lesion_dvhs: Sequence[Dvh], *, rough: bool = False
) -> Conformity:
    pairs = zip(problem.lesions, lesion_dvhs, strict=True)
    return Conformity(
        dose,
        [Treated(each.target_number, each.region, each.prescription_gy, d) for each, d in pairs],
        rough=rough,
    )


def time_goal(max_time_min: float, beam_on_min: float) -> Goal:
    return Goal("Plan", "beam-on time", False, max_time_min, beam_on_min, "min", GoalKind.TIME)


def _goals(problem: Problem, found: Assessment) -> Iterator[Goal]:
    lesions = list(zip(problem.lesions, found.lesion_indices, strict=True))
    for lesion, each in lesions:
        measure = f"{lesion.label} covered by {lesion.prescription_gy:g} Gy".strip()
        yield Goal(
            lesion.target,
            measure,
            True,
            problem.required_coverage_percent,
            100 * each.coverage,
            "%",
            GoalKind.COVERAGE,
        )
    for limit in problem.limits:
        name = limit.structure.name
        if limit.allowance:
            bound_gy, max_gy = limit.allowance.limit.eqd2_gy, found.summed_dvhs[name].max_gy
            kind = GoalKind.USED_UP_LIMIT if limit.is_used_up else GoalKind.LIMIT
            yield Goal(name, "summed EQD2", False, bound_gy, max_gy, "Gy", kind)
        elif limit.kind is LimitKind.VOLUME:
            yield Goal(
                name,
                f"V{limit.gy:g}",
                False,
                limit.cc,
                found.dvhs[name].cc_above(limit.gy),
                "cc",
                GoalKind.LIMIT,
            )
        else:
            yield Goal(name, limit.kind.value, False, limit.gy, found.limited_gy(limit), "Gy", GoalKind.LIMIT)
    if problem.goals.min_dose_percent is not None:
        for lesion, each in lesions:
            measure = f"{lesion.label} D99.9".strip()
            yield Goal(
                lesion.target,
                measure,
                True,
                problem.goals.min_dose_percent,
                each.d99_9_percent,
                "%",
                GoalKind.MINIMUM_DOSE,
            )
    if problem.goals.max_time_min is not None and found.shots:
        yield time_goal(problem.goals.max_time_min, round(sum(shot.time_min for shot in found.shots), 2))
    # The default range steers our own search. Another system's dose is held only to one that was chosen.
    is_chosen = problem.goals.isodose_range_percent != GoalSettings().isodose_range_percent
    if problem.search.method is Method.DOSE and (found.shots or is_chosen):
        lowest, highest = problem.goals.isodose_range_percent
        for target, each in zip(problem.targets, found.indices, strict=True):
            # Only the nearer end of the range is listed, since the other is then met.
            at_least = each.isodose_percent < (lowest + highest) / 2
            bound = lowest if at_least else highest
            yield Goal(
                target.structure.name, "isodose", at_least, bound, each.isodose_percent, "%", GoalKind.ISODOSE
            )


def _export_span(problem: Problem, shots: Sequence[Shot], dose: Dose) -> Span:
    """Return a lattice that holds the targets, their indices' isodoses, and if there is room the organs."""
    if problem.targets:
        targets = bounding_box([lesion.region.bounds_mm for lesion in problem.lesions])
        level_gy = min(NECROSIS_LEVEL_GY, *(target.prescription_gy / 2 for target in problem.targets))
    else:
        targets = bounding_box([shot.center_mm for shot in shots])
        level_gy = _LOWEST_EXPORTED_SHARE * dose.max_gy
    near = np.clip(bounding_box(targets, _EXPORT_REACH_MM), *dose.bounds_mm)
    rough = dose.on(bounding_box(near), 2.0)
    hot_mm = rough.grid.to_patient(np.argwhere(rough.gy >= 0.9 * level_gy))
    needed = bounding_box(
        [*bounding_box(hot_mm if len(hot_mm) else targets, 3.0), *bounding_box(targets, 3.0)]
    )
    small = [each.structure for each in problem.avoid if each.structure.volume_cc <= _MOST_EXPORTED_CC]
    wanted = bounding_box([needed, *(bounding_box(each.region.bounds_mm, 1.0) for each in small)])
    for box_mm, step_mm in ((wanted, 0.25), (wanted, 0.5), (needed, 0.5), (wanted, 1.0), (needed, 1.0)):
        if math.prod((span := Span.from_box(box_mm, step_mm)).shape) <= _EXPORT_NODES[step_mm]:
            return span
    return Span.from_box(needed, 2.0)
