"""Our own files read back, and lists of shots as scripts and spreadsheets write them."""

import importlib
import json
from dataclasses import replace

import numpy as np
import pytest

import core
from app.cli import main
from core.case.request import Request
from core.importing.plans.evaluation import with_imported_plan
from core.importing.plans.files import read_shots
from core.importing.plans.shot_table import read_shot_table
from core.notices import Code, warning_texts
from core.report.tables import write_shots_csv
from tests.support import files, shapes
from tests.support.reference_dose import slow_dose

FRAME = core.Frame.from_pose((3, -20, 7), shapes.OBLIQUE)
CASE = shapes.case(
    shapes.structure(shapes.ball((0, 0, 0), 4, 1.0), "=Läsion, left"),
    shapes.structure(shapes.ball((18, 5, 9), 2, 1.0), "Met 2"),
)
TABLE = (
    'Shot,"x, mm","y, mm","z, mm","Size, mm","Time, min",Target\n'
    '1,-1.5,0.2,1.0,8,2.25,"\'=Läsion, left"\n'
    "2,18.0,5.0,9.1,4 4 8 8 B 16 16 16,10.50,Met 2\n"
)
SEMICOLONS = (
    "Shot;x, mm;y, mm;z, mm;Size, mm;Time, min;Target\r\n"
    "1;-1,5;0,2;1;8;2,25;'=Läsion, left\r\n"
    "2;18;5;9,1;4 4 8 8 B 16 16 16;10,5;Met 2\r\n"
)
ONE_SHOT = {"center_mm": [0.123, 0, 0], "time_min": 4.567, "collimator_mm": 8}


def read(path, case=CASE, **settings):
    record = with_imported_plan(case, read_shots(case, path), Request.from_keywords(**settings))[1]
    return record, list(warning_texts(record.origin_notices))


def written(folder, content, name="shots.csv"):
    content = json.dumps(content) if isinstance(content, dict) else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """With nothing at its default."""
    folder = tmp_path_factory.mktemp("exported")
    problem = core.Problem(
        targets=[core.Target(each, gy) for each, gy in zip(CASE.structures, (21, 16.5), strict=True)],
        machine=core.built_in_machine(192),
        dose_rate_gy_per_min=2.3456789,
        fractions=3,
        frame=FRAME,
    )
    shots = (
        core.Shot((1, 0, 0), 8, 4.0, gamma_deg=110).with_sectors([8, 8, 0, 0, 4, 16, 8, 8]),
        core.Shot((18, 5, 9), 4, 5.25),
        core.Shot((-2, 0, 1), 8, 1.5, gamma_deg=70),
    )
    plan = core.evaluate(core.PlanRecord(problem=problem, shots=tuple(s.deliverable(FRAME) for s in shots)))
    core.export_plan(CASE, plan, folder)
    write_shots_csv(plan, folder / "shots.csv")
    return plan, folder


@pytest.mark.parametrize("name", ["plan.json", "rtplan.dcm", "shots.csv"])
def test_our_files_give_back_the_plan_with_no_flag(exported, name):
    plan, folder = exported
    record, warnings = read(folder / name, replace(CASE, frame=FRAME) if name == "shots.csv" else CASE)
    assert warnings == ["Neither stated in the file nor given, so assumed: the frame is the case's."] * (
        name == "shots.csv"
    )
    assert replace(record.problem, frame=FRAME) == plan.problem
    assert np.array(record.problem.frame.patient_to_leksell) == pytest.approx(
        np.array(FRAME.patient_to_leksell)
    )
    for ours, theirs in zip(plan.shots, record.shots, strict=True):
        assert theirs.center_mm == pytest.approx(ours.center_mm, abs=1e-6)
        assert (replace(theirs, center_mm=ours.center_mm), theirs.target) == (ours, ours.target)


def test_the_dose_of_what_was_read_is_that_of_the_formulas(exported):
    plan, folder = exported
    points_mm = np.random.default_rng(0).uniform(-7, 7, (30, 3))
    expected_gy = slow_dose(192, plan.shots, points_mm, frame_turn=shapes.OBLIQUE) * 3 * 2.3456789 / 3
    found = core.judge(CASE, shots=folder / "rtplan.dcm")
    assert found.dose.exactly_at(points_mm) == pytest.approx(expected_gy, rel=0.005, abs=0.02)


