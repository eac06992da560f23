"""The Measure page: rulers and dose points, the targets' sizes and neighbours, and two outlines compared."""

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QAbstractItemView, QPushButton, QTableWidgetItem

from app.views.profile_chart import ProfileChart
from app.widgets import (
    ActionButton,
    Choice,
    Page,
    Table,
    column,
    configured,
    icon_button,
    label,
    row,
    volume_text,
)
from app.workstation import Workstation
from core import Case, Measurement, compare_outlines
from core.case import nearby_organs_mm, side_of
from core.geometry import bounding_box
from core.report import figure_text
from core.structures import OutlineAgreement, Role, longest_diameter_mm

_TARGET_HEADINGS = ["Target", "Side", "Longest, mm", "cc"]
Rows = list[list[str]]


class MeasurePage(Page):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._session, self._display, self._review = station.session, station.display, station.review
        self._measuring, self._worker = station.measuring, station.session.new_worker()
        self._described: object = None
        self._compared: object = None
        self._list = Table("measurements")
        configured(
            self._list,
            selectionMode=QAbstractItemView.SelectionMode.SingleSelection,
            editTriggers=QAbstractItemView.EditTrigger.DoubleClicked,
            toolTip="Click one to go there. Double-click its name to change it.",
        )
        self._list.cellClicked.connect(self._go_to)
        self._list.itemChanged.connect(self._rename)
        self._delete = configured(
            icon_button("delete-outline", "Delete the selected one", self._remove),
            objectName="delete_measurement",
        )
        self._profile, self._no_dose = ProfileChart(), label("A plan adds the dose along a ruler.", "hint")
        self._targets, self._organs = Table("target_sizes"), Table("organ_distances")
        self._first, self._second = (
            configured(Choice(), objectName=name) for name in ("first_outline", "second_outline")
        )
        self._compare = configured(QPushButton("Compare"), objectName="compare_outlines", fixedWidth=80)
        self._compare.clicked.connect(self._start_comparing)
        for choice in (self._first, self._second):
            choice.activated.connect(self._refresh)
        self._agreement = Table("agreement")
        self._sizes = column(label("Targets", "heading"), self._targets, self._organs)
        self._comparing = column(
            label("Compare two outlines", "heading"),
            row(self._first, self._second, self._compare),
            self._agreement,
        )
        self.fill(
            label("Rulers and dose points", "heading"),
            row(
                ActionButton(station.actions["tool_ruler"], "Drag for a ruler, or click for a point"),
                self._delete,
            ),
            self._list,
            self._profile,
            self._no_dose,
            self._sizes,
            self._comparing,
        )
        for signal in (self._session.changed, self._review.changed):
            signal.connect(self._refresh)
        self._measuring.added.connect(self._select_last)

    def showEvent(self, _event: QShowEvent) -> None:
        self._refresh()

    @property
    def _selected(self) -> Measurement | None:
        every, number = self._session.case.measurements, self._list.currentRow()
        return every[number] if 0 <= number < len(every) else next(reversed(every), None)

    def _select_last(self) -> None:
        self._show_measurements()
        self._list.selectRow(len(self._session.case.measurements) - 1)
        self._show_measurements()

    def _go_to(self) -> None:
        if selected := self._selected:
            self._display.move_crosshair(np.mean(selected.points_mm, axis=0))
            self._show_measurements()

    def _rename(self, item: QTableWidgetItem) -> None:
        with self._session.reporting():
            self._measuring.rename(self._session.case.measurements[item.row()], item.text())

    def _remove(self) -> None:
        if selected := self._selected:
            self._measuring.delete(selected)

    def _refresh(self) -> None:
        if not (self._session.is_open and self.isVisible()) or self._session.editor.in_stroke:
            return
        case = self._session.case
        self._show_measurements()
        if (
            described := (
                case.structures,
                [each.role for each in case.structures],
                case.midline,
                self._session.selected,
            )
        ) != self._described:
            self._described, selected = described, self._session.selected
            uid = selected.uid if selected else None
            self._worker.submit(lambda *_: _target_rows(case, uid), self._show_targets)
        drawn = [(each.name, each.uid) for each in case.structures if not each.is_empty]
        self._first.offer(drawn)
        self._second.offer([*drawn[1:], *drawn[:1]])
        self._comparing.setVisible(len(drawn) > 1)
        self._agreement.setVisible(self._compared == self._chosen())

    def _show_measurements(self) -> None:
        every, dose, selected = self._session.case.measurements, self._review.shown.dose, self._selected
        rows = []
        for each in every:
            doses_gy = dose.at(each.points_mm, np.nan).tolist() if dose else []
            length = f"{each.length_mm:.1f}" if each.is_ruler else ""
            rows.append([each.name, length, " and ".join(figure_text(gy, 2) or "unknown" for gy in doses_gy)])
        self._list.show_rows(["Name", "Length, mm", "Gy at its ends"], rows)
        with QSignalBlocker(self._list):
            for number in range(len(rows)):
                for place in (1, 2):
                    self._list.cell(number, place).setFlags(
                        Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
                    )
        self._list.setVisible(bool(every))
        self._delete.setEnabled(bool(every))
        is_ruler = bool(selected and selected.is_ruler)
        self._profile.setVisible(is_ruler and dose is not None)
        self._no_dose.setVisible(is_ruler and dose is None)
        if selected and is_ruler and dose:
            self._profile.show_profile(
                selected.name, *selected.profile(dose), self._review.shown.prescriptions_gy
            )

    def _show_targets(self, found: tuple[Rows, str, Rows]) -> None:
        targets, name, organs = found
        self._sizes.setVisible(bool(targets))
        self._targets.show_rows(_TARGET_HEADINGS, targets)
        self._targets.setColumnHidden(1, not any(each[1] for each in targets))
        self._organs.show_rows([f"Near {name}", "Gap, mm"], organs)
        self._organs.setVisible(bool(organs))

    def _chosen(self) -> list[object]:
        return [self._session.case.find(each.value) for each in (self._first, self._second)]

    def _start_comparing(self) -> None:
        """Show both outlines, and go to where they are furthest apart."""
        first, second = (self._session.case.find(each.value) for each in (self._first, self._second))
        if first is None or second is None:
            return

        def show(found: OutlineAgreement) -> None:
            rows = [
                ["Dice", f"{found.dice:.3f}"],
                ["Mean surface distance, mm", f"{found.mean_mm:.2f}"],
                ["95% surface distance, mm", f"{found.p95_mm:.2f}"],
                ["Largest, at the crosshair, mm", f"{found.max_mm:.2f}"],
                *([f"Volume of {each.name}, cc", volume_text(each.volume_cc)] for each in (first, second)),
            ]
            self._agreement.show_rows(["Agreement", ""], rows)
            self._compared = [first, second]
            for each in (each for each in (first, second) if self._session.case.find(each.uid)):
                self._session.editor.describe(each.uid, visible=True)
            self._display.framed.emit(bounding_box([first.region.bounds_mm, second.region.bounds_mm]))
            self._display.move_crosshair(np.array(found.furthest_mm))
            self._refresh()

        self._worker.submit(lambda *_: compare_outlines(first, second), show)


def _target_rows(case: Case, selected_uid: str | None) -> tuple[Rows, str, Rows]:
    """Return a row for each target; and the selected one's name, with a row for each organ near it."""
    targets = [each for each in case.with_role(Role.TARGET) if not each.is_empty]
    rows = [
        [
            each.name,
            side_of(case, each),
            f"{longest_diameter_mm(each.region):.1f}",
            volume_text(each.volume_cc),
        ]
        for each in targets
    ]
    if not targets:
        return [], "", []
    chosen = next((each for each in targets if each.uid == selected_uid), targets[0])
    return rows, chosen.name, [[name, f"{mm:.1f}"] for name, mm in nearby_organs_mm(case, chosen).items()]
