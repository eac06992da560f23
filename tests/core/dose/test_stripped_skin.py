"""The skin of an image that shows only the brain."""

import numpy as np
import pytest

import core
from core.notices import Code
from tests.support import shapes
from tests.support.volumes import write_nifti

ON = shapes.grid((59, 69, 57), (3, 3, 3))
BRAIN_MM = np.array([62, 80, 66])


def inside(grown_mm):
    return np.linalg.norm(ON.points_mm() / (BRAIN_MM + grown_mm), axis=-1) < 1


def opened(folder, values):
    write_nifti(folder / "t1.nii", values.astype(np.float32), ON)
    case = core.open_case([folder], as_images=["t1.nii"])
    return case, Code.SKIN_ESTIMATED in {each.code for each in case.notices_with(None)}


NOISE = np.random.default_rng(0).normal(0, 1, ON.shape)


@pytest.mark.parametrize("values", [600 + 20 * NOISE, NOISE], ids=["as scanned", "standardised"])
def test_the_skin_lies_13_mm_outside_the_brain(tmp_path, values):
    case, is_estimated = opened(tmp_path, values * inside(0))
    assert is_estimated
    assert case.skin.depths_mm((0, 0, 0), np.eye(3)) == pytest.approx(BRAIN_MM + 13, abs=2.5)
    assert case.skin.volume_cc == pytest.approx(shapes.ball_mm3(1) * np.prod(BRAIN_MM + 13) / 1000, rel=0.03)


def test_an_outline_of_the_head_takes_the_place_of_the_estimate(tmp_path):
    write_nifti(tmp_path / "skin.nii", inside(20).astype(np.uint8), ON)
    case, is_estimated = opened(tmp_path, (600 + 20 * NOISE) * inside(0))
    assert (is_estimated, case.skin.outline_name) == (False, "skin")


@pytest.mark.parametrize(
    "values",
    [
        600 * inside(0),
        (600 + 20 * NOISE) * inside(0) + 5 * np.abs(NOISE),
        (600 + 20 * NOISE) * inside(0) * np.where(inside(-6) & ~inside(-13), 0.15, 1),
    ],
    ids=["drawn phantom", "scanned phantom", "small head with its air blanked"],
)
def test_a_phantom_and_a_head_keep_the_skin_that_they_have(tmp_path, values):
    case, is_estimated = opened(tmp_path, values)
    assert not is_estimated
    assert case.skin.depths_mm((0, 0, 0), np.eye(3)) == pytest.approx(BRAIN_MM, abs=3)
