import csv

import numpy as np
import pytest

from core.dose.engine import DoseEngine
from core.dose.field import DoseField
from core.dose.machine import built_in_machine
from core.dose.shot import Shot
from core.dose.skin_finder import find_skin
from tests.support import shapes
from tests.support.reference_dose import depth_in_sphere, slow_dose

PLANS = {
    201: [
        Shot((20.1, 10, -5), 4, 3.0),
        Shot((24, 12.3, -2), 8, 1.5),
        Shot((18, 5, 0.4), 14, 0.8),
        Shot((22, 7, -6), 18, 1),
    ],
    192: [
        Shot((20.1, 10, -5), 4, 9.0).with_sectors([4, 0, 0, 0, 0, 0, 0, 0]),
        Shot((24, 12.3, -2), 8, 1.5).with_sectors([8, 8, 4, 0, 16, 16, 8, 8]),
        Shot((18, 5, 0.4), 16, 0.8),
    ],
}


def engine(unit, skin=None):
    return DoseEngine(built_in_machine(unit), 3.0, skin)


def profile(unit, size_mm, axis, positions_mm):
    return engine(unit).dose_at(
        [Shot((0, 0, 0), size_mm, 1)], np.outer(positions_mm, np.eye(3)["xyz".index(axis)])
    )


def half_points(positions_mm, doses):
    """Where the dose is half that at the centre."""
    peak, half = doses.argmax(), np.interp(0, positions_mm, doses) / 2
    return np.interp(half, doses[:peak], positions_mm[:peak]), np.interp(
        -half, -doses[peak:], positions_mm[peak:]
    )


@pytest.fixture(scope="module")
def water_sphere():
    water = lambda p: -1000 * np.clip(np.linalg.norm(p, axis=-1) - 79.5, 0, 1)  # noqa: E731
    return find_skin(shapes.image(shapes.grid((120, 180, 180), (1.5, 1, 1)), water, "CT"))


@pytest.mark.parametrize("unit", [201, 192])
@pytest.mark.parametrize("in_water", [False, True])
def test_the_beams_and_the_field_are_near_a_slow_sum(unit, in_water, water_sphere):
    shots, random = PLANS[unit], np.random.default_rng(0)
    points = np.vstack([random.normal(shots[0].center_mm, 4, (1500, 3)), random.uniform(-45, 45, (1500, 3))])
    slow = slow_dose(unit, shots, points, *[depth_in_sphere(80)] * in_water)
    model = engine(unit, water_sphere if in_water else None)
    assert np.abs(model.dose_at(shots, points) - slow).max() < 0.004 * slow.max()
    errors = (DoseField(model, shots).at(points) - slow) / slow.max()
    assert np.abs(errors).max() < 0.01
    assert np.sqrt((errors**2).mean()) < 0.0015


@pytest.mark.parametrize(
    ("unit", "size_mm", "widths_mm", "within_mm"),
    [
        (201, 4, (6.08, 4.81), 0.03),
        (201, 8, (11.36, 9.13), 0.03),
        (201, 14, (19.07, 15.43), 0.03),
        (201, 18, (24.42, 19.76), 0.03),
        (192, 4, (6.15, 5.06), 0.3),
        (192, 8, (11.04, 9.79), 0.3),
        (192, 16, (21.73, 17.39), 0.3),
    ],
)
def test_widths_at_half_maximum(unit, size_mm, widths_mm, within_mm):
    positions = np.arange(-16, 16, 0.05)
    found = [np.ptp(half_points(positions, profile(unit, size_mm, axis, positions))) for axis in "xz"]
    assert found == pytest.approx(widths_mm, abs=within_mm)


def beside_model(shared, name, size_mm, axis):
    """A file's positions and doses, and the field's doses there. Both are 1 midway between the 50% points."""
    with (shared / f"data/icon-profiles/{name}.csv").open() as file:
        rows = [row[2:] for row in csv.reader(file) if row[:2] == [str(size_mm), axis]]
    positions, wanted = np.array(sorted(np.array(rows, float).tolist())).T
    fine = np.arange(-16, 16, 0.05)
    middle = np.mean(half_points(fine, profile(192, size_mm, axis, fine)))  # the file's own origin
    field = DoseField(engine(192), [Shot((0, 0, 0), size_mm, 1)])
    found = field.at(np.outer(positions + middle, np.eye(3)["xyz".index(axis)]))
    return positions, *(each / np.interp(0, positions, each) for each in (wanted, found))


