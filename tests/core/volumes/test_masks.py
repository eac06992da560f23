"""Masks as networks and viewers write them."""

import nibabel
import numpy as np
import pytest
import SimpleITK
from scipy import ndimage

import core
from core.geometry import Grid
from core.notices import Code
from tests.core.volumes.test_reading import LABELS, MASK, ON, RAMP, assert_is, opened, write_nrrd
from tests.support import files, shapes
from tests.support.volumes import TO_RAS, write_itk, write_nifti

BARE = Grid.from_steps(ON.shape, (0, 0, 0), np.diag([-1, -1, 1]))  # NIfTI's identity


def codes(case):
    return {each.code for each in case.notices}


def write_freesurfer(path, values, on):
    nibabel.save(nibabel.MGHImage(values, TO_RAS @ on.index_to_patient), path)
    return path


@pytest.mark.parametrize(
    "write",
    [
        lambda d: write_nifti(d / "m.nii", MASK, BARE),
        lambda d: nibabel.save(nibabel.Nifti1Image(MASK, None), d / "m.nii"),
        lambda d: nibabel.save(nibabel.Nifti1Image(MASK.T, np.eye(4)), d / "m.nii"),
        lambda d: write_nrrd(d / "m.nrrd", **dict.fromkeys(("space", "space directions", "space origin"))),
    ],
)
def test_a_mask_that_lost_its_geometry_is_laid_on_the_image_of_its_shape(tmp_path, write):
    write_nifti(tmp_path / "t1.nii", RAMP, ON)
    write(tmp_path)
    case = opened(tmp_path)
    assert_is(case.structure("m"), MASK)
    assert Code.GEOMETRY_ASSUMED in codes(case)


def test_beside_dicom_the_order_of_its_axes_is_unknown_so_it_gets_a_warning(tmp_path):
    files.write_series(tmp_path, ON)
    write_nifti(tmp_path / "m.nii", MASK, BARE)
    assert (Code.GEOMETRY_DOUBTFUL, "m.nii") in {
        (each.code, each.subject) for each in opened(tmp_path).notices
    }


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
@pytest.mark.parametrize(
    "blur",
    [
        lambda v: ndimage.rotate(v, 7, reshape=False, order=1),
        lambda v: ndimage.uniform_filter(v, 3),
        lambda v: ndimage.rotate(v, 7, reshape=False, order=3),
        lambda v: ndimage.shift(v, (0.3, 0, 0), order=1),
    ],
)
@pytest.mark.parametrize("as_masks", [(), ["*"]])
def test_soft_edges_from_0_to_255_are_one_structure(tmp_path, dtype, blur, as_masks):
    on = shapes.grid((30, 30, 30), (1, 1, 1))
    ball = np.linalg.norm(on.points_mm(), axis=-1) < 9
    path = write_nifti(tmp_path / "tumour.nii", blur(255.0 * ball).round().astype(dtype), on)
    (structure,) = (case := opened(path, as_masks=as_masks)).structures
    assert structure.region.volume_mm3 == pytest.approx(ball.sum(), rel=0.03)
    assert Code.MASK_THRESHOLDED in codes(case)


def test_nested_labels_with_high_values_stay_labels(tmp_path):
    on = shapes.grid((30, 30, 30), (1, 1, 1))
    radii_mm = np.linalg.norm(on.points_mm(), axis=-1)
    values = np.select([radii_mm < mm for mm in (7, 9, 11, 14)], [255, 200, 100, 50]).astype(np.uint8)
    assert len(opened(write_nifti(tmp_path / "m.nii", values, on)).structures) == 4


@pytest.mark.parametrize("dtype", [np.int8, np.float32])
def test_minus_one_is_background(tmp_path, dtype):
    values = LABELS.astype(dtype)
    values[0] = -1
    case = opened(write_nifti(tmp_path / "case.nii", values, ON))
    assert_is(case.structure("case 3"), LABELS == 3)
    assert (case.image, len(case.structures)) == (None, 2)


@pytest.mark.parametrize(
    "channels",
    [
        [value == LABELS for value in (0, 1, 3)],
        [value == LABELS for value in (1, 3, 0)],
        [value == LABELS for value in (1, 3)],
        [0.1 + 0.7 * (value == LABELS) for value in (0, 1, 3)],
    ],
)
def test_each_channel_but_the_background_is_a_structure(tmp_path, channels):
    case = opened(write_nifti(tmp_path / "m.nii", np.stack(channels, -1).astype(np.float32), ON))
    assert [each.name for each in case.structures] == ["m 1", "m 2"]
    for structure, value in zip(case.structures, (1, 3), strict=True):
        assert_is(structure, value == LABELS)


