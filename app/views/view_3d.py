"""The 3D pane."""

import importlib
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QEvent, QObject, QPointF, Qt, QTimer, Signal
from PySide6.QtGui import QColor, QGuiApplication, QMouseEvent, QOpenGLContext, QSurfaceFormat
from PySide6.QtWidgets import QHBoxLayout, QToolButton, QVBoxLayout, QWidget

from app.state.review import PlanStatus
from app.theme import FAINT, VIEW
from app.views.pointer_3d import ShotPointer
from app.widgets import configured, label
from app.workstation import Workstation
from core.display import DOSE_SHARES, SHARE_COLORS, collimator_color
from core.geometry import Box, Floats
from core.structures import Mask, Region, SmoothField, cell_lattice, smooth_field
from core.support import CancelCheck, stop_if

# Where the camera stands, by the letter of that side of the patient.
STANDARD_VIEWS = {
    "A": (0, -1, 0),
    "P": (0, 1, 0),
    "L": (1, 0, 0),
    "R": (-1, 0, 0),
    "S": (0, 0, 1),
    "I": (0, 0, -1),
}
_SIDES = ("front", "back", "left", "right", "top", "bottom")
_FIRST_VIEW = (0.45, -0.85, 0.35)
_LEAST_PAUSE_MS, _PAUSE_PER_DRAWING = 30, 2.5  # so that drawing never takes most of the GUI thread
_MOST_PREPARED_MM3 = 400_000


def request_opengl() -> None:
    """Ask for an OpenGL 3.2 core profile. Call this before the first window is made."""
    wanted = QSurfaceFormat()
    wanted.setVersion(3, 2)
    wanted.setProfile(QSurfaceFormat.OpenGLContextProfile.CoreProfile)
    wanted.setDepthBufferSize(24)
    wanted.setSwapInterval(0)
    QSurfaceFormat.setDefaultFormat(wanted)


def has_opengl() -> bool:
    context = QOpenGLContext()
    return context.create() and (context.format().majorVersion(), context.format().minorVersion()) >= (3, 2)


