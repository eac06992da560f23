"""Reading the text tables that spreadsheets save, whatever their encoding, delimiter and decimal mark."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator

WORKBOOK_STARTS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
_DELIMITERS = ",;\t| "
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '\u2019])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")  # like 1,234.5

_ACCOUNTANTS_NEGATIVE = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")  # like (1.5) or 1.5-

Lines = list[tuple[int, list[str]]]  # each line's number, and its cells


def decoded_table(content: bytes) -> str:
    """Decode a table. Numbers read alike in every code page, so any but Unicode is taken as Western."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = content.decode("utf-32", errors="replace")
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    elif b"\0" in content[:2]:
        text = content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", errors="replace")
    else:
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def possible_lines(text: str) -> Iterator[Lines]:
    """Yield the table as each usual delimiter would split it, for the caller to find its headings in."""
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        try:
            yield [(reader.line_num, [_cleaned(cell) for cell in cells]) for cells in reader]
        except csv.Error:
            continue


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that are beyond doubt. That of 1,234 is not, since it may mark thousands."""
    certain = (cell for cell in cells if _PLAIN.fullmatch(cell) and not _GROUPED.fullmatch(cell))
    return {mark for cell in certain for mark in ".," if mark in cell}


def cell_number(cell: str, marks: set[str]) -> float | None:
    """Return a cell's number, given the table's `decimal_marks`. It is None for text, and if in doubt."""
    is_plain = _PLAIN.fullmatch(cell)
    if grouped := _GROUPED.fullmatch(cell):
        if is_plain and len(marks) > 1:
            return None
        if not is_plain or marks - {grouped[1]}:
            cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", ".")) if is_plain or grouped else None


def _cleaned(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", cell))
        cell = re.sub("[\u2212\u2013]", "-", cell)
    cell = re.sub(r'^="(.*)"$', r"\1", cell.strip()).lstrip("'")
    return _ACCOUNTANTS_NEGATIVE.sub(r"-\1\2", cell)
