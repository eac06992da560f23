import csv
from dataclasses import replace

import numpy as np
import pytest

from core.dose.dose_grid import DoseEngine
from core.dose.machine import built_in_machine
from core.dose.shot import Shot
from core.dose.skin_finder import find_skin
from core.geometry import bounding_box
from core.optimise.tables import preview_dose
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
def test_the_final_dose_is_within_a_percent_of_a_slow_sum(unit, in_water, water_sphere):
    shots = PLANS[unit]
    dose = engine(unit, water_sphere if in_water else None).dose(
        shots, bounding_box([s.center_mm for s in shots], 24), 0.5
    )
    random = np.random.default_rng(0)
    near = dose.grid.nearest_index(random.normal(shots[0].center_mm, 4, (1500, 3)))
    nodes = np.vstack([near, random.integers(0, dose.grid.shape, (2500, 3))])
    slow = slow_dose(unit, shots, dose.grid.to_patient(nodes), *[depth_in_sphere(80)] * in_water)
    assert np.abs(dose.gy[tuple(nodes.T)] - slow).max() < 0.01 * slow.max()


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


@pytest.mark.parametrize("size_mm", [4, 8, 16])
@pytest.mark.parametrize("axis", "xyz")
def test_profiles_fit_gammaplans(shared, size_mm, axis):
    with (shared / "data/icon-profiles/gammaplan.csv").open() as file:
        rows = [row[2:] for row in csv.reader(file) if row[:2] == [str(size_mm), axis]]
    positions, wanted = np.array([row for row in rows if abs(float(row[0])) <= 30], float).T
    middle = np.mean(half_points(positions, profile(192, size_mm, axis, positions)))  # the file's own origin
    found = profile(192, size_mm, axis, positions + middle)
    errors = found / found.max() - wanted / wanted.max()
    assert np.sqrt((errors**2).mean()) < 0.01
    assert np.abs(errors).max() < 0.03
    assert np.ptp(half_points(positions, found)) == pytest.approx(
        np.ptp(half_points(positions, wanted)), abs=0.3
    )


def test_dose_is_linear_in_time_and_adds_over_shots():
    box, (first, second) = bounding_box([(20, 10, -5)], 8), PLANS[201][:2]
    together = engine(201).dose([replace(first, time_min=3 * first.time_min), second], box, 0.5).gy
    np.testing.assert_allclose(
        together,
        3 * engine(201).dose([first], box, 0.5).gy + engine(201).dose([second], box, 0.5).gy,
        rtol=1e-5,
    )


@pytest.mark.parametrize("center", [(0, 0, 0), (0, 0, 55), (50, -20, -30)])
def test_attenuation_in_a_water_sphere(water_sphere, center):
    shot = Shot(center, 18, 1)
    wanted = slow_dose(201, [shot], np.array([center]), depth_in_sphere(80))[0]
    assert engine(201, water_sphere).central_rate(shot) == pytest.approx(wanted, rel=0.004)
    assert wanted == pytest.approx(3.0) or any(center)


@pytest.mark.parametrize("unit", [201, 192])
def test_the_preview_is_near_the_final_dose(unit):
    rough = preview_dose(engine(unit), PLANS[unit])
    points = rough.grid.points_mm().reshape(-1, 3)[::37]
    assert np.abs(rough.at(points) - slow_dose(unit, PLANS[unit], points)).max() < 0.03 * rough.max_gy
