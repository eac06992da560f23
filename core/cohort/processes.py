"""Doing cases in processes of their own, so that one that dies takes no other with it.

A pool of processes from the standard library would fail or hang as a whole, and would run the caller's
script again in each. Here, each of a pool's threads waits on one plain child process.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path
from queue import SimpleQueue

from core.cohort.worker import TIDYING_SECONDS, Result, Task
from core.support.system import NO_CONSOLE

Endings = Generator[tuple[int, Result] | None, None, None]  # a task's place and result; None at each poll

POLL_SECONDS = 0.5
_CASES_IN_ONE_PROCESS = 16  # a new one gives back whatever caches and the heap have kept
_SERVE = (
    "import gc, sys; sys.path.append(sys.argv[1]); gc.disable(); from core.cohort.worker import serve; "
    "gc.freeze(); gc.enable(); serve()"
)
_LIBRARY_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


class Lane:
    """Does one case at a time, in a process that it starts and replaces as needed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._cases, self._is_closed, self._lock = 0, False, threading.Lock()

    def do(self, task: Task) -> Result:
        with self._lock:
            if self._is_closed:
                return task.failed("The run was stopped.")
            if self._process and (self._process.poll() is not None or self._cases >= _CASES_IN_ONE_PROCESS):
                self._end()
            try:
                process = self._process = self._process or _start(task.threads)
            except OSError as error:
                return task.failed(f"No process could be started for it: {error.strerror}.")
        assert process.stdin
        assert process.stdout
        try:
            process.stdin.write(pickle.dumps(task))
            process.stdin.flush()
            result: Result = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return task.failed(_cause_of_death(process.wait()))
        self._cases += not result.was_finished
        return result

    def interrupt(self) -> None:
        """Asks the process to give up its case. `close` waits for that."""
        with self._lock, contextlib.suppress(OSError):
            self._is_closed = True
            if self._process and self._process.stdin:
                self._process.stdin.close()

    def close(self) -> None:
        with self._lock:
            self._end()

    def _end(self) -> None:
        process, self._process, self._cases = self._process, None, 0
        if process and process.stdin and process.stdout:
            with contextlib.suppress(OSError):
                process.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(TIDYING_SECONDS + 1)
            process.kill()
            process.wait()
            process.stdout.close()


def _start(threads: int) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        # -P: a folder called core among the user's files must not be taken for ours.
        [sys.executable, "-P", "-c", _SERVE, Path(__file__).parents[2]],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=dict.fromkeys(_LIBRARY_THREADS, str(threads)) | dict(os.environ),
        creationflags=NO_CONSOLE,
        process_group=None if sys.platform == "win32" else 0,  # Ctrl+C goes to the parent alone
    )


def _cause_of_death(code: int) -> str:
    if code >= 0:  # always, on Windows, whose own codes are known in hexadecimal
        return f"Its process died, with exit code {code if code < 256 else hex(code)}."
    cause = f"Its process died of signal {-code} ({signal.strsignal(-code)})."
    if -code == signal.SIGKILL:
        cause += " The system does that when memory runs out; fewer --jobs need less."
    return cause


def results_here(tasks: Sequence[Task], jobs: int) -> Endings:
    lanes, free = [Lane() for _ in range(jobs)], SimpleQueue[Lane]()
    for lane in lanes:
        free.put(lane)

    def do(place: int) -> tuple[int, Result]:
        lane = free.get()
        try:
            return place, lane.do(tasks[place])
        finally:
            free.put(lane)

    pool = ThreadPoolExecutor(jobs)
    try:
        pending = {pool.submit(do, place) for place in range(len(tasks))}
        while pending:
            done, pending = wait(pending, POLL_SECONDS, FIRST_COMPLETED)
            yield from (future.result() for future in done)
            yield None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for lane in lanes:
            lane.interrupt()
        for lane in lanes:
            lane.close()
        pool.shutdown()
