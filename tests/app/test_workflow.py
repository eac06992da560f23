"""From a scan to a printed plan: the count of actions, and what stays in view and in memory on the way."""

import json
from datetime import date

import numpy as np
import pytest
from pypdf import PdfReader
from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QMenu, QScrollArea, QTabBar

import core
from app.state.settings import remember
from core.structures.structure import Role
from tests.support import shapes
from tests.support.driver import wait_until

TUMOUR = shapes.structure(shapes.ball((0, 0, 0), 5, 0.5), "GTV")
ORGAN = shapes.structure(shapes.ball((12, 0, 0), 3, 0.5), "Brainstem", Role.CRITICAL)


class Counting:
    """Counts as a user would: a click, a key, a typed path, a drag or a run of the wheel is one action."""

    def __init__(self, driver):
        self.driver, self.count = driver, 0

    def find(self, name):
        """Turning to another tab, or opening a fold, is a click too."""

        def state():
            return [bar.currentIndex() for bar in self.driver.window.findChildren(QTabBar)]

        before = state()
        was_visible = any(
            each.isVisible()
            for each in self.driver.window.findChildren(object, name)
            if hasattr(each, "geometry")
        )
        self.driver.find(name)
        self.count += max(sum(a != b for a, b in zip(before, state(), strict=True)), not was_visible)

    def press(self, name):
        self.find(name)
        self.do(self.driver.press, name)

    def choose(self, name, text):
        self.find(name)
        self.do(self.driver.choose, name, text, actions=2)

    def do(self, step, *values, actions=1):
        self.count += actions
        step(*values)
        self.driver.settle()

    def scroll_to(self, point_mm):
        view = self.driver.axial
        if notches := (view.plane.index_at(point_mm) - view.index) * view.plane.forward:
            self.do(self.driver.wheel, view, notches)


def scan_to_report(driver, pick, monkeypatch, scan, truth, out):
    """Open, frame, tumour, brain, brainstem, cochlea by hand, machine, protocol, plan, edit, export."""
    remember("offers", enabled=True)
    opened, user = [], Counting(driver)
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url) or True)
    tumour, cochlea = (truth[name].region.centroid_mm for name in ("tumour", "cochlea"))
    pick(scan)
    user.do(driver.press, "open", actions=2)
    crosshair_mm = driver.display.crosshair_mm
    user.press("accept_offered_frame")
    user.press("accept_offered_outlines")
    assert (driver.display.crosshair_mm is crosshair_mm, driver.axial.shows_everything) == (True, True)
    user.choose("protocol", "Vestibular")
    user.press("need Target")
    user.scroll_to(tumour)
    user.do(driver.click, driver.axial, tumour)
    user.do(driver.key, "Return")
    user.press("need Cochlea")
    user.scroll_to(cochlea)
    user.do(driver.click, driver.axial, cochlea)
    user.choose("machine", "192")
    user.press("plan")
    before = driver.review.plan.shots
    grabbed = np.array(
        min(before, key=lambda shot: abs(shot.center_mm[2] - driver.display.crosshair_mm[2])).center_mm
    )
    user.do(driver.click, driver.axial, grabbed)
    user.do(
        driver.drag, driver.axial, [grabbed, grabbed + np.array([0.6, 0, 0]), grabbed + np.array([1.2, 0, 0])]
    )
    user.press("export")
    user.do(driver.find("export_folder").setText, str(out))
    user.press("export_now")
    user.do(driver.answer, "Open the report")

    document = json.loads((out / "plan.json").read_text())
    assert opened == [QUrl.fromLocalFile(str(out / "report.pdf"))]
    assert (document["unit"], document["edited"], bool(document["frame"])) == (192, True, True)
    assert document["warnings"] == []
    assert [each["name"] for each in document["structures"]] == ["Target", "Brainstem", "Cochlea"]
    stem, target = (driver.case.structure(name).region for name in ("Brainstem", "Target"))
    assert not (stem & target).volume_mm3
    return user.count, " ".join(PdfReader(out / "report.pdf").pages[0].extract_text().split())


def test_the_real_schwannoma_in_25_actions(shared, driver, without_3d, pick, monkeypatch, tmp_path):
    clinic = core.open_case([shared / "data/vs-seg-001/rtstruct.dcm"])
    truth = {"tumour": clinic.structure("TV"), "cochlea": clinic.structure("Cochlea")}
    count, page = scan_to_report(driver, pick, monkeypatch, shared / "data/vs-seg-001/mri", truth, tmp_path)
    assert count <= 25
    for words in ("Vestibular schwannoma", "Target left", "13 Gy to the", "Physicist Name", "Physician Name"):
        assert words in page


def planned(driver):
    driver.show(shapes.case(TUMOUR, ORGAN))
    driver.station.planning.set_aims([ORGAN], max_gy=8)
    driver.station.planning.prescribe(effort="quick", max_shots=2)
    driver.press("plan")


