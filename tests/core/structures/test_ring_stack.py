"""Contours become the solid that was meant. Every answer is a sum of boxes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.structures.contours import ContourStack
from core.structures.ring_stack import stacked
from core.structures.slices import Slices
from tests.support import shapes
from tests.support.shapes import square

UP = np.array([0.0, 0.0, 1.0])
MILLIMETRES = np.arange(-10.0, 70.0)
steps_mm = st.lists(st.sampled_from([0.6, 1.0, 1.25, 2.0, 3.0, 5.0, 7.0]), min_size=6, max_size=14)
starts_steps_and_counts = st.tuples(st.floats(0, 5), st.sampled_from([0.5, 1.3, 2, 3]), st.integers(3, 6))


def solid(rings, slices_mm=None, rotation=None, **options):
    rotation = np.eye(3) if rotation is None else rotation
    slices = None if slices_mm is None else Slices(rotation @ UP, np.array(slices_mm, float))
    slabs = stacked([ring @ rotation.T for ring in rings], slices=slices, **options)
    return ContourStack.from_stacked(slabs), " ".join(slabs.doubts)


def spans(stack):
    return sorted((piece.faces_mm.min().round(6), piece.faces_mm.max().round(6)) for piece in stack.pieces())


@pytest.mark.parametrize(
    ("heights", "slices", "pieces", "doubt"),
    [
        ([0, 1, 2], MILLIMETRES, [(-0.5, 2.5)], ""),
        ([0, 2, 4, 6], MILLIMETRES, [(-1, 7)], ""),
        ([0, 3, 5, 8], MILLIMETRES, [(-1.5, 9.5)], ""),
        ([0, 5, 10, 15], MILLIMETRES, [(-2.5, 17.5)], "joined"),
        ([0, 1, 3, 4, 6, 7], MILLIMETRES, [(-0.5, 7.5)], "joined"),
        ([0, 1, 2, 4, 5], MILLIMETRES, [(-0.5, 2.5), (3.5, 5.5)], "2.0 and 4.0"),
        ([0, 1, 2, 4, 5], None, [(-0.5, 2.5), (3.5, 5.5)], "2.0 and 4.0"),
        ([0, 1, 2, 4, 5, 6, 8, 9, 10], MILLIMETRES, [(-0.5, 2.5), (3.5, 6.5), (7.5, 10.5)], "gap"),
        ([0, 2, 4, 8, 10, 12], MILLIMETRES, [(-1, 5), (7, 13)], "gap"),
        ([0, 2], MILLIMETRES, [(-0.5, 0.5), (1.5, 2.5)], "gap"),
        ([0, 20], 2 * MILLIMETRES, [(-1, 1), (19, 21)], "gap"),
        ([0, 20, 40], 2 * MILLIMETRES, [(-1, 1), (19, 21), (39, 41)], "gap"),
        ([0, 20, 40], None, [(-0.5, 0.5), (19.5, 20.5), (39.5, 40.5)], "1 mm thick"),
        ([0, 1, 2, 30], None, [(-0.5, 2.5), (29.5, 30.5)], "gap"),
        ([0, 2], None, [(-1, 3)], ""),
        ([0, 5], None, [(-2.5, 7.5)], "joined"),
        ([3], [-3, 0, 3, 6, 7, 8], [(1.5, 4.5)], ""),
        ([7], [-3, 0, 3, 6, 7, 8], [(6.5, 7.5)], ""),
        ([0, 3, 6, 7, 8, 9, 12, 15], None, [(-1.5, 16.5)], "joined"),
        ([0.5, 2, 3.5], 1.5 * MILLIMETRES, [(-0.25, 4.25)], ""),
        ([0, 0.5, 1, 2, 2.5], 3 * MILLIMETRES, [(-0.25, 1.25), (1.75, 2.75)], "gap"),
    ],
)
def test_a_rod_is_closed_or_parted_by_its_gaps(heights, slices, pieces, doubt):
    stack, doubts = solid([square(2, z) for z in heights], slices)
    assert spans(stack) == pieces
    assert stack.volume_mm3 == pytest.approx(16 * np.diff(pieces).sum())
    assert doubt in doubts if doubt else not doubts


@given(steps=steps_mm, data=st.data(), oblique=st.booleans())
def test_rods_on_any_slices_each_keep_their_own_length(steps, data, oblique):
    planes, rings, lengths = np.cumsum(steps), [], []
    for x in (0, 10, 20):
        first = data.draw(st.integers(1, len(planes) - 2))
        own = planes[first : data.draw(st.integers(first + 1, len(planes) - 1))]
        rings += [square(2, z, x) for z in own]
        if len(own) == 1:
            lengths.append((planes[first + 1] - planes[first - 1]) / 2)
        else:
            lengths.append(np.ptp(own) + (own[1] - own[0] + own[-1] - own[-2]) / 2)
    stack, doubts = solid(data.draw(st.permutations(rings)), planes, shapes.OBLIQUE if oblique else None)
    assert sorted(piece.volume_mm3 / 16 for piece in stack.pieces()) == pytest.approx(sorted(lengths))
    assert stack.volume_mm3 == pytest.approx(16 * sum(lengths))
    assert not doubts


@given(st.lists(starts_steps_and_counts, min_size=2, max_size=4))
def test_pieces_whose_planes_differ_are_each_whole(rods):
    # Planes nearer than the rounding of coordinates are taken for one.
    rods = [(round(start, 1), step, count) for start, step, count in rods]
    rings = [square(2, z + step * k, 10 * n) for n, (z, step, count) in enumerate(rods) for k in range(count)]
    stack, _ = solid(rings)
    points = np.random.default_rng(0).uniform((-3, -3, -2), (33, 3, 22), (3000, 3))
    inside = [
        (np.abs(points - (10 * n, 0, z + step * (count - 1) / 2)) < (2, 2, step * count / 2)).all(1)
        for n, (z, step, count) in enumerate(rods)
    ]
    assert np.array_equal(stack.contains(points), np.any(inside, 0))
    assert sorted(piece.contains(points).tolist() for piece in stack.pieces()) == sorted(
        each.tolist() for each in inside
    )


@given(st.integers(0, 10_000), st.booleans())
def test_any_jumble_is_the_sum_of_pieces_that_share_nothing(seed, xor):
    random = np.random.default_rng(seed)
    planes = np.cumsum(random.choice([1, 1, 2, 4], 8))
    rings = [square(random.uniform(1, 5), random.choice(planes), random.uniform(0, 20)) for _ in range(14)]
    stack, _ = solid(rings, planes if seed % 2 else None, xor=xor)
    low, high = stack.bounds_mm
    points = random.uniform(low, high, (40_000, 3))
    holders = np.sum([piece.contains(points) for piece in stack.pieces()], 0)
    assert np.array_equal(holders, stack.contains(points))
    assert sum(piece.volume_mm3 for piece in stack.pieces()) == pytest.approx(stack.volume_mm3)
    assert stack.volume_mm3 == pytest.approx(holders.mean() * np.prod(high - low), rel=0.05)


@given(copies=st.lists(st.integers(0, 5), max_size=6), turn=st.integers(0, 63), backwards=st.booleans())
def test_a_repeated_ring_counts_once_wherever_it_starts(copies, turn, backwards):
    tube = [shapes.ring((0, 0, z), (radius, radius)) for z in range(3) for radius in (5, 2)]
    again = [np.roll(tube[n], turn, 0)[:: -1 if backwards else 1].round(3) for n in copies]
    assert solid(tube + again)[0].volume_mm3 == pytest.approx(solid(tube)[0].volume_mm3, rel=1e-3)


@given(st.floats(1.1, 8.9))
def test_rings_that_cross_are_joined_unless_they_are_xor(x):
    rings, shared = [ring for z in range(3) for ring in (square(5, z), square(4, z, x))], 8 * (9 - x)
    joined, doubts = solid(rings)
    assert (joined.volume_mm3, "cross on 3 planes" in doubts) == (pytest.approx(3 * (164 - shared)), True)
    exclusive, doubts = solid(rings, xor=True)
    assert (exclusive.volume_mm3, doubts) == (pytest.approx(3 * (164 - 2 * shared)), "")


def test_a_hole_survives_the_joining_of_its_ring():
    rings = [square(5, 0), square(1, 0, x=-3), square(5, 0, x=6)]
    assert solid(rings)[0].volume_mm3 == pytest.approx(156)


def test_holes_go_with_their_ring_and_an_island_is_a_piece():
    stack, _ = solid([square(half, z) for z in range(3) for half in (2, 9, 1, 5)])
    assert sorted(piece.volume_mm3 for piece in stack.pieces()) == pytest.approx([3 * 12, 3 * 224])


def test_rings_whose_boxes_overlap_need_not_be_one_piece():
    stack, _ = solid([shapes.ring((xy, xy, z), (4, 4)) for z in range(3) for xy in (0, 6)])
    assert len(stack.pieces()) == 2


def test_branches_are_one_piece_and_the_mouth_of_a_c_is_no_gap():
    arms = [square(2, z, x) for z in (1, 2) for x in (-5, 5)]
    stack, _ = solid([square(8, 0), *arms])
    assert stack.pieces() == [stack]
    stack, doubts = solid([square(8, 0), square(2, 1, 5), square(2, 2, 5), square(8, 3)], MILLIMETRES)
    assert (stack.volume_mm3, doubts) == (pytest.approx(2 * 256 + 2 * 16), "")


def test_a_thin_slanted_nerve_keeps_the_step_of_its_planes():
    assert solid([square(1, 2 * n, x=3 * n) for n in range(4)])[0].volume_mm3 == pytest.approx(32)


def test_the_surface_of_pieces_on_different_planes_is_their_own():
    rings = [square(1, z, x) for z in (0, 3, 6) for x in (-9, 9)] + [square(3, z) for z in (0.2, 1.2, 2.2)]
    points = solid(rings)[0].surface_points_mm(0.7)
    boxes = [((-9, 0, 3), (1, 1, 4.5)), ((9, 0, 3), (1, 1, 4.5)), ((0, 0, 1.2), (3, 3, 1.5))]
    off_mm = np.min([np.abs((np.abs(points - centre) - half).max(1)) for centre, half in boxes], 0)
    assert off_mm.max() < 1e-6
