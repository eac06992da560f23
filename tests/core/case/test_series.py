"""Several series of one head, each written in coordinates of its own."""

import json
import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pydicom
import pytest

import core
from app.cli import main
from core import anonymisation
from core.case.editor import CaseEditor
from core.case.series import with_series_moved, without_series
from core.dicom.rtstruct_writer import structure_set_notices
from core.geometry import Grid
from core.imaging.registration import Alignment, motion_of
from core.importing import additions
from core.importing.additions import read_series, read_structures, with_addition
from core.importing.cases import adds_to, find
from tests.support import files, shapes
from tests.support.volumes import write_itk, write_reg

ON = Grid.from_box((-66, -78, -60), (66, 78, 60), 6.0)
FIRST = shapes.IDENTITY.frame_of_reference_uid
T2_MOTION, CT_MOTION = (
    motion_of((7, -4, 5), (6, 0, 9), (0, 0, 0)),
    motion_of((-6, 3, 2), (0, -8, 4), (0, 0, 0)),
)
SPOT_MM = np.array([10.0, 0, 0])  # where structures are drawn, in each series' own coordinates


def carried(points_mm, motion):
    return points_mm @ motion[:3, :3].T + motion[:3, 3]


def head(points_mm, motion=np.eye(4), air=0):  # noqa: B008
    at = carried(points_mm, motion)
    tissue = 1000 + 200 * np.sin(at[..., 0] / 9) * np.cos(at[..., 1] / 13) + 150 * np.sin(at[..., 2] / 8 + 1)
    return air + tissue * (np.linalg.norm(at / (50, 62, 46), axis=-1) < 1)


def write_rod(path, name, frame, half=2):
    rings = [shapes.square(half, z, SPOT_MM[0]) for z in (-6, 0, 6)]
    return files.write_structures(path, [(name, rings)], FrameOfReferenceUID=frame)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    files.write_series(root / "t1", ON, head, Modality="MR", SeriesDescription="T1", SeriesInstanceUID="1.5")
    for name, frame, motion, modality in (("t2", "1.8", T2_MOTION, "MR"), ("ct", "1.9", CT_MOTION, "CT")):
        function = partial(head, motion=motion, air=-1000 * (modality == "CT"))
        own = {"Modality": modality, "SeriesDescription": name.upper(), "FrameOfReferenceUID": frame}
        files.write_series(root / name, ON.window((0, 0, 0.5), ON.shape), function, **own)
        write_reg(root / f"{name}.reg", frame, motion)
    write_rod(root / "t1.rs", "GTV", FIRST)
    write_rod(root / "t2.rs", "Cochlea", "1.8")
    return root


@pytest.fixture(scope="module")
def whole(study):
    return core.open_case([study], series_uid="1.5", skin_series="CT")


@pytest.fixture
def by_pixels(monkeypatch):
    """Stands in for the search, which has tests of its own and takes seconds."""
    answer = {"motion": T2_MOTION, "doubt": None}
    monkeypatch.setattr(additions, "align", lambda *_, **__: Alignment(**answer))
    return answer


def open_some(study, names, *more, **keywords):
    return core.open_case([*(study / name for name in names.split()), *more], series_uid="1.5", **keywords)


def test_each_series_and_its_structures_lie_where_the_registrations_say(whole):
    assert [each.description for each in whole.images] == ["T1", "CT", "T2"]
    probes_mm = np.random.default_rng(0).uniform(-20, 20, (50, 3))
    for image, air in zip(whole.images, (0, -1000, 0), strict=True):
        assert image.value_at(probes_mm) == pytest.approx(head(probes_mm, air=air), abs=30)
    assert whole.structure("GTV").region.centroid_mm == pytest.approx(SPOT_MM)
    assert whole.structure("Cochlea").region.centroid_mm == pytest.approx(
        carried(SPOT_MM, T2_MOTION), abs=1e-3
    )
    assert [each for each in whole.warnings if "was registered" not in each] == []
    assert whole.registration == pytest.approx(CT_MOTION, abs=1e-5)
    assert whole.registered_image.grid.same_as(whole.images[1].grid)
    assert '"Cochlea" is exported on its own planes' in [*structure_set_notices(whole)][-1].text


def skin_center_mm(skin):
    return np.average(skin.grid.points_mm().reshape(-1, 3), 0, skin.tissue.ravel())


