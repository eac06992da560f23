"""Running as if on another number of cores."""

from contextlib import contextmanager

from core.dose import beam_sums, shot_rates
from core.support import work


@contextmanager
def on_cores(count):
    """Every module sees the count, however it imported its name, and no shot's dose is left from before."""
    shot_rates._rates.cache_clear()
    before = work._most_threads
    work.limit_threads(count)
    try:
        assert beam_sums.thread_count() == work.thread_count() == count
        yield
    finally:
        work.limit_threads(before)
