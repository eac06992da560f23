"""Bringing an imported plan into a case, and evaluating it. No shot and no time is changed."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from core.case.request import Request, asked_targets, unused_flag_notices, with_request
from core.case.snapshot import Case
from core.dose.shot import Shot
from core.errors import InputError
from core.geometry import Point, as_point
from core.imaging.frame import Frame
from core.importing.plans.changes import change_notices
from core.importing.plans.files import having_read, read_doses, read_shots
from core.importing.plans.reference_dose import with_second_check
from core.importing.plans.settings import Settling
from core.importing.plans.stated_plan import StatedPlan, StatedShot
from core.importing.plans.targets import Pairing
from core.model.plan import Plan, PlanRecord
from core.model.problem import Problem
from core.model.settings import Method
from core.notices import Code, Notice
from core.planning.hand_edits import MAX_SHOT_DISTANCE_MM
from core.planning.results import evaluate
from core.prescription.prescription import Prescription
from core.structures.structure import Role
from core.support.files import PathLike

_ROUNDED_MM = 0.001  # a table rounds the patient coordinates that follow from its Leksell ones by less
_SAME_PLACE_MM = 0.15  # two roundings to 0.1 mm


def judge(
    case: Case,
    *,
    shots: PathLike | None = None,
    rtdose: PathLike | Sequence[PathLike] = (),
    tolerance: tuple[float, float] | None = None,
    **settings: Any,
) -> Plan:
    """Evaluate a plan that files hold.

    Args:
        case: The structures and the skin that the plan is for.
        shots: A plan.json, our RT plan or a shot table.
        rtdose: RT dose files and folders, in place of `shots`. With both, the shots are evaluated, and
            their dose is checked against this one, as by `check_dose`.
        tolerance: That check's dose difference in percent, and its distance in mm; None for (3, 1).
        **settings: The keywords of `problem_for`. They override what the files state, with a warning.

    Raises:
        InputError: The files hold no plan, or one that is not this case's or cannot be delivered.
    """
    stated, reference = read_stated(case, shots, rtdose)
    plan = evaluate(with_imported_plan(case, stated, Request.from_keywords(**settings))[1])
    return with_second_check(plan, reference, tolerance)


def read_stated(
    case: Case, shots: PathLike | None, rtdose: PathLike | Sequence[PathLike]
) -> tuple[StatedPlan, StatedPlan | None]:
    """Return the plan to evaluate, and the dose to check it against if both shots and a dose are given."""
    doses = [rtdose] if isinstance(rtdose, str | os.PathLike) else rtdose
    if shots is not None:
        return read_shots(case, shots), read_doses(case, doses) if doses else None
    if not doses:
        raise InputError("Give either a list of shots or an RT dose, or both.")
    return read_doses(case, doses), None


def with_imported_plan(
    case: Case, stated: StatedPlan, request: Request | None = None
) -> tuple[Case, PlanRecord]:
    """Return the case with a prescription that follows the file, and the file's plan for it.

    A request overrides the file. Without one, the case's own prescription serves where the file is silent.
    """
    usual = request.prescription if request else case.prescription
    settled = Settling(stated, request or Request(), case.frame, usual)
    stated = _placed(stated, settled.frame)
    takes_roles = usual.protocol and not stated.targets and not any(stated.centres_mm)
    asked = asked_targets(case, request) if request and (request.targets or takes_roles) else {}
    pairing = Pairing(case, stated, asked)
    targets = asked or dict.fromkeys(pairing.structures.values())
    if request:
        edited = with_request(case, request, targets)
    else:
        own = (each for each in case.with_role(Role.TARGET) if usual.aim(each).included)
        edited, targets = case, dict.fromkeys(own) | targets
    edited = pairing.prescribing(edited, list(targets), is_given=request is not None)
    method = (request.settings.get("method") if request else None) or stated.method or usual.search.method
    prescription = _delivering(edited.prescription, settled, Method(method), has_request=request is not None)
    edited = replace(having_read(edited, stated), prescription=prescription, frame=settled.frame)
    problem = edited.problem(needs_target=False)
    notices = [*stated.notices, *settled.notices, *pairing.notices]
    notices += [*_position_notices(stated, problem), *_skin_notices(stated, problem)]
    notices += unused_flag_notices(case, request, problem) if request else change_notices(case, edited)
    record = _record(stated, problem, pairing, settled)
    return edited, replace(record, origin_notices=tuple(notices))


def _delivering(
    prescription: Prescription, settled: Settling, method: Method, *, has_request: bool
) -> Prescription:
    """Return the prescription with the imported plan's machine, method, fractions and dose rate."""
    changes: dict[str, Any] = {"machine": settled.machine, "method": method, "fractions": settled.fractions}
    # The window's choices of collimators and spheres may not suit the file's machine or method.
    if not has_request and settled.machine != prescription.delivery.machine:
        changes |= {"collimators_mm": (), "fixed_spheres_mm": ()}
    if not has_request and method is Method.DOSE:
        changes["fixed_spheres_mm"] = ()
    return prescription.with_settings(**changes).with_treatment_rate(settled.rate_gy_per_min)


