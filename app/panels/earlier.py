"""The Earlier page: the courses that the patient has had, the limits on their sum, and that sum."""

from collections.abc import Sequence
from datetime import date
from functools import partial

from PySide6.QtCore import QDate
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QDateEdit, QGridLayout, QPushButton, QVBoxLayout, QWidget

from app.bindings import Bindings
from app.state.summing import Courses
from app.views.charts import DvhChart
from app.widgets import (
    ActionButton,
    Choice,
    Number,
    OptionalNumber,
    Page,
    Table,
    column,
    configured,
    form,
    icon_button,
    label,
    rich_label,
    row,
)
from app.workstation import Workstation
from core import EarlierCourse, Structure, SummedLimit
from core.dose import NOMINAL_ALPHA_BETA_GY
from core.planning import SUM_CAVEATS
from core.report import ALPHA_BETA, AT_LEAST_NOTE, summed_table, treated_rows

_UNKNOWN_DAY = date(1950, 1, 1)  # the first that the field takes, which it shows as a word
_USUAL_LIMIT_GY = 54.0
_MAX_FRACTIONS = 60  # an earlier course may have been conventional radiotherapy
_FIELD_WIDTH = 84
_RECOVERY_TIP = "Taken off the earlier courses' EQD2. It is a convention, and not a fact."


