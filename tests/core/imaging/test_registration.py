from dataclasses import replace

import numpy as np
import pytest

import core
from core.imaging.registration import motion_of, register, shift_and_angles
from tests.support import shapes


def test_a_motion_turns_about_its_pivot():
    motion = motion_of((1, 2, 3), (0, 0, 90), (10, 0, 0))
    assert (motion @ (11, 0, 0, 1))[:3] == pytest.approx((11, 3, 3))
    assert np.array(shift_and_angles(motion, (10, 0, 0))) == pytest.approx(np.array([(1, 2, 3), (0, 0, 90)]))


@pytest.mark.parametrize(
    ("shift_mm", "angles_deg"), [((6, -6, 5.3), (4, -5, 4.8)), ((80, -120, 300), (0, 0, -8))]
)
def test_a_known_offset_of_the_ct_is_recovered_at_the_target(demo, demo_folder, shift_mm, angles_deg):
    ct, offset = core.open_case([demo_folder / "ct"]).image, motion_of(shift_mm, angles_deg, (0, 0, 0))
    found = register(demo.image, replace(ct, grid=ct.grid.transformed(offset)))
    error_mm, error_deg = shift_and_angles(found @ offset, demo.structure("Tumour").region.centroid_mm)
    assert np.linalg.norm(error_mm) < 0.5
    assert np.abs(error_deg).max() < 0.3


def test_a_blank_series_is_refused_and_cancel_is_heard(demo):
    with pytest.raises(core.InputError, match="blank"):
        register(demo.image, shapes.image(shapes.grid(), lambda p: 0 * p[..., 0]))
    with pytest.raises(core.Cancelled):
        register(demo.image, demo.image, cancelled=lambda: True)
