"""Following lesions over visits, in the window and on the command line."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDragEnterEvent, QDropEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QMessageBox, QWidget

import core
from app.cli import main
from core.demo import cached_visits
from core.history import FOLLOWED, open_visit
from tests.support.driver import LEFT, NO_KEY, PRESS, share_near, wait_until
from tests.support.visits import PATIENT, followed, statuses, visit

pytestmark = pytest.mark.usefixtures("without_3d")
HERE, NEAR, FAR = (0, 0, 0), (0, 0, 8), (0, 40, 30)


@pytest.fixture
def window(driver):
    driver.menu("follow_up")
    made = driver.station.follow_up.window
    QTest.qWaitForWindowExposed(made)
    return made


def run(window, name=None):
    if name:
        assert window.named_actions[name].isEnabled(), window.named_actions[name].toolTip()
        window.named_actions[name].trigger()
    wait_until(lambda: not window.state.worker.busy)


def answer(window, text):
    box = next(each for each in window.findChildren(QMessageBox) if each.isVisible())
    message = box.text()
    QTest.mouseClick(next(each for each in box.buttons() if each.text() == text), LEFT)
    run(window)
    return message


def drop(window, *paths):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    for kind in (QDragEnterEvent, QDropEvent):
        QApplication.sendEvent(window, kind(QPointF(300, 300), Qt.DropAction.CopyAction, data, LEFT, NO_KEY))
    run(window)


def saved(folder, *visits):
    paths = [folder / f"{number}.shotplan" for number in range(len(visits))]
    for each, path in zip(visits, paths, strict=True):
        core.save_case(each.case, path)
    return paths


def test_visits_are_dropped_and_a_match_is_corrected_and_exported(driver, window, tmp_path, pick):
    stranger = visit(3, [(HERE, 3)], identity=replace(PATIENT, patient_id="8"))
    *own, other = saved(tmp_path, visit(1, [(HERE, 3), (FAR, 9)]), visit(2, [(NEAR, 3), (FAR, 6)]), stranger)
    drop(window, *own)
    drop(window, other)
    assert "another patient" in answer(window, "OK")
    assert statuses(window.state.record) == [["present", "gone"], ["present"] * 2, ["new"]]
    run(window, "previous")
    assert window.state.crosshair_mm == pytest.approx(NEAR, abs=0.2)
    match = window.findChild(QWidget, "match")
    QTest.keyClick(match, Qt.Key.Key_Down)
    run(window)
    assert (statuses(window.state.record), window.state.lesion.number) == ([["present"] * 2] * 2, 1)
    driver.window.close()
    assert "not exported" in answer(window, "Cancel")
    assert driver.window.isVisible()
    pick(tmp_path / "out")
    run(window, "export")
    with (tmp_path / "out" / "lesions.csv").open(newline="") as file:
        assert [row["match"] for row in csv.DictReader(file)] == ["", "corrected", "", ""]
    run(window, "undo")
    assert len(window.state.record.lesions) == 3


def test_the_views_share_the_crosshair_and_the_zoom(driver, window):
    window.state.start(followed([(HERE, 20), ((20, 0, 0), 6)], [(HERE, 10), ((20, 0, 0), 6)]))
    left, right = window.views
    shares = [share_near(driver.pixels(each), FOLLOWED) for each in window.views]
    assert shares[0] / shares[1] == pytest.approx(2, rel=0.2)
    beside_mm = np.array([20.0, 1.0, 0.0])
    driver.mouse(left, PRESS, left.to_pixel(beside_mm))
    assert (window.state.lesion.number, window.state.crosshair_mm) == (2, pytest.approx(beside_mm, abs=0.1))
    before, centre = right.to_pixel(beside_mm), right.to_pixel(np.zeros(3))
    driver.wheel(left, 2, left.to_pixel(beside_mm), Qt.KeyboardModifier.ControlModifier)
    assert right.to_pixel(beside_mm).x() == pytest.approx(before.x(), abs=1.5)
    assert right.to_pixel(np.zeros(3)).x() < centre.x() - 20
    driver.wheel(right, 3)
    assert window.state.crosshair_mm[2] == pytest.approx(3, abs=0.1)
    driver.mouse(window.timeline, PRESS, window.timeline.places()[0])
    assert window.state.visits == [1, 1]


def test_lesions_are_carried_to_a_new_scan_and_come_back_from_the_planner(driver, window):
    first = open_visit(cached_visits()[:1])
    again = replace(
        first,
        uid="again",
        treatment=None,
        case=replace(first.case, structures=(), grid=replace(first.case.grid)),
    )
    window.state.start(followed(first, again))
    run(window, "carry")
    run(window, "accept")
    run(window, "next")
    run(window, "reject")
    seen = [each.at(2) for each in window.state.record.lesions]
    assert [(each.status, each.is_proposed) for each in seen] == [
        ("present", False),
        ("gone", False),
        ("present", True),
    ]
    run(window, "plan")
    driver.settle()
    assert [each.name for each in driver.case.structures] == ["Met 1", "Met 3"]
    driver.menu("delete")
    run(window, "add_open_case")
    assert statuses(window.state.record) == [["present", "gone"], ["present", "gone"], ["present"] * 2]


def test_the_command_orders_visits_by_the_dates_given(tmp_path, capsys):
    small, large = saved(tmp_path, visit(1, [(HERE, 5)]), visit(2, [(HERE, 10)]))
    out = ["--out", str(tmp_path / "out")]
    assert main(["follow-up", f"{small}@2026-06-01", f"{large}@2026-01-01", *out]) == 0
    assert re.search(r"2, 2026-06-01 +present .* -8[78]%", capsys.readouterr().out)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["follow-up.pdf", "lesions.csv"]
    assert main(["follow-up", str(small), str(large), "--target", "Nidus", *out]) == 2
    assert '"Met 1"' in capsys.readouterr().err