class EarlierPage(Page):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._station, self._session, self._summing = station, station.session, station.summing
        self._bindings, self._row_bindings = Bindings(self._session), Bindings(self._session)
        self._listed: object = None
        self._holder, self._rows = QWidget(), QWidget()
        QVBoxLayout(self._holder).setContentsMargins(0, 0, 0, 0)
        summing, bind = self._summing, self._bindings.bind
        courses = bind(
            Choice((each.value, each) for each in Courses),
            lambda: summing.courses,
            lambda chosen: summing.show(chosen, in_eqd2=summing.in_eqd2),
            "shown_courses",
        )
        unit = bind(
            Choice([("Gy", False), ("EQD2", True)], "EQD2 is the equivalent dose in 2 Gy fractions."),
            lambda: summing.in_eqd2,
            lambda in_eqd2: summing.show(summing.courses, in_eqd2=in_eqd2),
            "shown_unit",
        )
        unit.setFixedWidth(_FIELD_WIDTH)
        recovery = bind(
            Number(0, 100, 0, " %", step=5, tip=_RECOVERY_TIP),
            lambda: self._session.case.prescription.goals.recovery_percent,
            lambda percent: station.planning.prescribe(recovery_percent=percent),
            "recovery_percent",
        )
        self._chart, self._read_out = DvhChart(), rich_label("summed_read_out")
        self._chart.setFixedHeight(170)
        self._chart.read_out.connect(self._read_out.setText)
        self._dvh = column(self._chart, self._read_out)
        self._table, self._note = Table("summed_doses"), label(kind="hint", wrap=True)
        self.fill(
            form(("Show", row(courses, unit))),
            self._holder,
            form(("Recovery", recovery)),
            self._table,
            self._dvh,
            self._note,
            ActionButton(station.actions["add_earlier"], "Add an earlier course…"),
        )
        for signal in (self._session.changed, station.review.changed, summing.changed):
            signal.connect(self._refresh)

    def showEvent(self, _event: QShowEvent) -> None:
        self._refresh()

    def _refresh(self) -> None:
        if not (self._session.is_open and self.isVisible()) or self._session.editor.in_stroke:
            return
        case = self._session.case
        organs = [each for each in case.structures if case.prescription.takes_dose_limits(each)]
        listed = (
            [(each.delivered, each.series) for each in case.earlier],
            [(each.uid, each.name) for each in organs],
        )
        if listed != self._listed:
            self._listed = listed
            self._build_rows(case.earlier, organs)
        self._bindings.refresh()
        self._row_bindings.refresh()
        self._show_sums()

    def _build_rows(self, earlier: Sequence[EarlierCourse], organs: Sequence[Structure]) -> None:
        for old in self._rows.findChildren(QWidget):
            old.setObjectName("")
        self._rows.hide()
        self._rows.deleteLater()
        self._row_bindings = Bindings(self._session)
        self._rows = column(*map(self._course, range(len(earlier)), earlier), self._limits(organs))
        layout = self._holder.layout()
        assert layout
        layout.addWidget(self._rows)
        for table, course in zip(self._rows.findChildren(Table), earlier, strict=True):
            table.ensurePolished()  # its height depends on the window's style
            table.show_rows(["Treated target", "cc", "Gy"], treated_rows(course))

    def _course(self, number: int, course: EarlierCourse) -> QWidget:
        actions, bind = self._station.earlier, self._row_bindings.bind

        def now() -> EarlierCourse:
            return self._session.case.earlier[number]

        def remove() -> None:
            with self._session.reporting():
                actions.remove(number)

        day = configured(QDateEdit(), calendarPopup=True, displayFormat="yyyy-MM-dd", keyboardTracking=False)
        day.setMinimumDate(QDate(_UNKNOWN_DAY.year, _UNKNOWN_DAY.month, _UNKNOWN_DAY.day))
        day.setSpecialValueText("undated")
        bind(
            day,
            lambda: now().date or _UNKNOWN_DAY,
            lambda v: actions.describe(number, date=v),
            f"course_date {number}",
        )
        fractions = bind(
            configured(
                Number(1, _MAX_FRACTIONS, tip="The number of fractions that it was given in"),
                prefix="Fractions: ",
            ),
            lambda: now().fractions,
            lambda count: actions.describe(number, fractions=int(count)),
            f"course_fractions {number}",
        )
        check = configured(QPushButton("Check the fit"), objectName=f"check_course {number}")
        check.clicked.connect(lambda: actions.check_fit(number))
        check.setEnabled(course.series is not None)
        targets = Table(f"treated {number}")

        targets.setToolTip("Click one to go there.")
        targets.cellClicked.connect(
            lambda line, _: self._station.display.move_crosshair(now().targets[line].region.centroid_mm)
        )
        delete = configured(
            icon_button("delete-outline", "Remove this course", remove), objectName=f"remove_course {number}"
        )
        return column(label(f"Course {number + 1}", "heading"), row(day, fractions, check, delete), targets)

    def _limits(self, organs: Sequence[Structure]) -> QWidget:
        if not organs:
            return label("Outline a critical structure, to limit its summed dose.", "hint", wrap=True)
        holder = QWidget()
        grid = QGridLayout(holder)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(3)
        grid.setColumnStretch(0, 1)
        for place, text in enumerate(("Summed limit", "EQD2", ALPHA_BETA)):
            grid.addWidget(label(text, "heading"), 0, place)
        for line, organ in enumerate(organs, 1):
            tip = "On the maximum EQD2 of all courses together. 0 is none."
            fields = {
                "eqd2_gy": OptionalNumber("none", 0.1, 500, 1, " Gy", usual=_USUAL_LIMIT_GY, tip=tip),
                "alpha_beta_gy": Number(0.5, 30, 1, " Gy", step=0.5),
            }
            grid.addWidget(label(organ.name, wrap=True), line, 0)
            for place, (field, number) in enumerate(fields.items(), 1):
                get, put = partial(self._limit_value, organ, field), partial(self._set_limit, organ, field)
                self._row_bindings.bind(number, get, put, f"{field} {organ.name}")
                grid.addWidget(configured(number, fixedWidth=_FIELD_WIDTH), line, place)
        return holder

    def _limit_of(self, organ: Structure) -> SummedLimit:
        """Return the organ's limit, which is 0 if it has none."""
        return self._session.case.prescription.aim(organ).summed_limit or SummedLimit(
            0, NOMINAL_ALPHA_BETA_GY
        )

    def _limit_value(self, organ: Structure, field: str) -> float:
        return float(getattr(self._limit_of(organ), field))

    def _set_limit(self, organ: Structure, field: str, value: float) -> None:
        limit = SummedLimit(**vars(self._limit_of(organ)) | {field: value})
        if limit.eqd2_gy:
            self._station.planning.set_aims([organ], summed_limit=limit, included=True)
        elif field == "eqd2_gy":
            self._station.planning.set_aims([organ], summed_limit=None)
        else:
            self._row_bindings.refresh()
            self._session.noted.emit(f"Give {organ.name} a summed limit first.")

    def _show_sums(self) -> None:
        sums, case = self._summing.sums(), self._session.case
        for widget in (self._table, self._dvh):
            widget.setEnabled(sums is not None)
        if sums is None:
            return
        self._dvh.setVisible(bool(sums.dvhs))
        self._chart.show_dvhs(
            sums.dvhs, {each.name: each.color for each in case.structures}, self._chart.marked_gy
        )
        self._chart.setLabel("bottom", f"{self._summing.title}, Gy")
        self._table.setVisible(bool(sums.table))
        headings, *rows = summed_table(sums.table)
        shown = [n for n, heading in enumerate(headings) if not n or heading.endswith("max")]
        self._table.show_rows(
            ["Maximum, Gy", *(headings[n].removesuffix(" max") for n in shown[1:])],
            [[each[n] for n in shown] for each in rows],
        )
        has_unknown = any(each.unknown_share for each in sums.table.values())
        self._note.setText(f"{AT_LEAST_NOTE} {SUM_CAVEATS}" if has_unknown else SUM_CAVEATS)
