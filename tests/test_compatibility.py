"""What has been released, written out as it was then. Add to this file, and change nothing in it.

`released/` holds the names, flags and keys of commit ba4834e, and a case that it saved.
"""

import ast
import csv
import importlib
import inspect
import json
import re
import shlex
import shutil
from dataclasses import replace
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
from pydicom import Dataset, FileMetaDataset, dcmread, uid

import core
from app.cli import main

ROOT = Path(__file__).parents[1]
SECOND = json.loads((ROOT / "tests/released/ba4834e.json").read_text("utf-8"))
EXPORTS_BY_MODULE = {
    "core.case": ["Case"],
    "core.casefile.writer": ["save_case"],
    "core.demo.phantom": ["write_demo"],
    "core.dose.machine": ["built_in_machine", "load_machine"],
    "core.dose.shot": ["Shot"],
    "core.errors": ["Cancelled", "InputError"],
    "core.export": ["export_plan"],
    "core.opening": ["open_case"],
    "core.options": ["Effort", "Method"],
    "core.packing.spheres": ["PackingWeights"],
    "core.plan": ["Plan", "PlanRecord"],
    "core.planning": ["evaluate", "make_plan", "refine_plan"],
    "core.problem": ["Avoid", "Problem", "Target"],
    "core.structures.structure": ["Structure"],
}
MODULES = """adjusting assessment case casefile data_files delivery demo dicom dose dose_planning editor
errors evaluation export files geometry image jit opening optimise options packing palette plan planning
prescription problem protocol registration report sections structures version warmup work"""
FILES = ["plan.json", "rtstruct.dcm", "rtplan.dcm", "rtdose.dcm", "report.pdf", "case.shotplan"]
METRICS = dict.fromkeys(
    [
        "coverage",
        "selectivity",
        "paddick",
        "gradient_index",
        "isodose_percent",
        "beam_on_min",
        "v12_outside_cc",
    ],
    float,
)
PLAN_JSON = {
    "format": int,
    "method": str,
    "unit": int,
    "machine": {"name": str, "model_version": str},
    "seed": int,
    "prescription_gy": float,
    "dose_rate_gy_per_min": float,
    "shots": [{"center_mm": [float], "time_min": float}],
    "metrics": METRICS,
    "targets": [{"name": str, "prescription_gy": float, "metrics": METRICS}],
    "structures": [
        {
            "name": str,
            "volume_cc": float,
            "dose_gy": dict.fromkeys(["min", "d98", "d50", "mean", "d2", "d0.035cc", "max"], float),
        }
    ],
    "goals": [{"structure": str, "goal": str, "value": float, "met": bool}],
    "optimise_seconds": float,
    "stopped_early": bool,
    "edited": bool,
    "warnings": list,
}
INFO_JSON = {
    "series": [
        {
            "uid": str,
            "modality": str,
            "description": str,
            "slices": int,
            "usable": bool,
            "problem": type(None),
            "warnings": list,
            "probes": [float],
        }
    ],
    "structures": [{"name": str, "role": str, "volume_cc": float, "centroid_mm": [float]}],
    "warnings": list,
}


def assert_has(found, wanted, place="the document"):
    """Keys may be added, but none may go or change its type."""
    if isinstance(wanted, dict):
        for key, inner in wanted.items():
            assert key in found, f"{place} lacks {key}"
            assert_has(found[key], inner, key)
    elif isinstance(wanted, list):
        assert found, f"{place} is empty"
        for each in found:
            assert_has(each, wanted[0], place)
    else:
        assert type(found) in ((int, float) if wanted is float else (wanted,)), place


def save(path, sop_class, **attributes):
    dataset = item(SOPClassUID=sop_class, SOPInstanceUID=uid.generate_uid(), **attributes)
    dataset.update(
        item(PatientName="Old^User", PatientID="7", StudyInstanceUID="1.2", FrameOfReferenceUID="1.3")
    )
    dataset.file_meta = FileMetaDataset()
    dataset.save_as(path, implicit_vr=True, little_endian=True, enforce_file_format=True)


