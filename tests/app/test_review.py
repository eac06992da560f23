import json
from dataclasses import replace

import numpy as np
import pydicom
import pytest
from PySide6.QtCore import QEvent, QPoint, QPointF, Qt
from PySide6.QtGui import QHelpEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QInputDialog, QLabel, QToolTip

import core
from app.state.review import PlanStatus
from app.views.charts import DvhChart, TradeOffChart
from app.views.sector_dial import SectorDial
from core.display import collimator_color
from core.display.palette import PRESCRIPTION, SPILLED, UNDER_DOSED
from core.prescription.prescription import Prescription
from core.report.tables import METRICS
from core.structures.structure import Role
from tests.support import shapes
from tests.support.driver import LEFT, MOVE, NO_BUTTON, PRESS, RELEASE, share_near, wait_until

SHOTS = (core.Shot((-4, 0, 0.7), 8, 5.0), core.Shot((5, 0, 0.7), 4, 5.0))
TARGET = replace(shapes.structure(shapes.ellipsoid((0, 0, 0), (9, 6, 5))), color=(255, 0, 0))
ORGAN = shapes.structure(shapes.ball((0, 10, 0), 2, 0.5), "Cochlea", Role.CRITICAL)
CASE = replace(shapes.case(TARGET, ORGAN), prescription=Prescription(effort="quick", max_shots=6))


@pytest.fixture
def shown(driver):
    driver.show(CASE.holding(core.PlanRecord(problem=CASE.problem(), shots=SHOTS)))
    return driver


def figures(driver):
    return {row[0]: float(row[1]) if row[1] else None for row in driver.rows("indices")}


def test_one_selection(shown):
    shown.click_cell("shots", 1, 0)
    assert (shown.review.selected_shot, shown.display.crosshair_mm.tolist()) == (
        1,
        pytest.approx([5, 0, 0.7]),
    )
    shown.click(shown.axial, (-5, 1, 0))
    assert shown.find("shots").currentRow() == 0
    shown.press("from_front")
    QTest.mouseClick(
        shown.view_3d.plotter, LEFT, pos=shown.view_3d.to_pixel(np.array([6.2, 0, 1.5])).toPoint()
    )
    assert shown.find("shots").currentRow() == 1
    shown.settle()
    pixel = shown.view_3d.to_pixel(np.array(SHOTS[1].center_mm)) * shown.window.devicePixelRatioF()
    assert shown.view_3d.snapshot()[int(pixel.y()), int(pixel.x())].min() > 100  # it is white


def test_dose_follows_a_drag_and_the_drag_is_one_undo_step(shown):
    before = figures(shown)
    shown.click(shown.axial, (5, 0, 0))
    shown.drag(shown.axial, [(5, 0, 0), (8, 0, 0), (14, 3, 0)], release=False)
    shown.settle()
    live = figures(shown)
    assert shown.review.shown.status is PlanStatus.UPDATING
    assert live["Coverage"] < before["Coverage"] - 0.03
    assert shown.case.plans[0].shots == SHOTS
    shown.mouse(shown.axial, RELEASE, shown.axial.to_pixel(np.array([14.0, 3, 0])))
    shown.settle()
    assert shown.review.plan.shots[1].center_mm == (14, 3, 0.7)
    assert figures(shown)["Paddick index"] == pytest.approx(live["Paddick index"], abs=0.015)
    shown.key("Ctrl+Z")
    assert figures(shown) == before


