"""The one way to change a case, with undo and redo."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from core.case import Case
from core.errors import InputError
from core.image import Image
from core.structures.brush import disc_sweep
from core.structures.mask import Mask, cell_lattice
from core.structures.structure import Color, Role, Structure, unused_color, unused_name

MAX_UNDO_STEPS = 500


@dataclass(frozen=True)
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
        self._before_stroke: tuple[Structure, str] | None = None

    @property
    def case(self) -> Case:
        return self._case

    @property
    def in_stroke(self) -> bool:
        return self._before_stroke is not None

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

    def show_image(self, image: Image) -> None:
        """Draw on another series of the same frame of reference. This is no edit, so it is not undone."""
        self.end_stroke()
        self._show(replace(self._case, image=image, grid=image.grid))

    def create(self, name: str, role: Role) -> Structure:
        color = unused_color(role, [structure.color for structure in self._case.structures])
        self.add(
            [Structure(name=name, role=role, color=color, region=Mask.empty(cell_lattice(self._case.grid)))]
        )
        return self._case.structures[-1]

    def add(self, structures: Iterable[Structure]) -> None:
        self.end_stroke()
        names = [structure.name for structure in self._case.structures]
        added = []
        for structure in structures:
            names.append(unused_name(structure.name, names))
            added.append(replace(structure, name=names[-1]))
        if added:
            label = "add " + ", ".join(structure.name for structure in added)
            self._splice(label, len(self._case.structures), (), tuple(added))

    def delete(self, uid: str) -> None:
        self.end_stroke()
        structure = self._get(uid)
        self._splice(f"delete {structure.name}", self._case.structures.index(structure), (structure,), ())

    def describe(
        self, uid: str, *, name: str | None = None, role: Role | None = None, color: Color | None = None
    ) -> None:
        """Change a structure's name, role or colour."""
        self.end_stroke()
        old = self._get(uid)
        name = old.name if name is None else name.strip()
        if not name:
            raise InputError("A structure needs a name.")
        if unused_name(name, [s.name for s in self._case.structures if s.uid != uid]) != name:
            raise InputError(f'Another structure is already named "{name}".')

        def labelled(name: str, role: Role, color: Color) -> Callable[[Case], Case]:
            return lambda case: case.with_structure(
                replace(self._get(uid), name=name, role=role, color=color)
            )

        before, after = (old.name, old.role, old.color), (name, role or old.role, color or old.color)
        if before != after:
            self._perform(_Step(f"change {old.name}", labelled(*before), labelled(*after)))

    def brush(
        self,
        uid: str,
        *,
        axis: int,
        from_mm: ArrayLike,
        to_mm: ArrayLike,
        diameter_mm: float,
        erase: bool = False,
    ) -> None:
        """One move of a stroke. All moves up to `end_stroke` are one undo step."""
        if self._before_stroke and self._before_stroke[0].uid != uid:
            self.end_stroke()
        structure = self._get(uid)
        swept = disc_sweep(self._case.grid, axis, from_mm, to_mm, diameter_mm)
        under_brush = structure.region.contains(swept.grid.to_patient(np.argwhere(swept.cells)))
        # A stroke that changes nothing must not cost an imported structure its contours.
        if not (under_brush == erase).any():
            return
        mask = Mask.from_region(structure.region, swept.lattice)
        self._before_stroke = self._before_stroke or (structure, "erase" if erase else "paint")
        self._show(
            self._case.with_structure(replace(structure, region=mask - swept if erase else mask | swept))
        )

    def end_stroke(self) -> None:
        if self._before_stroke is None:
            return
        (before, verb), self._before_stroke = self._before_stroke, None
        uid, old, new = before.uid, before.region, self._get(before.uid).region
        assert isinstance(new, Mask)
        change = Mask.from_region(old, new.lattice) ^ new
        # Only the changed cells are kept, and the old region if the stroke turned it into these cells.
        converted = None if isinstance(old, Mask) and old.lattice.same_as(new.lattice) else old

        def toggle(case: Case) -> Case:
            structure = self._get(uid)
            mask = Mask.from_region(structure.region, change.lattice) ^ change
            return case.with_structure(replace(structure, region=mask))

        def undo(case: Case) -> Case:
            if converted is None:
                return toggle(case)
            return case.with_structure(replace(self._get(uid), region=converted))

        self._record(_Step(f"{verb} {before.name}", undo, toggle))
        self._on_change()

    def _splice(self, label: str, at: int, old: tuple[Structure, ...], new: tuple[Structure, ...]) -> None:
        def swap(count: int, put: tuple[Structure, ...]) -> Callable[[Case], Case]:
            return lambda case: replace(
                case, structures=case.structures[:at] + put + case.structures[at + count :]
            )

        self._perform(_Step(label, swap(len(new), old), swap(len(old), new)))

    def _get(self, uid: str) -> Structure:
        structure = self._case.find(uid)
        if structure is None:
            raise KeyError(uid)
        return structure

    def _perform(self, step: _Step) -> None:
        self._record(step)
        self._show(step.redo(self._case))

    def _record(self, step: _Step) -> None:
        self._done = [*self._done, step][-MAX_UNDO_STEPS:]
        self._undone.clear()

    def _show(self, case: Case) -> None:
        self._case = case
        self._on_change()