def _placed(stated: StatedPlan, frame: Frame | None) -> StatedPlan:
    """Return the plan with every shot in patient coordinates."""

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


def _record(stated: StatedPlan, problem: Problem, pairing: Pairing, settled: Settling) -> PlanRecord:

    def owner(name: str) -> str:
        return pairing.structures[name].name if name in pairing.structures else name

    shots = []
    for number, each in enumerate(stated.shots, 1):
        angle = settled.gamma_deg if settled.is_angle_given or each.gamma_deg is None else each.gamma_deg
        try:
            shot = each.as_shot(angle)
            replace(shot, sectors_mm=each.sizes_mm if len(each.sizes_mm) > 1 else ()).check(
                problem.delivery.machine
            )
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


def _nearest_target(problem: Problem, center_mm: Point) -> str:
    return problem.with_owners([Shot(center_mm, 0, 0.0)])[0].target


def _position_notices(stated: StatedPlan, problem: Problem) -> Iterator[Notice]:
    centres_mm = [shot.center_mm for shot in stated.shots if shot.center_mm]
    both = [(shot.center_mm, shot.leksell_mm) for shot in stated.shots if shot.center_mm and shot.leksell_mm]
    if both and not problem.frame:
        yield Notice(
            Code.SHOT_POSITIONS_DOUBTFUL,
            "shots",
            "The Leksell coordinates need a frame (--frame), and are not used. The patient coordinates are, "
            "with the head assumed to lie square in the unit.",
        )
    elif both and problem.frame:
        gap_mm = max(math.dist(patient, problem.frame.to_patient(leksell)) for patient, leksell in both)
        if gap_mm > _SAME_PLACE_MM:
            yield Notice(
                Code.SHOT_POSITIONS_DOUBTFUL,
                "shots",
                f"The shots' Leksell and patient coordinates differ by up to {gap_mm:.1f} mm in this frame. "
                "The patient coordinates are used.",
            )

    def is_astray(center_mm: Point) -> bool:
        if problem.skin:
            return not problem.skin.contains(np.array(center_mm))
        return min((each.gap_mm(center_mm) for each in problem.lesions), default=0) > MAX_SHOT_DISTANCE_MM

    if count := sum(map(is_astray, centres_mm)):
        where = "outside the skin" if problem.skin else f"over {MAX_SHOT_DISTANCE_MM:g} mm from every target"
        text = f"Of the {len(centres_mm)} shots, {count} lie {where}. Are they in this case's coordinates?"
        yield Notice(Code.SHOT_POSITIONS_DOUBTFUL, "shots", text)


def _skin_notices(stated: StatedPlan, problem: Problem) -> Iterator[Notice]:
    def told(source: str) -> str:
        return {"": "no skin", "image": "the image's skin"}.get(source, f'the skin "{source}"')

    used = (problem.skin.outline_name or "image") if problem.skin else ""
    if stated.skin_from not in (None, used):
        yield Notice(
            Code.PLAN_VALUE_OVERRIDDEN,
            "skin",
            f"The file's dose was calculated with {told(stated.skin_from or '')}, "
            f"and this with {told(used)}, so the two differ. See --skin and --no-skin.",
        )
