"""Keeping two batches out of one folder. The system lifts the lock when its process ends in any way."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from core.cohort.ledger import LEDGER_FOLDER
from core.errors import InputError
from core.support.files import cause_of, prepare_folder, readable

_HELD = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)  # any other error means that the share has no locks


@contextmanager
def locked(out: Path) -> Iterator[None]:
    prepare_folder(out / LEDGER_FOLDER)
    try:
        file = (out / LEDGER_FOLDER / "lock").open("ab")
    except OSError as error:
        raise InputError(f"{readable(out)} cannot be written: {cause_of(error)}.") from error
    with file:
        try:
            _lock(file.fileno())
        except OSError as error:
            if error.errno in _HELD:
                raise InputError(
                    f"Another batch is writing to {readable(out)}. Wait for it, or choose another place."
                ) from error
        yield


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
