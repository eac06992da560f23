"""The rows of the table of targets: their figures, their text and their order."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QObject, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor

from app.state.review import PlanStatus, Review
from app.theme import DISABLED, FAINT, MET, UNMET, icon
from app.widgets import swatch, tooltip
from core import Case, Structure
from core.planning import COLD_SPOT_PERCENT, IrradiatedVolumes
from core.report import figure_text
from core.structures import Role

_Index = QModelIndex | QPersistentModelIndex
_Role = Qt.ItemDataRole
_ROOT = QModelIndex()


@dataclass(frozen=True)
class Column:
    heading: str
    meaning: str
    widest: str
    places: int = 0


TARGET_COLUMNS = (
    Column("Target", "Untick one to leave it out of the plan. A triangle marks an unmet goal", "Lesion 20"),
    Column("cc", "Volume", "00.000", 3),
    Column("Gy", "Prescription", "20.5", 1),
    Column("Iso-\ndose", "The prescription isodose, in percent of the target's maximum dose", "47%"),
    Column("Shots", "Its own shots", "000"),
    Column("Time,\nmin", "Its own beam-on time", "00.0", 1),
    Column("Cov", "Coverage", "0.000", 3),
    Column("PCI", "Paddick index; blank where its isodose reaches another target", "0.00", 2),
    Column("GI", "Gradient index; blank where its half isodose reaches another target", "0.00", 2),
    Column("D99.9\n%", "The minimum dose in the hottest 99.9% of it, in percent of its prescription", "100"),
    Column(
        "{},\ncc",
        "The isodose around it, itself included. * is the combined volume with other lesions",
        "0.00*",
        2,
    ),
    Column("Met", "Whether its goals are met", "yes"),
)
NAME, VOLUME, DOSE, ISODOSE, SHOTS, MINUTES, COVERAGE, PADDICK, GRADIENT, NEAR_MINIMUM, V12, GOALS = range(
    len(TARGET_COLUMNS)
)
_WIDE_FROM = {MINUTES: 99.95, GRADIENT: 9.995, V12: 9.995}  # such values give up a decimal place
# All of them would not fit the panel.
PLAN_COLUMNS = (NAME, VOLUME, DOSE, ISODOSE, SHOTS, MINUTES, COVERAGE, GOALS)
REVIEW_COLUMNS = (NAME, DOSE, ISODOSE, MINUTES, COVERAGE, PADDICK, GRADIENT, NEAR_MINIMUM, V12)


@dataclass(frozen=True, eq=False)
class TargetRow:
    structure: Structure
    is_included: bool
    values: dict[int, float]  # by column; one that is missing or NaN is blank
    is_locked: bool = False
    unmet: str = ""
    shares_isodose: bool = False  # its V12 is a combined one

    def text(self, column: int) -> str:
        if column == NAME:
            return self.structure.name
        value = self.values.get(column, math.nan)
        if column == GOALS:
            return "" if math.isnan(value) else "yes" if value else "NO"
        if column == DOSE:
            return f"{value:g}" if self.is_included else "none"
        places = TARGET_COLUMNS[column].places
        if value >= _WIDE_FROM.get(column, math.inf):
            places -= 1
        text = figure_text(value, places)
        suffixes = {ISODOSE: "%", V12: "*" if self.shares_isodose else ""}
        return text and text + suffixes.get(column, "")


def table_rows(case: Case, review: Review, volumes: IrradiatedVolumes | None) -> list[TargetRow]:
    """Return a row for each target. Only a plan that is up to date gives metrics."""
    shown = review.shown
    has_figures = (
        shown.problem and shown.indices and shown.status in (PlanStatus.CURRENT, PlanStatus.UPDATING)
    )
    planned = zip(shown.problem.targets, shown.indices, strict=True) if shown.problem and has_figures else ()
    indices = {target.structure.uid: each for target, each in planned}
    unlocked = {owner for shot, owner in zip(shown.shots, shown.owners, strict=True) if not shot.locked}
    locked = set(shown.owners) - unlocked
    plan = review.plan if shown.status is PlanStatus.CURRENT else None
    missed = [goal for goal in plan.goals if not goal.met] if plan else []
    uids = [each.structure.uid for each in plan.problem.targets] if plan else []
    around = dict(zip(uids, volumes.of_targets, strict=True)) if plan and volumes else {}
    is_v12 = shown.problem and shown.problem.delivery.fractions == 1
    rows = []

    for target in case.with_role(Role.TARGET):
        aim, name = case.prescription.aim(target), target.name
        values = {VOLUME: target.volume_cc, DOSE: aim.dose_gy}
        unmet = "; ".join(f"{goal.text}: {goal.outcome}" for goal in missed if goal.structure == name)
        if each := indices.get(target.uid):
            values |= {COVERAGE: each.coverage, PADDICK: each.paddick, GRADIENT: each.gradient_index}
            values |= {NEAR_MINIMUM: each.d99_9_percent, ISODOSE: each.isodose_percent}
            values[V12] = around[target.uid].cc if around else each.v12_cc if is_v12 else math.nan
            times_min = shown.times_min_of(name)
            values |= (
                {SHOTS: len(times_min), MINUTES: sum(times_min)} if shown.shots or shown.listed_shots else {}
            )
            values |= {GOALS: float(not unmet)} if plan else {}
        is_shared = target.uid in around and bool(around[target.uid].shared_with)
        rows.append(TargetRow(target, aim.included, values, name in locked, unmet, is_shared))
    return rows


class TargetModel(QAbstractTableModel):
    ticked = Signal(object, bool)  # a structure, and whether it is to be planned

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.rows: list[TargetRow] = []
        self.are_estimates = False
        self._given: Sequence[TargetRow] = ()
        self._sorted_by: int | None = None
        self._is_descending = False
        self.volume_name = "V12"
        self.forget_sources()

    def forget_sources(self) -> None:
        self.sources: tuple[object, ...] = (None,)  # what the rows were made from

    def show_rows(self, rows: Sequence[TargetRow]) -> None:
        self._given, ordered = rows, self._in_order(rows)
        if [row.structure.uid for row in ordered] != [row.structure.uid for row in self.rows]:
            self.beginResetModel()
            self.rows = ordered
            self.endResetModel()
        elif ordered:
            self.rows = ordered
            self.dataChanged.emit(self.index(0, 0), self.index(len(ordered) - 1, len(TARGET_COLUMNS) - 1))

    def sort_by(self, column: int) -> None:
        """Again for the other way round."""
        self._is_descending = column == self._sorted_by and not self._is_descending
        self._sorted_by = column
        self.headerDataChanged.emit(Qt.Orientation.Horizontal, 0, len(TARGET_COLUMNS) - 1)
        self.show_rows(self._given)

    def _in_order(self, rows: Sequence[TargetRow]) -> list[TargetRow]:
        """Blanks come last either way."""
        if (column := self._sorted_by) is None:
            return list(rows)
        if column == NAME:
            return sorted(rows, key=lambda row: _natural(row.structure.name), reverse=self._is_descending)
        filled = [row for row in rows if row.text(column)]
        filled.sort(key=lambda row: row.values[column], reverse=self._is_descending)
        return filled + [row for row in rows if not row.text(column)]

    def rowCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(TARGET_COLUMNS)

    def headerData(self, section: int, _orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        if role == _Role.DisplayRole:
            heading = TARGET_COLUMNS[section].heading.format(self.volume_name)
            if section != self._sorted_by:
                return heading
            return heading + ("" if "\n" in heading else "\n") + ("↓" if self._is_descending else "↑")
        if role == _Role.ToolTipRole:
            return tooltip(f"{TARGET_COLUMNS[section].meaning}. Click to sort.")
        return _alignment(section) if role == _Role.TextAlignmentRole else None

    def flags(self, index: _Index) -> Qt.ItemFlag:
        usual = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
        return usual | Qt.ItemFlag.ItemIsUserCheckable if index.column() == NAME else usual

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        row, column = self.rows[index.row()], index.column()
        if role == _Role.DisplayRole:
            return row.text(column)
        if role == _Role.TextAlignmentRole:
            return _alignment(column)
        if role == _Role.ForegroundRole:
            return self._ink(row, column)
        if role == _Role.ToolTipRole:
            return tooltip(": ".join(filter(None, (row.structure.name, row.unmet))))
        if role == _Role.DecorationRole and column == NAME:
            if row.unmet or row.is_locked:
                return (
                    icon("alert", UNMET) if row.unmet else icon("lock", QColor(*row.structure.color).name())
                )
            return swatch(row.structure.color)
        if role == _Role.CheckStateRole and column == NAME:
            return Qt.CheckState.Checked if row.is_included else Qt.CheckState.Unchecked
        return None

    def setData(self, index: _Index, _value: Any, _role: int = _Role.EditRole) -> bool:
        row = self.rows[index.row()]
        self.ticked.emit(row.structure, not row.is_included)
        return True

    def _ink(self, row: TargetRow, column: int) -> QColor | None:
        if not row.is_included:
            return QColor(DISABLED)
        if column == GOALS or (column == NAME and row.unmet):
            return QColor(UNMET if row.unmet else MET)
        if column == NEAR_MINIMUM and row.values.get(column, math.nan) < COLD_SPOT_PERCENT:
            return QColor(UNMET)
        return QColor(FAINT) if self.are_estimates and column >= COVERAGE else None


def _alignment(column: int) -> Qt.AlignmentFlag:
    side = Qt.AlignmentFlag.AlignLeft if column == NAME else Qt.AlignmentFlag.AlignRight
    return side | Qt.AlignmentFlag.AlignVCenter


def _natural(name: str) -> list[str | int]:
    """So that Met 2 comes before Met 10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", name.casefold()))]
