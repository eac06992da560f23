"""The list of lesions, the selected one's figures and match, and the warnings."""

import html
from collections.abc import Mapping

from PySide6.QtCore import QSignalBlocker
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QTextBrowser, QVBoxLayout, QWidget

from app.follow_up.state import LATER, FollowUpState
from app.theme import FAINT, UNMET
from app.widgets import ActionButton, Choice, Table, configured, label, row, tooltip
from core import FollowUp
from core.history import sighting_cells, summary_rows

_WIDTH = 400


class LesionPanel(QWidget):
    def __init__(self, state: FollowUpState, actions: Mapping[str, QAction]) -> None:
        super().__init__()
        self._state, self._listed = state, FollowUp()
        self._patient = label(kind="patient", wrap=True)
        self._lesions = Table("followed_lesions", fitted=False)
        self._title = label(kind="heading", wrap=True)
        self._sightings = Table("sightings", fitted=False)
        self._doses = configured(label(kind="hint", wrap=True), objectName="given_doses")
        self._outline = label(wrap=True)
        self._match = configured(Choice(tip="Say which lesion this outline is"), objectName="match")
        self._verdict = row(
            ActionButton(actions["accept"], "Accept the proposal"),
            ActionButton(actions["reject"], "Reject it"),
        )
        self._count = label(kind="heading")
        self._notices = configured(QTextBrowser(), objectName="follow_up_notices")
        layout = QVBoxLayout(self)
        layout.setSpacing(5)
        growth: dict[QWidget, int] = {self._lesions: 4, self._sightings: 3, self._notices: 2}
        for widget in (
            *(self._patient, self._lesions, self._title, self._sightings, self._doses),
            *(self._outline, self._match, self._verdict, self._count, self._notices),
        ):
            layout.addWidget(widget, growth.get(widget, 0))
        self.setFixedWidth(_WIDTH)
        self._lesions.itemSelectionChanged.connect(self._select)
        self._sightings.cellClicked.connect(self._show_visit)
        self._match.activated.connect(self._correct)
        state.changed.connect(self._refresh)
        state.worker.busy_changed.connect(self._refresh_match)

    def _select(self) -> None:
        if rows := self._lesions.selectionModel().selectedRows():
            self._state.select(self._state.record.lesions[rows[0].row()])

    def _show_visit(self, row_number: int) -> None:
        if lesion := self._state.lesion:
            self._state.show_visit(LATER, lesion.sightings[row_number].visit)

    def _correct(self) -> None:
        record, outline, lesion = self._state.record, self._state.outline, self._match.value
        if outline:
            self._state.edit(lambda _progress, _cancelled: record.with_match(outline, lesion))

    def _refresh(self) -> None:
        record, lesion = self._state.record, self._state.lesion
        if record is not self._listed:
            self._list(record)
        rows = [sighting_cells(record, lesion, seen) for seen in lesion.sightings] if lesion else []
        self._title.setText(lesion.title if lesion else "No visit has a target outline.")
        self._sightings.show_rows(
            ["Visit", "Status", "cc", "mm", "Δ first", "Δ smallest"],
            [[visit.partition(",")[0], status, *sizes] for visit, status, _, *sizes in rows],
            wide=1,
        )
        self._doses.setText("\n".join(f"Visit {visit}: {dose}" for visit, _, dose, *_ in rows if dose))
        if lesion:
            with QSignalBlocker(self._lesions):
                self._lesions.selectRow(lesion.number - 1)
            if (shown := self._state.visits[LATER] - lesion.sightings[0].visit) >= 0:
                self._sightings.selectRow(shown)
            else:
                self._sightings.clearSelection()
        self._refresh_match()

    def _refresh_match(self) -> None:
        state, outline, visit = self._state, self._state.outline, self._state.visits[LATER]
        earlier = [each for each in state.record.lesions if each.sightings[0].visit < visit]
        self._match.offer([("A new lesion", None), *((each.title, each) for each in earlier)])
        self._match.show_value(state.lesion)
        self._match.setVisible(bool(outline and earlier))
        self._match.setEnabled(not state.worker.busy)
        self._verdict.setVisible(bool(outline and outline.structure.automatic))
        if outline:
            self._outline.setText(f'The outline "{outline.name}" of visit {visit} is:' if earlier else "")
        else:
            self._outline.setText(f"It has no outline at visit {visit}. To give it one, select that outline.")
        self._outline.setVisible(bool(state.lesion and self._outline.text()))

    def _list(self, record: FollowUp) -> None:
        self._listed = record
        self._patient.setText(record.identity.summary)
        self._lesions.show_rows(
            ["Lesion", "At last visit", "cc", "Δ first"], [each[:4] for each in summary_rows(record)[1:]]
        )
        for number, lesion in enumerate(record.lesions):
            self._lesions.cell(number, 0).setToolTip(tooltip(lesion.title))
        warnings = sum(each.is_warning for each in record.notices)
        self._count.setText(f"Warnings: {warnings}    Notes: {len(record.notices) - warnings}")
        self._notices.setHtml(
            "".join(
                f'<p style="margin: 3px; color: {UNMET if each.is_warning else FAINT}">'
                f"{html.escape(each.text)}</p>"
                for each in record.notices
            )
        )
