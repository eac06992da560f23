"""Keeping unsaved work on disk until the window closes cleanly."""

import contextlib
from pathlib import Path
from uuid import uuid4

from PySide6.QtCore import QLockFile, QObject, QTimer

from app.state.session import Session
from core import Case, InputError, save_case
from core.support import OUT_OF_MEMORY, CancelCheck, user_folder

_DELAY_MS = 2000
_LOCK_WAIT_MS = 5  # long enough for any lock to count as stale


def autosave_folder() -> Path:
    return user_folder("state") / "autosave"


def _lock_of(path: Path) -> QLockFile:
    lock = QLockFile(str(path.with_suffix(".lock")))
    # What a lock says proves nothing: it may be empty, or from a host that has been renamed. So every lock
    # counts as stale. Qt still cannot take one from a living process, which holds it through the system.
    lock.setStaleLockTime(1)
    return lock


def _is_in_use(path: Path) -> bool:
    lock = _lock_of(path)
    if lock.tryLock(_LOCK_WAIT_MS):
        lock.unlock()
        return False
    return lock.error() == QLockFile.LockError.LockFailedError  # and not a full disk, say


class Autosave(QObject):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._worker = session, session.new_worker()
        self._path = autosave_folder() / f"{uuid4().hex}.shotplan"
        self._lock = _lock_of(self._path)
        self._written: object = None
        self._timer = QTimer(self, singleShot=True, interval=_DELAY_MS)
        self._timer.timeout.connect(self._write)
        session.changed.connect(self._follow)

    def abandoned(self) -> list[Path]:
        """What windows that crashed have left, newest first."""
        saved_at = {}
        for path in autosave_folder().glob("*.shotplan"):
            if path != self._path and not _is_in_use(path):
                with contextlib.suppress(OSError):  # another window may have taken it meanwhile
                    if path.stat().st_size:
                        saved_at[path] = path.stat().st_mtime
                    else:  # its first save was never finished
                        self.discard(path)
        return sorted(saved_at, key=saved_at.__getitem__, reverse=True)

    def adopt(self, path: Path) -> None:
        """Takes over a recovered file, so that the work is never without a copy on disk."""
        self._hold_lock()
        with contextlib.suppress(OSError):
            path.replace(self._path)
            self.discard(path)

    def discard(self, path: Path) -> None:
        with contextlib.suppress(OSError):
            for each in (path, *path.parent.glob(f".{path.stem}*.part")):
                each.unlink(missing_ok=True)

    def clear(self) -> None:
        self._timer.stop()
        self._worker.stop()
        self.discard(self._path)
        self._lock.unlock()
        self._written = None

    def _hold_lock(self) -> None:
        if not self._lock.isLocked():
            self._lock.tryLock(0)

    def _follow(self) -> None:
        if not self._session.has_unsaved_work:
            self.clear()
        elif not self._timer.isActive() and self._session.editor.state is not self._written:
            self._timer.start()

    def _write(self) -> None:
        if self._session.has_unsaved_work:
            case, self._written = self._session.case, self._session.editor.state
            with contextlib.suppress(OSError):  # saving then fails too, and says why
                autosave_folder().mkdir(parents=True, exist_ok=True)
                self._hold_lock()
                self._path.touch(0o600)
                autosave_folder().chmod(0o700)
            self._worker.submit(lambda _progress, cancelled: self._save(case, cancelled), self._tell)

    def _save(self, case: Case, cancelled: CancelCheck) -> str:
        try:
            save_case(case, self._path, cancelled=cancelled)
        except InputError as error:
            return f"Autosave failed: {error}"
        except MemoryError:
            return f"Autosave failed: {OUT_OF_MEMORY}"
        return ""

    def _tell(self, failure: str) -> None:
        if failure:
            self._session.noted.emit(failure)
