"""Doing cases on a Dask cluster whose workers see the same folders, under the same paths.

Each of a worker's threads hands its case to a child process, as on one machine. So a case that dies does not
take the worker and its other cases with it, and Dask only has to repeat the cases of a worker that is lost.
"""

import contextlib
import itertools
import threading
from collections.abc import Sequence
from typing import Any
from uuid import uuid4

from core.cohort.processes import POLL_SECONDS, Endings, Lane
from core.cohort.worker import Result, Task
from core.errors import InputError

_CONNECTING_SECONDS = 10
_lock = threading.Lock()
_lanes: dict[str, dict[int, Lane]] = {}  # on a worker: by run, and by thread


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask, which is not installed. Install it with pip install distributed, or "
            "with pip install '.[cluster]' in shotplan's folder. The scheduler and the workers need both."
        ) from error
    if not address.strip():
        raise InputError("The scheduler's address is empty. It is like tcp://host:8786.")
    try:
        return Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {str(error).rstrip('.')}.") from error


def results_on(client: Any, tasks: Sequence[Task], jobs: int) -> Endings:
    """At most `jobs` are handed to the cluster at once."""
    # Dask's `wait` leaves a task behind for each future whenever it times out.
    has_ended = threading.Event()
    run, places = uuid4().hex, iter(range(len(tasks)))
    pending: dict[Any, int] = {}
    try:
        while True:
            for place in itertools.islice(places, jobs - len(pending)):
                key = f"shotplan-{run}-{place}"
                future = client.submit(_do, run, tasks[place], key=key, priority=-place)
                future.add_done_callback(lambda _: has_ended.set())
                pending[future] = place
            if not pending:
                return
            has_ended.wait(POLL_SECONDS)
            has_ended.clear()
            done = {future: pending.pop(future) for future in list(pending) if future.done()}
            if client.status != "running" or any(future.cancelled() for future in done):
                raise InputError("The scheduler was lost. The finished cases are kept: run this again.")
            yield from ((place, _result(future, tasks[place])) for future, place in done.items())
            yield None
    finally:
        if client.status == "running":
            with contextlib.suppress(OSError):
                client.cancel(list(pending))
                client.run(_end, run, on_error="ignore")


def _result(future: Any, task: Task) -> Result:
    if error := future.exception():
        return task.failed(f"The cluster could not run it: {type(error).__name__}: {error}")
    return future.result()


def _do(run: str, task: Task) -> Result:
    if not (task.path.parent.is_dir() and task.out.is_dir()):
        return task.failed(f"Its worker does not see {task.path.parent} or {task.out}. Both must be shared.")
    with _lock:
        lane = _lanes.setdefault(run, {}).setdefault(threading.get_ident(), Lane())
    return lane.do(task)


def _end(run: str) -> None:
    with _lock:
        lanes = _lanes.pop(run, {}).values()
    for lane in lanes:
        lane.interrupt()
        threading.Thread(target=lane.close).start()  # this is the worker's event loop, which must not wait
