"""Series whose UIDs an anonymiser has emptied, repeated or scrambled. Each scan has one value throughout."""

import itertools

import numpy as np
import pydicom
import pytest
from pydicom import uid

import core
from core.dicom.volume import load_image
from core.notices import Code
from tests.support import files, shapes
from tests.support.volumes import write_reg

ON = shapes.grid((8, 6, 5), (2.0, 1.0, 1.0))


def write_scan(folder, level, shift_mm=0.0, **attributes):
    shifts_mm = np.tile((0, 0, shift_mm), (8, 1))
    return files.write_series(folder, ON, lambda p: level + 0 * p[..., 0], shifts_mm=shifts_mm, **attributes)


def scramble(folder, *keywords):
    for path in folder.iterdir():
        dataset = pydicom.dcmread(path)
        for keyword in keywords:
            setattr(dataset, keyword, uid.generate_uid())
        dataset.save_as(path)
    return folder


def levels(folder):
    images = [load_image(each) for each in files.scan([folder]).series]
    assert all(len(each.values) == 8 for each in images)
    return sorted(np.unique(each.values).tolist() for each in images)


@pytest.mark.parametrize("shift_mm", [0.0, 1.0])
@pytest.mark.parametrize("series_uid", ["", "1.5"])
@pytest.mark.parametrize(
    "second", [{"SeriesNumber": 3}, {"SeriesDescription": "b"}, {"FrameOfReferenceUID": "1.9"}, {}]
)
def test_two_scans_with_one_uid_or_none_stay_two(tmp_path, shift_mm, series_uid, second):
    same = {"SeriesInstanceUID": series_uid, "SOPInstanceUID": "1.7"}
    write_scan(tmp_path / "a", 10, **same)
    write_scan(tmp_path / "b", 20, shift_mm, **same, **second)
    assert levels(tmp_path) == [[10], [20]]
    for series in files.scan([tmp_path]).series:
        case = core.open_case([tmp_path], series_uid=series.key)
        assert {Code.UIDS_DOUBTFUL, Code.SERIES_NOT_USED} <= {each.code for each in case.notices}
        assert np.array_equal(case.image.values, load_image(series).values)


def test_interleaved_scans_in_one_folder_are_parted_by_their_instance_numbers(tmp_path):
    write_scan(tmp_path, 10, SeriesInstanceUID="")
    for path in write_scan(tmp_path / "b", 20, 1.0, SeriesInstanceUID="").iterdir():
        path.rename(tmp_path / f"other{path.name}")
    assert levels(tmp_path) == [[10], [20]]


UIDS = ("SeriesInstanceUID", "FrameOfReferenceUID", "StudyInstanceUID")


@pytest.mark.parametrize("keywords", [*itertools.combinations(UIDS[:2], 1), UIDS])
def test_scans_with_a_new_uid_for_each_slice_are_whole_and_apart(tmp_path, keywords):
    scramble(write_scan(tmp_path / "a", 10, SeriesNumber=1), *keywords)
    scramble(write_scan(tmp_path / "b", 20, 1.0, SeriesNumber=2), *keywords)
    assert levels(tmp_path) == [[10], [20]]
    assert Code.UIDS_DOUBTFUL in {each.code for each in core.open_case([tmp_path / "a"]).notices}


def test_structures_find_a_series_by_the_frame_of_any_of_its_slices(tmp_path):
    path = sorted(scramble(write_scan(tmp_path / "a", 10), "FrameOfReferenceUID").iterdir())[5]
    rois = [("GTV", [shapes.square(1, z) for z in (-1, 1)])]
    files.write_structures(
        tmp_path / "rs", rois, FrameOfReferenceUID=pydicom.dcmread(path).FrameOfReferenceUID
    )
    case = core.open_case([tmp_path])
    assert (len(case.image.values), case.structure("GTV").region.volume_mm3) == (8, pytest.approx(16))


def test_one_scan_that_is_spread_over_folders_or_copied_stays_one_with_no_warning(tmp_path):
    for number, path in enumerate(sorted(write_scan(tmp_path / "all", 10).iterdir())):
        (tmp_path / str(number % 2)).mkdir(exist_ok=True)
        (tmp_path / str(number % 2) / path.name).write_bytes(path.read_bytes())
    assert (levels(tmp_path), core.open_case([tmp_path]).warnings) == ([[10]], ())


def test_a_registration_with_stale_frames_applies_to_the_images_that_it_lists(tmp_path):
    write_scan(tmp_path / "ct", 10)
    write_scan(tmp_path / "mr", 20, Modality="MR", FrameOfReferenceUID="1.9")
    motion = np.eye(4)
    motion[:3, 3] = (1, -2, 3)
    reg = pydicom.dcmread(write_reg(tmp_path / "reg", "1.99", motion))
    reg.RegistrationSequence[0].ReferencedImageSequence = [
        files.dataset(ReferencedSOPInstanceUID=pydicom.dcmread(path).SOPInstanceUID)
        for path in (tmp_path / "mr").iterdir()
    ]
    reg.save_as(tmp_path / "reg")
    case = core.open_case([tmp_path])
    assert (case.image.modality, case.other_series[0].motion) == ("CT", pytest.approx(motion))
    assert ("reg", Code.UIDS_DOUBTFUL) in [(each.subject, each.code) for each in case.notices]
