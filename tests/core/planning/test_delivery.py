from dataclasses import replace

import numpy as np
import pytest

import core
from core.planning.assessment import engine_for
from core.planning.delivery import deliver_shots
from core.structures.region import sample_interior
from tests.support import shapes

LEFT, RIGHT = shapes.ball((-7, 0, 0), 3), shapes.ball((7, 1, 0), 4)
PAIR = core.Problem(targets=[shapes.target(LEFT, "Left", 20), shapes.target(RIGHT, "Right", 15)])
SHOTS = [core.Shot((8.04, 1, 0), 8, 1.0), core.Shot((-7, 0, 0.5), 8, 1.0), core.Shot((5, 1, 1), 4, 0.5)]


def delivered(problem, shots, numbers, **options):
    return deliver_shots(problem, engine_for(problem)[0], shots, numbers, **options)


def exact_percent(problem, shots, number):
    lesion = problem.lesions[number]
    gy = engine_for(problem)[0].dose_at(shots, sample_interior(lesion.region, 30_011))
    return 100 * (gy >= lesion.prescription_gy).mean()


@pytest.mark.parametrize("percent", [80, 99, 100])
def test_each_lesion_just_gets_its_coverage(percent):
    problem = replace(PAIR, coverage_percent=percent, isodose_range_percent=(40, 100))
    found = delivered(problem, SHOTS, [1, 0, 1])
    assert [(s.center_mm[0], s.target) for s in found.shots] == [(8, "Right"), (-7, "Left"), (5, "Right")]
    assert all(shot == shot.deliverable() for shot in found.shots)
    assert found.shots[0].time_min == pytest.approx(2 * found.shots[2].time_min, rel=0.005)  # rounding
    for number in (0, 1):
        assert percent <= exact_percent(problem, found.shots, number) < percent + 1.2
    assert min(dvh.min_gy / gy for dvh, gy in zip(found.lesion_dvhs, (20, 15), strict=True)) < 1.005


@pytest.mark.parametrize(("highest", "is_raised"), [(90, True), (60, False)])
def test_a_lesion_on_a_plateau_is_raised_into_the_isodose_range_if_little_is_needed(highest, is_raised):
    tiny = core.Problem(targets=[shapes.target(shapes.ball((0, 0, 0), 2, 0.5), "Met", 20)])
    problem = replace(tiny, isodose_range_percent=(40, highest))
    shots = delivered(problem, [core.Shot((0, 0, 0), 8, 1.0)], [0]).shots
    points_mm = sample_interior(problem.lesions[0].region, 5000)
    isodose = 100 * 20 / engine_for(problem)[0].dose_at(shots, points_mm).max()
    assert (89 < isodose <= 90) if is_raised else isodose > 93


def test_the_unit_of_the_given_times_does_not_matter():
    tiny = [replace(shot, time_min=shot.time_min / 1000) for shot in SHOTS]
    wanted = [shot.time_min for shot in delivered(PAIR, SHOTS, [1, 0, 1]).shots]
    assert [shot.time_min for shot in delivered(PAIR, tiny, [1, 0, 1]).shots] == pytest.approx(
        wanted, abs=0.011
    )


def test_a_held_shot_stays_exactly_as_it_is():
    held = core.Shot((8.04, 1, 0), 8, 2.345)
    found = delivered(PAIR, [held, *SHOTS[1:]], [None, 0, None])
    assert (found.shots[0], found.shots[2]) == (held, SHOTS[2])
    assert [goal.met for goal in found.goals[:2]] == [True, False]


@pytest.mark.parametrize("inner_gy", [14, 24])
def test_a_target_within_another_converges(inner_gy):
    targets = [
        shapes.target(shapes.ball((1, 0, 0), 3), "GTV", inner_gy),
        shapes.target(shapes.ball((0, 0, 0), 7), "PTV"),
    ]
    problem = core.Problem(targets=targets, isodose_range_percent=(40, 100))
    found = delivered(problem, [core.Shot((1, 0, 0), 8, 3.0), core.Shot((0, 0, 0), 14, 1.0)], [0, 1])
    assert 95 <= exact_percent(problem, found.shots, 1) < 96
    if inner_gy == 14:  # the outer target's shot is enough
        assert found.shots[0].time_min == 0.1
    else:
        assert 95 <= exact_percent(problem, found.shots, 0) < 96.5


def test_even_weights_are_alike_for_a_symmetric_pair():
    problem = core.Problem(targets=[shapes.target(shapes.ellipsoid((0, 0, 0), (7, 4, 4)))])
    found = delivered(
        problem, [core.Shot((-3.5, 0, 0), 8, 1.0), core.Shot((3.5, 0, 0), 8, 9.0)], [0, 0], even=True
    )
    assert found.shots[0].time_min == pytest.approx(found.shots[1].time_min, rel=0.1)


@pytest.mark.parametrize(
    "limit", [{"max_gy": 8}, {"mean_gy": 4}, {"volume_limits": [core.VolumeLimit(gy=5, cc=0.005)]}]
)
def test_limits_first_costs_only_the_lesion_beside_the_limit(limit):
    far, organ = (
        shapes.target(shapes.ball((-50, 0, 0), 3), "Far"),
        shapes.avoid(shapes.ball((14, 1, 0), 2), **limit),
    )
    problem = core.Problem(targets=[far, PAIR.targets[1]], avoid=[organ])
    shots, (bound,) = [core.Shot((-50, 0, 0), 8, 1.0), SHOTS[0]], problem.limits
    free, held = (delivered(replace(problem, limits_first=first), shots, [0, 1]) for first in (False, True))
    assert 0.98 * bound.gy < held.limited_gy(bound) <= bound.gy < free.limited_gy(bound)
    assert held.shots[0] == free.shots[0]


def test_limits_first_holds_a_volume():
    brain = shapes.avoid(
        shapes.ball((0, 0, 0), 40, 2.0), "Brain", volume_limits=[core.VolumeLimit(gy=12, cc=1)]
    )
    found = delivered(replace(PAIR, avoid=[brain], limits_first=True), SHOTS, [1, 0, 1])
    (goal,) = (goal for goal in found.goals if goal.unit == "cc")
    assert 0.97 < goal.value <= 1
    points = np.random.default_rng(0).uniform(-1, 1, (60_000, 3)) * (14, 7, 7)
    counted = (engine_for(PAIR)[0].dose_at(found.shots, points) >= 12).mean() * 28 * 14 * 14 / 1000
    assert goal.value == pytest.approx(counted, rel=0.03)
