"""Review: the shot table, and the controls of the selected shot."""

from dataclasses import replace

import numpy as np
from PySide6.QtCore import QEvent, QObject, QSignalBlocker, Qt
from PySide6.QtGui import QColor, QHelpEvent, QIcon
from PySide6.QtWidgets import QCheckBox, QToolTip, QVBoxLayout, QWidget

from app.bindings import Bindings
from app.theme import DISABLED, TEXT, icon
from app.views.sector_dial import SectorDial, dial_icon
from app.widgets import (
    ROW_HEIGHT,
    ActionButton,
    Choice,
    Number,
    OptionalNumber,
    Table,
    column,
    configured,
    label,
    row,
    tooltip,
)
from app.workstation import Workstation
from core import Frame, Shot
from core.dose import BLOCKED, GAMMA_ANGLES_DEG, MAX_TIME_MIN, MIN_TIME_MIN, NEUTRAL_GAMMA_DEG
from core.geometry import Floats, as_point
from core.report import tables

_LONGEST_NAME = 9
_MOST_ROWS = 6  # in view
_NO_SHOT = Shot((0, 0, 0), 0, MIN_TIME_MIN)
_GAMMA = "\N{GREEK SMALL LETTER GAMMA}"
_GAMMA_CHOICES = [(f"{_GAMMA} {deg}°", deg) for deg in GAMMA_ANGLES_DEG]
GAMMA_TIP = "The gamma angle: 70° is chin up, 90° neutral and 110° chin down."


