import numpy as np
import pytest

from core.dicom.rtstruct_writer import rounding_notices
from core.errors import InputError
from core.structures import operations, stamps
from core.structures.mask import Mask
from tests.support import shapes

GRID, ORIGIN = shapes.grid(), np.zeros(3)
grids = pytest.mark.parametrize(
    "grid", [GRID, shapes.grid(rotation=shapes.OBLIQUE)], ids=["axial", "oblique"]
)


def radius_of(mask):
    return (mask.volume_mm3 / shapes.ball_mm3(1)) ** (1 / 3)


def disc(index, diameter_mm, x=0.0):
    center = np.array([x, 0, GRID.to_patient((index, 0, 0))[2]])
    return stamps.brush_sweep(GRID, 0, center, center, diameter_mm)


@grids
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_swept_disc_is_a_stadium_one_slice_thick(grid, axis):
    start = grid.to_patient((20, 40, 36))
    end = start + 12 * grid.directions[(axis + 1) % 3] + 5 * grid.directions[(axis + 2) % 3]
    swept = stamps.brush_sweep(grid, axis, start, end, 8)
    assert swept.volume_mm3 == pytest.approx((16 * np.pi + 8 * 13) * grid.spacing_mm[axis], rel=0.02)
    assert swept.centroid_mm == pytest.approx((start + end) / 2, abs=0.1)


@grids
def test_a_swept_ball_is_a_capsule(grid):
    swept = stamps.brush_sweep(grid, 1, (-5, 0, 0), (5, 0, 0), 9, ball=True)
    assert swept.volume_mm3 == pytest.approx(shapes.ball_mm3(4.5) + 10 * np.pi * 4.5**2, rel=0.01)


def test_on_the_scans_own_slices_a_ball_fills_each_with_its_section():
    grid = shapes.grid((9, 60, 60), (2, 0.25, 0.25))
    middle_mm = grid.to_patient((4, 30, 30))
    ball = stamps.brush_sweep(grid, 0, middle_mm, middle_mm, 9, ball=True)
    sections_mm2 = [np.pi * (4.5**2 - z**2) for z in (-4, -2, 0, 2, 4)]
    assert ball.volume_mm3 == pytest.approx(2 * sum(sections_mm2), rel=0.01)
    assert ball.centroid_mm == pytest.approx(middle_mm, abs=1e-6)
    assert not list(rounding_notices([shapes.structure(ball)], grid))


def test_nothing_is_drawn_outside_the_image():
    assert not stamps.brush_sweep(GRID, 0, (200, 0, 0), (210, 0, 0), 8).volume_mm3


@grids
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_triangle_has_its_area(grid, axis):
    corner, a, b = (
        grid.to_patient((15, 30, 30)),
        grid.directions[(axis + 1) % 3],
        grid.directions[(axis + 2) % 3],
    )
    triangle = stamps.polygon(
        grid, axis, np.array([corner - 0.1 * (a + b), corner + 20 * a, corner + 15 * b])
    )
    assert triangle.volume_mm3 == pytest.approx(151.75 * grid.spacing_mm[axis], rel=0.04)


def test_a_value_range_keeps_the_bright_half():
    image = shapes.image(GRID, lambda p: 100 * (p[..., 0] > 0))
    limited = stamps.limited_to(disc(20, 16), (image, 50, 200))
    assert limited.volume_mm3 == pytest.approx(disc(20, 16).volume_mm3 / 2, rel=0.01)
    assert limited.bounds_mm[0][0] == pytest.approx(0, abs=0.01)


def test_flood_fills_a_ring_removes_an_island_and_refuses_to_leak():
    ring, z = disc(20, 20) - disc(20, 14), GRID.to_patient((20, 0, 0))[2]
    assert stamps.flood(GRID, 0, (0, 0, z), ring, erase=False) == disc(20, 14)
    assert stamps.flood(GRID, 0, (0, 0, z), ring | disc(20, 4), erase=True) == disc(20, 4)
    with pytest.raises(InputError, match="edge of the image"):
        stamps.flood(GRID, 0, (20, 0, z), ring, erase=False)


@grids
@pytest.mark.parametrize("margin_mm", [-4, -1, 0.5, 1, 2, 7])
def test_a_margin_is_a_true_distance(grid, margin_mm):
    grown = operations.with_margin(shapes.ball_mask(grid, ORIGIN, 8), margin_mm)
    assert radius_of(grown) == pytest.approx(8 + margin_mm, abs=0.15)
    reach = np.linalg.norm(grown.surface_points_mm(1.0), axis=1)
    assert np.abs(reach - 8 - margin_mm).max() < 0.6  # a cell's corner stands out by 0.37 mm


def test_smoothing_removes_a_spike_and_keeps_the_volume():
    spiked = shapes.ball_mask(GRID, ORIGIN, 7) | stamps.brush_sweep(
        GRID, 0, ORIGIN, (16, 0, 0), 0.9, ball=True
    )
    smooth = operations.smoothed(spiked)
    assert smooth.bounds_mm[1][0] < 8.5
    assert smooth.volume_mm3 == pytest.approx(spiked.volume_mm3, rel=0.005)


