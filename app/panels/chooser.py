"""Choosing one of several patients or series."""

import contextlib
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QSize
from PySide6.QtGui import QIcon, QPixmap
from PySide6.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from app import dialogs
from app.state.worker import Report
from app.theme import icon
from app.views.pictures import as_picture
from app.widgets import configured, label
from core import InputError
from core.sources import Findings, ImageSource, Source, date_text, refusal
from core.support import CancelCheck, stop_if

Thumbnails = Mapping[Source, NDArray[np.uint8]]
Found = tuple[Findings, Sequence[Source], Thumbnails]
Then = Callable[[Source], None]
_MOST_THUMBNAILS = 60


def survey(
    finding: Callable[..., Findings],
    list_choices: Callable[[Findings], Sequence[Source]],
    progress: Report,
    cancelled: CancelCheck,
) -> Found:
    """Find all that `one_of` needs. This is work for a worker."""
    found = finding(progress=progress, cancelled=cancelled)
    choices = list_choices(found)
    thumbnails: dict[Source, NDArray[np.uint8]] = {}
    for source in choices[:_MOST_THUMBNAILS] if len(choices) > 1 else ():
        stop_if(cancelled)
        if isinstance(source, ImageSource):
            with contextlib.suppress(InputError):  # opening it will give the cause
                thumbnails[source] = source.thumbnail()
    return found, choices, thumbnails


def one_of(parent: QWidget, found: Found, then: Then, *, then_all: Then | None = None) -> None:
    """Ask which source to open, if there is a choice. `then_all` is for a user who wants the others too."""
    files, choices, thumbnails = found
    if len(choices) == 1:
        then(choices[0])
    else:
        refused = [series for series in files.images if series.problem]
        has_several = len(files.images) - len(refused) > 1
        dialogs.show_modal(
            Chooser(parent, choices, refused, thumbnails, then, then_all if has_several else None)
        )


class Chooser(QDialog):
    def __init__(
        self,
        parent: QWidget,
        sources: Sequence[Source],
        refused: Sequence[ImageSource],
        thumbnails: Thumbnails,
        then: Then,
        then_all: Then | None,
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
        others = configured(
            QCheckBox("Add the patient's other series too, each registered to this one"),
            objectName="with_others",
        )
        layout.addWidget(others)
        others.setVisible(then_all is not None)
        layout.addWidget(buttons)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self._list.itemDoubleClicked.connect(self.accept)

        def go_on() -> None:
            (then_all if then_all and others.isChecked() else then)(sources[self._list.currentIndex().row()])

        self.accepted.connect(go_on)


def _facts(source: Source) -> list[str]:
    header, identity = source.header, source.header.identity
    size = "{2} × {1} × {0}".format(*source.shape) if isinstance(source, ImageSource) else "no images"
    patient = [identity.display_name, identity.patient_id]
    return [
        *patient,
        header.modality,
        header.description,
        date_text(header.date),
        size,
        date_text(identity.birth_date),
    ]
