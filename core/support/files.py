"""Reading files so that a failure is explained, and writing them so that it loses nothing."""

import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from core.errors import Cancelled, InputError


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turns whatever a damaged file makes a parser raise into an error that names the file."""
    try:
        with warnings.catch_warnings():
            # Scanners break the standard's rules on lengths and characters all the time, harmlessly.
            warnings.filterwarnings("ignore", module="pydicom")
            yield
    except (InputError, Cancelled):
        raise
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror or error}.") from error
    except Exception as error:  # the parser and its decoders raise a dozen unrelated types
        cause = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
        raise InputError(f"{name} is damaged or incomplete: {cause}.") from error


def prepare_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder} cannot be used as a folder: {cause}.") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write that then takes the place of `path`, so a failure leaves any earlier one whole."""
    prepare_folder(path.parent)
    draft = path.with_name(f".{path.name[:40]}.{os.getpid()}.part")
    try:
        try:
            yield draft
            with draft.open("r+b") as file:  # or a power cut could leave the new name on no data
                os.fsync(file.fileno())
            if path.is_file():
                shutil.copymode(path, draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from error
