"""From masks to a plan's files, with no DICOM behind them. SimpleITK reads what is written."""

from dataclasses import replace

import numpy as np
import pydicom
import pytest

import core
from app.cli import main
from core.export import export_structures
from tests.support import files, shapes
from tests.support.volumes import read_itk, write_itk

ON = shapes.grid((40, 56, 48), (2.6, 2.4, 2.5), shapes.OBLIQUE)
POINTS_MM = ON.points_mm()
TUMOUR = np.linalg.norm((POINTS_MM - (9, -4, 6)) / (7, 5, 4), axis=-1) < 1
HEAD = np.linalg.norm(POINTS_MM / (50, 58, 42), axis=-1) < 1


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    root = tmp_path_factory.mktemp("masks")
    write_itk(root / "in/head.nrrd", HEAD * np.int16(1030) - 1000, ON)
    write_itk(root / "in/tumour.nii.gz", TUMOUR, ON)
    flags = ["--target", "tumour", "--method", "heuristic", "--nifti", "--skin-series", "CT"]
    assert main(["plan", str(root / "in"), "--out", str(root / "out"), *flags]) in (0, 1)
    return root / "out"


def test_the_dicom_set_is_valid_and_hangs_together(exported):
    paths = [exported / f"rt{name}.dcm" for name in ("struct", "plan", "dose")]
    assert [files.validator_errors(path) for path in paths] == [[], [], []]
    structures, plan, dose = map(pydicom.dcmread, paths)
    assert len({each.StudyInstanceUID for each in (structures, plan, dose)}) == 1
    frame = structures.StructureSetROISequence[0].ReferencedFrameOfReferenceUID
    assert frame == plan.FrameOfReferenceUID == dose.FrameOfReferenceUID != ""
    assert plan.ReferencedStructureSetSequence[0].ReferencedSOPInstanceUID == structures.SOPInstanceUID
    assert dose.ReferencedRTPlanSequence[0].ReferencedSOPInstanceUID == plan.SOPInstanceUID
    (again,) = core.open_case(paths[:1]).structures
    assert np.array_equal(again.region.contains(POINTS_MM), TUMOUR)
    assert again.region.volume_mm3 == pytest.approx(TUMOUR.sum() * ON.voxel_mm3, rel=0.01)


def test_the_nifti_files_share_the_images_voxels(exported):
    read = {path.name.split(".")[0]: read_itk(path) for path in (exported / "nifti").rglob("*.nii.gz")}
    assert sorted(read) == ["dose", "image", "skin", "tumour"]
    for _, points_mm in read.values():
        assert np.abs(points_mm - POINTS_MM).max() < 1e-3
    image, tumour, skin, gy = (read[name][0] for name in ("image", "tumour", "skin", "dose"))
    assert (np.array_equal(tumour, TUMOUR), np.array_equal(image > 0, HEAD)) == (True, True)
    assert np.count_nonzero(skin != HEAD) < 0.04 * HEAD.sum()
    plan = core.evaluate(core.open_case([exported / "case.shotplan"]).plans[0])
    assert gy[TUMOUR] == pytest.approx(plan.dose.exactly_at(POINTS_MM[TUMOUR]), abs=0.01 * float(gy.max()))
    assert gy[0, 0, 0] == 0


def test_the_nifti_folder_opens_again_without_taking_the_dose_for_an_image(exported):
    case = core.open_case([exported / "nifti"])
    assert (case.image.modality, [each.name for each in case.structures]) == ("CT", ["skin", "tumour"])
    assert case.warnings == ("dose.nii.gz was left out: it is an exported dose.",)


def test_a_mask_alone_comes_back_on_its_own_voxels(tmp_path):
    case = core.open_case([write_itk(tmp_path / "m.nrrd", TUMOUR, ON)])
    export_structures(case, tmp_path / "rs.dcm")
    assert files.validator_errors(tmp_path / "rs.dcm") == []
    (path,), warnings = core.export_nifti(case, tmp_path / "out")
    values, points_mm = read_itk(path)
    assert (np.array_equal(values, TUMOUR), np.abs(points_mm - POINTS_MM).max() < 1e-3, warnings) == (
        True,
        True,
        [],
    )


def test_names_stay_in_the_folder_and_a_structure_that_the_voxels_miss_is_named(tmp_path):
    ball = shapes.ball((0, 0, 0), 8, 1.0)
    named = [shapes.structure(ball, name) for name in ("../a", "..:a", "CON")]
    case = shapes.case(*named, shapes.structure(shapes.ball((0, 0, 99), 2), "Far"))
    paths, warnings = core.export_nifti(case, tmp_path, images=False)
    assert [path.name for path in paths] == ["_._a.nii.gz", "_._a 2.nii.gz", "_CON.nii.gz", "Far.nii.gz"]
    assert {path.parent for path in paths} == {tmp_path / "structures"}
    assert [each[:18] for each in warnings] == ['"Far" has 0.000 cc']


def test_our_stale_files_go_and_nobody_elses_is_touched(tmp_path):
    case = shapes.case(shapes.structure(shapes.ball((0, 0, 0), 8, 1.0), "Old"))
    core.export_nifti(case, tmp_path)
    foreign = write_itk(tmp_path / "structures/Theirs.nii.gz", TUMOUR, ON)
    core.export_nifti(case.with_structure(replace(case.structures[0], name="New")), tmp_path)
    assert sorted(path.name for path in foreign.parent.iterdir()) == ["New.nii.gz", "Theirs.nii.gz"]
    with pytest.raises(core.InputError, match="another program"):
        core.export_nifti(case.with_structure(replace(case.structures[0], name="Theirs")), tmp_path)
    with pytest.raises(core.InputError, match="were opened"):
        core.export_nifti(core.open_case([tmp_path / "image.nii.gz"]), tmp_path)
