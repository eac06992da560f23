"""The 3D pane."""

import importlib
import time
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QEvent, QObject, QPointF, Qt, QTimer, Signal
from PySide6.QtGui import QGuiApplication, QHelpEvent, QMouseEvent, QOpenGLContext, QSurfaceFormat
from PySide6.QtWidgets import QToolTip, QVBoxLayout, QWidget

from app.state.review import PlanStatus
from app.theme import DISABLED, FAINT
from app.views.pointer_3d import ShotPointer
from app.views.view_bars import SceneBar
from app.widgets import label, tooltip
from app.workstation import Workstation
from core.display import Orientation
from core.geometry import Box, Floats
from core.structures import Mask, Region, Role, SmoothField, cell_lattice, smooth_field
from core.support import CancelCheck, stop_if

_FIRST_VIEW = (0.45, -0.85, 0.35)
_CUT_VIEWS = {  # from the side that the slice views look from, but for the axial, which is seen from above
    Orientation.AXIAL: (0.3, -0.72, 0.62),
    Orientation.CORONAL: (0.62, -0.7, 0.35),
    Orientation.SAGITTAL: (0.7, -0.62, 0.35),
}
_STEPS_ASIDE_DEG = (0, 30, -30, 60, -60, 90, -90, 135, -135, 180)
_NEAR_ORGAN_MM = 12.0  # an organ this near to a target is framed with it
_GROUND, _PAPER = "#0e1116", "#ffffff"
_GL_RENDERER = 0x1F01
_SOFTWARE_RENDERERS = ("llvmpipe", "softpipe", "swiftshader", "software", "basic render")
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
        self.bar = SceneBar(station, self.look_from)
        layout.addWidget(self.bar)
        self._layout, self._station = layout, station
        self._smoothed: dict[str, Region] = {}
        self._smoother = session.new_worker()
        self._framed_on: object = None
        self._cut: Orientation | None = None
        self._is_unrendered = self._is_turning = False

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

    def snapshot(self, *, on_paper: bool = False) -> NDArray[np.uint8] | None:
        """Return the view as RGB, with its legend. `on_paper` gives it a white ground."""
        if self.plotter is None:
            return None
        self._use_ground(on_paper=on_paper)
        self._draw()
        while not self._scene.is_complete:
            self._draw()
        picture = self.plotter.grabFramebuffer()
        picture = picture.convertToFormat(picture.Format.Format_RGBA8888)
        if on_paper:
            self._use_ground(on_paper=False)
            self._schedule()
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
        if isinstance(event, QHelpEvent) and self._session.is_open:
            number = None if self._scene.shows_dose else self._pointer.shot_at(QPointF(event.pos()))
            text = "" if number is None else self._review.shot_text(number)
            QToolTip.showText(event.globalPos(), tooltip(text), self.window())
            return True
        if not isinstance(event, QMouseEvent) or not self._session.is_open:
            return False
        self._follow_drag(event)
        if event.type() is QEvent.Type.MouseMove:
            return self._pointer.drag(event.position())
        if event.button() is not Qt.MouseButton.LeftButton:
            return False
        if event.type() is QEvent.Type.MouseButtonDblClick:
            self.double_clicked.emit()
            return True
        is_press = event.type() is QEvent.Type.MouseButtonPress
        is_isolating = is_press and event.modifiers() & Qt.KeyboardModifier.ControlModifier
        if is_isolating and (number := self._pointer.shot_at(event.position())) is not None:
            self._review.isolate_shot(number)
            return True
        return (self._pointer.press if is_press else self._pointer.release)(event.position())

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
            self._pointer = ShotPointer(self.plotter, self._station, self._scene.kept_side)
            self._use_ground(on_paper=False)
        self._scene.fields, self._smoothed, self._framed_on = {}, {}, None
        self._scene.framed_box = None
        cut = self._cut or (Orientation.AXIAL if self._scene.cut_plane else None)
        self.look_from(self._clear_side(_CUT_VIEWS[cut] if cut else _FIRST_VIEW))

    def _use_ground(self, *, on_paper: bool) -> None:
        self._scene.on_paper = on_paper
        self.plotter.set_background(_PAPER if on_paper else _GROUND)

    def _clear_side(self, side: tuple[float, float, float]) -> tuple[float, float, float]:
        """Return the side, or its mirror image if the largest organ would stand before the target."""
        organs = self._session.case.with_role(Role.CRITICAL) if self._session.is_open else ()
        largest = max(organs, key=lambda each: each.volume_cc, default=None)
        if largest is None or largest.is_empty or (box := self._display.target_box()) is None:
            return side
        is_on_right = np.mean(box, axis=0)[0] < largest.region.centroid_mm[0]
        return (-side[0], side[1], side[2]) if is_on_right else side

    def _follow_cut(self) -> None:
        """Turn to face a cut that has just been chosen."""
        if self._cut is not self._display.look.cut:
            self._cut = self._display.look.cut
            if self._cut:
                self.look_from(self._clear_side(_CUT_VIEWS[self._cut]))

    def _follow_crosshair(self) -> None:
        if self.plotter is not None and self._scene.kept_side():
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
        self._follow_cut()
        changed = self._scene.update() | self._choose_quality() | self._is_unrendered
        is_searching = self._review.shown.status is PlanStatus.SEARCHING  # whose next step may come first
        self._is_unrendered = not (self._scene.is_complete or is_searching)
        if self._is_unrendered:
            self._timer.start(0)
            return
        if self._session.is_open and self._has_outgrown(box := self._scene.focus_box()):
            self._aim_at(box)
            changed = True
            self._scene.update()  # a cut follows the frame
        if changed:
            self._render()
        spent_ms = 1000 * (
            time.perf_counter() - started + changed * self.plotter.renderer.GetLastRenderTimeInSeconds()
        )
        self._timer.setInterval(int(np.clip(_PAUSE_PER_DRAWING * spent_ms, _LEAST_PAUSE_MS, 400)))
        if not self._scene.is_complete:
            self._schedule()

    def _choose_quality(self) -> bool:
        """Sort transparency by the pixel and smooth edges, unless that would slow what moves.

        Return whether that changed. VTK leaves out either if the graphics card lacks it.
        """
        renderer = self.plotter.renderer
        is_changing = self._review.shown.status in (PlanStatus.SEARCHING, PlanStatus.UPDATING)
        is_fine = not (is_changing or (self._is_turning and self._is_software))
        was_fine = bool(renderer.GetUseFXAA())
        renderer.SetUseDepthPeeling(is_fine)
        renderer.SetUseFXAA(is_fine)
        return is_fine != was_fine

    @cached_property
    def _is_software(self) -> bool:
        self.plotter.makeCurrent()
        name = self.plotter.context().functions().glGetString(_GL_RENDERER)
        return any(each in str(name).casefold() for each in _SOFTWARE_RENDERERS)

    def _follow_drag(self, event: QMouseEvent) -> None:
        if self._is_turning != (
            is_turning := event.type() is QEvent.Type.MouseMove and bool(event.buttons())
        ):
            self._is_turning = is_turning
            if self._choose_quality() and not is_turning:
                self._render()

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
            if box is not None and not self._cut:
                self._step_aside(box)
            self._is_unrendered = True
            self._timer.start(0)

    def _step_aside(self, box: Box) -> None:
        """Go round a lesion to the nearest place from which no other target stands before it."""
        bounds = [t.region.bounds_mm for t in self._session.case.with_role(Role.TARGET) if not t.is_empty]
        boxes, camera = np.reshape(bounds, (-1, 2, 3)), self.plotter.camera
        offsets_mm, radii_mm = boxes.mean(1) - camera.focal_point, np.ptp(boxes, axis=1).max(1) / 2
        own_mm, eye_mm = np.ptp(box, axis=0).max() / 2, np.subtract(camera.position, camera.focal_point)
        is_other = np.linalg.norm(offsets_mm, axis=1) > own_mm
        for angle in np.radians(_STEPS_ASIDE_DEG):
            cos, sin = np.cos(angle), np.sin(angle)
            turned_mm = np.array([(cos, -sin, 0), (sin, cos, 0), (0, 0, 1)]) @ eye_mm
            along_mm = offsets_mm @ turned_mm / camera.distance
            is_in_line = (offsets_mm**2).sum(1) - along_mm**2 < (radii_mm + own_mm) ** 2
            if not (is_other & is_in_line & (along_mm > 0) & (along_mm < camera.distance + radii_mm)).any():
                camera.position = camera.focal_point + turned_mm
                return

    def _aim_at(self, box: Box | None) -> None:
        focus = self._scene.focus_box()
        low, high = focus if box is None else box
        self._framed_on, self._scene.framed_box, camera = focus, (low, high), self.plotter.camera
        toward = np.subtract(camera.position, camera.focal_point) / camera.distance
        radius_mm = float(np.linalg.norm(high - low)) * (0.36 if self._scene.regions() else 0.33) + 3
        radius_mm = max(radius_mm, self._reach_of_organs_mm((low + high) / 2, radius_mm))
        camera.focal_point = (low + high) / 2
        camera.position = (low + high) / 2 + toward * radius_mm / np.tan(np.radians(camera.view_angle / 2))

    def _reach_of_organs_mm(self, middle_mm: Floats, radius_mm: float) -> float:
        """Return the radius that takes in the near side of each organ that is close to what is framed."""
        organs = [
            each for each in self._session.case.with_role(Role.CRITICAL) if each.visible and not each.is_empty
        ]
        gaps_mm = [
            float(np.linalg.norm(np.clip(middle_mm, *each.region.bounds_mm) - middle_mm)) for each in organs
        ]
        return max((mm + 3 for mm in gaps_mm if mm < radius_mm + _NEAR_ORGAN_MM - 3), default=0.0)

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


def _new_plotter(parent: QWidget) -> Any:
    from pyvista import Light
    from pyvistaqt import QtInteractor

    plotter = QtInteractor(parent, auto_update=False, multi_samples=0, lighting="none")
    plotter.add_light(Light(light_type="headlight"))  # without one, VTK gives the materials no normals
    plotter.setAcceptDrops(False)

    # Without peeling, glass is blended from the farthest actor to the nearest, in one pass.
    plotter.renderer.UseOITOff()
    plotter.renderer.GetCullers().GetLastItem().SetSortingStyleToBackToFront()

    plotter.enable_depth_peeling(number_of_peels=6, occlusion_ratio=0.02)
    # The marker's axes are the patient's: x to the left, y to the back and z up.
    plotter.add_axes(
        viewport=(0, 0, 0.22, 0.32),
        xlabel="L",
        ylabel="P",
        zlabel="S",
        color=FAINT,
        x_color=DISABLED,
        y_color=DISABLED,
        z_color=DISABLED,
    )
    return plotter
