"""Compare: the second check of one plan's dose against the other's."""

import pyqtgraph
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QPushButton, QVBoxLayout, QWidget

from app.theme import ACCENT, TEXT
from app.views.charts import Chart
from app.widgets import Choice, Number, Table, column, configured, form, label, row, tooltip
from app.workstation import Workstation
from core.metrics import TOLERANCE_MM_RANGE, TOLERANCE_PERCENT_RANGE, CheckMap, ProfilePair
from core.notices import Code
from core.planning import check_focus


class _ProfileChart(Chart):
    def __init__(self) -> None:
        super().__init__("mm", "Dose, Gy")
        self.setFixedHeight(170)

    def show_profile(self, profile: ProfilePair) -> None:
        self.setLabel("bottom", f"{profile.axis}, mm")
        dashed = pyqtgraph.mkPen(TEXT, width=1.8, style=Qt.PenStyle.DashLine)
        self._show_curves(
            [
                (profile.positions_mm, profile.gy, pyqtgraph.mkPen(ACCENT, width=1.8)),
                (profile.positions_mm, profile.reference_gy, dashed),
            ]
        )


class DoseCheckPanel(QWidget):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._station, checks = station, station.checks
        self._is_on = configured(
            QCheckBox("Check one dose against the other"),
            objectName="check_dose",
            toolTip=tooltip("By the gamma index. While this is ticked, the report has a page on it."),
        )
        self._is_on.clicked.connect(lambda is_on: checks.set(is_on=is_on))
        self._percent = Number(*TOLERANCE_PERCENT_RANGE, 1, "%", step=0.5, tip="Of the reference's maximum")
        self._mm = Number(*TOLERANCE_MM_RANGE, 1, " mm", step=0.5, tip="The distance to agreement")
        for name, number in (("percent", self._percent), ("mm", self._mm)):
            configured(number, objectName=f"check_{name}", value=getattr(checks.options, name))
            number.valueChanged.connect(lambda value, name=name: checks.set(**{name: value}))
        self._map = configured(
            Choice([("None", None), *((str(each), each) for each in CheckMap)]), objectName="check_map"
        )
        self._map.activated.connect(lambda _: checks.set(map=self._map.value))
        self._axis = configured(
            Choice((f"Along {axis}", n) for n, axis in enumerate("xyz")), objectName="check_axis"
        )
        self._axis.activated.connect(lambda _: self._refresh())
        self._summary = configured(label(wrap=True), objectName="check_summary")
        self._gaps, self._legend, self._through = (
            label(kind="warning", wrap=True),
            label(kind="hint", wrap=True),
            label(kind="hint", wrap=True),
        )
        self._worst = configured(QPushButton("Go to the worst point"), objectName="check_worst")
        self._worst.clicked.connect(self._go_to_worst)
        self._chart, self._points = _ProfileChart(), Table("check_points")
        self._results = column(
            self._gaps,
            self._worst,
            form(("Map", self._map)),
            self._legend,
            form(("Profile", self._axis)),
            self._chart,
            self._through,
            self._points,
        )
        self._details = column(
            form(("Tolerance", row(self._percent, self._mm))), self._summary, self._results
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(column(self._is_on, self._details))
        checks.changed.connect(self._refresh)
        station.session.changed.connect(self._refresh)  # the profiles follow the selected target
        self._refresh()

    def _go_to_worst(self) -> None:
        if (
            (plan := self._station.checks.checked)
            and plan.dose_check
            and plan.dose_check.worst_mm is not None
        ):
            self._station.display.move_crosshair(plan.dose_check.worst_mm)

    def _refresh(self) -> None:
        options, plan = self._station.checks.options, self._station.checks.checked
        self._is_on.setChecked(options.is_on)
        self._details.setVisible(options.is_on)
        self._results.setVisible(plan is not None)
        if not (plan and (check := plan.dose_check)):
            self._summary.setText("Checking…")
            return
        self._summary.setText(check.summary if check.passes else f"{check.summary} That is too few.")
        self._gaps.setText(
            " ".join(each.text for each in plan.dose_notices if each.code is Code.DOSE_CHECK_PARTIAL)
        )
        self._gaps.setVisible(bool(self._gaps.text()))
        self._worst.setVisible(check.worst_mm is not None)
        self._map.show_value(options.map)
        self._legend.setText(check.map_legend(options.map) if options.map else "")
        target = self._station.review.target
        lesion, center_mm, box_mm = check_focus(plan, target.structure.name if target else None)
        self._chart.show_profile(check.profiles(center_mm, box_mm)[self._axis.value])
        place = lesion.target if lesion else "the maximum"
        self._through.setText(
            f"Through {place}. The {check.names[1].lower()} dose is the reference, and is dashed."
        )
        headings, *rows = check.point_rows
        self._points.show_rows(headings, rows)
