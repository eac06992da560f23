"""Which cases an earlier run has finished, and whether anything that they depend on has changed since."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import fields
from functools import cache
from pathlib import Path

from core.cohort.rows import Row
from core.pipeline import Job
from core.support.files import real_path, replacing
from core.support.work import CancelCheck, stop_if
from core.volumes.formats import DETACHED_HEADERS, stem_of

LEDGER_FOLDER = ".finished"
_SYSTEM_FILES = ("thumbs.db", "desktop.ini", "__macosx", ".ds_store")


def is_clutter(name: str) -> bool:
    """What a system or a file manager leaves in a folder."""
    return name.startswith(".") or name.casefold() in _SYSTEM_FILES


class Entry:
    """One case's record. Files count by their contents, so a copied or touched folder is unchanged."""

    def __init__(self, job: Job, path: Path, out: Path, cancelled: CancelCheck) -> None:
        self._folder, self._cancelled = out / path.name, cancelled
        self._file = out / LEDGER_FOLDER / f"{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:32]}.json"
        inputs = [path, *filter(None, [job.shots]), *job.rtdose]
        if path.name.lower().endswith(DETACHED_HEADERS):
            inputs += sorted(p for p in path.parent.iterdir() if p.name.startswith(f"{stem_of(path.name)}."))
        settings = [getattr(job, each.name) for each in fields(job) if each.name not in ("shots", "rtdose")]
        self._inputs = [program_digest(), ascii(settings), *(_digest([p], cancelled) for p in inputs)]

    def finished_rows(self) -> list[Row] | None:
        try:
            record = json.loads(self._file.read_bytes())
            outputs = _digest([self._folder / name for name in record["files"]], self._cancelled)
            return (
                record["rows"] if (record["inputs"], record["outputs"]) == (self._inputs, outputs) else None
            )
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def note(self, rows: list[Row], files: list[Path]) -> None:
        record = {
            "inputs": self._inputs,
            "files": [file.relative_to(self._folder).as_posix() for file in files],
            "outputs": _digest(files, self._cancelled),
            "rows": rows,
        }
        with replacing(self._file) as draft:
            draft.write_text(json.dumps(record), "ascii")


@cache
def program_digest() -> str:
    """Another planner gives other plans, even under the same version number."""
    root, found = Path(__file__).parents[2], hashlib.sha256()
    for file in sorted([*root.glob("core/**/*.py"), *root.glob("resources/**/*.toml")]):
        found.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return found.hexdigest()


def _digest(roots: Iterable[Path], cancelled: CancelCheck) -> str:
    found = hashlib.sha256()
    for root in roots:
        for file in _files(root, set()):
            stop_if(cancelled)
            found.update(os.fsencode(file.relative_to(root).as_posix()) + b"\0")
            try:
                with file.open("rb") as opened:
                    found.update(hashlib.file_digest(opened, "sha256").digest())
            except OSError:  # opening the case will name it
                found.update(b"unreadable")
    return found.hexdigest()


def _files(path: Path, seen: set[Path]) -> Iterator[Path]:
    """Through links to folders, each folder once."""
    if os.path.isfile(path):  # noqa: PTH113 (never raises)
        yield path
    elif (place := real_path(path)) not in seen:
        seen.add(place)
        try:
            children = sorted(path.iterdir())
        except OSError:
            return
        for child in children:
            if child.name.casefold() not in _SYSTEM_FILES:
                yield from _files(child, seen)
