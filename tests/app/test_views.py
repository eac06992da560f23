import itertools
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QFileDialog, QPushButton, QWidget

from core import open_case
from core.display import PRESCRIPTION
from core.geometry import Grid
from core.structures.structure import Role
from tests.support import files, shapes
from tests.support.driver import (
    LEFT,
    MIDDLE,
    MOVE,
    NO_BUTTON,
    PRESS,
    RELEASE,
    RIGHT,
    Driver,
    share_near,
    wait_until,
)

BALL = shapes.structure(shapes.ball((6, -4, 3), 5, 0.5))


def drag_pixels(driver, view, button, by):
    start = QPointF(200, 150)
    for kind, place in ((PRESS, start), (MOVE, start + by), (RELEASE, start + by)):
        driver.mouse(view, kind, place, button)


@pytest.mark.parametrize(
    "rotation", [None, shapes.OBLIQUE, np.diag([-1, -1, 1])], ids=["axial", "oblique", "prone"]
)
def test_a_bright_ball_is_drawn_round_and_where_it_is(driver, rotation):
    center, on = np.array([9.0, -7.0, 5.0]), shapes.grid(rotation=rotation)
    image = shapes.image(on, lambda p: 1000 * np.clip(5.5 - np.linalg.norm(p - center, axis=-1), 0, 1))
    driver.show(replace(shapes.case(on=on), image=image))
    driver.display.set_window(500, 1000)
    driver.display.move_crosshair(center)
    for view, signs in ((driver.axial, (1, -1)), (driver.coronal, (1, -1)), (driver.sagittal, (-1, -1))):
        rows, columns = np.add(np.nonzero(driver.pixels(view)[40:-40, 40:-40].min(-1) > 127), 40)
        found, wanted = np.array([columns.mean(), rows.mean()]) + 0.5, view.to_pixel(center)
        assert found == pytest.approx([wanted.x(), wanted.y()], abs=1.5)
        assert np.array([np.ptp(columns), np.ptp(rows)]) / view.pixels_per_mm == pytest.approx(
            [10, 10], abs=0.8
        )
        assert tuple(np.sign(found - (view.width() / 2, view.height() / 2))) == signs


def test_wheel_zoom_pan_window_and_crosshair(driver):
    driver.show(shapes.case(BALL))
    view, pixel = driver.axial, QPointF(120, 90)
    height = view.to_patient(pixel)[2]
    driver.wheel(view, 2)
    assert view.to_patient(pixel)[2] == pytest.approx(height + 3)

    under, scale = view.to_patient(pixel), view.pixels_per_mm
    driver.wheel(view, 3, pixel, Qt.KeyboardModifier.ControlModifier)
    assert view.pixels_per_mm > 1.5 * scale
    assert view.to_patient(pixel) == pytest.approx(under)

    drag_pixels(driver, view, MIDDLE, QPointF(30, 0))
    QTest.keyPress(view, Qt.Key.Key_Space)
    drag_pixels(driver, view, LEFT, QPointF(0, 20))
    QTest.keyRelease(view, Qt.Key.Key_Space)
    assert view.to_patient(pixel + QPointF(30, 20)) == pytest.approx(under)

    brightness = driver.pixels(view).mean()
    drag_pixels(driver, view, RIGHT, QPointF(0, 90))
    assert driver.pixels(view).mean() < brightness - 20

    driver.mouse(view, MOVE, pixel, NO_BUTTON, Qt.KeyboardModifier.ShiftModifier)
    place = view.to_patient(pixel)
    assert (driver.coronal.to_patient(pixel)[1], driver.sagittal.to_patient(pixel)[0]) == pytest.approx(
        place[1::-1], abs=0.41
    )
    assert f"MR {shapes.ramp(place):.0f}"[:-1] in driver.find("position").text()


def test_a_double_click_maximises_and_restores(driver):
    driver.show(shapes.case(BALL))
    width = driver.coronal.width()
    for factor in (2, 1):
        QTest.mouseDClick(driver.coronal, LEFT)
        driver.settle()
        assert driver.coronal.width() == pytest.approx(factor * width, abs=4)


def test_the_3d_view_shows_the_patients_left_on_the_right_from_the_front(driver):
    organ = replace(shapes.structure(shapes.ball((-3, -4, 3), 2, 0.5), "O", Role.CRITICAL), color=(0, 0, 255))
    driver.show(shapes.case(replace(BALL, color=(255, 0, 0)), organ))
    for side, sign in (("front", 1), ("back", -1)):
        driver.press(f"from_{side}")
        picture = driver.view_3d.snapshot().astype(int)[:200]
        red, blue = (
            np.nonzero(picture[..., a] > picture[..., b] + picture[..., 1] + 40)[1].mean()
            for a, b in ((0, 2), (2, 0))
        )
        assert sign * (red - blue) > 50


