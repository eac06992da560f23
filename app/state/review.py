"""The plan on screen: which it is, its results, and what stands in for them while it changes."""

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np
from PySide6.QtCore import QObject, Signal

from app.state.session import Session
from app.state.worker import Work
from core import Frame, InputError, Plan, PlanRecord, Problem, Shot, Target, evaluate
from core.display import Territories, shot_surface, territories_of
from core.dose import Dose
from core.geometry import Box, Floats
from core.metrics import Dvh, Indices
from core.model import DoseStep, ListedShot, PlanProgress, Step, half_maximum_gy
from core.planning import Estimate, LiveDose, rebased
from core.report import tables

_KEPT_RESULTS = 8  # each holds a dose grid


class PlanStatus(Enum):
    NONE = auto()
    SEARCHING = auto()
    STALE = auto()
    UPDATING = auto()  # any figures are estimates
    CURRENT = auto()


@dataclass(frozen=True, eq=False, kw_only=True)
class Shown:
    """What views draw. A plan that is out of date has its shots here, but no dose and no figures."""

    status: PlanStatus = PlanStatus.NONE
    problem: Problem | None = None
    shots: tuple[Shot, ...] = ()
    listed_shots: tuple[ListedShot, ...] = ()  # beside an imported dose
    dose: Dose | None = None
    dvhs: Mapping[str, Dvh] = field(default_factory=dict)
    indices: tuple[Indices, ...] = ()
    title: str = ""  # of a dose that is not simply the plan's
    hot_boxes_mm: tuple[Box, ...] = ()  # where to look for the isodoses of a dose that has no shots

    @property
    def prescriptions_gy(self) -> list[float]:
        """With no target, half of the maximum stands in, as in `Plan.prescriptions_gy`."""
        given = {target.prescription_gy for target in self.problem.targets} if self.problem else set()
        return sorted(given) or ([half_maximum_gy(self.dose.max_gy)] if self.dose else [])

    @property
    def frame(self) -> Frame | None:
        return self.problem.frame if self.problem else None

    @property
    def times_min(self) -> list[float]:
        return [shot.time_min for shot in self.shots or self.listed_shots]

    def times_min_of(self, target_name: str) -> list[float]:
        return self._times_min_by_owner.get(target_name, [])

    @cached_property
    def _times_min_by_owner(self) -> dict[str, list[float]]:
        owners, found = self.owners or [shot.target for shot in self.listed_shots], dict[str, list[float]]()
        for time_min, owner in zip(self.times_min, owners, strict=True):
            found.setdefault(owner, []).append(time_min)
        return found

    def offsets_mm(self, number: int) -> Floats:
        """Return the surface that a shot is drawn as, from its centre."""
        assert self.problem
        return shot_surface(self.shots[number], self.problem.delivery.machine, self.frame)

    @cached_property
    def centers_mm(self) -> Floats:
        return np.reshape([shot.center_mm for shot in self.shots], (-1, 3))

    @cached_property
    def reaches_mm(self) -> Floats:
        """How far each shot's drawn surface goes from its centre."""
        return np.array(
            [
                np.linalg.norm(self.offsets_mm(n), axis=-1).max()
                if shot.sectors_mm
                else shot.collimator_mm / 2
                for n, shot in enumerate(self.shots)
            ]
        )

    @cached_property
    def territories(self) -> Territories:
        targets = self.problem.targets if self.problem else ()
        return territories_of(tuple((each.structure.region, each.prescription_gy) for each in targets))

    @cached_property
    def owners(self) -> list[str]:
        """The name of each shot's target. A search's spheres have none yet."""
        if (
            self.problem is None
            or self.status is PlanStatus.SEARCHING
            or not all(s.time_min for s in self.shots)
        ):
            return [shot.target for shot in self.shots]
        return [shot.target for shot in self.problem.with_owners(self.shots)]


@dataclass(frozen=True)
class LiveProgress(PlanProgress):
    dose: Dose | None = None


def step_shots(step: Step) -> tuple[Shot, ...]:
    if isinstance(step, DoseStep):
        return step.shots
    return tuple(Shot(sphere.center_mm, sphere.diameter_mm, 0.0) for sphere in step.spheres)


