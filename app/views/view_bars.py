"""The controls that sit on the views and change what they show."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QGridLayout,
    QHBoxLayout,
    QLineEdit,
    QMenu,
    QToolButton,
    QWidget,
    QWidgetAction,
)

from app.bindings import Bindings
from app.keys import with_key_names
from app.state.display import Layer
from app.state.review import PlanStatus
from app.widgets import Choice, configured, label, slider, tooltip
from app.workstation import Workstation
from core.display import Orientation, parse_levels

Side = tuple[float, float, float]
# Where the camera stands, by the letter of that side of the patient.
_SIDES: dict[str, tuple[str, Side]] = {
    "A": ("front", (0, -1, 0)),
    "P": ("back", (0, 1, 0)),
    "L": ("left", (1, 0, 0)),
    "R": ("right", (-1, 0, 0)),
    "S": ("top", (0, 0, 1)),
    "I": ("bottom", (0, 0, -1)),
}
_LEVELS_TIP = "In Gy, or in percent of each target's prescription (not of the maximum): 100%, 50%, 1 Gy"


def bar_button(name: str, text: str, tip: str, run: Callable[[], object]) -> QToolButton:
    button = configured(QToolButton(), objectName=name, text=text, toolTip=tooltip(tip), autoRaise=True)
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    button.clicked.connect(lambda: run())
    return button


class _Bar(QWidget):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._station, self._display, self._review = station, station.display, station.review
        self._bindings = Bindings(station.session)
        self._switches: dict[str, QToolButton] = {}
        self.setProperty("kind", "view_bar")
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self._row = QHBoxLayout(self)
        self._row.setContentsMargins(6, 1, 4, 1)
        self._row.setSpacing(2)
        self._seen: object = None
        station.display.changed.connect(self._refresh)
        station.review.changed.connect(self._follow_review)

    def _switch(self, field: str, text: str, tip: str) -> QToolButton:
        def toggle() -> None:
            self._display.set(**{field: not getattr(self._display.look, field)})

        self._switches[field] = configured(bar_button(f"show_{field}", text, tip, toggle), checkable=True)
        return self._switches[field]

    def _follow_review(self) -> None:
        review = self._review
        seen = (
            review.shown.status,
            bool(review.shown.indices),
            review.selected_shot,
            review.isolates_shot,
            review.dosed_title,
        )
        if seen != self._seen:  # most changes are steps of a search or a drag
            self._seen = seen
            self._refresh()

    def _refresh(self) -> None:
        self._bindings.refresh()
        for field, button in self._switches.items():
            button.setChecked(getattr(self._display.look, field))


class SliceBar(_Bar):
    """What the slices show of the plan. It is there only when there is one."""

    def __init__(self, station: Workstation) -> None:
        super().__init__(station)
        levels = self._bindings.bind(
            configured(QLineEdit(), toolTip=tooltip(_LEVELS_TIP), fixedWidth=130),
            lambda: ", ".join(map(str, self._display.look.levels)),
            lambda text: self._display.set(levels=parse_levels(text)),
            "levels",
        )
        levels.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # or it would take the keys of the tools
        self._alone = configured(
            bar_button("show_shot_dose", "One shot's dose", "", self._isolate), checkable=True
        )
        for widget in (
            label("Isodoses ", "hint"),
            levels,
            self._switch("wash", "Colour wash", "Colour the dose, from the lowest isodose up"),
            self._switch(
                "misses", "Uncovered", "Mark target under its prescription, and other tissue over it"
            ),
            self._switch("shots", "Shots", "Draw the shots on the slices"),
            self._alone,
        ):
            self._row.addWidget(widget)
        self._row.addStretch()
        tip = "Every slice through the selected target, and each organ's hottest slice (B)"
        self._row.addWidget(
            bar_button("open_lightbox", "Lightbox", tip, lambda: station.actions["lightbox"].trigger())
        )
        self.setMinimumWidth(1)
        self._refresh()

    def _isolate(self) -> None:
        self._review.isolate_shot(None if self._review.isolates_shot else self._review.selected_shot)

    def _refresh(self) -> None:
        super()._refresh()
        review = self._review
        has_dose = review.shown.status is not PlanStatus.NONE or bool(review.dosed_title)
        self.setVisible(has_dose and not self._display.look.large_dvh)
        self._alone.setChecked(review.isolates_shot)
        self._alone.setEnabled(review.selected_shot is not None)
        tip = "Show only the selected shot's dose." if self._alone.isEnabled() else "Select a shot first."
        self._alone.setToolTip(
            tooltip(with_key_names(f"{tip} Ctrl+click on a shot, in any view, shows its dose alone."))
        )


class SceneBar(_Bar):
    """What the 3D view shows, and from which side."""

    def __init__(self, station: Workstation, look_from: Callable[[Side], None]) -> None:
        super().__init__(station)
        cuts = [("No cut", None), *((f"{each.name.title()} cut", each) for each in Orientation)]
        cut = self._bindings.bind(
            Choice(cuts, "Cut the view open at the crosshair"),
            lambda: self._display.look.cut,
            lambda orientation: self._display.set(cut=orientation),
            "cut_plane",
        )
        cut.setMinimumContentsLength(8)
        cut.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._dose = self._switch(
            "dose_on_target", "Surface dose", "Colour each target by its dose, in place of the shots"
        )
        self._dose.clicked.connect(lambda: self._review.select_shot(None))
        layers = bar_button("layers", "Layers", "Choose what is shown, and how solid", self._open_layers)
        self.layer_menu = self._layer_menu()
        for widget in (cut, layers, self._dose):
            self._row.addWidget(widget)
        self._row.addStretch()
        for letter, (name, side) in _SIDES.items():
            look = partial(look_from, side)
            self._row.addWidget(
                configured(bar_button(f"from_{name}", letter, f"Look from the {name}", look), fixedWidth=22)
            )
        self._layers = layers
        self._refresh()

    def _open_layers(self) -> None:
        # The 3D pane is a native window, and Qt lets only a top-level one own a popup.
        self.layer_menu.setParent(self.window(), self.layer_menu.windowFlags())
        self.layer_menu.popup(self._layers.mapToGlobal(self._layers.rect().bottomLeft()))

    def _layer_menu(self) -> QMenu:
        menu, holder = QMenu(self), QWidget()
        grid = QGridLayout(holder)
        grid.addWidget(label("Opacity", "hint"), 0, 1)
        for n, layer in enumerate(Layer, 1):
            for m, control in enumerate(self._layer_controls(layer)):
                grid.addWidget(control, n, m)
        grid.setColumnMinimumWidth(1, 120)
        action = QWidgetAction(menu)
        action.setDefaultWidget(holder)
        menu.addAction(action)
        return menu

    def _layer_controls(self, layer: Layer) -> tuple[QWidget, QWidget]:
        def put(is_shown: bool, opacity: float) -> None:
            look = self._display.look
            # The colours of the dose stand in for these layers, and would hide the change.
            is_covered = layer in (Layer.SHOTS, Layer.PRESCRIPTION, Layer.HALF)
            self._display.set(
                layers=look.layers | {layer: (is_shown, opacity)},
                dose_on_target=look.dose_on_target and not is_covered,
            )

        def now(part: int) -> Any:
            return self._display.look.layers[layer][part]

        name, bind = layer.name.lower(), self._bindings.bind
        return (
            bind(QCheckBox(layer.value), lambda: now(0), lambda v: put(v, now(1)), f"layer_{name}"),
            bind(slider(), lambda: round(100 * now(1)), lambda v: put(True, v / 100), f"opacity_{name}"),
        )

    def _refresh(self) -> None:
        super()._refresh()
        self._dose.setVisible(bool(self._review.shown.indices))
