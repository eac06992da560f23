import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core
from core.display.sections import Orientation, Plane, dose_section
from core.dose.dose_grid import Dose
from core.dose.engine import DoseEngine
from core.dose.field import DoseField
from core.dose.lattice import Patch, Span
from core.dose.skin import skin_from_outline
from core.geometry import bounding_box
from tests.support import shapes
from tests.support.cores import on_cores

ENGINE = DoseEngine(core.built_in_machine(192), 3.0)
SHOTS = [core.Shot((3.3, -2.1, 0.7), 8, 6.0), core.Shot((-41, 30.2, 22), 4, 9.0)]
FIELD = DoseField(ENGINE, SHOTS)


def cubic(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return 3 + x - 0.2 * y * z + 0.01 * x**3 + 0.02 * y * y * z


@given(st.tuples(*[st.integers(-9, 9)] * 3), st.tuples(*[st.integers(1, 6)] * 3))
def test_interpolation_is_exact_for_a_cubic(start, shape):
    fine = Span(np.array(start), np.add(start, shape), 0.5)
    coarse = fine.coarser().padded(1)
    patch, points = Patch(coarse, cubic(coarse.grid.points_mm()).astype(np.float32)), fine.grid.points_mm()
    assert patch.refined(fine).values == pytest.approx(cubic(points), abs=1e-4)
    between = points.reshape(-1, 3) + 0.13
    assert patch.at(between) == pytest.approx(cubic(between), abs=1e-4)


@settings(max_examples=8)
@given(st.tuples(*[st.floats(-50, 50)] * 3), st.lists(st.sampled_from([0, 4, 8, 16]), min_size=6, max_size=6))
def test_any_shot_is_near_the_exact_sum_of_its_beams(center, sectors):
    shots = [core.Shot(center, 4, 1.0).with_sectors([4, 8, *sectors])]
    points = center + np.random.default_rng(0).normal(0, 1, (3000, 3)) * np.geomspace(1, 25, 3000)[:, None]
    exact = ENGINE.dose_at(shots, points)
    errors = (DoseField(ENGINE, shots).at(points) - exact) / exact.max()
    assert np.abs(errors).max() < 0.015
    assert abs(errors.mean()) < 0.0003


def test_there_is_a_dose_beyond_the_head():
    along_a_beam = SHOTS[0].center_mm + 180 * ENGINE.machine.source_directions(8)[:1]
    assert (along_a_beam < FIELD.bounds_mm[0]).any()
    assert FIELD.at(along_a_beam) == pytest.approx(ENGINE.dose_at(SHOTS, along_a_beam))
    assert FIELD.at(along_a_beam) > 0.1
    assert np.isnan(FIELD.at((np.nan, 0, 0)))


@pytest.mark.parametrize("step_mm", [0.25, 0.5, 1, 2, 4])
def test_a_box_of_any_step_holds_the_same_dose(step_mm):
    box = FIELD.on(bounding_box(SHOTS[0].center_mm, 9), step_mm)
    assert box.grid.spacing_mm == pytest.approx([step_mm] * 3)
    within = 0.006 if step_mm < 2 else 0.01  # only the finer lattices have the exact tails
    assert np.abs(box.gy - FIELD.at(box.grid.points_mm())).max() < within * FIELD.max_gy


def test_the_maximum_and_a_volume_agree_with_counting():
    around = [np.random.default_rng(0).uniform(-8, 8, (100_000, 3)) + shot.center_mm for shot in SHOTS]
    exact = ENGINE.dose_at(SHOTS, np.vstack(around))
    assert FIELD.max_gy == pytest.approx(exact.max(), rel=0.003)
    assert FIELD.cc_above(12) == pytest.approx((exact >= 12).sum() * 16**3 / 1e8, rel=0.02)


@pytest.mark.parametrize("count", [1, 5])
def test_the_dose_is_the_same_on_any_number_of_cores(count):
    with on_cores(count):
        assert np.array_equal(DoseField(ENGINE, SHOTS).gy, FIELD.gy)


def test_shots_that_cannot_be_in_one_head_are_refused():
    with pytest.raises(core.InputError, match="5000 mm apart"):
        DoseField(ENGINE, [core.Shot((x, 0, 0), 4, 1.0) for x in (0, 5000)])


def test_an_oblique_dose_is_resampled_in_place():
    grid = shapes.grid(rotation=shapes.OBLIQUE)
    dose = Dose(shapes.ramp(grid.points_mm()).astype(np.float32), grid)
    box = dose.on(bounding_box((1, 2, 3), 6), 0.5)
    assert box.gy == pytest.approx(shapes.ramp(box.grid.points_mm()), rel=1e-5)
    assert np.isnan(dose.on(bounding_box((90, 0, 0), 2), 1, outside=np.nan).gy).all()


def test_a_section_shows_what_is_on_view_and_nothing_in_the_air():
    engine = DoseEngine(ENGINE.machine, 3.0, skin_from_outline(shapes.ball((0, 0, 0), 60, 2.0), "Skin"))
    dose, plane = DoseField(engine, SHOTS[:1]), Plane.from_grid(shapes.grid(), Orientation.AXIAL)
    index, view = plane.index_at(SHOTS[0].center_mm), (np.array([-10, -15]), np.array([20, 15]))
    (line,) = dose_section(dose, plane, index, extent_uv=view, samples=200).lines(10)
    assert engine.dose_at(SHOTS[:1], plane.to_patient(line, index)) == pytest.approx(10, abs=0.1)
    whole = dose_section(dose, plane, index)
    radii = np.linalg.norm(whole.points_mm, axis=-1)
    assert np.isnan(whole.values[radii > 65]).all()
    assert not np.isnan(whole.values[radii < 60]).any()
    assert dose_section(dose, plane, index, extent_uv=(view[0] + 500, view[1] + 500)) is None
