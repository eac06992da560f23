"""Reading a table of dose profiles, and centring each on its 50% points."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from core.dose.machine import Machine
from core.errors import InputError
from core.geometry import Bools, Floats
from core.notices import Code, Notice, quoted, some_of
from core.support.files import readable, reading
from core.support.spreadsheets import (
    WORKBOOK_STARTS,
    Lines,
    cell_number,
    decimal_marks,
    decoded_table,
    possible_lines,
)

AXES = "xyz"
FITTED_REACH_MM = 65.0  # further out, the surface of the phantom is near, and the model has none
_MAX_BYTES = 20_000_000
_MIN_POINTS, _MIN_POINTS_IN_PENUMBRA = 9, 2
_MIN_POINTS_ON_PEAK = 6  # above half of it, for one there to be known as stray
_STRAY_NEAR_PEAK, _STRAY_ELSEWHERE, _STRAY_NOISES = (
    0.3,
    0.04,
    5,
)  # two shares of the peak, and times the noise
_WIDTH_RANGE = (0.7, 2.2)  # at half maximum, in collimator sizes; real profiles have 1.05 to 1.55
_COLUMNS = ("collimator_mm", "axis", "position_mm", "relative_dose")
# Each column's headings, with only their letters. A position in another unit is not among them.
_HEADINGS = (
    r"(collimator|collimatorsize|size|helmet)(mm)?",
    r"axis|direction",
    r"(position|offset|distance)(mm)?",
    r"(rel|relative|normali[sz]ed|absolute|measured)?(dose|reading|signal).*",
)

Points = dict[tuple[int, str], list[tuple[float, float]]]  # positions and doses, by collimator size and axis


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile:
    """One shot's dose along one patient axis, with 0 midway between its 50% points and a peak of about 1."""

    size_mm: int
    axis: str
    positions_mm: Floats  # rising
    doses: Floats
    middle_mm: float  # where 0 is in the table
    width_mm: float  # at half maximum

    @property
    def label(self) -> str:
        return f"{self.size_mm} mm, {self.axis}"

    @property
    def mirrored(self) -> "Profile":
        return replace(self, positions_mm=-self.positions_mm[::-1], doses=self.doses[::-1])


def read_profiles(path: Path, machine: Machine) -> tuple[list[Profile], list[Notice]]:
    """Return the profiles that can be fitted, and a notice for all else that the table holds."""
    name = readable(path.name)
    points, notices = _points(_text(path, name), name)
    profiles, beyond = [], 0
    for (size_mm, axis), rows in sorted(points.items()):
        positions_mm, doses = np.array(sorted(rows)).T
        try:
            machine.collimator(size_mm)
            is_stray = _stray(doses)
            profiles.append(_centred(size_mm, axis, positions_mm[~is_stray], doses[~is_stray]))
            beyond += int((~is_stray).sum()) - len(profiles[-1].doses)
            if places := [f"{mm:g}" for mm in positions_mm[is_stray]]:
                text = (
                    f"In the profile of {size_mm} mm along {axis}, the readings at {some_of(places, 8)} mm "
                    "are far from their neighbours', and are not used."
                )
                notices.append(Notice(Code.MEASUREMENT_NOT_USED, profiles[-1].label, text))
        except InputError as error:
            text = f"The profile of {size_mm} mm along {axis} is not used. {error}"
            notices.append(Notice(Code.MEASUREMENT_NOT_USED, f"{size_mm} mm, {axis}", text))
    if not profiles:
        raise InputError(" ".join([f"{name} holds too little to fit.", *(each.text for each in notices[:4])]))
    if beyond:
        text = f"{beyond} points are not used, since they lie over {FITTED_REACH_MM:g} mm from the centre."
        notices.append(Notice(Code.MEASUREMENT_NOT_USED, name, text))
    if moved := [
        f"{each.label} by {each.middle_mm:.2f} mm" for each in profiles if abs(each.middle_mm) > 0.1
    ]:
        text = f"These profiles were off centre, and were centred: {'; '.join(moved)}."
        notices.append(Notice(Code.MEASUREMENT_NOT_USED, "positions", text))
    return profiles, notices


def half_maximum_points_mm(positions_mm: Floats, doses: Floats) -> tuple[float, float] | None:
    """Return the positions on each side of the peak at which the dose falls to half; None if it does not."""
    top, half = int(doses.argmax()), doses.max() / 2
    low = np.flatnonzero(doses < half)
    if not ((low < top).any() and (low > top).any()):
        return None
    before, after = low[low < top][-1], low[low > top][0]
    first, last = (
        float(np.interp(half, doses[pair], positions_mm[pair]))
        for pair in ([before, before + 1], [after, after - 1])
    )
    return first, last


def _stray(doses: Floats) -> Bools:
    """Return which single readings are far from both neighbours, as a slip in typing or a dropout is."""
    steady = median_filter(doses, 3, mode="mirror")
    peak, gaps = np.abs(steady).max(), np.abs(doses - steady)
    # Between sparse points, the true peak stands well above its neighbours.
    is_high = np.abs(steady) > peak / 2
    near_peak = _STRAY_NEAR_PEAK if is_high.sum() >= _MIN_POINTS_ON_PEAK else np.inf
    allowed = peak * np.where(is_high, near_peak, _STRAY_ELSEWHERE) if peak else 0
    is_stray = gaps > allowed + _STRAY_NOISES * np.quantile(gaps, 0.75)
    is_stray[[0, -1]] = False  # an end has one neighbour
    return np.asarray(is_stray)


