import json
import zipfile
from dataclasses import replace

import numpy as np
import pydicom
import pytest
import SimpleITK
from pypdf import PdfReader

import core
from core.export import export_structures
from core.structures.mask import Mask, cell_lattice, cells_per_voxel
from core.structures.stamps import brush_sweep
from tests.support import files, shapes

OBJECTS = ("rtstruct.dcm", "rtplan.dcm", "rtdose.dcm")


@pytest.fixture(scope="module")
def exported(planned, tmp_path_factory):
    return core.export_plan(*planned, tmp_path_factory.mktemp("export"))[0].parent


def small_plan(case, unit=201):
    shot = core.Shot((0.1, -0.2, 0.3), 8, 5.25)
    shots = (shot.with_sectors([8, 8, 4, 0, 16, 16, 8, 8]), shot) if unit == 192 else (shot,)
    return core.evaluate(
        core.PlanRecord(problem=replace(case.problem(), machine=core.built_in_machine(unit)), shots=shots)
    )


@pytest.mark.parametrize("name", OBJECTS)
def test_the_validator_finds_no_error(exported, name):
    assert files.validator_errors(exported / name) == []
    for element in pydicom.dcmread(exported / name).iterall():
        if element.VR == "DS" and element.VM:
            assert (
                max(len(str(value)) for value in (element.value if element.VM > 1 else [element.value])) <= 16
            )


def test_references_resolve_within_the_images_study(exported, demo_folder):
    structures, plan, dose = (pydicom.dcmread(exported / name) for name in OBJECTS)
    images = {each.SOPInstanceUID: each for each in map(pydicom.dcmread, (demo_folder / "mr").iterdir())}
    assert plan.ReferencedStructureSetSequence[0].ReferencedSOPInstanceUID == structures.SOPInstanceUID
    assert dose.ReferencedRTPlanSequence[0].ReferencedSOPInstanceUID == plan.SOPInstanceUID
    for keyword in ("PatientID", "StudyInstanceUID", "FrameOfReferenceUID"):
        assert len({each.get(keyword) for each in (structures, plan, dose, *images.values())}) == 1
    for contour in structures.ROIContourSequence[0].ContourSequence:
        image = images[contour.ContourImageSequence[0].ReferencedSOPInstanceUID]
        assert contour.ContourData[2] == pytest.approx(image.ImagePositionPatient[2], abs=1e-3)


def test_the_rt_plan_lists_the_shots_of_plan_json(exported):
    plan, shots = (
        pydicom.dcmread(exported / "rtplan.dcm"),
        json.loads((exported / "plan.json").read_text())["shots"],
    )
    assert plan.ApprovalStatus == "UNAPPROVED"
    for shot, beam, fraction in zip(
        shots, plan.BeamSequence, plan.FractionGroupSequence[0].ReferencedBeamSequence, strict=True
    ):
        assert list(beam.ControlPointSequence[0].IsocenterPosition) == shot["center_mm"]
        assert beam.BeamDescription == f"Collimator {shot['collimator_mm']} mm"
        assert (fraction.BeamMeterset, beam.PrimaryDosimeterUnit) == (shot["time_min"], "MINUTE")


def test_simpleitk_finds_the_dose_where_we_say(exported, planned):
    other, dose = SimpleITK.ReadImage(str(exported / "rtdose.dcm"), SimpleITK.sitkFloat64), planned[1].dose
    gy_per_step = float(other.GetMetaData("3004|000e"))
    for shot in planned[1].shots:
        point = np.add(shot.center_mm, (3, -2, 1))
        assert gy_per_step * other.EvaluateAtPhysicalPoint(point.tolist()) == pytest.approx(
            dose.at(point), abs=0.002
        )
    assert other.GetSpacing() == pytest.approx((0.5, 0.5, 0.5))
    assert max(dose.gy.take([0, -1], axis).max() for axis in range(3)) < 6.5


def test_sector_shots_and_other_scripts_are_valid_too(tmp_path):
    case = shapes.case(shapes.structure(shapes.ball((0, 0, 0), 4, 1.0), "Опухоль 腫瘍"))
    case = replace(
        case, identity=replace(case.identity, patient_name="山田^太郎", study_date="2020-01-31", sex="male")
    )
    core.export_plan(case, small_plan(case, 192), tmp_path)
    assert [error for name in OBJECTS for error in files.validator_errors(tmp_path / name)] == []
    mixed, alike = json.loads((tmp_path / "plan.json").read_text())["shots"]
    assert (mixed["sectors_mm"], "collimator_mm" in mixed) == ([8, 8, 4, 0, 16, 16, 8, 8], False)
    assert (alike["sectors_mm"], alike["collimator_mm"]) == ([8] * 8, 8)
    assert (
        pydicom.dcmread(tmp_path / "rtplan.dcm").BeamSequence[0].BeamDescription
        == "Sectors 8 8 4 0 16 16 8 8 mm"
    )
    again = core.open_case([tmp_path / "rtstruct.dcm"])
    assert (again.identity.patient_name, again.structures[0].name) == ("山田^太郎", "Опухоль 腫瘍")