def test_typing_adding_locking_and_deleting(shown):
    shown.click_cell("shots", 1, 0)
    shown.type("shot_y", "-1.5")
    shown.type("shot_time", "2.25")
    shown.choose("shot_size", "14")
    assert shown.review.plan.shots[1] == core.Shot((5, -1.5, 0.7), 14, 2.25)
    shown.type("shot_x", "500")
    assert "from every target" in shown.answer("OK")
    assert shown.find("shot_x").value() == 5
    shown.press("shot_locked")
    shown.drag(shown.axial, [(5, -1.5, 0), (9, 0, 0)])
    assert "locked" in shown.window.statusBar().currentMessage()
    shown.press("duplicate_shot")
    shown.press("add_shot")
    assert [row[4] for row in shown.rows("shots")] == ["8", "14", "14", "4"]
    shown.key("Del")
    shown.settle()
    locked = shown.review.plan.shots[1]
    for name in ("weigh", "refine"):
        shown.press(name)
        assert locked in shown.review.plan.shots
        assert shown.review.plan.indices[0].coverage >= 0.95
    while shown.session.editor.undo_label:
        shown.key("Ctrl+Z")
    assert shown.case.plans[0].shots == SHOTS


def test_a_new_dose_or_isodose_rescales_the_times(shown):
    before = figures(shown)
    shown.type("plan_dose", "26")
    assert figures(shown)["Beam-on, min"] == 20
    assert figures(shown)["Paddick index"] == before["Paddick index"]
    shown.type("plan_isodose", "50")
    assert figures(shown)["Isodose, %"] == pytest.approx(50, abs=0.1)


def test_an_edit_hides_the_old_figures_until_they_are_recalculated(shown):
    before = figures(shown)
    shown.key("1")
    shown.click(shown.axial, (-12, 0, 0))
    shown.settle()
    assert not shown.find("indices").isVisible()
    assert share_near(shown.pixels(shown.axial), PRESCRIPTION) == 0
    shown.menu("export")
    assert ("out of date" in shown.find("export_problem").text(), shown.find("export_contents").count()) == (
        True,
        1,
    )
    shown.find("export_problem").window().reject()
    shown.press("recalculate")
    assert figures(shown)["Coverage"] < before["Coverage"]


def test_what_the_slices_show(shown):
    plain = shown.pixels(shown.axial)
    assert share_near(plain, PRESCRIPTION) > 0.001
    shown.press("show_shots")
    shown.press("show_misses")
    pixel = shown.axial.to_pixel(np.array([4.0, 4.5, 0]))
    assert share_near(shown.pixels(shown.axial)[int(pixel.y()), int(pixel.x())], UNDER_DOSED) == 1
    shown.type("plan_isodose", "20")
    assert share_near(shown.pixels(shown.axial), SPILLED) > 0.01
    shown.press("show_misses")
    before = shown.pixels(shown.axial)
    shown.press("show_wash")
    assert (shown.pixels(shown.axial) != before).any(-1).mean() > 0.05
    shown.type("levels", "20 Gy")
    assert share_near(shown.pixels(shown.axial), PRESCRIPTION, 15) == 0
    shown.type("levels", "lots")
    assert "not an isodose level" in shown.answer("OK")


def test_every_3d_layer_can_be_switched_and_the_view_saved(shown, pick, tmp_path):
    for name in ("layer_shots", "layer_prescription", "layer_half", "layer_targets", "layer_critical"):
        before = shown.view_3d.snapshot()
        shown.press("layers")
        shown.press(name)
        shown.view_3d.bar.layer_menu.close()
        assert (shown.view_3d.snapshot() != before).any(-1).mean() > 0.002, name
    before = shown.view_3d.snapshot()
    QTest.keyClick(shown.find("opacity_half"), Qt.Key.Key_End)
    assert shown.view_3d.snapshot().mean() > before.mean()
    pick(tmp_path / "view")
    shown.menu("export_picture")
    assert (tmp_path / "view.png").read_bytes().startswith(b"\x89PNG")


def test_jumps_and_the_dvh_read_out(shown):
    plan = shown.review.plan
    for go, gy in (
        (lambda: shown.press("coldest"), plan.dvhs["TV"].min_gy),
        (lambda: shown.press("hottest"), plan.dose.max_gy),
        (lambda: shown.choose("maxima", "Cochlea"), plan.dvhs["Cochlea"].max_gy),
    ):
        go()
        assert plan.dose.at(shown.display.crosshair_mm) == pytest.approx(gy, abs=0.01)
    chart = next(each for each in shown.window.findChildren(DvhChart) if each.isVisible())
    shown.mouse(
        chart.viewport(),
        MOVE,
        QPointF(chart.mapFromScene(chart.getViewBox().mapViewToScene(QPointF(8, 50)))),
        NO_BUTTON,
    )
    assert f"{100 * plan.dvhs['TV'].share_above(8.0):.1f}%" in shown.find("read_out").text()
    assert "NOT MET" in shown.find("goals").text()


