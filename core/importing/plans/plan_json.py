"""Reading a plan.json: ours, or the few keys of one that a script wrote."""

import json
import math
from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from core.errors import InputError
from core.geometry import Point
from core.imaging.frame import Frame
from core.importing.plans.stated_plan import StatedPlan, StatedShot, StatedTarget
from core.model.settings import Method
from core.report.plan_json import PLAN_FORMAT
from core.support.toml_files import first_cause


def _no_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


_Number = Annotated[float, BeforeValidator(_no_truth_value)]
_Whole = Annotated[int, BeforeValidator(_no_truth_value)]


class _Keys(BaseModel):
    """Other keys are results, which are worked out anew."""

    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)


class _Shot(_Keys):
    center_mm: tuple[_Number, _Number, _Number] | None = None
    leksell_mm: Point | None = None
    time_min: _Number
    collimator_mm: _Whole | None = None
    sectors_mm: tuple[_Whole, ...] | None = None
    gamma_deg: _Whole | None = None
    target: str | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not (self.center_mm or self.leksell_mm):
            raise ValueError("it has no center_mm")
        if self.collimator_mm is None and not self.sectors_mm:
            raise ValueError("it has neither collimator_mm nor sectors_mm")
        if self.sectors_mm and self.collimator_mm not in (None, max(self.sectors_mm)):
            raise ValueError("its collimator_mm and its sectors_mm disagree")
        return self


class _Outline(_Keys):
    volume_cc: _Number


class _Target(_Keys):
    name: str
    margin_mm: _Number | None = None
    volume_cc: _Number | None = None
    without_margin: _Outline | None = None
    prescription_gy: _Number | None = None


class _Frame(_Keys):
    patient_to_leksell: tuple[tuple[float, ...], ...]
    mean_error_mm: float | None = None
    max_error_mm: float | None = None


class _Machine(_Keys):
    """Our own files hold every key of a machine file. Earlier ones hold only these two."""

    model_config = ConfigDict(extra="allow")

    name: str | None = None
    model_version: str | None = None


class _Skin(_Keys):
    source: Annotated[str | None, Field(alias="from")] = None


class _Plan(_Keys):
    format: int = PLAN_FORMAT
    shots: list[_Shot]
    targets: list[_Target] | None = None
    prescription_gy: _Number | None = None
    prescribed_max_gy: Annotated[_Number, Field(ge=0.5, le=200)] | None = None
    unit: _Whole | None = None
    machine: _Machine | None = None
    dose_rate_gy_per_min: _Number | None = None
    fractions: _Whole | None = None
    frame: _Frame | None = None
    skin: _Skin | None = None
    method: str | None = None


def read_plan_json(text: str, name: str) -> StatedPlan:
    try:
        plan = _Plan.model_validate(json.loads(text))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}.") from error
    except ValidationError as error:
        cause = first_cause(error) if error.errors()[0]["loc"] else 'it should be an object with "shots"'
        raise InputError(f"{name} is not a plan: {cause}.") from error
    if plan.format > PLAN_FORMAT:
        raise InputError(f"{name} has format {plan.format}, which needs a newer shotplan.")
    no_skin = "" if "skin" in plan.model_fields_set else None
    return StatedPlan(
        shots=tuple(map(_shot, plan.shots)),
        targets=tuple(map(_target, plan.targets or ())),
        dose_gy=None if plan.targets else plan.prescription_gy,
        max_gy=plan.prescribed_max_gy,
        unit=plan.unit,
        machine_keys=plan.machine.model_dump(exclude_none=True) if plan.machine else {},
        dose_rate_gy_per_min=plan.dose_rate_gy_per_min,
        fractions=plan.fractions,
        frame=_frame(plan.frame) if plan.frame else None,
        says_no_frame=plan.frame is None and "frame" in plan.model_fields_set,
        skin_from=plan.skin.source if plan.skin else no_skin,
        method=next((each for each in Method if each == plan.method), None),
    )


def _shot(shot: _Shot) -> StatedShot:
    return StatedShot(
        center_mm=shot.center_mm,
        leksell_mm=shot.leksell_mm,
        sizes_mm=shot.sectors_mm or (shot.collimator_mm or 0,),
        time_min=shot.time_min,
        gamma_deg=shot.gamma_deg,
        target=shot.target or "",
    )


def _target(target: _Target) -> StatedTarget:
    outline, volume_cc = target.without_margin, target.volume_cc
    volumes_cc = (volume_cc, outline.volume_cc) if outline and volume_cc else None
    return StatedTarget(
        target.name, target.prescription_gy, margin_mm=target.margin_mm, volumes_cc=volumes_cc
    )


def _frame(frame: _Frame) -> Frame:
    mean_mm, max_mm = (math.nan if mm is None else mm for mm in (frame.mean_error_mm, frame.max_error_mm))
    return Frame(frame.patient_to_leksell, mean_error_mm=mean_mm, max_error_mm=max_mm)
