import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path

from core.structures.contours import ContourStack
from core.structures.mask import Mask, cell_lattice
from core.structures.region import inner_point, merge_boxes, sample_interior
from core.structures.smooth_field import smooth_field
from tests.support import shapes
from tests.support.shapes import square

KEYHOLE = [(-5, -5), (5, -5), (5, 5), (-5, 5), (-5, -5), (-2, -2), (-2, 2), (2, 2), (2, -2), (-2, -2)]


@pytest.mark.parametrize(
    ("on_plane", "area"),
    [
        (lambda z: [square(5, z)], 100),
        (lambda z: [square(5, z), square(2, z)], 84),
        (lambda z: [np.column_stack([KEYHOLE, [z] * 10])], 84),
        (lambda z: [square(5, z), square(5, z, x=6)], 160),
        (lambda z: [square(5, z), square(1, z, x=20)], 104),
    ],
    ids=["plain", "nested", "keyhole", "crossing", "island"],
)
@pytest.mark.parametrize("rotation", [np.eye(3), shapes.OBLIQUE])
def test_volume_is_area_times_slabs(on_plane, area, rotation):
    stack = ContourStack.from_rings([ring @ rotation.T for z in (0, 2, 4) for ring in on_plane(z)])
    assert stack.volume_mm3 == pytest.approx(6 * area, rel=1e-3)
    assert len(sample_interior(stack, 5000)) == pytest.approx(5000, rel=0.02)


def test_separate_pieces_are_not_bridged():
    stack = ContourStack.from_rings([square(5, z) for z in (0, 1, 2, 20, 21)])
    assert stack.volume_mm3 == pytest.approx(500)
    assert stack.contains(np.array([(0, 0, z) for z in (-0.6, -0.4, 2.4, 2.6, 10, 21.4)])).tolist() == [
        0,
        1,
        1,
        0,
        0,
        1,
    ]
    assert stack.contains(inner_point(stack)[None])[0]


@given(st.integers(0, 10_000))
def test_inside_agrees_with_matplotlib_on_tangled_rings(seed):
    random = np.random.default_rng(seed)
    corners, points = random.uniform(-10, 10, (9, 2)), random.uniform(-11, 11, (400, 2))
    stack = ContourStack.from_rings([np.column_stack([corners, np.zeros(9)])])
    assert (
        stack.contains(np.column_stack([points, np.zeros(400)])) == Path(corners).contains_points(points)
    ).all()


@pytest.mark.parametrize("rotation", [None, shapes.OBLIQUE])
def test_cells_keep_a_cochleas_volume_and_place(rotation):
    small = shapes.ball((1.3, -2.2, 0.4), 2.3)
    mask = Mask.from_region(small, cell_lattice(shapes.grid(rotation=rotation)))
    assert mask.volume_mm3 == pytest.approx(shapes.ball_mm3(2.3), rel=0.02)
    assert mask.centroid_mm == pytest.approx((1.3, -2.2, 0.4), abs=0.05)


def test_the_smooth_surface_keeps_the_volume():
    field = smooth_field(shapes.ball((0, 0, 0), 6, step_mm=1.5), 1.5)
    assert (field.values >= field.level).sum() * field.grid.voxel_mm3 == pytest.approx(
        shapes.ball_mm3(6), rel=0.02
    )


def test_merged_boxes_are_apart_and_each_is_the_hull_of_those_within_it():
    lows = np.random.default_rng(0).uniform(0, 90, (300, 3))
    merged = merge_boxes([(low, low + 3) for low in lows], gap_mm=2)
    owners = np.array([((low <= lows) & (lows + 3 <= high)).all(1) for low, high in merged])
    assert (len(merged) < 290, owners.sum(0).tolist()) == (True, [1] * 300)
    for (low, high), own in zip(merged, owners, strict=True):
        assert np.array_equal([low, high], [lows[own].min(0), lows[own].max(0) + 3])
        assert sum(((low <= b + 2) & (a <= high + 2)).all() for a, b in merged) == 1
