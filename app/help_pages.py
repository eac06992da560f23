"""The About box and the sheet of keys."""

from collections.abc import Sequence

from PySide6.QtWidgets import QDialog, QHBoxLayout, QMessageBox, QWidget

from app import dialogs
from app.keys import key_name, with_key_names
from app.widgets import Table
from core.version import NOTICE, version

_CREDIT = (
    "The brain template is ICBM 2009a, as nilearn installs it. Copyright (C) 1993–2004 Louis Collins, "
    "McConnell Brain Imaging Centre, Montreal Neurological Institute, McGill University."
)
_MOUSE = (
    ("Next or previous slice", "Wheel, or Up and Down"),
    ("Zoom at the pointer", "Ctrl+wheel"),
    ("Pan", "Middle-drag, or Space+drag"),
    ("Move the crosshair", "Shift+move"),
    ("Window and level", "Right-drag"),
    ("Erase, with a drawing tool", "Right-drag"),
    ("Maximise a view", "Double-click"),
    ("Move a shot", "Click it, then drag it; in 3D too"),
    ("Cut a found lesion back", "Right-click"),
    ("Turn the 3D view", "Drag"),
)


def show_shortcuts(parent: QWidget, keys: Sequence[tuple[str, str]]) -> None:
    dialog = QDialog(parent)
    dialog.setWindowTitle("Keys and mouse")
    dialog.resize(820, 520)
    layout = QHBoxLayout(dialog)
    native = [(text.rstrip("…"), key_name(key)) for text, key in keys]
    mouse = [(text, with_key_names(how)) for text, how in _MOUSE]
    for heading, rows in (("Mouse", mouse), ("Key", native)):
        table = Table(heading.lower(), fitted=False)
        table.show_rows(["To", heading], rows)
        layout.addWidget(table)
    dialogs.show_modal(dialog)


def show_about(parent: QWidget) -> None:
    what = "An open workstation for Gamma Knife radiosurgery planning. MIT licence."
    text = f"shotplan {version()}\n\n{what}\n\n{NOTICE}\n\n{_CREDIT}"
    dialogs.ask(parent, text, {"OK": None}, QMessageBox.Icon.Information)