def test_what_is_given_overrides_the_file_aloud_and_changes_no_time(exported):
    plan, folder = exported
    record, warnings = read(
        folder / "plan.json", dose_rate_gy_per_min=3, fractions=1, gamma_deg=90, targets=["Met 2:20"]
    )
    assert (record.problem.delivery.dose_rate_gy_per_min, record.problem.delivery.fractions) == (3, 1)
    assert [(s.time_min, s.gamma_deg) for s in record.shots] == [(s.time_min, 90) for s in plan.shots]
    for what in ("dose rate is 2.34568", "fractions is 3", "70 and 90 and 110", "16.5 Gy", "Not evaluated"):
        assert sum(what in each for each in warnings) == 1, what
    assert read(folder / "plan.json", fractions=3, targets=["*"])[1] == []


def test_leksell_columns_need_a_frame_and_can_stand_alone(exported, tmp_path):
    with pytest.raises(core.InputError, match="need a frame"):
        read(exported[1] / "shots.csv")
    table = written(tmp_path, "Leksell X;Leksell Y;Leksell Z;Size;Time\n103;98,5;100;4;1\n")
    center_mm = read(table, frame=FRAME)[0].shots[0].center_mm
    assert np.array(FRAME.patient_to_leksell) @ [*center_mm, 1] == pytest.approx(
        [103, 98.5, 100, 1], abs=1e-5
    )


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        SEMICOLONS,
        SEMICOLONS.encode("cp1252"),
        SEMICOLONS.replace(";", "\t").encode("utf-16"),
        SEMICOLONS.replace("\n", "").encode("utf-8-sig"),
        "sep=;\r\n" + SEMICOLONS.upper(),
        "Plan of 3 March;;;;;;\r\n;;;;;;\r\n" + SEMICOLONS + "Total;;;;;12,75;\r\n",
        TABLE.replace("-1.5", '"−1,5"').replace("0.2", '"0,2"').lower(),
        TABLE.replace("Target\n", "Target\n,mm,mm,mm,mm,min,\n").replace("2.25", "2.25 min"),
    ],
    ids=[
        "plain",
        "semicolons",
        "cp1252",
        "utf-16",
        "old Mac",
        "capitals",
        "title and total",
        "quoted commas",
        "units",
    ],
)
def test_a_table_as_a_spreadsheet_saves_it(tmp_path, content):
    record = read(written(tmp_path, content))[0]
    assert record.shots == (
        core.Shot((-1.5, 0.2, 1), 8, 2.25),
        core.Shot((18, 5, 9.1), 16, 10.5, sectors_mm=(4, 4, 8, 8, 0, 16, 16, 16)),
    )
    assert [shot.target for shot in record.shots] == ["=Läsion, left", "Met 2"]
    assert record.problem.delivery.machine.source_count == 192


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TABLE.replace("-1.5", "-1,5"), "Line 2 .* more values"),
        (TABLE.replace("10.50", '"1,050"'), "Line 3 .* decimal mark"),
        (TABLE.replace("0.2", ""), "Line 2 .* no value under y"),
        (TABLE.replace("0.2", "02.Jan"), "no number"),
        (TABLE.replace("Time, min", "Time, s"), "no column for Time"),
        (TABLE.replace("2.25", "-2"), "Shot 1 cannot be delivered"),
        (TABLE.replace("4 4 8 8", "4 4"), "cannot be delivered"),
        (TABLE.split("\n")[0], "lists no shots"),
        (b"PK\3\4", "workbook"),
        ("{", "not valid JSON"),
        ({"shots": [ONE_SHOT | {"time_min": float("nan")}]}, "time_min"),
        ({"shots": [ONE_SHOT | {"collimator_mm": None}]}, "neither collimator_mm"),
        ({"shots": [ONE_SHOT | {"collimator_mm": 16}], "unit": 201}, "Shot 1"),
        ({"shots": [ONE_SHOT | {"gamma_deg": 80}]}, "gamma angle is 80"),
        ({"shots": [ONE_SHOT], "format": 2}, "newer"),
    ],
)
def test_what_cannot_be_read_one_way_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(core.InputError, match=cause):
        read(written(tmp_path, content))


