"""The Leksell frame on the Images page: its fit slice by slice, and the crosshair in its coordinates."""

from functools import partial

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QTableWidgetItem, QVBoxLayout, QWidget

from app.bindings import Bindings
from app.theme import DISABLED, TEXT, UNMET
from app.widgets import ROW_HEIGHT, ActionButton, Number, Table, column, label, row
from app.workstation import Workstation
from core import Frame
from core.display import Orientation, Plane
from core.imaging import USUAL_MAX_ERROR_MM, USUAL_MEAN_ERROR_MM

_ROWS_IN_VIEW = 9
_HEADINGS = ["Slice", "Z", "Marks", "Mean, mm", "Worst, mm"]


class FrameSection(QWidget):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._session, self._display, self._framing = station.session, station.display, station.framing
        self._bindings, actions = Bindings(station.session), station.actions
        self._listed: Frame | None = None
        self._slices: list[int] = []  # of the table's rows
        self._summary, self._warnings = label(wrap=True), label(kind="warning", wrap=True)
        self._summary.setObjectName("frame_summary")
        self._warnings.setObjectName("frame_warnings")
        self._table = Table("frame_slices", fitted=False)
        self._table.setFixedHeight(ROW_HEIGHT * (_ROWS_IN_VIEW + 1) + 4)
        self._table.currentCellChanged.connect(self._go_to_row)
        self._table.itemChanged.connect(self._toggle)
        self._find = ActionButton(actions["find_frame"], "Find the frame")
        self._reviewing = column(
            self._table,
            label(
                "Circles are the marks, and crosses the fitted rods. Untick a slice to drop it.",
                "hint",
                wrap=True,
            ),
            row(
                ActionButton(actions["accept_frame"], "Accept the fit", primary=True),
                ActionButton(actions["discard_frame"], "Discard"),
            ),
        )
        self._accepted = column(
            row(label("Crosshair"), *map(self._coordinate, range(3))),
            row(
                ActionButton(actions["review_frame"], "Review the fit"),
                ActionButton(actions["remove_frame"], "Remove the frame"),
            ),
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        parts = (self._summary, self._warnings, self._find, self._reviewing, self._accepted)
        layout.addWidget(column(label("Leksell frame", "heading"), *parts))
        self._session.changed.connect(self._refresh)
        self._display.crosshair_moved.connect(self._follow_crosshair)

    def _coordinate(self, axis: int) -> QWidget:
        def put(mm: float) -> None:
            if frame := self._session.case.frame:
                leksell_mm = np.where(np.arange(3) == axis, mm, frame.to_leksell(self._display.crosshair_mm))
                self._display.move_crosshair(frame.to_patient(leksell_mm))

        number = Number(-3000, 3000, 1, step=0.5, tip="In mm, in Leksell coordinates")
        number.setPrefix(f"{'XYZ'[axis]} ")
        return self._bindings.bind(number, partial(self._crosshair_mm, axis), put, f"crosshair_{'xyz'[axis]}")

    def _crosshair_mm(self, axis: int) -> float:
        frame = self._session.case.frame
        return round(float(frame.to_leksell(self._display.crosshair_mm)[axis]), 1) if frame else 0.0

    @property
    def _axial(self) -> Plane:
        return Plane.from_grid(self._session.case.grid, Orientation.AXIAL)

    def _go_to_row(self, number: int) -> None:
        if number >= 0:
            self._framing.go_to_slice(self._slices[number])

    def _toggle(self, item: QTableWidgetItem) -> None:
        self._listed = None  # if it is refused, the tick must come back
        with self._session.reporting():
            self._framing.toggle_slice(self._slices[item.row()])

    def _follow_crosshair(self) -> None:
        self._bindings.refresh()
        if self._listed:
            index = self._axial.index_at(self._display.crosshair_mm)
            with QSignalBlocker(self._table):
                if index in self._slices:
                    self._table.selectRow(self._slices.index(index))
                else:
                    self._table.clearSelection()
                    self._table.setCurrentCell(-1, -1)

    def _refresh(self) -> None:
        if not self._session.is_open or self._session.editor.in_stroke:
            return
        fit, accepted = self._framing.fit, self._session.case.frame
        frame = fit or accepted
        state = "Accepted" if frame is accepted else "Refused" if self._framing.fault else "Not accepted yet"
        self._summary.setText(
            f"{state}: {frame.summary}." if frame else "None: the unit is taken as square to the scanner."
        )
        self._warnings.setText(self._framing.fault or "\n".join(frame.warnings if frame else ()))
        self._warnings.setVisible(bool(self._warnings.text()))
        self._find.setVisible(not (frame and frame.marks))
        self._reviewing.setVisible(fit is not None)
        self._accepted.setVisible(accepted is not None and fit is None)
        if fit and fit is not self._listed:
            self._list(fit)
        self._listed = fit
        self._follow_crosshair()

    def _list(self, fit: Frame) -> None:
        """From the top of the head down, and numbered as the axial view numbers them."""
        axial = self._axial
        errors = sorted(fit.slice_errors, key=lambda each: -axial.slice_number(each.slice_index))
        self._slices = [each.slice_index for each in errors]
        rows = [
            [
                str(axial.slice_number(e.slice_index)),
                f"{e.z_mm:.1f}",
                str(e.marks),
                f"{e.mean_mm:.2f}",
                f"{e.max_mm:.2f}",
            ]
            for e in errors
        ]
        self._table.show_rows(_HEADINGS, rows)
        with QSignalBlocker(self._table):
            for n, each in enumerate(errors):
                is_used = each.slice_index not in fit.dropped_slices
                self._table.cell(n, 0).setCheckState(
                    Qt.CheckState.Checked if is_used else Qt.CheckState.Unchecked
                )
                past = (
                    False,
                    False,
                    False,
                    each.mean_mm > USUAL_MEAN_ERROR_MM,
                    each.max_mm > USUAL_MAX_ERROR_MM,
                )
                for m, is_past in enumerate(past):
                    ink = DISABLED if not is_used else UNMET if is_past else TEXT
                    self._table.cell(n, m).setForeground(QColor(ink))
