"""What is remembered between runs: the layout, the last folder and the recent cases."""

import json
from pathlib import Path

import platformdirs
from PySide6.QtCore import QSettings

_MOST_RECENT = 8


def settings() -> QSettings:
    return QSettings(
        str(Path(platformdirs.user_config_dir("shotplan")) / "window.ini"), QSettings.Format.IniFormat
    )


def recent_cases() -> list[Path]:
    try:
        return [Path(each) for each in json.loads(str(settings().value("recent", "[]")))]
    except (ValueError, TypeError):
        return []


def set_recent_cases(paths: list[Path]) -> None:
    settings().setValue("recent", json.dumps([str(path) for path in dict.fromkeys(paths)][:_MOST_RECENT]))


def note_recent(path: Path) -> None:
    set_recent_cases([path.resolve(), *recent_cases()])