def item(**attributes):
    dataset = Dataset()
    dataset.update(attributes)
    return dataset


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    """A CT of a ball, with cubes of 6 mm: "GTV" at the origin, and "Nerve" 14 mm aside."""
    folder, axis = tmp_path_factory.mktemp("head"), np.arange(-75, 76, 6.0)
    for z in axis:
        values = 1000 * (axis**2 + axis[:, None] ** 2 + z**2 < 60**2)
        save(
            folder / f"ct{z}",
            uid.CTImageStorage,
            Modality="CT",
            SeriesInstanceUID="1.4",
            ImagePositionPatient=[-75, -75, z],
            ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
            PixelSpacing=[6, 6],
            RescaleIntercept=-1000,
            Rows=len(axis),
            Columns=len(axis),
            SamplesPerPixel=1,
            PhotometricInterpretation="MONOCHROME2",
            BitsAllocated=16,
            BitsStored=16,
            PixelRepresentation=0,
            PixelData=values.astype("<u2").tobytes(),
        )

    def square(x, z):
        corners = [x - 3, -3, z, x + 3, -3, z, x + 3, 3, z, x - 3, 3, z]
        return item(ContourGeometricType="CLOSED_PLANAR", NumberOfContourPoints=4, ContourData=corners)

    save(
        folder / "structures",
        uid.RTStructureSetStorage,
        Modality="RTSTRUCT",
        StructureSetROISequence=[
            item(ROINumber=n, ROIName=name, ReferencedFrameOfReferenceUID="1.3")
            for n, name in enumerate(["GTV", "Nerve"])
        ],
        ROIContourSequence=[
            item(ReferencedROINumber=n, ContourSequence=[square(x, z) for z in (-2, 0, 2)])
            for n, x in enumerate([0, 14])
        ],
    )
    return folder


@pytest.fixture
def machine_file(tmp_path):
    text = (resources.files("resources") / "machines/unit-192.toml").read_text("utf-8")
    (tmp_path / "unit.toml").write_text(text, "utf-8")
    return tmp_path / "unit.toml"


def test_each_export_imports_from_where_it_lived():
    for module, names in EXPORTS_BY_MODULE.items():
        for name in names:
            assert name in core.__all__
            assert getattr(importlib.import_module(module), name) is getattr(core, name)


def test_each_module_that_was_under_core_imports():
    for name in MODULES.split():
        assert importlib.import_module(f"core.{name}") is getattr(core, name)


