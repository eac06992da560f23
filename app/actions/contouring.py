"""Changing the selected structure, and proposals that wait to be accepted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from uuid import uuid4

import numpy as np
from PySide6.QtCore import QObject, Signal

from app.state.display import Display
from app.state.session import Session
from core import InputError, Structure
from core.anatomy import USUAL_SIZE, FoundLesion, LesionFinder
from core.autocontour import next_lesion, next_lesion_name, with_neck
from core.display import Orientation, Plane
from core.geometry import Floats, Grid
from core.imaging import Image
from core.model import MIN_LESION_CC, specks_of
from core.structures import (
    Mask,
    Role,
    ValueRange,
    cell_lattice,
    inner_point,
    longest_diameter_mm,
    operations,
    unused_color,
)

_TOUCHING_MM, _BESIDE_MM = 2.0, 5.0


@dataclass(frozen=True, kw_only=True)
class ToolSettings:
    diameter_mm: float = 5.0
    ball: bool = False
    cut: bool = False  # outlines and fills take away
    limited: bool = False
    lowest: float = 0.0
    highest: float = 0.0
    margin_mm: float = 1.0
    adds_lesion: bool = False  # to the selected structure, where it would be a new target


@dataclass(frozen=True, eq=False)
class Proposal:
    """Cells that wait to be accepted. A found lesion has its `finder`, so that its size can be adjusted."""

    cells: Mask
    verb: str
    finder: FoundLesion | None = None
    size: float = USUAL_SIZE
    corrections: tuple[Callable[[Mask], Mask], ...] = ()  # from further clicks


def _corrected(proposal: Proposal, correct: Callable[[Mask], Mask]) -> Proposal:
    return replace(proposal, cells=correct(proposal.cells), corrections=(*proposal.corrections, correct))


def _lesion_proposal(image: Image, lattice: Grid, points_mm: Floats, waiting: Proposal | None) -> Proposal:
    """What is found against a lesion that waits is added to it. A drag across that one starts it again."""
    is_click, lobe = len(points_mm) == 1, None
    if is_click and waiting and waiting.finder and not waiting.cells.contains(points_mm)[0]:
        lobe = waiting.finder.lobe_to(points_mm[0], lattice)
    try:
        finder = LesionFinder(image, points_mm)
    except InputError:
        if waiting and lobe:
            return _with_added(waiting, lobe)
        raise
    cells = finder.outline(lattice)
    if waiting and (operations.with_margin(waiting.cells, _TOUCHING_MM) & cells).volume_mm3:
        is_same = (waiting.cells & cells).volume_mm3 > min(waiting.cells.volume_mm3, cells.volume_mm3) / 2
        if is_click or not is_same:
            return _with_added(waiting, lobe if lobe and is_same else with_neck(waiting.cells, cells))
    return Proposal(cells, "outline", finder)


def _with_added(proposal: Proposal, cells: Mask) -> Proposal:
    return _corrected(proposal, lambda mask: mask | cells)


def _is_beside(cells: Mask, point_mm: Floats) -> bool:
    if not cells.volume_mm3:
        return False
    return bool(np.linalg.norm(np.clip(point_mm, *cells.bounds_mm) - point_mm) < _BESIDE_MM)


class Contouring(QObject):
    changed = Signal()  # the pen or the proposal
    zoomed = Signal(object)  # to the box of a lesion that waits; None once the views can go back
    lesion_accepted = Signal()

    def __init__(self, session: Session, display: Display) -> None:
        super().__init__(session)
        self._session, self._display, self._worker = session, display, session.new_worker()
        self.pen = ToolSettings()
        self.proposal: Proposal | None = None
        self.orientation = Orientation.AXIAL  # of the view used last, on which the slice commands act
        self._interpolated_from: Structure | None = None
        session.opened.connect(self._reset)
        session.changed.connect(self._drop_outdated_proposal)

    def set_pen(self, **changes: float | bool) -> None:
        if changes.get("limited") and self.pen.lowest == self.pen.highest:
            level, width = self._display.window(self._display.active_number)
            changes = {"lowest": round(level), "highest": round(level + 2 * width), **changes}
        self.pen = replace(self.pen, **changes)  # type: ignore[arg-type]
        self.changed.emit()

    @property
    def value_range(self) -> ValueRange | None:
        image = self._display.active_image
        return (image, self.pen.lowest, self.pen.highest) if image and self.pen.limited else None

    def create(self, name: str, role: Role) -> Structure:
        structure = self._session.editor.create(name, role)
        self._session.select(structure.uid)
        return structure

    def drawn_on(self) -> Structure:
        """The selected structure, ready to be seen changing. With none selected, a stroke makes a target."""
        structure = self._session.editor.unlocked(
            (self._session.selected or self.create("Target", Role.TARGET)).uid
        )
        if not structure.visible:
            raise InputError(f'"{structure.name}" is hidden. Show it before you change it.')
        return structure

    def duplicate(self) -> None:
        if original := self._session.selected:
            # A second copy of a target would double its shots, so the copy starts with no role.
            color = unused_color(Role.OTHER, [each.color for each in self._session.case.structures])
            copy = replace(
                original, uid=uuid4().hex, role=Role.OTHER, color=color, locked=False, visible=True
            )
            self._session.editor.add([copy])
            self._session.select(copy.uid)

    def delete_targets(self) -> None:
        editor, structures = self._session.editor, self._session.case.structures
        for target in self._session.case.with_role(Role.TARGET):
            editor.unlocked(target.uid)
        editor.change(
            "delete all targets", structures=tuple(s for s in structures if s.role is not Role.TARGET)
        )

    def split(self) -> None:
        whole = self.drawn_on()

        def finish(specks: Sequence[object]) -> None:
            with self._session.reporting():
                if self._session.case.find(whole.uid) != whole:
                    raise InputError(f'"{whole.name}" changed meanwhile, so it was not split.')
                targets = self._session.editor.split_into_lesions(whole.uid)
                self._session.select(targets[0].uid)
                self._session.noted.emit(f"Split {whole.name} into {len(targets)} targets")
                if specks:
                    self._session.refused.emit(
                        f"Pieces under {MIN_LESION_CC} cc are too small to be targets, and were left out: "
                        f"{len(specks)} of them. Undo brings them back."
                    )

        self._session.task.submit(lambda *_: specks_of(whole), finish)  # which also finds the pieces

    def apply(self, verb: str, operation: Callable[[Mask], Mask]) -> None:
        before, lattice = self.drawn_on(), cell_lattice(self._session.case.grid)

        def finish(mask: Mask) -> None:
            with self._session.reporting():
                if self._session.case.find(before.uid) != before:
                    raise InputError(f'"{before.name}" changed meanwhile, so "{verb}" was not applied.')
                self._session.editor.reshape(before.uid, mask, verb)

        self._session.task.submit(lambda *_: operation(Mask.from_region(before.region, lattice)), finish)

    def combine(self, verb: str, other_uid: str | None, operation: Callable[[Mask, Mask], Mask]) -> None:
        if (other := self._session.case.find(other_uid)) is None:
            raise InputError("There is no other structure to combine with.")
        self.apply(verb, lambda mask: operation(mask, Mask.from_region(other.region, mask.lattice)))

    def fill_holes(self) -> None:
        axis = self._slice()[0].axis
        self.apply("fill the holes of", lambda mask: operations.without_holes(mask, axis))

    def clear_slice(self) -> None:
        (plane, index), uid, editor = self._slice(), self.drawn_on().uid, self._session.editor
        editor.reshape(
            uid,
            operations.without_slice(editor.mask_of(uid), plane.grid, plane.axis, index),
            "clear a slice of",
        )

    def copy_slice(self, offset: int) -> None:
        """From the slice before (-1) or after (+1) this one."""
        (plane, index), uid, editor = self._slice(), self.drawn_on().uid, self._session.editor
        copied = operations.with_slice_copied(
            editor.mask_of(uid), plane.grid, plane.axis, index + offset * plane.forward, index
        )
        editor.reshape(uid, copied, "copy a slice of")

    def propose_interpolation(self) -> None:
        plane, structure = self._slice()[0], self.drawn_on()

        def work(*_: object) -> Proposal:
            mask = Mask.from_region(structure.region, cell_lattice(plane.grid))
            return Proposal(operations.interpolated(mask, plane.grid, plane.axis) - mask, "interpolate")

        self._session.task.submit(work, lambda proposal: self._propose(proposal, structure))

    @property
    def lesion(self) -> Proposal | None:
        """The proposal, if it is a found lesion."""
        return self.proposal if self.proposal and self.proposal.finder else None

    def propose_lesion(self, points_mm: Floats) -> None:
        """From a click, or the ends of a drag."""
        image, lattice = self._display.active_image, cell_lattice(self._session.case.grid)
        if image is None:
            raise InputError("There is no image to find a lesion in.")
        waiting, middle_mm = self.lesion, points_mm.mean(0)
        if not (waiting and _is_beside(waiting.cells, middle_mm)):
            self._display.move_crosshair(middle_mm)  # so that all three views show what is found
        self._find(lambda: _lesion_proposal(image, lattice, points_mm, waiting))

    def propose_found(self, lesion: FoundLesion, cells: Mask) -> None:
        """Propose a lesion that was found without a click, and turn the views to it."""
        self.stop_finding()
        self._display.move_crosshair(inner_point(cells))
        self._propose(Proposal(cells, "outline", lesion))

    def stop_finding(self) -> bool:
        """Drop the answer to any click that is still being worked on, and return whether there was one."""
        was_busy = self._worker.busy
        self._worker.abandon()
        return was_busy

    def _find(self, find: Callable[[], Proposal]) -> None:
        """Propose what is found. A miss is only noted, since a slip of the mouse must cost nothing."""

        def work(*_: object) -> Proposal | str:
            try:
                proposal = find()
            except InputError as miss:
                return str(miss)
            longest_diameter_mm(proposal.cells)  # so that the toolbar finds it cached
            return proposal

        def show(found: Proposal | str) -> None:
            if isinstance(found, str):
                self._session.noted.emit(found)
            else:
                self._session.noted.emit("")
                self._propose(found)

        self._worker.submit(work, show)

    def trim_proposal(self, point_mm: Floats) -> None:
        """Takes away what lies beyond the point, as seen from the middle of the found lesion."""
        if (waiting := self.lesion) and waiting.cells.volume_mm3:
            outward = point_mm - waiting.cells.centroid_mm

            def trim(mask: Mask) -> Mask:
                is_kept = (mask.grid.points_mm() - point_mm) @ outward < 0
                return Mask.from_cells(mask.lattice, mask.start, mask.cells & is_kept)

            if np.any(outward):
                self._find(lambda: _corrected(waiting, trim))

    def resize_proposal(self, size: float) -> None:
        if (old := self.proposal) and (finder := old.finder):

            def work(*_: object) -> Mask:
                cells = finder.outline(old.cells.lattice, size)
                for correct in old.corrections:
                    cells = correct(cells)
                longest_diameter_mm(cells)  # so that the toolbar finds it cached
                return cells

            def show(cells: Mask) -> None:
                if self.proposal and self.proposal.finder is finder:
                    self._propose(replace(self.proposal, cells=cells))

            self.proposal = replace(old, size=size)
            self._worker.submit(work, show)

    @property
    def lesion_joins(self) -> Structure | None:
        """The structure that a found lesion goes into, if it does not become a new target."""
        selected = self._session.selected
        if selected is None or selected.role is Role.CRITICAL:
            return None
        is_waiting = selected.role is Role.TARGET and selected.is_empty
        return selected if is_waiting or self.pen.adds_lesion else None

    @property
    def lesion_repeats(self) -> Structure | None:
        """The target that holds a found lesion already, which a new one would double."""
        if not (lesion := self.lesion) or self.lesion_joins or not lesion.cells.volume_mm3:
            return None
        middle_mm = lesion.cells.centroid_mm[None]
        targets = (each for each in self._session.case.with_role(Role.TARGET) if not each.is_empty)
        return next((each for each in targets if each.region.contains(middle_mm)[0]), None)

    @property
    def next_lesion_name(self) -> str:
        return next_lesion_name(self._session.case)

    def accept(self) -> None:
        if (proposal := self.proposal) is None:
            return
        if proposal.finder and not self.lesion_joins:
            self._add_target(proposal.cells)
        else:
            uid = self.drawn_on().uid
            self._session.editor.reshape(
                uid, self._session.editor.mask_of(uid) | proposal.cells, proposal.verb
            )
        self.discard()
        if proposal.finder:
            self.lesion_accepted.emit()

    def _add_target(self, cells: Mask) -> None:
        """Add a target. It gets the protocol's dose, or else the other targets', if they share one."""
        if not cells.volume_mm3:
            raise InputError("The proposal is empty. Make it larger, or discard it.")
        case = self._session.case
        target = next_lesion(case, cells)
        prescription = case.prescription
        aims = [prescription.aim(each) for each in case.with_role(Role.TARGET)]
        doses_gy = {aim.dose_gy for aim in aims}
        if not prescription.protocol and len(doses_gy) == 1 and any("dose_gy" in aim.stated for aim in aims):
            prescription = prescription.with_aim(target, dose_gy=doses_gy.pop())
        self._session.editor.add([target], prescription=prescription)
        self._session.select(target.uid)

    def discard(self) -> None:
        self.stop_finding()
        self._propose(None)

    def _propose(self, proposal: Proposal | None, interpolated_from: Structure | None = None) -> None:
        before = self.lesion
        self.proposal, self._interpolated_from = proposal, interpolated_from
        if (lesion := self.lesion) and not (before and before.finder is lesion.finder):
            if lesion.cells.volume_mm3:
                self.zoomed.emit(lesion.cells.bounds_mm)
        elif before and not lesion:
            self.zoomed.emit(None)
        self.changed.emit()
        self._drop_outdated_proposal()

    def _drop_outdated_proposal(self) -> None:
        if self._interpolated_from and self._interpolated_from != self._session.selected:
            self.discard()

    def _reset(self) -> None:
        self.pen = replace(self.pen, adds_lesion=False, limited=False, lowest=0.0, highest=0.0)
        self.proposal = None  # so that the views do not go back to the last case's zoom
        self.discard()

    def _slice(self) -> tuple[Plane, int]:
        plane = Plane.from_grid(self._session.case.grid, self.orientation)
        return plane, plane.index_at(self._display.crosshair_mm)
