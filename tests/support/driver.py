"""Works the real window with mouse and key events, as a user would."""

import time

import numpy as np
import PySide6
from PySide6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QDragEnterEvent, QDropEvent, QKeySequence, QMouseEvent, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QCheckBox, QMessageBox, QScrollArea, QTabWidget, QWidget

from app.main_window import MainWindow
from app.state.settings import remember
from app.widgets import Fold

LEFT, RIGHT, MIDDLE = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton, Qt.MouseButton.MiddleButton
NO_BUTTON, NO_KEY = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
PRESS, MOVE, RELEASE = (
    QMouseEvent.Type.MouseButtonPress,
    QMouseEvent.Type.MouseMove,
    QMouseEvent.Type.MouseButtonRelease,
)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while True:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QMouseEvent.Type.DeferredDelete)
        if condition():
            return
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.002)


class Driver:
    def __init__(self, size=(1366, 768)):
        remember("offers", enabled=False)  # outlining every head that a test opens would take minutes
        self.window = MainWindow()
        self.window.resize(*size)
        self.window.show()
        QTest.qWaitForWindowExposed(self.window)
        self.activate()
        self.station = self.window.station
        self.session, self.review, self.display = (
            self.station.session,
            self.station.review,
            self.station.display,
        )
        self.axial, self.coronal, self.sagittal = self.window.views.slices
        self.view_3d, self.tiles = self.window.views.view_3d, self.window.views.contact_sheet.tiles

    @property
    def case(self):
        return self.session.case

    def activate(self):
        self.window.activateWindow()
        QTest.qWaitForWindowActive(self.window)

    def close(self):
        self.window.close_at_once()
        self.window.deleteLater()
        wait_until(lambda: True)

    def settle(self):
        wait_until(
            lambda: self.session.is_idle and self.view_3d.is_settled and not self.tiles.timer.isActive()
        )

    def show(self, case):
        self.session.open(case)
        self.settle()

    def drop(self, *paths):
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        place = QPointF(300, 300) if PySide6.__version_info__ >= (6, 12) else QPoint(300, 300)
        for kind in (QDragEnterEvent, QDropEvent):
            QApplication.sendEvent(self.window, kind(place, Qt.DropAction.CopyAction, data, LEFT, NO_KEY))
        self.settle()

    def find(self, name, kind=QWidget):
        """A control by name, with its page turned to."""
        found = self.window.findChildren(kind, name)
        assert found, f"there is no {name}"
        widget = next((each for each in found if each.isVisible()), found[-1])
        child = widget
        while (parent := child.parentWidget()) is not None:
            if isinstance(tabs := parent.parentWidget(), QTabWidget) and tabs.indexOf(child) >= 0:
                tabs.setCurrentWidget(child)
            if isinstance(parent, Fold) and not parent.heading.isChecked():
                parent.heading.click()
            if isinstance(parent, QScrollArea):
                parent.ensureWidgetVisible(widget)
            child = parent
        QApplication.processEvents()
        return widget

    def press(self, name, *, wait=True):
        button = self.find(name)
        assert button.isVisible(), f"{name} is hidden"
        assert button.isEnabled(), button.toolTip()
        QTest.mouseClick(button, LEFT, pos=QPoint(8, button.height() // 2))
        if wait:
            self.settle()

    def menu(self, name):
        action = self.station.actions[name]
        assert action.isEnabled(), action.toolTip()
        action.trigger()
        self.settle()

    def export(self, folder, *ticks, contents=None, answers=("Close",)):
        """Goes through the export's dialog with only these options, and returns its last message."""
        self.menu("export")
        for box in self.window.findChildren(QCheckBox):
            if box.objectName().startswith("export_") and box.isVisible():
                box.setChecked(box.objectName()[len("export_") : -len("_box")] in ticks)
        if contents:
            self.choose("export_contents", contents)
        self.find("export_folder").setText(str(folder))
        self.press("export_now")
        return [self.answer(each) for each in answers][-1]

    def key(self, keys):
        self.activate()
        self.axial.setFocus()
        QTest.keySequence(self.window, QKeySequence(keys))
        QApplication.processEvents()

    def type(self, name, text):
        self.activate()
        field = self.find(name)
        assert field.isEnabled(), field.toolTip()
        field.setFocus()
        field.selectAll()
        QTest.keyClicks(field, str(text))
        QTest.keyClick(field, Qt.Key.Key_Return)
        self.settle()

    def choose(self, name, text):
        box = self.find(name)
        index = box.findText(text, Qt.MatchFlag.MatchStartsWith)
        assert index >= 0, f"{name} does not offer {text}"
        box.showPopup()
        box.view().setCurrentIndex(box.model().index(index, 0))
        QTest.keyClick(box.view(), Qt.Key.Key_Return)
        self.settle()

    def click_cell(self, name, row, column, modifiers=NO_KEY):
        table = self.find(name)
        table.scrollTo(cell := table.model().index(row, column))
        QTest.mouseClick(table.viewport(), LEFT, modifiers, table.visualRect(cell).center())
        self.settle()

    def click_heading(self, name, column):
        header = self.find(name).horizontalHeader()
        x = header.sectionViewportPosition(column) + header.sectionSize(column) // 2
        QTest.mouseClick(header.viewport(), LEFT, pos=QPoint(x, header.height() // 2))
        self.settle()

    def rows(self, name):
        model = self.find(name).model()
        return [
            [model.index(r, c).data() or "" for c in range(model.columnCount())]
            for r in range(model.rowCount())
        ]

    def mouse(self, widget, kind, pixel, button=LEFT, modifiers=NO_KEY):
        """Unlike QTest's, these keep fractions of a pixel."""
        held = NO_BUTTON if kind == RELEASE else button
        event = QMouseEvent(
            kind, pixel, widget.mapToGlobal(pixel), NO_BUTTON if kind == MOVE else button, held, modifiers
        )
        QApplication.sendEvent(widget, event)
        QApplication.processEvents()

    def drag(self, view, points_mm, button=LEFT, *, release=True):
        pixels = [view.to_pixel(np.array(point, float)) for point in points_mm]
        self.mouse(view, PRESS, pixels[0], button)
        for pixel in pixels[1:]:
            self.mouse(view, MOVE, pixel, button)
        if release:
            self.mouse(view, RELEASE, pixels[-1], button)

    def click(self, view, point_mm, button=LEFT):
        self.drag(view, [point_mm], button)

    def wheel(self, view, notches, pixel=None, modifiers=NO_KEY):
        pixel = pixel or QPointF(view.rect().center())
        turn = QPoint(0, 120 * notches)
        event = QWheelEvent(
            pixel,
            view.mapToGlobal(pixel),
            QPoint(),
            turn,
            NO_BUTTON,
            modifiers,
            Qt.ScrollPhase.NoScrollPhase,
            False,
        )
        QApplication.sendEvent(view, event)
        QApplication.processEvents()

    def dialog(self, kind=QMessageBox):
        return next((each for each in self.window.findChildren(kind) if each.isVisible()), None)

    def answer(self, text):
        """Presses a message's button, and returns the message."""
        box = self.dialog()
        assert box, "there is no dialog"
        message = box.text()
        QTest.mouseClick(next(button for button in box.buttons() if button.text() == text), LEFT)
        self.settle()
        return message

    def pixels(self, widget):
        picture = widget.grab().toImage()
        picture = picture.convertToFormat(picture.Format.Format_RGBA8888)
        return (
            np.frombuffer(picture.constBits(), np.uint8).reshape(picture.height(), -1, 4)[..., :3].astype(int)
        )

    def screenshot(self, path):
        wait_until(lambda: self.view_3d.is_settled)
        assert self.window.grab().save(str(path))


def share_near(pixels, color, tolerance=40):
    return float((np.abs(pixels.astype(int) - color).max(-1) <= tolerance).mean())
