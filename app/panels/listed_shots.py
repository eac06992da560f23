"""Review: the shots that an RT plan lists beside an imported dose. They can be visited, but not changed."""

import numpy as np
from PySide6.QtWidgets import QVBoxLayout, QWidget

from app.widgets import Table, label
from app.workstation import Workstation
from core.report import tables


class ListedShots(QWidget):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._review, self._display = station.review, station.display
        self._table, self._note = Table("listed_shots", fitted=False), label(kind="hint", wrap=True)
        self._table.currentCellChanged.connect(self._visit)
        self._table.cellClicked.connect(self._visit)
        self._table.setFixedHeight(150)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget in (label("Shot centres", "heading"), self._table, self._note):
            layout.addWidget(widget)

    def refresh(self) -> None:
        if (record := self._review.record) is None:
            return
        self._table.show_rows(["Shot", *"xyz", "Time, min", "Target"], tables.listed_shot_rows(record))
        self._table.setVisible(record.is_timed)
        self._note.setText(
            f"{len(record.listed_shots)} shots, {record.beam_on_min:.2f} min, as the RT plan lists them, "
            "in patient coordinates. The views mark their centres. The RT plan gives no collimators, "
            "so they cannot be changed."
            if record.is_timed
            else "This dose came with no shots. To see their centres and times, import its RT plan with it."
        )

    def _visit(self, number: int) -> None:
        if 0 <= number < len(shots := self._review.shown.listed_shots):
            self._display.move_crosshair(np.array(shots[number].center_mm))