def test_screen_and_files_agree(shown, pick, tmp_path):
    shown.export(tmp_path, "shots", "dvh")
    assert min((tmp_path / name).stat().st_size for name in ("shots.csv", "dvh.csv")) > 50
    metrics = json.loads((tmp_path / "plan.json").read_text())["metrics"]
    assert figures(shown) == {label: metrics[key] for key, (label, _) in METRICS.items()}
    assert "names of structures" in shown.export(tmp_path, "anonymous", answers=("Replace", "Close"))
    assert pydicom.dcmread(tmp_path / "rtplan.dcm").PatientID == "ANONYMOUS"
    assert not (tmp_path / "shots.csv").exists()
    for contents, names in (
        ("Only the report", ["plan.json", "report.pdf"]),
        ("Only the struc", ["rtstruct.dcm"]),
    ):
        shown.export(tmp_path / contents, contents=contents)
        assert sorted(path.name for path in (tmp_path / contents).iterdir()) == names


def test_another_systems_dose_is_evaluated(shown, pick, tmp_path):
    ours = figures(shown)
    core.export_plan(shown.case, shown.review.plan, tmp_path)
    pick(tmp_path / "rtdose.dcm")
    shown.menu("add_dose")
    assert shown.review.plan.shots == ()
    theirs = figures(shown)
    assert theirs.pop("D99.9, %") == pytest.approx(ours.pop("D99.9, %"), abs=0.11)  # its last digit
    assert theirs["Beam-on, min"] is None  # it is not known
    assert theirs | {"Beam-on, min": 0} == pytest.approx(ours | {"Beam-on, min": 0}, rel=0.005, abs=0.011)


def test_the_search_is_live_and_can_be_replayed(shown):
    shown.choose("method", "Pack spheres: published")
    shown.type("fixed_spheres", "2x8, 3x4")
    seen = set()
    shown.review.changed.connect(lambda: seen.add(shown.review.shown.shots))
    shown.press("plan")
    assert len(seen) > 3
    assert sorted(shot.collimator_mm for shot in shown.review.shown.shots) == [4, 4, 4, 8, 8]
    last, picture = shown.find("search_figures").text(), shown.view_3d.snapshot()
    QTest.keyClick(shown.find("replay"), Qt.Key.Key_Home)
    assert [s.center_mm for s in shown.review.shown.shots] == [
        s.center_mm for s in shown.review.plan.history[0].spheres
    ]
    assert "Overlapped" in shown.find("search_figures").text() != last
    shown.press("step_on")
    step = shown.review.plan.history[1]
    assert f"{step.state.criterion:.1f}" in shown.find("criterion").text()
    assert [row[0] for row in shown.rows("iterations")][:5] == ["0", "5", "10", "15", "20"]
    shown.click_cell("iterations", 1, 0)
    assert shown.review.replayed == 5
    shown.press("first_step")
    assert (shown.view_3d.snapshot() != picture).any()
    shown.press("play", wait=False)
    wait_until(lambda: shown.review.replayed != 0)
    shown.window.panel.review.turn_to("Results")
    assert (shown.review.replayed, shown.review.shown.shots) == (None, shown.review.plan.shots)


def test_cancel_keeps_the_best_so_far_with_live_isodoses(shown):
    shown.choose("effort", "Thorough")
    shown.press("plan", wait=False)
    wait_until(lambda: shown.review.shown.status is PlanStatus.SEARCHING and shown.review.shown.dose)
    wait_until(lambda: shown.find("progress").value() > 0)
    shown.station.actions["cancel"].trigger()
    assert any("Stopping" in each.text() for each in shown.window.findChildren(QLabel) if each.isVisible())
    shown.settle()
    assert shown.review.plan.stopped_early
    assert shown.review.plan.indices[0].coverage >= 0.95


