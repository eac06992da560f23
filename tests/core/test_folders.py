"""Folders that results are written to more than once, or that lie among the input."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import core
from app.cli import main
from core.cohort.lock import locked
from core.notices import Code
from core.support.files import replacing_together
from tests.support import shapes
from tests.support.volumes import write_nifti

QUICK = ["--effort", "quick", "--max-shots", "1", "--coverage", "50"]


def write_ball(path, radius_mm, step_mm):
    on = shapes.grid([2 * round(radius_mm / step_mm) + 4] * 3, [step_mm] * 3)
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_nifti(path, (np.linalg.norm(on.points_mm(), axis=-1) < radius_mm).astype(np.uint8), on)


def run(*words):
    return main(list(map(str, words)))


def document(folder):
    return json.loads((folder / "plan.json").read_text())


def listing(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    write_ball(folder / "tumour.nii.gz", 4, 0.5)
    write_ball(folder / "skin.nii.gz", 24, 2.0)
    assert run("plan", folder, "--target=tumour:20", *QUICK, "--nifti", "--out", folder / "results") == 0
    return folder


@pytest.fixture
def case(first, tmp_path):
    return shutil.copytree(first, tmp_path / "case")


def test_an_export_inside_the_input_is_input_only_when_it_is_asked_for(case):
    old_cc = core.open_case([case / "tumour.nii.gz"]).structures[0].volume_cc
    new_cc = core.open_case([write_ball(case / "tumour.nii.gz", 3, 0.5)]).structures[0].volume_cc
    for paths, cc in (([case], new_cc), ([case / "results"], old_cc), ([case / "results/nifti"], old_cc)):
        assert core.open_case(paths).structure("tumour").volume_cc == pytest.approx(cc, rel=1e-3)
    opened = core.open_case([case])
    assert (Code.OWN_EXPORT_IGNORED in {each.code for each in opened.notices}, opened.warnings) == (True, ())
    shutil.copytree(case / "results", case, dirs_exist_ok=True)
    assert core.open_case([case]).structure("tumour").volume_cc == new_cc


def test_a_nifti_export_opens_with_the_same_skin_and_figures(first, tmp_path):
    run("evaluate", first / "results/nifti", "--shots", first / "results/plan.json", "--out", tmp_path)
    before, after = document(first / "results"), document(tmp_path)
    assert after["skin"] == before["skin"]
    assert after["metrics"] == pytest.approx(before["metrics"], abs=0.002)


def test_an_export_keeps_a_chosen_skin_beside_a_larger_one_called_skin(case, tmp_path):
    write_ball(case / "scalp.nii.gz", 16, 2.0)
    chosen = core.open_case([case]).with_skin_from("scalp")
    core.export_nifti(chosen, tmp_path / "nifti")
    again = core.open_case([tmp_path / "nifti"])
    assert (again.skin.outline_name, again.skin.volume_cc) == ("scalp", pytest.approx(chosen.skin.volume_cc))
    assert sorted(each.name for each in again.structures) == ["scalp", "skin", "tumour"]


def test_no_file_of_an_earlier_plan_stays_and_no_other_file_goes(case):
    out = case / "results"
    for name in ("notes.txt", "comparison.csv", ".rtdose.dcm.0123abcd.part"):
        (out / name).write_text("x")
    run("plan", case, "--target=tumour:12", *QUICK, "--out", out)
    assert listing(out) == {*core.export.FILE_NAMES, "notes.txt"}
    assert "files-removed" in {each["code"] for each in document(out)["notices"]}
    (case / "shots.csv").write_text("x,y,z,Size,Time\n0,0,0,8,9\n")
    run("evaluate", case, "--shots", case / "shots.csv", "--out", out)
    assert listing(out) == {"plan.json", "report.pdf", "notes.txt"}


@pytest.mark.parametrize("given", [("--rtdose", "."), ("--shots", "rtplan.dcm"), ("--shots", "plan.json")])
def test_evaluate_does_not_replace_the_plan_that_it_reads(case, given, capsys):
    out = case / "results"
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    assert run("evaluate", case, given[0], out / given[1], "--out", out) == 2
    assert "Choose another place" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in out.rglob("*.*")} == before


def test_a_name_that_changes_only_by_case_is_removed_before_it_is_written(tmp_path, monkeypatch):
    (tmp_path / "tumour").write_text("old")
    for name in ("replace", "unlink"):  # as on a file system that ignores case
        call = getattr(Path, name)
        monkeypatch.setattr(
            Path,
            name,
            lambda *ps, call=call: call(
                *(p.with_name(p.name.lower()) if p.name[0] != "." else p for p in ps)
            ),
        )
    with replacing_together([tmp_path / "Tumour"], removing=[tmp_path / "tumour"]) as (draft,):
        draft.write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


def test_a_renamed_structure_leaves_one_file(case, tmp_path):
    opened = core.open_case([case])
    core.export_nifti(opened, tmp_path / "n")
    core.export_nifti(
        opened.with_structure(replace(opened.structure("tumour"), name="Tumour")), tmp_path / "n"
    )
    assert listing(tmp_path / "n/structures") == {"Tumour.nii.gz", "skin.nii.gz"}


def test_a_batch_has_its_folder_to_itself_and_clears_drafts_and_a_stale_summary(tmp_path):
    write_ball(tmp_path / "cohort/p1/tumour.nii.gz", 3, 1.0)
    (tmp_path / "cohort/p1/shots.csv").write_text("x,y,z,Size,Time\n0,0,0,8,9\n")
    out, job = tmp_path / "out", core.Job(shots="shots.csv", settings={"targets": ["tumour:13"]})
    with locked(out), pytest.raises(core.InputError, match="Another batch"):
        core.run_batch(tmp_path / "cohort", out, job)
    (out / "p1").mkdir()
    for name in ("summary.csv", "p1/.case.shotplan.0123abcd.part", ".summary.pdf.0123abcd.part"):
        (out / name).write_text("earlier")
    left = []
    core.run_batch(tmp_path / "cohort", out, job, progress=lambda _: left.append(listing(out)))
    assert [name for name in left[-1] if "summary" in name or name.endswith(".part")] == []
    assert "p1" in (out / "summary.csv").read_text()
