"""The machine and its settings for an imported plan: as given, or else as stated, or else assumed aloud."""

import math

import numpy as np

from core.case.request import Request
from core.dose.machine import BUILT_IN_UNITS, Machine, built_in_machine
from core.dose.shot import BLOCKED, NEUTRAL_GAMMA_DEG
from core.errors import InputError
from core.imaging.frame import Frame
from core.importing.plans.stated_plan import StatedPlan
from core.notices import Code, Notice
from core.prescription.prescription import Prescription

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
        plan, machine = self._plan, self._given.get("machine")
        if machine and plan.unit not in (None, machine.source_count):
            self._overridden("unit", f"{plan.unit} sources", f"one of {machine.source_count}")
            return machine
        if not machine and plan.unit == usual.source_count:
            machine = usual
        if not machine and plan.unit is not None:
            if plan.unit not in BUILT_IN_UNITS:
                raise InputError(
                    f"The plan is for a unit of {plan.unit} sources. Give its file with --machine."
                )
            machine = built_in_machine(plan.unit)
        if not machine:
            machines = [usual, *map(built_in_machine, BUILT_IN_UNITS)]
            machine = next(filter(self._can_deliver, machines), machines[0])
            self._assumed.append(f"the unit has {machine.source_count} sources")
        if plan.machine_name not in (None, machine.name):
            text = f'The file\'s machine is "{plan.machine_name}", but "{machine.name}" is used'
            self._changed("machine", f"{text} (see --machine).")
        return machine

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
