"""Review: what the views show of the plan."""

from typing import Any

from PySide6.QtWidgets import QCheckBox, QLineEdit, QWidget

from app.bindings import Bindings
from app.state.display import Layer
from app.widgets import ActionButton, Page, configured, form, label, row, slider
from app.workstation import Workstation
from core.display import parse_levels


class ShowingPage(Page):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._display, self._bindings = station.display, Bindings(station.session)
        levels = self._bindings.bind(
            configured(
                QLineEdit(),
                toolTip="In Gy, or as a percentage of each target's own prescription: 100%, 50%, 1 Gy",
            ),
            lambda: ", ".join(map(str, self._display.look.levels)),
            lambda text: self._display.set(levels=parse_levels(text)),
            "levels",
        )
        self.fill(
            label("On the slices", "heading"),
            form(("Isodose lines", levels)),
            self._switch("Colour wash", "wash"),
            self._switch("Uncovered target and spill", "misses"),
            self._switch("Shots", "shots"),
            label("In 3D, with opacity", "heading"),
            *map(self._layer, Layer),
            self._switch("Colour the targets by dose, in place of the shots", "dose_on_target"),
            ActionButton(station.actions["export_picture"], "Save 3D picture…"),
        )
        for signal in (self._display.changed, station.session.changed):
            signal.connect(self.refresh)

    def refresh(self) -> None:
        self._bindings.refresh()

    def _switch(self, text: str, field: str) -> QWidget:
        return self._bindings.bind(
            QCheckBox(text),
            lambda: getattr(self._display.look, field),
            lambda v: self._display.set(**{field: v}),
            f"show_{field}",
        )

    def _layer(self, layer: Layer) -> QWidget:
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

        name = layer.name.lower()
        return row(
            self._bindings.bind(
                QCheckBox(layer.value), lambda: now(0), lambda v: put(v, now(1)), f"layer_{name}"
            ),
            self._bindings.bind(
                slider(), lambda: round(100 * now(1)), lambda v: put(True, v / 100), f"opacity_{name}"
            ),
        )
