"""Another system's dose boxes and RT plan, against the closed forms of the dose that they hold."""

import csv
import json
import math

import numpy as np
import pydicom
import pypdf
import pytest

import core
from app.cli import main
from core.notices import Code
from core.planning.matching_plan import matching_problem
from tests.support import files, gammaplan, shapes
from tests.support.gammaplan import CENTRES_MM, ISODOSE_MM, PRESCRIPTIONS_GY, RADIUS_MM
from tests.support.volumes import write_reg


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    return gammaplan.write_export(tmp_path_factory.mktemp("export"))


@pytest.fixture(scope="module")
def case(export):
    return core.open_case([export])


@pytest.fixture(scope="module")
def judged(case, export):
    return core.judge(case, rtdose=export)


def v12_cc():
    radii_mm = (ISODOSE_MM[name] * math.log2(2 * gy / 12) ** 0.5 for name, gy in PRESCRIPTIONS_GY.items())
    return sum(map(shapes.ball_mm3, radii_mm)) / 1000


def test_each_target_is_judged_in_its_own_box_at_its_own_prescription(judged):
    assert {t.structure.name: t.prescription_gy for t in judged.problem.targets} == PRESCRIPTIONS_GY
    for indices, isodose_mm in zip(judged.indices, ISODOSE_MM.values(), strict=True):
        share = (isodose_mm / RADIUS_MM) ** 3
        assert indices.coverage == pytest.approx(min(share, 1), abs=0.012)
        assert indices.paddick == pytest.approx(min(share, 1 / share), abs=0.015)
        assert indices.gradient_index == pytest.approx(2**1.5, rel=0.02)
    assert judged.whole_head.v12_cc == pytest.approx(v12_cc(), rel=0.01)
    assert any('"rt frontal" is taken to be "Right", which holds its shots' in w for w in judged.warnings)


def test_the_listed_shots_are_in_order_and_give_each_target_its_time(judged):
    assert judged.shots == ()
    assert [(s.name, (s.center_mm, s.time_min)) for s in judged.listed_shots] == [
        (name, gammaplan.SHOTS[name]) for name in ("A1", "A2", "A10", "B1")
    ]
    assert [*map(judged.beam_on_min_of, CENTRES_MM), judged.beam_on_min] == [19.75, 21.5, 41.25]


def test_a_coarse_box_over_the_fine_ones_is_not_added_to_them(case, export, judged, tmp_path):
    whole = gammaplan.write_box(tmp_path / "whole.dcm", (0, 0, 0), reach_mm=40, step_mm=1.0)
    both = core.judge(case, rtdose=[whole, export])
    assert [i.paddick for i in both.indices] == pytest.approx([i.paddick for i in judged.indices], abs=1e-3)
    assert both.whole_head.v12_cc == pytest.approx(v12_cc(), rel=0.01)
    points_mm = np.random.default_rng(0).normal(CENTRES_MM["Right"], 6, (500, 3))
    assert both.dose.at(points_mm) == pytest.approx(gammaplan.dose_gy(points_mm), abs=0.4)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scale": 1.5}, "not boxes of one plan"),
        ({"PatientID": "other"}, "another patient"),
        ({"FrameOfReferenceUID": "1.9"}, "another frame"),
    ],
)
def test_a_box_that_is_not_this_plans_is_refused(case, export, tmp_path, change, cause):
    stray = gammaplan.write_box(tmp_path / "stray.dcm", CENTRES_MM["Left"], reach_mm=6, **change)
    with pytest.raises(core.InputError, match=cause):
        core.judge(case, rtdose=[export, stray])


def test_a_dummy_beam_gives_prescriptions_and_no_time(export, tmp_path):
    dummy = gammaplan.write_plan(tmp_path / "rp.dcm", {"Beam": ((0, 0, 0), 1.0)}, ("A:left", "B:RIGHT"))
    plan = core.judge(core.open_case([export / "rs.dcm", dummy]), rtdose=sorted(export.glob("rd-*")))
    assert (plan.prescriptions_gy, plan.listed_shots) == ((18, 24), ())
    assert math.isnan(plan.beam_on_min)
    assert matching_problem(plan).max_time_min is None


def test_its_rt_plan_is_no_list_of_shots(case, export):
    with pytest.raises(core.InputError, match=r"collimators.*--rtdose"):
        core.judge(case, shots=export / "rp.dcm")


def test_a_target_with_no_box_is_named_and_cannot_be_matched(case, export):
    plan = core.judge(case, rtdose=export / "rd-Left.dcm")
    assert plan.indices[1].coverage == 0
    assert any('"Right" lies wholly outside' in each for each in plan.warnings)
    with pytest.raises(core.InputError, match='0% of "Right"'):
        core.matching_plan(plan)


def test_targets_that_are_covered_unequally_are_each_matched(case, export):
    judged = core.judge(case, rtdose=export, effort="quick", max_shots=2)
    plan = core.matching_plan(judged)
    assert [i.coverage for i in plan.indices] == pytest.approx([i.coverage for i in judged.indices], abs=0.01)
    assert all(plan.beam_on_min_of(name) <= judged.beam_on_min_of(name) for name in CENTRES_MM)
    assert plan.meets_goals