def test_a_broken_limit_shows_on_every_tab_and_a_lock_holds(driver, without_3d, tmp_path):
    planned(driver)
    assert driver.find("verdict").text() == "✓ All 3 goals are met"
    driver.menu("export")
    driver.type("export_folder", "somewhere")
    assert "whole path" in driver.find("export_problem").text()
    driver.find("export_folder").setText(str(tmp_path))
    driver.type("export_locker", "A. Physicist")
    driver.answer("Close")
    locked = driver.review.record
    assert json.loads((tmp_path / "plan.json").read_text())["locked"] == {
        "by": "A. Physicist",
        "on": str(date.today()),
    }

    def drag_a_shot():
        driver.review.select_shot(0)
        start = np.array(driver.review.plan.shots[0].center_mm)
        driver.display.move_crosshair(start)
        driver.drag(driver.axial, [start, (5, 0, start[2]), (9, 0, start[2])])
        driver.settle()

    drag_a_shot()
    assert driver.case.plans == (locked,)
    driver.type("dose_gy GTV", 20)
    assert "is locked" in driver.answer("OK")
    driver.press("edit_a_copy")
    drag_a_shot()
    assert (driver.case.plans[0], len(driver.case.plans)) == (locked, 2)
    for tab in ("Images", "Structures", "Plan", "Review", "Measure"):
        driver.window.panel.turn_to(tab)
        assert driver.find("verdict").isVisible()
        assert "Not met" in driver.find("verdict").text()
    assert "Brainstem, max <= 8 Gy: NOT MET" in driver.find("verdict").toolTip().replace("&lt;", "<")


def test_rulers_points_margins_and_two_outlines(driver, without_3d, tmp_path):
    planned(driver)
    driver.display.move_crosshair(np.zeros(3))
    driver.key("6")
    driver.drag(driver.axial, [(-6, 0, 0), (0, 0, 0), (6, 0, 0)])
    driver.click(driver.axial, (0, 7, 0))
    driver.settle()
    ruler, point = driver.case.measurements
    dose = driver.review.plan.dose
    assert driver.rows("measurements")[1] == ["Point 1", "", f"{dose.at(point.points_mm[0]):.2f}"]
    assert (ruler.length_mm, ruler.profile(dose)[1].max() > 13) == (pytest.approx(12, abs=0.2), True)
    assert driver.rows("target_sizes")[0][2] == "10.0"
    assert float(driver.rows("organ_distances")[0][1]) == pytest.approx(4, abs=0.2)
    driver.press("compare_outlines")
    assert driver.rows("agreement")[0] == ["Dice", "0.000"]
    driver.type("target_margin", 1)
    assert (driver.find("verdict").text(), driver.case.problem().targets[0].margin_mm) == (
        "The plan is out of date",
        1,
    )
    core.save_case(driver.case, tmp_path / "a.shotplan")
    assert core.open_case([tmp_path / "a.shotplan"]).measurements == (ruler, point)


def test_the_site_is_remembered_for_new_cases_only(driver, without_3d, tmp_path):
    from tests.support import files

    path = files.write_structures(
        tmp_path / "rs.dcm", [("GTV", shapes.ellipsoid_rings((0, 0, 0), (4, 4, 4)))]
    )
    core.save_case(core.open_case([path]), tmp_path / "old.shotplan")
    driver.drop(path)
    driver.choose("machine", "192")
    driver.type("dose_rate_gy_per_min", 2.5)
    driver.press("decay")
    for opened, wanted in ((path, (192, 2.5, date.today())), (tmp_path / "old.shotplan", (201, 3, None))):
        driver.session.open(None)
        driver.drop(opened)
        now = driver.case.prescription
        assert (
            now.delivery.machine.source_count,
            now.delivery.dose_rate_gy_per_min,
            now.calibrated_on,
        ) == wanted


def test_the_panel_keeps_its_width_and_the_menus_are_short(driver, without_3d):
    planned(driver)
    width = driver.window.panel.width()
    driver.session.editor.add([shapes.structure(shapes.ball((-15, 0, 0), 3, 1), "Met 2")])
    for tab in ("Images", "Structures", "Plan", "Review", "Measure"):
        driver.window.panel.turn_to(tab)
        wait_until(lambda: driver.session.is_idle)
        assert driver.window.panel.width() == width <= 1366 / 3
        for page in (each for each in driver.window.panel.findChildren(QScrollArea) if each.isVisible()):
            assert page.widget().layout().minimumSize().width() <= page.viewport().width(), tab
    menus = {each.title(): each for each in driver.window.menuBar().findChildren(QMenu)}
    assert len([each for each in menus["&File"].actions() if not each.isSeparator()]) <= 10
    driver.menu("manual")
    pages = driver.find("manual_text")
    assert "Tutorial" in pages.toPlainText()
    pages.anchorClicked.emit(QUrl("planning.md#protocols"))
    assert pages.textCursor().block().text() == "Protocols"
    pages.window().close()
