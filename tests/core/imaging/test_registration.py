from dataclasses import replace

import numpy as np
import pytest

import core
from core.geometry import Grid
from core.imaging.image import Image
from core.imaging.registration import Alignment, align, motion_of, shift_and_angles
from tests.support import shapes
from tests.support.slabs import slab_of


def test_a_motion_turns_about_its_pivot():
    motion = motion_of((1, 2, 3), (0, 0, 90), (10, 0, 0))
    assert (motion @ (11, 0, 0, 1))[:3] == pytest.approx((11, 3, 3))
    assert np.array(shift_and_angles(motion, (10, 0, 0))) == pytest.approx(np.array([(1, 2, 3), (0, 0, 90)]))


@pytest.mark.parametrize(
    ("shift_mm", "angles_deg"), [((6, -6, 5.3), (4, -5, 4.8)), ((80, -120, 300), (0, 0, -8))]
)
def test_a_known_offset_of_the_ct_is_recovered_at_the_target(demo, demo_folder, shift_mm, angles_deg):
    ct, offset = core.open_case([demo_folder / "ct"]).image, motion_of(shift_mm, angles_deg, (0, 0, 0))
    found = align(demo.image, replace(ct, grid=ct.grid.transformed(offset)))
    error_mm, error_deg = shift_and_angles(found.motion @ offset, demo.structure("Tumour").region.centroid_mm)
    assert np.linalg.norm(error_mm) < 0.5
    assert np.abs(error_deg).max() < 0.3
    assert found.doubt is None


def test_a_blank_series_is_refused_and_cancel_is_heard(demo):
    with pytest.raises(core.InputError, match="blank"):
        align(demo.image, shapes.image(shapes.grid(), lambda p: 0 * p[..., 0]))
    with pytest.raises(core.Cancelled):
        align(demo.image, demo.image, cancelled=lambda: True)


def offset_slab(head, center_mm):
    slab = slab_of(head, center_mm, thickness_mm=16, width_mm=150, random=np.random.default_rng(0))
    offset = motion_of((9, -14, 31), (11, -4, 6), center_mm)
    return replace(slab, grid=slab.grid.transformed(offset)), offset


@pytest.mark.parametrize("is_fixed", [False, True])
def test_a_thin_slab_finds_its_height(demo, is_fixed):
    center_mm = demo.structure("Tumour").region.centroid_mm * (0, 0, 1)
    slab, offset = offset_slab(demo.image, center_mm)
    found = align(slab, demo.image) if is_fixed else align(demo.image, slab)
    back = np.linalg.inv(found.motion) if is_fixed else found.motion
    assert np.linalg.norm(shift_and_angles(back @ offset, center_mm)[0]) < 0.5
    assert found.doubt is None


@pytest.mark.parametrize(
    "pattern",
    [
        lambda p: 900 * (np.hypot(p[..., 0] / 60, p[..., 1] / 75) < 1),
        lambda p: np.random.default_rng(0).uniform(0, 900, p.shape[:-1]),
    ],
    ids=["a rod, alike at every height", "noise"],
)
def test_a_fit_that_nothing_pins_down_is_doubted(pattern):
    rod = Grid.from_box((-85, -85, -50), (85, 85, 50), 3.0)
    whole = Image(
        values=900.0 * (np.hypot(*(rod.points_mm()[..., :2] / (60, 75)).T).T < 1), grid=rod, modality="MR"
    )
    thin = Grid.from_box((-85, -85, -9), (85, 85, 9), 3.0)
    slab = Image(values=pattern(thin.points_mm()), grid=thin, modality="MR", warnings=("Tilted.",))
    doubted = align(whole, slab).noted_on(slab)
    assert [warning[:28] for warning in doubted.warnings] == ["Tilted.", "The registration is doubtful"]
    assert Alignment(np.eye(4), None).noted_on(doubted).warnings == ("Tilted.",)
