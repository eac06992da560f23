"""Each target's dose and each critical structure's limits, and the protocols that fill them in."""

from collections.abc import Sequence

from PySide6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QVBoxLayout, QWidget

from app import dialogs
from app.bindings import Bindings
from app.panels.targets import TargetTable, has_several_targets
from app.widgets import Choice, Number, configured, icon_button, label, menu_text, row, swatch, tooltip
from app.workstation import Workstation
from core.case.protocol import Protocol, all_protocols, save_protocol
from core.case.request import parse_volume_limits, volume_limits_text
from core.structures.structure import Role, Structure
from core.support.files import readable

_NO_LIMIT_TIP = "With no limit, the dose method keeps the structure under the prescription."
_VOLUME_TIP = "V12=5 allows at most 5 cc to get 12 Gy or more. Put commas between several."
_FIELD_WIDTH = 72


class Aims(QWidget):
    def __init__(self, station: Workstation, targets: TargetTable) -> None:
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
        self._targets = targets
        self._layout.addWidget(targets)
        self._layout.addWidget(self._rows)
        self._session.opened.connect(self._list_protocols)

    def refresh(self) -> None:
        case = self._session.case
        is_table_shown = has_several_targets(case)
        self._targets.setVisible(is_table_shown)
        targets = () if is_table_shown else case.with_role(Role.TARGET)
        limited = [each for each in case.structures if self._takes_limits(each)]
        listed = [(s.uid, s.name, s.role, s.color) for s in (*targets, *limited)]
        if listed != self._listed:
            self._listed = listed
            self._build_rows(targets, limited)
        self._bindings.refresh()

    def _takes_limits(self, structure: Structure) -> bool:
        """The brain holds the targets, so it is not critical; but its volume at a dose can be limited."""
        if structure.role is Role.OTHER:
            is_limited = bool(self._session.case.prescription.aim(structure).volume_limits)
            return is_limited or "brain" in structure.name.casefold()
        return structure.role is Role.CRITICAL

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
        """By column."""
        if structure.role is Role.TARGET:
            return {3: self._bound(Number(0.5, 200, 1, " Gy", step=0.5), structure, "dose_gy")}
        fields = {}
        if structure.role is Role.CRITICAL:
            for place, field in ((1, "max_gy"), (2, "mean_gy")):
                number = configured(
                    Number(0, 200, 1, " Gy", step=0.5, tip=_NO_LIMIT_TIP), specialValueText="none"
                )
                fields[place] = self._bound(number, structure, field)
        fields[3] = self._bindings.bind(
            configured(QLineEdit(), placeholderText="none", toolTip=tooltip(_VOLUME_TIP)),
            lambda: volume_limits_text(self._session.case.prescription.aim(structure).volume_limits),
            lambda text: self._planning.set_aims([structure], volume_limits=parse_volume_limits(text)),
            f"volume_limits {structure.name}",
        )
        return fields

    def _bound(self, widget: QWidget, structure: Structure, field: str) -> QWidget:
        def get() -> float:
            value = getattr(self._session.case.prescription.aim(structure), field)
            return 0.0 if value is None else value

        def put(value: float) -> None:
            self._planning.set_aims([structure], **{field: value if field == "included" else value or None})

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
            path = save_protocol(Protocol.from_case(name, self._session.case))
            self._session.noted.emit(f"Saved {readable(path)}")
            self._list_protocols()
