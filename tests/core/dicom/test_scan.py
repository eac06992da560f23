"""What is found among files and folders, and what is said of the rest."""

import os
import struct
import sys
import zipfile
from pathlib import Path

import numpy as np
import pydicom
import pytest
from pydicom import uid

import core
from core.dicom.volume import load_image, thumbnail
from core.dose.skin_finder import find_skin
from core.sources import files as sources
from tests.support import files, shapes
from tests.support.files import scan

SMALL = shapes.grid((8, 10, 8))
SAGITTAL = [0, 1, 0, 0, 0, -1]


def write_level(folder, level, **attributes):
    return files.write_series(
        folder, SMALL, lambda points: level + 0 * points[..., 0], SeriesInstanceUID="1.5", **attributes
    )


@pytest.mark.parametrize(
    "stray", [{"ImageType": ["DERIVED", "SECONDARY", "LOCALIZER"]}, {"ImageOrientationPatient": SAGITTAL}]
)
def test_a_stray_picture_is_left_out_and_named(tmp_path, stray):
    write_level(tmp_path / "slices", 10)
    (picture,) = write_level(tmp_path / "picture", 99, leave_out=range(1, 8), **stray).iterdir()
    picture.rename(picture.with_name("overview"))
    case = core.open_case([tmp_path])
    assert (case.grid.shape, np.unique(case.image.values).tolist()) == (SMALL.shape, [10])
    assert ["overview" in warning for warning in case.warnings] == [True]


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({"EchoNumbers": 1, "EchoTime": 9}, {"EchoNumbers": 2, "EchoTime": 80}, "echo 2"),
        ({"EchoTime": 9}, {"EchoTime": 80}, "TE 80 ms"),
        ({"ImageType": ["ORIGINAL", "M"]}, {"ImageType": ["ORIGINAL", "P"]}, "ORIGINAL\\P"),
        ({"AcquisitionNumber": 2}, {"AcquisitionNumber": 10}, "acquisition 10"),
    ],
)
def test_two_volumes_in_one_series_can_each_be_chosen(tmp_path, first, second, words):
    write_level(tmp_path / "b", 10, **first)
    write_level(tmp_path / "a", 20, **second)
    found = scan([tmp_path]).series
    assert ([each.key for each in found], found[1].description) == (["1.5:1", "1.5:2"], words)
    for key, level in (("1.5", 10), ("1.5:1", 10), ("1.5:2", 20)):
        image = core.open_case([tmp_path], series_uid=key).image
        assert (np.unique(image.values).tolist(), image.series_uid) == ([level], "1.5")
        assert [each.is_source_of(image) for each in found] == [level == 10, level == 20]
    with pytest.raises(core.InputError, match=r"are: 1\.5:1 .*, 1\.5:2"):
        core.open_case([tmp_path], series_uid="1.5:3")


