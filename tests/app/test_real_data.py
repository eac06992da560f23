"""The command line on real files, scored by a program that shares no code with ours."""

import json
import runpy

import pytest

import core
from app.cli import main
from tests.benchmarks.common import score


def test_every_scanners_series_behaves_as_listed(shared, capsys):
    for folder, listed in json.loads((shared / "data/scanners/expected.json").read_text())["folders"].items():
        for wanted in listed:
            probes = wanted.get("probes") or []
            main(
                [
                    "info",
                    str(shared / "data/scanners" / folder),
                    "--json",
                    *("--probe={},{},{}".format(*p["lps_mm"]) for p in probes),
                ]
            )
            found = next(
                s for s in json.loads(capsys.readouterr().out)["series"] if s["uid"] == wanted["series_uid"]
            )
            outcome = (
                "refused" if not found["usable"] else "opens-with-warning" if found["warnings"] else "opens"
            )
            assert outcome == wanted["expect"] or outcome in wanted.get("also_acceptable", ()), folder
            for probe, value in zip(probes, found["probes"], strict=True):
                assert outcome == "refused" or abs(value - probe["value"]) <= probe["tolerance"], folder


def test_volumes_agree_with_the_scorers_cochleas_included(shared):
    scorer = runpy.run_path(str(shared / "tools/score_plan.py"))
    for path in [
        shared / "data/vs-seg-001/rtstruct.dcm",
        *sorted((shared / "data/schwannomas").iterdir())[::3],
    ]:
        theirs = scorer["read_structures"](path)
        for structure in core.open_case([path]).structures:
            points, mm3 = theirs[structure.name].samples()
            assert structure.region.volume_mm3 == pytest.approx(len(points) * mm3, rel=0.02)


def test_a_limit_out_of_reach_leaves_a_sound_plan(shared):
    case = core.open_case([shared / "data/schwannomas/vs-seg-241.dcm"])
    avoid = [core.Avoid(case.structure("Cochlea"), mean_gy=3)]  # some seeds reach 4 Gy
    plan = core.make_plan(core.Problem(targets=[core.Target(case.structure("TV"))], avoid=avoid))
    assert [goal.met for goal in plan.goals] == [True, False, True]
    assert plan.indices[0].paddick > 0.83


@pytest.fixture
def plan_and_score(shared, tmp_path):
    def run(case, *options):
        assert (
            main(["plan", str(shared / "data" / case), "--target", "TV", "--out", str(tmp_path), *options])
            == 0
        )
        files = ["--rtdose", tmp_path / "rtdose.dcm", "--spheres", tmp_path / "plan.json"]
        plan = json.loads((tmp_path / "plan.json").read_text())
        files = files if "packing" in plan else files[:2]
        scores = score(shared / "tools/score_plan.py", tmp_path / "rtstruct.dcm", "TV", *files)
        for name, within in (("coverage", 0.005), ("paddick", 0.01), ("gradient_index", 0.05)):
            assert plan["metrics"][name] == pytest.approx(scores[name], abs=within)
        for name, value in plan.get("packing", {}).items():
            assert value == pytest.approx(scores[name], abs=1)
        assert plan["structures"][0]["volume_cc"] == pytest.approx(scores["target_cc"], rel=0.02)
        return scores

    return run


def test_spheres_on_the_real_mri(plan_and_score):
    scores = plan_and_score("vs-seg-001", "--avoid", "Cochlea", "--method", "anneal")
    assert scores["covered_percent"] >= 90
    assert scores["others_hit_mm3"]["Cochlea"] == 0


def test_a_planted_packing_is_matched(plan_and_score):
    scores = plan_and_score("shapes/planted-11.dcm", "--method", "anneal", "--coverage", "96")
    assert scores["covered_percent"] >= 96
    assert scores["miscovered_percent"] + scores["overlapped_percent"] / 2 <= 5.9


def test_the_crescents_brainstem_limit_is_met(plan_and_score):
    scores = plan_and_score("shapes/crescent.dcm", "--avoid", "Brainstem:max=15")
    assert scores["coverage"] >= 0.95
    assert scores["others"]["Brainstem"]["max_gy"] <= 15


def test_sectors_meet_a_close_cochleas_limit(plan_and_score):
    scores = plan_and_score("schwannomas/vs-seg-024.dcm", "--avoid", "Cochlea:mean=4", "--unit", "192")
    assert scores["coverage"] >= 0.95
    assert scores["others"]["Cochlea"]["mean_gy"] <= 4
    assert scores["paddick"] >= 0.86
