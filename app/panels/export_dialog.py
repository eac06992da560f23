"""The one dialog of an export. It remembers its choices."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from enum import StrEnum
from pathlib import Path

from PySide6.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QLineEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from app import dialogs
from app.state.settings import remember, remembered, settings
from app.widgets import Choice, configured, form, label, row, tooltip
from core import Plan


class Contents(StrEnum):
    PLAN = "The plan: report, DICOM-RT, plan.json and case"
    REPORT = "Only the report and plan.json"
    STRUCTURES = "Only the structures"


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    """The dialog's ticks."""

    shots: bool = False
    dvh: bool = False
    nifti: bool = False
    picture: bool = False
    anonymous: bool = False
    no_images: bool = False
    lock: bool = False


@dataclass(frozen=True, kw_only=True)
class ExportChoice:
    folder: Path
    contents: Contents
    options: ExportOptions
    locker: str  # the name for the lock


_TEXTS = {
    "shots": "Table of shots (CSV)",
    "dvh": "DVH (CSV)",
    "nifti": "Structures, dose and skin as NIfTI",
    "picture": "Picture of the 3D view",
    "anonymous": "Without the patient's identity",
    "no_images": "Without the images, which may show the face",
    "lock": "Lock the plan, in the name of",
}
_OF_A_PLAN = ("shots", "dvh", "lock")


class ExportDialog(QDialog):
    """The dialog. `lack` says why there is no plan to export, and `name` is that of the case's folder."""

    def __init__(
        self, parent: QWidget, plan: Plan | None, lack: str, name: str, then: Callable[[ExportChoice], None]
    ) -> None:
        super().__init__(parent)
        configured(self, windowTitle="Export", minimumWidth=520)
        self._then, last = then, remembered("export")
        place = Path(str(last.get("parent") or settings().value("folder", str(Path.home()))))
        self._folder = configured(QLineEdit(str(place / name)), objectName="export_folder")
        browse = configured(
            QPushButton("Choose…"), objectName="export_browse", fixedWidth=90, autoDefault=False
        )
        browse.clicked.connect(self._browse)
        self._possible = list(Contents)[(1 if plan.imported_dose else 0) if plan else 2 :]
        self._contents = configured(
            Choice((each.value, each) for each in self._possible), objectName="export_contents"
        )
        self._contents.show_value(last.get("contents"))
        self._boxes = {}
        for each in (each.name for each in fields(ExportOptions)):
            box = self._boxes[each] = configured(QCheckBox(_TEXTS[each]), objectName=f"export_{each}_box")
            box.setChecked(bool(last.get(each)))
            if each in _OF_A_PLAN and plan is None:
                configured(box, enabled=False, checked=False, toolTip=tooltip(lack))
        if plan and plan.lock:
            configured(self._boxes["lock"], enabled=False, checked=False, toolTip=tooltip(plan.lock.text))
        self._locker = configured(
            QLineEdit(str(remembered("user").get("name", ""))),
            objectName="export_locker",
            placeholderText="your name",
        )
        self._locker.setEnabled(self._boxes["lock"].isEnabled())
        self._locker.textEdited.connect(lambda text: self._boxes["lock"].setChecked(bool(text.strip())))
        self._problem = configured(label(lack, "warning", wrap=True), objectName="export_problem")
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        go = buttons.addButton("Export", QDialogButtonBox.ButtonRole.AcceptRole)
        configured(go, objectName="export_now", default=True)
        buttons.accepted.connect(self._finish)
        buttons.rejected.connect(self.reject)
        boxes = list(self._boxes.values())
        layout = QVBoxLayout(self)
        for part in (
            self._problem,
            form(("Folder", row(self._folder, browse)), ("Write", self._contents)),
            label("Also", "heading"),
            *boxes[:4],
            label("For sharing", "heading"),
            *boxes[4:6],
            label("Afterwards", "heading"),
            row(boxes[6], self._locker),
            buttons,
        ):
            layout.addWidget(part)
        self._problem.setVisible(bool(lack))
        self._folder.selectAll()

    def _browse(self) -> None:
        if folder := dialogs.pick_folder(self, "Export into a folder"):
            self._folder.setText(str(folder))

    def _finish(self) -> None:
        options = ExportOptions(**{name: box.isChecked() for name, box in self._boxes.items()})
        folder = Path(self._folder.text().strip()).expanduser()
        if not folder.is_absolute():
            configured(self._problem, text="Give the whole path of a folder, or choose one.", visible=True)
        elif options.lock and not self._locker.text().strip():
            configured(self._problem, text="A lock needs the name of whoever sets it.", visible=True)
        else:
            # Only a real choice is kept, and never a patient's own folder, where the next would land too.
            kept = {name: value for name, value in asdict(options).items() if self._boxes[name].isEnabled()}
            if len(self._possible) == len(Contents):
                kept["contents"] = self._contents.value.value
            remember("export", parent=str(folder.parent), **kept)
            self.accept()
            self._then(
                ExportChoice(
                    folder=folder, contents=self._contents.value, options=options, locker=self._locker.text()
                )
            )
