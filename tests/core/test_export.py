import gzip
import json
import re
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK
from pypdf import PdfReader

import core
from core.dose.skin import Skin
from core.export import export_notices, export_structures
from core.geometry import Grid
from core.structures.mask import Mask, cell_lattice, cells_per_voxel
from core.structures.stamps import brush_sweep
from core.structures.structure import Role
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
        found_gy = gy_per_step * other.EvaluateAtPhysicalPoint(point.tolist())
        assert found_gy == pytest.approx(dose.grid.interpolate(dose.gy, point), abs=0.002)
        assert found_gy == pytest.approx(dose.at(point), rel=0.01)  # which is cubic between the nodes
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
        shapes.structure(brush_sweep(shapes.grid(), 1, (0, 0, 0.4), (0, 0, 0.4), 5, ball=True))
    )
    core.export_plan(case, small_plan(case), tmp_path)
    assert "finer than the slices" in " ".join(json.loads((tmp_path / "plan.json").read_text())["warnings"])


def contents(path):
    """A file's bytes, and all that is packed within them."""
    found = [path.read_bytes()]
    if path.suffix == ".shotplan":
        with zipfile.ZipFile(path) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        found += [gzip.decompress(data) if name.endswith(".gz") else data for name, data in members.items()]
    if path.suffix == ".pdf":
        reader = PdfReader(path)
        found += [page.extract_text().encode() for page in reader.pages]
        found.append(f"{reader.metadata} {reader.outline}".encode())
    return b"\n".join(found)


@pytest.fixture(scope="module")
def identified(tmp_path_factory):
    """Opened from files in which every detail of the patient is a secret that can be searched for."""
    folder = tmp_path_factory.mktemp("Qfolder")
    files.write_series(folder / "ct", shapes.grid((9, 16, 14)))
    files.write_structures(folder / "rs.dcm", [("TV", shapes.ellipsoid_rings((0, 0, 0), (4, 4, 4)))])
    secrets = {
        "PatientName": "Qfamily^Qgiven",
        "PatientID": "Qnumber",
        "IssuerOfPatientID": "Qhospital",
        "PatientBirthDate": "19470321",
        "StudyDate": "20190817",
        "StudyID": "Qstudy",
        "AccessionNumber": "Qaccession",
        "SeriesDescription": "Qseries",
        "ReferringPhysicianName": "Qdoctor^",
        "StudyInstanceUID": "1.2.826.777.1",
    }
    uids = set()
    for path in filter(Path.is_file, folder.rglob("*")):
        dataset = pydicom.dcmread(path)
        dataset.update(secrets)
        dataset.save_as(path)
        uids |= {
            e.value for e in dataset.iterall() if e.VR == "UI" and not e.value.startswith("1.2.840.10008")
        }
    case = core.open_case([folder])
    image = replace(case.image, warnings=("Qimage.dcm is odd.",))
    case = replace(case, image=image, import_warnings=("Qfile.dcm was left out.",))
    words = [part for value in secrets.values() for part in value.split("^") if part]
    return case, [*words, "Qfolder", "Qimage", "Qfile"], uids


def test_without_identity_no_file_holds_it(identified, tmp_path):
    case, words, uids = identified

    def found(**options):
        data = b"".join(map(contents, core.export_plan(case, small_plan(case), tmp_path, **options)))
        whole_uids = {each.decode() for each in re.findall(rb"[\d.]+", data)}
        return {word for word in words if word.encode() in data} | (uids & whole_uids)

    assert found() >= {"Qfamily", "Qnumber", "19470321", "Qseries", "Qimage", "Qfile", case.image.series_uid}
    assert "PatientIdentityRemoved" not in pydicom.dcmread(tmp_path / "rtplan.dcm")
    assert found(anonymous=True, images=False) == set()
    assert found(anonymous=True) == set()
    for name in OBJECTS:
        dataset = pydicom.dcmread(tmp_path / name)
        assert (dataset.PatientIdentityRemoved, bool(dataset.DeidentificationMethod)) == ("YES", True)
        assert files.validator_errors(tmp_path / name) == []


def test_an_anonymous_export_says_what_it_keeps(tmp_path):
    head = shapes.structure(shapes.ball((0, 0, 0), 30, 3.0), "BODY", Role.OTHER)
    case = shapes.case(shapes.structure(shapes.ball((0, 0, 0), 4, 1.0), "GTV case"), head)
    plan = small_plan(case)
    assert export_warnings(case, plan) == []
    told = " ".join(export_warnings(case, plan, anonymous=True))
    for wanted in ("names of structures", "images are kept", 'outline "BODY"', 'seems to be in "GTV case"'):
        assert wanted in told
    core.export_plan(case, plan, tmp_path, anonymous=True, images=False)
    written = " ".join(json.loads((tmp_path / "plan.json").read_text())["warnings"])
    assert 'outline "BODY"' in written
    assert "images are kept" not in written
    assert "seems to be" not in written


