"""One visit: its case, its date, and any course that was given on it."""

import datetime
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from uuid import uuid4

from core.case.snapshot import Case
from core.casefile.reader import CASE_SUFFIX, is_case_file
from core.errors import InputError
from core.history.treatment import Treatment, imported_treatment, own_treatment
from core.importing.cases import find, open_found
from core.notices import Code, Notice
from core.sources.findings import Registration, date_text
from core.support.files import PathLike, readable
from core.support.work import CancelCheck, ProgressCallback, ignore_progress, never


@dataclass(frozen=True, eq=False, kw_only=True)
class Visit:
    """A case at one time, in its own coordinates.

    Attributes:
        name: What messages call it: its file or folder.
        case: Its images and outlines.
        date: The day of its scan, if that is known.
        treatment: The course that was planned on it, if any.
    """

    name: str
    case: Case
    date: datetime.date | None = None
    treatment: Treatment | None = None
    registrations: tuple[Registration, ...] = ()  # that its files state
    notices: tuple[Notice, ...] = ()  # beside those of its case
    uid: str = field(default_factory=lambda: uuid4().hex)  # it stays the same through edits


def dated_path(given: PathLike) -> tuple[Path, datetime.date | None]:
    """Split a text like "scans/march@2026-03-01". A path that exists is taken whole, with any @ in it."""
    path, mark, day = os.fspath(given).rpartition("@")
    is_meant_as_date = mark and path and (os.path.lexists(path) or day[:1].isdigit())
    if os.path.lexists(given) or not is_meant_as_date:
        return Path(given), None
    return Path(path), parsed_date(day)


def parsed_date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f'"{text}" is not a date like 2026-03-01.') from None


def open_visit(
    paths: Sequence[Path],
    day: datetime.date | None = None,
    *,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Visit:
    """Open a .shotplan case, the folder of an export, or images with their outlines and any RT dose."""
    name = _name_of(paths[0])
    try:
        saved = _saved_case_in(paths[0]) if len(paths) == 1 else None
        found = find([saved] if saved else paths, progress=progress, cancelled=cancelled)
        case = open_found(found, progress=progress, cancelled=cancelled)
    except InputError as error:
        raise InputError(f"The visit {name} cannot be opened. {error}") from error
    visit = replace(visit_of(case, name, day), registrations=found.registrations)
    if saved:
        text = f"Only {readable(saved.name)} is read from its folder, since a case is whole in itself."
        return replace(visit, notices=(*visit.notices, Notice(Code.FILE_IGNORED, name, text)))
    if found.saved_case or all(each.code is not Code.PLAN_FILE_NOT_USED for each in found.notices):
        return visit
    try:
        case, treatment, notices = imported_treatment(case, paths, cancelled)
    except InputError as error:
        text = f"It counts as a visit with no treatment. {error}"
        return replace(visit, notices=(Notice(Code.PLAN_FILES_DOUBTFUL, name, text),))
    return replace(visit, case=case, treatment=treatment, notices=tuple(notices))


def visit_of(case: Case, name: str, day: datetime.date | None = None) -> Visit:
    """Return an open case as a visit, with the dose of its current plan."""
    treatment, notices = own_treatment(case)
    day = day or scan_date(case)
    return Visit(name=name, case=case, date=day, treatment=treatment, notices=tuple(notices))


def _name_of(path: Path) -> str:
    """Return a path's name. Every export's case has the same one, so that comes with its folder's."""
    whole = Path(os.path.normpath(path.absolute()))
    return readable(Path(*whole.parts[-2:]) if whole.name == f"case{CASE_SUFFIX}" else whole.name or whole)


def _saved_case_in(folder: Path) -> Path | None:
    saved = sorted(filter(is_case_file, folder.glob("*"))) if folder.is_dir() else []
    if len(saved) > 1:
        raise InputError(f"It holds {len(saved)} {CASE_SUFFIX} cases. Give the one that you mean.")
    return saved[0] if saved else None


def scan_date(case: Case) -> datetime.date | None:
    for text in (*(each.date for each in case.series[:1]), case.identity.study_date):
        with suppress(ValueError):
            return datetime.date.fromisoformat(date_text(text))
    return None