class Review(QObject):
    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._evaluator, self._estimator = session.new_worker(), session.new_worker()
        self._isolator = session.new_worker()
        self._results: OrderedDict[object, Plan] = OrderedDict()
        self._reset()
        session.opened.connect(self._reset)
        session.changed.connect(self._follow_case)
        session.task.progressed.connect(self._follow_search)
        session.task.busy_changed.connect(self._end_search)

    def _reset(self) -> None:
        self._uid: str | None = None
        self._compared_uid: str | None = None
        self._requested: object = None
        self._rebased: tuple[object, PlanRecord] | None = None
        self._seen: object = None
        self._live: tuple[Plan, int, list[LiveDose]] | None = None
        self._estimate: Estimate | None = None
        self._moving: tuple[Shot, ...] | None = None
        self._search: Shown | None = None
        self._results.clear()
        self.steps: list[Step] = []  # of the running search
        self.replayed: int | None = None
        self.selected_shot: int | None = None
        self.plan: Plan | None = None  # only while it is current and fully calculated
        self.compared: Plan | None = None
        self.shown = Shown()
        self.isolates_shot = False  # the views show the selected shot's dose alone
        self._isolated: tuple[object, Shown | None] = (None, None)
        self._sum: Shown | None = None

    @property
    def dosed(self) -> Shown:
        """What the views take their dose from: the selected shot alone, a sum of courses, or the plan."""
        key, alone = self._isolated
        return alone if alone and key == self._shot_to_isolate else self._sum or self.shown

    @property
    def dosed_title(self) -> str:
        """What that dose is, unless it is the plan's own."""
        if self.dosed is self.shown:
            return ""
        return self.dosed.title or f"Shot {(self.selected_shot or 0) + 1} alone"

    def show_sum(self, summed: Shown | None) -> None:
        self._sum = summed
        self.changed.emit()

    @property
    def _shot_to_isolate(self) -> tuple[Problem | None, Shot] | None:
        if self.isolates_shot and self.selected_shot is not None and self.shown.status is PlanStatus.CURRENT:
            return self.shown.problem, self.shown.shots[self.selected_shot]
        return None

    @property
    def record(self) -> PlanRecord | None:
        plans = self._session.case.plans if self._session.is_open else ()
        return next((plan for plan in plans if plan.uid == self._uid), plans[-1] if plans else None)

    @property
    def compared_uid(self) -> str | None:
        return self._compared_uid

    @property
    def is_dragged(self) -> bool:
        return self._moving is not None

    @property
    def is_editable(self) -> bool:
        settled = self.shown.status in (PlanStatus.CURRENT, PlanStatus.UPDATING) and self.replayed is None
        return settled and bool(self.shown.shots) and not self._session.task.busy

    @property
    def target(self) -> Target | None:
        """The plan's target that is under review: its only one, or else the selected structure."""
        targets, selected = self.shown.problem.targets if self.shown.problem else (), self._session.selected
        is_only = len(targets) == 1
        return next((t for t in targets if is_only or (selected and t.structure.uid == selected.uid)), None)

    def is_locked(self, target: Target | None) -> bool:
        """Whether it has shots, and all of them are locked."""
        name = target.structure.name if target else None
        own = [shot for shot, owner in zip(self.shown.shots, self.shown.owners, strict=True) if owner == name]
        return bool(own) and all(shot.locked for shot in own)

    def choose(self, uid: str) -> None:
        self._uid, self.selected_shot, self.replayed = uid, None, None
        self._refresh()

    def compare_with(self, uid: str | None) -> None:
        self._compared_uid = uid
        self._refresh()

    def select_shot(self, number: int | None) -> None:
        """Select a shot or none, and with it its target where there are several."""
        self.selected_shot = number
        self.isolates_shot &= number is not None
        self._calculate_isolated()
        if number is not None and self.plan and not self._moving:  # so that a drag starts without a wait
            self._estimator.submit(
                self._estimating(self.plan, number, self.plan.shots[number]), lambda _: None
            )
        targets = self.shown.problem.targets if self.shown.problem else ()
        if number is not None and len(targets) > 1:
            owner = next((t for t in targets if t.structure.name == self.shown.owners[number]), None)
            if owner and self._session.case.find(owner.structure.uid):
                self._session.select(owner.structure.uid)
        self.changed.emit()

    def isolate_shot(self, number: int | None) -> None:
        """Select a shot and show only its dose. None shows the whole plan's again."""
        self.isolates_shot = number is not None
        self.select_shot(self.selected_shot if number is None else number)

    def shot_text(self, number: int) -> str:
        """Return a shot's size and time, and its share of the dose once that is final."""
        shown = self.shown
        is_final = shown.status is PlanStatus.CURRENT and self.replayed is None
        return tables.shot_text(number, shown.shots[number], self.plan if is_final else None)

    def _calculate_isolated(self) -> None:
        key, problem = self._shot_to_isolate, self.shown.problem
        if not (key and problem) or key == self._isolated[0] or not key[1].time_min:
            return

        def show(plan: Plan) -> None:
            if self._isolated[0] == key:
                alone = Shown(
                    status=PlanStatus.CURRENT, problem=plan.problem, shots=plan.shots, dose=plan.dose
                )
                self._isolated = key, alone
                self.changed.emit()

        self._isolated = key, None
        record = PlanRecord(
            problem=replace(problem, targets=(), avoid=()), shots=(replace(key[1], target=""),)
        )
        self._isolator.submit(lambda *_: evaluate(record), show)

    def replay(self, step: int | None) -> None:
        self.replayed = step
        self._refresh()

    def remember(self, plan: Plan) -> None:
        self._results[_key(plan)] = plan
        while len(self._results) > _KEPT_RESULTS:
            self._results.popitem(last=False)

    def begin_search(self, problem: Problem) -> None:
        self._search, self.steps = Shown(status=PlanStatus.SEARCHING, problem=problem), []
        self.selected_shot = self.replayed = None
        self._refresh()

    def preview(self, number: int, shot: Shot | None) -> None:
        """Shows one shot changed, with an estimate of the dose, without changing the plan. None ends that."""
        record = self.record
        if shot is None or record is None:
            self._moving = self._estimate = None
        else:
            is_following = bool(self._moving and self._estimate)
            self._moving = (*record.shots[:number], shot, *record.shots[number + 1 :])
            if base := self._result(record):
                self._estimate_from(base, number, shot)
                if is_following:
                    return  # it is drawn once, with its dose, in a few milliseconds
        self._refresh()

    def _estimating(self, base: Plan, number: int, shot: Shot) -> Work[Estimate]:
        if not self._live or self._live[0].dose is not base.dose or self._live[1] != number:
            self._live = (base, number, [])
        holder = self._live[2]

        def work(_progress: object, _cancelled: object) -> Estimate:
            if not holder:
                holder.append(LiveDose(base, number))
            return holder[0].estimate(shot)

        return work

    def _estimate_from(self, base: Plan, number: int, shot: Shot) -> None:
        def show(estimate: Estimate) -> None:
            if self._moving or (self.record and self.record.shots == estimate.shots):
                self._estimate = estimate
                self._refresh()

        self._estimator.submit(self._estimating(base, number, shot), show)

    def _follow_case(self) -> None:
        record = self.record
        is_current = bool(record and self._session.case.is_current(record))
        seen = (record, is_current, self._session.is_open and self._session.case.plans)
        if seen != self._seen:
            self._seen, self._moving, self.replayed = seen, None, None
            self._refresh()

    def _follow_search(self, progress: object) -> None:
        if self._search and isinstance(progress, LiveProgress) and progress.step:
            self.steps.append(progress.step)
            shots, dose = step_shots(progress.step), progress.dose or self._search.dose
            if shots != self._search.shots or dose is not self._search.dose:  # most steps move nothing
                self.shown = self._search = replace(self._search, shots=shots, dose=dose)
                self.changed.emit()

    def _end_search(self) -> None:
        if self._search and not self._session.task.busy:
            self._search = None
            self._refresh()

    def _result(self, record: PlanRecord) -> Plan | None:
        if (found := self._results.get(_key(record))) is None:
            return None
        self._results.move_to_end(_key(record))
        owned = replace(record, shots=record.problem.with_owners(record.shots))
        return replace(found, **owned.record_values())

    def _refresh(self) -> None:
        record = self.record
        is_current = record is not None and not self._search and self._session.case.is_current(record)
        other = self._record_to_compare(record) if record and is_current else None
        self.plan = self._result(record) if record and is_current else None
        self.compared = self._result(other) if other else None
        if record and is_current and not self.plan:
            self._calculate(record)
        elif other and not self.compared:
            self._calculate(other)
        if self.plan and not self._moving:
            self._estimate = None
        self.shown = self._search or self._to_show(record, is_current)
        if self.selected_shot is not None and self.selected_shot >= len(self.shown.shots):
            self.selected_shot = None
        self.isolates_shot &= self.selected_shot is not None
        self._calculate_isolated()
        self.changed.emit()

    def _to_show(self, record: PlanRecord | None, is_current: bool) -> Shown:
        if record is None:
            return Shown()
        if not is_current:
            return Shown(status=PlanStatus.STALE, problem=record.problem, shots=record.shots)
        settled = self.plan is not None and not self._moving
        status = PlanStatus.CURRENT if settled else PlanStatus.UPDATING
        shown = Shown(
            status=status,
            problem=record.problem,
            shots=self._moving or record.shots,
            listed_shots=record.listed_shots,
        )
        if self._estimate and not self._moving and self._estimate.shots != record.shots:
            self._estimate = None
        if source := (self.plan if settled else self._estimate or self.plan):
            shown = replace(shown, dose=source.dose, dvhs=source.dvhs, indices=source.indices)
        if self.replayed is not None and self.replayed < len(record.history) - 1:
            return replace(shown, shots=step_shots(record.history[self.replayed]), dose=None)
        return shown

    def _record_to_compare(self, record: PlanRecord) -> PlanRecord | None:
        """On today's structures and prescription, whatever it was made for."""
        case = self._session.case
        other = next(
            (each for each in case.plans if each.uid == self._compared_uid and each is not record), None
        )
        if other is None or case.is_current(other):
            return other
        if not self._rebased or self._rebased[0] is not other or not case.is_current(self._rebased[1]):
            try:
                self._rebased = other, rebased(other, record.problem)
            except InputError:
                return None
        return self._rebased[1]

    def _calculate(self, record: PlanRecord) -> None:
        def show(plan: Plan) -> None:
            self.remember(plan)
            self._requested = None if self._requested == _key(plan) else self._requested
            self._refresh()

        if self._requested != _key(record):  # one that failed is not asked for again
            self._requested = _key(record)
            self._evaluator.submit(lambda _progress, _cancelled: evaluate(record), show)


def _key(record: PlanRecord) -> object:
    """All that a plan's results depend on. A result keeps its problem alive, so that id stays unique."""
    return (
        id(record.problem),
        tuple(replace(shot, locked=False) if shot.locked else shot for shot in record.shots),
        record.imported_dose,
        record.prescribed_max_gy,
    )