@pytest.mark.parametrize(("size_mm", "rms_of_version_1"), [(4, 0.00179), (8, 0.0044), (16, 0.00584)])
def test_profiles_fit_gammaplans_near_and_far(shared, size_mm, rms_of_version_1):
    positions, wanted, found = np.hstack([beside_model(shared, "gammaplan", size_mm, axis) for axis in "xyz"])
    errors = (found - wanted)[np.abs(positions) <= 30]
    assert np.sqrt((errors**2).mean()) < rms_of_version_1
    assert np.abs(errors).max() < 0.025
    far = (np.abs(positions) >= 15) & (np.abs(positions) <= 60) & (wanted > 0.0003)
    assert (np.abs(found[far] / wanted[far] - 1) <= 0.25).mean() >= 0.8


@pytest.mark.parametrize("size_mm", [4, 8, 16])
@pytest.mark.parametrize(
    ("axis", "rms", "worst"), [("x", 0.008, 0.025), ("y", 0.008, 0.025), ("z", 0.022, 0.065)]
)
def test_profiles_agree_with_measurements_that_nothing_was_fitted_to(shared, size_mm, axis, rms, worst):
    positions, wanted, found = beside_model(shared, "measured", size_mm, axis)
    widths_mm = [np.ptp(half_points(positions, each)) for each in (found, wanted)]
    assert np.sqrt(((found - wanted) ** 2).mean()) < rms
    assert np.abs(found - wanted).max() < worst
    assert widths_mm[0] == pytest.approx(widths_mm[1], abs=0.2)


@pytest.mark.parametrize("size_mm", [4, 8, 16])
def test_the_field_holds_the_scatter_where_no_beam_passes(size_mm):
    shots, random = [Shot((7.3, -9.1, 4.4), size_mm, 1)], np.random.default_rng(0)
    offsets = random.uniform((-6, -6, 14), (6, 6, 35), (300, 3)) * random.choice([-1, 1], (300, 1))
    points = shots[0].center_mm + np.vstack([offsets, random.uniform(-55, 55, (6000, 3))])
    found, slow = DoseField(engine(192), shots).at(points), slow_dose(192, shots, points)
    assert found[:300] == pytest.approx(slow[:300], rel=0.1)
    assert found.mean() == pytest.approx(slow.mean(), rel=0.005)


def test_a_gammaplan_plan_that_the_model_was_not_fitted_to():
    """Four shots on an Icon, published by the Moscow Gamma Knife Center (MRIphantom)."""
    published = [  # size, centre, Gy/min at that centre, minutes, and Gy at the plan's maximum
        (8, (-1.441, -2.649, -14.276), 1.5295, 14.071, 21.006),
        (4, (-5.540, -1.647, -13.371), 1.3901, 2.632, 2.916),
        (4, (-3.846, 0.944, -15.586), 1.3871, 1.552, 1.185),
        (4, (-0.348, 1.441, -16.796), 1.3858, 1.553, 0.347),
    ]
    model, hottest_mm = engine(192), np.array([(-3.685, -1.407, -14.173)])
    shots = [
        Shot(center, size, minutes * rate / model.central_rate(Shot(center, size, 1)))
        for size, center, rate, minutes, _ in published
    ]
    parts_gy = [model.dose_at([shot], hottest_mm)[0] for shot in shots]
    assert parts_gy == pytest.approx([row[-1] for row in published], rel=0.007, abs=0.08)
    dose = DoseField(model, shots)
    assert dose.max_gy == pytest.approx(25.45, rel=0.007)
    assert dose.hottest_mm == pytest.approx(hottest_mm[0], abs=0.5)
    assert dose.cc_above(14) == pytest.approx(0.491, rel=0.025)
    assert dose.cc_above(7) / dose.cc_above(14) == pytest.approx(2.53, rel=0.035)


def test_the_dose_rate_is_that_at_the_centre_of_a_160_mm_sphere(water_sphere):
    assert engine(201, water_sphere).central_rate(Shot((0, 0, 0), 18, 1)) == pytest.approx(3.0, rel=0.004)


@pytest.mark.parametrize("center", [(0, 0, 55), (50, -20, -30)])
def test_attenuation_in_a_water_sphere(water_sphere, center):
    shot = Shot(center, 18, 1)
    wanted = slow_dose(201, [shot], np.array([center]), depth_in_sphere(80))[0]
    assert engine(201, water_sphere).central_rate(shot) == pytest.approx(wanted, rel=0.004)
    assert wanted != pytest.approx(3.0, rel=0.02)
