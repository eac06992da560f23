import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from core.display.sections import (
    Orientation,
    Plane,
    image_slice,
    region_outline,
    sphere_section,
)
from core.geometry import Grid
from tests.support import shapes

angles = st.tuples(*[st.floats(-180, 180)] * 3).map(
    lambda a: Rotation.from_euler("xyz", a, degrees=True).as_matrix()
)


def test_an_index_lands_where_worked_out_by_hand():
    grid = Grid.from_steps((4, 5, 6), (10, 20, 30), [(0, 0, -2), (1.5, 0, 0), (0, 0.5, 0)])
    assert grid.to_patient((1, 2, 3)).tolist() == [13, 21.5, 28]
    assert grid.to_index((13, 21.5, 28)).tolist() == [1, 2, 3]
    assert grid.voxel_mm3 == pytest.approx(1.5)


@given(angles)
def test_interpolation_reproduces_a_ramp(rotation):
    grid = shapes.grid((9, 11, 10), rotation=rotation)
    values, points = shapes.ramp(grid.points_mm()), np.random.default_rng(0).uniform(-1.8, 1.8, (30, 3))
    assert grid.interpolate(values, points) == pytest.approx(shapes.ramp(points))
    assert np.isnan(grid.interpolate(values, (50, 0, 0)))


@given(angles)
def test_views_are_radiological_and_each_pixel_is_where_it_is_drawn(rotation):
    grid = shapes.grid((6, 8, 10), rotation=rotation)
    values = shapes.ramp(grid.points_mm())
    planes = [Plane.from_grid(grid, each) for each in Orientation]
    assert sorted(plane.axis for plane in planes) == [0, 1, 2]
    for plane, orientation in zip(planes, Orientation, strict=True):
        assert ((plane.basis * orientation.value).sum(1) > 0).all()
        cut, (low, high) = plane.cut(values, 2), plane.extent_uv(grid.corners_mm)
        uv = low + (high - low) * np.array([3.5, 1.5]) / cut.shape[::-1]
        assert cut[1, 3] == pytest.approx(shapes.ramp(plane.to_patient(uv, 2)))


def test_edge_letters():
    letters = ["".join(Plane.from_grid(shapes.grid(), each).edge_letters) for each in Orientation]
    assert letters == ["RLAP", "RLSI", "APSI"]


@pytest.mark.parametrize("orientation", Orientation)
@pytest.mark.parametrize("rotation", [None, shapes.OBLIQUE])
def test_a_balls_outline_is_the_circle_of_its_section(orientation, rotation):
    grid, center = shapes.grid(rotation=rotation), np.array([3.0, -2.0, 1.0])
    plane = Plane.from_grid(grid, orientation)
    index = plane.index_at(center) + 2
    middle, radius = sphere_section(center, 16, plane, index)
    for region in (shapes.ball(center, 8), shapes.ball_mask(grid, center, 8)):
        (line,) = region_outline(region, plane, index)
        assert np.abs(np.linalg.norm(line - middle, axis=1) - radius).max() < 0.4


def test_a_second_image_is_shown_on_the_firsts_pixels():
    plane = Plane.from_grid(shapes.grid((8, 12, 12)), Orientation.CORONAL)
    shown = image_slice(shapes.image(shapes.grid(rotation=shapes.OBLIQUE), shapes.ramp), plane, 4)
    assert shown == pytest.approx(plane.cut(shapes.ramp(plane.grid.points_mm()), 4), abs=0.6)
