"""Reading our shot table, also after a spreadsheet has saved it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace

from core.errors import InputError
from core.geometry import Point, as_point
from core.importing.plans.stated_plan import StatedPlan, StatedShot, StatedTarget
from core.notices import Code, Notice, quoted, some_of

_DELIMITERS = ",;\t|"
_PATIENT, _LEKSELL = ("x", "y", "z"), ("Leksell X", "Leksell Y", "Leksell Z")
# Each column's headings, with only their letters. One in another unit, like "Time, s", is not among them.
_HEADINGS = {
    **{axis: rf"{axis}(mm)?" for axis in _PATIENT},
    **{name: rf"leksell{name[-1].lower()}(mm)?" for name in _LEKSELL},
    "Shot": r"shot",
    "Size": r"(size|collimator|sectors)(mm)?",
    "Time": r"time(min|minutes)?",
    "Target": r"target",
    "Gamma": r"gamma(angle)?(deg|degrees)?",
    "Fractions": r"fractions",
    "Unit": r"unit(sources)?",
    "Dose rate": r"doserate(gymin)?",
    "Prescription": r"prescription(gy)?",
}
_UNITS = {
    **dict.fromkeys((*_PATIENT, *_LEKSELL, "Size"), "mm"),
    "Time": "min",
    "Gamma": "deg",
    "Unit": "sources",
    "Dose rate": "gy/min",
    "Prescription": "gy",
}
_UNIT_WORDS = {("Time", "minutes"), ("Time", "mins"), ("Gamma", "°"), ("Gamma", "degrees"), ("Shot", "#")}
_PLAIN = r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{0,2}([., '\u2019])\d{3}(?!\1)[.,]\d+"  # like 1,234.5
_MAYBE_GROUPED = r"[-+]?[1-9]\d{0,2}([.,])\d{3}"  # 1,234 is a thousand, or little more than one


@dataclass(frozen=True)
class _Row:
    place: str  # for messages
    cells: dict[str, str]  # by column, without the empty ones
    decimal_marks: set[str]  # those that are beyond doubt, in the whole table

    def text(self, column: str) -> str:
        if column not in self.cells:
            raise InputError(f"{self.place} has no value under {column}.")
        return self.cells[column]

    def number(self, column: str) -> float:
        text = re.sub("[−–]", "-", self.text(column)).lower().lstrip("'")
        text = text.removesuffix(_UNITS.get(column, "")).strip()
        if grouped := re.fullmatch(_GROUPED, text):
            text = text.replace(grouped[1], "")
        elif (doubtful := re.fullmatch(_MAYBE_GROUPED, text)) and self.decimal_marks - {doubtful[1]}:
            raise InputError(
                f'{self.place} has "{text}" under {column}, and the table has another decimal mark too. '
                "Save it with one decimal mark, and no mark for thousands."
            )
        if not re.fullmatch(_PLAIN, text):
            raise InputError(f'{self.place} has "{self.text(column)}" under {column}, which is no number.')
        return float(text.replace(",", "."))

    def whole(self, column: str) -> int:
        if not (value := self.number(column)).is_integer():
            raise InputError(f"{self.place} has {value:g} under {column}, which is no whole number.")
        return int(value)

    def point(self, columns: tuple[str, ...]) -> Point | None:
        is_given = any(column in self.cells for column in columns)
        return as_point([self.number(column) for column in columns]) if is_given else None

    @property
    def sizes_mm(self) -> tuple[int, ...]:
        words = self.text("Size").lower().lstrip("'").removesuffix("mm").split()
        if not words or not all(re.fullmatch(r"b|\d{1,2}([.,]0*)?", word) for word in words):
            raise InputError(
                f'{self.place} has "{self.text("Size")}" under Size. '
                "Write one collimator's size, or eight sectors' like 4 4 8 8 B 16 16 16."
            )
        return tuple(0 if word == "b" else int(re.split("[.,]", word)[0]) for word in words)


def read_shot_table(text: str, name: str) -> StatedPlan:
    rows, notices = _rows(text, name)
    shots = tuple(map(_shot, rows))
    if not any(shot.target for shot in shots) and len({row.cells.get("Prescription") for row in rows}) > 1:
        # With the names gone, the doses still tell the targets apart, and their shots show where they are.
        shots = tuple(
            replace(shot, target=f"at {row.number('Prescription'):g} Gy")
            for row, shot in zip(rows, shots, strict=True)
        )
    targets = []
    for target in dict.fromkeys(shot.target for shot in shots if shot.target):
        own = [row for row, shot in zip(rows, shots, strict=True) if shot.target == target]
        targets.append(StatedTarget(target, _only(own, "Prescription")))
    unit, fractions = (_only(rows, column, whole=True) for column in ("Unit", "Fractions"))
    return StatedPlan(
        shots=shots,
        targets=tuple(targets),
        dose_gy=None if targets else _only(rows, "Prescription"),
        unit=None if unit is None else int(unit),
        fractions=None if fractions is None else int(fractions),
        dose_rate_gy_per_min=_only(rows, "Dose rate"),
        has_leksell_columns=any(shot.leksell_mm for shot in shots),
        notices=(*notices, *_numbering_notices(rows, name)),
    )


def _shot(row: _Row) -> StatedShot:
    center_mm, leksell_mm = row.point(_PATIENT), row.point(_LEKSELL)
    if not (center_mm or leksell_mm):
        raise InputError(f"{row.place} has no position.")
    return StatedShot(
        center_mm=center_mm,
        leksell_mm=leksell_mm,
        sizes_mm=row.sizes_mm,
        time_min=row.number("Time"),
        gamma_deg=row.whole("Gamma") if "Gamma" in row.cells else None,
        target=re.sub(r"^'(?=\s*[-=+@])", "", row.cells.get("Target", "")),  # the mark that kept it text
    )


def _only(rows: list[_Row], column: str, *, whole: bool = False) -> float | None:
    """Return the one value that these rows share, where they give it."""
    values = {(row.whole if whole else row.number)(column): row for row in rows if column in row.cells}
    if len(values) > 1:
        raise InputError(f"{[*values.values()][1].place} differs from an earlier row under {column}.")
    return next(iter(values), None)


def _numbering_notices(rows: list[_Row], name: str) -> Iterator[Notice]:
    labels = [row.cells.get("Shot", "") for row in rows]
    if all(re.fullmatch(r"[0-9]{1,9}", label) for label in labels) and sorted(map(int, labels)) != [
        *range(1, len(rows) + 1)
    ]:
        text = f"The table's {len(rows)} shots are not numbered 1 to {len(rows)}. Is a row lost, or repeated?"
        yield Notice(Code.PLAN_FILES_DOUBTFUL, name, text)


def _rows(text: str, name: str) -> tuple[list[_Row], list[Notice]]:
    """Return the rows that are shots, and notices of the other lines and of unknown columns.

    Titles, empty rows, a total and notes are passed over. A row with part of a shot is not.
    """
    columns, headings, lines = _table(text, name)
    marks: set[str] = set()
    rows, passed_over, doubtful = [], [], []
    for number, cells in lines:
        place = f"Line {number} of {name}"
        own = {column: cells[n] for column, n in columns.items() if n < len(cells) and cells[n]}
        filled = [cell for cell in cells if cell]
        is_total = bool(filled and re.match(r"(?i)(grand |sub)?(total|sum)\b", filled[0]))
        has_no_shot = not own.keys() & {*_PATIENT, *_LEKSELL, "Size"}
        is_note = filled == cells[:1] and not any(re.match(r"[-+.,]?\d", cell) for cell in filled)
        is_remark = bool(filled) and filled[0].startswith("#") and filled[0] == cells[0]
        is_units = bool(own) and all(_is_unit(column, cell) for column, cell in own.items())
        is_text = is_note or is_remark or is_units or _columns(cells) == columns
        if not filled:
            continue
        is_total = is_total and filled[0] != own.get("Target")
        if _is_whole_shot(own):
            doubtful += [str(number)] if is_remark or is_total else []
        elif is_text or is_total or (has_no_shot and "Shot" not in own):
            passed_over.append(str(number))
            continue
        if any(cells[len(headings) :]):
            raise InputError(f"{place} has more values than there are headings. Are decimal commas unquoted?")
        for cell in (own[column] for column in own.keys() - {"Shot", "Target"}):
            if re.fullmatch(_PLAIN, cell) and not re.fullmatch(_MAYBE_GROUPED, cell):
                marks |= set(cell) & {".", ","}
        rows.append(_Row(place, own, marks))
    notices = []
    if passed_over:
        told = f"These lines of {name} hold no shot, and were passed over: {some_of(passed_over, 20)}."
        notices.append(Notice(Code.PLAN_VALUE_NOT_USED, name, told))
    if doubtful:
        told = (
            f"These lines of {name} begin like a comment or a total, but hold a whole shot, and were read as "
            f"one: {some_of(doubtful, 20)}. Delete any that is no shot."
        )
        notices.append(Notice(Code.PLAN_FILES_DOUBTFUL, name, told))
    if unknown := [each for n, each in enumerate(headings) if each and n not in columns.values()]:
        told = f"These columns of {name} are not known, and were not read: {quoted(unknown)}."
        notices.append(Notice(Code.PLAN_VALUE_NOT_USED, name, told))
    return rows, notices


def _is_whole_shot(cells: dict[str, str]) -> bool:
    """Return whether a row has a number for each coordinate, for the size and for the time."""
    numeric = [column for column, cell in cells.items() if re.match(r"(?i)[\W_b]*\d", cell)]
    return not _missing(dict.fromkeys(numeric, 0))


def _is_unit(column: str, cell: str) -> bool:
    """Return whether a cell is the unit that its column is read in, or the dash that stands for none."""
    unit = cell.lower().strip("[]() .")
    return unit == _UNITS.get(column) or (column, unit) in _UNIT_WORDS or not unit.strip("-–—/")


def _table(text: str, name: str) -> tuple[dict[str, int], list[str], list[tuple[int, list[str]]]]:
    """Return each known column's place, the headings, and the numbered lines below them."""
    best: dict[str, int] = {}
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [_cleaned(cell) for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        for place, (_, cells) in enumerate(lines):
            columns = _columns(cells)
            if not _missing(columns):
                if twice := [c for c in columns if sum(c in _columns([cell]) for cell in cells) > 1]:
                    raise InputError(f"{name} has two columns for {twice[0]}.")
                return columns, cells, lines[place + 1 :]
            best = max(best, columns, key=len)
    if len(best) < 2:
        raise InputError(f"{name} is not a plan.json, an RT plan or a table of shots.")
    raise InputError(
        f"{name} has no column for {', '.join(_missing(best))}. "
        'The headings are "x, mm", "y, mm", "z, mm", "Size, mm" and "Time, min".'
    )


def _cleaned(cell: str) -> str:
    text = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", cell))
    return re.sub(r'^="(.*)"$', r"\1", re.sub("[\u00a0\u202f]", " ", text).strip())


def _columns(cells: list[str]) -> dict[str, int]:
    letters = [re.sub(r"[\W_]", "", cell).lower() for cell in cells]
    return {
        column: n
        for n, each in enumerate(letters)
        for column, form in _HEADINGS.items()
        if re.fullmatch(form, each)
    }


def _missing(columns: dict[str, int]) -> list[str]:
    position = _LEKSELL if all(each in columns for each in _LEKSELL) else _PATIENT
    return [each for each in (*position, "Size", "Time") if each not in columns]