def test_holes_and_pieces():
    whole, speck = shapes.ball_mask(GRID, ORIGIN, 8), shapes.ball_mask(GRID, (18, 0, 0), 2)
    assert operations.without_holes(whole - shapes.ball_mask(GRID, ORIGIN, 4), 0) == whole
    assert operations.largest_piece(whole | speck) == whole


def test_union_subtraction_and_intersection_match_the_lens_formula():
    a, b = shapes.ball_mask(GRID, ORIGIN, 8), shapes.ball_mask(GRID, (6, 0, 0), 8)
    lens, ball = np.pi * (4 * 8 + 6) * (2 * 8 - 6) ** 2 / 12, shapes.ball_mm3(8)
    assert [(a & b).volume_mm3, (a - b).volume_mm3, (a | b).volume_mm3] == pytest.approx(
        [lens, ball - lens, 2 * ball - lens], rel=0.01
    )


def test_slices_are_cleared_and_copied_alone():
    two = disc(10, 10) | disc(11, 6, x=3)
    assert operations.without_slice(two, GRID, 0, 10) == disc(11, 6, x=3)
    assert operations.without_slice(two, GRID, 0, 3) == two
    assert operations.with_slice_copied(two, GRID, 0, 10, 11) == disc(10, 10) | disc(11, 10)
    with pytest.raises(InputError, match="nothing"):
        operations.with_slice_copied(two, GRID, 0, 12, 11)


def test_interpolation_between_two_discs_is_a_slanted_cone():
    cone = Mask.empty(disc(0, 1).lattice)
    for n in range(9):
        cone |= disc(10 + n, 6 + n, x=-8 + 2 * n)
    assert shapes.dice(operations.interpolated(disc(10, 6, x=-8) | disc(18, 14, x=8), GRID, 0), cone) > 0.97
    with pytest.raises(InputError, match="no gap"):
        operations.interpolated(cone, GRID, 0)


def between(lower, upper):
    """Slices 11 to 15 of what is drawn on 10 and 16."""
    filled = operations.interpolated(lower(10) | upper(16), GRID, 0)
    return [filled & disc(index, 200) for index in range(11, 16)]


def test_a_lesion_goes_on_unchanged_to_a_slice_that_has_another_too():
    found = between(lambda n: disc(n, 6, x=-9), lambda n: disc(n, 6, x=-9) | disc(n, 6, x=9))
    assert found == [disc(index, 6, x=-9) for index in range(11, 16)]


@pytest.mark.parametrize("trunk_mm", [4, 20], ids=["apart", "overlapping"])
def test_a_fork_reaches_both_branches(trunk_mm):
    found = between(lambda n: disc(n, trunk_mm), lambda n: disc(n, 4, x=-9) | disc(n, 4, x=9))
    for step, layer in enumerate(found, 1):
        centres = [(x * step / 6, 0, GRID.to_patient((10 + step, 0, 0))[2]) for x in (-9, 9)]
        assert layer.contains(np.array(centres)).all()


@pytest.mark.parametrize(("lower", "upper"), [((12, 6), (36, 30)), ((30, 24), (12, 0)), ((12, 0), (30, 24))])
def test_rings_blend_into_rings(lower, upper):
    def ring(index, outer_mm, inner_mm):
        return disc(index, outer_mm) - disc(index, inner_mm)

    for step, layer in enumerate(between(lambda n: ring(n, *lower), lambda n: ring(n, *upper)), 1):
        sizes = np.add(lower, np.subtract(upper, lower) * step / 6)
        assert shapes.dice(layer, ring(10 + step, *sizes)) > 0.9


def test_thin_arcs_that_do_not_line_up_leave_no_slice_empty():
    def arc(index, diameter_mm):
        return (
            disc(index, diameter_mm)
            - disc(index, diameter_mm - 3)
            - disc(index, diameter_mm, x=diameter_mm / 2)
        )

    found = between(lambda n: arc(n, 12), lambda n: arc(n, 36))
    assert min(layer.volume_mm3 for layer in found) >= arc(10, 12).volume_mm3


@grids
@pytest.mark.parametrize("radius_mm", [2.5, 8])
@pytest.mark.parametrize("margin_mm", [-0.3, 0.15, 0.3])
def test_a_margin_under_a_cell_still_has_its_size(grid, radius_mm, margin_mm):
    ball = shapes.ball_mask(grid, (0.1, 0.2, 0.3), radius_mm)
    assert radius_of(operations.with_margin(ball, margin_mm)) - radius_of(ball) == pytest.approx(
        margin_mm, abs=0.06
    )


def test_a_margin_that_can_change_nothing_says_so():
    block = shapes.mask(GRID, lambda points: np.abs(points).max(-1) < 0.6)
    with pytest.raises(InputError, match="changes none"):
        operations.with_margin(block, 0.01)
