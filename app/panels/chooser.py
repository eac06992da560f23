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
from core.case.findings import ImageSource, Source, refusal

Thumbnails = Mapping[Source, NDArray[np.uint8]]


class Chooser(QDialog):
    def __init__(
        self,
        parent: QWidget,
        sources: Sequence[Source],
        refused: Sequence[ImageSource],
        thumbnails: Thumbnails,
        then: Callable[[Source], None],
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Choose what to open")
        self.resize(860, 440)
        self._list = configured(
            QTreeWidget(), rootIsDecorated=False, iconSize=QSize(64, 64) if thumbnails else QSize(20, 20)
        )
        self._list.setHeaderLabels(["Patient", "ID", "Modality", "Description", "Date", "Size", "Born"])
        for source in sources:
            item = QTreeWidgetItem(self._list, _facts(source))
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
            layout.addWidget(label(refusal(series), "hint", wrap=True))
        layout.addWidget(buttons)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self._list.itemDoubleClicked.connect(self.accept)
        self.accepted.connect(lambda: then(sources[self._list.currentIndex().row()]))


def _facts(source: Source) -> list[str]:
    header, identity = source.header, source.header.identity
    size = "{2} × {1} × {0}".format(*source.shape) if isinstance(source, ImageSource) else "no images"
    patient = [identity.display_name, identity.patient_id]
    return [*patient, header.modality, header.description, _day(header.date), size, _day(identity.birth_date)]


def _day(digits: str) -> str:
    return f"{digits[:4]}-{digits[4:6]}-{digits[6:]}" if len(digits) == 8 else digits
