"""What is remembered between runs: the layout, recent folders and cases, and the site's machine."""

import json
from datetime import date
from pathlib import Path
from typing import Any

from PySide6.QtCore import QSettings

from core import InputError, built_in_machine
from core.dose import BUILT_IN_UNITS, Machine
from core.prescription import Prescription
from core.support import real_path, user_folder

_MOST_RECENT = 8


def settings() -> QSettings:
    return QSettings(str(user_folder("config") / "window.ini"), QSettings.Format.IniFormat)


def recent_cases() -> list[Path]:
    try:
        return [Path(each) for each in json.loads(str(settings().value("recent", "[]")))]
    except (ValueError, TypeError):
        return []


def set_recent_cases(paths: list[Path]) -> None:
    settings().setValue("recent", json.dumps([str(path) for path in dict.fromkeys(paths)][:_MOST_RECENT]))


def note_recent(path: Path) -> None:
    set_recent_cases([real_path(path), *recent_cases()])


def remembered(name: str) -> dict[str, Any]:
    """Return the values that were stored under a name; none, if there are none or they are damaged."""
    try:
        values = json.loads(str(settings().value(name, "{}")))
    except ValueError:
        return {}
    return values if isinstance(values, dict) else {}


def remember(name: str, /, **values: object) -> None:
    settings().setValue(name, json.dumps(remembered(name) | values))


def remember_site(prescription: Prescription) -> None:
    """Keep the machine, its dose rate and the day of its calibration for the next case."""
    machine, day = prescription.delivery.machine, prescription.calibrated_on
    is_built_in = machine in map(built_in_machine, BUILT_IN_UNITS)  # which may have a newer model next time
    remember(
        "site",
        machine=machine.source_count if is_built_in else machine.model_dump(mode="json", exclude_none=True),
        dose_rate_gy_per_min=prescription.delivery.dose_rate_gy_per_min,
        calibrated_on=day and day.isoformat(),
    )


def at_site(prescription: Prescription) -> Prescription:
    """Return a new case's prescription with the remembered machine and calibration, for a treatment today."""
    if not (site := remembered("site")):
        return prescription
    try:
        stored, day = site["machine"], site["calibrated_on"] and date.fromisoformat(site["calibrated_on"])
        return prescription.with_settings(
            machine=built_in_machine(stored) if isinstance(stored, int) else Machine.model_validate(stored),
            dose_rate_gy_per_min=float(site["dose_rate_gy_per_min"]),
            calibrated_on=day,
            treated_on=day and date.today(),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            "The remembered machine cannot be read. Choose the machine and its dose rate again."
        ) from error
