"""The figures of a plan that was made elsewhere. No shot and no time is changed."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from core.case.protocol import find_protocol
from core.case.request import asked_targets, problem_for
from core.case.snapshot import Case
from core.dose.shot import Shot
from core.errors import InputError
from core.geometry import Point, as_point
from core.imaging.frame import Frame
from core.judging.files import PathLike, read_doses, read_shots
from core.judging.settings import Settling
from core.judging.stated import StatedPlan, StatedShot
from core.judging.targets import Pairing
from core.model.options import Options
from core.model.plan import Plan, PlanRecord
from core.model.problem import Problem
from core.planning.adjusting import MAX_SHOT_DISTANCE_MM
from core.planning.finishing import evaluate

_ROUNDED_MM = 0.001  # a table rounds the patient coordinates that follow from its Leksell ones by less
_SAME_PLACE_MM = 0.15  # two roundings to 0.1 mm


def judge(
    case: Case,
    *,
    shots: PathLike | None = None,
    rtdose: PathLike | Sequence[PathLike] = (),
    **settings: Any,
) -> Plan:
    """Of the shots in a plan.json, our RT plan or a shot table; or of the RT doses in files and folders.

    `settings` are the keywords of `problem_for`. They override what the files state, with a warning.
    """
    return judge_stated(case, read_stated(case, shots, rtdose), **settings)


def read_stated(case: Case, shots: PathLike | None, rtdose: PathLike | Sequence[PathLike]) -> StatedPlan:
    doses = [rtdose] if isinstance(rtdose, str | os.PathLike) else rtdose
    if (shots is None) == (not doses):
        raise InputError("Give either a list of shots or an RT dose.")
    return read_doses(case, doses) if shots is None else read_shots(case, shots)


def judge_stated(case: Case, stated: StatedPlan, **settings: Any) -> Plan:
    record, warnings = record_for(case, stated, **settings)
    plan = evaluate(record)
    return replace(plan, warnings=(*warnings, *plan.warnings))


def record_for(case: Case, stated: StatedPlan, **settings: Any) -> tuple[PlanRecord, list[str]]:
    """And warnings of all that was overridden, guessed or assumed."""
    if isinstance(settings.get("protocol"), str | os.PathLike):
        settings["protocol"] = find_protocol(settings["protocol"])
    settled = Settling(stated, settings, case.frame, Options())
    stated = _placed(stated, settled.options["frame"])
    doses = {key: settings.get(key) for key in ("dose_gy", "protocol")}
    names = settings.get("targets") or ()
    takes_roles = doses["protocol"] and not stated.targets and not any(stated.centres_mm)
    asked = asked_targets(case, names, **doses) if names or takes_roles else []
    pairing = Pairing(case, stated, asked)
    if not asked and (names := list(dict.fromkeys(each.name for each in pairing.structures.values()))):
        asked = asked_targets(case, names, **doses)
    chosen: dict[str, Any] = {**settings, **settled.options, "targets": names}
    problem = problem_for(case, **chosen, needs_target=bool(asked))
    problem = replace(problem, targets=pairing.targets(asked), frame=settled.options["frame"])
    record = _record(stated, problem, pairing, gamma_deg=settings.get("gamma_deg"))
    return record, [*stated.warnings, *settled.warnings, *pairing.warnings, *_checks(stated, problem)]


def record_within(case: Case, stated: StatedPlan) -> tuple[PlanRecord, list[str]]:
    """Likewise, for a case whose own targets and prescription serve where the file is silent."""
    own = case.problem(needs_target=False)
    settled = Settling(stated, {}, case.frame, own)
    stated = _placed(stated, settled.options["frame"])
    settled.options["method"] = stated.method or own.method
    pairing = Pairing(case, stated, ())
    every = [*(target.structure for target in own.targets), *pairing.structures.values()]
    targeted = {structure.uid: structure for structure in every}
    problem = replace(
        own,
        **settled.options,
        targets=pairing.targets([(each, None) for each in targeted.values()], case.prescription),
        avoid=tuple(each for each in own.avoid if each.structure.uid not in targeted),
        collimators_mm=(),
        fixed_spheres_mm=(),
    )
    record = _record(stated, problem, pairing, gamma_deg=None)
    return record, [*stated.warnings, *settled.warnings, *pairing.warnings, *_checks(stated, problem)]


def _placed(stated: StatedPlan, frame: Frame | None) -> StatedPlan:
    """With every shot in patient coordinates."""

    def placed(shot: StatedShot) -> StatedShot:
        if not (frame and shot.leksell_mm):
            return shot
        exact_mm = as_point(frame.to_patient(shot.leksell_mm).round(6) + 0.0)
        if shot.center_mm and not (
            stated.has_leksell_columns and math.dist(shot.center_mm, exact_mm) < _ROUNDED_MM
        ):
            return shot
        return replace(shot, center_mm=exact_mm)

    if frame:
        return replace(stated, shots=tuple(map(placed, stated.shots)))
    if stated.has_leksell_columns or not all(shot.center_mm for shot in stated.shots):
        raise InputError(
            "The shots have Leksell coordinates, which need a frame. Fit one to the images (--frame), "
            "or use the plan's own plan.json or RT plan, which hold theirs."
        )
    return stated


def _record(stated: StatedPlan, problem: Problem, pairing: Pairing, *, gamma_deg: int | None) -> PlanRecord:
    """`gamma_deg` overrides the shots' own."""

    def owner(name: str) -> str:
        return pairing.structures[name].name if name in pairing.structures else name

    shots = []
    for number, each in enumerate(stated.shots, 1):
        angle = next(deg for deg in (gamma_deg, each.gamma_deg, problem.gamma_deg) if deg is not None)
        try:
            shot = each.as_shot(angle)
            replace(shot, sectors_mm=each.sizes_mm * (len(each.sizes_mm) > 1)).check(problem.machine)
        except InputError as error:
            raise InputError(f"Shot {number} cannot be delivered. {error}") from error
        shots.append(replace(shot, target=owner(shot.target)))
    return PlanRecord(
        problem=problem,
        shots=problem.with_owners(shots),
        name="Imported shots" if shots else "Imported dose",
        prescribed_max_gy=None if problem.targets else stated.max_gy,
        imported_dose=stated.dose,
        listed_shots=tuple(
            replace(shot, target=owner(shot.target) or _nearest_target(problem, shot.center_mm))
            for shot in stated.listed_shots
        ),
    )


