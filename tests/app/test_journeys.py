"""Whole jobs, from opening to export."""

import gc
import json
import weakref
from dataclasses import replace

import numpy as np
import pytest
from pypdf import PdfReader
from PySide6.QtCore import QPointF

import core
from app.panels.target_model import PADDICK
from app.state.review import PlanStatus
from core.prescription.prescription import Prescription
from core.structures.mask import Mask
from core.structures.structure import Role
from tests.support import shapes
from tests.support.driver import LEFT, MOVE, PRESS, RELEASE, RIGHT, wait_until


def create(driver, role, name):
    next(action for action in driver.find(f"new_{role}").menu().actions() if action.text() == name).trigger()


def paint_and_pack(driver):
    target = driver.session.selected
    center = target.region.centroid_mm
    driver.key("1")
    driver.drag(driver.axial, [center, center + np.array([0, 14, 0])])
    driver.settle()
    assert driver.session.selected.volume_cc > target.volume_cc + 0.01
    assert driver.view_3d.plotter.isVisible()
    before = driver.view_3d.snapshot().astype(int)
    driver.choose("method", "Pack spheres: annealer")
    driver.press("plan", wait=False)
    assert driver.session.task.busy
    wait_until(lambda: driver.review.shown.status is PlanStatus.SEARCHING and driver.review.shown.shots)
    driver.settle()
    plan = driver.review.plan
    assert plan.problem.targets[0].structure.region is driver.session.selected.region
    assert plan.packing.covered_percent >= 90
    assert len(driver.rows("shots")) == len(plan.shots) <= 15

    def magenta(picture):  # the colour of 8 mm shots
        return ((picture[..., 0] > picture[..., 2] + 10) & (picture[..., 2] > picture[..., 1] + 25)).mean()

    assert 8 in [shot.collimator_mm for shot in plan.shots]
    assert magenta(driver.view_3d.snapshot().astype(int)) > magenta(before) + 0.003


def test_painting_and_packing_the_demo(driver):
    driver.press("demo")
    paint_and_pack(driver)


def test_painting_and_packing_the_real_mri(shared, driver):
    driver.drop(shared / "data/vs-seg-001")
    paint_and_pack(driver)


def test_the_demo_from_the_first_click_to_a_pdf(driver, pick, tmp_path):
    for name in ("demo", "plan"):
        driver.press(name)
    driver.export(tmp_path)
    assert driver.review.plan.meets_goals
    text = " ".join(
        word for page in PdfReader(tmp_path / "report.pdf").pages for word in page.extract_text().split()
    )
    assert " ".join(driver.rows("indices")[2]) in text


def test_from_a_bare_mri_to_an_export(shared, driver, pick, tmp_path):
    clinical = core.open_case([shared / "data/vs-seg-001/rtstruct.dcm"]).structure("TV").region
    driver.drop(shared / "data/vs-seg-001/mri")
    driver.click(driver.coronal, clinical.centroid_mm)
    driver.key("5")
    driver.click(driver.axial, clinical.centroid_mm)
    driver.settle()
    driver.press("confirm")
    outline = driver.session.selected.region
    assert shapes.dice(outline, Mask.from_region(clinical, outline.lattice)) > 0.85

    create(driver, "critical", "Brainstem")
    driver.key("3")
    for notches in (-5, 10):
        driver.wheel(driver.axial, notches)
        driver.drag(driver.axial, shapes.ring((-1, -7, 0), (10, 11), 30))
    driver.press("interpolate")
    driver.press("confirm")
    driver.choose("protocol", "Vestibular")
    driver.choose("effort", "Quick")
    for unit in ("201", "192"):
        driver.choose("machine", unit)
        driver.press("plan")
        assert driver.review.plan.meets_goals

    driver.click_cell("shots", 0, 0)
    center = np.array(driver.review.plan.shots[0].center_mm)
    driver.drag(driver.axial, [center, center + np.array([1.5, 0, 0])])
    driver.choose("compare_with", "Plan 1")
    shots, table = driver.review.plan.shots, driver.rows("comparison")
    assert shots[0].center_mm[0] == pytest.approx(center[0] + 1.5)

    pick(tmp_path / "case.shotplan")
    driver.key("Ctrl+S")
    driver.settle()
    driver.menu("close_case")
    driver.drop(tmp_path / "case.shotplan")
    driver.choose("compare_with", "Plan 1")
    assert (driver.review.plan.shots, driver.rows("comparison")) == (shots, table)
    driver.export(tmp_path / "out")
    assert json.loads((tmp_path / "out/plan.json").read_text())["unit"] == 192


