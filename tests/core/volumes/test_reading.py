"""NIfTI and NRRD. Where a voxel lies is taken from SimpleITK, or from how the file was made."""

import itertools
import json
import zipfile

import nibabel
import nrrd
import numpy as np
import pytest

import core
from app.cli import main
from core.geometry import Grid
from core.importing.cases import find, open_found
from tests.support import files, shapes
from tests.support.volumes import TO_RAS, read_itk, write_itk, write_nifti

ON = Grid.from_steps((7, 11, 9), (12, -30, 45), shapes.grid(rotation=shapes.OBLIQUE).steps_mm)
LABELS = np.zeros(ON.shape, np.uint8)  # no flip or swap of axes leaves either label as it was
LABELS[1:3, 2:8, 1:3] = LABELS[1:5, 2:4, 1:6] = 1
LABELS[5, 6:10, 4:7] = LABELS[4, 9, 6] = 3
MASK = (LABELS == 1).astype(np.uint8)
RAMP = shapes.ramp(ON.points_mm()).astype(np.float32)


def opened(*paths, **keywords):
    return open_found(find(paths, **keywords), seek_skin=False)


def assert_is(structure, inside, points_mm=None):
    points_mm = ON.points_mm() if points_mm is None else points_mm
    assert np.array_equal(structure.region.contains(points_mm), inside)
    assert structure.region.centroid_mm == pytest.approx(points_mm[inside != 0].mean(0), abs=2e-3)
    assert structure.region.volume_mm3 == pytest.approx(np.count_nonzero(inside) * ON.voxel_mm3, rel=1e-3)


def write_nrrd(path, values=MASK, **fields):
    """A field that is None is left out."""
    own = {"space": "left-posterior-superior", "space directions": ON.steps_mm, "space origin": ON.origin_mm}
    nrrd.write(str(path), values, {key: each for key, each in (own | fields).items() if each is not None})
    return path


@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd"])
def test_all_48_axis_orders_of_an_oblique_grid_lie_where_simpleitk_has_them(tmp_path, ending):
    for order, signs in itertools.product(
        itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)
    ):
        on = Grid.from_steps(
            np.take(ON.shape, order), ON.origin_mm, ON.steps_mm[list(order)] * np.c_[list(signs)]
        )
        labels = write_itk(tmp_path / f"parts{ending}", LABELS.transpose(order), on)
        image = write_itk(tmp_path / f"head{ending}", RAMP.transpose(order), on)
        case = opened(image, labels)
        values, points_mm = read_itk(labels)
        assert ([each.name for each in case.structures], case.warnings) == (["parts 1", "parts 3"], ())
        for structure, value in zip(case.structures, (1, 3), strict=True):
            assert_is(structure, values == value, points_mm)
        values, points_mm = read_itk(image)
        assert case.image.value_at(points_mm) == pytest.approx(values, abs=0.02)


def only_qform(made):
    made.set_qform(made.affine, 1)
    made.set_sform(np.eye(4), 0)


def in_metres(made):
    made.set_sform(np.diag([1e-3, 1e-3, 1e-3, 1]) @ made.affine, 1)
    made.header.set_xyzt_units("meter", "sec")


def rounded(made):
    made.set_sform(made.affine.round(4), 1)


