"""Prescribing for, and reviewing, a head with several lesions. The plans are made by hand."""

import itertools
from dataclasses import replace

import numpy as np
import pydicom
import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QTableView, QWidget

import core
from app.panels import target_model as columns
from app.state.review import Shown
from app.views import meshes
from app.views.charts import TradeOffChart
from core.display.palette import BLOCKED_SECTOR, PRESCRIPTION, collimator_color
from core.model.plan import DoseStep
from core.prescription.prescription import Prescription
from core.structures.distances import longest_diameter_mm
from core.structures.structure import Role
from tests.support import files, shapes
from tests.support.driver import LEFT, MOVE, PRESS, RELEASE, RIGHT, share_near
from tests.support.many_targets import scattered_targets, with_plain_plan

GRID = shapes.grid((60, 100, 100), (1.5, 1.0, 1.0))
Z = 0.75  # of a slice
PLACES = {"Met 1": (-28, -25, Z), "Met 10": (28, -25, Z), "Met 2": (0, 28, Z)}
TARGETS = [
    replace(shapes.structure(shapes.ball(place, radius_mm, 0.5), name), color=(255, 0, 80 * n))
    for n, ((name, place), radius_mm) in enumerate(zip(PLACES.items(), (4, 2, 3.5), strict=True))
]
ORGAN = shapes.structure(shapes.ball((0, -20, 0), 3, 1.0), "Brainstem", Role.CRITICAL)
BRAIN = shapes.structure(shapes.ball((0, 0, 0), 48, 2.0), "Brain", Role.OTHER)
CASE = replace(
    shapes.case(ORGAN, *TARGETS, BRAIN, on=GRID), prescription=Prescription(effort="quick", max_shots=2)
)


@pytest.fixture
def shown(driver):
    driver.show(with_plain_plan(CASE))
    return driver


def column(driver, number):
    return [row[number] for row in driver.rows("targets")]


def shots_of(driver, name):
    return [shot for shot in driver.review.plan.shots if shot.target == name]


def test_the_table_has_each_targets_own_figures_and_sorts(shown):
    plan = shown.review.plan
    assert column(shown, columns.MINUTES) == ["8.4"] * 3
    assert column(shown, columns.PADDICK) == [f"{each.paddick:.2f}" for each in plan.indices]
    assert f"{plan.whole_head.v12_cc:.2f} cc" in shown.find("totals").text()
    assert column(shown, columns.ISODOSE) == [f"{each.isodose_percent:.0f}%" for each in plan.indices]
    shown.window.panel.turn_to("Plan")
    shown.click_heading("targets", columns.NAME)
    assert column(shown, columns.NAME) == ["Met 1", "Met 2", "Met 10"]
    shown.click_heading("targets", columns.VOLUME)
    assert column(shown, columns.NAME) == ["Met 10", "Met 2", "Met 1"]
    shown.click_heading("targets", columns.VOLUME)
    assert column(shown, columns.NAME) == ["Met 1", "Met 2", "Met 10"]


def test_a_row_or_a_key_goes_to_a_target_in_the_tables_order(shown):
    def is_at(name):
        middles = [
            view.to_pixel(np.array(PLACES[name])) - QPointF(view.rect().center())
            for view in shown.window.views.slices
        ]
        return (
            shown.session.selected.name == name
            and max(each.manhattanLength() for each in middles) < 5
            and shown.axial.pixels_per_mm > 10
            and shown.view_3d.plotter.camera.focal_point == pytest.approx(PLACES[name], abs=0.1)
            and name in shown.find("read_out").text()
        )

    shown.click_heading("targets", columns.NAME)
    shown.click_cell("targets", 1, columns.DOSE)
    assert is_at("Met 2")
    assert "Met 1" not in shown.find("read_out").text()
    for key, name in (("N", "Met 10"), ("N", "Met 1"), ("P", "Met 10")):
        shown.key(key)
        assert is_at(name)
    assert shown.find("targets").currentIndex().row() == 2
    assert [row[-1] for row in shown.rows("shots")] == list(PLACES)


