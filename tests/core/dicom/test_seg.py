"""DICOM segmentations. Each solid is compared, voxel by voxel, with the array that it was written from."""

import numpy as np
import pydicom
import pytest

import core
from tests.support import files, shapes
from tests.support.volumes import write_itk, write_seg

ON = shapes.grid((8, 7, 15), (2.0, 0.7, 0.9), shapes.OBLIQUE)  # 105 pixels do not end on a byte
LABELS = np.zeros(ON.shape, np.uint8)
LABELS[[1, 2, 5], 1:3, 2:8] = LABELS[1, 1:6, 2] = 1
LABELS[2:4, 4:7, 6:9] = 4
NAMES = {1: "GTV", 4: "Cochlea"}
FRAMES = [
    (n, value, LABELS[n] == value) for value in NAMES for n in range(7, -1, -1) if (LABELS[n] == value).any()
]


def assert_has_labels(case, on=ON):
    assert [each.name for each in case.structures] == list(NAMES.values())
    for structure, value in zip(case.structures, NAMES, strict=True):
        assert np.array_equal(structure.region.contains(on.points_mm()), value == LABELS)
        assert structure.region.volume_mm3 == pytest.approx((value == LABELS).sum() * on.voxel_mm3, rel=1e-4)


@pytest.mark.parametrize("padded", [False, True])
def test_bits_with_frames_left_out_and_in_any_order(tmp_path, padded):
    case = core.open_case([write_seg(tmp_path / "seg", ON, FRAMES, NAMES, padded=padded)])
    assert_has_labels(case)
    assert (len(case.structure("GTV").region.pieces()), case.warnings) == (2, ())


def test_a_label_map_has_no_structure_for_its_background(tmp_path):
    frames = [(n, 0, each) for n, each in enumerate(LABELS) if each.any()]
    names = {0: "Background", **NAMES, 9: "Unused"}
    case = core.open_case(
        [write_seg(tmp_path / "seg", ON, frames, names, bits=8, SegmentationType="LABELMAP")]
    )
    assert_has_labels(case)
    assert case.warnings == ('"Unused" in seg is empty, and was left out.',)


def test_fractions_are_cut_at_a_half_with_a_warning(tmp_path):
    frames = [(n, value, np.where(cells, 51, 49)) for n, value, cells in FRAMES]
    case = core.open_case(
        [write_seg(tmp_path / "seg", ON, frames, NAMES, bits=8, MaximumFractionalValue=100)]
    )
    assert_has_labels(case)
    assert "probabilities" in case.warnings[0]


def test_frames_with_no_position_lie_on_the_slices_that_they_name(tmp_path):
    images = files.write_series(tmp_path / "ct", ON)
    slices = core.open_case([images]).image.source_slices

    def source(number):
        image = files.dataset(ReferencedSOPInstanceUID=slices[number].instance_uid)
        return {"DerivationImageSequence": [files.dataset(SourceImageSequence=[image])]}

    seg = write_seg(tmp_path / "seg", ON, FRAMES, NAMES, frame_groups=source)
    assert_has_labels(core.open_case([images, seg]))
    with pytest.raises(core.InputError, match="does not state its place in space"):
        core.open_case([seg])


@pytest.mark.parametrize(
    ("shifts_mm", "slices_mm"),
    [
        (np.outer(range(8), ON.directions[1] * 0.5), [2.0] * 8),
        (np.outer([0, 0, 0, 1.4, 1.4, 1.4, 1.4, 1.4], ON.directions[0]), [2, 2, 2.7, 2.7, 2, 2, 2, 2]),
    ],
    ids=["tilted", "uneven"],
)
def test_frames_on_no_one_grid_keep_their_places_and_thicknesses(tmp_path, shifts_mm, slices_mm):
    def placed(number):
        position_mm = ON.to_patient((number, 0, 0)) + shifts_mm[number]
        return {"PlanePositionSequence": [files.dataset(ImagePositionPatient=files.numbers(position_mm))]}

    files.write_series(tmp_path, ON, shifts_mm=shifts_mm)
    write_seg(tmp_path / "seg", ON, FRAMES, NAMES, frame_groups=placed)
    for structure, value in zip(core.open_case([tmp_path]).structures, NAMES, strict=True):
        inside = value == LABELS
        assert np.array_equal(structure.region.contains(ON.points_mm() + shifts_mm[:, None, None]), inside)
        assert structure.region.volume_mm3 == pytest.approx(
            inside.sum((1, 2)) @ slices_mm * 0.7 * 0.9, rel=1e-3
        )


def test_the_same_mask_as_a_seg_and_as_nifti_is_one_structure(tmp_path):
    files.write_series(tmp_path, ON)
    write_seg(tmp_path / "seg", ON, FRAMES, NAMES)
    write_itk(tmp_path / "GTV.nii.gz", LABELS == 1, ON)
    case = core.open_case([tmp_path])
    assert (sorted(each.name for each in case.structures), case.warnings) == (["Cochlea", "GTV"], ())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"PatientID": "other", "PatientName": "Other"}, "another patient"),
        ({"FrameOfReferenceUID": "1.9"}, "another frame of reference"),
        ({"PixelData": b"\1\1"}, "cut short"),
    ],
)
def test_a_seg_that_does_not_belong_or_is_damaged_is_left_out(tmp_path, change, cause):
    files.write_series(tmp_path / "ct", ON)
    write_seg(tmp_path / "seg", ON, FRAMES, NAMES, **change)
    series_uid = pydicom.dcmread(tmp_path / "ct/IM0").SeriesInstanceUID
    case = core.open_case([tmp_path], series_uid=series_uid)
    assert (case.structures, cause in case.warnings[0]) == ((), True)


def test_one_of_255_is_not_certain(tmp_path):
    kind = {"SegmentationType": "FRACTIONAL", "MaximumFractionalValue": 255}
    with pytest.raises(core.InputError, match="nowhere as likely as a half"):
        core.open_case([write_seg(tmp_path / "seg", ON, FRAMES, NAMES, bits=8, **kind)])


@pytest.mark.parametrize("padding", [{}, {"PixelPaddingValue": 7}])
def test_a_label_map_may_name_segment_0(tmp_path, padding):
    frames = [(n, 0, np.where(each == 0, 7, 0)) for n, each in enumerate(LABELS)]
    names = {0: "GTV", 7: "Rest"}
    path = write_seg(tmp_path / "seg", ON, frames, names, bits=8, SegmentationType="LABELMAP", **padding)
    assert np.array_equal(core.open_case([path]).structure("GTV").region.contains(ON.points_mm()), LABELS > 0)
