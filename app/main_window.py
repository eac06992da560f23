"""The window. It only puts the parts in their places."""

from pathlib import Path

import numpy as np
from PySide6.QtCore import QByteArray, QEvent, QObject, QSize, Qt
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QShowEvent
from PySide6.QtWidgets import QMainWindow, QSplitter, QStackedWidget, QVBoxLayout, QWidget

from app import dialogs
from app.commands.table import menus
from app.menus import Menus
from app.panels.side_panel import PANEL_WIDTH, SidePanel, TaskBar
from app.panels.toolbar import Toolbar
from app.state.display import Fusion
from app.state.settings import settings
from app.theme import style_window
from app.views.check_layer import CheckLayer
from app.views.grid import ViewGrid
from app.views.treated_layer import TreatedLayer
from app.widgets import ActionButton, column, label, row
from app.workstation import Workstation
from core.dose import SummedDose
from core.geometry import Floats, bounding_box
from core.support import readable
from core.version import NOTICE

_NOTE_MS = 8000
_AROUND_SHOT_MM = 6.0
_SMALL_SCREEN_HEIGHT = 900
_BOLD_AND_PADDING = 50  # pixels that the style sheet adds to a primary button


class MainWindow(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self.station = station = Workstation(
            self, lambda for_paper: self.views.view_3d.snapshot(on_paper=for_paper)
        )
        self.views: ViewGrid = ViewGrid(station)
        self.views.add_layer(CheckLayer(station.checks), under_lines=True)
        self.views.add_layer(TreatedLayer(station.session, station.review))
        Menus(self, station, menus(station, self, self.views))
        self.addToolBar(Toolbar(station))
        self._pages = QStackedWidget()
        self.setCentralWidget(self._pages)
        self._splitter = QSplitter(childrenCollapsible=False, handleWidth=2)
        self._pages.addWidget(_welcome(station))
        self._pages.addWidget(self._splitter)
        self._splitter.addWidget(self.views)
        self.panel = SidePanel(station, self._splitter)
        self._splitter.setStretchFactor(0, 1)
        self._splitter.setSizes([1000, PANEL_WIDTH])
        self._read_out = label()
        self._read_out.setObjectName("position")
        self._read_out.setMinimumWidth(420)
        self.statusBar().addWidget(self._read_out, 1)
        self.statusBar().addPermanentWidget(label(NOTICE, "hint"))
        self.statusBar().setContentsMargins(4, 0, 6, 0)
        self.setAcceptDrops(True)
        self._may_close = False
        style_window(self)
        self._restore_layout()

        station.session.changed.connect(self._refresh)
        station.session.refused.connect(lambda text: dialogs.tell(self, text))
        station.session.noted.connect(lambda text: self.statusBar().showMessage(text, _NOTE_MS))
        station.session.opened.connect(self._frame_opened)
        station.planning.started.connect(self._frame_targets)

        station.planning.placed.connect(self._frame_shot)
        for view in self.views.slices:
            view.pointed.connect(self._show_position)
        self._refresh()

    def showEvent(self, event: QShowEvent) -> None:
        self.windowHandle().installEventFilter(self)

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        if event.type() is QEvent.Type.Expose:
            self.update()  # beside a native OpenGL child, Qt leaves a closed popup's pixels on plain X11
        return False

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        with self.station.session.reporting():
            self.station.opening.open(
                [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
            )

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self._may_close and self.station.follow_up.holds_up(self.close):
            event.ignore()
            return
        if self.station.session.has_unsaved_work and not self._may_close:
            event.ignore()
            self.station.saving.before_leaving(self.close_at_once)
            return
        stored = settings()
        stored.setValue("geometry", self.saveGeometry())
        stored.setValue("splitter", self._splitter.saveState())
        self.station.shut_down()
        self.views.view_3d.shut_down()

    def close_at_once(self) -> None:
        """Any unsaved work is lost."""
        self._may_close = True
        self.close()

    def _restore_layout(self) -> None:
        screen = self.screen().availableSize()
        self.resize((screen * 0.85).boundedTo(QSize(1920, 1200)))
        if screen.height() <= _SMALL_SCREEN_HEIGHT:
            self.setWindowState(Qt.WindowState.WindowMaximized)
        for name, restore in (("geometry", self.restoreGeometry), ("splitter", self._splitter.restoreState)):
            if isinstance(stored := settings().value(name), QByteArray):
                restore(stored)

    def _refresh(self) -> None:
        session = self.station.session
        self._pages.setCurrentIndex(int(session.is_open))
        name = (
            readable(session.path.name)
            if session.path
            else session.case.identity.display_name
            if session.is_open
            else ""
        )
        title = (
            f"{name.replace('[*]', '[ * ]')}{' •' * session.has_unsaved_work} – shotplan"
            if name
            else "shotplan"
        )
        if title != self.windowTitle():
            self.setWindowTitle(title)

    def _frame_opened(self) -> None:
        if self.station.session.is_open and (box := self.station.display.target_box()) is not None:
            self.station.display.framed.emit(box)

    def _frame_targets(self) -> None:
        """A tumour is small in a whole head, so planning zooms in. Later plans keep the user's own zoom."""
        self.station.toolbox.take("select")
        if self.station.display.look.fusion is Fusion.CHECKERBOARD:  # which is for checking a registration
            self.station.display.set(fusion=Fusion.FIRST)
        box = self.station.display.target_box()
        is_first = not self.station.session.case.plans
        if box is not None and (is_first or all(view.shows_everything for view in self.views.slices)):
            targets = self.station.session.case.problem().targets
            crosshair_mm = self.station.display.crosshair_mm
            nearest = min(
                targets, key=lambda t: float(np.linalg.norm(t.structure.region.centroid_mm - crosshair_mm))
            )
            self.station.display.go_to(nearest.structure)
            self.station.display.framed.emit(box)

    def _frame_shot(self) -> None:
        self.station.toolbox.take("select")
        if not self.station.review.target or all(view.shows_everything for view in self.views.slices):
            self.station.display.framed.emit(
                bounding_box([self.station.display.crosshair_mm], _AROUND_SHOT_MM)
            )

    def _show_position(self, point_mm: Floats | None) -> None:
        parts = []
        if point_mm is not None:
            if frame := self.station.session.case.frame:
                parts.append("Leksell X {:.1f}  Y {:.1f}  Z {:.1f}".format(*frame.to_leksell(point_mm)))
            parts.append("x {:.1f}  y {:.1f}  z {:.1f} mm".format(*point_mm))
            image, dose = self.station.display.active_image, self.station.review.shown.dose
            if image and not np.isnan(value := float(image.value_at(point_mm))):
                parts.append(f"{image.modality} {value:.0f} {image.unit}".strip())
            if dose and not np.isnan(gy := float(dose.at(point_mm, np.nan))):
                parts.append(f"{gy:.2f} Gy")
            if isinstance(summed := self.station.review.dosed.dose, SummedDose):
                mark = "" if summed.is_known(point_mm) else "at least "
                parts.append(f"{self.station.review.dosed.title}: {mark}{float(summed.at(point_mm)):.2f} Gy")
        self._read_out.setText("   ·   ".join(parts))


def _welcome(station: Workstation) -> QWidget:
    actions = station.actions
    buttons = [ActionButton(actions["open"], "Open a DICOM folder…", primary=True)]
    buttons += [
        ActionButton(actions["open_files"], "Open a case or files…"),
        ActionButton(actions["follow_up"], "Follow lesions over visits…"),
    ]
    demos = [
        ActionButton(actions["demo"], "Try the demo"),
        ActionButton(actions["demo_metastases"], "Try eight metastases"),
        ActionButton(actions["demo_returning"], "Try a returning patient"),
    ]
    width = max(button.sizeHint().width() for button in buttons + demos) + _BOLD_AND_PADDING
    for button in buttons + demos:
        button.setMinimumSize(width, 36)
    texts = [
        label("shotplan", "title"),
        label("Gamma Knife radiosurgery planning, for research and teaching", "hint"),
    ]
    drop = label("Or drop a folder, a zip file, images, masks or a .shotplan case here.", "hint")
    for each in (*texts, drop):
        each.setAlignment(Qt.AlignmentFlag.AlignCenter)
    page = QWidget()
    content = column(*texts, label(), row(*buttons), row(*demos), drop, label(), TaskBar(station))
    QVBoxLayout(page).addWidget(content, alignment=Qt.AlignmentFlag.AlignCenter)
    return page