def test_without_opengl_the_pane_says_so_and_the_rest_works(application, without_3d, planned):
    driver = Driver()
    try:
        driver.show(planned[0])
        assert "needs OpenGL" in driver.view_3d.layout().itemAt(0).widget().text()
        assert share_near(driver.pixels(driver.axial), PRESCRIPTION) > 0
    finally:
        driver.close()


def test_a_second_series_is_registered_fused_nudged_and_drawn_by(driver, demo, demo_folder, pick, tmp_path):

    ct, shift = open_case([demo_folder / "ct"]).image, np.array([5.0, -7, 4])
    on = Grid.from_box((-90, -120, -80), (90, 110, 90), 2.0)
    pick(
        files.write_series(
            tmp_path,
            on,
            lambda p: np.nan_to_num(ct.value_at(p - shift), nan=-1000).clip(-1000),
            FrameOfReferenceUID="1.9",
            PatientID="SHOTPLAN-DEMO",
        )
    )
    driver.show(demo)
    driver.key("F")
    driver.press("add_series")
    assert driver.case.registration[:3, 3] == pytest.approx(-shift, abs=0.5)
    pictures = []
    for mode in ("First", "Added", "Blend", "Checkerboard"):
        driver.choose("fusion", mode)
        pictures.append(driver.pixels(driver.axial))
    assert np.median(np.abs(pictures[2] - (pictures[0] + pictures[1]) / 2)) <= 1
    # The picture is smoothed across the squares' edges, so each 25 mm square is read in its middle.
    low_mm, shown = driver.case.grid.corners_mm.min(0), set()
    for column, row in itertools.product(range(2, 6), repeat=2):
        at = driver.axial.to_pixel(low_mm + 25 * np.array([column + 0.5, row + 0.5, 0])).toPoint()
        first, second, _, mixed = (
            each[at.y() - 4 : at.y() + 5, at.x() - 4 : at.x() + 5] for each in pictures
        )
        shown.add(((column + row) % 2, np.array_equal(mixed, first), np.array_equal(mixed, second)))
    assert shown == {(0, True, False), (1, False, True)}
    driver.press("bone")
    assert driver.display.window(1) == (500, 2500)
    driver.type("shift_x", 3)
    assert driver.case.registration[0, 3] == pytest.approx(3, abs=0.1)
    driver.key("Ctrl+Z")
    assert driver.case.registration[0, 3] == pytest.approx(-5, abs=0.5)
    driver.key("1")
    driver.press("limited")
    assert driver.station.contouring.value_range[0].modality == "CT"


@pytest.mark.parametrize("scale", ["1.5", "2"])
def test_the_brush_and_picks_land_under_the_pointer_when_scaled(scale):
    folder = Path(__file__).parent
    tests = [
        f"{folder}/test_contouring.py::test_the_brush_paints_under_the_pointer",
        f"{folder}/test_review.py::test_one_selection",
    ]
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *tests],
        env=os.environ | {"QT_SCALE_FACTOR": scale},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stdout


def test_no_button_is_too_narrow_for_its_text(driver):
    def clipped():
        QTest.qWait(20)
        buttons = [
            each for each in driver.window.findChildren(QPushButton) if each.isVisible() and each.text()
        ]
        assert buttons
        return [each.text() for each in buttons if each.width() < each.sizeHint().width()]

    assert clipped() == []
    driver.show(shapes.case(BALL))
    assert clipped() == []


def test_the_file_pickers_arrows_stand_out(driver, tmp_path):
    picker = QFileDialog(driver.window, directory=str(tmp_path))
    picker.setOption(QFileDialog.Option.DontUseNativeDialog)
    picker.show()
    brightness = driver.pixels(picker.findChild(QWidget, "toParentButton")).mean(-1)
    picker.close()
    assert np.median(brightness) - brightness.min() > 100


def test_a_closed_popup_leaves_no_pixels_on_the_screen(driver, application):
    if application.platformName() != "xcb":
        pytest.skip("reads the screen, which only X11 allows unasked")
    driver.show(shapes.case(BALL))
    popup = QWidget(driver.window, Qt.WindowType.ToolTip, styleSheet="background: #ff00ff")
    popup.setGeometry(driver.view_3d.mapToGlobal(QPoint(-80, 60)).x(), driver.window.y() + 500, 160, 80)
    place = popup.geometry().topLeft() + QPoint(20, 20)
    for is_shown in (True, False):
        QTest.qWait(400)  # with no other repaint due, which would hide the fault
        popup.setVisible(is_shown)
        wait_until(
            lambda is_shown=is_shown: (
                is_shown == (popup.screen().grabWindow(0).toImage().pixelColor(place).name() == "#ff00ff")
            ),
            seconds=20,
        )