def test_the_echoes_of_an_enhanced_file_are_told_apart(tmp_path):
    frames = [
        files.dataset(
            PlanePositionSequence=[files.dataset(ImagePositionPatient=[0, 0, n // 2])],
            MREchoSequence=[files.dataset(EffectiveEchoTime=(80.0, 9.0)[n % 2])],
        )
        for n in range(6)
    ]
    files.save(
        tmp_path / "all",
        uid.EnhancedMRImageStorage,
        Modality="MR",
        NumberOfFrames=6,
        PerFrameFunctionalGroupsSequence=frames,
        ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
        PixelSpacing=[1, 1],
        **files.pixels(np.arange(6)[:, None, None] + np.zeros((4, 4))),
    )
    assert [load_image(each).values[:, 0, 0].tolist() for each in scan([tmp_path]).series] == [
        [1, 3, 5],
        [0, 2, 4],
    ]


@pytest.mark.parametrize(("slope", "value"), [(0.25, 250.25), (70, 70_070)])
def test_values_that_no_16_bit_integer_holds_are_kept(tmp_path, slope, value):
    write_level(tmp_path, 0, RescaleSlope=slope, RescaleIntercept=0)  # slice n stores 1000 + n
    assert load_image(scan([tmp_path]).series[0]).values[1, 0, 0] == value


def test_two_acquisitions_that_only_meet_are_not_two_volumes(tmp_path):
    write_level(tmp_path / "a", 10, AcquisitionNumber=1, leave_out=range(5, 8))
    write_level(tmp_path / "b", 10, AcquisitionNumber=2, leave_out=range(4))
    with pytest.raises(core.InputError, match="same position"):
        core.open_case([tmp_path])


def write_head(folder, modality, stored_of, **attributes):
    """A ball of 905 cc in a round field of view. `stored_of` takes the head, and what is out of view."""

    def stored(points):
        return stored_of(np.linalg.norm(points, axis=-1) < 60, np.linalg.norm(points[..., :2], axis=-1) > 78)

    axis = np.arange(-78, 79, 4.0)
    for z_mm in axis:
        values = stored(np.stack(np.broadcast_arrays(axis, axis[:, None], z_mm), axis=-1))
        files.save(
            folder / str(z_mm),
            uid.CTImageStorage,
            Modality=modality,
            ImagePositionPatient=[-78, -78, z_mm],
            ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
            PixelSpacing=[4, 4],
            RescaleIntercept=-1000 * (modality == "CT"),
            **files.pixels(values),
        )
    for path in folder.iterdir():
        dataset = pydicom.dcmread(path)
        for keyword, value in attributes.items():
            dataset.add_new(keyword, "US" if "Padding" in keyword else "CS", value)
        dataset.save_as(path)
    return scan([folder]).series[0]


MONOCHROME1 = {"PhotometricInterpretation": "MONOCHROME1"}


@pytest.fixture(scope="module", params=["CT", "MR"])
def twin(request, tmp_path_factory):
    series = write_head(tmp_path_factory.mktemp("plain"), request.param, lambda head, _: 1000 * head)
    return request.param, find_skin(load_image(series))


@pytest.mark.parametrize(
    ("stored_of", "attributes"),
    [
        (lambda head, _: 4095 - 1000 * head, MONOCHROME1),
        (lambda head, _: 1000 * head, MONOCHROME1),
        (lambda head, out: 1000 * head + 4000 * out, {"PixelPaddingValue": 4000}),
        (lambda head, out: 1000 * (head | out), {"PixelPaddingValue": 1000}),
        (
            lambda head, out: 1000 * head + 3500 * out,
            {"PixelPaddingValue": 3000, "PixelPaddingRangeLimit": 4000},
        ),
        (lambda head, out: (4095 - 1000 * head) * ~out, {"PixelPaddingValue": 0} | MONOCHROME1),
    ],
    ids=["air high", "only shown inverted", "padded", "padded like tissue", "padded range", "both"],
)
def test_the_skin_is_that_of_the_plain_twin(tmp_path, twin, stored_of, attributes):
    modality, plain = twin
    series = write_head(tmp_path / "odd", modality, stored_of, **attributes)
    skin = find_skin(load_image(series))
    assert np.count_nonzero(skin.tissue > 0.5) * skin.grid.voxel_mm3 / 1000 == pytest.approx(905, rel=0.1)
    assert (np.array_equal(skin.tissue, plain.tissue), skin.warnings) == (True, ())
    assert thumbnail(series)[0, 0] == thumbnail(series)[20, 2]


@pytest.mark.usefixtures("symlinks")
def test_linked_folders_are_followed_but_never_round_or_upward(tmp_path):
    write_level(tmp_path / "store/ct", 10)
    files.write_series(tmp_path / "another patient", SMALL, PatientID="X")
    (tmp_path / "case").mkdir()
    links = {"case/ct": "store/ct", "case/again": "store/ct", "case/up": "", "store/ct/back": "case"}
    for link, place in links.items():
        (tmp_path / link).symlink_to(tmp_path / place)
    found = scan([tmp_path / "case"])
    assert ([len(series.frames) for series in found.series], found.notices) == ([8], ())


def test_all_that_is_not_used_has_a_notice(tmp_path, monkeypatch):
    write_level(tmp_path / "ct", 10)
    files.write_series(tmp_path / "pet", SMALL, Modality="PT")
    files.save(tmp_path / "plan", uid.RTPlanStorage, Modality="RTPLAN")
    files.save(tmp_path / "letter", uid.EncapsulatedPDFStorage, Modality="DOC")
    for name in ("lesion.mha", "labels.MGZ", "notes.txt"):
        (tmp_path / name).write_text("hello")
    (tmp_path / "locked").mkdir()
    listed = Path.iterdir

    def unless_locked(folder):  # modes would not stop an administrator
        if folder.name == "locked":
            raise PermissionError(13, "Permission denied")
        return listed(folder)

    monkeypatch.setattr(Path, "iterdir", unless_locked)
    case = core.open_case([tmp_path])
    warning = " ".join(case.warnings)
    wanted = ("PT (8", "plan (RT plan", "letter (DICOM Encapsulated PDF", "lesion.mha", "labels.MGZ")
    assert [each for each in (*wanted, "locked (folder") if each not in warning] == []
    assert "notes" not in warning
    assert ("file-ignored", "notes.txt") in [(each.code, each.subject) for each in case.notices]


@pytest.mark.usefixtures("symlinks")
def test_a_link_to_nowhere_has_a_notice(tmp_path):
    write_level(tmp_path / "ct", 10)
    (tmp_path / "dangling").symlink_to("nowhere")
    assert "dangling" in " ".join(core.open_case([tmp_path]).warnings)


@pytest.mark.skipif(sys.platform in ("win32", "darwin"), reason="file names there are always Unicode")
def test_a_name_that_is_not_utf8_is_saved_in_its_warning(tmp_path):
    folder = write_level(tmp_path / os.fsdecode(b"J\xf6rg"), 10)
    for name in (b"M\xfcller.dcm", b"M\xfcller.nii"):
        (folder / os.fsdecode(name)).write_text("hello")
    core.save_case(core.open_case([folder]), folder / "case.shotplan")
    assert [r"M\xfcller" in each for each in core.open_case([folder / "case.shotplan"]).warnings] == [
        True
    ] * 2


def zipped_as(method, folder, path):
    """Deflate is Deflate64 too, as long as nothing repeats for 258 bytes."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for each in folder.iterdir():
            archive.writestr(each.name, each.read_bytes())
    content = bytearray(path.read_bytes())
    for signature, offset in ((b"PK\3\4", 8), (b"PK\1\2", 10)):
        at = -1
        while (at := content.find(signature, at + 1)) >= 0:
            struct.pack_into("<H", content, at + offset, method)
    path.write_bytes(content)
    return path


def test_deflate64_is_read_and_other_methods_are_named(tmp_path, monkeypatch):
    folder = files.write_series(tmp_path / "ct", SMALL)
    packed = zipped_as(9, folder, tmp_path / "a.zip")
    assert np.array_equal(core.open_case([packed]).image.values, core.open_case([folder]).image.values)
    with pytest.raises(core.InputError, match="packed with PPMd"):
        core.open_case([zipped_as(98, folder, tmp_path / "b.zip")])
    monkeypatch.setattr(sources, "MAX_DEFLATE64_BYTES", 100)
    with pytest.raises(core.InputError, match="packed with Deflate64"):
        core.open_case([packed])