NIFTIS = {
    "qform alone": lambda d: write_nifti(d / "m.nii", MASK, ON, only_qform),
    "metres": lambda d: write_nifti(d / "m.nii", MASK, ON, in_metres),
    "rounded axes": lambda d: write_nifti(d / "m.nii", MASK, ON, rounded),
    "a fourth axis": lambda d: write_nifti(d / "m.nii.gz", MASK[..., None], ON),
    "scaled": lambda d: write_nifti(
        d / "m.nii", MASK * 50 + 20, ON, lambda m: m.header.set_slope_inter(0.02, -0.4)
    ),
    "255": lambda d: write_nifti(d / "m.nii", MASK * 255, ON),
    "NaN outside": lambda d: write_nifti(d / "m.nii", np.where(MASK, 1, np.nan), ON),
    "NIfTI-2": lambda d: write_nifti(d / "m.nii", MASK, ON, kind=nibabel.Nifti2Image),
    "a pair": lambda d: write_nifti(d / "m.hdr", MASK, ON, kind=nibabel.Nifti1Pair),
    "packed, but not named so": lambda d: write_nifti(d / "m.nii.gz", MASK, ON).rename(d / "m.NII"),
}
NRRDS = {
    "detached": lambda d: write_nrrd(d / "m.nhdr"),
    "detached and raw": lambda d: write_nrrd(d / "m.nhdr", encoding="raw"),
    "text": lambda d: write_nrrd(d / "m.nrrd", encoding="ascii"),
    "big-endian": lambda d: write_nrrd(d / "m.nrrd", MASK.astype(">i2")),
    "RAS in cm": lambda d: write_nrrd(
        d / "m.nrrd",
        space="RAS",
        **{
            "space directions": ON.steps_mm * (-0.1, -0.1, 0.1),
            "space origin": ON.origin_mm * (-0.1, -0.1, 0.1),
            "space units": ["cm"] * 3,
        },
    ),
}


@pytest.mark.parametrize("kind", NIFTIS | NRRDS)
def test_one_mask_written_in_many_ways(tmp_path, kind):
    (NIFTIS | NRRDS)[kind](tmp_path)
    case = opened(tmp_path)
    assert ([each.name for each in case.structures], case.warnings, case.image) == (["m"], (), None)
    assert_is(case.structures[0], MASK)


def test_a_detached_header_in_a_zip_file(tmp_path):
    (tmp_path / "in").mkdir()
    write_nrrd(tmp_path / "in/m.nhdr", encoding="raw")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for path in (tmp_path / "in").iterdir():
            archive.write(path, f"case/{path.name}")
    assert_is(opened(tmp_path / "a.zip").structure("m"), MASK)


def test_nearly_whole_labels_and_names_from_an_extension(tmp_path):
    table = b'<LabelTable><Label Key="7015"><![CDATA[Brainstem]]></Label></LabelTable>'
    values = np.select([LABELS == 1, LABELS == 3], [7014.9999, 2.0001])
    extension = nibabel.nifti1.Nifti1Extension(0, table)
    case = opened(
        write_nifti(tmp_path / "a.nii", values, ON, lambda m: m.header.extensions.append(extension))
    )
    assert [(each.name, each.role) for each in case.structures] == [
        ("a 2", "other"),
        ("Brainstem", "critical"),
    ]
    assert_is(case.structure("Brainstem"), MASK)


def test_slicers_layers_overlap_and_keep_their_names_and_colours(tmp_path):
    over = np.roll(MASK, 1, 2)
    segments = {"GTV": (0, 1), "Nerve": (0, 3), "Margin": (1, 1), "Unused": (1, 2)}
    fields = {"space directions": np.vstack([[np.nan] * 3, ON.steps_mm]), "Segment0_Color": "1 0.2 0"}
    for n, (name, (layer, value)) in enumerate(segments.items()):
        fields |= {f"Segment{n}_Name": name, f"Segment{n}_Layer": layer, f"Segment{n}_LabelValue": value}
    case = opened(write_nrrd(tmp_path / "a.seg.nrrd", np.array([LABELS, over]), **fields))
    for name, inside in {"GTV": MASK, "Nerve": LABELS == 3, "Margin": over}.items():
        assert_is(case.structure(name), inside)
    assert case.structure("GTV").color == (255, 51, 0)
    assert case.warnings == ('"Unused" in a.seg.nrrd is empty, and was left out.',)


