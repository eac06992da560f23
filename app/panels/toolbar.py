"""The toolbar: the tools, the options of the one in hand, and any proposal that waits."""

from PySide6.QtCore import QSize, Qt
from PySide6.QtWidgets import QCheckBox, QPushButton, QSizePolicy, QToolBar, QWidget

from app.bindings import Bindings
from app.commands.tools_menu import BRUSH_RANGE_MM
from app.theme import UNMET
from app.widgets import ActionButton, Choice, Number, configured, label, menu_text, row, slider, volume_text
from app.workstation import Workstation
from core.structures import Role, longest_diameter_mm

_TOOLS = ("select", "brush", "eraser", "outline", "fill", "lesion", "ruler")
_NAME_LENGTH = 11  # three names must fit beside the tools, 1366 pixels wide
_HINTS = {
    "outline": "Drag around an area, or click corners and press Enter.",
    "lesion": "Click in a lesion, or drag edge to edge. Then click to add, right-click to cut.",
    "ruler": "Drag to measure.",
}


class Toolbar(QToolBar):
    def __init__(self, station: Workstation) -> None:
        super().__init__("Tools")
        configured(self, movable=False, iconSize=QSize(22, 22), objectName="toolbar")
        self._station, self._bindings = station, Bindings(station.session)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        for group in (
            ("open", "save", "export"),
            ("undo", "redo"),
            ("fit", "contact_sheet"),
            [*(f"tool_{name}" for name in _TOOLS), "find_candidates"],
        ):
            self.addActions([station.actions[name] for name in group])
            self.addSeparator()
        contouring = station.contouring

        def pen(widget: QWidget, field: str) -> QWidget:
            return self._bindings.bind(
                widget,
                lambda: getattr(contouring.pen, field),
                lambda v: contouring.set_pen(**{field: v}),
                field,
            )

        self._brush = row(
            label(" Size"),
            pen(Number(*BRUSH_RANGE_MM, 1, " mm", step=0.5), "diameter_mm"),
            pen(Choice([("Disc", False), ("Ball", True)]), "ball"),
        )
        self._cut = pen(Choice([("Add", False), ("Cut away", True)]), "cut")
        self._cut.setMinimumWidth(100)
        self._range = row(
            pen(Number(-9999, 99999), "lowest"), label("to"), pen(Number(-9999, 99999), "highest")
        )
        self._limit = row(pen(QCheckBox("Only image values"), "limited"), self._range, stretch=True)
        self._hint, self._volume = label(kind="hint"), configured(label(), objectName="proposal")
        self._size = slider()
        self._size.setFixedWidth(100)
        self._bindings.bind(
            self._size,
            lambda: round(100 * contouring.proposal.size) if contouring.proposal else 0,
            lambda value: contouring.resize_proposal(value / 100),
            "proposal_size",
        )
        discard = configured(QPushButton("Discard"), objectName="discard")
        discard.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # it hides itself, as an ActionButton may
        discard.clicked.connect(contouring.discard)
        self._adds, self._accept = QCheckBox(), ActionButton(station.actions["confirm"], "Accept")
        self._proposal = row(
            self._volume,
            self._size,
            pen(self._adds, "adds_lesion"),
            self._accept,
            discard,
            stretch=True,
        )
        options = row(self._brush, self._cut, self._limit, self._hint, self._proposal, stretch=True)
        # A toolbar hides a widget that does not fit, so this one takes whatever room is left.
        options.setMinimumWidth(1)
        options.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._volume.setMinimumWidth(1)
        self.addWidget(options)
        for signal in (station.toolbox.changed, contouring.changed, station.session.opened):
            signal.connect(self._refresh)
        station.session.changed.connect(self._show_proposal)
        self._refresh()

    def _refresh(self) -> None:
        name, contouring, session = (
            self._station.toolbox.name,
            self._station.contouring,
            self._station.session,
        )
        proposal = contouring.proposal
        self._bindings.refresh()
        self._brush.setVisible(name in ("brush", "eraser") and not proposal)
        self._cut.setVisible(name in ("outline", "fill") and not proposal)
        self._limit.setVisible(
            self._station.toolbox.tool.draws and not proposal and session.is_open and bool(session.case.image)
        )
        self._range.setVisible(contouring.pen.limited)
        self._hint.setText("" if proposal else " " + _HINTS.get(name, ""))
        self._proposal.setVisible(proposal is not None)
        self._show_proposal()

    def _show_proposal(self) -> None:
        contouring, selected = self._station.contouring, self._station.session.selected
        if (proposal := contouring.proposal) is None:
            return
        mm3, is_lesion = proposal.cells.volume_mm3, proposal.finder is not None
        across = f", {longest_diameter_mm(proposal.cells):.1f} mm long" if is_lesion else ""
        repeated = contouring.lesion_repeats
        what = f"Already in {repeated.name[:_NAME_LENGTH]}" if repeated else "Proposal"
        self._volume.setText(f" {what}: {volume_text(mm3 / 1000)} cc{across} ")
        self._volume.setStyleSheet(f"color: {UNMET}" if repeated else "")
        self._volume.setToolTip("Its volume and its longest diameter" if is_lesion else "")
        self._size.setVisible(is_lesion)
        can_add = selected is not None and selected.role is not Role.CRITICAL and not selected.is_empty
        self._adds.setVisible(is_lesion and can_add)
        self._adds.setText(menu_text(f"Add to {selected.name[:_NAME_LENGTH]}") if selected else "")
        is_new = is_lesion and not contouring.lesion_joins
        self._accept.setText(
            menu_text(f"Accept as {contouring.next_lesion_name[-_NAME_LENGTH:]}") if is_new else "Accept"
        )
