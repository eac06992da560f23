"""The files behind the paths that a user gives: in folders, beside a DICOMDIR, or inside zip files."""

import io
import os
import zipfile
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from core.errors import InputError
from core.support.files import readable
from core.support.work import CancelCheck, stop_if

MAX_FILES = 100_000
MAX_FILE_BYTES = 2 * 2**30
MAX_UNPACKED_BYTES = 8 * 2**30


@dataclass(frozen=True)
class SourceFile:
    """A file on disk, or an entry of a zip file. Entries are read in memory and never unpacked to disk."""

    path: Path
    entry: zipfile.ZipInfo | None = None
    archive: zipfile.ZipFile | None = field(default=None, compare=False)

    @property
    def name(self) -> str:
        path = PurePosixPath(self.entry.filename.replace("\\", "/")) if self.entry else self.path
        return readable(path.name)

    def head(self, count: int) -> bytes:
        with self.archive.open(self.entry) if self.archive and self.entry else self.path.open("rb") as file:
            return file.read(count)

    def open(self) -> BinaryIO:
        size = self.entry.file_size if self.entry else self.path.stat().st_size
        if size > MAX_FILE_BYTES:
            raise InputError(f"{self.name} has {size:,} bytes, and the limit is {MAX_FILE_BYTES:,}.")
        if self.archive and self.entry:
            with self.archive.open(self.entry) as file:
                return io.BytesIO(file.read(size))
        return self.path.open("rb")


def list_files(roots: list[Path], cancelled: CancelCheck) -> list[SourceFile]:
    """Each once, in order. Only a zip file that is itself given is looked into."""
    files: dict[SourceFile, None] = {}
    for root in roots:
        try:
            if not root.exists():
                raise InputError(f"{root} does not exist.")
            if root.is_file() and (root.suffix.lower() == ".zip" or SourceFile(root).head(4) == b"PK\3\4"):
                files |= dict.fromkeys(_entries(root))
                continue
            found = [root]
            for folder, _, names in os.walk(
                root.parent if root.name.upper() == "DICOMDIR" and root.is_file() else root
            ):
                stop_if(cancelled)
                found += [Path(folder, name) for name in names]
                _require_few(len(files) + len(found), root)
            files |= {SourceFile(path): None for path in sorted(found) if path.is_file()}
        except OSError as error:
            raise InputError(f"{root} cannot be read: {error.strerror or error}.") from error
    return list(files)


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
    return [SourceFile(path, entry, archive) for entry in entries]


def _require_few(count: int, root: Path) -> None:
    if count > MAX_FILES:
        raise InputError(f"There are more than {MAX_FILES:,} files in {root}. Open one patient's folder.")
