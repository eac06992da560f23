"""Progress, cancelling and threads for long jobs."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

from core.errors import Cancelled

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_most_threads: int | None = None


@dataclass(frozen=True)
class Progress:
    """How far a job has come, from 0 to 1, and what it is doing."""

    fraction: float
    stage: str


ProgressCallback = Callable[[Progress], None]
CancelCheck = Callable[[], bool]


def ignore_progress(_progress: object) -> None:
    """The progress callback for callers who do not watch."""


def never() -> bool:
    """The cancel check for callers who do not cancel."""
    return False


def stop_if(cancelled: CancelCheck) -> None:
    if cancelled():
        raise Cancelled


def limit_threads(count: int) -> None:
    """Cap this process's threads, for when it shares the cores with others of its kind."""
    global _most_threads
    _most_threads = count


def thread_count() -> int:
    if _most_threads:
        return _most_threads
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def parallel_map(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Map on a thread pool. Results are in the order of `items`, whatever the number of cores."""
    items = list(items)
    threads = min(thread_count(), len(items))
    if threads <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
