"""The gamma index, against closed forms and a search of a fine grid of shifts."""

from dataclasses import replace

import numpy as np
import pytest

import core
from core.dose.boxes import DoseBoxes
from core.dose.dose_grid import Dose
from core.dose.engine import DoseEngine
from core.dose.field import DoseField
from core.geometry import Grid, bounding_box
from core.metrics.dose_check import CheckMap, DoseCheck
from core.metrics.gamma import GammaTolerance, gamma_index
from tests.support import shapes

ENGINE = DoseEngine(core.built_in_machine(192), 3.0)
SHOTS = [
    core.Shot((0, 0, 0), 8, 4.0),
    core.Shot((5.2, 3, 1.5), 4, 6.0),
    core.Shot((-4, 4.4, -3), 8, 3.0).with_sectors([4, 4, 8, 0, 16, 8, 0, 4]),
]
FIELD = DoseField(ENGINE, SHOTS)
BOX = bounding_box((0, 0, 0), 22)
USUAL = GammaTolerance(3, 1)


def other_dose(shift_mm, scale, step_mm=2.0):
    shots = [
        replace(s, center_mm=tuple(np.add(s.center_mm, shift_mm)), time_min=scale * s.time_min) for s in SHOTS
    ]
    return DoseField(ENGINE, shots).on(BOX, step_mm)


def brute_force(dose, points, gy, difference_gy, distance_mm, steps=10):
    """The least over a grid of shifts, and then over a ten times finer one around the best."""
    grid = np.mgrid[(slice(-1, 1, (2 * steps + 1) * 1j),) * 3].reshape(3, -1).T
    ball, fine = grid[np.linalg.norm(grid, axis=1) <= 1.05], grid[::5] / steps
    found = []
    for point, wanted in zip(points, gy, strict=True):
        shifts = ball
        for _ in range(2):
            misses = (dose.at(point + distance_mm * shifts) - wanted) / difference_gy
            squares = misses**2 + (shifts**2).sum(1)
            shifts = np.vstack([shifts[squares.argmin()], shifts[squares.argmin()] + fine])
        found.append(np.sqrt(squares.min()))
    return np.array(found)


def test_gamma_in_a_linear_ramp_is_the_distance_to_a_plane():
    grid, slope = shapes.grid(rotation=shapes.OBLIQUE), np.array([0.9, -0.4, 1.3])
    ramp = Dose((50 + grid.points_mm() @ slope).astype(np.float32), grid)
    points, offsets_gy = np.random.default_rng(0).uniform(-4, 4, (50, 3)), np.linspace(-5, 5, 50)
    found = gamma_index(ramp, points, 50 + points @ slope + offsets_gy, 0.6, 2.0)
    assert found == pytest.approx(np.abs(offsets_gy) / np.hypot(0.6, 2 * np.linalg.norm(slope)), abs=0.01)


@pytest.mark.parametrize(
    ("shift_mm", "scale", "tolerance"),
    [
        ((1.2, -0.6, 0.9), 1, USUAL),
        ((0, 0, 0), 1.3, USUAL),
        ((0.4, 0, 0.3), 1.05, GammaTolerance(1, 0.5)),
        ((3, 1, -2), 1.2, GammaTolerance(1, 3)),
    ],
)
def test_the_pass_rate_is_that_of_brute_force(shift_mm, scale, tolerance):
    reference = other_dose(shift_mm, scale)
    hot = reference.gy >= 0.1 * reference.max_gy
    points, gy = reference.grid.points_mm()[hot], reference.gy[hot]
    limits = tolerance.percent / 100 * reference.max_gy, tolerance.mm
    slow, quick = brute_force(FIELD, points, gy, *limits), gamma_index(FIELD, points, gy, *limits)
    check = DoseCheck.from_doses(FIELD, reference, tolerance, {})
    assert (check.point_count, 30 < check.pass_percent < 97) == (len(gy), True)
    assert check.pass_percent == pytest.approx(100 * (slow <= 1).mean(), abs=0.5)
    assert np.quantile(np.abs(quick - slow)[slow < 1], 0.98) < 0.05


def test_a_sample_of_a_fine_grid_and_a_calculated_reference_agree_with_every_voxel():
    reference = other_dose((1.2, -0.6, 0.9), 1, 0.25)
    hot = reference.gy >= 0.1 * reference.max_gy
    limits = 0.03 * reference.max_gy, 1.0
    every = gamma_index(
        FIELD, reference.grid.to_patient(np.argwhere(hot)), reference.gy[hot], *limits, enough=1
    )
    field = DoseField(
        ENGINE, [replace(s, center_mm=tuple(np.add(s.center_mm, (1.2, -0.6, 0.9)))) for s in SHOTS]
    )
    for each in (reference, field):
        check = DoseCheck.from_doses(FIELD, each, USUAL, {})
        assert check.point_count < len(every)
        assert check.pass_percent == pytest.approx(100 * (every <= 1).mean(), abs=0.5)


def test_points_that_a_dose_does_not_reach_are_left_out_and_boxes_count_once():
    whole, part = FIELD.on(BOX, 1.0), FIELD.on((BOX[0], np.array([0.0, 22, 22])), 1.0)
    check = DoseCheck.from_doses(part, whole, USUAL, {"Shot 2": SHOTS[1].center_mm})
    hot_mm = whole.grid.points_mm()[whole.gy >= 0.1 * whole.max_gy]
    assert (check.pass_percent, check.unknown_share) == (100, pytest.approx((hot_mm[:, 0] > 0).mean()))
    assert check.point_rows[-1][:2] == ["Shot 2", ""]
    assert DoseCheck.from_doses(FIELD, DoseBoxes([whole, part]), USUAL, {}).point_count == len(hot_mm)
    empty = Dose(np.zeros((3, 3, 3), np.float32), Grid.from_box((0, 0, 0), (2, 2, 2), 1))
    assert not DoseCheck.from_doses(FIELD, empty, USUAL, {}).passes


def test_the_difference_map_and_the_profiles_have_the_sign_and_place_of_a_shift():
    check = DoseCheck.from_doses(FIELD, other_dose((2, 0, 0), 1, 0.5), USUAL, {})
    left, right, far = check.map_values(CheckMap.DIFFERENCE, np.array([(-7.0, 0, 0), (9, 2, 1), (0, 0, 20)]))
    assert (left > 1, right < -1, np.isnan(far)) == (True, True, True)
    along_x = check.profiles(np.zeros(3), bounding_box((0, 0, 0), 5))[0]
    moved_gy = np.interp(along_x.positions_mm[20:] - 2, along_x.positions_mm, along_x.gy)
    assert along_x.reference_gy[20:] == pytest.approx(moved_gy, abs=0.15)


@pytest.mark.parametrize("tolerance", [(0, 1), (3, -1), (np.nan, 1), (300, 1)])
def test_a_tolerance_out_of_range_is_refused(tolerance):
    with pytest.raises(core.InputError, match="The tolerance is"):
        GammaTolerance(*tolerance)
