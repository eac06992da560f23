"""Each target's dose and each critical structure's limits, and the protocols that fill them in."""

from PySide6.QtWidgets import QCheckBox, QGridLayout, QVBoxLayout, QWidget

from app import dialogs
from app.widgets import (
    Bindings,
    Choice,
    Number,
    configured,
    icon_button,
    label,
    menu_text,
    row,
    swatch,
    tooltip,
)
from app.workstation import Workstation
from core.case.protocol import Protocol, all_protocols, save_protocol
from core.structures.structure import Role, Structure

_NO_LIMIT_TIP = "With neither limit, the dose method keeps the structure under the prescription."


class Aims(QWidget):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._session, self._planning = station.session, station.planning
        self._bindings = Bindings(self._session)
        self._listed: object = None
        self._protocols = Choice(tip="Fills in the doses and limits below. The built-in values are nominal.")
        self._protocols.setObjectName("protocol")
        self._protocols.activated.connect(self._apply_protocol)
        self._rows = QWidget()
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.addWidget(
            row(self._protocols, icon_button("content-save-outline", "Save as a protocol", self._ask_name))
        )
        self._layout.addWidget(self._rows)
        self._session.opened.connect(self._list_protocols)

    def refresh(self) -> None:
        case = self._session.case
        listed = [(s.uid, s.name, s.role, s.color) for s in case.structures if s.role is not Role.OTHER]
        if listed != self._listed:
            self._listed = listed
            self._build_rows()
        self._bindings.refresh()

    def _build_rows(self) -> None:
        self._rows.hide()
        self._rows.deleteLater()
        self._rows, self._bindings = QWidget(), Bindings(self._session)
        self._layout.addWidget(self._rows)
        grid = QGridLayout(self._rows)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(0, 1)
        sections = (
            (Role.TARGET, "Targets", {"dose_gy": (2, "Dose")}),
            (Role.CRITICAL, "Avoid", {"max_gy": (1, "Max"), "mean_gy": (2, "Mean")}),
        )
        for role, heading, fields in sections:
            structures = self._session.case.with_role(role)
            if structures:
                line = grid.rowCount()
                grid.addWidget(label(heading, "heading"), line, 0)
                for place, text in fields.values():
                    grid.addWidget(label(text, "heading"), line, place)
            for structure in structures:
                line = grid.rowCount()
                name = configured(
                    QCheckBox(menu_text(structure.name)),
                    icon=swatch(structure.color),
                    toolTip=tooltip(structure.name),
                )
                name.setMinimumWidth(1)
                grid.addWidget(self._bound(name, structure, "included"), line, 0)
                for field, (place, _) in fields.items():
                    number = (
                        Number(0.5, 200, 1, " Gy", step=0.5)
                        if role is Role.TARGET
                        else Number(0, 200, 1, " Gy", step=0.5, tip=_NO_LIMIT_TIP)
                    )
                    number.setSpecialValueText("none" * (role is Role.CRITICAL))
                    number.setFixedWidth(84)
                    grid.addWidget(self._bound(number, structure, field), line, place)

    def _bound(self, widget: QWidget, structure: Structure, field: str) -> QWidget:
        def get() -> float:
            value = getattr(self._session.case.prescription.aim(structure), field)
            return 0.0 if value is None else value

        def put(value: float) -> None:
            changed = {field: value if field == "included" else value or None}
            self._planning.prescribe(aims=self._session.case.prescription.with_aim(structure, **changed).aims)

        return self._bindings.bind(widget, get, put, f"{field} {structure.name}")

    def _list_protocols(self) -> None:
        protocols, problems = all_protocols()
        self._protocols.offer([("Apply a protocol…", None), *((each.name, each) for each in protocols)])
        self._protocols.show_value(None)
        if problems and self._session.is_open:
            self._session.refused.emit("\n".join(problems))

    def _apply_protocol(self) -> None:
        if protocol := self._protocols.value:
            self._session.editor.change(
                f"apply {protocol.name}", prescription=protocol.applied_to(self._session.case)
            )
            self._session.noted.emit(f"Applied the protocol {protocol.name}")
        self._protocols.show_value(None)

    def _ask_name(self) -> None:
        dialogs.ask_text(self, "The protocol's name:", "", self._save_protocol)

    def _save_protocol(self, name: str) -> None:
        with self._session.reporting():
            self._session.noted.emit(f"Saved {save_protocol(Protocol.from_case(name, self._session.case))}")
            self._list_protocols()
