import csv
import json
from dataclasses import replace

import numpy as np
import pydicom
import pytest
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtTest import QTest

import core
from app.state.display import Layer
from app.state.review import PlanStatus
from app.views.sector_dial import SectorDial
from core.display.palette import PRESCRIPTION, PROPOSED
from core.structures.structure import Role
from tests.core.imaging.test_localiser import off_mm, pose, scan, stretched
from tests.support import shapes
from tests.support.driver import LEFT, MOVE, NO_BUTTON, share_near

MATRIX = pose((3, -2, 4), (2, -4, 6))
GAMMA = "\N{GREEK SMALL LETTER GAMMA}"
FRAME = core.Frame(MATRIX)
TARGET = shapes.structure(shapes.ball((0, 0, 0), 4, 0.5))
BRAINSTEM = shapes.structure(shapes.ball((0, 12, 0), 7, 1.0), "Brainstem", Role.CRITICAL)
SHOTS = (core.Shot((-1, 0, 0), 8, 5.0), core.Shot((2, 0, 0), 4, 2.0))


def with_plan(case):
    shots = tuple(shot.deliverable(case.frame) for shot in SHOTS)
    return case.holding(core.PlanRecord(problem=case.problem(), shots=shots))


def tick(driver, row):
    table = driver.find("frame_slices")
    table.scrollToItem(cell := table.item(row, 0))
    box = table.visualItemRect(cell)
    QTest.mouseClick(table.viewport(), LEFT, pos=QPoint(box.left() + 10, box.center().y()))
    driver.settle()


@pytest.fixture(scope="module")
def image():
    """The patient moved by 2.4 mm on the eleventh slice."""
    still = scan(MATRIX)
    values = still.values.copy()
    values[10] = np.roll(values[10], 2, axis=1)
    return replace(still, values=values)


def test_a_fit_is_reviewed_accepted_and_saved(driver, image, pick, tmp_path):
    driver.show(with_plan(core.Case(grid=image.grid, image=image, structures=(TARGET,))))
    assert share_near(driver.pixels(driver.axial), PROPOSED) == 0
    driver.press("find_frame")
    assert (driver.case.frame, driver.review.shown.status) == (None, PlanStatus.CURRENT)
    assert "not used until you accept it" in driver.find("next_step").text()
    assert "worse than clinics accept" in driver.find("frame_warnings").text()
    assert share_near(driver.pixels(driver.axial), PROPOSED) > 0
    row = driver.find("frame_slices").currentRow()  # the worst is shown first
    number, _, marks, mean_mm, _ = driver.rows("frame_slices")[row]
    assert (number, marks, driver.axial.index) == ("11", "6", 10)
    assert float(mean_mm) == pytest.approx(2.4, abs=0.2)
    tick(driver, row)
    assert not driver.find("frame_warnings").isVisible()
    driver.press("accept_frame")
    assert off_mm(driver.case.frame, MATRIX) < 0.15
    assert driver.review.shown.status is PlanStatus.STALE
    assert share_near(driver.pixels(driver.axial), PROPOSED) == 0

    for axis, mm in zip("xyz", (110, 95, 104), strict=True):
        driver.type(f"crosshair_{axis}", mm)
    assert FRAME.to_leksell(driver.display.crosshair_mm) == pytest.approx((110, 95, 104), abs=0.15)
    driver.press("recalculate")
    pick(tmp_path / "framed.shotplan")
    driver.menu("save")
    saved = core.open_case([tmp_path / "framed.shotplan"])
    assert (saved.frame, saved.frame.dropped_slices) == (driver.case.frame, {10})
    assert saved.is_current(saved.plans[0])

    driver.press("review_frame")
    tick(driver, row)
    driver.press("discard_frame")
    assert driver.case.frame.dropped_slices == {10}
    driver.press("remove_frame")
    assert driver.review.shown.status is PlanStatus.STALE
    driver.menu("undo")
    assert driver.review.shown.status is PlanStatus.CURRENT