@pytest.mark.parametrize("ending", [".mha", ".mhd", ".mgz", ".mgh"])
def test_metaimage_and_freesurfer_open_and_are_refused_when_cut_short(tmp_path, ending):
    write = write_freesurfer if ending.startswith(".mg") else write_itk
    write(tmp_path / f"m{ending}", MASK, ON)
    write(tmp_path / f"head{ending}", RAMP, ON)
    case = opened(tmp_path)
    assert_is(case.structure("m"), MASK)
    assert (case.image.value_at(ON.points_mm()), case.warnings) == (pytest.approx(RAMP, abs=0.01), ())
    path = tmp_path / ("head.raw" if ending == ".mhd" else f"head{ending}")
    path.write_bytes(path.read_bytes()[:-200])
    assert (opened(tmp_path).image, Code.FILE_UNREADABLE in codes(opened(tmp_path))) == (None, True)


def test_compressed_metaimage_and_gipl_open(tmp_path):

    read = SimpleITK.ReadImage(str(write_itk(tmp_path / "m.mha", MASK, ON)))
    SimpleITK.WriteImage(read, str(tmp_path / "m.mha"), useCompression=True)
    assert_is(opened(tmp_path).structure("m"), MASK)
    upright = shapes.grid(ON.shape)
    assert_is(
        opened(write_itk(tmp_path / "g.gipl.gz", MASK, upright)).structure("g"), MASK, upright.points_mm()
    )


def test_the_voxels_of_a_pair_lead_to_their_header(tmp_path):
    write_nifti(tmp_path / "m.img", MASK, ON, kind=nibabel.Nifti1Pair)
    case = opened(tmp_path / "m.img")
    assert_is(case.structure("m"), MASK)
    assert case.warnings == ()


def test_an_itk_snap_label_file_names_a_label_map_and_no_binary_mask(tmp_path):
    write_nifti(tmp_path / "seg.nii", LABELS, ON)
    write_nifti(tmp_path / "lens.nii", MASK, ON)
    rows = ['0 0 0 0 0 0 0 "Clear Label"', '1 255 0 9 1 1 1 "GTV"', '3 0 99 0 0.5 1 1 "Cochlea  é"']
    (tmp_path / "labels.txt").write_text("# ITK-SnAP Label Description File\n" + "\n".join(rows), "utf-8")
    case = opened(tmp_path)
    assert [each.name for each in case.structures] == ["lens", "GTV", "Cochlea é"]
    assert (case.structure("GTV").color, case.structure("GTV").role) == ((255, 0, 9), "target")
    assert_is(case.structure("Cochlea é"), LABELS == 3)


def test_a_rounded_half_turn_is_a_valid_qform(tmp_path):
    on = Grid.from_steps(ON.shape, (5, 6, 7), ON.spacing_mm[:, None] * [(0, -1, 0), (-1, 0, 0), (0, 0, -1)])
    made = nibabel.Nifti1Image(MASK, None)
    made.set_qform(TO_RAS @ on.index_to_patient, code=1)
    content = bytearray(made.to_bytes())
    content[254:268] = b"\0\0" + np.array([0.70711, 0.70711, 0], "<f4").tobytes()  # no sform; b, c and d
    (tmp_path / "m.nii").write_bytes(content)
    assert_is(opened(tmp_path).structure("m"), MASK, on.points_mm())


def test_nrrd_fields_may_have_any_case_and_spaces_in_their_vectors(tmp_path):
    def vector(mm):
        return "( " + ", ".join(map(str, mm / 10)) + " )"

    fields = {
        "Type": "UChar",
        "Dimension": 3,
        "Sizes": "7 11 9",
        "Encoding": "RAW",
        "Space": "Left-Posterior-Superior",
        "Space Units": '"cm" "cm" "cm"',
        "Space Directions": " ".join(map(vector, ON.steps_mm)),
        "SpaceOrigin": vector(ON.origin_mm),
    }
    header = "".join(f"{name}: {value}\n" for name, value in fields.items())
    (tmp_path / "m.nrrd").write_bytes(f"NRRD0004\n{header}\n".encode() + MASK.tobytes("F"))
    assert_is(core.open_case([tmp_path]).structure("m"), MASK)


def test_an_image_of_8_bits_with_blank_air_stays_an_image(tmp_path):
    on = shapes.grid((30, 30, 30), (1, 1, 1))
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=on.shape), 1.5)
    values = (140 + 40 * texture / texture.std()).clip(0, 255) * (
        np.linalg.norm(on.points_mm(), axis=-1) < 14
    )
    assert opened(write_nifti(tmp_path / "p01.nii", values.astype(np.uint8), on)).image is not None