def test_an_early_slicer_file_is_ras_and_starts_at_its_extent(tmp_path):
    fields = {
        "space": None,
        "space dimension": 3,
        "space directions": ON.steps_mm * (-1, -1, 1),
        "space origin": ON.to_patient((-40, -7, -90)) * (-1, -1, 1),
        "Segmentation_Extent": "40 46 7 17 90 98",
        "Segment0_ID": "Old",
    }
    case = opened(write_nrrd(tmp_path / "a.seg.nrrd", **fields))
    assert_is(case.structure("Old"), MASK)
    assert "does not state its space" in case.warnings[0]


def test_itks_nrrd_with_a_fourth_axis_of_length_1(tmp_path):
    directions = np.eye(4)
    directions[:3, :3] = ON.steps_mm
    fields = {"space dimension": 4, "space directions": directions, "space origin": [*ON.origin_mm, 0]}
    case = opened(write_nrrd(tmp_path / "m.nrrd", MASK[..., None], space=None, **fields))
    assert_is(case.structure("m"), MASK)
    assert "does not state its space" in case.warnings[0]


def test_a_mask_on_another_grid_than_the_dicom_images_keeps_its_voxels(tmp_path):
    files.write_series(tmp_path, Grid.from_box((-10, -50, 30), (40, 0, 70), 5.0))
    write_itk(tmp_path / "lesion.nrrd", MASK, ON)
    case = core.open_case([tmp_path])
    assert (case.identity.patient_id, case.structure("lesion").role, case.warnings) == ("T1", "target", ())
    assert_is(case.structure("lesion"), MASK)


def without_forms(made):
    made.set_sform(None, 0)
    made.set_qform(None, 0)


def with_form(form, change):
    return lambda made: getattr(made, f"set_{form}")(
        TO_RAS @ ON.index_to_patient @ change, 1, update_affine=form == "sform"
    )


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-20])


NOISE = np.random.default_rng(0).random(ON.shape)
SHEAR, SHIFT = np.eye(4), np.eye(4)
SHEAR[0, 1], SHIFT[0, 3] = 0.1, 2
SOFT = MASK * np.linspace(0.3, 1.06, MASK.size, dtype=np.float32).reshape(ON.shape) ** 0.01 * 1.06
SOFT[0, 0] = 0.2
REFUSED = {
    "neither its sform nor its qform": lambda d: write_nifti(d / "bad.nii", MASK, ON, without_forms),
    "no space origin": lambda d: write_nrrd(d / "bad.nrrd", **{"space origin": None}),
    "no anatomical space": lambda d: write_nrrd(d / "bad.nrrd", space="3D-right-handed"),
    "Analyze": lambda d: write_nifti(d / "bad.hdr", MASK, ON, kind=nibabel.AnalyzeImage),
    "sheared": lambda d: write_nifti(d / "bad.nii", MASK, ON, with_form("sform", SHEAR)),
    "an empty mask": lambda d: write_nifti(d / "bad.nii", MASK * 0, ON),
    "probabilities": lambda d: write_nifti(d / "bad.nii", SOFT, ON),
    "or other fractions": lambda d: write_nifti(
        d / "bad.nii", (NOISE * 400).clip(0, 255).astype(np.uint8), ON
    ),
    "2 volumes": lambda d: write_nifti(d / "bad.nii", np.stack([MASK, MASK], -1), ON),
    "unit of length": lambda d: write_nrrd(d / "bad.nrrd", **{"space units": ["inch"] * 3}),
    "units are wrong": lambda d: write_nifti(
        d / "bad.nii", MASK, ON, lambda m: m.header.set_xyzt_units("meter")
    ),
    "not beside it": lambda d: write_nrrd(d / "bad.nhdr").with_suffix(".raw.gz").unlink(),
    "damaged": lambda d: cut_short(write_nifti(d / "bad.nii.gz", MASK, ON)),
    "no NIfTI header": lambda d: (d / "bad.nii").write_text("hello"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_bad_file_is_refused_with_its_cause_and_does_not_stop_another(tmp_path, cause):
    REFUSED[cause](tmp_path)
    with pytest.raises(core.InputError, match=f"^bad.*{cause}"):
        opened(tmp_path)
    write_nifti(tmp_path / "good.nii", MASK, ON)
    case = opened(tmp_path)
    assert [each.name for each in case.structures] == ["good"]
    of_header = [
        each for each in case.warnings if ".img" not in each or cause in each
    ]  # voxels get their own
    assert [cause in warning for warning in of_header] == [True]


def test_forms_that_disagree_give_a_warning_with_the_distance(tmp_path):
    case = opened(write_nifti(tmp_path / "m.nii", MASK, ON, with_form("qform", SHIFT)))
    assert "sform and a qform that disagree by up to 3.0 mm" in case.warnings[0]
    assert_is(case.structure("m"), MASK)


def test_a_mask_that_misses_the_image_gives_a_warning(tmp_path):
    write_nifti(tmp_path / "head.nii", RAMP, ON)
    write_nifti(tmp_path / "m.nii", MASK, ON.window((30, 0, 0), ON.shape))
    assert opened(tmp_path).warnings == ('"m" lies outside the image.',)


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("a", (NOISE * 900).astype(np.int16), "MR"),
        ("a", (NOISE * 255).astype(np.uint8), "MR"),
        ("a", NOISE - 0.6, "MR"),
        ("a", MASK * np.int16(1040) - 1000, "CT"),
        ("sub-01_T1w", LABELS * np.int16(100), "MR"),
        ("sub-01_T1w_seg", LABELS * np.int16(100), "mask"),
        ("t1", LABELS, "mask"),
        (
            "atlas",
            np.arange(1, 25, dtype=np.int16).reshape(2, 4, 3).repeat(4, 0).repeat(3, 1).repeat(3, 2)[:7, :11],
            "mask",
        ),
    ],
)
def test_the_rule_that_tells_an_image_from_a_mask(tmp_path, name, values, kind):
    case = opened(write_nifti(tmp_path / f"{name}.nii", values, ON))
    assert (case.image.modality if case.image else "mask") == kind


