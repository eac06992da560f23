"""The plan's DVH with its unit and the points of it that the user types, small in the panel or enlarged."""

from PySide6.QtCore import QObject
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QLineEdit, QPushButton, QVBoxLayout, QWidget

from app.bindings import Bindings
from app.views.charts import DvhChart, amount_text, colored_name
from app.views.dvh_bands import DvhBands
from app.widgets import Choice, column, configured, label, rich_label, row, tooltip
from app.workstation import Workstation
from core.metrics import LOWEST_TISSUE_SHARE, parse_dvh_queries

_QUERY_TIP = "D95 and D0.1cc are the minimum doses in the hottest 95% and 0.1 cc. V12 is the volume at 12 Gy."


class DvhParts(QObject):
    """A chart, its controls and its read-outs, for the caller to lay out and to refresh."""

    def __init__(self, station: Workstation, parent: QWidget, *, is_small: bool) -> None:
        super().__init__(parent)
        self._station, self._display, self._review = station, station.display, station.review
        self._bindings, prefix = Bindings(station.session), "" if is_small else "large_"
        self.chart = DvhChart(is_small=is_small)
        DvhBands(station, self.chart)
        read_out, self._answers = rich_label(f"{prefix}read_out"), rich_label(f"{prefix}dvh_answers")
        self.chart.read_out.connect(read_out.setText)
        self.read_outs = column(read_out, self._answers)
        self.unit = self._bindings.bind(
            configured(Choice([("%", False), ("cc", True)], "The unit of volume"), fixedWidth=52),
            lambda: self._in_cc,
            lambda in_cc: self._display.set(dvh_in_cc=in_cc),
            f"{prefix}dvh_unit",
        )
        self.queries = self._bindings.bind(
            configured(QLineEdit(), placeholderText="Type D95, D0.1cc, V12…", toolTip=tooltip(_QUERY_TIP)),
            lambda: self._display.look.dvh_queries,
            self._ask,
            f"{prefix}dvh_queries",
        )

    @property
    def _in_cc(self) -> bool:
        chosen, problem = self._display.look.dvh_in_cc, self._review.shown.problem
        return bool(problem and not problem.targets) if chosen is None else chosen

    def _ask(self, text: str) -> None:
        with self._station.session.reporting(quietly=True):
            parse_dvh_queries(text)
            self._display.set(dvh_queries=text)

    def refresh(self) -> None:
        shown, target, in_cc = self._review.shown, self._review.target, self._in_cc
        targets, dvhs = shown.problem.targets if shown.problem else (), dict(shown.dvhs)
        if (tissue := self._station.effects.tissue_dvh(self._review.plan)) and not self._review.is_dragged:
            dvhs = {f"Tissue over {LOWEST_TISSUE_SHARE * tissue.max_gy:.3g} Gy": tissue} | dvhs
        others = {each.structure.name for each in targets if each is not target}
        colors = {each.name: each.color for each in self._station.session.case.structures}
        marked_gy = target.prescription_gy if target else min(shown.prescriptions_gy, default=0)
        # On a scale that held the brainstem or the brain, the target would be a flat line.
        sizes_cc = [each.structure.volume_cc for each in ([target] if target else targets)]
        top_cc = 1.25 * max(sizes_cc) if sizes_cc else next((dvh.volume_cc for dvh in dvhs.values()), 1.0)
        self.chart.show_dvhs(dvhs, colors, marked_gy, faint=others, top_cc=top_cc if in_cc else None)
        lines = [
            f"<b>{query}</b>: "
            + ", ".join(
                f"{colored_name(name, colors)}&nbsp;{amount_text(*query.answer(dvh, in_cc=in_cc))}"
                for name, dvh in dvhs.items()
                if name not in others
            )
            for query in parse_dvh_queries(self._display.look.dvh_queries)
        ]
        self._answers.setText("<br>".join(lines))
        self._answers.setVisible(bool(lines and dvhs))
        self._bindings.refresh()


class LargeDvh(QWidget):
    """The DVH in place of the four views. The wheel zooms it, and a drag pans it."""

    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._session, self.parts = station.session, DvhParts(station, self, is_small=False)
        self.parts.chart.setMouseEnabled(True, True)
        self.parts.chart.setLimits(xMin=0, yMin=0)
        self.parts.chart.showButtons()
        back = configured(QPushButton("Back to the views"), objectName="close_dvh")
        back.setFixedWidth(back.sizeHint().width())
        back.clicked.connect(lambda: station.display.set(large_dvh=False))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 6)
        layout.addWidget(row(label("Volume in", "hint"), self.parts.unit, self.parts.queries, back))
        layout.addWidget(self.parts.chart, 1)
        layout.addWidget(self.parts.read_outs)
        for signal in (station.session, station.display, station.review, station.effects):
            signal.changed.connect(self._refresh)

    def showEvent(self, _event: QShowEvent) -> None:
        self._refresh()

    def _refresh(self) -> None:
        if self.isVisible() and self._session.is_open:
            self.parts.refresh()
