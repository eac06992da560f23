"""The second check, set-up error and commissioning, on the command line and in the window."""

import json
import shutil
import subprocess

import pytest

import core
from app.cli import main
from core.export import export_structures
from core.structures.structure import Role
from tests.core.commissioning.test_commissioning import table
from tests.support import shapes
from tests.support.driver import share_near

SHOTS = (core.Shot((0, 0, 0), 8, 5.0), core.Shot((4, 1, 0.5), 4, 5.0))
EASY_GOALS = "--coverage", "50", "--isodose", "20,100"
FAILED_COLOR = (225, 40, 180)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """An export, with a copy of its shots that lies 2 mm to the left."""
    folder = tmp_path_factory.mktemp("checks")
    case = shapes.case(
        shapes.structure(shapes.ellipsoid((1, 0, 0), (6, 4.5, 4), 0.5)),
        shapes.structure(shapes.ball((0, 0, 8), 2, 0.5), "Nerve", Role.CRITICAL),
    )
    export_structures(case, folder / "rs.dcm")
    case = core.open_case([folder / "rs.dcm"])
    problem = core.problem_for(
        case, targets=["TV:8"], avoid=["Nerve:max=9"], machine=core.built_in_machine(192)
    )
    core.export_plan(case, core.evaluate(core.PlanRecord(problem=problem, shots=SHOTS)), folder / "first")
    document = json.loads((folder / "first/plan.json").read_text())
    for shot in document["shots"]:
        shot["center_mm"][0] += 2
    (folder / "moved.json").write_text(json.dumps(document))
    return folder


def evaluated(folder, out, shots, *flags):
    code = main(
        ["evaluate", str(folder / "rs.dcm"), "--shots", str(folder / shots), "--out", str(out), *flags]
    )
    return code, json.loads((out / "plan.json").read_text())


def report_text(folder):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not installed")
    return subprocess.check_output(["pdftotext", folder / "report.pdf", "-"], text=True)


def test_shots_pass_against_their_own_dose_and_fail_when_moved(exported, tmp_path, capsys):
    dose = "--rtdose", str(exported / "first/rtdose.dcm")
    code, same = evaluated(exported, tmp_path, "first/plan.json", *dose, "--tolerance", "1,0.2", *EASY_GOALS)
    assert (code, same["dose_check"]["pass_percent"], same["dose_check"]["tolerance_mm"]) == (0, 100, 0.2)
    assert [each["gy"] for each in same["dose_check"]["at_shots"]] == pytest.approx(
        [each["reference_gy"] for each in same["dose_check"]["at_shots"]], rel=0.003
    )
    assert "dose-check-partial" not in [each["code"] for each in same["notices"]]
    code, moved = evaluated(exported, tmp_path, "moved.json", *dose, *EASY_GOALS)
    assert [goal["goal"] for goal in moved["goals"] if not goal["met"]] == [
        "gamma pass rate (3%, 1 mm) >= 95 %"
    ]
    assert code == 1
    assert "Second check: " in capsys.readouterr().out
    plan = core.judge(core.open_case([exported / "rs.dcm"]), shots=exported / "moved.json", rtdose=dose[1])
    assert plan.dose_check.pass_percent == pytest.approx(moved["dose_check"]["pass_percent"], abs=0.01)
    (page,) = [each for each in report_text(tmp_path).split("\f") if "Second check of the dose" in each]
    assert all(text in page for text in (plan.dose_check.summary, "Gamma index", "Shot 2", "along z"))


def test_set_up_error_is_in_the_files_and_a_tolerance_alone_has_a_notice(exported, tmp_path):
    flags = "--setup-error", "0.5", "--avoid", "Nerve:max=9", "--tolerance", "2,2"
    _, document = evaluated(exported, tmp_path, "first/plan.json", *flags)
    (target,), (_, nerve) = document["targets"], document["structures"]
    assert 0.7 < target["setup"]["coverage_p5"] < target["metrics"]["coverage"] - 0.01
    assert nerve["setup"]["max_gy_p95"] > nerve["dose_gy"]["max"] > nerve["setup"]["mean_gy_p95"]
    assert (document["setup_error_mm"], document["dose_check"]) == (0.5, None)
    assert ["setting-not-used", "tolerance"] in [
        [each["code"], each["subject"]] for each in document["notices"]
    ]
    assert f"{target['setup']['coverage_p5']:.3f}" in report_text(tmp_path)


def test_the_window_checks_shots_against_a_dose_and_follows_the_set_up_error(
    without_3d, driver, exported, tmp_path
):
    case = core.open_case([exported / "first/case.shotplan"])
    moved = core.evaluate(
        core.PlanRecord(problem=case.plans[0].problem, shots=[core.Shot((3, 0, 0), 8, 6.0)])
    )
    dose = core.PlanRecord(
        problem=moved.problem,
        shots=(),
        name="Theirs",
        imported_dose=core.judge(case, rtdose=exported / "first/rtdose.dcm").dose,
    )
    driver.show(case.with_plan(dose).with_plan(moved.record))
    driver.choose("compare_with", "Theirs")
    before = driver.pixels(driver.axial)
    driver.press("check_dose")
    wanted = core.check_dose(moved, core.evaluate(dose)).dose_check
    assert driver.find("check_summary").text() == f"{wanted.summary} That is too few."
    assert driver.rows("check_points") == wanted.point_rows[1:]
    assert share_near(driver.pixels(driver.axial), FAILED_COLOR) > share_near(before, FAILED_COLOR) + 0.001
    driver.press("check_worst")
    assert driver.display.crosshair_mm == pytest.approx(wanted.worst_mm)
    driver.type("check_mm", 5)
    assert "at 3%, 5 mm" in driver.find("check_summary").text()

    driver.type("setup_error_mm", 0.5)
    assert driver.case.is_current(driver.review.record)
    name, *values = driver.rows("setup_error_table")[0]
    assert (name, values) == ("TV: coverage", core.setup_error_of(moved, 0.5).rows[0][2:])
    core.export_plan(driver.case, driver.station.checks.for_export()(lambda: False), tmp_path)
    document = json.loads((tmp_path / "plan.json").read_text())
    assert (document["dose_check"]["tolerance_mm"], document["setup_error_mm"]) == (5, 0.5)
    assert core.open_case([tmp_path / "case.shotplan"]).prescription.delivery.setup_error_mm == 0.5

    driver.station.planning.prescribe(coverage_percent=90)  # nothing is shown of a plan that is out of date
    assert (driver.station.checks.checked, driver.station.checks.setup) == (None, None)


def test_the_window_fits_a_machine_and_gives_it_to_the_case(without_3d, driver, exported, pick, tmp_path):
    driver.show(core.open_case([exported / "rs.dcm"]))
    (tmp_path / "profiles.csv").write_text(table(axes="z", reach_mm=12))
    pick(tmp_path / "profiles.csv")
    driver.menu("commission")
    pick(tmp_path / "mine.toml")
    driver.answer("192 sources")
    assert "keeps all its old values" in driver.answer("Use this machine")
    assert driver.case.prescription.delivery.machine == core.load_machine(tmp_path / "mine.toml")
