import shutil
import zipfile

import numpy as np
import pydicom
import pytest
import SimpleITK
from hypothesis import given
from hypothesis import strategies as st

import core
from core.dicom import headers, rtstruct, volume
from core.sources import files as sources
from tests.support import files, shapes
from tests.support.files import scan

SMALL = shapes.grid((8, 20, 16))
PROBES = np.random.default_rng(0).uniform(-2.5, 2.5, (40, 3))
RINGS = shapes.ellipsoid_rings((0, 0, 0), (4, 3, 3), 1.5)
ROTATIONS = {
    "axial": np.eye(3),
    "oblique": shapes.OBLIQUE,
    "sagittal": np.array([(0, 0, -1), (1, 0, 0), (0, -1, 0)]),
    "prone": np.diag([-1, -1, 1]),
    "feet first": np.diag([-1, 1, -1]),
}


def assert_is_the_ramp(case):
    assert case.image.value_at(PROBES) == pytest.approx(shapes.ramp(PROBES), abs=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = files.write_series(tmp_path_factory.mktemp("case") / "ct", SMALL).parent
    files.write_structures(made / "rs.dcm", [("TV", RINGS)])
    return made


@pytest.mark.parametrize("name", ROTATIONS)
def test_geometry_comes_from_positions_alone(tmp_path, name):
    case = core.open_case([files.write_series(tmp_path, shapes.grid((8, 20, 16), rotation=ROTATIONS[name]))])
    assert_is_the_ramp(case)
    assert not case.warnings


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"shifts_mm": np.outer(np.arange(-4, 4), (0, 0.5, 0))}, "tilt of 18.4"),
        ({"leave_out": (3, 4)}, "uneven"),
    ],
)
def test_tilt_and_missing_slices_are_resampled_with_a_warning(tmp_path, options, warning):
    case = core.open_case([files.write_series(tmp_path, SMALL, **options)])
    assert_is_the_ramp(case)
    assert warning in case.warnings[0]


def test_the_demo_reads_as_simpleitk_reads_it(demo, demo_folder):
    other = SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(demo_folder / "mr")))
    assert np.array_equal(SimpleITK.GetArrayFromImage(other), demo.image.values)
    assert demo.grid.to_patient((5, 7, 9)) == pytest.approx(
        other.TransformIndexToPhysicalPoint((9, 7, 5)), abs=1e-3
    )
    assert not files.validator_errors(demo_folder / "mr/001.dcm") + files.validator_errors(
        demo_folder / "ct/001.dcm"
    )


def test_a_messy_folder_gives_the_same_case(folder, tmp_path):
    for copy in ("a", "b/deep"):
        shutil.copytree(folder, tmp_path / copy)
    for path in (tmp_path / "a/ct").iterdir():
        path.write_bytes(path.read_bytes()[132:])  # no preamble
    (tmp_path / "notes.txt").write_text("hello")
    (tmp_path / "._rs.dcm").write_bytes(b"\0" * 300)
    (tmp_path / "DICOMDIR").write_bytes(b"")
    for given_path in (tmp_path, tmp_path / "DICOMDIR"):
        case = core.open_case([given_path])
        assert_is_the_ramp(case)
        assert ([s.name for s in case.structures], case.grid.shape, case.warnings) == (
            ["TV"],
            SMALL.shape,
            (),
        )


def test_a_choice_among_series_is_stated_or_made_by_uid(tmp_path):
    files.write_series(tmp_path / "a", SMALL, SeriesInstanceUID="1.5")
    files.write_series(tmp_path / "b", shapes.grid((4, 9, 9)), SeriesInstanceUID="1.6")
    assert "Its UID is 1.5" in core.open_case([tmp_path]).warnings[0]
    chosen = core.open_case([tmp_path], series_uid="1.6")
    assert (chosen.grid.shape, chosen.warnings) == ((4, 9, 9), ())