def test_three_lesions_on_a_ct_planned_together(shared, driver):
    driver.drop(shared / "data/scanners/ct-philips-with-scout")
    center = driver.case.skin.grid.center_mm
    driver.display.move_crosshair(center)
    for offset in ((-25, 0, 0), (20, 15, 0), (5, -30, 0)):
        create(driver, "target", "Metastasis")
        driver.choose("ball", "Ball")
        driver.type("diameter_mm", 11)
        driver.display.move_crosshair(center + offset)
        # On the scan's own thick slices, a ball would be a stack of three discs.
        driver.click(driver.coronal, center + offset)
    driver.choose("protocol", "Metastasis")
    driver.choose("effort", "Quick")
    driver.press("plan")
    assert driver.review.plan.meets_goals
    assert [target.prescription_gy for target in driver.review.plan.problem.targets] == [24] * 3
    assert min(float(row[PADDICK]) for row in driver.rows("targets")) > 0.7


def test_hundreds_of_random_actions_raise_nothing_and_leak_nothing(driver, tmp_path):
    organ = shapes.structure(shapes.ball((11, 0, 0), 2, 1.0), "Organ", Role.CRITICAL)
    start = replace(
        shapes.case(shapes.structure(shapes.ball((0, 0, 0), 5, 1.0)), organ),
        prescription=Prescription(effort="quick", max_shots=3),
    )
    core.save_case(start, tmp_path / "a.shotplan")
    random, images = np.random.default_rng(0), weakref.WeakSet()
    left_out = ("demo", "quit", "about", "short", "rename", "altern")  # slow, or with windows of their own
    commands = [name for name in driver.station.actions if not name.startswith(left_out)]
    commands += ["plan", "undo"] * 4
    for _ in range(500):
        draw, view = random.random(), driver.window.views.slices[random.integers(3)]
        if box := driver.dialog():
            box.buttons()[min(1, len(box.buttons()) - 1)].click()
        elif not driver.session.is_open or draw < 0.02:
            driver.drop(tmp_path / "a.shotplan")
        elif draw < 0.3:
            button, middle = (LEFT, LEFT, RIGHT)[random.integers(3)], QPointF(view.rect().center())
            for kind in (PRESS, MOVE, MOVE, RELEASE):
                driver.mouse(view, kind, middle + QPointF(*random.normal(0, 25, 2)), button)
                if random.random() < 0.1:
                    driver.station.actions[random.choice(commands)].trigger()
        elif draw < 0.35:
            driver.wheel(view, int(random.integers(-2, 3)))
        elif draw < 0.42:
            driver.settle()
            driver.window.panel.turn_to(random.choice(["Images", "Structures", "Plan", "Review"]))
            driver.window.panel.review.turn_to(random.choice(["Results", "Shots", "Search", "Compare"]))
        else:
            driver.station.actions[random.choice(commands)].trigger()
        wait_until(lambda: True)
        if driver.session.is_open:
            images.add(driver.case.image)
            assert driver.review.plan is None or driver.case.is_current(driver.review.plan)
    driver.settle()
    while box := driver.dialog():
        box.buttons()[-1].click()
        driver.settle()
    driver.show(None)
    gc.collect()
    assert len(images) == 0
