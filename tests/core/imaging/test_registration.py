from dataclasses import replace

import numpy as np
import pytest

import core
from core.geometry import Grid
from core.imaging.agreement import moved
from core.imaging.descent import PairSamples, Peak
from core.imaging.head import Head
from core.imaging.image import Image
from core.imaging.registration import Alignment, align, motion_of, shift_and_angles
from core.importing import find, open_found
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


def test_the_slope_of_the_mutual_information_is_that_of_its_values(demo):
    image = demo.image.averaged(4.0)
    samples = PairSamples(image, image, count=4000, bins=24, within=None)
    peak = Peak(samples, motion_of((2, -1, 1.5), (1, 2, -1), (0, 0, 0)), image.grid.holds)
    steps = np.diag([0.02] * 3 + [0.0004] * 3)
    by_differences = [(peak.at(s[:3], s[3:])[0] - peak.at(-s[:3], -s[3:])[0]) / (2 * s.sum()) for s in steps]
    slope, per_mm = peak.at(np.zeros(3), np.zeros(3))[1], np.repeat([1, 50], 3)
    assert slope / per_mm == pytest.approx(by_differences / per_mm, abs=0.002)
    assert np.abs(slope[:3]).min() > 0.01


def test_a_couch_and_a_mask_are_no_part_of_the_head():
    grid = Grid.from_box((-200, -150, -90), (200, 150, 90), 2.0)
    points_mm = grid.points_mm()
    radius_mm, y_mm = np.linalg.norm(points_mm, axis=-1), points_mm[..., 1]
    is_solid = (radius_mm < 70) | (np.abs(radius_mm - 76) < 1.5) | (np.abs(y_mm - 90) < 2) | (y_mm > 135)
    values = np.where(is_solid & (np.abs(points_mm[..., 0]) < 150), 30, -1000)
    head = Head.from_image(Image(values=values, grid=grid, modality="CT"))
    assert 70 < np.linalg.norm(head.points_mm, axis=1).max() < 82
    assert head.image.grid.size < grid.size / 3


def test_a_real_planning_ct_closes_a_loop_with_two_mris_and_another_head_is_doubted(shared):
    def image_of(path):
        return open_found(find([shared / "data" / path]), seek_skin=False).image

    names = ("mr-2020-01-07", "mr-2020-05-20", "ct-2020-01-10")
    first, second, ct = (image_of(f"follow-up/as-scanned/{name}.nii.gz") for name in names)
    fits = align(first, second), align(second, ct), align(ct, first)
    assert [fit.doubt for fit in fits] == [None] * 3
    points_mm = Head.from_image(first).points_mm
    around_mm = moved(points_mm, fits[0].motion @ fits[1].motion @ fits[2].motion)
    assert np.linalg.norm(around_mm - points_mm, axis=1).mean() < 1.0
    assert align(first, image_of("vs-seg-001/mri")).doubt