@pytest.mark.parametrize("use_skin", [True, False])
def test_without_images_the_case_opens_with_the_same_dose(tmp_path, use_skin):
    skin = Skin(np.ones((9, 9, 9), np.float32), Grid.from_box((-40,) * 3, (40,) * 3, 10.0))
    case = replace(shapes.case(shapes.structure(shapes.ball((0, 0, 0), 4, 1.0))), skin=skin)
    case = replace(case, second_image=case.image, prescription=replace(case.prescription, use_skin=use_skin))
    plan = small_plan(case)
    picture = np.zeros((8, 8, 3), np.uint8)
    paths = core.export_plan(case, plan, tmp_path, images=False, picture=picture)
    again = core.open_case([paths[5]])
    assert (again.image, again.second_image, again.skin is not None) == (None, None, use_skin)
    assert core.evaluate(again.plans[0]).dose.at((1, 2, 3)) == plan.dose.at((1, 2, 3))
    assert [each for page in PdfReader(paths[4]).pages for each in page.images] == []
    assert ("skin is kept" in " ".join(export_warnings(case, plan, anonymous=True, images=False))) == use_skin


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("Константинопольский^Александр^Вениаминович", "Константинопольский^Александр^Вен"),
        ("Yamada^Tarou=山田^太郎=" + "やまだ" * 5, "Yamada^Tarou=山田^太郎"),
        ("A^B^C^D^E^F\\G\a", "A^B^C^D^E F/G"),
    ],
)
def test_every_string_fits_its_limit_in_bytes(tmp_path, name, written):
    case = shapes.case(
        *(shapes.structure(shapes.ball((0, 0, z), 3, 1.0), "腫" * 63 + str(z)) for z in (0, 9))
    )
    identity = replace(
        case.identity, patient_name=name, patient_id="Ж" * 40, study_id="Ж" * 9, issuer="Ж" * 64
    )
    case = replace(case, identity=identity)
    plan = replace(small_plan(case), name="計画" * 32)
    core.export_plan(case, plan, tmp_path)
    assert [error for each in OBJECTS for error in files.validator_errors(tmp_path / each)] == []
    assert pydicom.dcmread(tmp_path / "rtplan.dcm").PatientName == written
    assert f'is written as "{written}"' in " ".join(export_warnings(case, plan))


def test_each_beam_refers_to_its_target(tmp_path):
    case = shapes.case(*(shapes.structure(shapes.ball((x, 0, 0), 3, 1.0), f"At {x}") for x in (-15, 15)))
    shots = tuple(core.Shot((x, 0, 0), 8, 6.0) for x in (15, -15, 14))
    core.export_plan(case, core.evaluate(core.PlanRecord(problem=case.problem(), shots=shots)), tmp_path)
    plan = pydicom.dcmread(tmp_path / "rtplan.dcm")
    rois = {
        e.ROINumber: e.ROIName for e in pydicom.dcmread(tmp_path / "rtstruct.dcm").StructureSetROISequence
    }
    names = {each.DoseReferenceNumber: rois[each.ReferencedROINumber] for each in plan.DoseReferenceSequence}
    references = [
        beam.ControlPointSequence[1].ReferencedDoseReferenceSequence[0] for beam in plan.BeamSequence
    ]
    assert [names[each.ReferencedDoseReferenceNumber] for each in references] == ["At 15", "At -15", "At 15"]


def test_a_file_name_that_is_not_utf_8_in_a_warning_breaks_nothing(tmp_path):
    case = shapes.case(shapes.structure(shapes.ball((0, 0, 0), 4, 1.0)))
    case = replace(case, import_warnings=("caf\udce9.dcm was left out.",))
    paths = core.export_plan(case, small_plan(case), tmp_path)
    assert json.loads(paths[0].read_text())["warnings"][0].encode().endswith(b".dcm was left out.")
    assert ".dcm was left out." in PdfReader(paths[4]).pages[0].extract_text()
    assert core.open_case([paths[5]]).warnings[0].endswith(".dcm was left out.")


@pytest.mark.parametrize("held", ["plan.json", "report.pdf", "case.shotplan"])
def test_a_file_that_cannot_be_replaced_leaves_the_old_set(tmp_path, monkeypatch, held):
    case = shapes.case(shapes.structure(shapes.ball((0, 0, 0), 4, 1.0)))
    before = {path: path.read_bytes() for path in core.export_plan(case, small_plan(case), tmp_path)}
    rename = Path.replace

    def rename_unless_held(source, target):
        if target.name == held:  # as Windows does while a viewer has it open
            raise PermissionError(13, "Permission denied")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", rename_unless_held)
    with pytest.raises(core.InputError, match=f"{held} cannot be written"):
        core.export_plan(case, small_plan(case, 192), tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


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


def export_warnings(case, plan, **options):
    return [notice.text for notice in export_notices(case, plan, **options)]
