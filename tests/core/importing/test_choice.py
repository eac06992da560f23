"""Which of one patient's studies and series is opened."""

import json

import numpy as np
import pytest

import core
from app.cli import main
from core.notices import Code
from tests.support import files, shapes
from tests.support.volumes import write_nifti

ON = shapes.grid((6, 12, 12), (2.0, 1.0, 1.0))
VISITS = {"20240110": {"GTV": 3, "Old": 1}, "20260302": {"GTV": 2}, "20261120": {}}  # half widths, in mm


def write_visits(folder, *, one_frame=False):
    for number, (day, halves_mm) in enumerate(VISITS.items()):
        study = {"StudyDate": day, "StudyInstanceUID": f"1.4.{number}"}
        study["FrameOfReferenceUID"] = "1.5" if one_frame else f"1.5.{number}"
        files.write_series(folder / day, ON, SeriesDescription="T1", **study)
        if rois := [(name, [shapes.square(mm, z) for z in (-1, 1)]) for name, mm in halves_mm.items()]:
            files.write_structures(folder / day / "rs.dcm", rois, **study)
    return folder


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    return write_visits(tmp_path_factory.mktemp("visits"))


def text_of(case, code):
    (text,) = (each.text for each in case.notices if each.code is code)
    return text


@pytest.mark.parametrize("one_frame", [False, True])
@pytest.mark.parametrize("targets", [(), ["GTV:18"], ["g*"]])
def test_the_newest_study_with_the_target_is_opened_and_the_dates_are_told(tmp_path, one_frame, targets):
    case = core.open_case([write_visits(tmp_path, one_frame=one_frame)], targets=targets)
    assert (case.series[0].date, case.structure("GTV").region.volume_mm3) == ("20260302", pytest.approx(64))
    assert all(day in text_of(case, Code.STUDY_CHOSEN) for day in ("2026-03-02", "2024-01-10"))
    assert "2026-11-20" in text_of(case, Code.OTHER_STUDY)


def test_a_target_that_only_an_older_study_has_is_evaluated_there(visits, tmp_path):
    (tmp_path / "shots.csv").write_text("x,y,z,Size,Time\n0,0,0,8,9\n")
    main(
        [
            "evaluate",
            *map(str, [visits, "--shots", tmp_path / "shots.csv", "--out", tmp_path]),
            "--target=Old:9",
        ]
    )
    document = json.loads((tmp_path / "plan.json").read_text())
    assert [(each["name"], each["volume_cc"]) for each in document["targets"]] == [("Old", 0.016)]
    assert "other-study" in {each["code"] for each in document["notices"]}


def test_series_takes_each_name_that_info_shows(visits, capsys):
    main(["info", str(visits), "--json"])
    for series, day in zip(json.loads(capsys.readouterr().out)["series"], VISITS, strict=True):
        assert series["name"] == f"CT T1 of {series['date']}"
        for name in (series["uid"], series["name"], series["date"], day):
            assert core.open_case([visits], series_uid=name).series[0].date == day
    with pytest.raises(core.InputError, match=r"several studies.*CT T1 of 2024-01-10"):
        core.open_case([visits], series_uid="T1")


def write_sessions(folder, names):
    for count, name in enumerate(names, 1):
        (folder / name).mkdir(parents=True)
        mask = np.zeros(ON.shape, np.uint8)
        mask[2, 3, :count] = 1
        write_nifti(folder / name / "tumour.nii.gz", mask, ON)
        write_nifti(folder / name / "T1.nii.gz", shapes.ramp(ON.points_mm()) + count, ON)
    return folder


def test_namesakes_are_told_apart_by_folder_and_a_series_brings_its_own_mask(tmp_path):
    case = core.open_case([write_sessions(tmp_path, ["baseline/anat", "followup/anat"])])
    assert "from followup/anat/tumour.nii.gz" in text_of(case, Code.STRUCTURE_RENAMED)
    assert not any(each.role == "target" for each in case.structures)
    for name in ("followup/anat/T1.nii.gz", str(tmp_path / "followup/anat/T1.nii.gz")):
        assert core.open_case([tmp_path], series_uid=name).structure("tumour").region.volume_mm3 == 4


def test_of_folders_that_are_named_by_date_the_newest_is_opened(tmp_path):
    case = core.open_case([write_sessions(tmp_path, ["ses-20200107", "ses-20201110", "ses-20200520"])])
    assert (case.image.description, case.structure("tumour").region.volume_mm3) == (
        "ses-20201110/T1.nii.gz",
        4,
    )
    assert "newest" in text_of(case, Code.STUDY_CHOSEN)
