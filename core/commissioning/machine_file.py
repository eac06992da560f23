"""From a table of profiles to a machine file, and the page that shows its fit."""

import json
import os
from pathlib import Path
from typing import Any

from core.commissioning.fit import Commissioning, fit_collimators
from core.commissioning.profiles import read_profiles
from core.dose.machine import Machine, built_in_machine, load_machine
from core.errors import InputError
from core.notices import Code, merged
from core.support.files import PathLike, readable, replacing_together
from core.support.work import CancelCheck, ProgressCallback, ignore_progress, never
from core.version import version


def commission(
    profiles: PathLike,
    base: Machine | int | PathLike,
    out: PathLike | None = None,
    *,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Commissioning:
    """Fit a machine's beams to dose profiles of single shots at the centre of a 160 mm sphere.

    Args:
        profiles: A CSV table with the columns collimator_mm, axis (the patient's x, y or z), position_mm and
            relative_dose. Each profile may be off centre, and in a unit of dose of its own.
        base: The machine to start from, or a built-in unit's number of sources, or a machine file. It gives
            the rings and the output factors, and whatever the profiles cannot determine.
        out: The machine file to write, if any. A PDF of the same name shows the data, the fit and residuals.
        progress: Called as each collimator is begun.
        cancelled: Polled; once it is true, `Cancelled` is raised and no file is changed.

    Returns:
        The fitted machine, with each profile's fit and the notices.

    Raises:
        InputError: The table cannot be read or holds too little, or `out` cannot be written.
    """
    inputs = [Path(each) for each in (profiles, base) if isinstance(each, str | os.PathLike)]
    outputs = [] if out is None else _outputs(Path(out), inputs)
    if not isinstance(base, Machine):
        base = built_in_machine(base) if isinstance(base, int) else load_machine(base)
    read, read_notices = read_profiles(inputs[0], base)
    collimators, fits, fit_notices = fit_collimators(base, read, progress, cancelled)
    is_complete = {each.size_mm for each in read} == set(base.sizes_mm)
    status = "checked" if is_complete else base.status
    table_name = readable(inputs[0].name)
    changes = {
        "name": f"{base.name}, fitted to {table_name}",
        "model_version": f"{base.model_version}, fitted",
        "status": "nominal" if any(each.code is Code.FIT_POOR for each in fit_notices) else status,
        "collimators": tuple(collimators),
    }
    found = Commissioning(
        machine=base.model_copy(update=changes),
        base=base,
        fits=tuple(fits),
        notices=merged([*read_notices, *fit_notices]),
    )
    if outputs:
        from core.commissioning.page import write_fit_page  # only this should wait for ReportLab to load

        with replacing_together(outputs) as (machine_draft, page_draft):
            machine_draft.write_text(_machine_text(found), "utf-8")
            write_fit_page(found, page_draft, cancelled)
    return found


def commissioning_page_path(machine_file: Path) -> Path:
    """Return where `commission` writes the page that goes with a machine file."""
    return machine_file.with_suffix(".pdf")


def _outputs(out: Path, inputs: list[Path]) -> list[Path]:
    if not out.name or out.suffix.lower() == ".pdf":
        raise InputError(f"{readable(out)} cannot be the machine file. Give a name like machine.toml.")
    paths = [out, commissioning_page_path(out)]
    for path in filter(os.path.exists, paths):
        if any(os.path.exists(each) and path.samefile(each) for each in inputs):  # noqa: PTH110 (never raises)
            raise InputError(f"{readable(path)} is one of the files that are read. Choose another name.")
    return paths


def _machine_text(found: Commissioning) -> str:
    """Return the machine as TOML, with the notices as comments."""
    keys = found.machine.model_dump(exclude_none=True)
    rings, collimators = keys.pop("rings"), keys.pop("collimators")
    remarks = [f"Fitted by shotplan {version()}.", *(each.text for each in found.notices)]
    lines = ["# " + "".join(each if each.isprintable() else " " for each in text) for text in remarks]
    lines += [*_assignments(keys), "", "rings = ["]
    lines += [*(f"    {{ {', '.join(_assignments(ring))} }}," for ring in rings), "]"]
    for collimator in collimators:
        lines += ["", "[[collimators]]", *_assignments(collimator)]
    return "\n".join(lines) + "\n"


def _assignments(keys: dict[str, Any]) -> list[str]:
    # JSON's numbers and strings are TOML's too, except that TOML wants DEL escaped.
    return [
        f"{key} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", r"\u007f")
        for key, value in keys.items()
    ]
