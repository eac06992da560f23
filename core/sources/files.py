"""The files behind the paths that a user gives: in folders, beside a DICOMDIR, or inside zip files."""

import io
import os
import stat
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from core.errors import InputError
from core.notices import Code, Notice
from core.sources.deflate64 import DEFLATE64, MAX_DEFLATE64_BYTES, unpacked
from core.support.files import cause_of, hint_if_too_long, is_draft, readable, real_path
from core.support.work import CancelCheck, stop_if

MAX_FILES = 100_000
MAX_FILE_BYTES = 2 * 2**30
MAX_UNPACKED_BYTES = 8 * 2**30
_READABLE_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA, DEFLATE64)
_OTHER_METHODS = {1: "Shrink", 6: "Implode", 93: "Zstandard", 95: "XZ", 96: "JPEG", 98: "PPMd"}


@dataclass(frozen=True)
class SourceFile:
    """A file on disk, or an entry of a zip file. Entries are read in memory and never unpacked to disk."""

    path: Path
    entry: zipfile.ZipInfo | None = None
    archive: zipfile.ZipFile | None = field(default=None, compare=False)
    named_folders: int = field(default=0, compare=False)  # so many tell it from others of its name

    @cached_property
    def parts(self) -> tuple[str, ...]:
        """Its whole path, in which a zip file counts as a folder."""
        inside = PurePosixPath(self.entry.filename.replace("\\", "/")).parts if self.entry else ()
        return (*Path(os.path.abspath(self.path)).parts, *inside)  # noqa: PTH100 (links stay as they are named)

    @property
    def folder(self) -> tuple[str, ...]:
        return self.parts[:-1]

    @property
    def base_name(self) -> str:
        return readable(self.parts[-1])

    @property
    def name(self) -> str:
        """What messages call it: with as much of its path as tells it from the other files."""
        return readable("/".join(self.parts[-1 - self.named_folders :]))

    def head(self, count: int) -> bytes:
        if self.entry and self.entry.compress_type == DEFLATE64:
            return unpacked(self.path, self.entry, count)
        with self.archive.open(self.entry) if self.archive and self.entry else self.path.open("rb") as file:
            return file.read(count)

    def open(self) -> BinaryIO:
        size = self.entry.file_size if self.entry else self.path.stat().st_size
        if size > MAX_FILE_BYTES:
            raise InputError(f"{self.name} has {size:,} bytes, and the limit is {MAX_FILE_BYTES:,}.")
        if self.entry and self.entry.compress_type == DEFLATE64:
            return io.BytesIO(self._slowly_unpacked)
        if self.archive and self.entry:
            with self.archive.open(self.entry) as file:
                return io.BytesIO(file.read(size))
        return self.path.open("rb")

    @cached_property
    def _slowly_unpacked(self) -> bytes:
        assert self.entry
        return unpacked(self.path, self.entry, self.entry.file_size)


def list_files(roots: Sequence[Path], cancelled: CancelCheck) -> tuple[list[SourceFile], list[Notice]]:
    """Return each file once and in order, and a notice for each file or folder that cannot be read.

    Only a zip file that is itself given is looked into.
    """
    files: dict[SourceFile, None] = {}
    unreadable: list[Notice] = []
    for root in roots:
        try:
            if not root.exists():
                raise InputError(f"{root} does not exist.{hint_if_too_long(root)}")
            if root.is_file() and (root.suffix.lower() == ".zip" or SourceFile(root).head(4) == b"PK\3\4"):
                files |= dict.fromkeys(_entries(root))
                continue
            found = []
            top = root.parent if root.name.upper() == "DICOMDIR" and root.is_file() else root
            for path in (
                _files_under(top, cancelled, unreadable) if top.is_dir() else filter(Path.is_file, [top])
            ):
                found.append(path)
                _require_few(len(files) + len(found), root)
            files |= dict.fromkeys(map(SourceFile, sorted(found)))
        except OSError as error:
            raise InputError(f"{root} cannot be read: {cause_of(error)}.") from error
    return _told_apart(list(files)), unreadable


def _told_apart(files: list[SourceFile]) -> list[SourceFile]:
    """Give namesakes as many folders as make their names differ."""
    named = {each.parts: each for each in files}
    alike, count = list(named), 0
    while alike:
        uses = Counter(parts[-1 - count :] for parts in alike)
        alike, count = [parts for parts in alike if uses[parts[-1 - count :]] > 1], count + 1
        named |= {parts: replace(named[parts], named_folders=count) for parts in alike}
    return [replace(each, named_folders=named[each.parts].named_folders) for each in files]


def shared_depth(first: Sequence[str], second: Sequence[str]) -> int:
    """Return how many folders two paths have in common, from the top."""
    return sum(1 for _ in takewhile(bool, map(str.__eq__, first, second)))


def _files_under(top: Path, cancelled: CancelCheck, unreadable: list[Notice]) -> Iterator[Path]:
    """Yield every file. Links are followed, but not back up, which would take in other patients' folders."""
    waiting, seen = [(top, real_path(top))], set()
    while waiting:
        stop_if(cancelled)
        folder, real = waiting.pop()
        if real in seen:
            continue
        seen.add(real)
        try:
            paths = sorted(folder.iterdir())
        except OSError as error:
            if folder == top:
                raise
            unreadable.append(_unreadable_notice(folder.relative_to(top), "folder that cannot", error))
            continue
        for path in paths:
            try:
                mode = path.stat().st_mode
            except OSError as error:
                unreadable.append(_unreadable_notice(path.relative_to(top), "cannot", error))
                continue
            if stat.S_ISREG(mode) and not is_draft(path.name):
                yield path
            elif stat.S_ISDIR(mode):
                place = real_path(path)
                if not (real.is_relative_to(place) or real_path(top).is_relative_to(place)):
                    waiting.append((path, place))


def _unreadable_notice(path: Path, cannot: str, error: OSError) -> Notice:
    name = readable(path)
    return Notice(Code.FILE_UNREADABLE, name, f"Not used: {name} ({cannot} be read: {cause_of(error)}).")


def _entries(path: Path) -> list[SourceFile]:
    try:
        archive = zipfile.ZipFile(path)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{path.name} is a damaged or incomplete zip file.") from error
    entries = sorted((entry for entry in archive.infolist() if not entry.is_dir()), key=lambda e: e.filename)
    _require_few(len(entries), path)
    if (size := sum(entry.file_size for entry in entries)) > MAX_UNPACKED_BYTES:
        raise InputError(f"{path.name} unpacks to {size:,} bytes, and the limit is {MAX_UNPACKED_BYTES:,}.")
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{path.name} is protected by a password. Unpack it first.")
    for method in {entry.compress_type for entry in entries}.difference(_READABLE_METHODS):
        name = _OTHER_METHODS.get(method, f"method {method}")
        raise InputError(f"{path.name} is packed with {name}, which shotplan cannot read. Unpack it first.")
    if sum(entry.file_size for entry in entries if entry.compress_type == DEFLATE64) > MAX_DEFLATE64_BYTES:
        raise InputError(
            f"{path.name} is packed with Deflate64, of which shotplan reads at most "
            f"{MAX_DEFLATE64_BYTES:,} bytes. Unpack it first."
        )
    return [SourceFile(path, entry, archive) for entry in entries]


def _require_few(count: int, root: Path) -> None:
    if count > MAX_FILES:
        raise InputError(f"There are more than {MAX_FILES:,} files in {root}. Open one patient's folder.")