def test_a_protocol_an_unmet_limit_and_limits_first(shown):
    shown.choose("protocol", "Vestibular")
    assert shown.find("mean_gy Cochlea").value() == 4
    shown.type("mean_gy Cochlea", "2")
    shown.press("plan")
    assert "Gy over" in shown.find("goals").text()
    shown.press("limits_first")
    assert shown.review.plan.dvhs["Cochlea"].mean_gy <= 2


def test_alternatives_are_plotted_chosen_and_compared(shown):
    shown.press("alternatives")
    plans = shown.case.plans
    assert len(plans) == 6
    chart = shown.window.findChild(TradeOffChart)
    place = chart.mapFromScene(
        chart.getViewBox().mapViewToScene(QPointF(plans[1].beam_on_min, plans[1].history[-1].paddick))
    )
    QTest.mouseClick(chart.viewport(), LEFT, pos=place)
    shown.settle()
    assert shown.review.record is plans[1]
    alone = share_near(shown.pixels(shown.axial), PRESCRIPTION)
    shown.choose("compare_with", "Plan")
    assert [
        "Beam-on, min",
        f"{plans[1].beam_on_min:.2f}",
        "10.00",
        f"{plans[1].beam_on_min - 10:+.2f}",
    ] in shown.rows("comparison")
    assert share_near(shown.pixels(shown.axial), PRESCRIPTION) > 1.2 * alone
    shown.press("rename_plan")
    shown.dialog(QInputDialog).setTextValue("<i>Short")
    shown.dialog(QInputDialog).accept()
    assert shown.find("plans").currentText() == "<i>Short"
    shown.press("duplicate_plan")
    shown.press("delete_plan")
    assert len(shown.case.plans) == 6


