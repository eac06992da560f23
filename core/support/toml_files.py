"""Reading the TOML files that users edit, however their editor saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from core.errors import InputError
from core.support.files import cause_of

_MAX_BYTES = 1_000_000
_NOT_UTF8 = re.compile(r"[\udc80-\udcff]")


class StrictModel(BaseModel):
    """A frozen model. A misspelt key is an error, since ignoring it would silently change a dose."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


Model = TypeVar("Model", bound=StrictModel)


def read_model(model: type[Model], path: Path, kind: str) -> Model:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {cause_of(error)}.") from error
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path.name} is too large to be a {kind} file.")
    try:
        return model.model_validate(tomllib.loads(_decoded(content, path.name)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not a valid {kind} file (TOML): {error}.") from error
    except ValidationError as error:
        raise InputError(f"{path.name} is not a valid {kind} file: {first_cause(error)}.") from error


def first_cause(error: ValidationError) -> str:
    first = error.errors()[0]
    place = " ".join(f"number {part + 1}" if isinstance(part, int) else part for part in first["loc"])
    cause = first["msg"].removeprefix("Value error, ")
    return f"{place}: {cause}" if place else cause


def _decoded(content: bytes, name: str) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    elif b"\0" in content[:2]:
        text = content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", errors="replace")
    else:
        text = content.decode("utf-8", errors="surrogateescape")
    lines = re.split(r"\r\n?|\n", text.lstrip("\ufeff").removesuffix("\x1a"))
    for number, line in enumerate(lines, 1):
        # Western words have few accents in a row. Another code page would garble a limit's name unnoticed.
        if _NOT_UTF8.search(line) and re.match(r"[^#]*?[^\x00-\x7f]{3}", line):
            raise InputError(f"Line {number} of {name} is in an unknown encoding. Save the file as UTF-8.")
    return _NOT_UTF8.sub(_as_western, "\n".join(lines))


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", errors="replace")