@pytest.mark.parametrize("rotation", [None, shapes.OBLIQUE])
@pytest.mark.parametrize("slices", [(2, 3, 4, 7), (1, 6), (5,)])
def test_painted_cells_survive_five_round_trips(tmp_path, rotation, slices):
    case = core.open_case([files.write_series(tmp_path / "ct", shapes.grid((9, 16, 14), rotation=rotation))])
    lattice, specks = cell_lattice(case.grid), np.random.default_rng(0).random((9, 32, 28)) < 0.55
    specks[[n for n in range(9) if n not in slices]] = False
    painted = mask = Mask.from_cells(
        lattice, np.zeros(3, int), specks.repeat(cells_per_voxel(case.grid)[0], 0)
    )
    for trip in range(5):
        export_structures(replace(case, structures=(shapes.structure(mask),)), tmp_path / f"{trip}.dcm")
        region = core.open_case([tmp_path / "ct", tmp_path / f"{trip}.dcm"]).structures[0].region
        mask = Mask.from_region(region, lattice)
        assert mask == painted
        assert region.volume_mm3 == pytest.approx(painted.volume_mm3, rel=1e-3)
    assert files.validator_errors(tmp_path / "4.dcm") == []


def test_contours_of_a_resampled_series_lie_on_its_own_planes(tmp_path):
    on, shifts = shapes.grid((12, 30, 30), rotation=shapes.OBLIQUE), np.zeros((12, 3))
    shifts += np.outer(np.arange(12), 0.4 * on.directions[1]) + np.outer(
        np.arange(12) > 5, 0.6 * on.directions[0]
    )
    case = core.open_case([files.write_series(tmp_path / "ct", on, shifts_mm=shifts)])
    export_structures(
        replace(case, structures=(shapes.structure(shapes.ball_mask(case.grid, 0, 5)),)), tmp_path / "rs.dcm"
    )
    planes = (on.points_mm()[:, 0, 0] + shifts) @ on.directions[0]
    contours = pydicom.dcmread(tmp_path / "rs.dcm").ROIContourSequence[0].ContourSequence
    heights = np.concatenate([np.reshape(each.ContourData, (-1, 3)) for each in contours]) @ on.directions[0]
    assert len(contours) >= 6
    assert np.abs(heights[:, None] - planes).min(1).max() < 0.002


def test_rounding_to_slices_is_stated(tmp_path):
    case = shapes.case(
        shapes.structure(brush_sweep(shapes.grid(), 0, (0, 0, 0.4), (0, 0, 0.4), 5, ball=True))
    )
    core.export_plan(case, small_plan(case), tmp_path)
    assert "finer than the slices" in " ".join(json.loads((tmp_path / "plan.json").read_text())["warnings"])


def test_without_identity_no_file_holds_it(planned, tmp_path):
    case, plan = planned
    paths = core.export_plan(case, plan, tmp_path, anonymous=True)
    texts = [path.read_bytes() for path in paths[:4]] + [zipfile.ZipFile(paths[5]).read("case.json")]
    texts.append("".join(page.extract_text() for page in PdfReader(paths[4]).pages).encode())
    secrets = ("Demo phantom", "SHOTPLAN-DEMO", "20260101", case.identity.study_uid, case.image.series_uid)
    assert [secret for secret in secrets for text in texts if secret.encode() in text] == []
    assert [error for name in OBJECTS for error in files.validator_errors(tmp_path / name)] == []


def test_inputs_and_other_programs_files_are_never_overwritten(tmp_path):
    source = files.write_structures(
        tmp_path / "rtstruct.dcm", [("TV", shapes.ellipsoid_rings((0, 0, 0), (4, 4, 4)))]
    )
    before, case = source.read_bytes(), core.open_case([source])
    for each, cause in ((case, "were opened"), (replace(case, source_files=frozenset()), "another program")):
        with pytest.raises(core.InputError, match=cause):
            core.export_plan(each, small_plan(case), tmp_path)
    assert (source.read_bytes(), len(list(tmp_path.iterdir()))) == (before, 1)


def test_a_stale_plan_is_not_exported(planned, tmp_path):
    case, plan = planned
    edited = case.with_structure(replace(case.structure("Tumour"), region=shapes.ball((0, 0, 0), 5)))
    with pytest.raises(core.InputError, match="out of date"):
        core.export_plan(edited, plan, tmp_path)


def test_a_cancelled_export_leaves_nothing(planned, tmp_path):
    stages = []
    with pytest.raises(core.Cancelled):
        core.export_plan(*planned, tmp_path, progress=stages.append, cancelled=lambda: len(stages) == 3)
    assert list(tmp_path.iterdir()) == []
