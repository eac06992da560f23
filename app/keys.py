"""Keys as this system has them and names them. The table of commands gives those of a PC."""

import sys
from collections.abc import Sequence

from PySide6.QtGui import QKeySequence

# Qt itself turns Ctrl into Command. A Mac has no Insert key, and the one that it calls Delete is Backspace.
_ON_A_MAC = {"Ins": ("Ctrl+I",), "Del": ("Backspace", "Del"), "F1": ("Ctrl+?", "F1")}


def shortcuts(keys: Sequence[str]) -> list[QKeySequence]:
    """Return a command's shortcuts on this system, with the usual one first."""
    instead = _ON_A_MAC if sys.platform == "darwin" else {}
    return [QKeySequence(each) for key in keys for each in instead.get(key, (key,))]


def key_name(key: str) -> str:
    """Return what a menu shows for this key."""
    return shortcuts([key])[0].toString(QKeySequence.SequenceFormat.NativeText)


def with_key_names(text: str) -> str:
    """Return a sentence about the mouse with this system's name for Ctrl."""
    return text.replace("Ctrl", "Command") if sys.platform == "darwin" else text
