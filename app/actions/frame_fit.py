"""Fitting the Leksell frame, and reviewing the fit. The case changes only when a fit is accepted."""

import numpy as np
from PySide6.QtCore import QObject, Signal

from app.state.display import Display
from app.state.session import Session
from app.state.worker import Report
from core import Frame, InputError
from core.imaging import best_frame, fault_of, with_slices_dropped
from core.support import CancelCheck, Progress


class Framing(QObject):
    """The frame's commands. The fit under review is `Look.localiser`, which the views draw."""

    begun = Signal()  # a review

    def __init__(self, session: Session, display: Display) -> None:
        super().__init__(session)
        self._session, self._display = session, display
        self._checked: tuple[Frame | None, str] = None, ""
        self._left_mm = display.crosshair_mm  # where the crosshair was before the review

    @property
    def fit(self) -> Frame | None:
        return self._display.look.localiser

    @property
    def fault(self) -> str:
        """Why the fit under review cannot be accepted; empty if it can."""
        if self._checked[0] is not self.fit:
            self._checked = self.fit, fault_of(self.fit) if self.fit else ""
        return self._checked[1]

    def find(self) -> None:
        image = self._session.case.image

        def work(report: Report, cancelled: CancelCheck) -> Frame:
            report(Progress(0.3, "Finding the localiser's marks"))
            return best_frame(image, cancelled=cancelled)

        self._session.task.submit(work, self.begin)

    def review(self) -> None:
        """Review the case's own fit."""
        if (frame := self._session.case.frame) and frame.marks:
            self.begin(frame)

    def toggle_slice(self, slice_index: int) -> None:
        if fit := self.fit:
            self._show(with_slices_dropped(fit, fit.dropped_slices ^ {slice_index}))

    def go_to_slice(self, slice_index: int) -> None:
        if self.fit:
            marks_mm = [mark.point_mm for mark in self.fit.marks if mark.slice_index == slice_index]
            self._display.move_crosshair(np.mean(marks_mm, axis=0))

    def accept(self) -> None:
        if self.fault:
            raise InputError(self.fault)
        if fit := self.fit:
            if fit is not self._session.case.frame:
                self._session.editor.change("accept the frame", frame=fit)
            self._display.set(leksell=True)
            self.discard()

    def discard(self) -> None:
        """The views come back from the localiser's marks to where the work was."""
        if self.fit:
            self._show(None)
            self._display.framed.emit(self._display.target_box())
            self._display.move_crosshair(self._left_mm)

    def remove(self) -> None:
        self._session.editor.change("remove the frame", frame=None)

    def begin(self, fit: Frame) -> None:
        """Put a fit under review, and show its worst slice."""
        if not self.fit:
            self._left_mm = self._display.crosshair_mm
        self._display.set(contact_sheet=False)
        self._show(fit)
        self.begun.emit()
        self._display.framed.emit(None)
        self.go_to_slice(max(fit.slice_errors, key=lambda each: each.max_mm).slice_index)

    def _show(self, fit: Frame | None) -> None:
        self._display.set(localiser=fit)
        self._session.changed.emit()  # for the commands that depend on it
