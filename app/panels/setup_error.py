"""Results: what a set-up error can cost."""

from PySide6.QtWidgets import QVBoxLayout, QWidget

from app.widgets import Table, column, label
from app.workstation import Workstation
from core.planning import SETUP_HEADINGS


class SetupErrorPanel(QWidget):
    """It follows the state by itself, and is hidden while there is no set-up error."""

    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._checks, self._review = station.checks, station.review
        self._at_risk = label(kind="warning", wrap=True)
        self._table, self._note = Table("setup_error_table"), label(kind="hint", wrap=True)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(column(self._table, self._at_risk, self._note))
        station.checks.changed.connect(self._refresh)
        self.hide()

    def _refresh(self) -> None:
        self.setVisible(self._checks.setup is not None)
        if setup := self._checks.setup:
            rows = [[f"{name}: {measure}", *values] for name, measure, *values in setup.rows]
            self._table.show_rows([SETUP_HEADINGS[0], *SETUP_HEADINGS[2:]], rows)
            self._note.setText(f"{setup.note} The DVH's bands hold 9 shifts in 10, around a dotted curve.")
            problem = self._review.shown.problem
            self._at_risk.setText(setup.limits_at_risk(problem) if problem else "")
            self._at_risk.setVisible(bool(self._at_risk.text()))