def test_a_click_on_the_dial_changes_one_sector_and_the_dose(driver):
    case = replace(CASE, prescription=Prescription(machine=core.built_in_machine(192)))
    driver.show(case.holding(core.PlanRecord(problem=case.problem(), shots=SHOTS)))
    driver.click_cell("shots", 0, 0)
    before, dial = driver.review.plan.dose.at((-10, 0, 0.7)), driver.window.findChild(SectorDial)
    for sizes in ((8, 8, 8, 8, 8, 8, 16, 8), (8, 8, 8, 8, 8, 8, 0, 8)):
        QTest.mouseClick(dial, LEFT, pos=QPoint(12, dial.height() // 2))  # the patient's right, as on a slice
        driver.settle()
        assert driver.review.plan.shots[0].sectors_mm == sizes
    assert driver.review.plan.dose.at((-10, 0, 0.7)) < before


def test_the_first_plan_brings_the_target_into_view_and_later_ones_leave_the_view(driver):
    driver.show(CASE)
    for height_mm in (0, 9):
        driver.wheel(driver.axial, 2, modifiers=Qt.KeyboardModifier.ControlModifier)
        driver.display.move_crosshair(np.array([0.0, 0, 9]))
        driver.press("plan")
        assert driver.display.crosshair_mm[2] == pytest.approx(height_mm, abs=1)


def test_a_finished_plan_shows_its_target_shots_isodose_and_cold_parts_together_in_3d(shown):
    shown.type("plan_isodose", "25")
    shown.press("from_top")
    red, green, blue = np.moveaxis(shown.view_3d.snapshot()[:, 120:].astype(int), -1, 0)
    is_shown = {
        "target": (red > 200) & (green < 60) & (blue < 60),
        "shots": (blue > red + 60) & (green > 100),
        "isodose": (red > 140) & (green > 140) & (blue < green - 40),
        "uncovered": (red > 150) & (blue > 130) & (green < 90),
    }
    assert [name for name, found in is_shown.items() if found.sum() < 60] == []
    plan = shown.review.plan
    for place in ((-4, 0, 4.4), (5, -4.2, 2.2)):  # on the target's surface
        pixel = shown.view_3d.to_pixel(np.array(place)).toPoint()
        assert is_shown["uncovered"][pixel.y(), pixel.x() - 120] == (plan.dose.at(place) < 13), place
    assert np.median(shown.view_3d.snapshot(on_paper=True)) == 255


def test_the_cut_follows_the_crosshair_and_takes_away_the_cameras_side(driver):
    shots = (core.Shot((0, 0, 5), 8, 3.0), core.Shot((0, 0, -4), 4, 3.0))
    driver.show(CASE.holding(core.PlanRecord(problem=CASE.problem(), shots=shots)))
    driver.choose("cut_plane", "Axial")
    driver.display.move_crosshair(np.array([0, 0, -0.75]))
    pointer = driver.view_3d._pointer
    for side, seen in (("top", 1), ("bottom", 0)):
        driver.press(f"from_{side}")
        picture = driver.view_3d.snapshot()
        assert pointer.shot_at(driver.view_3d.to_pixel(np.zeros(3))) == seen
    driver.display.move_crosshair(np.array([0, 0, 3.75]))
    driver.settle()
    assert (driver.view_3d.snapshot() != picture).any(-1).mean() > 0.02
    assert share_near(driver.view_3d.snapshot()[:, 120:], collimator_color(8), 25) > 0.001


def test_pointing_at_a_shot_tells_its_share_and_a_click_shows_its_dose_alone(shown):
    plan, place = shown.review.plan, np.array([5.0, 0, 0.7])
    alone = core.evaluate(replace(plan.record, shots=SHOTS[1:]))
    shown.press("from_front")
    for view, widget in ((shown.axial, shown.axial), (shown.view_3d, shown.view_3d.plotter)):
        pixel = view.to_pixel(place).toPoint()
        QApplication.sendEvent(widget, QHelpEvent(QEvent.Type.ToolTip, pixel, widget.mapToGlobal(pixel)))
        start, percent = QToolTip.text().split("%")[0].rsplit(" ", 1)
        QToolTip.hideText()
        wait_until(lambda: not QToolTip.isVisible())
        assert start.endswith("Shot 2: 4 mm, 5.00 min,")
        assert int(percent) == pytest.approx(100 * alone.dvhs["TV"].mean_gy / plan.dvhs["TV"].mean_gy, abs=2)
    for kind in (PRESS, RELEASE):
        shown.mouse(shown.axial, kind, shown.axial.to_pixel(place), LEFT, Qt.KeyboardModifier.ControlModifier)
    shown.settle()
    assert shown.review.dosed.dose.at((-4, 0, 0.7)) == pytest.approx(alone.dose.at((-4, 0, 0.7)), abs=0.01)
    assert figures(shown)["Coverage"] == round(plan.indices[0].coverage, 3)
    shown.press("show_shot_dose")
    assert shown.review.dosed.dose is plan.dose


def test_slices_name_the_lesion_and_its_isodoses_and_draw_its_outline_on_top(shown):
    shown.pixels(shown.axial)
    assert set(shown.axial.written) == {"13 Gy", "6.5 Gy", "TV"}
    percent = shown.review.plan.indices[0].isodose_percent
    assert shown.find("prescription_text").text().endswith(f"13 Gy to the {percent:.0f}% isodose")
    shown.click_cell("shots", 0, 0)
    shown.type("shot_x", "-9")  # so that the filled shot lies across the outline
    shown.display.move_crosshair(np.array([0, 3, 0.7]))
    pixel = shown.axial.to_pixel(np.array([-8.9, 0, 0])).toPoint()
    across = shown.pixels(shown.axial)[pixel.y(), pixel.x() - 5 : pixel.x() + 6]
    assert share_near(across, TARGET.color, 40) > 0
    assert across.sum(1).min() < 0.7 * across[[0, -1]].sum(1).min()  # the dark edge


def test_a_further_layer_is_drawn_in_mm_on_the_slices(shown):
    shown.window.views.add_layer(lambda painter, *_: painter.fillRect(-9, 7, 3, 3, Qt.GlobalColor.green))
    shown.axial.redraw()
    pixel = shown.axial.to_pixel(np.array([-7.5, 8.5, 0])).toPoint()
    assert shown.pixels(shown.axial)[pixel.y(), pixel.x()].tolist() == [0, 255, 0]


def test_the_lightbox_has_every_slice_of_the_target_and_the_organs_hottest(shown):
    shown.press("open_lightbox")
    *slices, organ = shown.tiles.shown
    heights_mm = shown.case.grid.to_patient([(n, 0, 0) for n in range(shown.case.grid.shape[0])])[:, 2]
    low_mm, high_mm = (end[2] for end in TARGET.region.bounds_mm)
    assert [tile.middle_mm[2] for tile in slices] == pytest.approx(
        [z for z in heights_mm if low_mm < z < high_mm]
    )
    dvh = shown.review.plan.dvhs["Cochlea"]
    assert (organ.title[0], organ.caption[0]) == ("Cochlea", f"D max {dvh.max_gy:.1f} Gy")
    QTest.mouseClick(shown.tiles, LEFT, pos=shown.tiles.area_of(len(slices)).center().toPoint())
    assert shown.axial.isVisible()
    assert shown.display.crosshair_mm == pytest.approx(dvh.hottest_mm)


def test_the_dvh_answers_what_is_typed_in_either_unit_and_can_be_enlarged(shown):
    dvh = shown.review.plan.dvhs["TV"]
    shown.type("dvh_queries", "d95, V12")
    assert f"{dvh.dose_to_percent(95):.2f}&nbsp;Gy" in shown.find("dvh_answers").text()
    assert f"{100 * dvh.share_above(12.0):.1f}%" in shown.find("dvh_answers").text()
    shown.press("large_dvh")
    shown.choose("large_dvh_unit", "cc")
    assert not shown.axial.isVisible()
    assert f"{dvh.cc_above(12):.3f}&nbsp;cc" in shown.find("large_dvh_answers").text()
    shown.type("large_dvh_queries", "V50%")
    assert "not understood" in shown.window.statusBar().currentMessage()
    shown.press("close_dvh")
    assert shown.axial.isVisible()


def test_a_plan_with_no_target_has_a_dvh_of_the_tissue_marked_at_half_the_maximum(without_3d, driver):
    case = shapes.case(ORGAN)
    record = core.PlanRecord(problem=case.problem(needs_target=False), shots=(core.Shot((0, 0, 0), 4, 30.0),))
    driver.show(case.holding(record))
    driver.settle()
    half_gy, text = driver.review.plan.prescriptions_gy[0], driver.find("read_out").text()
    assert text.startswith(f"At {half_gy:g} Gy")
    cc = float(text.split("&nbsp;")[1])
    assert cc == pytest.approx(driver.review.plan.dose.cc_above(half_gy), rel=0.05)


def test_a_mixed_shot_is_drawn_and_picked_as_its_own_shape_on_every_slice(without_3d, driver):
    case = replace(CASE, prescription=Prescription(machine=core.built_in_machine(192)))
    shot = core.Shot((0, 0, 0.7), 4, 5.0).with_sectors((16, 4, 4, 4, 4, 4, 4, 4))
    driver.show(case.holding(core.PlanRecord(problem=case.problem(), shots=(shot,))))
    for height_mm in (4, 3, 2, 0.7):  # the first are within its reach, but miss it
        driver.display.move_crosshair(np.array([0, 0, height_mm]))
        driver.pixels(driver.axial)
    for x_mm, selected in ((1, 0), (6, None)):  # a 16 mm sphere would hold both
        driver.click(driver.axial, (x_mm, 0, 0.7))
        assert driver.review.selected_shot == selected
