"""Reading files so that a failure is explained, and writing them so that it loses nothing."""

import errno
import os
import re
import shutil
import stat
import sys
import time
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from uuid import uuid4

from core.errors import Cancelled, InputError
from core.notices import encodable
from core.support.memory import is_out_of_memory

PathLike = str | os.PathLike[str]

_NOT_OFFERED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)  # by this kind of file system
_DRAFT = re.compile(r"\..{1,40}\.[0-9a-f]{8}\.(part|old)", re.DOTALL)  # as `_hidden_beside` names them


_IN_USE = (5, 32, 33)  # Windows's codes when a file that another program has open is renamed or removed
_PAUSES_SECONDS = (0.05, 0.1, 0.2, 0.4)  # a virus scanner or an indexer soon lets go
# Unless long paths are turned on, Windows takes 259 characters for a file, and this many for a new folder.
_LONGEST_ON_WINDOWS = 247


class Damaged(ValueError):
    """Raised within `reading`, with a cause in our own words, such as "a grid is impossible"."""


def readable(name: str | os.PathLike[str]) -> str:
    """A file's name or path as text that can be saved, printed and drawn."""
    return encodable(os.fspath(name))


def real_path(path: PathLike) -> Path:
    """Return where a path leads. Where Windows cannot say, as on some drives, it is only made absolute."""
    try:
        return Path(os.path.realpath(path))
    except OSError:
        return Path(os.path.abspath(path))  # noqa: PTH100 (which also takes out "..")


def cause_of(error: OSError) -> str:
    """Return why the system refused, with no full stop."""
    is_unfound = error.errno in (errno.ENOENT, errno.EINVAL)
    hint = hint_if_too_long(str(error.filename)) if is_unfound and error.filename else ""
    return f"{error.strerror or error}.{hint}".rstrip(".")


def hint_if_too_long(path: PathLike) -> str:
    """Return a sentence to add, or nothing. Of too long a path, Windows says only that it was not found."""
    if sys.platform == "win32" and len(str(Path(path).absolute())) > _LONGEST_ON_WINDOWS:
        return " Its path may be too long for Windows: use a shorter one, or turn on long paths."
    return ""


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turns whatever a damaged file makes a parser raise into an error that names the file.

    A parser's own words mean nothing to a user, and are left out. A lack of memory is no fault of the
    file's, and stays a `MemoryError`.
    """
    try:
        with warnings.catch_warnings():
            # Scanners break the standard's rules on lengths and characters all the time, harmlessly.
            warnings.filterwarnings("ignore", module="pydicom")
            yield
    except (InputError, Cancelled):
        raise
    except Exception as error:  # the parser and its decoders raise a dozen unrelated types
        if is_out_of_memory(error):
            raise MemoryError from error
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{name} cannot be read: {cause_of(error)}.") from error
        cause = f": {' '.join(str(error).split())[:160].rstrip('.')}" if isinstance(error, Damaged) else ""
        raise InputError(f"{name} is damaged or incomplete{cause}.") from error


def prepare_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else cause_of(error)
        raise InputError(f"{folder} cannot be used as a folder: {cause}.") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write that then takes the place of `path`, so a failure leaves any earlier one whole."""
    with replacing_together([path]) as (draft,):
        yield draft


@contextmanager
def replacing_together(paths: Sequence[Path], *, removing: Sequence[Path] = ()) -> Iterator[list[Path]]:
    """A file to write for each path. All then take their places, and `removing` go; or nothing changes.

    A symbolic link is written through, and a read-only file is refused.
    """
    for path in paths:
        prepare_folder(path.parent)
    changes = [_Change.writing(path) for path in paths]
    drafts = [change.draft for change in changes if change.draft]
    written = set(map(_folded, paths))
    for path in filter(os.path.lexists, removing):
        # Where the file system ignores case, removing it afterwards would remove the new file.
        changes.insert(0 if _folded(path) in written else len(changes), _Change(path, path, None))
    try:
        try:
            yield drafts
        except OSError as error:
            path_of = {str(draft): path for draft, path in zip(drafts, paths, strict=True)}
            otherwise = paths[0] if len(paths) == 1 else paths[0].parent
            raise _unwritable(path_of.get(str(error.filename), otherwise), error) from error
        for change in changes:
            change.prepare(undoable=len(changes) > 1)
        _apply_all(changes)
    finally:
        for change in changes:
            change.tidy()
    for folder in {change.place.parent for change in changes}:
        with suppress(OSError):  # Windows and some shares cannot sync a folder
            _sync(folder, os.O_RDONLY)


