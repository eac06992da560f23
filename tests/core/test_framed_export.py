"""What the files say of a frame, gamma angles and fractions, and of a plan with no target."""

import csv
import importlib
import json
from dataclasses import replace

import numpy as np
import pydicom
import pytest

import core
from core.report import tables
from core.structures.structure import Role
from tests.support import files, shapes

FRAME = core.Frame.from_pose((3, -20, 7), shapes.OBLIQUE)
ORGAN = shapes.structure(shapes.ball((0, 9, 3), 3, 1.0), "Organ", Role.CRITICAL)


def exported(folder, *structures):
    case = replace(shapes.case(*structures), frame=FRAME)
    case = replace(
        case, prescription=replace(case.prescription, machine=core.built_in_machine(192), fractions=3)
    )
    shots = (
        core.Shot((1, 0, 0), 8, 2.0, gamma_deg=110)
        .with_sectors([8, 8, 0, 0, 4, 16, 8, 8])
        .deliverable(FRAME),
        core.Shot((-2, 0, 1), 8, 1.5, gamma_deg=70).deliverable(FRAME),
    )
    plan = core.evaluate(core.PlanRecord(problem=case.problem(needs_target=False), shots=shots))
    core.export_plan(case, plan, folder)
    return plan, json.loads((folder / "plan.json").read_text())


def test_a_plan_with_no_target_in_every_file(tmp_path):
    plan, document = exported(tmp_path, ORGAN)
    assert (document["targets"], document["prescription_gy"], document["metrics"]["paddick"]) == (
        [],
        None,
        None,
    )
    assert document["structures"][0]["bed_gy"]["max"] > document["structures"][0]["dose_gy"]["max"]
    matrix = np.array(document["frame"]["patient_to_leksell"])
    tables.write_shots_csv(plan, tmp_path / "shots.csv")
    rows = list(csv.DictReader((tmp_path / "shots.csv").read_text("utf-8-sig").splitlines()))
    rt_plan, dose = (pydicom.dcmread(tmp_path / name) for name in ("rtplan.dcm", "rtdose.dcm"))
    for shot, row, beam, gamma in zip(document["shots"], rows, rt_plan.BeamSequence, (110, 70), strict=True):
        assert matrix @ [*shot["center_mm"], 1] == pytest.approx([*shot["leksell_mm"], 1], abs=1e-5)
        assert [float(row[f"Leksell {axis}"]) for axis in "XYZ"] == shot["leksell_mm"]
        assert [float(row[f"{axis}, mm"]) for axis in "xyz"] == pytest.approx(shot["center_mm"], abs=0.001)
        assert beam.ControlPointSequence[0].IsocenterPosition == pytest.approx(shot["center_mm"], abs=0.001)
        assert (shot["gamma_deg"], row["Gamma, deg"], row["Fractions"]) == (gamma, str(gamma), "3")
        assert beam.BeamDescription.endswith("gamma {}, Leksell {} {} {}".format(gamma, *shot["leksell_mm"]))
    group = rt_plan.FractionGroupSequence[0]
    assert (group.NumberOfFractionsPlanned, group.ReferencedBeamSequence[0].BeamMeterset) == (3, 2)
    assert dose.DoseSummationType == "PLAN"
    assert dose.pixel_array.max() * dose.DoseGridScaling == pytest.approx(plan.dose.max_gy, rel=0.005)
    saved = core.open_case([tmp_path / "case.shotplan"])
    assert (saved.frame, saved.plans[0].shots, saved.is_current(saved.plans[0])) == (FRAME, plan.shots, True)
    assert files.validator_errors(tmp_path / "rtplan.dcm") == []


def test_the_figures_against_a_program_that_recalculates_the_shots(tmp_path, shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "tools")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    scorer = importlib.import_module("score_shots")
    skin = shapes.structure(shapes.ellipsoid((20, -10, -15), (60, 80, 70), 4.0), "Skin", Role.OTHER)
    plan, document = exported(tmp_path, shapes.structure(shapes.ball((0, 0, 0), 5, 1.0)), ORGAN, skin)
    scores = scorer.score(scorer.read_structures(tmp_path / "rtstruct.dcm"), document)
    theirs, ours = scores["targets"]["TV"], plan.indices[0]
    assert 0.5 < ours.coverage < 0.99
    assert (ours.coverage, ours.paddick) == pytest.approx((theirs["coverage"], theirs["paddick"]), abs=0.005)
    assert ours.gradient_index == pytest.approx(theirs["gradient_index"], rel=0.02)
    assert plan.dvhs["Organ"].mean_gy == pytest.approx(scores["others"]["Organ"]["mean_gy"], rel=0.01)