class ShotEditor(QWidget):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._station, self._review, planning = station, station.review, station.planning
        self._bindings = Bindings(station.session)
        bind, actions = self._bindings.bind, station.actions
        self._lock_icon = icon("lock")
        self._listed: object = None
        self._picked_out: str | None = None
        self._table = Table("shots", fitted=False)
        self._table.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._table.setProperty("kind", "dense")
        self._table.viewport().installEventFilter(self)
        self._table.currentCellChanged.connect(self._select)
        self._size = bind(Choice(), self._size_mm, self._use_size, "shot_size")
        self._locked = bind(
            QCheckBox("Locked"), lambda: self._shot.locked, lambda v: self._change(locked=v), "shot_locked"
        )
        time = Number(MIN_TIME_MIN, MAX_TIME_MIN, 2, " min", step=0.1)
        self._dial = SectorDial()
        self._dial.clicked.connect(self._turn_sector)
        self._positions = [self._position(axis) for axis in range(3)]
        gamma = Choice([(f"Gamma angle {deg}°", deg) for deg in GAMMA_ANGLES_DEG], GAMMA_TIP)
        self._fields = [
            row(*self._positions),
            row(
                self._size,
                bind(time, lambda: self._shot.time_min, lambda v: self._change(time_min=v), "shot_time"),
            ),
            bind(gamma, lambda: self._shot.gamma_deg, lambda v: self._change(gamma_deg=v), "shot_gamma"),
        ]
        tip = "Changing this scales the times"
        self._isodose = configured(Number(0, 999, 1, " %", tip=tip), specialValueText=" ")
        self._scaled = label(kind="heading", wrap=True)
        self._scaling = row(
            label("Dose"),
            bind(
                Number(0.5, 200, 1, " Gy", step=0.5, tip=tip), self._dose_gy, planning.set_dose, "plan_dose"
            ),
            label("at"),
            bind(self._isodose, self._isodose_percent, planning.set_isodose, "plan_isodose"),
        )
        tip = (
            "The times are scaled to give this, and follow any change of the shots. Typing a time ends that."
        )
        maximum = OptionalNumber("not set", 0.5, 200, 1, " Gy", usual=80, tip=tip)
        self._maximum = row(
            label("Maximum dose"),
            bind(maximum, self._prescribed_max_gy, planning.set_maximum, "plan_maximum"),
        )
        self._gamma = bind(Choice(tip=GAMMA_TIP), self._common_gamma_deg, self._use_gamma, "plan_gamma")
        self._axes = bind(
            Choice([("Leksell", True), ("Patient", False)], "The coordinates that positions are shown in"),
            lambda: station.display.look.leksell,
            self._use_axes,
            "coordinates",
        )
        self._no_sectors = label(
            "To block sectors, choose the 192-source machine in Plan, and start a new plan by hand.",
            "hint",
            wrap=True,
        )
        self._optimisers = row(
            ActionButton(actions["weigh"], "Optimise weights"), ActionButton(actions["refine"], "Refine")
        )
        self._total = label(kind="heading", wrap=True)
        self._total.setObjectName("shots_total")
        for each in (self._axes, self._gamma):
            each.setFixedWidth(84)
        buttons = row(
            self._locked,
            *(ActionButton(actions[name]) for name in ("add_shot", "duplicate_shot", "delete_shot")),
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(5)
        for widget in (
            row(self._total, self._axes),
            self._table,
            self._fields[0],
            row(column(*self._fields[1:], buttons), self._dial),
            self._no_sectors,
            self._scaled,
            row(self._scaling, self._maximum, self._gamma),
            self._optimisers,
        ):
            layout.addWidget(widget)

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        if not isinstance(event, QHelpEvent):
            return False
        number = self._table.rowAt(event.pos().y())
        if 0 <= number < len(self._review.shown.shots):
            QToolTip.showText(event.globalPos(), tooltip(self._review.shot_text(number)), self._table)
        return True

    @property
    def _shot(self) -> Shot:
        number = self._review.selected_shot
        return _NO_SHOT if number is None else self._review.shown.shots[number]

    @property
    def _frame(self) -> Frame | None:
        """The one that positions are shown in."""
        return self._review.shown.frame if self._station.display.look.leksell else None

    @property
    def _position_mm(self) -> Floats:
        if self._frame and self._shot is not _NO_SHOT:
            return self._frame.to_leksell(self._shot.center_mm)
        return np.array(self._shot.center_mm)

    def _use_axes(self, is_leksell: bool) -> None:
        self._station.display.set(leksell=is_leksell)
        self.refresh()

    def _prescribed_max_gy(self) -> float:
        return (self._review.record and self._review.record.prescribed_max_gy) or 0.0

    def _common_gamma_deg(self) -> int | None:
        shown, target = self._review.shown, self._review.target
        owned = zip(shown.shots, shown.owners, strict=True)
        angles_deg = {shot.gamma_deg for shot, owner in owned if not target or owner == target.structure.name}
        return angles_deg.pop() if len(angles_deg) == 1 else None

    def _use_gamma(self, gamma_deg: int | None) -> None:
        if gamma_deg:
            self._station.planning.set_gamma(gamma_deg)
        self.refresh()  # locked shots keep theirs

    def _size_mm(self) -> int | None:
        return None if self._shot.sectors_mm else self._shot.collimator_mm

    def _dose_gy(self) -> float:
        return self._review.target.prescription_gy if self._review.target else 0.0

    def _isodose_percent(self) -> float:
        """0 where it has no meaning."""
        shown, target = self._review.shown, self._review.target
        if not (target and shown.problem and shown.indices):
            return 0.0
        return round(
            float(np.nan_to_num(shown.indices[shown.problem.targets.index(target)].isodose_percent)), 1
        )

    def _position(self, axis: int) -> Number:
        def put(mm: float) -> None:
            typed_mm = np.where(np.arange(3) == axis, mm, self._position_mm)
            self._change(center_mm=as_point(self._frame.to_patient(typed_mm) if self._frame else typed_mm))
            self._bindings.refresh()  # it may have been rounded back to where it was

        number = Number(-3000, 3000, 1, step=0.5)
        self._bindings.bind(
            number, lambda: round(float(self._position_mm[axis]), 1), put, f"shot_{'xyz'[axis]}"
        )
        return number

    def _change(self, shot: Shot | None = None, **changes: object) -> None:
        if (number := self._review.selected_shot) is not None:
            self._station.planning.change_shot(number, replace(shot or self._shot, **changes))  # type: ignore[arg-type]

    def _use_size(self, size_mm: int | None) -> None:
        if size_mm:
            self._change(collimator_mm=size_mm, sectors_mm=())

    def _turn_sector(self, sector: int, step: int) -> None:
        if problem := self._review.shown.problem:
            sizes = list(self._shot.sectors_of(problem.delivery.machine.sectors))
            others_open = any(sizes[:sector] + sizes[sector + 1 :])
            cycle = [*problem.delivery.machine.sizes_mm, *[BLOCKED] * others_open]
            sizes[sector] = cycle[(cycle.index(sizes[sector]) + step) % len(cycle)]
            with self._station.session.reporting():
                self._change(self._shot.with_sectors(sizes))

    def _select(self, number: int) -> None:
        if 0 <= number < len(shots := self._review.shown.shots):
            self._review.select_shot(number)
            self._station.display.move_crosshair(np.array(shots[number].center_mm))

    def refresh(self) -> None:
        shown, number = self._review.shown, self._review.selected_shot
        sectors = shown.problem.delivery.machine.sectors if shown.problem else 1
        target, is_shared = self._review.target, bool(shown.problem and len(shown.problem.targets) > 1)
        owners, name = shown.owners if is_shared else [], target.structure.name if target else ""
        if self._listed != (listed := (shown.shots, owners, sectors, self._frame)):
            self._listed, self._picked_out = listed, None
            self._list(shown.shots, owners, sectors)
        if self._picked_out != name:
            self._pick_out(owners, name)
            self._picked_out = name
        has_target = bool(shown.problem and shown.problem.targets)
        self._scaled.setText(f"All shots of {name}" if is_shared and name else "All shots")
        self._scaling.setVisible(has_target)
        self._optimisers.setVisible(has_target)
        self._maximum.setVisible(not has_target)
        self._no_sectors.setVisible(not has_target and sectors == 1)
        self._axes.setVisible(shown.frame is not None)
        self._gamma.offer([*[("Mixed", None)] * (self._common_gamma_deg() is None), *_GAMMA_CHOICES])
        with QSignalBlocker(self._table):
            if number is None:
                self._table.clearSelection()
                self._table.setCurrentCell(-1, -1)
            elif number != self._table.currentRow():
                self._table.selectRow(number)
        count, fractions = len(shown.shots), shown.problem.delivery.fractions if shown.problem else 1
        self._total.setText(
            f"{count} shot{'s' * (count != 1)}, {sum(shot.time_min for shot in shown.shots):.2f} min"
            + (f" in each of {fractions} fractions" if fractions > 1 else "")
        )
        sizes_mm = shown.problem.delivery.machine.sizes_mm if shown.problem else ()
        self._size.offer(
            [*[("Mixed", None)] * bool(self._shot.sectors_mm), *((f"{mm} mm", mm) for mm in sizes_mm)]
        )
        self._dial.setVisible(sectors > 1)
        self._dial.show_sizes(self._shot.sectors_of(sectors))
        self._bindings.refresh()
        reason = self._station.actions["delete_shot"].toolTip()
        is_selected = number is not None and self._review.is_editable
        self._locked.setEnabled(is_selected)
        self._locked.setToolTip(
            tooltip("Optimisers leave a locked shot as it is.") if is_selected else reason
        )
        for each in self._fields:
            each.setToolTip(
                tooltip("Unlock the shot first.") if self._shot.locked else "" if is_selected else reason
            )
        for each in (*self._fields, self._dial):
            each.setEnabled(is_selected and not self._shot.locked)
        for each in (self._maximum, self._gamma):
            each.setEnabled(self._review.is_editable)
        self._scaling.setEnabled(self._review.is_editable and target is not None)
        self._scaling.setToolTip("" if target else tooltip("Select a target, or one of its shots."))

    def _pick_out(self, owners: list[str], name: str) -> None:
        """Make the other targets' shots faint."""
        before = self._picked_out
        with QSignalBlocker(self._table):
            for n in range(self._table.rowCount()):
                if owners and before and name and owners[n] not in (before, name):
                    continue  # it was faint already
                ink = QColor(DISABLED if owners and name and owners[n] != name else TEXT)
                for m in range(self._table.columnCount()):
                    self._table.cell(n, m).setForeground(ink)
        if name in owners and self._review.selected_shot is None:
            self._table.scrollToItem(
                self._table.cell(owners.index(name), 0), self._table.ScrollHint.PositionAtTop
            )

    def _list(self, shots: tuple[Shot, ...], owners: list[str], sectors: int) -> None:
        rows, axes = tables.shot_rows(shots, self._frame), "XYZ" if self._frame else "xyz"
        for field, axis in zip(self._positions, axes, strict=True):
            field.setPrefix(f"{axis} ")
            field.setToolTip(f"In mm, in {'Leksell' if self._frame else 'DICOM patient'} coordinates")
        is_tilted = any(shot.gamma_deg != NEUTRAL_GAMMA_DEG for shot in shots)
        for each, shot in zip(rows, shots, strict=True):
            each[4] = "mixed" if shot.sectors_mm else each[4]
            each += [f"{shot.gamma_deg}°"] * is_tilted
        for each, owner in zip(rows, owners, strict=False):
            each.append(owner if len(owner) <= _LONGEST_NAME else f"{owner[: _LONGEST_NAME - 1]}…")
        self._table.show_rows(
            ["Shot", *axes, "mm", "Time, min", *[_GAMMA] * is_tilted, *["Target"] * bool(owners)], rows
        )
        heading = self._table.horizontalHeader().sizeHint().height()
        self._table.setFixedHeight(heading + ROW_HEIGHT * min(len(shots), _MOST_ROWS) + 2)
        for n, shot in enumerate(shots):
            self._table.cell(n, 0).setIcon(dial_icon(shot.sectors_of(sectors)))

            self._table.cell(n, 5).setIcon(self._lock_icon if shot.locked else QIcon())