def test_our_own_code_uses_no_old_path():
    from core.moved import NEW_NAMES

    used = []
    for path in (path for top in ("app", "core", "scripts", "tests") for path in (ROOT / top).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                used += [
                    (path.name, node.module),
                    *((path.name, f"{node.module}.{n.name}") for n in node.names),
                ]
            elif isinstance(node, ast.Import):
                used += [(path.name, each.name) for each in node.names]
    assert ("planner.py", "core.errors") in used
    assert [each for each in used if each[1] in NEW_NAMES] == []


def test_a_program_that_uses_all_of_the_documented_api(head, machine_file, tmp_path):
    stages = []
    watching = {"progress": lambda now: stages.append((now.fraction, now.stage)), "cancelled": lambda: False}
    case = core.open_case(paths=[str(head)], series_uid="1.4", **watching)
    tumour, nerve = case.structure(name="GTV"), case.structures[1]
    assert (tumour.name, tumour.role, tumour.volume_cc) == ("GTV", "target", pytest.approx(0.216))
    assert tumour.region.contains(points_mm=np.array([(0, 0, 0), (9, 0, 0)])).tolist() == [True, False]
    assert nerve.region.centroid_mm == pytest.approx((14, 0, 0), abs=0.01)
    assert (case.image is None, case.skin is None, case.warnings, case.plans) == (False, False, (), ())
    assert case.problem().targets == (core.Target(tumour, 13),) == (core.Target(structure=tumour),)

    problem = core.Problem(
        targets=[core.Target(tumour, prescription_gy=15)],
        avoid=[core.Avoid(nerve, max_gy=12, mean_gy=8)],
        skin=case.skin,
        method=core.Method.DOSE,
        machine=core.built_in_machine(unit=201),
        dose_rate_gy_per_min=2.5,
        coverage_percent=96,
        max_shots=2,
        collimators_mm=[4, 8],
        limits_first=True,
        effort=core.Effort.QUICK,
        isodose_range_percent=(40, 85),
        beam_on_weight=2,
        fixed_spheres_mm=[],
        weights=core.PackingWeights(miscovered=1, overlapped=0.5, critical=10, shot=0.05),
    )
    assert (list(core.Method), list(core.Effort)) == (
        ["heuristic", "anneal", "dose"],
        ["quick", "standard", "thorough"],
    )
    assert replace(problem, method="dose", effort="quick") == problem
    plan = core.make_plan(problem=problem, seed=1, **watching)
    assert isinstance(plan, core.Plan)
    assert (plan.problem, plan.seed, plan.packing, plan.stopped_early) == (problem, 1, None, False)
    assert (plan.meets_goals, len(plan.goals) >= 3, plan.warnings) == (True, True, ())
    assert (plan.indices[0].paddick > 0.3, plan.dvhs["Nerve"].max_gy <= 12) == (True, True)
    assert plan.beam_on_min == pytest.approx(sum(shot.time_min for shot in plan.shots))
    assert (plan.optimise_seconds > 0, plan.record.name) == (True, plan.name)
    packed = core.make_plan(replace(problem, method="heuristic", fixed_spheres_mm=[8]))
    assert ([shot.collimator_mm for shot in packed.shots], packed.packing is None) == ([8], False)

    locked = core.Shot(center_mm=(1.0, 0.0, 0.0), collimator_mm=4, time_min=1.0, locked=True)
    record = core.PlanRecord(
        problem=problem, shots=(locked, core.Shot((0.0, 0.0, 0.0), 8, 6.0)), name="Mine", seed=2
    )
    assert (record.beam_on_min, 12 < core.evaluate(record=record).dose.at((0, 0, 0)) < 25) == (7, True)
    for keep_positions in (True, False):
        better = core.refine_plan(record, keep_positions=keep_positions, **watching)
        assert ((1, 0, 0), 1) in [(shot.center_mm, shot.time_min) for shot in better.shots if shot.locked]
    mixed = core.Shot((0.0, 0.0, 0.0), 8, 6.0).with_sectors([4, 8, 16, 0] * 2)
    assert mixed.sectors_mm == (4, 8, 16, 0) * 2
    assert core.load_machine(path=machine_file) == core.built_in_machine(192) != core.built_in_machine()

    assert not case.is_current(better.record)
    core.save_case(case=case.holding(better.record), path=str(tmp_path / "mine.shotplan"))
    again = core.open_case([tmp_path / "mine.shotplan"])
    assert (again.plans[0].name, again.is_current(again.plans[0])) == ("Mine", True)
    paths = core.export_plan(case=case, plan=plan, folder=str(tmp_path / "out"), anonymous=True, **watching)
    assert paths == [tmp_path / "out" / name for name in FILES]
    assert {(0 <= fraction <= 1, type(stage)) for fraction, stage in stages} == {(True, str)}

    with pytest.raises(core.InputError, match="Eye"):
        case.structure("Eye")
    with pytest.raises(core.Cancelled):
        core.write_demo(folder=tmp_path / "demo", progress=watching["progress"], cancelled=lambda: True)


def run_plan(head, folder, flags):
    """Its plan.json, and the problem that it made of the flags."""
    assert main(["plan", str(head), "--out", str(folder), *shlex.split(flags)]) in (0, 1)
    assert sorted(path.name for path in folder.iterdir()) == sorted(FILES)
    document = json.loads((folder / "plan.json").read_text())
    assert_has(document, PLAN_JSON)
    return document, core.open_case([folder / "case.shotplan"]).plans[0].problem


def test_the_flags_defaults_and_the_keys_of_a_plan(head, tmp_path):
    document, problem = run_plan(head, tmp_path, "--target GTV")
    wanted = {
        "format": 1,
        "method": "dose",
        "unit": 201,
        "seed": 0,
        "prescription_gy": 13,
        "dose_rate_gy_per_min": 3,
    }
    assert {key: document[key] for key in wanted} == wanted
    assert_has(document["shots"], [{"collimator_mm": int}])
    assert (problem.avoid, problem.fixed_spheres_mm, problem.limits_first) == ((), (), False)
    assert (problem.effort, problem.isodose_range_percent, problem.beam_on_weight) == (
        "standard",
        (40, 90),
        1,
    )
    assert problem.weights == core.PackingWeights(miscovered=1, overlapped=0.5, critical=10, shot=0.05)
    assert (problem.allowed_collimators_mm, problem.skin is None) == ((4, 8, 14, 18), False)
    assert (problem.required_coverage_percent, problem.shot_limit) == (95, 15)
    assert replace(problem, method="anneal").required_coverage_percent == 90
    assert replace(problem, machine=core.built_in_machine(192)).shot_limit == 24
    assert dcmread(tmp_path / "rtplan.dcm").PatientName == "Old^User"


def test_the_flags_of_the_dose_method(head, tmp_path):
    flags = """--target GTV --dose 14 --avoid Nerve:max=12:mean=8 --coverage 97 --method dose --max-shots 2
        --collimators 4,8 --limits-first --series 1.4 --seed 3 --anonymous --unit 192 --dose-rate 3.2
        --calibrated 2020-01-01 --treated 2025-04-09 --no-skin --effort quick --isodose 45,80
        --beam-on-weight 2"""
    document, problem = run_plan(head, tmp_path, flags)
    assert (document["unit"], document["seed"], document["prescription_gy"]) == (192, 3, 14)
    assert document["dose_rate_gy_per_min"] == pytest.approx(1.6, abs=0.002)  # after one half-life
    assert_has(document["shots"], [{"sectors_mm": [int]}])
    assert [(each.max_gy, each.mean_gy) for each in problem.avoid] == [(12, 8)]
    assert (problem.coverage_percent, problem.max_shots, problem.collimators_mm) == (97, 2, (4, 8))
    assert (problem.limits_first, problem.skin, problem.effort) == (True, None, "quick")
    assert (problem.isodose_range_percent, problem.beam_on_weight) == ((45, 80), 2)
    assert "Old" not in str(dcmread(tmp_path / "rtplan.dcm").PatientName)


def test_the_flags_of_the_sphere_methods(head, machine_file, tmp_path):
    flags = f"""--target GTV:16 --avoid Nerve --method anneal --spheres 2x4 --weights 2,1,9,0.1
        --machine '{machine_file}'"""
    document, problem = run_plan(head, tmp_path / "out", flags)
    assert (document["method"], document["unit"], document["prescription_gy"]) == ("anneal", 192, 16)
    assert [shot["collimator_mm"] for shot in document["shots"]] == [4, 4]
    assert_has(
        document["packing"],
        dict.fromkeys(["covered_percent", "miscovered_percent", "overlapped_percent"], float),
    )
    assert problem.weights == core.PackingWeights(miscovered=2, overlapped=1, critical=9, shot=0.1)


def test_info_and_the_other_commands(head, tmp_path, capsys, monkeypatch):
    assert main(["info", str(head), "--json", "--probe", "0,0,0", "--probe=-72,0,0"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert_has(document, INFO_JSON)
    assert [document["series"][0][key] for key in ("uid", "slices", "probes")] == ["1.4", 26, [0, -1000]]
    assert main(["info", str(tmp_path / "nothing")]) == 2
    written = []
    monkeypatch.setattr(core, "write_demo", lambda folder, *_, **__: written.append(folder))
    assert (main(["demo", "--out", "here"]), written) == (0, [Path("here")])
    capsys.readouterr()
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out.startswith("shotplan ")


def test_the_second_releases_modules_and_names_import():
    for name in SECOND["modules"].split():
        assert importlib.import_module(f"core.{name}") is getattr(core, name)
    for name, was in SECOND["exports"].items():
        assert name in core.__all__
        assert getattr(importlib.import_module(was["module"]), name) is getattr(core, name)
    assert importlib.import_module("core.evaluation.dvh") is importlib.import_module("core.metrics.dvh")
    assert importlib.import_module("core.judging.judge").judge is core.judge


def test_the_second_releases_parameters_and_attributes(head):
    case = core.open_case([head])
    problem = core.problem_for(case, targets=["GTV"], avoid=["Nerve:V12=1"])
    plan = core.evaluate(core.PlanRecord(problem=problem, shots=(core.Shot((0, 0, 0), 8, 6),)))
    values = [case, problem, plan, plan.record, *plan.shots, *problem.targets, *problem.avoid, core.Job()]
    values += [case.structures[0], problem.weights, *problem.avoid[0].volume_limits, core.Frame(np.eye(4))]
    examples = {type(each).__name__: each for each in values}
    for name, was in SECOND["exports"].items():
        if "positional" not in was:
            continue
        positional, keywords = was["positional"].split(), was["keywords"].split()
        parameters = inspect.signature(getattr(core, name)).parameters
        assert list(parameters)[: len(positional)] == positional, name
        if "attributes" not in was:
            assert set(keywords) <= set(parameters), name
            continue
        example = examples[name]
        assert [each for each in was["attributes"].split() if not hasattr(example, each)] == [], name
        given = {each: getattr(example, each) for each in (*positional, *keywords)}
        for again in (type(example)(**given), replace(example, **given)):
            for key, value in given.items():
                assert getattr(again, key) is value or np.all(getattr(again, key) == value), (name, key)


def test_a_program_for_the_second_release(head, tmp_path):
    case = core.open_case([head])
    motion = np.eye(4) + np.diag([5.0], 3)
    three = replace(case, second_image=case.image, registration=motion, later_series=case.series)
    assert (len(three.images), three.second_image, three.later_series) == (3, case.image, case.series)
    assert three.registered_image.grid.origin_mm - case.grid.origin_mm == pytest.approx((5, 0, 0))
    assert replace(three, second_image=None, later_series=()).other_series == ()
    assert replace(case, import_warnings=("Mine.",)).warnings == ("Mine.",)

    protocol = core.find_protocol("large-3")
    assert (protocol.dose_for(case.structure("GTV")), protocol.option_values) == (27, {"fractions": 3})
    assert replace(case, prescription=protocol.applied_to(case)).problem().targets[0].prescription_gy == 27
    problem = core.problem_for(
        case, protocol=protocol, avoid=["Nerve:max=30"], least_dose_percent=80, max_shots=2, effort="quick"
    )
    assert (problem.fractions, problem.least_dose_percent, problem.avoid[0].max_gy) == (3, 80, 30)
    assert replace(problem, least_dose_percent=70, gamma_deg=110).option_values()["least_dose_percent"] == 70
    plan = core.make_plan(problem)
    assert (plan.warnings, replace(plan, warnings=("Mine.",)).warnings) == ((), ("Mine.",))
    core.export_plan(case, plan, tmp_path / "out")
    judged = core.judge(case, shots=tmp_path / "out/plan.json", max_shots=2, effort="quick")
    assert (judged.shots, judged.problem.fractions, judged.warnings) == (plan.shots, 3, ())
    written = core.export_figures(case, judged, tmp_path / "both", compared=core.matching_plan(judged=judged))
    assert [path.name for path in written] == ["plan.json", "report.pdf", "comparison.csv"]
    small = replace(
        case, structures=(replace(case.structures[0], region=case.structures[0].region.moved(motion)),)
    )
    paths, warnings = core.export_nifti(
        replace(small, grid=case.grid.transformed(np.diag([2, 2, 2, 1.0]))), tmp_path / "nifti", images=False
    )
    assert ("GTV.nii.gz" in [path.name for path in paths], {type(text) for text in warnings}) == (True, {str})


def test_the_second_releases_flags_keys_and_columns(head, tmp_path, capsys):
    def keys(value, place=""):
        if isinstance(value, dict):
            return {
                key for name, each in value.items() for key in {place + name} | keys(each, f"{place}{name}.")
            }
        return {key for each in value for key in keys(each, place)} if isinstance(value, list) else set()

    for command, flags in SECOND["flags"].items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(flags.split()) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    quick = "--effort quick --max-shots 2"
    document, problem = run_plan(head, tmp_path / "p", f"--target GTV --least-dose 80 --max-time 90 {quick}")
    assert set(SECOND["plan.json"].split()) <= keys(document)
    assert (problem.least_dose_percent, problem.max_time_min) == (80, 90)
    shutil.copytree(head, tmp_path / "cases/p")
    places = [
        str(tmp_path / "cases"),
        "--shots",
        str(tmp_path / "{case}/plan.json"),
        "--out",
        str(tmp_path / "b"),
    ]
    assert main(["batch", *places, "--compare", "--avoid", "Nerve", *quick.split()]) == 0
    (row,) = csv.DictReader((tmp_path / "b/summary.csv").read_text("utf-8-sig").splitlines())
    assert set(SECOND["summary.csv"].split()) <= set(row)
    assert row["warnings"] == "0"
    assert (tmp_path / "b/p/comparison.csv").read_text().splitlines()[0] == SECOND["comparison.csv"]


def test_a_case_that_the_second_release_exported_opens_with_its_plan_current():
    case = core.open_case([ROOT / "tests/released/ba4834e.shotplan"])
    (record,) = case.plans
    assert (record.problem.isodose_range_percent, case.is_current(record)) == ((45, 80), True)
    assert (len(case.images), case.warnings, core.evaluate(record).meets_goals) == (1, (), True)
