"""What the case's protocol needs. A click on a missing item starts drawing it."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QPushButton, QWidget

from app.theme import MET, UNMET, icon
from app.widgets import configured, menu_text, tooltip
from app.workstation import Workstation
from core import Structure
from core.prescription import Need, needs_of
from core.structures import Role

_ACROSS = 2
_SMALL_ORGAN_BRUSH_MM = 4.0  # about the width of a cochlea or an optic nerve


class Checklist(QWidget):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._station, self._session = station, station.session
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(3)
        self._listed: object = None

    def refresh(self) -> None:
        case = self._session.case
        needs = needs_of(case.prescription.protocol, case.structures) if case.prescription.protocol else []
        self.setVisible(bool(needs))
        if (listed := [(each.name, each.is_met) for each in needs]) == self._listed:
            return
        self._listed = listed
        for old in self.findChildren(QPushButton):
            old.setObjectName("")
            old.hide()
            old.deleteLater()
        for number, need in enumerate(needs):
            self._grid.addWidget(self._button(number, need), *divmod(number, _ACROSS))

    def _button(self, number: int, need: Need) -> QPushButton:
        mark = icon("check-circle-outline", MET) if need.is_met else icon("plus-circle-outline", UNMET)
        tip = (
            "Outlined. Click to go there."
            if need.is_met
            else "Not outlined. Click to draw it, if it is near the target."
        )
        button = configured(
            QPushButton(mark, menu_text(need.name if need.is_met else f"Draw {need.name.lower()}")),
            objectName=f"need {need.name}",
            toolTip=tooltip(tip),
            flat=need.is_met,
            minimumWidth=1,
            styleSheet="text-align: left; padding: 3px 6px",
            focusPolicy=Qt.FocusPolicy.TabFocus,
        )
        button.clicked.connect(partial(self._take_up, number))
        return button

    def _take_up(self, number: int, _checked: bool = False) -> None:
        case, station = self._session.case, self._station
        if case.prescription.protocol is None:
            return
        need = needs_of(case.prescription.protocol, case.structures)[number]
        with self._session.reporting():
            if need.structure and need.is_met:
                self._session.select(need.structure.uid)
                station.display.go_to(need.structure)
            elif need.structure is None and any(each.name == need.name for each in station.offers.outlines):
                station.offers.accept_outlines()
            elif need.structure is None and need.name == "Brain" and case.image:
                station.outlining.outline()  # nobody paints a whole brain
            else:
                self._draw(need.structure or station.contouring.create(need.name, need.role))

    def _draw(self, structure: Structure) -> None:
        station = self._station
        self._session.select(structure.uid)
        if structure.role is Role.TARGET and self._session.case.image:
            station.toolbox.take("lesion")
            self._session.noted.emit("Click inside the lesion, and press Enter. Or press 1, and paint it.")
            return
        if structure.role is Role.CRITICAL and structure.name != "Brainstem":
            station.contouring.set_pen(diameter_mm=_SMALL_ORGAN_BRUSH_MM, ball=True)
        station.toolbox.take("brush")
        self._session.noted.emit(f"Paint {structure.name}. Right-drag erases.")