def test_the_user_overrides_the_rule(tmp_path, capsys):
    write_nifti(tmp_path / "flat.nii", LABELS, ON)
    write_nifti(tmp_path / "soft.nii", SOFT, ON)
    case = core.open_case([tmp_path], as_images=[tmp_path / "flat.nii"], as_masks=["so*"])
    assert case.image.value_at(ON.points_mm()) == pytest.approx(LABELS, abs=1e-3)
    assert_is(case.structure("soft"), MASK)
    assert case.warnings == ("soft.nii holds probabilities, not labels, and was cut at 0.5.",)
    assert main(["info", str(tmp_path), "--json", "--as-image", "flat.nii", "--as-mask", "soft.nii"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["series"][0]["uid"], found["structures"][0]["name"]) == ("flat.nii", "soft")
    assert "other.nii was named" in opened(tmp_path, as_masks=["other.nii"]).warnings[0]
    with pytest.raises(core.InputError, match="both"):
        opened(tmp_path, as_images=["*"], as_masks=["soft.nii"])


CAUSES = {
    "reg_varian_alone": "the images that it names are not there",
    "nifti_one_empty_mask": "brain.nii.gz is an empty mask",
    "nifti_probability_map": "probabilities",
    "nifti_forms_disagree": "disagree",
    "nifti_no_position": "does not state its place",
    "nifti_sheared_image": "sheared",
    "slicer_old_4d_cropped": "does not state its space",
}


def test_other_programs_files(shared):
    root = shared / "data/masks"
    for folder, expected in json.loads((root / "expected.json").read_text()).items():
        try:
            case = opened(root / folder)
            found, said = case.structures, " ".join(case.warnings)
        except core.InputError as error:
            found, said = (), str(error)
        assert CAUSES[folder] in said if folder in CAUSES else not said, folder
        assert {each.name: (each.volume_cc, each.region.centroid_mm) for each in found} == {
            each["name"]: (
                pytest.approx(each["volume_cc"], rel=1e-4),
                pytest.approx(each["centroid_mm"], abs=2e-3),
            )
            for each in expected["structures"]
        }
