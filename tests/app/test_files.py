import stat
import subprocess
import sys
from dataclasses import replace
from importlib import resources
from pathlib import Path

import pytest
from PySide6.QtWidgets import QDialog, QTreeWidget

import core
from app.launch import log_path, report_unexpected
from app.panels.chooser import Chooser
from app.state.autosave import autosave_folder
from app.state.settings import recent_cases
from tests.support import files, shapes
from tests.support.driver import wait_until

pytestmark = pytest.mark.usefixtures("without_3d")
RINGS = shapes.ellipsoid_rings((0, 0, 0), (7, 6, 5))

MARKUP = "&lt;b&gt;.txt" if sys.platform == "win32" else "<b>.txt"  # Windows allows no < in a name


@pytest.fixture
def edited(driver):
    driver.show(shapes.case())
    driver.key("1")
    driver.click(driver.axial, (0, 0, 0))
    return driver


def test_an_empty_window_says_how_to_start_and_why_things_are_off(driver):
    assert driver.find("demo").isVisible()
    assert "Open a case first" in driver.station.actions["save"].toolTip()
    driver.show(shapes.case())
    assert "no target" in driver.find("plan").toolTip()
    driver.menu("new_target")
    assert '"Target" is empty' in driver.find("next_step").text()
    driver.key("Shift+F1")
    assert ["Brush", "1"] in driver.rows("key")
    driver.dialog(QDialog).close()
    driver.menu("about")
    assert "Not a medical device" in driver.answer("OK")


@pytest.mark.parametrize(
    ("name", "cause"), [("", "no files"), (MARKUP, f"{MARKUP} is not a DICOM"), ("a.shotplan", "damaged")]
)
def test_bad_input_is_named_and_nothing_is_lost(edited, tmp_path, name, cause):
    case = edited.case
    if name:
        (tmp_path / name).write_text("hello")
    edited.drop(tmp_path / name)
    assert cause in edited.answer("OK")
    assert edited.case is case


def test_several_patients_get_a_chooser_and_are_not_mixed(driver, tmp_path):
    files.write_series(
        tmp_path / "a",
        shapes.grid((5, 16, 12)),
        SeriesDescription="Head",
        SeriesDate="20240131",
        leave_out=[2],
    )
    files.write_structures(tmp_path / "rs", [("TV", RINGS)], PatientID="OTHER", PatientName="<b>Other")
    driver.drop(tmp_path)
    chooser = driver.dialog(Chooser)
    first = chooser.findChild(QTreeWidget).topLevelItem(0)
    assert [first.text(n) for n in range(6)] == [
        "Test, Case",
        "T1",
        "CT",
        "Head",
        "2024-01-31",
        "12 × 16 × 4",
    ]
    assert not first.icon(0).isNull()
    chooser.accept()
    driver.settle()
    assert (driver.case.structures, driver.find("warnings").text()) == ((), "2 warnings")
    driver.drop(tmp_path / "rs")
    assert (driver.find("patient").text(), driver.case.image) == ("<b>Other", None)


def test_a_dropped_structure_set_joins_its_own_images(edited, tmp_path):
    edited.drop(files.write_structures(tmp_path / "rs", [("TV", RINGS)]))
    assert [each.name for each in edited.case.structures] == ["Target", "TV"]


@pytest.mark.parametrize("way", ["quit", "close_case", "demo"])
def test_every_way_of_leaving_asks_first(edited, way):
    case = edited.case
    edited.menu(way)
    assert "Save the changes" in edited.answer("Cancel")
    assert (edited.case is case, edited.window.isVisible()) == (True, True)


def test_saving_on_the_way_out_and_reopening(edited, pick, tmp_path):
    painted = edited.session.selected.region
    wait_until(lambda: any(path.stat().st_size for path in autosave_folder().glob("*.shotplan")))
    edited.menu("close_case")
    pick(tmp_path / "mine")
    edited.answer("Save")
    assert (edited.session.is_open, list(autosave_folder().iterdir())) == (False, [])
    assert recent_cases() == [tmp_path / "mine.shotplan"]
    edited.drop(recent_cases()[0])
    assert (edited.session.selected.region, edited.session.has_unsaved_work) == (painted, False)


