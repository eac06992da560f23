"""The follow-up that the window shows, and what is selected in it."""

from typing import Any

import numpy as np
from PySide6.QtCore import QObject, Signal

from app.state.worker import Work, Worker
from core import FollowUp
from core.display import Orientation
from core.geometry import Floats
from core.history import FollowedLesion, VisitLesion

EARLIER, LATER = 0, 1  # the two sides
_AROUND_LESION_MM = 50.0
_MAX_UNDO_STEPS = 30


class FollowUpState(QObject):
    changed = Signal()  # the record, the selected lesion or a side's visit; `moved` follows
    moved = Signal()  # the crosshair, the zoom, the orientation or the contrast

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.worker = Worker(self)
        self.record = self.kept = FollowUp()  # `kept` is the last one that nothing would be lost of
        self.earlier_records: list[FollowUp] = []
        self.lesion: FollowedLesion | None = None
        self.visits = [1, 1]  # on each side
        self.crosshair_mm: Floats = np.zeros(3)
        self.center_mm: Floats = np.zeros(3)
        self.span_mm = 200.0  # across the shorter side of a view
        self.orientation = Orientation.AXIAL
        self.contrast = (0.0, 1.0)

    @property
    def outline(self) -> VisitLesion | None:
        """The selected lesion's outline on the later side; of several, the one nearest to the crosshair."""
        seen = self.lesion.at(self.visits[LATER]) if self.lesion else None
        pieces = seen.pieces if seen else ()
        return min(
            pieces, key=lambda each: float(np.linalg.norm(each.center_mm - self.crosshair_mm)), default=None
        )

    def edit(self, work: Work[FollowUp], *, is_by_hand: bool = True) -> None:
        """Make the next record on the worker. What was only read from files needs no saving."""

        def take(record: FollowUp) -> None:
            if self.record is self.kept and not is_by_hand:
                self.kept = record
            self.earlier_records = [*self.earlier_records[-_MAX_UNDO_STEPS:], self.record]
            self.show(record)

        self.worker.submit(work, take)

    def undo(self) -> None:
        self.show(self.earlier_records.pop())

    def start(self, record: FollowUp) -> None:
        self.kept, self.earlier_records = record, []
        self.show(record)

    def show(self, record: FollowUp) -> None:
        """Show a record. The selection stays on its outline, whose lesion may now have another number."""
        outline = self.outline or (self.lesion and self.lesion.sightings[0].pieces[0])
        is_reordered = [each.uid for each in record.visits] != [each.uid for each in self.record.visits]
        owners = {each.key: one for one in record.lesions for seen in one.sightings for each in seen.pieces}
        keys = [outline.key, self.lesion.sightings[0].pieces[0].key] if outline and self.lesion else []
        self.record, kept = record, next((owners[key] for key in keys if key in owners), None)
        if is_reordered:
            self.visits = [1, max(1, len(record.visits))]
            self.center_mm = self.crosshair_mm = (
                record.visits[0].case.grid.center_mm if record.visits else np.zeros(3)
            )
        self.select(kept or next(iter(record.lesions), None), go=is_reordered or not kept)

    def select(self, lesion: FollowedLesion | None, *, go: bool = True) -> None:
        self.lesion = lesion
        if lesion and go:
            self.center_mm = self.crosshair_mm = lesion.outlined_by(self.visits[LATER]).pieces[0].center_mm
            self.span_mm = _AROUND_LESION_MM + max(
                each.longest_mm for each in lesion.sightings if each.pieces
            )
        self.changed.emit()
        self.moved.emit()

    def step(self, by: int) -> None:
        if self.lesion:
            self.select(self.record.lesions[(self.lesion.number - 1 + by) % len(self.record.lesions)])

    def show_visit(self, side: int, visit: int) -> None:
        self.visits[side] = visit
        self.select(self.lesion, go=False)

    def look(self, **view: Any) -> None:
        """Set any of `crosshair_mm`, `center_mm`, `span_mm`, `orientation` and `contrast`."""
        vars(self).update(view)
        self.moved.emit()
