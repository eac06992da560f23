"""Choosing one of several patients or series."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QSize
from PySide6.QtGui import QIcon, QPixmap
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QTreeWidget, QTreeWidgetItem, QVBoxLayout, QWidget

from app.theme import icon
from app.views.pictures import as_picture
from app.widgets import configured, label
from core.dicom.load import Source
from core.dicom.series import Series

Thumbnails = Mapping[Source, NDArray[np.uint8]]


class Chooser(QDialog):
    def __init__(
        self,
        parent: QWidget,
        sources: Sequence[Source],
        refused: Sequence[Series],
        thumbnails: Thumbnails,
        then: Callable[[Source], None],
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Choose what to open")
        self.resize(860, 440)
        self._list = configured(
            QTreeWidget(), rootIsDecorated=False, iconSize=QSize(64, 64) if thumbnails else QSize(20, 20)
        )
        self._list.setHeaderLabels(["Patient", "ID", "Modality", "Description", "Date", "Size"])
        for source in sources:
            item = QTreeWidgetItem(
                self._list, [source.identity.display_name, source.identity.patient_id, *_facts(source)]
            )
            shot = thumbnails.get(source)
            item.setIcon(
                0, icon("vector-polygon") if shot is None else QIcon(QPixmap.fromImage(as_picture(shot)))
            )
        for number in range(self._list.columnCount()):
            self._list.resizeColumnToContents(number)
        self._list.setCurrentIndex(self._list.model().index(0, 0))
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Open | QDialogButtonBox.StandardButton.Cancel
        )
        layout = QVBoxLayout(self)
        layout.addWidget(self._list)
        for series in refused[:4]:
            layout.addWidget(label(f"{series.label} cannot be opened: {series.problem}.", "hint", wrap=True))
        layout.addWidget(buttons)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self._list.itemDoubleClicked.connect(self.accept)
        self.accepted.connect(lambda: then(sources[self._list.currentIndex().row()]))


def _facts(source: Source) -> list[str]:
    day = source.date if isinstance(source, Series) else source.identity.study_date
    day = f"{day[:4]}-{day[4:6]}-{day[6:]}" if len(day) == 8 else day
    if not isinstance(source, Series):
        return ["RTSTRUCT", source.file.name, day, "no images"]
    rows, columns = source.frames[0].shape
    return [source.modality, source.description, day, f"{columns} × {rows} × {len(source.frames)}"]
