from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QColorDialog

from app.panels.structures import COLOR, LOCK, NAME, SHOW, VOLUME
from core.structures.mask import Mask, cell_lattice
from core.structures.structure import Role
from tests.support import shapes
from tests.support.driver import LEFT, RIGHT

pytestmark = pytest.mark.usefixtures("without_3d")

Z = 0.75  # the slice that a new case opens on
SLICE_MM = 1.5


@pytest.fixture
def blank(driver):
    driver.show(shapes.case())
    driver.display.move_crosshair(np.array([0, 0, Z]))
    return driver


def volume(driver):
    driver.settle()
    return driver.session.selected.region.volume_mm3


def circle(radius_mm, count=40):
    return np.vstack([shapes.ring((0, 0, Z), (radius_mm, radius_mm), count), (radius_mm, 0, Z)])


def dab(driver, diameter_mm, point=(0, 0, 0)):
    driver.key("1")
    driver.type("diameter_mm", diameter_mm)
    driver.click(driver.axial, point)


@pytest.mark.parametrize("rotation", [None, shapes.OBLIQUE], ids=["axial", "oblique"])
def test_the_brush_paints_under_the_pointer(driver, rotation):
    driver.show(shapes.case(on=shapes.grid(rotation=rotation)))
    driver.key("1")
    for view in driver.window.views.slices:
        start, end = QPoint(view.width() // 2 - 60, 120), QPoint(view.width() // 2 + 50, 170)
        QTest.mousePress(view, LEFT, pos=start)
        QTest.mouseMove(view, end)  # one jump, as in a fast stroke
        QTest.mouseRelease(view, LEFT, pos=end)
        ends = [view.to_patient(each.toPointF()) for each in (start, end)]
        area = np.pi * 2.5**2 + 5 * np.linalg.norm(ends[1] - ends[0])
        assert volume(driver) == pytest.approx(area * driver.case.grid.spacing_mm[view.plane.axis], rel=0.03)
        assert driver.session.selected.region.centroid_mm == pytest.approx(np.mean(ends, 0), abs=0.15)
        driver.key("Ctrl+Z")
        assert volume(driver) == 0


def test_erasing_undo_and_the_live_volume(blank):
    dab(blank, 20)
    whole = volume(blank)
    blank.key("[")
    blank.click(blank.axial, (0, 0, 0), RIGHT)
    assert volume(blank) == pytest.approx(np.pi * (10**2 - 8**2) * SLICE_MM, rel=0.03)
    blank.key("Ctrl+Z")
    assert volume(blank) == whole
    blank.key("Ctrl+Shift+Z")
    blank.key("2")
    blank.drag(blank.axial, [(-20, 0, 0), (20, 0, 0)], release=False)
    assert blank.rows("structures")[0][VOLUME] == f"{blank.session.selected.volume_cc:.3f}" != "0.170"


def test_a_ball_brush_within_a_range_of_values(blank):
    blank.key("1")
    blank.choose("ball", "Ball")
    blank.press("limited")
    blank.type("lowest", round(shapes.ramp((0, 0, Z))))
    blank.type("highest", 9000)
    dab(blank, 14)
    assert volume(blank) == pytest.approx(shapes.ball_mm3(7) / 2, rel=0.03)


def test_polygon_and_freehand_add_and_cut(blank):
    blank.key("3")
    for corner in ((-12, -10, 0), (12, -10, 0), (12, 10, 0), (-12, 10, 0)):
        blank.click(blank.axial, corner)
    blank.key("Return")
    assert volume(blank) == pytest.approx(480 * SLICE_MM, rel=0.02)
    blank.drag(blank.axial, circle(6), RIGHT)
    assert volume(blank) == pytest.approx((480 - 36 * np.pi) * SLICE_MM, rel=0.03)
    before = volume(blank)
    for corner in ((-20, -20, 0), (20, -20, 0), (0, 20, 0)):
        blank.click(blank.axial, corner)
    blank.key("Esc")
    blank.key("Return")
    assert volume(blank) == before


def test_fill_closes_a_ring_and_will_not_leak(blank):
    blank.key("1")
    blank.drag(blank.axial, circle(10))
    blank.key("4")
    blank.click(blank.axial, (22, 22, 0))
    assert "edge of the image" in blank.window.statusBar().currentMessage()
    blank.click(blank.axial, (0, 0, 0))
    assert volume(blank) == pytest.approx(np.pi * 12.5**2 * SLICE_MM, rel=0.02)


def test_copy_clear_and_interpolate_with_a_preview(blank):
    dab(blank, 12)
    one = volume(blank)
    blank.wheel(blank.axial, 1)
    blank.press("copy_previous")
    assert volume(blank) == pytest.approx(2 * one)
    blank.press("clear_slice")
    blank.wheel(blank.axial, 3)
    dab(blank, 12)
    blank.press("interpolate")
    assert (volume(blank), blank.station.contouring.proposal.cells.volume_mm3) == pytest.approx(
        (2 * one, 3 * one)
    )
    blank.press("confirm")
    assert volume(blank) == pytest.approx(5 * one)


def test_one_click_outlines_the_tumour(driver, demo):
    truth = Mask.from_region(demo.structure("Tumour").region, cell_lattice(demo.grid))
    driver.show(replace(demo, structures=()))
    driver.display.move_crosshair(truth.centroid_mm)
    driver.key("5")
    driver.click(driver.axial, truth.centroid_mm)
    driver.settle()
    first = driver.station.contouring.proposal.cells.volume_mm3
    QTest.keyClick(driver.find("proposal_size"), Qt.Key.Key_PageUp)
    driver.settle()
    assert driver.station.contouring.proposal.cells.volume_mm3 > first
    assert driver.case.structures == ()
    driver.key("Return")
    assert shapes.dice(driver.session.selected.region, truth) > 0.9


def test_whole_structure_operations(driver):
    on = shapes.grid()
    holed = shapes.ball_mask(on, 0, 8) - shapes.ball_mask(on, 0, 3) | shapes.ball_mask(on, (18, 0, 0), 2)
    driver.show(
        shapes.case(shapes.structure(holed), shapes.structure(shapes.ball((0, 0, 0), 4), "Core", Role.OTHER))
    )
    driver.type("margin", 2)
    steps = [
        ("fill_holes", 8**3 + 8),
        ("keep_largest", 8**3),
        ("grow", 10**3),
        ("smooth", 10**3),
        ("shrink", 8**3),
    ]
    for name, cubed_mm in [*steps, ("subtract", 8**3 - 4**3), ("union", 8**3), ("intersect", 4**3)]:
        driver.press(name)
        assert volume(driver) == pytest.approx(cubed_mm * shapes.ball_mm3(1), rel=0.04), name


def test_the_ruler_measures_in_mm(blank):
    blank.key("6")
    blank.drag(blank.coronal, [(-6, 0, -8), (6, 0, 8)])
    assert blank.case.measurements[0].length_mm == pytest.approx(20)


def test_the_list_names_colours_locks_hides_copies_and_deletes(blank):
    next(
        action for action in blank.find("new_critical").menu().actions() if action.text() == "Cochlea"
    ).trigger()
    blank.click(blank.axial, (9, 5, 0))
    assert (blank.session.selected.name, blank.session.selected.role) == ("Cochlea", Role.CRITICAL)

    table = blank.find("structures")
    blank.activate()
    table.editItem(table.item(0, NAME))
    QTest.keyClicks(QApplication.focusWidget(), "<b>A&1")
    QTest.keyClick(QApplication.focusWidget(), Qt.Key.Key_Return)
    blank.settle()
    blank.choose("role", "Target")
    blank.click_cell("structures", 0, COLOR)
    blank.dialog(QColorDialog).setCurrentColor(Qt.GlobalColor.green)
    blank.dialog(QColorDialog).accept()
    assert (blank.session.selected.name, blank.session.selected.role, blank.session.selected.color) == (
        "<b>A&1",
        Role.TARGET,
        (0, 255, 0),
    )

    for column, word in ((LOCK, "locked"), (SHOW, "hidden")):
        before = volume(blank)
        blank.click_cell("structures", 0, column)
        blank.click(blank.axial, (-9, 0, 0))
        assert (volume(blank), word in blank.window.statusBar().currentMessage()) == (before, True)
        blank.click_cell("structures", 0, column)

    blank.press("go_to")
    assert blank.display.crosshair_mm == pytest.approx((9, 5, Z), abs=0.1)
    blank.press("duplicate")
    assert [row[NAME] for row in blank.rows("structures")] == ["<b>A&1", "<b>A&1 2"]
    blank.press("delete")
    blank.click_cell("structures", 0, NAME)
    blank.press("delete")
    assert blank.rows("structures") == []
    blank.key("Ctrl+Z")
    assert volume(blank) == before