def test_a_failed_save_keeps_the_case_open(edited, pick, tmp_path):
    (tmp_path / "file").touch()
    pick(tmp_path / "file/mine.shotplan")
    edited.menu("quit")
    edited.answer("Save")
    assert "cannot be used as a folder" in edited.answer("OK")
    assert (edited.window.isVisible(), edited.session.has_unsaved_work) == (True, True)


def test_a_users_machine_and_its_decay(driver, pick, tmp_path):
    text = (
        (resources.files("resources") / "machines/unit-201.toml").read_text().replace("four helmets", "ours")
    )
    (tmp_path / "m.toml").write_text(text)
    driver.show(shapes.case(shapes.structure(shapes.ball((0, 0, 0), 4))))
    pick(tmp_path / "m.toml")
    driver.press("load_machine")
    driver.press("decay")
    day = driver.find("calibrated_on")
    day.setDate(day.date().addDays(-1925))
    assert driver.case.problem().delivery.machine.name == "201 sources, ours"
    assert driver.case.problem().delivery.dose_rate_gy_per_min == pytest.approx(1.5, abs=0.001)


def run_child(steps):
    script = f"""
from dataclasses import replace
from app.launch import prepare_application
application = prepare_application()
from app.state.autosave import autosave_folder
from tests.support import shapes
from tests.support.driver import Driver, wait_until
driver = Driver()
driver.show(shapes.case(shapes.structure(shapes.ball((0, 0, 0), 9, 1.0))))
{steps}
"""
    return subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def test_work_is_recovered_after_a_kill(driver):
    steps = """
driver.key("1")
driver.click(driver.axial, (15, 0, 0))
wait_until(lambda: any(path.stat().st_size for path in autosave_folder().glob("*.shotplan")))
print(driver.session.selected.region.volume_mm3, flush=True)
wait_until(lambda: False)
"""
    with run_child(steps) as child:
        try:
            volume_mm3 = float(child.stdout.readline())
            assert driver.station.autosave.abandoned() == []  # its window is still open
        finally:
            child.kill()
    (path,) = autosave_folder().glob("*.shotplan")
    if sys.platform != "win32":  # where the user's own folder keeps others out
        assert [stat.S_IMODE(each.stat().st_mode) for each in (path, path.parent)] == [0o600, 0o700]
    driver.station.opening.offer_recovery(pytest.fail)
    driver.answer("Recover")
    assert (driver.session.selected.region.volume_mm3, driver.session.has_unsaved_work) == (volume_mm3, True)
    driver.window.close_at_once()
    assert list(autosave_folder().iterdir()) == []


def test_closing_during_a_run_exits_cleanly():
    steps = """
driver.press("plan", wait=False)
wait_until(lambda: driver.review.steps)
from PySide6.QtCore import QTimer
QTimer.singleShot(0, driver.window.close)
raise SystemExit(application.exec())
"""
    with run_child(steps) as child:
        errors = child.communicate(timeout=240)[1]
    assert (child.returncode, "Traceback" in errors, "QThread" in errors) == (0, False, False), errors


def test_an_unexpected_error_keeps_the_case_and_logs_no_name(edited):
    case = edited.case
    with pytest.raises(core.InputError) as caught:
        replace(case, structures=()).structure("Test^Case")
    report_unexpected(edited.window, caught.type, caught.value, caught.tb)
    assert "still open" in edited.answer("OK")
    assert edited.case is case
    assert str(Path("case/snapshot.py")) in log_path().read_text()
    assert "Test^Case" not in log_path().read_text()


@pytest.mark.parametrize("lock", ["", "1\nshotplan\nanother-host\n\n\n", "\0" * 40])
def test_an_autosave_is_offered_whatever_its_lock_says(driver, lock):
    path = autosave_folder() / "left.shotplan"
    core.save_case(shapes.case(), path)
    path.with_suffix(".lock").write_text(lock)
    assert driver.station.autosave.abandoned() == [path]


def test_running_out_of_memory_is_said_plainly_and_loses_nothing(edited):
    case = edited.case
    edited.session.task.submit(lambda *_: bytearray(2**60), pytest.fail)
    edited.settle()
    assert "not enough memory" in edited.answer("OK")
    report_unexpected(edited.window, MemoryError, MemoryError(), None)
    assert "not enough memory" in edited.answer("OK")
    assert (edited.case is case, edited.session.has_unsaved_work) == (True, True)
