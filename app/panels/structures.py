"""The Structures page: the list, and what can be done to the selected one."""

import operator
from functools import partial

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QAbstractItemView, QCheckBox, QColorDialog, QMenu, QPushButton, QTableWidgetItem

from app import dialogs
from app.bindings import Bindings
from app.theme import DISABLED, FAINT, TEXT, icon
from app.views.slice_layers import SKIN_COLOR
from app.widgets import (
    ActionButton,
    Choice,
    Fold,
    Number,
    Page,
    Table,
    column,
    configured,
    form,
    label,
    row,
    swatch,
    tooltip,
    volume_text,
)
from app.workstation import Workstation
from core import Structure
from core.autocontour import lacking_anatomy
from core.structures import USUAL_NAMES, Color, Role

SHOW, COLOR, NAME, ROLE, VOLUME, LOCK = range(6)
_TIPS = {
    SHOW: "Show or hide",
    COLOR: "Change the colour",
    LOCK: "Lock or unlock",
    VOLUME: "Double-click to go there",
}
_COMBINATIONS = {
    "Union": ("add to", operator.or_),
    "Subtract": ("subtract from", operator.sub),
    "Intersect": ("intersect", operator.and_),
}


class StructuresPage(Page):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._station, self._session = station, station.session
        self._bindings = Bindings(station.session)
        bind, display, contouring = self._bindings.bind, station.display, station.contouring
        self._icons = {
            name: icon(name, TEXT if name in ("eye-outline", "lock") else DISABLED)
            for name in ("eye-outline", "eye-off-outline", "lock", "lock-open-variant-outline")
        }
        self._listed: object = None
        self._table = Table("structures", fitted=False)
        self._table.setMinimumHeight(140)
        self._table.setEditTriggers(
            QAbstractItemView.EditTrigger.DoubleClicked | QAbstractItemView.EditTrigger.EditKeyPressed
        )
        self._table.currentCellChanged.connect(self._select)
        self._table.cellClicked.connect(self._click)
        self._table.cellDoubleClicked.connect(self._double_click)
        self._table.itemChanged.connect(self._rename)
        self._role = bind(
            Choice((each.title(), each) for each in Role),
            self._selected_role,
            lambda v: self._describe(role=v),
            "role",
        )
        self._other = Choice()
        self._other.setObjectName("other")
        self._combine = [configured(QPushButton(text), objectName=text.lower()) for text in _COMBINATIONS]
        for each in self._combine:
            each.clicked.connect(partial(self._combine_with, each.text()))
        margin = bind(
            Number(0.1, 20, 1, " mm", step=0.5),
            lambda: contouring.pen.margin_mm,
            lambda v: contouring.set_pen(margin_mm=v),
            "margin",
        )

        def button(name: str, text: str = "") -> ActionButton:
            return ActionButton(station.actions[name], text)

        self._outline = button("outline_anatomy", "Outline brain and brainstem")
        self._caution = configured(label(kind="warning", wrap=True), objectName="caution")
        self._unaccepted = column(self._caution, button("accept_outline", "Accept this outline"))
        self.fill(
            row(self._creator("New target", Role.TARGET), self._creator("New critical", Role.CRITICAL)),
            self._outline,
            self._table,
            self._unaccepted,
            row(label("Role"), self._role, button("go_to"), button("duplicate"), button("delete")),
            Fold(
                "Edit the structure",
                bind(
                    QCheckBox("Fill the outlines"),
                    lambda: display.look.filled,
                    lambda v: display.set(filled=v),
                    "filled",
                ),
                label("This slice", "heading"),
                row(
                    button("clear_slice", "Clear"),
                    button("copy_previous", "Copy previous"),
                    button("copy_next", "Copy next"),
                ),
                button("interpolate", "Interpolate between drawn slices"),
                label("The whole structure", "heading"),
                row(
                    button("smooth", "Smooth"),
                    button("fill_holes", "Fill holes"),
                    button("keep_largest", "Keep largest"),
                ),
                button("split", "Split into lesions"),
                row(margin, button("grow", "Grow"), button("shrink", "Shrink")),
                form(("Combine with", self._other)),
                row(*self._combine),
            ),
            growing=self._table,
        )
        station.session.changed.connect(self._refresh)
        display.changed.connect(self._refresh)
        station.offers.offered.connect(self._refresh)

    def _creator(self, text: str, role: Role) -> QPushButton:
        made = configured(QPushButton(text), objectName=f"new_{role}")
        menu = QMenu(made)
        others = ["Other critical structure"] if role is Role.CRITICAL else []
        for name in (*USUAL_NAMES[role], *others):
            menu.addAction(name, partial(self._create, name, role))
        made.setMenu(menu)
        return made

    def _create(self, name: str, role: Role) -> None:
        with self._session.reporting():
            self._station.contouring.create(name.removeprefix("Other ").capitalize(), role)
            if self._station.toolbox.name in ("select", "ruler", "eraser"):
                self._station.toolbox.take("brush")

    def _selected_role(self) -> Role | None:
        return self._session.selected.role if self._session.selected else None

    def _describe(self, structure: Structure | None = None, **changes: object) -> None:
        if (structure := structure or self._session.selected) and self._session.case.find(structure.uid):
            with self._session.reporting():
                self._session.editor.describe(structure.uid, **changes)

    def _combine_with(self, text: str, _checked: bool = False) -> None:
        verb, operation = _COMBINATIONS[text]
        with self._session.reporting():
            self._station.contouring.combine(verb, self._other.value, operation)

    def _at(self, number: int) -> Structure | None:
        """Return a row's structure; None for the skin, which is the last row."""
        structures = self._session.case.structures
        return structures[number] if 0 <= number < len(structures) else None

    def _select(self, number: int) -> None:
        if structure := self._at(number):
            self._session.select(structure.uid)

    def _click(self, number: int, place: int) -> None:
        structure = self._at(number)
        self._select(number)  # the row may be current, though nothing is selected
        if structure is None:
            self._station.display.set(skin=not self._station.display.look.skin)
        elif place == SHOW:
            self._describe(structure, visible=not structure.visible)
        elif place == LOCK:
            self._describe(structure, locked=not structure.locked)
        elif place == COLOR:
            dialog = QColorDialog(QColor(*structure.color), self)
            dialog.colorSelected.connect(lambda color: self._describe(structure, color=color.getRgb()[:3]))
            dialogs.show_modal(dialog)

    def _double_click(self, number: int, place: int) -> None:
        if place in (ROLE, VOLUME) and (structure := self._at(number)):
            self._station.display.go_to(structure)

    def _rename(self, item: QTableWidgetItem) -> None:
        if item.column() == NAME and (structure := self._at(item.row())):
            self._listed = None  # a refused name must not stay in the list
            self._describe(structure, name=item.text())

    def _refresh(self) -> None:
        if not self._session.is_open:
            return
        case, selected = self._session.case, self._session.selected
        number = next((n for n, each in enumerate(case.structures) if each is selected), -1)
        if selected and self._session.editor.in_stroke:
            self._listed = None
            with QSignalBlocker(self._table):
                self._table.cell(number, VOLUME).setText(volume_text(selected.volume_cc))
            return
        offers = self._station.offers
        self._outline.setVisible(
            bool(case.image and lacking_anatomy(case)) and not (offers.outlines or offers.is_looking)
        )
        self._caution.setText(" ".join(notice.text for notice in selected.notices) if selected else "")
        self._unaccepted.setVisible(bool(self._caution.text()))
        rows = [
            (
                s.name,
                f"{s.role.title()}, automatic" if s.automatic else s.role.title(),
                s.volume_cc,
                s.color,
                s.visible,
                s.locked,
            )
            for s in case.structures
        ]
        if case.skin and not case.skin.outline_name:
            rows.append(
                ("Skin", "Automatic", case.skin.volume_cc, SKIN_COLOR, self._station.display.look.skin, True)
            )
        if rows != self._listed:
            self._listed = rows
            self._list(rows, len(case.structures))
        with QSignalBlocker(self._table):
            if [index.row() for index in self._table.selectionModel().selectedRows()] != [number]:
                self._table.clearSelection()
                self._table.setCurrentCell(number, NAME)
        self._other.offer((each.name, each.uid) for each in case.structures if each is not selected)
        self._bindings.refresh()
        self._role.setEnabled(selected is not None)
        self._role.setToolTip("" if selected else "Select a structure first.")
        for each in (self._other, *self._combine):
            each.setEnabled(len(case.structures) > 1 and selected is not None)
            each.setToolTip("" if each.isEnabled() else "This needs a selected structure, and another.")

    def _list(self, rows: list[tuple[str, str, float, Color, bool, bool]], structure_count: int) -> None:
        self._table.show_rows(
            ["", "", "Name", "Role", "cc", ""],
            [["", "", r[0], r[1], volume_text(r[2]), ""] for r in rows],
            wide=NAME,
        )
        with QSignalBlocker(self._table):
            for n, (name, _, _, color, visible, locked) in enumerate(rows):
                self._table.cell(n, SHOW).setIcon(
                    self._icons["eye-outline" if visible else "eye-off-outline"]
                )
                self._table.cell(n, COLOR).setIcon(swatch(color))
                self._table.cell(n, LOCK).setIcon(
                    self._icons["lock" if locked else "lock-open-variant-outline"]
                )
                self._table.cell(n, ROLE).setForeground(QColor(FAINT))
                for place in range(LOCK + 1):
                    flags = Qt.ItemFlag.ItemIsEnabled
                    if n < structure_count:
                        flags |= Qt.ItemFlag.ItemIsSelectable | (
                            Qt.ItemFlag.ItemIsEditable if place == NAME else flags
                        )
                    self._table.cell(n, place).setFlags(flags)
                    self._table.cell(n, place).setToolTip(tooltip(_TIPS.get(place, name)))
