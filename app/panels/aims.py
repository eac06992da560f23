"""Each target's dose and each critical structure's limits, and the protocols that fill them in."""

from collections.abc import Sequence

from PySide6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QVBoxLayout, QWidget

from app import dialogs
from app.bindings import Bindings
from app.panels.checklist import Checklist
from app.panels.targets import TargetTable, has_several_targets
from app.widgets import Choice, Number, configured, icon_button, label, menu_text, row, swatch, tooltip
from app.workstation import Workstation
from core import Structure
from core.model import Protocol
from core.prescription import (
    Aim,
    all_protocols,
    parse_volume_limits,
    protocol_from,
    save_protocol,
    volume_limits_text,
)
from core.structures import Role
from core.support import readable

_NO_LIMIT_TIP = "With no limit, the dose method keeps the structure under the prescription."
_VOLUME_TIP = "V12=5 allows at most 5 cc to get 12 Gy or more. Put commas between several."
_FIELD_WIDTH = 72


class Aims(QWidget):
    def __init__(self, station: Workstation, targets: TargetTable) -> None:
        super().__init__()
        self._session, self._planning = station.session, station.planning
        self._bindings = Bindings(self._session)
        self._listed: object = None
        self._known: list[Protocol] = []
        self._protocols = Choice(
            tip="Gives doses and limits, also to structures added later. Built-in values are nominal."
        )
        self._protocols.setObjectName("protocol")
        self._protocols.activated.connect(self._apply_protocol)
        self._rows = QWidget()
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.addWidget(
            row(self._protocols, icon_button("content-save-outline", "Save as a protocol", self._ask_name))
        )
        self._checklist, self._targets = Checklist(station), targets
        self._layout.addWidget(self._checklist)
        self._layout.addWidget(targets)
        self._summed = configured(label(kind="hint", wrap=True), objectName="summed_limits")
        self._layout.addWidget(self._summed)
        self._layout.addWidget(self._rows)
        self._session.opened.connect(self._list_protocols)

    def refresh(self) -> None:
        case = self._session.case
        is_table_shown = has_several_targets(case)
        self._targets.setVisible(is_table_shown)
        targets = () if is_table_shown else case.with_role(Role.TARGET)
        limited = [each for each in case.structures if self._takes_limits(each)]
        takes_doses = case.prescription.takes_dose_limits
        listed = [(s.uid, s.name, s.role, s.color, takes_doses(s)) for s in (*targets, *limited)]
        if listed != self._listed:
            self._listed = listed
            self._build_rows(targets, limited)
        self._bindings.refresh()
        self._show_protocol()
        self._checklist.refresh()
        summed = [
            f"{each.name} {limit.eqd2_gy:g} Gy" for each in limited if (limit := self._aim(each).summed_limit)
        ]
        self._summed.setText(f"Limits on the summed EQD2, which are set in Earlier: {', '.join(summed)}.")
        self._summed.setVisible(bool(summed))

    def _takes_limits(self, structure: Structure) -> bool:
        """Return whether it gets a row. The brain is not critical, but its volumes can be limited."""
        prescription = self._session.case.prescription
        if structure.role is Role.OTHER:
            is_limited = (
                prescription.aim(structure).volume_limits or prescription.usual_aim(structure).has_limits
            )
            return bool(is_limited) or "brain" in structure.name.casefold()
        return structure.role is Role.CRITICAL

    def _aim(self, structure: Structure) -> Aim:
        """Return the aim for a row's structure in its present shape, on which a protocol's dose depends."""
        case = self._session.case
        return case.prescription.aim(case.find(structure.uid) or structure)

    def _build_rows(self, targets: Sequence[Structure], limited: Sequence[Structure]) -> None:
        self._rows.hide()
        self._rows.deleteLater()
        self._rows, self._bindings = QWidget(), Bindings(self._session)
        self._layout.addWidget(self._rows)
        grid = QGridLayout(self._rows)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(3)
        grid.setColumnStretch(0, 1)
        for structures, headings in (
            (targets, ("Target", "", "", "Dose")),
            (limited, ("Avoid", "Max", "Mean", "Volume")),
        ):
            line = grid.rowCount()
            for place, text in enumerate(headings if structures else ()):
                grid.addWidget(label(text, "heading"), line, place)
            for structure in structures:
                line = grid.rowCount()
                name = configured(
                    QCheckBox(menu_text(structure.name)),
                    icon=swatch(structure.color),
                    toolTip=tooltip(structure.name),
                    minimumWidth=1,
                )
                grid.addWidget(self._bound(name, structure, "included"), line, 0)
                for place, field in self._fields(structure).items():
                    field.setFixedWidth(_FIELD_WIDTH)
                    grid.addWidget(field, line, place)

    def _fields(self, structure: Structure) -> dict[int, QWidget]:
        """Return a row's fields, by column."""
        if structure.role is Role.TARGET:
            return {3: self._bound(Number(0.5, 200, 1, " Gy", step=0.5), structure, "dose_gy")}
        fields = {}
        if self._session.case.prescription.takes_dose_limits(structure):
            for place, field in ((1, "max_gy"), (2, "mean_gy")):
                number = configured(
                    Number(0, 200, 1, " Gy", step=0.5, tip=_NO_LIMIT_TIP), specialValueText="none"
                )
                fields[place] = self._bound(number, structure, field)
        fields[3] = self._bindings.bind(
            configured(QLineEdit(), placeholderText="none", toolTip=tooltip(_VOLUME_TIP)),
            lambda: volume_limits_text(self._aim(structure).volume_limits),
            lambda text: self._planning.set_aims([structure], volume_limits=parse_volume_limits(text)),
            f"volume_limits {structure.name}",
        )
        return fields

    def _bound(self, widget: QWidget, structure: Structure, field: str) -> QWidget:
        def get() -> float:
            value = getattr(self._aim(structure), field)
            return 0.0 if value is None else value

        def put(value: float) -> None:
            self._planning.set_aims([structure], **{field: value if field == "included" else value or None})

        return self._bindings.bind(widget, get, put, f"{field} {structure.name}")

    def _list_protocols(self) -> None:
        self._known, problems = all_protocols()
        if self._session.is_open:
            self._show_protocol()
            if problems:
                self._session.refused.emit("\n".join(problems))

    def _show_protocol(self) -> None:
        """Show the case's protocol, which is its own copy, and may differ from the file of that name."""
        own = self._session.case.prescription.protocol
        choices = [(each.name, each) for each in self._known]
        if own and own not in self._known:
            choices.append((f"{own.name} (as saved with the case)", own))
        self._protocols.offer([("No protocol" if own else "Choose a protocol…", None), *choices])
        self._protocols.show_value(own)

    def _apply_protocol(self) -> None:
        protocol, case = self._protocols.value, self._session.case
        if protocol or case.prescription.protocol:
            prescription = case.prescription.with_protocol(protocol, case.structures)
            step = f"apply {protocol.name}" if protocol else "leave the protocol"
            with self._session.reporting():
                self._session.editor.change(step, prescription=prescription)
                self._session.noted.emit(
                    f"Applied the protocol {protocol.name}"
                    if protocol
                    else "The doses and limits stay as they are"
                )

    def _ask_name(self) -> None:
        dialogs.ask_text(self, "The protocol's name:", "", self._save_protocol)

    def _save_protocol(self, name: str) -> None:
        with self._session.reporting():
            case = self._session.case
            path = save_protocol(protocol_from(name, case.prescription, case.structures))
            self._session.noted.emit(f"Saved {readable(path)}")
            self._list_protocols()