def test_the_skin_comes_from_the_named_series_and_moves_with_it(whole, study):
    assert (whole.skin_series, skin_center_mm(whole.skin)) == (1, pytest.approx((0, 0, 0), abs=1))
    moved = with_series_moved(whole, 1, motion_of((0, 9, 0), (0, 0, 0), (0, 0, 0)) @ CT_MOTION)
    assert skin_center_mm(moved.skin) - skin_center_mm(whole.skin) == pytest.approx((0, 9, 0), abs=1e-3)
    assert moved.structures == whole.structures
    with pytest.raises(core.InputError, match=r'"MR" has to name one series.*MR T1, MR T2'):
        open_some(study, "t1 t2 t2.reg", skin_series="MR")
    with pytest.raises(core.InputError, match='no series "PET"'):
        open_some(study, "t1", add_series=["PET"])


def test_another_series_gives_the_skin_if_the_first_shows_no_head(study, tmp_path):
    files.write_series(tmp_path, shapes.grid((5, 9, 9)), SeriesInstanceUID="1.5")
    case = open_some(study, "ct ct.reg", tmp_path)
    assert (case.skin_series, skin_center_mm(case.skin)) == (1, pytest.approx((0, 0, 0), abs=1))


def test_structures_move_with_their_series_through_saving_removal_and_undo(whole, tmp_path):
    core.save_case(whole, tmp_path / "a.shotplan")
    editor = CaseEditor(core.open_case([tmp_path / "a.shotplan"]))
    editor.apply("remove", partial(without_series, number=1, first_skin=None))
    editor.apply("nudge", partial(with_series_moved, number=1, motion=np.eye(4)))
    assert ([each.description for each in editor.case.images], editor.case.skin) == (["T1", "T2"], None)
    assert editor.case.structure("Cochlea").region.centroid_mm == pytest.approx(SPOT_MM, abs=1e-3)
    editor.undo()
    editor.undo()
    assert (len(editor.case.images), editor.case.skin_series, editor.case.drawn_on) == (3, 1, whole.drawn_on)
    assert editor.case.structure("Cochlea").region.centroid_mm == pytest.approx(
        carried(SPOT_MM, T2_MOTION), abs=1e-3
    )


def test_sharing_reaches_every_series(whole):
    plain = anonymisation.without_identity(whole)
    assert {(each.description, each.frame_of_reference_uid, each.source_slices) for each in plain.images} == {
        ("", "", ())
    }
    assert (len(plain.images), anonymisation.without_images(whole).other_series) == (3, ())


def test_registrations_are_followed_backwards_in_chains_and_matrix_by_matrix(study, tmp_path):
    write_reg(tmp_path / "back", FIRST, np.linalg.inv(T2_MOTION), FrameOfReferenceUID="1.8")
    write_reg(tmp_path / "on", "1.9", CT_MOTION, np.linalg.inv(T2_MOTION), FrameOfReferenceUID="1.8")
    case = open_some(study, "t1 t2 ct", tmp_path)
    motions = {each.image.description: each.motion for each in case.other_series}
    assert motions == {"T2": pytest.approx(T2_MOTION, abs=1e-4), "CT": pytest.approx(CT_MOTION, abs=1e-4)}
    assert not any("doubtful" in each for each in case.warnings)


def test_a_registration_may_name_only_its_images_and_may_move_its_own_frame_too(study, tmp_path):
    own = pydicom.dcmread(write_reg(tmp_path / "reg", FIRST, CT_MOTION)).RegistrationSequence
    reg = pydicom.dcmread(write_reg(tmp_path / "reg", "", CT_MOTION @ T2_MOTION, others=own))
    image = files.dataset(ReferencedSOPInstanceUID=pydicom.dcmread(study / "t2/IM3").SOPInstanceUID)
    reg.RegistrationSequence[0].ReferencedImageSequence = [image]
    reg.save_as(tmp_path / "reg")
    assert open_some(study, "t1 t2", tmp_path).registration == pytest.approx(T2_MOTION, abs=1e-4)
    assert "images that it names are not there" in open_some(study, "t1", tmp_path).warnings[0]


def test_a_registration_that_was_written_backwards_is_kept_with_a_warning(study, tmp_path, capsys):
    reg = write_reg(tmp_path / "reg", "1.8", np.linalg.inv(T2_MOTION))
    case = open_some(study, "t1 t2", reg)
    assert case.registration == pytest.approx(np.linalg.inv(T2_MOTION), abs=1e-4)
    assert "match better with its inverse" in case.warnings[0]
    assert main(["info", "--json", str(study / "t1"), str(study / "t2"), str(reg)]) == 0
    assert case.warnings[0] in json.loads(capsys.readouterr().out)["warnings"]


