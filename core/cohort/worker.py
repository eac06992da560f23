"""A process that does cases one after another. Tasks come on its standard input, and results go back."""

import contextlib
import os
import pickle
import signal
import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path
from queue import SimpleQueue
from typing import BinaryIO

from core.cohort.ledger import Entry, program_digest
from core.cohort.rows import SPARE_SUMMARY_FILES, SUMMARY_FILES, Row, failed_rows, plan_rows
from core.errors import Cancelled, InputError
from core.pipeline import Job, run_job
from core.support.files import readable
from core.support.memory import OUT_OF_MEMORY, is_out_of_memory
from core.support.work import CancelCheck, limit_threads

TIDYING_SECONDS = 3.0  # for a case in hand to remove its drafts, once nobody waits for it
CASE_NAME = "{case}"


@dataclass(frozen=True)
class Result:
    rows: list[Row]
    was_finished: bool = False  # by an earlier run


@dataclass(frozen=True, kw_only=True)
class Task:
    job: Job  # its files are patterns, for `own_job`
    path: Path
    out: Path  # the cohort's
    threads: int
    program: str  # its digest, where the cohort was started

    @property
    def name(self) -> str:
        return readable(self.path.name)

    def own_job(self) -> Job:
        """Return the job with this case's own files to evaluate."""
        shots = self._matching(self.job.shots) if self.job.shots else []
        if len(shots) > 1:
            raise InputError(f"{len(shots)} files match {self.job.shots}, and only one can be evaluated.")
        doses = tuple(path for pattern in self.job.rtdose for path in self._matching(pattern))
        return replace(self.job, shots=next(iter(shots), None), rtdose=doses)

    def _matching(self, pattern: Path) -> list[Path]:
        if CASE_NAME in str(pattern):
            return [Path(str(pattern).replace(CASE_NAME, self.path.name))]
        if "*" not in str(pattern):
            return [self.path / pattern]
        if not (found := sorted(self.path.glob(str(pattern)))):
            raise InputError(f"No file of this case matches {pattern}.")
        return found

    def drop_summary(self) -> None:
        """Remove an earlier run's summary, which a kill would leave beside this case's new files."""
        for name in (*SUMMARY_FILES, *SPARE_SUMMARY_FILES):
            with contextlib.suppress(OSError):
                (self.out / name).unlink()

    def failed(self, problem: str) -> Result:
        is_stale = os.path.exists(self.out / self.path.name / "plan.json")  # noqa: PTH110 (never raises)
        if is_stale:
            problem += " Its folder holds an earlier run's files."
        return Result(failed_rows(self.name, problem))


def do(task: Task, cancelled: CancelCheck) -> Result:
    try:
        if task.program != program_digest():
            raise InputError("Its worker has another version of shotplan than the one that began this run.")
        job = task.own_job()
        entry = Entry(job, task.path, task.out, cancelled)
        if rows := entry.finished_rows():
            return Result(rows, was_finished=True)
        outcome = run_job(
            job, [task.path], task.out / task.path.name, before_writing=task.drop_summary, cancelled=cancelled
        )
        rows = plan_rows(task.name, outcome.plan, outcome.matching, outcome.notices)
        entry.note(rows, outcome.files)
        return Result(rows)
    except InputError as error:
        return task.failed(str(error))
    except Cancelled:
        raise
    except Exception as error:  # noqa: BLE001 (a fault that one case brings out must not end the others)
        if is_out_of_memory(error):
            return task.failed(f"{OUT_OF_MEMORY} Fewer --jobs need less.")
        return task.failed(f"A fault in shotplan: {type(error).__name__}: {error}.")


def serve() -> None:
    """Do tasks until the input closes, as it also does when the parent dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    source, results = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, a library that loads while a thread waits on descriptor 0 hangs (numpy issue 24290).
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)  # so that nothing that a library prints gets among the results
    tasks, closed = SimpleQueue[Task | None](), threading.Event()
    threading.Thread(target=_listen, args=(source, tasks, closed), daemon=True).start()
    with contextlib.suppress(Cancelled, OSError):  # a closed pipe is not a BrokenPipeError on Windows
        while task := tasks.get():
            limit_threads(task.threads)
            pickle.dump(do(task, closed.is_set), results)
            results.flush()
    os._exit(0)  # all is written, and freeing every module would only take time


def _listen(source: BinaryIO, tasks: SimpleQueue[Task | None], closed: threading.Event) -> None:
    try:
        with contextlib.suppress(EOFError):
            while True:
                tasks.put(pickle.load(source))
    finally:
        closed.set()
        tasks.put(None)
    time.sleep(TIDYING_SECONDS)
    os._exit(0)