def test_doses_are_set_for_many_rows_and_each_isodose_follows_its_own(shown):
    def width_of_isodose_mm(name):
        shown.display.go_to(shown.case.structure(name))
        lit = np.nonzero(np.abs(shown.pixels(shown.axial)[45:] - PRESCRIPTION).max(-1) < 30)[1]
        return np.ptp(lit) / shown.axial.pixels_per_mm

    before = [width_of_isodose_mm(name) for name in PLACES]
    shown.click_cell("targets", 0, columns.DOSE)
    shown.click_cell("targets", 2, columns.DOSE, Qt.KeyboardModifier.ControlModifier)
    shown.type("chosen_dose", 26)
    assert column(shown, columns.DOSE) == ["26", "13", "26"]
    assert column(shown, columns.COVERAGE) == [""] * 3
    shown.press("recalculate")
    assert column(shown, columns.MINUTES) == ["16.9", "8.4", "16.9"]
    assert [width_of_isodose_mm(name) for name in PLACES] == pytest.approx(before, abs=0.3)


def test_a_figure_with_no_meaning_is_blank(driver):
    pair = [shapes.structure(shapes.ball((x, 0, 0), 2, 0.5), f"M{x}") for x in (-3, 3)]
    case = shapes.case(*pair)
    driver.show(case.holding(core.PlanRecord(problem=case.problem(), shots=(core.Shot((0, 0, 0), 14, 8.0),))))
    assert column(driver, columns.COVERAGE) == ["1.000"] * 2
    assert column(driver, columns.PADDICK) == column(driver, columns.GRADIENT) == [""] * 2
    assert ["Paddick index", ""] in driver.rows("indices")
    assert column(driver, columns.V12) == [f"{driver.review.plan.whole_head.v12_cc:.2f}*"] * 2
    assert "M-3 + M3: combined V12" in driver.find("shared_volume").text()
    assert "metric-blank" in [each.code for each in driver.station.notices.all]


def test_one_target_is_planned_again_or_locked_while_the_others_stay(shown):
    before = {name: shots_of(shown, name) for name in PLACES}
    shown.click_cell("targets", 1, columns.DOSE)
    shown.press("plan_target")
    assert [shots_of(shown, name) == before[name] for name in PLACES] == [True, False, True]
    shown.click_cell("targets", 0, columns.DOSE)
    shown.press("lock_target")
    assert "Unlock" in shown.find("plan_target").toolTip()
    shown.press("plan")
    assert shots_of(shown, "Met 1") == [replace(shot, locked=True) for shot in before["Met 1"]]
    assert shots_of(shown, "Met 2") != before["Met 2"]


def test_the_new_goals_reach_the_problem(driver):
    driver.show(replace(CASE, prescription=Prescription()))
    assert driver.find("coverage").isVisible()
    assert not driver.window.findChild(QWidget, "seed").isVisible()
    assert driver.find("max_shots").text() == "automatic"
    for name, text in (
        ("max_time_min", 45),
        ("min_dose_percent", 85),
        ("volume_limits Brain", "v12 = 5"),
        ("max_shots", 3),
    ):
        driver.type(name, text)
    driver.choose("skin", "Brain")
    problem = driver.case.problem()
    assert (problem.goals.max_time_min, problem.goals.min_dose_percent, problem.search.max_shots) == (
        45,
        85,
        3,
    )
    assert core.Avoid(BRAIN, volume_limits=[core.VolumeLimit(gy=12, cc=5)]) in problem.avoid
    assert problem.skin.volume_cc == pytest.approx(BRAIN.volume_cc, rel=0.03)
    driver.type("max_shots", 0)
    assert driver.case.problem().search.max_shots is None
    driver.type("volume_limits Brain", "5 cc")
    assert "V12=5" in driver.answer("OK")


def test_the_contact_sheet_shows_every_lesion_and_leads_to_it(shown):
    shown.key("A")
    shown.settle()
    picture = shown.pixels(shown.tiles)
    assert not shown.axial.isVisible()
    for number, target in enumerate(TARGETS):
        area = shown.tiles.area_of(number).toRect()
        tile = picture[area.top() + 25 : area.bottom() - 25, area.left() : area.right()]
        assert min(share_near(tile, PRESCRIPTION, 30), share_near(tile, target.color, 70)) > 0.001
    QTest.mouseClick(shown.tiles, LEFT, pos=shown.tiles.area_of(2).center().toPoint())
    assert (shown.axial.isVisible(), shown.session.selected.name) == (True, "Met 2")