@pytest.mark.parametrize(
    ("frame", "matrix", "patient", "cause"),
    [
        ("1.7", T2_MOTION, "T1", "the images that it names are not there"),
        ("1.8", T2_MOTION, "Other", "another patient"),
        ("1.8", np.diag([1.1, 1, 1, 1]), "T1", "scales, shears or mirrors"),
        ("1.8", np.diag([-1, 1, 1, 1]), "T1", "scales, shears or mirrors"),
    ],
)
def test_a_registration_that_cannot_be_used_is_named(study, tmp_path, frame, matrix, patient, cause):
    case = open_some(study, "t1 t2", write_reg(tmp_path / "reg", frame, matrix, PatientID=patient))
    assert (case.other_series, [cause in each for each in case.warnings]) == ((), [True])


def test_with_no_registration_new_structures_come_in_by_the_pixels_but_as_no_targets(
    study, tmp_path, by_pixels
):
    other = write_rod(tmp_path / "rs", "PTV", "1.8")
    case = open_some(study, "t1 t1.rs t2", other)
    assert [(each.name, each.role) for each in case.structures] == [("GTV", "target"), ("PTV", "other")]
    assert case.structure("PTV").region.centroid_mm == pytest.approx(carried(SPOT_MM, T2_MOTION))
    by_pixels["doubt"] = "The registration is doubtful."
    case = open_some(study, "t1 t1.rs t2", other)
    assert (len(case.structures), case.other_series) == (1, ())
    assert {each.code for each in case.notices} >= {"series-not-registered", "structure-set-not-used"}
    assert "doubtful" in " ".join(case.warnings)


def test_the_same_names_on_another_series_wait_until_it_is_asked_for(study, tmp_path, by_pixels):
    other = write_rod(tmp_path / "rs", "GTV", "1.8")
    case = open_some(study, "t1 t1.rs t2", other)
    assert (case.other_series, "another frame of reference" in case.warnings[0]) == ((), True)
    case = open_some(study, "t1 t1.rs t2", other, add_series=["t2"])
    assert [(each.name, each.role) for each in case.structures] == [("GTV", "target"), ("GTV 2", "other")]


def test_a_set_that_comes_later_goes_onto_its_own_series(whole, tmp_path):
    found = find([write_rod(tmp_path / "rs", "Optic", "1.9")])
    assert (adds_to(whole, found), adds_to(replace(whole, second_image=None), found)) == (True, False)
    (arrival,) = read_structures(whole, found)
    center_mm = with_addition(whole, arrival).structure("Optic").region.centroid_mm
    assert center_mm == pytest.approx(carried(SPOT_MM, CT_MOTION), abs=1e-3)


def write_block(path, on):
    inside = np.zeros(on.shape, bool)
    inside[9:11, 12:15, 13] = True
    write_itk(path, inside, on)
    return on.points_mm()[inside].mean(0)


def test_a_mask_with_the_voxels_of_another_dicom_series_moves_with_it(study, tmp_path):
    center_mm = write_block(tmp_path / "block.nii", ON.window((0, 0, 0.5), ON.shape))
    case = open_some(study, "t1 t2 t2.reg", tmp_path)
    assert [each.region.centroid_mm for each in case.structures] == [
        pytest.approx(carried(center_mm, T2_MOTION), abs=1e-3)
    ]


def test_a_nifti_series_is_registered_by_its_pixels_and_takes_its_mask_along(study, tmp_path):
    on = Grid.from_box((-60, -70, -55), (60, 70, 55), 5.0)
    write_itk(tmp_path / "t2.nii", head(on.points_mm(), T2_MOTION), on)
    center_mm = write_block(tmp_path / "block.nii", on)
    shutil.copy(study / "t1.rs", tmp_path)
    case = open_some(study, "t1", tmp_path)
    assert "t2.nii is not registered, so what was drawn on it may be out of place" in case.warnings[0]
    found = find([tmp_path])
    case = with_addition(case, read_series(case, found, found.images[0]))
    assert [each.name for each in case.structures] == ["GTV", "block"]
    assert case.structure("block").region.centroid_mm == pytest.approx(carried(center_mm, T2_MOTION), abs=1)


def test_the_awkward_folders(shared):
    case = core.open_case([shared / "data/awkward/registration_object"])
    assert ([each.modality for each in case.images], len(case.structures)) == (["CT", "MR"], 2)
    assert case.structure("GTV").region.centroid_mm == pytest.approx((8, -5, 5.4), abs=1e-3)
    (lesion,) = core.open_case([shared / "data/awkward/masks_from_auto_segmentation"]).structures
    assert (lesion.name, lesion.volume_cc) == ("Lesion", pytest.approx(0.216))
    assert lesion.region.centroid_mm == pytest.approx((5.2, -3.2, 1.4), abs=1e-3)