def test_one_command_plans_at_the_same_coverage_and_time(export, tmp_path, capsys):
    flags = [
        "--target",
        "Right",
        "--compare",
        "--effort",
        "quick",
        "--max-shots",
        "3",
        "--out",
        str(tmp_path),
    ]
    assert main(["evaluate", str(export), "--rtdose", str(export), *flags]) == 1  # it covers under 95%
    theirs, ours = (json.loads((tmp_path / f"{each}plan.json").read_text()) for each in ("", "matching/"))
    assert (theirs["shots"], theirs["unit"], len(theirs["listed_shots"])) == ([], None, 4)
    assert not any("Not used" in each for each in theirs["warnings"])
    assert (ours["prescription_gy"], theirs["targets"][0]["beam_on_min"]) == (24, 21.5)
    assert ours["metrics"]["coverage"] == pytest.approx(theirs["metrics"]["coverage"], abs=0.01)
    assert ours["metrics"]["beam_on_min"] <= 21.5
    assert "beam-on time <= 21.5 min" in [goal["goal"] for goal in ours["goals"]]
    rows = {
        label: values for label, *values in csv.reader((tmp_path / "comparison.csv").read_text().splitlines())
    }
    pair = [each["metrics"]["paddick"] for each in (ours, theirs)]
    assert list(map(float, rows["Paddick index"])) == pytest.approx([*pair, pair[0] - pair[1]])
    assert rows["Beam-on, min"][1] == "21.50"
    assert rows["Shots"][1] == "1"
    report = " ".join(page.extract_text() for page in pypdf.PdfReader(tmp_path / "report.pdf").pages)
    assert all(each in report for each in ("Matching plan", "A10", "25.5", "3.25"))
    saved = core.open_case([tmp_path / "matching/case.shotplan"])
    assert [each.name for each in saved.plans] == ["Imported dose", "Matching plan"]
    assert "Imported plan" in capsys.readouterr().out


def test_prescriptions_follow_roi_numbers_and_minutes_the_final_weights(tmp_path):
    plan = pydicom.dcmread(gammaplan.write_export(tmp_path) / "rp.dcm")
    structures_uid = pydicom.dcmread(tmp_path / "rs.dcm").SOPInstanceUID
    plan.ReferencedStructureSetSequence = [files.dataset(ReferencedSOPInstanceUID=structures_uid)]
    for item, number in zip(plan.DoseReferenceSequence, (1, 0), strict=True):
        item.DoseReferenceDescription, item.ReferencedROINumber = "", number
    for beam, (_, minutes) in zip(plan.BeamSequence, gammaplan.SHOTS.values(), strict=True):
        beam.FinalCumulativeMetersetWeight = minutes
    for item in plan.FractionGroupSequence[0].ReferencedBeamSequence:
        del item.BeamMeterset
    plan.save_as(tmp_path / "rp.dcm")
    found = core.judge(core.open_case([tmp_path]), rtdose=tmp_path)
    assert {t.structure.name: t.prescription_gy for t in found.problem.targets} == {"Right": 18, "Left": 24}
    assert found.beam_on_min == 41.25
    assert {each.code for each in found.origin_notices if each.is_warning} == {Code.PLAN_VALUE_ASSUMED}


def test_beam_doses_dvhs_and_another_studys_dose_are_passed_over(case, export, judged, tmp_path):
    gammaplan.write_box(tmp_path / "beam.dcm", CENTRES_MM["Left"], 4, scale=0.5, DoseSummationType="BEAM")
    files.save(tmp_path / "dvh.dcm", pydicom.uid.RTDoseStorage, Modality="RTDOSE", DVHSequence=[])
    elsewhere = {"FrameOfReferenceUID": "1.9", "ReferencedRTPlanSequence": []}
    gammaplan.write_box(tmp_path / "older.dcm", CENTRES_MM["Left"], 4, scale=2, **elsewhere)
    found = core.judge(case, rtdose=[export, tmp_path])
    assert [each.paddick for each in found.indices] == [each.paddick for each in judged.indices]
    subjects = {each.code: each.subject for each in found.origin_notices}
    assert (subjects[Code.PLAN_FILE_CHOSEN], subjects[Code.PLAN_FILES_DOUBTFUL]) == (
        "beam.dcm, dvh.dcm",
        "older.dcm",
    )


def test_a_dose_on_another_series_is_evaluated_where_that_lies(judged, tmp_path):
    on, other = shapes.grid((4, 6, 6), (20, 20, 20)), {"FrameOfReferenceUID": "1.9"}
    motion = np.eye(4)
    motion[:3] = np.column_stack([shapes.OBLIQUE, (4, -7, 2)])  # from the dose's coordinates to the MR's
    files.write_series(tmp_path / "ct", on)
    files.write_series(tmp_path / "mr", on, Modality="MR", **other)
    write_reg(tmp_path / "reg", shapes.IDENTITY.frame_of_reference_uid, motion, **other)
    rings = shapes.ellipsoid_rings((motion @ (*CENTRES_MM["Right"], 1))[:3], [RADIUS_MM] * 3, 0.5)
    files.write_structures(tmp_path / "rs", [("GTV", rings)], **other)
    dose = gammaplan.write_box(tmp_path / "dose/rd.dcm", CENTRES_MM["Right"])
    on_mr = core.open_case([tmp_path])
    found = core.judge(on_mr, rtdose=dose, targets=["GTV:24"])
    main(["evaluate", *map(str, [tmp_path, "--rtdose", dose, "--out", tmp_path / "out"]), "--target=GTV:24"])
    coverages = [
        found.indices[0].coverage,
        json.loads((tmp_path / "out/plan.json").read_text())["metrics"]["coverage"],
    ]
    assert (on_mr.image.modality, coverages) == (
        "MR",
        pytest.approx([judged.indices[1].coverage] * 2, abs=0.005),
    )
