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
from core.planning import COLD_SPOT_PERCENT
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
    Column("Target", "Untick one to leave it out of the plan", "Lesion 20"),
    Column("cc", "Volume", "0.0000", 3),
    Column("Gy", "Prescription", "20.5", 1),
    Column("Shots", "Its own shots; the padlock marks a locked target", "0000"),
    Column("Min", "Its own beam-on time", "100.0", 1),
    Column("Cov", "Coverage", "0.000", 3),
    Column("PCI", "Paddick index; blank where its isodose reaches another target", "0.00", 2),
    Column("GI", "Gradient index; blank where its half isodose reaches another target", "10.00", 2),
    Column("D99.9", "The least dose in 99.9% of it, in percent of its prescription", "100"),
    Column("V12", "cc at 12 Gy or more around it, itself included; blank if shared with another", "10.00", 2),
    Column("Met", "Whether its goals are met", "yes"),
)
NAME, VOLUME, DOSE, SHOTS, MINUTES, COVERAGE, PADDICK, GRADIENT, NEAR_MINIMUM, V12, GOALS = range(
    len(TARGET_COLUMNS)
)


@dataclass(frozen=True, eq=False)
class TargetRow:
    structure: Structure
    is_included: bool
    values: dict[int, float]  # by column; one that is missing or NaN is blank
    is_locked: bool = False
    unmet: str = ""

    def text(self, column: int) -> str:
        if column == NAME:
            return self.structure.name
        value = self.values.get(column, math.nan)
        if column == GOALS:
            return "" if math.isnan(value) else "yes" if value else "NO"
        return f"{value:g}" if column == DOSE else figure_text(value, TARGET_COLUMNS[column].places)


def table_rows(case: Case, review: Review) -> list[TargetRow]:
    """Only a plan that is up to date gives figures."""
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
    rows = []
    for target in case.with_role(Role.TARGET):
        aim, name = case.prescription.aim(target), target.name
        values = {VOLUME: target.volume_cc, DOSE: aim.dose_gy}
        unmet = "; ".join(f"{goal.text}: {goal.outcome}" for goal in missed if goal.structure == name)
        if each := indices.get(target.uid):
            values |= {COVERAGE: each.coverage, PADDICK: each.paddick, GRADIENT: each.gradient_index}
            values |= {NEAR_MINIMUM: each.d99_9_percent, V12: each.v12_cc}
            times_min = shown.times_min_of(name)
            values |= (
                {SHOTS: len(times_min), MINUTES: sum(times_min)} if shown.shots or shown.listed_shots else {}
            )
            values |= {GOALS: float(not unmet)} if plan else {}
        rows.append(TargetRow(target, aim.included, values, name in locked, unmet))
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
        self._lock_icon = icon("lock")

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
            return "↑↓"[self._is_descending] * (section == self._sorted_by) + TARGET_COLUMNS[section].heading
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
            return swatch(row.structure.color)
        if role == _Role.DecorationRole and column == SHOTS and row.is_locked:
            return self._lock_icon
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
        if column == GOALS:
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
