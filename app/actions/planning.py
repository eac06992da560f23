"""Making plans in the worker, and changing them by hand."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from typing import Any
from uuid import uuid4

import numpy as np
from PySide6.QtCore import QObject, Signal

from app.state.display import Display
from app.state.review import LiveProgress, Review
from app.state.session import Session
from app.state.settings import remember, remember_site
from app.state.worker import Report
from core import (
    InputError,
    Lock,
    Plan,
    PlanRecord,
    Problem,
    Shot,
    Structure,
    Target,
    at_maximum,
    make_alternatives,
    make_plan,
    matching_plan,
    refine_plan,
    replan_target,
)
from core.dose import Machine
from core.geometry import as_point
from core.model import DoseStep, PlanProgress, PlanProgressCallback
from core.optimise import preview_dose
from core.planning import WarmUp, at_isodose, engine_for, matching_problem, rebased, with_shots
from core.support import CancelCheck

Search = Callable[[PlanProgressCallback, CancelCheck], Sequence[Plan]]
_PREVIEW_SHARE = 0.12  # the most of a search's time that its live isodoses may take
_NEW_SHOT_MIN = 0.5


class Planning(QObject):
    started = Signal()
    placed = Signal()  # the first shot of a plan by hand
    finished = Signal(int)  # how many plans there are to compare

    def __init__(self, session: Session, display: Display, review: Review, warm_up: WarmUp) -> None:
        super().__init__(session)
        self._session, self._display, self._review, self._warm_up = session, display, review, warm_up
        session.opened.connect(self._guard_locked_plan)

    def _guard_locked_plan(self) -> None:
        if self._session.is_open:
            self._session.editor.shown_plan = lambda: self._review.record

    def prescribe(self, **changes: Any) -> None:
        prescription = self._session.case.prescription
        if (changed := prescription.with_settings(**changes)) != prescription:
            self._session.editor.change("change the prescription", prescription=changed)

    def set_site(self, **changes: Any) -> None:
        """Change the machine, its dose rate or its calibration, for this case and for those to come."""
        self.prescribe(**changes)
        remember_site(self._session.case.prescription)

    def use_machine(self, machine: Machine) -> None:
        if machine != self._session.case.prescription.delivery.machine:
            self.set_site(machine=machine, collimators_mm=(), fixed_spheres_mm=())

    def set_margin(self, margin_mm: float, target: Structure | None = None) -> None:
        """Set one target's margin, or that of all."""
        prescription = self._session.case.prescription
        changed = (
            prescription.with_aim(target, margin_mm=margin_mm)
            if target
            else prescription.with_margin_for_all(margin_mm)
        )
        self.prescribe(aims=changed.aims, margin_mm=changed.margin_mm)

    def lock(self, name: str) -> None:
        self._session.editor.lock_plan(self._record().uid, Lock(" ".join(name.split()), date.today()))
        remember("user", name=name)

    def unlock(self) -> None:
        self._session.editor.lock_plan(self._record().uid, None)

    def restore(self) -> None:
        """Bring back the outlines and the prescription of the plan on screen."""
        record = self._record()
        self._session.editor.apply(f"go back to {record.name}", lambda case: case.restoring(record))

    def set_aims(self, structures: Sequence[Structure], **changes: Any) -> None:
        prescription = self._session.case.prescription
        for structure in structures:
            prescription = prescription.with_aim(structure, **changes)
        self.prescribe(aims=prescription.aims)

    def plan(self, *, limits_first: bool = False) -> None:
        problem, seed = self._session.case.problem(), self._session.case.prescription.seed
        problem = problem.with_settings(limits_first=True) if limits_first else problem
        name, keep = self._next_name(), self._locked_targets_shots(problem)
        self._run(
            "plan",
            problem,
            lambda progress, stop: [
                replace(
                    make_plan(
                        problem,
                        keep=keep,
                        seed=seed,
                        progress=progress,
                        cancelled=stop,
                    ),
                    name=name,
                )
            ],
        )

    def plan_target(self) -> None:
        """Plan the selected target again, with today's settings. Its locked shots stay, as do the others'."""
        record, case, target = self._record(), self._session.case, self._session.selected
        problem = case.problem()
        if target is None or target not in [each.outline for each in problem.targets]:
            raise InputError("Select a target first.")
        today = replace(record, problem=problem, shots=tuple(self._carried_over(record, problem)))
        # With nothing changed, the same seed would only give the same shots again.
        seed = record.seed + 1 if record.problem == problem else case.prescription.seed

        def search(progress: PlanProgressCallback, cancelled: CancelCheck) -> list[Plan]:
            return [replan_target(today, target.name, seed=seed, progress=progress, cancelled=cancelled)]

        self._run(f"plan {target.name} again", problem, search)

    def toggle_lock(self) -> None:
        """Lock or unlock all the selected target's shots."""
        record, target = self._record(), self._target()
        name, locked = target.structure.name, not self._review.is_locked(target)
        shots = [
            replace(shot, locked=locked) if shot.target == name else shot
            for shot in record.problem.with_owners(record.shots)
        ]
        self._put(f"{'lock' if locked else 'unlock'} {name}", replace(record, shots=tuple(shots)))

    def _locked_targets_shots(self, problem: Problem) -> list[Shot]:
        record = self._review.record
        if record is None or not any(shot.locked for shot in record.shots):
            return []
        owned = record.problem.with_owners(record.shots)
        unlocked = {shot.target for shot in owned if not shot.locked}
        locked = tuple(shot for shot in owned if shot.target not in unlocked)
        keep = self._carried_over(replace(record, shots=locked), problem) if locked else []
        if {shot.target for shot in keep} == {each.structure.name for each in problem.targets}:
            raise InputError(
                "Every target's shots are locked, so there is nothing to plan. Unlock one first."
            )
        return keep

    @staticmethod
    def _carried_over(record: PlanRecord, problem: Problem) -> list[Shot]:
        """Return the shots of the targets that remain, with times that follow any new dose or dose rate."""
        if record.problem.delivery.machine != problem.delivery.machine:
            raise InputError(
                f"{record.name} is for another machine, so its shots cannot be kept. "
                "Unlock its targets and press Plan, or choose that machine again."
            )
        uids = {each.structure.uid for each in problem.targets}
        remaining = {t.structure.name for t in record.problem.targets if t.structure.uid in uids}
        shots = tuple(s for s in record.problem.with_owners(record.shots) if s.target in remaining)
        return (
            list(problem.with_owners(rebased(replace(record, shots=shots), problem).shots)) if shots else []
        )

    def match(self) -> None:
        """Plans at the coverage and time of the plan that is shown, which become the prescription's."""
        if (shown := self._review.plan) is None:
            raise InputError("Wait until the dose has been calculated.")
        case = self._session.case
        today = replace(case.problem(), targets=shown.problem.targets)  # in the order of its metrics
        machine = shown.problem.delivery.machine
        if shown.shots and today.delivery.machine != machine:
            today = today.with_settings(machine=machine, collimators_mm=(), fixed_spheres_mm=())
        problem = matching_problem(replace(shown, problem=today))
        self.prescribe(
            goals=problem.goals,
            search=problem.search,
            machine=problem.delivery.machine,
            gamma_deg=problem.delivery.gamma_deg,
        )
        shown = replace(shown, problem=problem)

        def search(progress: PlanProgressCallback, cancelled: CancelCheck) -> list[Plan]:
            return [matching_plan(shown, seed=case.prescription.seed, progress=progress, cancelled=cancelled)]

        self._run("plan to match", problem, search, beside=shown.uid)

    def alternatives(self) -> None:
        problem, seed = self._session.case.problem(), self._session.case.prescription.seed

        def search(progress: PlanProgressCallback, cancelled: CancelCheck) -> list[Plan]:
            plans = make_alternatives(problem, seed=seed, progress=progress, cancelled=cancelled)
            return [replace(plan, name=f"Alternative, {plan.beam_on_min:.0f} min") for plan in plans]

        self._run("alternatives", problem, search)

    def refine(self, *, keep_positions: bool = False) -> None:
        record = self._record()
        self._run(
            "optimise weights" if keep_positions else "refine",
            record.problem,
            lambda progress, stop: [
                refine_plan(record, keep_positions=keep_positions, progress=progress, cancelled=stop)
            ],
        )

    def recalculate(self) -> None:
        self._put("recalculate", rebased(self._record(), self._session.case.problem(needs_target=False)))

    def rename(self, name: str) -> None:
        self._put("rename the plan", replace(self._record(), name=name))

    def duplicate(self) -> None:
        copy = replace(self._record(), uid=uuid4().hex, name=self._next_name(), lock=None)
        self._put("duplicate the plan", copy)
        self._review.choose(copy.uid)

    def delete(self) -> None:
        record = self._record()
        self._session.editor.change(
            f"delete {record.name}", plans=tuple(p for p in self._session.case.plans if p is not record)
        )

    def set_dose(self, dose_gy: float) -> None:
        """Change the dose of the target under review, and scale its shots' times to match."""
        case, record = self._session.case, self._record()
        prescription = case.prescription.with_aim(self._target().structure, dose_gy=dose_gy)
        scaled = rebased(record, replace(case, prescription=prescription).problem())
        self._put("change the dose", scaled, prescription=prescription)

    def set_isodose(self, percent: float) -> None:
        self._put("change the isodose", at_isodose(self._plan(), percent, self._target().structure.name))

    def set_maximum(self, max_gy: float) -> None:
        """Scale the plan to a maximum dose. At 0 the times stay as they are, and follow no maximum."""
        record = self._record()
        changed = at_maximum(record, max_gy) if max_gy else replace(record, prescribed_max_gy=None)
        self._put("change the maximum dose", changed)

    def set_gamma(self, gamma_deg: int) -> None:
        """Turn the unlocked shots of the target under review; with no target, those of the whole plan."""
        record, target = self._record(), self._review.target
        shots = [
            shot
            if shot.locked or (target and shot.target != target.structure.name)
            else replace(shot, gamma_deg=gamma_deg)
            for shot in record.problem.with_owners(record.shots)
        ]
        if tuple(shots) != record.shots:
            self._put("change the gamma angle", with_shots(record, shots))

    def change_shot(self, number: int, shot: Shot, label: str = "change a shot") -> None:
        """Put a shot in another's place. A time that is typed takes the place of a prescribed maximum."""
        record = self._record()
        if record.lock and self._review.is_dragged:  # that may be a slip, so it makes no copy
            self._review.preview(number, None)
            raise InputError(f"{record.name} is locked. Press Edit a copy to move its shots.")
        if shot.time_min != record.shots[number].time_min:
            record = replace(record, prescribed_max_gy=None)
        try:
            changed = with_shots(record, [*record.shots[:number], shot, *record.shots[number + 1 :]])
        except InputError:
            self._review.preview(number, None)
            raise
        if changed.shots == record.shots:
            self._review.preview(number, None)
        else:
            self._review.preview(
                number, changed.shots[number]
            )  # an estimate comes sooner than the final dose
            self._put(label, changed)

    def plan_by_hand(self) -> None:
        """Start a plan of one shot at the crosshair. With a target, its peak is near twice the dose."""
        problem = self._session.case.problem(needs_target=False)
        shot = self._new_shot(problem)
        if problem.targets:
            peak_gy = 2 * problem.lesions[problem.lesion_number(shot)].prescription_gy
            shot = replace(
                shot, time_min=peak_gy / problem.delivery.dose_rate_gy_per_min / problem.delivery.fractions
            )
        record = with_shots(PlanRecord(problem=problem, shots=(), name=self._next_name()), [shot])
        self._put("start a plan by hand", record)
        self._review.choose(record.uid)
        self._review.select_shot(0)
        self.placed.emit()

    def add_shot(self) -> None:
        """Add a shot at the crosshair. Where there is no plan, start one."""
        if record := self._review.record:
            self._append("add a shot", self._new_shot(record.problem))
        else:
            self.plan_by_hand()

    def reorder_shot(self, step: int) -> None:
        """Move the selected shot in the order, which changes no dose, only its biological effect."""
        (number, shot), record = self._selected(), self._record()
        if 0 <= number + step < len(shots := list(record.shots)):
            shots[number], shots[number + step] = shots[number + step], shot
            self._put("reorder the shots", with_shots(record, shots))
            self._review.select_shot(number + step)

    def _new_shot(self, problem: Problem) -> Shot:
        center_mm, gamma_deg = (
            as_point(self._display.crosshair_mm),
            self._session.case.prescription.delivery.gamma_deg,
        )
        return Shot(center_mm, problem.delivery.machine.sizes_mm[0], _NEW_SHOT_MIN, gamma_deg=gamma_deg)

    def duplicate_shot(self) -> None:
        shot = self._selected()[1]
        self._append(
            "duplicate a shot",
            replace(shot, center_mm=as_point(np.add(shot.center_mm, (1, 0, 0))), locked=False),
        )

    def delete_shot(self) -> None:
        (number, shot), record = self._selected(), self._record()
        if shot.locked:
            raise InputError(f"Shot {number + 1} is locked.")
        self._put("delete a shot", with_shots(record, record.shots[:number] + record.shots[number + 1 :]))
        self._review.select_shot(None)

    def _target(self) -> Target:
        if (target := self._review.target) is None:
            raise InputError("Select one of the plan's targets first.")
        return target

    def _selected(self) -> tuple[int, Shot]:
        if (number := self._review.selected_shot) is None:
            raise InputError("Select a shot first.")
        return number, self._record().shots[number]

    def _append(self, label: str, shot: Shot) -> None:
        record = self._record()
        self._put(label, with_shots(record, [*record.shots, shot]))
        self._review.select_shot(len(record.shots))

    def _record(self) -> PlanRecord:
        if (record := self._review.record) is None:
            raise InputError("There is no plan yet.")
        return record

    def _plan(self) -> Plan:
        if self._review.plan is None:
            raise InputError("Wait until the dose has been calculated.")
        return self._review.plan

    def _put(self, label: str, record: PlanRecord, **fields: Any) -> None:
        (kept,) = self._session.editor.put_plans(label, [record], **fields)
        if kept.uid != record.uid:
            selected = self._review.selected_shot
            self._review.choose(kept.uid)
            self._review.select_shot(
                selected if selected is not None and selected < len(kept.shots) else None
            )
            self._session.noted.emit(f"The plan is locked, so the change is in a copy, {kept.name}.")

    def _next_name(self) -> str:
        taken = {plan.name for plan in self._session.case.plans}
        return next(
            name for n in range(len(taken) + 1, 2 * len(taken) + 2) if (name := f"Plan {n}") not in taken
        )

    def _run(self, label: str, problem: Problem, search: Search, *, beside: str | None = None) -> None:
        """Search in the worker, and keep the plans. `beside` is the uid of a plan to compare them with."""

        def work(report: Report, cancelled: CancelCheck) -> Sequence[Plan]:
            self._warm_up.wait(report, cancelled)
            return search(_with_live_dose(problem, report), cancelled)

        def keep(plans: Sequence[Plan]) -> None:
            for plan in plans:
                self._review.remember(plan)
            kept = self._session.editor.put_plans(label, [plan.record for plan in plans])
            self._review.choose(kept[len(kept) // 2].uid)
            if beside:
                self._review.compare_with(beside)
            self.finished.emit(len(plans) + bool(beside))

        self._session.task.submit(work, keep)
        self._review.begin_search(problem)
        self.started.emit()


def _with_live_dose(problem: Problem, report: Report) -> PlanProgressCallback:
    engine, next_preview = engine_for(problem)[0], 0.0

    def pass_on(progress: PlanProgress) -> None:
        nonlocal next_preview
        dose, now = None, time.perf_counter()
        if isinstance(progress.step, DoseStep) and progress.fraction < 1 and now >= next_preview:
            dose = preview_dose(engine, progress.step.shots)
            next_preview = now + (time.perf_counter() - now) / _PREVIEW_SHARE
        report(LiveProgress(progress.fraction, progress.stage, progress.step, dose))

    return pass_on