@pytest.mark.parametrize("ending", ["accept_frame", "discard_frame"])
def test_after_a_review_the_views_are_back_on_the_target_and_keys_take_tools(
    without_3d, driver, image, ending
):
    driver.show(core.Case(grid=image.grid, image=image, structures=(TARGET,)))
    driver.click(driver.axial, (1, 2, 0))
    crosshair_mm, zoom = driver.display.crosshair_mm, driver.axial.pixels_per_mm
    driver.press("find_frame")
    assert driver.display.crosshair_mm != pytest.approx(crosshair_mm, abs=1)
    driver.activate()
    driver.press(ending)
    assert driver.display.crosshair_mm == pytest.approx(crosshair_mm)
    assert driver.axial.pixels_per_mm == pytest.approx(zoom)
    QTest.keyClick(driver.window.windowHandle(), Qt.Key.Key_5)  # to whatever has the focus
    assert driver.station.actions["tool_lesion"].isChecked()


def test_no_localiser_or_a_bad_fit_is_refused(driver, image):
    driver.show(core.Case(grid=image.grid, image=replace(image, values=0 * image.values)))
    driver.press("find_frame")
    assert "No Leksell frame" in driver.answer("OK")
    wide = stretched(image, (1, 1.02, 1.02))
    driver.show(core.Case(grid=wide.grid, image=wide))
    driver.press("find_frame")
    assert "fits badly" in driver.find("frame_warnings").text()
    assert not driver.find("accept_frame").isEnabled()


def test_shots_are_typed_and_rounded_in_the_frame(driver, pick, tmp_path):
    driver.show(with_plan(replace(shapes.case(TARGET), frame=FRAME)))
    driver.click_cell("shots", 0, 0)
    for axis, mm in zip("xyz", (101.3, 104.6, 93.2), strict=True):
        driver.type(f"shot_{axis}", mm)
    center_mm = np.linalg.solve(MATRIX, (101.3, 104.6, 93.2, 1))[:3]
    assert driver.review.plan.shots[0].center_mm == pytest.approx(center_mm, abs=1e-5)
    driver.choose("shot_gamma", "Gamma angle 110")
    assert driver.rows("shots")[0] == ["1", "101.3", "104.6", "93.2", "8", "5.00", "110°"]
    driver.choose("coordinates", "Patient")
    assert driver.rows("shots")[0][1:4] == [f"{mm:z.1f}" for mm in center_mm]
    driver.click_cell("shots", 1, 0)
    start_mm = np.array(driver.review.plan.shots[1].center_mm)
    end_mm = np.add(start_mm, (1.23, 0.77, 0))
    driver.drag(driver.axial, [start_mm, (start_mm + end_mm) / 2, end_mm])
    driver.settle()
    moved_mm = driver.review.plan.shots[1].center_mm
    assert moved_mm == pytest.approx(end_mm, abs=0.07)
    assert FRAME.to_leksell(moved_mm) == pytest.approx(FRAME.to_leksell(moved_mm).round(1), abs=1e-5)
    driver.mouse(driver.axial, MOVE, pixel := QPointF(90, 80), NO_BUTTON)
    x, y, z, _ = MATRIX @ (*driver.axial.to_patient(pixel), 1)
    assert f"Leksell X {x:.1f}  Y {y:.1f}  Z {z:.1f}" in driver.find("position").text()
    driver.choose("plan_gamma", f"{GAMMA} 70")
    driver.export(tmp_path, "shots")
    first, second = csv.DictReader((tmp_path / "shots.csv").read_text("utf-8-sig").splitlines())
    assert (first["Leksell Y"], first["Gamma, deg"], second["Gamma, deg"]) == ("104.6", "70", "70")