def test_a_table_with_no_names_gives_each_dose_to_the_structure_that_holds_its_shots(tmp_path):
    table = written(tmp_path, "x,y,z,Size,Time,Prescription\n18,5,9,4,3,24\n0,0,1,8,5,18\n")
    targets = read(table)[0].problem.targets
    assert {each.structure.name: each.prescription_gy for each in targets} == {
        "Met 2": 24,
        "=Läsion, left": 18,
    }


def test_the_command_needs_no_target_rounds_nothing_and_spares_its_input(tmp_path, capsys):
    structures = files.write_structures(
        tmp_path / "rs.dcm", [("TV", shapes.ellipsoid_rings((0, 0, 0), [4] * 3))]
    )
    source = written(tmp_path, {"shots": [ONE_SHOT]}, "plan.json")
    command = ["evaluate", str(structures), "--shots", str(source), "--out"]
    assert main([*command, str(tmp_path)]) == 2
    assert json.loads(source.read_text()) == {"shots": [ONE_SHOT]}
    assert main([*command, str(tmp_path / "out")]) == 0
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["plan.json", "report.pdf"]
    document = json.loads((tmp_path / "out/plan.json").read_text())
    assert document["shots"][0].items() >= ONE_SHOT.items()
    assert (document["targets"], document["metrics"]["paddick"]) == ([], None)
    assert document["whole_head"]["max_gy"] == pytest.approx(4.567 * 3 * 0.956, rel=0.005)
    assert "assumed: the unit has 201 sources; the dose rate is 3 Gy/min" in capsys.readouterr().out


def test_the_figures_agree_with_an_independent_scorer(shared, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(shared / "tools")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    scorer, path = importlib.import_module("score_shots"), shared / "data/indications/pituitary.dcm"
    case = core.open_case([path])
    middle_mm = case.structure("TV").region.centroid_mm
    plan = {
        "unit": 192,
        "dose_rate_gy_per_min": 2.6,
        "fractions": 3,
        "frame": {"patient_to_leksell": core.Frame.from_pose(middle_mm, shapes.OBLIQUE).patient_to_leksell},
        "targets": [{"name": "TV", "prescription_gy": 20}],
        "shots": [
            {"center_mm": list(middle_mm + offset), "sectors_mm": sizes, "time_min": 4.4, "gamma_deg": gamma}
            for offset, sizes, gamma in (
                ((2, 0, 0), [8, 16, 0, 0, 8, 8, 4, 16], 70),
                ((-2, 1, 0), [8] * 8, 110),
            )
        ],
    }
    ours = core.judge(case, shots=written(tmp_path, plan, "plan.json"))
    scores = scorer.score(
        {k: v for k, v in scorer.read_structures(path).items() if k in ("TV", "Skin")}, plan
    )
    theirs = scores["targets"]["TV"]
    assert 0.2 < theirs["coverage"] < 0.98
    assert ours.indices[0].coverage == pytest.approx(theirs["coverage"], abs=0.005)
    assert ours.indices[0].paddick == pytest.approx(theirs["paddick"], abs=0.015)
    assert ours.indices[0].gradient_index == pytest.approx(theirs["gradient_index"], rel=0.03)
    assert ours.whole_head.v12_cc == pytest.approx(scores["v12_cc"], rel=0.03)


@pytest.mark.parametrize(
    ("row", "count", "code"),
    [
        ("#2,9,3,2,4,7", 2, Code.PLAN_FILES_DOUBTFUL),
        ("Sum 2,-9,3,2,4,7", 2, Code.PLAN_FILES_DOUBTFUL),
        ("Total,-,-,-,-,5", 1, Code.PLAN_VALUE_NOT_USED),
        ("# moved, by 2 mm, see, the, notes, 1", 1, Code.PLAN_VALUE_NOT_USED),
        ("-,mm,[mm],mm,-,min", 1, Code.PLAN_VALUE_NOT_USED),
    ],
)
def test_a_row_is_a_shot_exactly_if_it_holds_a_whole_one(row, count, code):
    stated = read_shot_table(f"Shot,x,y,z,Size,Time\n{row}\nA1,-8,0,0,8,5\n", "shots.csv")
    assert (len(stated.shots), [each.code for each in stated.notices]) == (count, [code])
