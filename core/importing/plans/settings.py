"""The machine and its settings for an imported plan: as given, or else as stated, or else assumed aloud."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from core.case.request import Request
from core.dose.machine import BUILT_IN_UNITS, Machine, built_in_machine, built_in_versions
from core.dose.shot import BLOCKED, NEUTRAL_GAMMA_DEG
from core.errors import InputError
from core.imaging.frame import Frame
from core.importing.plans.stated_plan import StatedPlan
from core.notices import Code, Notice
from core.prescription.prescription import Prescription
from core.support.toml_files import first_cause

_SAME_FRAME_TO = 1e-3  # in each entry of the matrix, which files round
_SAME_NUMBER_TO = 1e-8  # likewise


class Settling:
    """The delivery settings and the frame of an imported plan. A dose does not depend on them."""

    def __init__(
        self, plan: StatedPlan, request: Request, case_frame: Frame | None, usual: Prescription
    ) -> None:
        self._plan, self._given = plan, dict(request.settings)
        if request.calibrated_on:
            self._given["dose_rate_gy_per_min"] = usual.treatment_rate_gy_per_min
        self.notices: list[Notice] = []
        self._assumed: list[str] = []
        self.machine = self._machine(usual.delivery.machine)
        self.rate_gy_per_min = self._number(
            "dose_rate_gy_per_min", "dose rate", " Gy/min", usual.treatment_rate_gy_per_min
        )
        self.fractions = self._number("fractions", "number of fractions", "", usual.delivery.fractions)
        self.gamma_deg, self.is_angle_given = self._gamma_deg(), "gamma_deg" in self._given
        self.frame = self._frame(request.frame, case_frame)
        if plan.shots and self._assumed:
            text = f"Neither stated in the file nor given, so assumed: {'; '.join(self._assumed)}."
            self.notices.append(Notice(Code.PLAN_VALUE_ASSUMED, "settings", text))

    def _changed(self, what: str, text: str) -> None:
        self.notices.append(Notice(Code.PLAN_VALUE_OVERRIDDEN, what, text))

    def _overridden(self, what: str, stated: str, given: str) -> None:
        if stated != given:
            self._changed(what, f"The file's {what} is {stated}, but {given} was given, and overrides it.")

    def _number(self, key: str, what: str, unit: str, usual: float) -> float:
        stated, given = getattr(self._plan, key), self._given.get(key)
        if stated is not None and given is not None:
            self._overridden(what, f"{stated:g}{unit}", f"{given:g}{unit}")
        if stated is not None and math.isclose(stated, usual, rel_tol=_SAME_NUMBER_TO):
            stated = usual
        if stated is None and given is None:
            self._assumed.append(f"the {what} is {usual:g}{unit}")
        return next(value for value in (given, stated, usual) if value is not None)

    def _machine(self, usual: Machine) -> Machine:
        """Return the machine. A unit that is given by its number alone leaves the version to the file."""
        plan = self._plan
        given: Machine | None = self._given.get("machine")
        if given and plan.unit not in (None, given.source_count):
            self._overridden("unit", f"{plan.unit} sources", f"one of {given.source_count}")
            return given
        unit = given or self._unit(usual)
        stated = self._stated_machine(unit)
        is_earlier = stated in built_in_versions(unit.source_count)[1:]
        machine = stated if stated and (not given or (given.is_built_in and is_earlier)) else unit
        used = f'"{machine.name}", version {machine.model_version}'
        name, version = (plan.machine_keys.get(key) for key in ("name", "model_version"))
        if (
            stated not in (None, machine)
            or name not in (None, machine.name)
            or version not in (None, machine.model_version)
        ):
            which = f'"{name or machine.name}"' + (f", version {version}" if version else "")
            which = f"{which}, with other values" if which == used else which
            self._changed("machine", f"The file's machine is {which}, but {used}, is used (see --machine).")
        elif plan.shots and not stated and (not given or given.is_built_in):
            text = f"The file states no version of its machine's model, so {used}, is used. See --machine."
            self.notices.append(Notice(Code.MACHINE_VERSION_ASSUMED, "machine", text))
        elif given and machine != given:
            text = f"The unit's model is the file's version {version}, and not the newest. See --machine."
            self.notices.append(Notice(Code.MACHINE_VERSION_ASSUMED, "machine", text))
        return machine

    def _unit(self, usual: Machine) -> Machine:
        """Return a machine of the plan's unit, which serves for whatever the file does not state of it."""
        plan = self._plan
        if plan.unit == usual.source_count:
            return usual
        if plan.unit in BUILT_IN_UNITS:
            return built_in_machine(plan.unit)
        if "rings" in plan.machine_keys:
            whole = _validated(plan.machine_keys)
            if plan.unit in (None, whole.source_count):
                return whole
        if plan.unit is not None:
            raise InputError(f"The plan is for a unit of {plan.unit} sources. Give its file with --machine.")
        machines = [usual, *map(built_in_machine, BUILT_IN_UNITS)]
        machine = next(filter(self._can_deliver, machines), machines[0])
        self._assumed.append(f"the unit has {machine.source_count} sources")
        return machine

    def _stated_machine(self, unit: Machine) -> Machine | None:
        """Return the machine that the file's values, or else its name and version, stand for."""
        keys, released = self._plan.machine_keys, built_in_versions(unit.source_count)
        known = (each for each in (unit, *released) if each.name == keys.get("name", each.name))
        named = next((each for each in known if each.model_version == keys.get("model_version")), None)
        if not keys.get("collimators"):
            return named
        stated = _validated(keys if "rings" in keys else {**(named or unit).model_dump(), **keys})
        if stated.source_count != unit.source_count:
            raise InputError(
                f"The file's machine has {stated.source_count} sources, and its unit {unit.source_count}."
            )
        if any(
            each != stated and (each.name, each.model_version) == (stated.name, stated.model_version)
            for each in released
        ):
            text = (
                f"The file names version {stated.model_version} of a built-in machine, but gives other "
                "values for it. The file's values count."
            )
            self.notices.append(Notice(Code.PLAN_FILES_DOUBTFUL, "machine", text))
        return stated

    def _can_deliver(self, machine: Machine) -> bool:
        return all(
            len(shot.sizes_mm) in (1, machine.sectors) and set(shot.sizes_mm) <= {BLOCKED, *machine.sizes_mm}
            for shot in self._plan.shots
        )

    def _gamma_deg(self) -> int:
        """Return the angle of the shots that state none."""
        stated = sorted({shot.gamma_deg for shot in self._plan.shots if shot.gamma_deg is not None})
        given: int | None = self._given.get("gamma_deg")
        if given is not None and stated:
            self._overridden("gamma angle", " and ".join(map(str, stated)), str(given))
        if given is None and any(shot.gamma_deg is None for shot in self._plan.shots):
            self._assumed.append(f"the gamma angle is {NEUTRAL_GAMMA_DEG} degrees")
        return NEUTRAL_GAMMA_DEG if given is None else given

    def _frame(self, given: Frame | None, case_frame: Frame | None) -> Frame | None:
        plan = self._plan
        if given and plan.says_no_frame:
            self._changed("frame", "The file has no frame, but one was given, and overrides that.")
        if given and plan.frame and not _is_same(plan.frame, given, _SAME_FRAME_TO):
            self._changed("frame", "The file's frame differs from the one given, which overrides it.")
        if not given and plan.frame and case_frame and _is_same(plan.frame, case_frame, _SAME_NUMBER_TO):
            return case_frame  # it also knows the marks that it was fitted to
        if given or plan.frame or plan.says_no_frame:
            return given or plan.frame
        self._assumed.append("the frame is the case's" if case_frame else "there is no frame")
        return case_frame


def _is_same(frame: Frame, other: Frame, within: float) -> bool:
    return np.allclose(frame.patient_to_leksell, other.patient_to_leksell, rtol=0, atol=within)


def _validated(keys: Mapping[str, Any]) -> Machine:
    try:
        return Machine.model_validate({key: keys[key] for key in keys.keys() & Machine.model_fields.keys()})
    except ValidationError as error:
        raise InputError(f"The plan's machine is not valid: {first_cause(error)}.") from error
