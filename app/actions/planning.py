"""Making plans in the worker, and changing them by hand."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from uuid import uuid4

import numpy as np
from PySide6.QtCore import QObject, Signal

from app.state.display import Display
from app.state.review import LiveProgress, Review
from app.state.session import Session
from app.state.worker import Report
from core.dose.shot import Shot
from core.errors import InputError
from core.geometry import as_point
from core.model.plan import DoseStep, Plan, PlanProgress, PlanProgressCallback, PlanRecord
from core.model.problem import Problem
from core.optimise.tables import preview_dose
from core.planning.adjusting import at_isodose, rebased, with_shots
from core.planning.assessment import engine_for
from core.planning.making import make_alternatives, make_plan, refine_plan
from core.planning.warmup import WarmUp
from core.support.work import CancelCheck

Search = Callable[[PlanProgressCallback, CancelCheck], Sequence[Plan]]
_PREVIEW_SHARE = 0.12  # the most of a search's time that its live isodoses may take
_NEW_SHOT_MIN = 0.5


class Planning(QObject):
    started = Signal()
    finished = Signal(int)  # how many plans were made

    def __init__(self, session: Session, display: Display, review: Review, warm_up: WarmUp) -> None:
        super().__init__(session)
        self._session, self._display, self._review, self._warm_up = session, display, review, warm_up

    def prescribe(self, **changes: Any) -> None:
        prescription = self._session.case.prescription
        if (changed := replace(prescription, **changes)) != prescription:
            self._session.editor.change("change the prescription", prescription=changed)

    def plan(self, *, limits_first: bool = False) -> None:
        problem, seed = self._session.case.problem(), self._session.case.prescription.seed
        problem = replace(problem, limits_first=True) if limits_first else problem
        name = self._next_name()
        self._run(
            "plan",
            problem,
            lambda progress, stop: [
                replace(make_plan(problem, seed=seed, progress=progress, cancelled=stop), name=name)
            ],
        )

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
        self._put("recalculate", rebased(self._record(), self._session.case.problem()))

    def rename(self, name: str) -> None:
        self._put("rename the plan", replace(self._record(), name=name))

    def duplicate(self) -> None:
        copy = replace(self._record(), uid=uuid4().hex, name=self._next_name())
        self._put("duplicate the plan", copy)
        self._review.choose(copy.uid)

    def delete(self) -> None:
        record = self._record()
        self._session.editor.change(
            f"delete {record.name}", plans=tuple(p for p in self._session.case.plans if p is not record)
        )

    def set_dose(self, dose_gy: float) -> None:
        """Of the first target. Its shots' times are scaled to match."""
        case, record = self._session.case, self._record()
        prescription = case.prescription.with_aim(record.problem.targets[0].structure, dose_gy=dose_gy)
        scaled = rebased(record, replace(case, prescription=prescription).problem())
        self._session.editor.put_plans("change the dose", [scaled], prescription=prescription)

    def set_isodose(self, percent: float) -> None:
        if self._review.plan is None:
            raise InputError("Wait until the dose has been calculated.")
        self._put("change the isodose", at_isodose(self._review.plan, percent))

    def change_shot(self, number: int, shot: Shot, label: str = "change a shot") -> None:
        record = self._record()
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

    def add_shot(self) -> None:
        """At the crosshair."""
        size_mm = self._record().problem.machine.sizes_mm[0]
        self._append("add a shot", Shot(as_point(self._display.crosshair_mm), size_mm, _NEW_SHOT_MIN))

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

    def _put(self, label: str, record: PlanRecord) -> None:
        self._session.editor.put_plans(label, [record])

    def _next_name(self) -> str:
        taken = {plan.name for plan in self._session.case.plans}
        return next(
            name for n in range(len(taken) + 1, 2 * len(taken) + 2) if (name := f"Plan {n}") not in taken
        )

    def _run(self, label: str, problem: Problem, search: Search) -> None:
        def work(report: Report, cancelled: CancelCheck) -> Sequence[Plan]:
            self._warm_up.wait(report, cancelled)
            return search(_with_live_dose(problem, report), cancelled)

        def keep(plans: Sequence[Plan]) -> None:
            for plan in plans:
                self._review.remember(plan)
            self._session.editor.put_plans(label, [plan.record for plan in plans])
            self._review.choose(plans[len(plans) // 2].uid)
            self.finished.emit(len(plans))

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
