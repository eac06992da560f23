"""The Images page: the series, their windows, and how the others lie on the first."""

from functools import partial

import numpy as np
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QPushButton, QWidget

from app.bindings import Bindings
from app.panels.frame import FrameSection
from app.state.display import Fusion
from app.widgets import ActionButton, Choice, Number, Page, column, configured, form, label, row, slider
from app.workstation import Workstation
from core.imaging import CT_WINDOWS_HU, Image, motion_of, shift_and_angles
from core.notices import merged


class ImagesPage(Page):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._session, self._display = station.session, station.display
        self._series = station.series
        self._bindings = Bindings(station.session)
        bind, display = self._bindings.bind, station.display
        self._first, self._second, self._warnings = (
            label(wrap=True),
            label(wrap=True),
            label(kind="warning", wrap=True),
        )
        self._presets = {
            name: configured(QPushButton(name), objectName=name.lower())
            for name in ("Automatic", *CT_WINDOWS_HU)
        }
        for name, button in self._presets.items():
            button.clicked.connect(partial(self._use_preset, name))
        self._window_heading = label(kind="heading", wrap=True)
        self._windowing = column(
            self._window_heading,
            form(
                (
                    "Level",
                    bind(
                        Number(-1e6, 1e6, 1, step=10),
                        lambda: self._window[0],
                        lambda v: display.set_window(v, self._window[1]),
                    ),
                ),
                (
                    "Width",
                    bind(
                        Number(0.1, 1e6, 1, step=10),
                        lambda: self._window[1],
                        lambda v: display.set_window(self._window[0], v),
                    ),
                ),
            ),
            row(*self._presets.values()),
        )
        self._blend = bind(
            slider(),
            lambda: round(100 * display.look.blend),
            lambda v: display.set(blend=v / 100, fusion=Fusion.BLEND),
            "blend",
        )
        self._other = bind(
            Choice(tip="The one that is shown with the first, and that the controls below act on"),
            lambda: display.other_number,
            self._show_other,
            "other_series",
        )
        self._skin = bind(
            Choice(tip="CT shows the skin best"),
            self._skin_number,
            self._take_skin,
            "skin_series",
        )
        self._fusion = column(
            self._other,
            self._second,
            form(
                (
                    "Show",
                    bind(
                        Choice((each.value, each) for each in Fusion),
                        lambda: display.look.fusion,
                        lambda v: display.set(fusion=v),
                        "fusion",
                    ),
                ),
                ("Blend", self._blend),
            ),
            label("Shift along x, y and z, in mm", "hint"),
            self._nudges(0),
            label("Turn about x, y and z, in degrees", "hint"),
            self._nudges(1),
            row(
                ActionButton(station.actions["register"], "Register from here"),
                ActionButton(station.actions["invert_registration"], "Invert"),
                ActionButton(station.actions["remove_series"], "Remove"),
            ),
            form(("Skin from", self._skin)),
        )
        self._frame = FrameSection(station)
        self.fill(
            self._warnings,
            label("First series", "heading"),
            self._first,
            self._frame,
            self._windowing,
            label("Added series", "heading"),
            self._fusion,
            row(
                ActionButton(station.actions["add_series"], "Add a folder…"),
                ActionButton(station.actions["add_series_files"], "Add files…"),
            ),
        )
        station.session.changed.connect(self._refresh)
        display.changed.connect(self._refresh)
        station.session.task.busy_changed.connect(self._refresh)

    @property
    def _window(self) -> tuple[float, float]:
        return self._display.window(self._display.active_number)

    def show_frame(self) -> None:
        self.ensureWidgetVisible(self._frame)

    def _motion(self) -> np.ndarray:
        """Return the added series' shift and angles, about the middle of the first series."""
        case, number = self._session.case, self._display.other_number
        motion = case.other_series[number - 1].motion if number else np.eye(4)
        return np.array(shift_and_angles(motion, case.grid.center_mm))

    def _show_other(self, number: int) -> None:
        fusion = self._display.look.fusion
        self._display.set(other=number, fusion=Fusion.SECOND if fusion is Fusion.FIRST else fusion)

    def _skin_number(self) -> int | None:
        case = self._session.case
        return case.skin_series if case.skin and case.skin.outline is None else None

    def _take_skin(self, number: int | None) -> None:
        if number is not None and number != self._skin_number():
            self._series.take_skin(number)

    def _nudges(self, kind: int) -> QWidget:
        def put(axis: int, value: float) -> None:
            motion = self._motion()
            motion[kind, axis] = value
            self._series.nudge(motion_of(motion[0], motion[1], self._session.case.grid.center_mm))

        def get(axis: int) -> float:
            return round(float(self._motion()[kind, axis]), 1)

        limit = (3000, 180)[kind]
        return row(
            *(
                self._bindings.bind(
                    Number(-limit, limit, 1, step=0.5),
                    partial(get, axis),
                    partial(put, axis),
                    f"{('shift', 'turn')[kind]}_{name}",
                )
                for axis, name in enumerate("xyz")
            )
        )

    def _use_preset(self, name: str, _checked: bool = False) -> None:
        if image := self._display.active_image:
            self._display.set_window(*CT_WINDOWS_HU.get(name) or image.automatic_window)

    def showEvent(self, _event: QShowEvent) -> None:
        self._refresh()

    def _refresh(self) -> None:
        if not (self._session.is_open and self.isVisible()) or self._session.editor.in_stroke:
            return
        case, active = self._session.case, self._display.active_image
        series = [(f"{number + 1}: {image.label}", number) for number, image in enumerate(case.images)]
        no_series = (f'The outline "{case.skin.outline_name}"' if case.skin else "None", None)
        self._other.offer(series[1:])
        self._skin.offer([no_series, *series] if self._skin_number() is None else series)
        self._skin.setEnabled(not self._session.task.busy)
        self._bindings.refresh()
        notices = merged([*case.file_notices, *(case.skin.notices if case.skin else ())])
        warnings = [notice.text for notice in notices if notice.is_warning]
        self._warnings.setText("\n\n".join(warnings))
        self._warnings.setVisible(bool(warnings))
        first, other = self._display.images
        self._first.setText(
            f"{first.label}\n{_size(first)}" if first else "None: this case has structures only."
        )
        self._second.setText(_size(other) if other else "")
        self._fusion.setVisible(other is not None)
        self._windowing.setVisible(active is not None)
        if active:
            self._window_heading.setText(f"Window of the {active.label}")
            for name in CT_WINDOWS_HU:
                self._presets[name].setEnabled(active.modality == "CT")
                self._presets[name].setToolTip(
                    "" if active.modality == "CT" else "Only CT has fixed values for tissue."
                )


def _size(image: Image) -> str:
    shape = " × ".join(map(str, image.grid.shape[::-1]))
    spacing = " × ".join(f"{mm:.2f}" for mm in image.grid.spacing_mm[::-1])
    return f"{shape} voxels of {spacing} mm"
