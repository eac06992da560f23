"""ITK-SNAP's label description files, which give a label map's names and colours."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PurePath
from typing import NamedTuple

from core.errors import InputError
from core.sources.files import SourceFile
from core.structures.colors import Color
from core.support.files import reading
from core.volumes.formats import stem_of

_ENDINGS = (".txt", ".label", ".labels")
_MAX_BYTES = 1_000_000
# Index, red, green, blue, opacity, visible, visible in 3D, and the name in quotation marks.
_LINE = re.compile(r'(\d{1,9})\s+(\d{1,3})\s+(\d{1,3})\s+(\d{1,3})\s+[\d.]+\s+[01]\s+[01]\s+"(.*)"')


class LabelFile(NamedTuple):
    source: SourceFile
    entries: Mapping[int, tuple[str, Color]]  # by value; the name is empty if it was never changed


def label_files(files: Sequence[SourceFile]) -> list[LabelFile]:
    """Return those of the files whose every line, comments aside, describes a label."""
    found = []
    for source in (each for each in files if each.base_name.lower().endswith(_ENDINGS)):
        with suppress(InputError), reading(source.name):
            lines = (line.strip() for line in _decoded(source.head(_MAX_BYTES)).splitlines())
            rows = [_LINE.fullmatch(line) for line in lines if line and not line.startswith("#")]
            if rows and all(rows):
                found.append(LabelFile(source, dict(map(_entry, filter(None, rows)))))
    return found


def label_file_for(
    mask: SourceFile, candidates: Sequence[LabelFile], *, is_label_map: bool
) -> LabelFile | None:
    """Return the file that is named after a mask; or, for a label map, the only one in the nearest folder.

    Binary masks all have the value 1, so a file that is not plainly theirs would give them one name.
    """
    above = [each for each in candidates if mask.folder[: len(each.source.folder)] == each.source.folder]
    depth = max((len(each.source.folder) for each in above), default=0)
    nearest = [each for each in above if len(each.source.folder) == depth] or list(candidates)
    own = re.compile(rf"{re.escape(stem_of(mask.base_name))}([\W_]*labels?)?", re.IGNORECASE)
    named = [each for each in nearest if own.fullmatch(PurePath(each.source.base_name).stem)]
    fitting = named or (nearest if is_label_map else [])
    return fitting[0] if len(fitting) == 1 else None


def _decoded(content: bytes) -> str:
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _entry(row: re.Match[str]) -> tuple[int, tuple[str, Color]]:
    value, (red, green, blue) = int(row[1]), (min(int(each), 255) for each in row.groups()[1:4])
    name = " ".join(row[5].split())
    return value, ("" if name == f"Label {value}" else name, (red, green, blue))