def test_alternatives_for_several_lesions_are_plotted_by_v12(shown):
    first = shown.review.plan
    step = DoseStep(shots=first.shots, coverage=1, paddick=0.5, gradient_index=3, v12_cc=9.0)
    shown.session.editor.put_plans("add", [replace(first.record, uid="other", history=(step,))])
    shown.review.choose(first.uid)
    shown.find("alternatives")
    chart = shown.window.findChild(TradeOffChart)
    assert sorted(chart.plotItem.items[0].getData()[1]) == [first.whole_head.v12_cc, 9.0]
    assert chart.getAxis("left").labelText == "V12, cc"


def test_split_and_the_stroke_after_a_deletion(driver):
    both = shapes.ball_mask(GRID, PLACES["Met 1"], 4) | shapes.ball_mask(GRID, PLACES["Met 2"], 3)
    driver.show(shapes.case(ORGAN, shapes.structure(both, "GTV"), on=GRID))
    for name in ("Met 1", "Met 2"):
        driver.key("N")
        assert driver.display.crosshair_mm == pytest.approx(PLACES[name], abs=0.2)
    driver.press("split")
    assert [each.name for each in driver.case.structures] == ["Brainstem", "GTV 1", "GTV 2"]
    driver.press("delete")
    kept = driver.case.structures
    driver.key("1")
    driver.click(driver.axial, PLACES["Met 2"])
    assert (driver.case.structures[:2], driver.session.selected.role) == (kept, Role.TARGET)


def test_each_found_lesion_is_a_new_target_unless_it_is_added(driver):
    def balls(points):
        gaps = [np.linalg.norm(points - place, axis=-1) for place in PLACES.values()]
        return 200 + 600 * np.clip(5.5 - np.min(gaps, axis=0), 0, 1)

    def find(name):
        driver.click(driver.axial, PLACES[name])
        driver.settle()

    driver.show(replace(shapes.case(ORGAN, on=GRID), image=shapes.image(GRID, balls)))
    driver.click_cell("structures", 0, 2)
    driver.display.move_crosshair(np.array([0, 0, Z]))
    driver.key("5")
    find("Met 1")
    words, cells = driver.find("proposal").text().split(), driver.station.contouring.proposal.cells
    assert np.cbrt(6000 * float(words[1]) / np.pi) == pytest.approx(10, abs=0.7)
    assert words[3] == f"{longest_diameter_mm(cells):.1f}"
    assert not driver.find("adds_lesion").isVisible()
    assert driver.display.crosshair_mm == pytest.approx(PLACES["Met 1"])
    driver.key("Return")
    find("Met 1")
    assert "Already in Lesion 1" in driver.find("proposal").text()
    find("Met 2")
    assert driver.view_3d.plotter.camera.focal_point == pytest.approx(PLACES["Met 2"], abs=1)
    driver.click(driver.axial, np.add(PLACES["Met 2"], (1, 0, 0)), RIGHT)
    driver.settle()
    driver.key("Return")
    find("Met 10")
    driver.press("adds_lesion")
    driver.key("Return")
    organ, first, second = driver.case.structures
    assert (organ, first.name, second.name, first.color != second.color) == (
        ORGAN,
        "Lesion 1",
        "Lesion 2",
        True,
    )
    assert second.volume_cc / first.volume_cc == pytest.approx(1.65, abs=0.08)  # a ball, and 65% of one
    driver.menu("delete_targets")
    assert driver.case.structures == (ORGAN,)
    driver.key("Ctrl+Z")
    assert driver.case.structures == (ORGAN, first, second)


def test_3d_starts_with_a_cut_and_can_show_each_targets_dose(driver):
    driver.show(shapes.case(on=GRID))
    assert (driver.view_3d.snapshot().min(-1) > 60).mean() > 0.1
    planned = with_plain_plan(CASE)
    weak = tuple(
        replace(s, time_min=s.time_min / (3 if s.target == "Met 2" else 1)) for s in planned.plans[0].shots
    )
    driver.show(replace(planned, plans=(replace(planned.plans[0], shots=weak),)))
    driver.press("show_dose_on_target")
    driver.press("from_top")
    picture = driver.view_3d.snapshot().astype(int)
    assert sorted(driver.view_3d._scene.labels.visible_names) == sorted(PLACES)
    for name, place in PLACES.items():
        pixel = driver.view_3d.to_pixel(np.array(place, float))
        _, green, blue = picture[int(pixel.y()), int(pixel.x())]
        assert (blue > green + 80) == (name == "Met 2")