def _checks(stated: StatedPlan, problem: Problem) -> list[str]:
    return [*_position_warnings(stated, problem), *_skin_warnings(stated, problem)]


def _nearest_target(problem: Problem, center_mm: Point) -> str:
    return problem.with_owners([Shot(center_mm, 0, 0.0)])[0].target


def _position_warnings(stated: StatedPlan, problem: Problem) -> Iterator[str]:
    centres_mm = [shot.center_mm for shot in stated.shots if shot.center_mm]
    both = [(shot.center_mm, shot.leksell_mm) for shot in stated.shots if shot.center_mm and shot.leksell_mm]
    if both and not problem.frame:
        yield (
            "The Leksell coordinates need a frame (--frame), and are not used. The patient coordinates are, "
            "with the head assumed to lie square in the unit."
        )
    elif both and problem.frame:
        gap_mm = max(math.dist(patient, problem.frame.to_patient(leksell)) for patient, leksell in both)
        if gap_mm > _SAME_PLACE_MM:
            yield (
                f"The shots' Leksell and patient coordinates differ by up to {gap_mm:.1f} mm in this frame. "
                "The patient coordinates are used."
            )

    def is_astray(center_mm: Point) -> bool:
        if problem.skin:
            return not problem.skin.contains(np.array(center_mm))
        return min((each.gap_mm(center_mm) for each in problem.lesions), default=0) > MAX_SHOT_DISTANCE_MM

    if count := sum(map(is_astray, centres_mm)):
        where = "outside the skin" if problem.skin else f"over {MAX_SHOT_DISTANCE_MM:g} mm from every target"
        yield f"Of the {len(centres_mm)} shots, {count} lie {where}. Are they in this case's coordinates?"


def _skin_warnings(stated: StatedPlan, problem: Problem) -> Iterator[str]:
    def told(source: str) -> str:
        return {"": "no skin", "image": "the image's skin"}.get(source, f'the skin "{source}"')

    used = (problem.skin.outline_name or "image") if problem.skin else ""
    if stated.skin_from not in (None, used):
        yield (
            f"The file's dose was calculated with {told(stated.skin_from or '')}, "
            f"and this with {told(used)}, so the two differ. See --skin and --no-skin."
        )