class View3D(QWidget):
    double_clicked = Signal()

    def __init__(self, station: Workstation) -> None:
        super().__init__()
        session, display, review, contouring = (
            station.session,
            station.display,
            station.review,
            station.contouring,
        )
        self._session, self._display, self._review = session, display, review
        self.plotter: Any = None
        self.setMinimumSize(160, 120)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        if not has_opengl():
            text = "The 3D view needs OpenGL 3.2, which is not available here. Everything else works."
            notice = label(text, "hint", wrap=True)
            notice.setAlignment(Qt.AlignmentFlag.AlignCenter)
            layout.addWidget(notice)
            return
        self._legend = label()
        self._legend.setTextFormat(Qt.TextFormat.RichText)  # it holds no text of the user's
        self._legend.setMinimumWidth(1)
        layout.addLayout(self._header())
        self._layout, self._station = layout, station
        self._smoothed: dict[str, Region] = {}
        self._smoother = session.new_worker()
        self._framed_on: object = None
        self._is_unrendered = False
        self._timer = QTimer(self, singleShot=True, interval=_LEAST_PAUSE_MS)
        self._timer.timeout.connect(self._draw)
        session.opened.connect(self._reset)
        display.framed.connect(self._frame)
        display.crosshair_moved.connect(self._follow_crosshair)
        for signal in (
            session.changed,
            display.changed,
            review.changed,
            contouring.changed,
        ):
            signal.connect(self._schedule)

    @property
    def is_settled(self) -> bool:
        return self.plotter is None or not (self._timer.isActive() or self._smoother.busy)

    def snapshot(self) -> NDArray[np.uint8] | None:
        if self.plotter is None:
            return None
        self._draw()
        while not self._scene.is_complete:
            self._draw()
        picture = self.plotter.grabFramebuffer()
        picture = picture.convertToFormat(picture.Format.Format_RGBA8888)
        return np.frombuffer(picture.constBits(), np.uint8).reshape(picture.height(), -1, 4)[..., :3].copy()

    def look_from(self, side: tuple[float, float, float]) -> None:
        camera = self.plotter.camera
        camera.position = np.add(
            camera.focal_point, np.multiply(side, camera.distance / np.linalg.norm(side))
        )
        camera.up = (0, -1, 0) if abs(side[2]) == 1 else (0, 0, 1)
        self._render()

    def to_pixel(self, point_mm: Floats) -> QPointF:
        renderer, ratio = self.plotter.renderer, self.plotter.devicePixelRatioF()
        renderer.SetWorldPoint(*point_mm, 1.0)
        renderer.WorldToDisplay()
        x, y, _ = renderer.GetDisplayPoint()
        return QPointF(x / ratio, self.plotter.height() - y / ratio)

    def shut_down(self) -> None:
        """Close the plotter, without which real graphics drivers crash at exit."""
        if self.plotter is not None:
            self._timer.stop()
            self.plotter.close()
            self.plotter = None

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.KeyPress, QEvent.Type.KeyRelease):
            return True  # VTK's own keys would quit, or switch to stereo
        if not isinstance(event, QMouseEvent) or not self._session.is_open:
            return False
        if event.type() is QEvent.Type.MouseMove:
            return self._pointer.drag(event.position())
        if event.button() is not Qt.MouseButton.LeftButton:
            return False
        if event.type() is QEvent.Type.MouseButtonDblClick:
            self.double_clicked.emit()
            return True
        is_press = event.type() is QEvent.Type.MouseButtonPress
        return (self._pointer.press if is_press else self._pointer.release)(event.position())

    def _header(self) -> QHBoxLayout:
        header = QHBoxLayout()
        header.setContentsMargins(6, 0, 2, 0)
        header.setSpacing(0)
        header.addWidget(self._legend, 1)
        self._switch = configured(QToolButton(), objectName="dose_or_shots", visible=False)
        self._switch.setToolTip(
            "Switch between the targets coloured by dose, and the shots with their isodose"
        )
        self._switch.clicked.connect(self._switch_dose_and_shots)
        header.addWidget(self._switch)
        for (letter, side), name in zip(STANDARD_VIEWS.items(), _SIDES, strict=True):
            button = configured(
                QToolButton(),
                text=letter,
                autoRaise=True,
                toolTip=f"Look from the {name}",
                objectName=f"from_{name}",
            )
            button.clicked.connect(lambda _=False, side=side: self.look_from(side))
            header.addWidget(button)
        return header

    def _switch_dose_and_shots(self) -> None:
        wants_dose = not self._scene.shows_dose
        if wants_dose:
            self._review.select_shot(None)
        self._display.set(dose_on_target=wants_dose)

    def load_in_background(self) -> None:
        """Import VTK on a worker. It takes seconds to load, so the window opens without it."""
        if has_opengl():
            self._smoother.submit(lambda *_: importlib.import_module("pyvistaqt"), lambda _: None)

    def _reset(self) -> None:
        if self.plotter is None:
            from app.views.scene import Scene

            # In a window of its own, so that the rest is not passed through OpenGL at every repaint.
            # Only X11 gains by that, and on Windows such a view is never painted.
            if QGuiApplication.platformName() == "xcb":
                self.setAttribute(Qt.WidgetAttribute.WA_DontCreateNativeAncestors)
                self.winId()
            self.plotter = _new_plotter(self)
            self.plotter.installEventFilter(self)
            self._layout.addWidget(self.plotter, 1)
            self.show()  # Qt has made that window anew for OpenGL, and left it hidden
            self._scene = Scene(self.plotter, self._station)
            self._pointer = ShotPointer(self.plotter, self._station)
        self._scene.fields, self._smoothed, self._framed_on = {}, {}, None
        self.look_from(_FIRST_VIEW)

    def _follow_crosshair(self) -> None:
        if self.plotter is not None and self._scene.shows_slices:
            self._schedule()

    def _schedule(self) -> None:
        if self.plotter is not None and not self._timer.isActive():
            self._timer.start()

    def _draw(self) -> None:
        if self._session.is_open and self._session.editor.in_stroke:
            self._scene.is_complete = True
            return  # the stroke's end brings it up to date
        started = time.perf_counter()
        self._smooth()
        self._legend.setText(self._legend_text())
        self._switch.setText("Shots" if self._scene.shows_dose else "Dose")
        self._switch.setVisible(
            self._review.shown.status is PlanStatus.CURRENT and self._review.shown.dose is not None
        )
        # Exact transparency takes several passes, so it waits until the shots are at rest.
        at_rest = self._review.shown.status not in (PlanStatus.SEARCHING, PlanStatus.UPDATING)
        changed = self._scene.update() or at_rest != bool(self.plotter.renderer.GetUseDepthPeeling())
        self.plotter.renderer.SetUseDepthPeeling(at_rest)
        changed |= self._is_unrendered
        is_searching = self._review.shown.status is PlanStatus.SEARCHING  # whose next step may come first
        self._is_unrendered = not (self._scene.is_complete or is_searching)
        if self._is_unrendered:
            self._timer.start(0)
            return
        if self._session.is_open and self._has_outgrown(box := self._scene.focus_box()):
            self._aim_at(box)
            changed = True
        if changed:
            self._render()
        spent_ms = 1000 * (
            time.perf_counter() - started + changed * self.plotter.renderer.GetLastRenderTimeInSeconds()
        )
        self._timer.setInterval(int(np.clip(_PAUSE_PER_DRAWING * spent_ms, _LEAST_PAUSE_MS, 400)))
        if not self._scene.is_complete:
            self._schedule()

    def _has_outgrown(self, box: Box) -> bool:
        """Return whether the targets have changed so greatly that the user's camera should move."""
        if not isinstance(self._framed_on, tuple):
            return True
        return bool(
            np.abs(np.subtract(box, self._framed_on)).max() > 0.3 * np.ptp(self._framed_on, axis=0).max()
        )

    def _frame(self, box: Box | None) -> None:
        """Aim the camera at a box, and render once, together with whatever else has changed."""
        if self.plotter is not None:
            self._aim_at(box)
            self._is_unrendered = True
            self._timer.start(0)

    def _aim_at(self, box: Box | None) -> None:
        focus = self._scene.focus_box()
        low, high = focus if box is None else box
        self._framed_on, camera = focus, self.plotter.camera
        toward = np.subtract(camera.position, camera.focal_point) / camera.distance
        radius_mm = float(np.linalg.norm(high - low)) * (0.42 if self._scene.regions() else 0.33) + 4
        camera.focal_point = (low + high) / 2
        camera.position = (low + high) / 2 + toward * radius_mm / np.tan(np.radians(camera.view_angle / 2))
        self.plotter.renderer.ResetCameraClippingRange()

    def _render(self) -> None:
        self.plotter.renderer.ResetCameraClippingRange()
        self.plotter.update()

    def _smooth(self) -> None:
        if not self._session.is_open or self._smoother.busy:
            return
        regions, grid = self._scene.regions(), self._session.case.grid
        outdated = {uid: region for uid, region in regions.items() if self._smoothed.get(uid) is not region}

        def work(_progress: object, cancelled: CancelCheck) -> dict[str, SmoothField]:
            fields = {}
            for uid, region in outdated.items():
                stop_if(cancelled)
                fields[uid] = smooth_field(region, float(grid.spacing_mm.max()))
                if np.prod(np.ptp(region.bounds_mm, axis=0)) < _MOST_PREPARED_MM3:
                    Mask.from_region(region, cell_lattice(grid))  # so that its first stroke does not stall
            return fields

        def show(fields: dict[str, SmoothField]) -> None:
            self._scene.fields = {
                uid: each for uid, each in (self._scene.fields | fields).items() if uid in regions
            }
            self._schedule()

        if outdated:
            self._smoothed = regions
            self._smoother.submit(work, show)

    def _legend_text(self) -> str:
        shown = self._review.shown
        sizes_mm = sorted({mm for shot in shown.shots for mm in shot.sectors_of(1) if mm})
        marks = {f"{mm}{' mm' * (mm == sizes_mm[-1])}": collimator_color(mm) for mm in sizes_mm}
        if self._scene.shows_dose:
            marks = {f"{share:.0%}": color for share, color in zip(DOSE_SHARES, SHARE_COLORS, strict=True)}
        return "3D" * (not marks) + "".join(
            f' <font color="{QColor(*color).name()}">●</font>&nbsp;<font color="{FAINT}">{text}</font>'
            for text, color in marks.items()
        )


def _new_plotter(parent: QWidget) -> Any:
    from pyvistaqt import QtInteractor

    plotter = QtInteractor(parent, auto_update=False, multi_samples=0)
    plotter.setAcceptDrops(False)
    plotter.set_background(VIEW)
    plotter.enable_depth_peeling(number_of_peels=6, occlusion_ratio=0.02)
    # The marker's axes are the patient's: x to the left, y to the back and z up.
    plotter.add_axes(
        viewport=(0, 0, 0.22, 0.32),
        xlabel="L",
        ylabel="P",
        zlabel="S",
        color=FAINT,
        x_color="#e69f00",
        y_color="#00be8c",
        z_color="#56b4e9",
    )
    return plotter