def _centred(size_mm: int, axis: str, positions_mm: Floats, doses: Floats) -> Profile:
    if (count := len(np.unique(positions_mm))) < _MIN_POINTS:
        raise InputError(f"It has {count} of the {_MIN_POINTS} positions that a fit needs.")
    steady = median_filter(doses, 3, mode="nearest")  # so that noise is not taken for the peak
    if -steady.min() > steady.max():  # an electrometer may read a negative charge
        doses, steady = -doses, -steady
    edges_mm = half_maximum_points_mm(positions_mm, steady) if steady.max() > 0 else None
    if edges_mm is None:
        raise InputError("It does not fall to half of its peak on both sides.")
    middle_mm, width_mm = sum(edges_mm) / 2, edges_mm[1] - edges_mm[0]
    if not _WIDTH_RANGE[0] <= width_mm / size_mm <= _WIDTH_RANGE[1]:
        raise InputError(
            f"It is {width_mm:.3g} wide at half maximum. Are its size, and its positions in mm, right?"
        )
    kept, doses = np.abs(positions_mm - middle_mm) <= FITTED_REACH_MM, doses / steady.max()
    if np.count_nonzero(np.abs(doses - 0.5) < 0.4) < _MIN_POINTS_IN_PENUMBRA or kept.sum() < _MIN_POINTS:
        raise InputError("Its points are too far apart to show its edges.")
    return Profile(
        size_mm=size_mm,
        axis=axis,
        positions_mm=positions_mm[kept] - middle_mm,
        doses=doses[kept],
        middle_mm=middle_mm,
        width_mm=width_mm,
    )


def _text(path: Path, name: str) -> str:
    with reading(name), path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if content.startswith(WORKBOOK_STARTS):
        raise InputError(f"{name} is a workbook or an archive. Save the table of profiles as CSV.")
    if len(content) > _MAX_BYTES:
        raise InputError(f"{name} is too large to be a table of profiles.")
    return decoded_table(content)


def _points(text: str, name: str) -> tuple[Points, list[Notice]]:
    """Return the table's points. Lines with no reading are passed over, and a half-legible one is refused."""
    headings, places, lines = _table(text, name)
    rows = [
        (number, cells, [cells[n].lower() if n < len(cells) else "" for n in places])
        for number, cells in lines
        if any(cells)
    ]
    marks = decimal_marks(_bare(cell) for _, _, own in rows for cell in own[2:])
    points: Points = defaultdict(list)
    passed_over, size, axis = [], "", ""
    for number, cells, own in rows:
        place, (position, dose) = f"Line {number} of {name}", map(_bare, own[2:])
        is_remark = cells[0].startswith("#") and places[0] == 0
        if not is_remark and re.match(r"\d", own[0]):  # merged cells leave the rows below them empty
            size, axis = own[0], own[1] or (axis if own[0] == size else "")
        elif not own[0]:
            axis = own[1] or axis
        is_text = is_remark or (bool(own[0]) and not re.search(r"\d", own[0]))
        if is_text or not all(re.match(r"[-+.,]*\d", cell) for cell in (position, dose)):
            passed_over.append(str(number))
            continue
        if any(cells[len(headings) :]):
            raise InputError(f"{place} has more values than there are headings. Are decimal commas unquoted?")
        size_mm = re.fullmatch(r"(\d{1,2})([.,]0*)?\s*(mm)?", own[0] or size)
        letter = re.fullmatch(r"([xyz])([- ]?axis)?", axis)
        # No position is a thousand, so a mark in one is a decimal mark.
        values = cell_number(position, set()), cell_number(dose, marks)
        finite = [each if each is not None and math.isfinite(each) else None for each in values]
        if not size_mm or not letter or finite[0] is None or finite[1] is None:
            column = [size_mm, letter, *finite].index(None)
            wanted = ("a size in mm", "x, y or z", "a number", "a number with the table's one decimal mark")
            raise InputError(
                f'{place} has "{own[column]}" under {_COLUMNS[column]}, and not {wanted[column]}.'
            )
        points[int(size_mm[1]), letter[1]].append((finite[0], finite[1] / (100 if "%" in own[3] else 1)))
    notices = []
    if passed_over:
        told = f"These lines of {name} hold no reading, and were passed over: {some_of(passed_over, 20)}."
        notices.append(Notice(Code.MEASUREMENT_NOT_USED, name, told))
    if unknown := [each for n, each in enumerate(headings) if each and n not in places]:
        told = f"These columns of {name} are not known, and were not read: {quoted(unknown)}."
        notices.append(Notice(Code.MEASUREMENT_NOT_USED, name, told))
    return points, notices


def _bare(cell: str) -> str:
    """Return a cell without a unit after its number."""
    return re.sub(r"(?<=\d)\s*(mm|%|[cm]?gy(/min)?|[np]c)$", "", cell)


def _table(text: str, name: str) -> tuple[list[str], list[int], Lines]:
    """Return the headings, the place of each of the four columns, and the lines below the headings."""
    missing = list(_COLUMNS)
    for lines in possible_lines(text):
        for row, (_, cells) in enumerate(lines):
            letters = [re.sub(r"[\W\d_]", "", cell).lower() for cell in cells]
            found = [[n for n, each in enumerate(letters) if re.fullmatch(form, each)] for form in _HEADINGS]
            if all(found):
                if twice := [column for column, places in zip(_COLUMNS, found, strict=True) if places[1:]]:
                    raise InputError(f"{name} has two columns for {twice[0]}.")
                return cells, [places[0] for places in found], lines[row + 1 :]
            missing = min(
                missing, [c for c, places in zip(_COLUMNS, found, strict=True) if not places], key=len
            )
    raise InputError(
        f"{name} has no column for {', '.join(missing)}. A table of profiles has the headings "
        f"{', '.join(_COLUMNS)}."
    )
