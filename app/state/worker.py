"""The one way to run anything slow."""

import gc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from PySide6.QtCore import QObject, QThread, Signal

from core import Cancelled, InputError
from core.support import OUT_OF_MEMORY, CancelCheck, is_out_of_memory

_Result = TypeVar("_Result")
Report = Callable[[Any], None]
Work = Callable[[Report, CancelCheck], _Result]


@dataclass(frozen=True)
class _Job:
    work: Work[Any]
    on_done: Callable[[Any], None]


class _Thread(QThread):
    progressed = Signal(object)

    def __init__(self, job: _Job, parent: QObject) -> None:
        super().__init__(parent)
        self.job, self.cancelled = job, False
        self.result: Any = None
        self.error: Exception | None = None

    def run(self) -> None:
        try:
            self.result = self.job.work(self.progressed.emit, lambda: self.cancelled)
        except Exception as error:  # noqa: BLE001
            # It is raised again on the GUI thread, but not with a traceback that holds on to the memory.
            self.error = InputError(OUT_OF_MEMORY) if is_out_of_memory(error) else error


class Worker(QObject):
    """Runs one job at a time in a QThread. Of the jobs submitted meanwhile, only the latest then runs.

    Work takes a progress callable and a cancel check, and touches no widget.
    `on_done` runs on the GUI thread.
    """

    progressed = Signal(object)
    failed = Signal(object)
    busy_changed = Signal()
    cancelling = Signal()
    _running: ClassVar[int] = 0

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread: _Thread | None = None
        self._waiting: _Job | None = None
        self._abandoned: set[_Thread] = set()  # still running, for nobody

    @property
    def busy(self) -> bool:
        return self._thread is not None

    @property
    def is_running(self) -> bool:
        """Whether any thread of its own is left, also one whose work was abandoned."""
        return self.busy or bool(self._abandoned)

    @property
    def is_cancelling(self) -> bool:
        return self._thread is not None and self._thread.cancelled

    def submit(self, work: Work[_Result], on_done: Callable[[_Result], None]) -> None:
        self._waiting = _Job(work, on_done)
        if not self._thread:
            self._start_next()
            self.busy_changed.emit()

    def cancel(self) -> None:
        """Work that returns a result all the same still has it delivered."""
        self._waiting = None
        if self._thread:
            self._thread.cancelled = True
            self.cancelling.emit()

    def abandon(self) -> None:
        """Cancel the work and deliver nothing, without waiting. Not all work can be cancelled at once."""
        self.cancel()
        if self._thread:
            self._abandoned.add(self._thread)
            self._thread = None
            self.busy_changed.emit()

    def stop(self) -> None:
        """Abandon the work, and wait until it has ended."""
        self.abandon()
        while self._abandoned:
            self._release(self._abandoned.pop())

    def _start_next(self) -> None:
        if self._waiting and not self._thread:
            # The collector runs on whichever thread allocates, and must not destroy Qt objects on this one.
            Worker._running += 1
            gc.disable()
            self._thread, self._waiting = _Thread(self._waiting, self), None
            self._thread.progressed.connect(self._pass_progress)
            self._thread.finished.connect(self._finish)
            self._thread.start()

    def _pass_progress(self, progress: object) -> None:
        if self._thread and self.sender() is self._thread:
            self.progressed.emit(progress)

    def _release(self, thread: _Thread) -> None:
        thread.wait()
        thread.deleteLater()
        Worker._running -= 1
        if not Worker._running:
            gc.enable()

    def _finish(self) -> None:
        thread, sender = self._thread, self.sender()
        if isinstance(sender, _Thread) and sender in self._abandoned:
            self._abandoned.remove(sender)
            self._release(sender)
        if thread is None or sender is not thread:
            return
        self._thread = None
        self._release(thread)
        self._start_next()
        try:
            if thread.error is None:
                thread.job.on_done(thread.result)
            elif not isinstance(thread.error, Cancelled):
                self.failed.emit(thread.error)
        finally:
            self.busy_changed.emit()
