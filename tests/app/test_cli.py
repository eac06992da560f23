import json
import os
import subprocess
import sys

import numpy as np
import pytest

from app.cli import main
from core.demo.localiser_box import demo_frame
from tests.support import files, shapes

QUICK = ["--effort", "quick", "--max-shots", "5"]


@pytest.fixture(scope="module")
def structures(tmp_path_factory):
    rois = [
        ("TV", (0, 0, 0), (7, 5, 5)),
        ("Met: left", (30, 0, 0), (3, 3, 3)),
        ("Cochlea", (0, 9, 0), (2, 2, 2)),
    ]
    return files.write_structures(
        tmp_path_factory.mktemp("cli") / "rs.dcm", [(n, shapes.ellipsoid_rings(c, r)) for n, c, r in rois]
    )


@pytest.fixture
def run(capsys):
    def call(*arguments):
        try:
            code = main([str(each) for each in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


def test_info_probes_and_measures(run, tmp_path, structures):
    code, out, _ = run(
        "info",
        files.write_series(tmp_path, shapes.grid()),
        structures,
        "--json",
        "--probe=-1,2,3",
        "--probe=999,0,0",
    )
    found = json.loads(out)
    assert code == 0
    assert found["series"][0]["probes"] == [pytest.approx(shapes.ramp((-1, 2, 3)), abs=1), None]
    assert found["structures"][0]["volume_cc"] == pytest.approx(4 / 3 * np.pi * 0.175, rel=0.01)
    assert found["structures"][1]["centroid_mm"] == pytest.approx([30, 0, 0], abs=0.01)
    assert "Cochlea" in run("info", structures)[1]


def test_info_prints_json_even_when_nothing_is_usable(run, tmp_path):
    code, out, error = run("info", files.write_series(tmp_path, shapes.grid((1, 8, 8))), "--json")
    (series,) = json.loads(out)["series"]
    assert (code, series["usable"]) == (2, False)
    assert "single slice" in series["problem"]
    assert error.count("\n") == 1


def test_plan_writes_the_contracts_files_and_its_case_plans_again(run, structures, tmp_path):
    targets = [
        "--target",
        "tv",
        "--target",
        "met: LEFT:20",
        "--dose",
        "12",
        "--avoid",
        "Cochlea:max=14",
        "--avoid",
        "cochlea:mean=9",
    ]
    dates = ["--dose-rate", "3.2", "--calibrated", "2020-01-01", "--treated", "2025-04-09"]
    assert run("plan", structures, *targets, *dates, *QUICK, "--out", tmp_path / "a")[0] == 0
    names = {"plan.json", "rtstruct.dcm", "rtdose.dcm", "rtplan.dcm", "report.pdf", "case.shotplan"}
    assert {path.name for path in (tmp_path / "a").iterdir()} == names
    plan = json.loads((tmp_path / "a/plan.json").read_text())
    assert [plan[key] for key in ("format", "method", "unit", "seed", "prescription_gy")] == [
        1,
        "dose",
        201,
        0,
        12,
    ]
    assert plan["dose_rate_gy_per_min"] == pytest.approx(1.6, abs=0.001)
    assert [(each["name"], each["prescription_gy"]) for each in plan["targets"]] == [
        ("TV", 12),
        ("Met: left", 20),
    ]
    assert {"mean <= 9 Gy", "max <= 14 Gy"} < {goal["goal"] for goal in plan["goals"]}
    assert plan["metrics"]["beam_on_min"] == pytest.approx(sum(shot["time_min"] for shot in plan["shots"]))
    assert (
        run("plan", tmp_path / "a/case.shotplan", *targets, *dates, *QUICK, "--out", tmp_path / "b")[0] == 0
    )
    assert json.loads((tmp_path / "b/plan.json").read_text())["shots"] == plan["shots"]
    assert len(json.loads(run("info", tmp_path / "b/case.shotplan", "--json")[1])["structures"]) == 3


def test_a_wildcard_a_protocol_and_the_new_goals(run, structures, tmp_path):
    flags = [
        "--protocol",
        "metastasis",
        "--max-time",
        "0.5",
        "--least-dose",
        "60",
        "--avoid",
        "Coch*:V12=0.02",
    ]
    code, out, _ = run("plan", structures, "--target", "*t*:12", *flags, *QUICK, "--out", tmp_path)
    plan = json.loads((tmp_path / "plan.json").read_text())
    goals = {goal["goal"]: goal["met"] for goal in plan["goals"]}
    assert [(each["name"], each["prescription_gy"]) for each in plan["targets"]] == [
        ("TV", 12),
        ("Met: left", 12),
    ]
    assert (code, [met for goal, met in goals.items() if "0.5 min" in goal]) == (1, [False])
    assert all(any(text in goal for goal in goals) for text in ("max <= 9 Gy", "0.02 cc", ">= 60 %"))
    assert all(
        any(line.startswith(name) and " 12" in line for line in out.splitlines())
        for name in ("TV", "Met: left")
    )


def test_an_unmet_goal_exits_1_with_the_plan_written(run, structures, tmp_path):
    code, out, _ = run(
        "plan",
        structures,
        "--target",
        "TV",
        "--method",
        "heuristic",
        "--spheres",
        "2x4",
        "--weights",
        "1,2,10,0",
        "--out",
        tmp_path,
    )
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert (code, plan["goals"][0]["met"], len(plan["shots"])) == (1, False, 2)
    assert f"{plan['packing']['covered_percent']:.1f}" in out
    assert "points short" in out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "--target"),
        (["--target", "nope"], "TV, Met: left, Cochlea"),
        (["--target", "TV:lots"], "NAME:GY"),
        (["--target", "TV", "--avoid", "Cochlea:median=4"], "max=GY"),
        (["--target", "TV", "--avoid", "TV"], "twice"),
        (["--target", "TV", "--dose", "nan"], "--dose"),
        (["--target", "TV", "--seed", "-1"], "seed"),
        (["--target", "TV", "--max-shots", "0"], "maximum number of shots"),
        (["--target", "TV", "--series", "1.2"], "no series"),
        (["--target", "TV", "--machine", "gone.toml"], "gone.toml"),
        (["--target", "TV", "--calibrated", "01/02/2024"], "date like"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, structures, tmp_path, arguments, cause):
    code, _, error = run("plan", structures, *arguments, "--out", tmp_path / "out")
    assert (code, error.count("\n")) == (2, 1)
    assert cause in error
    assert not list(tmp_path.glob("out/*"))


def test_headless_commands_load_no_qt_and_help_loads_no_core(structures, tmp_path):
    script = f"""
import contextlib, sys
from app.cli import main
with contextlib.suppress(SystemExit):
    main(["--help"])
assert "core" not in sys.modules
assert main(["plan", {str(structures)!r}, "--target", "TV", "--out", {str(tmp_path)!r}, *{QUICK}]) == 0
assert sys.platform in ("win32", "darwin") or main([]) == 2  # those always have a display
assert not [name for name in sys.modules if name.startswith(("PySide", "vtk"))]
"""
    bare = {
        key: value
        for key, value in os.environ.items()
        if key not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    }
    result = subprocess.run(
        [sys.executable, "-c", script], env=bare, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr
    assert sys.platform in ("win32", "darwin") or "no display" in result.stderr


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_reader_that_stops_early_causes_no_traceback(structures, unbuffered):
    reading, writing = os.pipe()
    os.close(reading)
    result = subprocess.run(
        [sys.executable, "-m", "app.cli", "info", structures],
        stdout=writing,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        check=False,
    )
    os.close(writing)
    assert (result.returncode, result.stderr) == (141, b"")


def test_the_demos_frame_is_found_and_planned_in(run, tmp_path, demo_folder):
    code, out, _ = run("info", demo_folder, "--frame", "--json")
    found = [series["frame"]["patient_to_leksell"] for series in json.loads(out)["series"]]
    assert np.array(found) == pytest.approx(np.array([demo_frame().patient_to_leksell] * 2), abs=0.02)
    flags = ["--frame", "--protocol", "large-5", "--fractions", 3, "--out", tmp_path]
    run("plan", demo_folder, *flags, *QUICK)
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert (code, plan["fractions"], plan["prescription_gy"]) == (0, 3, 30)
    assert plan["frame"]["patient_to_leksell"] in found
    assert any("are for 5 fractions" in warning for warning in plan["warnings"])
    leksell_mm = np.array([shot["leksell_mm"] for shot in plan["shots"]])
    assert leksell_mm == pytest.approx(leksell_mm.round(1), abs=1e-9)


def test_a_scan_with_no_frame_is_refused(run, tmp_path, structures):
    series = files.write_series(tmp_path / "mr", shapes.grid())
    code, _, error = run("plan", series, structures, "--target", "TV", "--frame", "--out", tmp_path / "out")
    assert (code, "No Leksell frame" in error, (tmp_path / "out").exists()) == (2, True, False)
    (entry,) = json.loads(run("info", series, "--frame", "--json")[1])["series"]
    assert (entry["frame"], "No Leksell frame" in entry["warnings"][-1]) == (None, True)
