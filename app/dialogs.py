"""Messages, questions and file pickers."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QFileDialog, QInputDialog, QMessageBox, QWidget

from app.state.settings import settings

Answers = Mapping[str, Callable[[], None] | None]


def show_modal(dialog: QDialog) -> None:
    """No nested event loop: what follows a dialog runs from its signals."""
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.open()


def ask(
    parent: QWidget, text: str, answers: Answers, icon: QMessageBox.Icon = QMessageBox.Icon.Question
) -> None:
    """The first answer is the default, and the last is what Escape gives."""
    box = QMessageBox(icon, "shotplan", text, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    buttons = [box.addButton(answer, QMessageBox.ButtonRole.ActionRole) for answer in answers]
    box.setDefaultButton(buttons[0])
    box.setEscapeButton(buttons[-1])

    def answered() -> None:
        if run := answers[(box.clickedButton() or buttons[-1]).text()]:
            run()

    box.finished.connect(answered)
    show_modal(box)


def tell(parent: QWidget, text: str) -> None:
    ask(parent, text, {"OK": None}, QMessageBox.Icon.Warning)


def ask_text(parent: QWidget, prompt: str, text: str, then: Callable[[str], None]) -> None:
    dialog = QInputDialog(parent)
    dialog.setWindowTitle("shotplan")
    dialog.setLabelText(prompt)
    dialog.setTextValue(text)
    dialog.textValueSelected.connect(then)
    show_modal(dialog)


def pick_folder(parent: QWidget, title: str) -> Path | None:
    return next(iter(_noted([QFileDialog.getExistingDirectory(parent, title, _last_folder())])), None)


def pick_files(parent: QWidget, title: str, kinds: str = "All files (*)") -> list[Path]:
    return _noted(QFileDialog.getOpenFileNames(parent, title, _last_folder(), kinds)[0])


def pick_new_file(parent: QWidget, title: str, name: str, then: Callable[[Path], None]) -> None:
    """`name` is the suggestion, whose suffix the file will have."""
    suffix = Path(name).suffix
    chosen = QFileDialog.getSaveFileName(
        parent, title, str(Path(_last_folder(), name)), f"{title} (*{suffix})"
    )[0]
    for typed in _noted([chosen]):
        path = typed if typed.suffix.lower() == suffix else typed.with_name(typed.name + suffix)
        if path != typed and path.exists():  # the picker has asked only about the name as typed
            ask(
                parent,
                f"{path.name} exists. Replace it?",
                {"Replace": partial(then, path), "Cancel": None},
            )
        else:
            then(path)


def _last_folder() -> str:
    return str(settings().value("folder", str(Path.home())))


def _noted(names: Sequence[str]) -> list[Path]:
    paths = [Path(name) for name in names if name]
    if paths:
        settings().setValue("folder", str(paths[0].parent))
    return paths
