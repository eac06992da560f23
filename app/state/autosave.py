"""Keeping unsaved work on disk until the window closes cleanly."""

import contextlib
from pathlib import Path
from uuid import uuid4

import platformdirs
from PySide6.QtCore import QLockFile, QObject, QTimer

from app.state.session import Session
from core.case.snapshot import Case
from core.casefile.writer import save_case
from core.errors import InputError
from core.support.work import CancelCheck

_DELAY_MS = 2000


def autosave_folder() -> Path:
    return Path(platformdirs.user_state_dir("shotplan")) / "autosave"


def _lock_of(path: Path) -> QLockFile:
    lock = QLockFile(str(path.with_suffix(".lock")))
    lock.setStaleLockTime(0)  # stale only once its process is gone
    return lock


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
        found = []
        for path in autosave_folder().glob("*.shotplan"):
            if path != self._path and (lock := _lock_of(path)).tryLock(0):
                lock.unlock()
                found.append(path)
                if not path.stat().st_size:  # its first save was never finished
                    self.discard(found.pop())
        return sorted(found, key=lambda path: path.stat().st_mtime, reverse=True)

    def adopt(self, path: Path) -> None:
        """Takes over a recovered file, so that the work is never without a copy on disk."""
        self._lock.tryLock(0)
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
                autosave_folder().chmod(0o700)
                self._lock.tryLock(0)
                self._path.touch(0o600)
            self._worker.submit(lambda _progress, cancelled: self._save(case, cancelled), self._tell)

    def _save(self, case: Case, cancelled: CancelCheck) -> str:
        try:
            save_case(case, self._path, cancelled=cancelled)
        except InputError as error:
            return f"Autosave failed: {error}"
        return ""

    def _tell(self, failure: str) -> None:
        if failure:
            self._session.noted.emit(failure)