def test_a_zip_opens_and_writes_nothing(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with zipfile.ZipFile("case.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in filter(lambda each: each.is_file(), folder.rglob("*")):
            archive.writestr(f"../out/{path.name}", path.read_bytes())
    case = core.open_case(["case.zip"])
    assert_is_the_ramp(case)
    assert len(case.structures) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["case.zip"]
    assert not (tmp_path.parent / "out").exists()
    monkeypatch.setattr(sources, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(core.InputError, match="unpacks to"):
        core.open_case(["case.zip"])


@pytest.mark.parametrize(
    ("module", "limit"), [(sources, "MAX_FILES"), (sources, "MAX_FILE_BYTES"), (volume, "MAX_VOXELS")]
)
def test_limits_are_stated(folder, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 7)
    with pytest.raises(core.InputError, match=r"(limit is|more than) 7"):
        core.open_case([folder])


def test_too_many_contour_points_are_refused(folder, monkeypatch):
    monkeypatch.setattr(rtstruct, "MAX_CONTOUR_POINTS", 100)
    with pytest.raises(core.InputError, match="256 contour points"):
        core.open_case([folder / "rs.dcm"])


@pytest.mark.parametrize(
    ("charset", "name"),
    [("ISO_IR 100", "Müller^Jörg"), ("ISO_IR 144", "Иванов^Иван"), ("GB18030", "王^小东")],
)
def test_names_in_any_character_set(tmp_path, charset, name):
    files.write_series(
        tmp_path,
        SMALL,
        SpecificCharacterSet=charset,
        PatientName=name,
        PhotometricInterpretation="MONOCHROME1",
    )
    case = core.open_case([tmp_path])
    assert case.identity.display_name == name.replace("^", ", ")
    assert case.image.inverted


@pytest.mark.parametrize(
    ("other", "cause"),
    [({"PatientID": "X"}, "another patient"), ({"FrameOfReferenceUID": "1.9"}, "another frame")],
)
def test_foreign_structures_are_never_overlaid(folder, tmp_path, other, cause):
    foreign = files.write_structures(tmp_path / "rs.dcm", [("TV", RINGS)], **other)
    try:
        case = core.open_case([folder / "ct", foreign])
        message = " ".join(case.warnings) * (not case.structures)
    except core.InputError as error:
        message = str(error).replace("2 patients", "another patient")
    assert cause in message


def test_odd_rois_are_named_and_the_rest_kept(tmp_path):
    long_ring = [shapes.ring((0, 0, z), (9, 9), 12_000) for z in (0, 2)]
    rois = [("TV", RINGS), ("tv", long_ring), ("Empty", []), ("Point", [np.zeros((1, 3))])]
    case = core.open_case([files.write_structures(tmp_path / "rs", rois)])
    assert [each.name for each in case.structures] == ["TV", "tv 2"]
    assert case.structures[1].volume_cc == pytest.approx(np.pi * 81 * 4 / 1000, rel=1e-4)
    assert all(name in " ".join(case.warnings) for name in ("Empty", "Point", "tv 2"))
    with pytest.raises(core.InputError, match="no closed contours"):
        core.open_case([files.write_structures(tmp_path / "open", rois[:1], "OPEN_PLANAR")])


@pytest.mark.parametrize(
    ("name", "cause"),
    [("empty", "no files in"), ("note.txt", "not a DICOM"), ("gone", "not exist"), ("a.zip", "zip")],
)
def test_bad_paths_name_their_cause(tmp_path, name, cause):
    (tmp_path / "empty").mkdir()
    for each in ("note.txt", "a.zip"):
        (tmp_path / each).write_text("hello")
    with pytest.raises(core.InputError, match=cause):
        core.open_case([tmp_path / name])


@given(name=st.sampled_from(["rs.dcm", "ct/IM3"]), share=st.floats(0.02, 0.93))
def test_a_file_cut_short_is_named_or_harmless(folder, tmp_path_factory, name, share):
    copy = shutil.copytree(folder, tmp_path_factory.mktemp("cut") / "case")
    content = (copy / name).read_bytes()
    (copy / name).write_bytes(content[: max(140, int(share * len(content)))])
    try:
        message = " ".join(core.open_case([copy]).warnings)
    except core.InputError as error:
        message = str(error)
    assert (copy / name).name in message


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_structure_set_cut_anywhere_in_its_header_is_named(folder, tmp_path):
    content = (folder / "rs.dcm").read_bytes()
    for length in range(132, 1000):
        (tmp_path / "RS1").write_bytes(content[:length])
        assert "RS1" in [each.subject for each in scan([folder / "ct/IM3", tmp_path / "RS1"]).notices], length


def test_a_structure_set_without_its_modality_is_still_read(folder, tmp_path):
    dataset = pydicom.dcmread(folder / "rs.dcm")
    del dataset.Modality
    dataset.save_as(tmp_path / "rs")
    assert [each.name for each in core.open_case([folder / "ct", tmp_path]).structures] == ["TV"]


@given(name=st.sampled_from(["rs.dcm", "ct/IM3"]), seed=st.integers(0, 10_000))
def test_corrupt_bytes_never_give_a_traceback(folder, tmp_path_factory, name, seed):
    copy = shutil.copytree(folder, tmp_path_factory.mktemp("corrupt") / "case")
    content, random = np.frombuffer((copy / name).read_bytes(), np.uint8).copy(), np.random.default_rng(seed)
    content[random.integers(132, 1100, 4)] = random.integers(256, size=4)
    (copy / name).write_bytes(content.tobytes())
    try:
        outcome = core.open_case([copy]).grid.size
    except core.InputError as error:
        outcome = str(error)
    assert outcome


def test_a_header_that_claims_a_huge_image_is_refused(folder, tmp_path):
    for path in (folder / "ct").iterdir():
        dataset = pydicom.dcmread(path)
        dataset.Rows = dataset.Columns = 60_000
        dataset.PixelSpacing = [0.004, 0.004]
        dataset.save_as(tmp_path / path.name)
    with pytest.raises(core.InputError, match="voxels, and the limit"):
        core.open_case([tmp_path])


def test_a_slice_metres_away_is_refused(tmp_path):
    with pytest.raises(core.InputError, match="spans more than"):
        core.open_case(
            [
                files.write_series(
                    tmp_path,
                    SMALL,
                    lambda p: 0 * p[..., 0],
                    shifts_mm=np.outer(np.arange(8) == 7, (0, 0, 9e4)),
                )
            ]
        )


def test_deflated_files_open_within_the_limit(folder, tmp_path, monkeypatch):
    for path in (folder / "ct").iterdir():
        dataset = pydicom.dcmread(path)
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
        dataset.save_as(tmp_path / path.name, enforce_file_format=True)
    assert_is_the_ramp(core.open_case([tmp_path]))
    monkeypatch.setattr(headers, "MAX_FILE_BYTES", 500)
    with pytest.raises(core.InputError, match="unpacks to more"):
        core.open_case([tmp_path])