def test_trigeminal_neuralgia_by_hand(driver, pick, tmp_path):
    driver.show(shapes.case(BRAINSTEM))
    driver.type("max_gy Brainstem", 15)
    driver.choose("machine", "192")
    driver.display.move_crosshair(np.zeros(3))
    driver.press("plan_by_hand")
    driver.type("plan_maximum", 80)
    open_min = driver.review.plan.beam_on_min
    assert open_min == pytest.approx(80 / 3 / 0.814, rel=0.004)
    assert "NOT MET" in driver.find("goals").text().upper()
    assert share_near(driver.pixels(driver.axial), PRESCRIPTION) > 0
    dial = driver.window.findChild(SectorDial)
    driver.find("shots")
    for y in (8, dial.height() - 8):  # the front and the back sector, each from 4 mm back to blocked
        for _ in range(3):
            QTest.mouseClick(dial, LEFT, pos=QPoint(dial.width() // 2, y))
    driver.settle()
    plan = driver.review.plan
    assert (plan.shots[0].sectors_mm, plan.meets_goals) == ((0, 4, 4, 4, 0, 4, 4, 4), True)
    assert plan.beam_on_min == pytest.approx(open_min * 8 / 6, rel=0.004)
    driver.find("goals")
    driver.settle()
    assert float(dict(driver.rows("indices"))["Maximum, Gy"]) == pytest.approx(80, abs=0.1)
    assert driver.rows("bed")[1][::3] == ["Brainstem", f"{core.bed_of(plan)['Brainstem'].max:.1f}"]
    assert not any(driver.station.actions[name].isEnabled() for name in ("refine", "weigh", "coldest"))
    for name in ("show_wash", "show_misses"):
        driver.press(name)
    driver.display.set(layers=driver.display.look.layers | {Layer.HALF: (True, 0.1)})
    driver.export(tmp_path)
    dose = pydicom.dcmread(tmp_path / "rtdose.dcm")
    assert dose.pixel_array.max() * dose.DoseGridScaling == pytest.approx(80, rel=0.005)
    assert json.loads((tmp_path / "plan.json").read_text())["prescribed_max_gy"] == 80
    assert core.open_case([tmp_path / "case.shotplan"]).plans[0].prescribed_max_gy == 80

    driver.menu("duplicate_plan")
    driver.click_cell("shots", 0, 0)
    driver.type("shot_time", plan.beam_on_min / 2)
    assert driver.review.plan.whole_head.max_gy == pytest.approx(40, abs=0.1)
    driver.choose("compare_with", "Plan 1")
    changes = {row[0]: float(row[3]) for row in driver.rows("comparison")}
    assert changes["Maximum, Gy"] == pytest.approx(-40, abs=0.1)
    assert changes["Brainstem BED Max, Gy"] < changes["Brainstem max, Gy"] < 0


def test_fractions_and_the_order_of_shots_change_the_bed_and_not_the_dose(driver):
    def bed_gy():
        driver.find("bed")
        driver.settle()
        return float(driver.rows("bed")[0][2])

    case = with_plan(shapes.case(TARGET, BRAINSTEM))
    driver.show(case)
    at_once_gy, mean_gy = bed_gy(), driver.review.plan.dvhs[TARGET.name].mean_gy
    driver.type("fractions", 5)
    assert driver.review.shown.status is PlanStatus.STALE
    driver.press("recalculate")
    assert driver.find("shots_total").text() == "2 shots, 1.40 min in each of 5 fractions"
    assert driver.review.plan.dvhs[TARGET.name].mean_gy == pytest.approx(mean_gy, rel=1e-4)
    assert 0.2 < (bed_gy() - mean_gy) / (at_once_gy - mean_gy) < 0.25  # a fifth, but with less repair
    driver.click_cell("shots", 1, 0)
    driver.menu("shot_earlier")
    assert ([row[4] for row in driver.rows("shots")], driver.review.selected_shot) == (["4", "8"], 0)
    driver.choose("protocol", core.find_protocol("large-3").name)
    assert (driver.find("fractions").value(), driver.find("max_gy Brainstem").value()) == (3, 23.1)
    driver.choose("gamma_deg", "110")
    driver.menu("plan_by_hand")
    assert (driver.review.plan.shots[0].gamma_deg, driver.review.plan.problem.delivery.fractions) == (110, 3)