def is_draft(name: str) -> bool:
    """Return whether a file is one that `replacing` works on, and so may be incomplete."""
    return bool(_DRAFT.fullmatch(name))


def remove_drafts(folder: Path) -> None:
    """Remove the drafts that a killed process left in a folder. Nobody else may be writing there."""
    with suppress(OSError):
        for path in [each for each in folder.iterdir() if is_draft(each.name)]:
            path.unlink()


class _Change:
    """One file's replacement by its draft or, with no draft, its removal. `place` is where `path` leads."""

    def __init__(self, path: Path, place: Path, draft: Path | None) -> None:
        self.path, self.place, self.draft = path, place, draft
        self._earlier: Path | None = None
        self._undoable = False

    @staticmethod
    def writing(path: Path) -> "_Change":
        with _writing(path), suppress(FileNotFoundError):
            mode = path.stat().st_mode
            if not stat.S_ISREG(mode):
                kind = "a folder" if stat.S_ISDIR(mode) else "not an ordinary file"
                raise InputError(f"{path} cannot be written: it is {kind}.")
            # Renaming needs no right to the file itself, and an administrator has every right.
            if not (mode & 0o222 and os.access(path, os.W_OK)):
                raise InputError(f"{path} cannot be written: it is read-only.")
        # Its own name is left alone, since Windows would give back the capitals of an earlier file.
        place = real_path(path) if path.is_symlink() else real_path(path.parent) / path.name
        return _Change(path, place, _hidden_beside(place, "part"))

    def prepare(self, *, undoable: bool) -> None:
        self._undoable = undoable
        with _writing(self.path):
            if self.draft:
                _sync(self.draft, os.O_RDWR)  # or a power cut could leave the new name on no data
                with suppress(OSError):  # there may be no earlier file, and some shares have no modes
                    shutil.copymode(self.place, self.draft)
            if undoable and os.path.lexists(self.place):
                if sys.platform == "win32":  # a link to a file that is in use could not be removed again
                    self._once_free(lambda: self.place.replace(self.place))
                self._earlier = _hidden_beside(self.place, "old")
                try:
                    os.link(self.place, self._earlier, follow_symlinks=False)
                except (OSError, NotImplementedError):
                    shutil.copyfile(self.place, self._earlier, follow_symlinks=False)
                    with suppress(OSError):
                        shutil.copystat(self.place, self._earlier, follow_symlinks=False)

    def apply(self) -> None:
        with _writing(self.path):
            self._once_free(partial(self.draft.replace, self.place) if self.draft else self.place.unlink)

    def _once_free(self, change: Callable[[], object]) -> None:
        """Make a change that Windows refuses for as long as another program has the file open."""
        for pause_seconds in (0, *_PAUSES_SECONDS):
            time.sleep(pause_seconds)
            try:
                change()
                return
            except OSError as error:
                if getattr(error, "winerror", None) not in _IN_USE:
                    raise
        raise InputError(
            f"{self.path} cannot be written: it is open in another program, or protected. Close it there."
        )

    def undo(self) -> str:
        """What the user must be told, if it fails."""
        earlier = self._earlier
        if not self._undoable or os.path.lexists(self.draft or self.place):  # it was never applied
            return ""
        try:
            if earlier:
                earlier.replace(self.place)
            else:
                self.place.unlink()
        except OSError:
            self._earlier = None  # so that it is not tidied away
            kept = f"; the earlier one is kept as {earlier}" if earlier else ""
            return f" {self.path} could not be put back as it was{kept}."
        return ""

    def tidy(self) -> None:
        for each in filter(None, (self.draft, self._earlier)):
            with suppress(OSError):
                each.unlink()


def _apply_all(changes: list[_Change]) -> None:
    try:
        for change in changes:
            change.apply()
    except BaseException as error:  # Ctrl+C must not leave a mixture either
        if failures := "".join(change.undo() for change in reversed(changes)):
            raise InputError(f"{error}{failures}".strip()) from error
        raise


def _hidden_beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name[:40]}.{uuid4().hex[:8]}.{ending}")


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFD", str(path)).casefold()


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _NOT_OFFERED:
            raise
    finally:
        os.close(descriptor)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _unwritable(path, error) from error


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be written: {cause_of(error)}.")