def test_a_shot_is_dragged_in_3d(shown):
    shown.click_cell("shots", 2, 0)
    shown.display.go_to(TARGETS[2])
    shown.press("from_front")
    view, start = shown.view_3d, np.array(shown.review.plan.shots[2].center_mm)
    camera, end = view.plotter.camera.position, start + np.array([2.0, 0, -1.5])
    for kind, place in ((PRESS, start), (MOVE, end), (RELEASE, end)):
        shown.mouse(view.plotter, kind, view.to_pixel(place))
    shown.settle()
    assert shown.review.plan.shots[2].center_mm == pytest.approx(end, abs=0.11)
    assert view.plotter.camera.position == camera


def test_a_selected_shot_has_each_sectors_colour_on_that_sectors_side():
    shot = core.Shot((0, 0, 0), 4, 1).with_sectors((16, 4, 8, 4, 0, 4, 4, 4))
    problem = replace(CASE, prescription=Prescription(machine=core.built_in_machine(192))).problem()
    mesh = meshes.sectored_shot(Shown(problem=problem, shots=(shot,)), 0)
    anterior, left, posterior = (0, -1, 0), (1, 0, 0), (0, 1, 0)
    for side, color in (
        (anterior, collimator_color(16)),
        (left, collimator_color(8)),
        (posterior, BLOCKED_SECTOR),
    ):
        middle = mesh.points[(mesh.point_data["colors"] == color).all(1)].mean(0) * (1, 1, 0)
        assert middle @ side / np.linalg.norm(middle) > 0.99


def test_forty_targets_fit_a_narrow_panel_and_their_labels_do_not_overlap(driver):
    driver.window.panel.setFixedWidth(400)
    driver.show(with_plain_plan(shapes.case(*scattered_targets(40, np.zeros(3)), on=GRID)))
    review = driver.window.panel.review
    for page in ("Results", "Search", "Compare"):
        review.turn_to(page)
        QTest.qWait(20)
        for table in (each for each in review.findChildren(QTableView) if each.isVisible()):
            assert table.horizontalHeader().length() <= table.viewport().width(), table.objectName()
        for button in (each for each in review.findChildren(QAbstractButton) if each.isVisible()):
            assert button.mapTo(review, button.rect().topRight()).x() < review.width()
            assert not button.text() or button.width() >= button.sizeHint().width(), button.text()
    review.turn_to("Results")
    assert driver.window.width() == 1366
    assert driver.find("targets").columnWidth(columns.NAME) > 65
    driver.view_3d.snapshot()
    areas = driver.view_3d._scene.labels.visible_areas
    assert len(areas) > 15
    assert not any(a.intersects(b) for a, b in itertools.combinations(areas, 2))


def test_targets_that_a_file_makes_all_red_are_told_apart_and_a_hidden_one_is_not_named(driver, tmp_path):
    rois = [
        ("Met 1", (0, 0, 0), (9, 9, 9)),
        ("Met 2", (0, 30, 0), (2, 2, 2)),
        ("Met 3", (20, 0, 0), (2, 2, 2)),
    ]
    path = files.write_structures(tmp_path / "rs", [(n, shapes.ellipsoid_rings(c, r)) for n, c, r in rois])
    dataset = pydicom.dcmread(path)
    for item, color in zip(dataset.ROIContourSequence, ([255, 0, 0], [255, 0, 0], [0, 255, 0]), strict=True):
        item.ROIDisplayColor = color
    dataset.save_as(path)
    driver.drop(path)
    colors = [each.color for each in driver.case.structures]
    assert (len(set(colors)), colors[2]) == (3, (0, 255, 0))
    driver.press("from_front")
    driver.view_3d.snapshot()
    assert sorted(driver.view_3d._scene.labels.visible_names) == ["Met 1", "Met 3"]


def test_the_camera_goes_round_a_lesion_that_stands_before_the_one_it_frames(driver):
    pair = [shapes.structure(shapes.ball((0, y, 0), 3, 1.0), f"M{y}") for y in (0, -20)]
    driver.show(shapes.case(*pair))
    driver.press("from_front")
    driver.display.go_to(pair[0])
    driver.settle()
    far, near = (driver.view_3d.to_pixel(each.region.centroid_mm) for each in pair)
    edge = driver.view_3d.to_pixel(np.array([0.0, 0, 3]))
    assert (near - far).manhattanLength() > 2 * (edge - far).manhattanLength()
