"""Making every system's shell look alike to the commands: wildcards, encodings and closed pipes."""

import errno
import glob
import io
import os
import sys
from collections.abc import Iterable
from pathlib import Path


def expand_wildcards(paths: Iterable[str | Path]) -> list[Path]:
    """Return the paths with `*`, `?` and a leading `~` expanded, which cmd and PowerShell leave to us.

    A path that exists is taken as it is. So is one that matches nothing, so that its error names it.
    """
    return [Path(match) for path in map(str, paths) for match in _matches(path) or [path]]


def _matches(path: str) -> list[str]:
    if os.path.lexists(path):
        return [path]
    pattern = os.path.expanduser(path).replace("[", "[[]")  # noqa: PTH111 (never raises)
    return sorted(glob.glob(pattern))  # noqa: PTH207 (the pattern may be absolute)


def prepare_streams() -> None:
    """Make sure that any name can be printed, and that a file or a pipe gets it in UTF-8 on Windows."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # there is no console
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8", errors="replace"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            in_code_page = sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding="utf-8" if in_code_page else None, errors="backslashreplace")


def is_closed_pipe(error: BaseException) -> bool:
    """Return whether the output's reader has stopped. Windows calls that an invalid argument."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None and not sys.stdout.isatty()
    return isinstance(error, BrokenPipeError)
