"""The one way to change a case, with undo and redo."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from dataclasses import fields as dataclass_fields
from typing import Any

import numpy as np

from core.case.cutting import with_targets_cut_out
from core.case.lesion_targets import lesion_structures
from core.case.snapshot import Case
from core.errors import InputError
from core.model.plan import Lock, PlanRecord
from core.structures.mask import Mask, cell_lattice
from core.structures.structure import Role, Structure, checked_name, unused_color, unused_name

MAX_UNDO_STEPS = 500


@dataclass(frozen=True, eq=False)
class _Step:
    label: str
    undo: Callable[[Case], Case]
    redo: Callable[[Case], Case]


class CaseEditor:
    """Holds the current case. `on_change` is called after every change, including each move of a stroke."""

    def __init__(self, case: Case, on_change: Callable[[], None] = lambda: None) -> None:
        self._case = case
        self._on_change = on_change
        self._done: list[_Step] = []
        self._undone: list[_Step] = []
        self._oldest_state = object()
        self._before_stroke: tuple[Structure, str] | None = None
        # Gives the plan that the user is looking at. If that is locked, so are its inputs.
        self.shown_plan: Callable[[], PlanRecord | None] = lambda: None

    @property
    def case(self) -> Case:
        return self._case

    @property
    def in_stroke(self) -> bool:
        return self._before_stroke is not None

    @property
    def state(self) -> object:
        """An object that is the same whenever undo or redo returns to the same point."""
        return self._before_stroke or (self._done[-1] if self._done else self._oldest_state)

    @property
    def undo_label(self) -> str | None:
        return self._done[-1].label if self._done else None

    @property
    def redo_label(self) -> str | None:
        return self._undone[-1].label if self._undone else None

    def undo(self) -> None:
        self.end_stroke()
        if self._done:
            self._undone.append(self._done.pop())
            self._show(self._undone[-1].undo(self._case))

    def redo(self) -> None:
        self.end_stroke()
        if self._undone:
            self._done.append(self._undone.pop())
            self._show(self._done[-1].redo(self._case))

    def change(self, label: str, **fields: Any) -> None:
        """Replaces some of the case's fields, as one step."""
        self.end_stroke()
        old = {name: getattr(self._case, name) for name in fields}
        self._perform(_Step(label, lambda case: replace(case, **old), lambda case: replace(case, **fields)))

    def apply(self, label: str, changed: Callable[[Case], Case]) -> None:
        """Change the case to whatever a function makes of it, as one step."""
        self.end_stroke()
        old, new = self._case, changed(self._case)
        names = (each.name for each in dataclass_fields(old))
        self.change(label, **{n: getattr(new, n) for n in names if getattr(new, n) is not getattr(old, n)})

    def put_plans(self, label: str, records: Iterable[PlanRecord], **fields: Any) -> list[PlanRecord]:
        """Put each record in the place of the plan with its `uid`, or else add it, and return them as kept.

        One whose plan is locked is added as a copy.
        """
        plans, kept = {plan.uid: plan for plan in self._case.plans}, []
        for record in map(self._case.apart_from_locked, records):
            taken = [plan.name for plan in plans.values() if plan.uid != record.uid]
            name = unused_name(checked_name(record.name, "plan"), taken)
            plans[record.uid] = record if name == record.name else replace(record, name=name)
            kept.append(plans[record.uid])
        self.change(label, plans=tuple(plans.values()), **fields)
        return kept

    def lock_plan(self, uid: str, lock: Lock | None) -> None:
        """Lock a plan, or unlock it with None."""
        if lock and not lock.name.strip():
            raise InputError("A lock needs the name of whoever sets it.")
        plans = tuple(replace(each, lock=lock) if each.uid == uid else each for each in self._case.plans)
        self.change("lock the plan" if lock else "unlock the plan", plans=plans)

    def create(self, name: str, role: Role) -> Structure:
        color = unused_color(role, [structure.color for structure in self._case.structures])
        empty = Mask.empty(cell_lattice(self._case.grid))
        self.add([Structure(name=name, role=role, color=color, region=empty)])
        return self._case.structures[-1]

    def add(self, structures: Iterable[Structure], **fields: Any) -> None:
        """Add structures under unused names, and replace any other fields of the case in the same step."""
        self.end_stroke()
        names = [structure.name for structure in self._case.structures]
        added = []
        for structure in structures:
            names.append(unused_name(structure.name, names))
            added.append(replace(structure, name=names[-1]))
        if added:
            label = "add " + ", ".join(structure.name for structure in added)
            self._splice(label, len(self._case.structures), (), tuple(added), **fields)

    def delete(self, uid: str) -> None:
        self.end_stroke()
        structure = self.unlocked(uid)
        self._splice(f"delete {structure.name}", self._case.structures.index(structure), (structure,), ())

    def split_into_lesions(self, uid: str) -> list[Structure]:
        """Puts a target for each of its pieces in a structure's place, with its dose, as one step."""
        self.end_stroke()
        whole, case = self.unlocked(uid), self._case
        parts = lesion_structures(whole, [each for each in case.structures if each.uid != uid])
        aims = case.prescription.aims
        if uid in aims and whole.role is Role.TARGET:
            aims = {**aims, **{part.uid: aims[uid] for part in parts}}
        prescription = replace(case.prescription, aims=aims)
        at = case.structures.index(whole)
        self._splice(f"split {whole.name}", at, (whole,), tuple(parts), prescription=prescription)
        return parts

    def describe(self, uid: str, **changes: Any) -> None:
        """Changes a structure's name, role, colour, visibility or lock."""
        self.end_stroke()
        old = self._get(uid)
        if "name" in changes:
            name = changes["name"] = checked_name(changes["name"], "structure")
            if unused_name(name, [s.name for s in self._case.structures if s.uid != uid]) != name:
                raise InputError(f'Another structure is already named "{name}".')

        def setting(values: dict[str, Any]) -> Callable[[Case], Case]:
            return lambda case: case.with_structure(replace(self._get(uid), **values))

        before = {field: getattr(old, field) for field in changes}
        if before != changes:
            self._perform(_Step(f"change {old.name}", setting(before), setting(changes)))

    def unlocked(self, uid: str) -> Structure:
        structure = self._get(uid)
        if structure.locked:
            raise InputError(f'"{structure.name}" is locked. Unlock it in the list of structures.')
        return structure

    def mask_of(self, uid: str) -> Mask:
        return Mask.from_region(self._get(uid).region, cell_lattice(self._case.grid))

    def stamp(self, uid: str, stamp: Mask, *, erase: bool = False) -> None:
        """Paint or erase one move of a stroke. All moves up to `end_stroke` are one undo step."""
        self.unlocked(uid)
        mask = self.mask_of(uid)
        under = mask.cells_in(stamp.start, stamp.start + stamp.cells.shape)[stamp.cells]
        # A stroke that changes nothing must not cost an imported structure its contours.
        if np.any(under == erase):
            self._reshape(uid, mask - stamp if erase else mask | stamp, "erase" if erase else "paint")

    def reshape(self, uid: str, mask: Mask, verb: str) -> None:
        """Gives a structure new cells, as one step."""
        self.end_stroke()
        self.unlocked(uid)
        if mask != self.mask_of(uid):
            self._reshape(uid, mask, verb)
            self.end_stroke()

    def end_stroke(self) -> None:
        if self._before_stroke is None:
            return
        (before, verb), self._before_stroke = self._before_stroke, None
        uid, old, new = before.uid, before.region, self.mask_of(before.uid)
        change = Mask.from_region(old, new.lattice) ^ new
        # Only the changed cells are kept, and the old region if the stroke turned it into these cells.
        converted = None if isinstance(old, Mask) and old.lattice.same_as(new.lattice) else old

        def toggle(case: Case) -> Case:
            return case.with_structure(replace(self._get(uid), region=self.mask_of(uid) ^ change))

        def undo(case: Case) -> Case:
            if converted is None:
                return toggle(case)
            return case.with_structure(replace(self._get(uid), region=converted))

        self._record(_Step(f"{verb} {before.name}", undo, toggle))
        self._show(self._case)

    def _reshape(self, uid: str, mask: Mask, verb: str) -> None:
        if self._before_stroke and self._before_stroke[0].uid != uid:
            self.end_stroke()
        structure = self._get(uid)
        changed = self._case.with_structure(replace(structure, region=mask))
        self._require_lock_kept(changed)
        self._before_stroke = self._before_stroke or (structure, verb)
        self._show(changed)

    def _splice(
        self, label: str, at: int, old: tuple[Structure, ...], new: tuple[Structure, ...], **fields: Any
    ) -> None:
        def swap(count: int, put: tuple[Structure, ...], others: dict[str, Any]) -> Callable[[Case], Case]:
            return lambda case: replace(
                case, structures=case.structures[:at] + put + case.structures[at + count :], **others
            )

        numbers = dict(self._case.drawn_on)
        for gone in old:  # what takes its place moves with the same series
            if number := numbers.pop(gone.uid, 0):
                numbers |= {each.uid: number for each in new}
        fields = {"drawn_on": numbers, **fields}
        before = {name: getattr(self._case, name) for name in fields}
        self._perform(_Step(label, swap(len(new), old, before), swap(len(old), new, fields)))

    def _get(self, uid: str) -> Structure:
        structure = self._case.find(uid)
        if structure is None:
            raise KeyError(uid)
        return structure

    def _perform(self, step: _Step) -> None:
        changed = with_targets_cut_out(step.redo(self._case))
        self._require_lock_kept(changed)
        self._record(step)
        self._show(changed)

    def _require_lock_kept(self, changed: Case) -> None:
        """Refuse to put the locked plan on screen out of date, unless a new plan comes in the same step."""
        plan = self.shown_plan()
        if plan and plan.lock and len(changed.plans) <= len(self._case.plans):
            is_kept = any(each.uid == plan.uid for each in changed.plans)
            if not is_kept or (self._case.is_current(plan) and not changed.is_current(plan)):
                raise InputError(
                    f"{plan.name} is locked, and so is what it was made from. Press Edit a copy first."
                )

    def _record(self, step: _Step) -> None:
        self._done.append(step)
        if len(self._done) > MAX_UNDO_STEPS:
            self._oldest_state = self._done.pop(0)
        self._undone.clear()

    def _show(self, case: Case) -> None:
        self._case = case if self.in_stroke else with_targets_cut_out(case)
        self._on_change()
