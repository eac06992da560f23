"""Plans of several lesions, checked by a plain sum over all beams."""

import os
from dataclasses import replace

import numpy as np
import pytest

import core
from core.planning.shot_limits import shots_allowed
from core.structures.contours import ContourStack
from tests.support import shapes
from tests.support.cores import on_cores
from tests.support.reference_dose import slow_dose

# The large one is over 95% of them all, and the last two are neighbours.
BALLS = [((0, 0, 0), 9.0), ((40, 10, 5), 2.0), ((-30, 25, -10), 1.8), ((-30, 33, -10), 1.6)]
SMALL = [((0, 0, 0), (4, 3, 3)), ((30, 0, 0), (2, 3, 2)), ((0, 35, 10), (5, 4, 3))]
SEPARATE = core.Problem(
    targets=[
        shapes.target(shapes.ellipsoid(c, radii, 0.5), f"Met {n}", 20)
        for n, (c, radii) in enumerate(SMALL, 1)
    ],
    machine=core.built_in_machine(192),
    coverage_percent=99,
    effort="quick",
)


# What holds for every seed is tried with the first few. SHOTPLAN_SEEDS=20 tries more.
SEEDS = range(int(os.environ.get("SHOTPLAN_SEEDS", "2")))


def one_structure(balls):
    rings = [ring for center, r in balls for ring in shapes.ellipsoid_rings(center, [r] * 3, 0.4)]
    return [shapes.target(ContourStack.from_rings(rings), "Mets", 20)]


def slow_coverage(plan, region, gy=20):
    points = np.random.default_rng(0).uniform(*region.bounds_mm, (15_000, 3))
    return (
        slow_dose(plan.problem.delivery.machine.source_count, plan.shots, points[region.contains(points)])
        >= gy
    ).mean()


@pytest.fixture(scope="module")
def plan():
    return core.make_plan(SEPARATE)


@pytest.fixture(scope="module")
def extremes():
    """The plans that care most and least for time. Whatever lies between them can be had."""
    return [core.make_plan(replace(SEPARATE, beam_on_weight=weight)) for weight in (30, 0)]


@pytest.mark.parametrize(
    ("method", "unit"), [("dose", 201), ("dose", 192), ("anneal", 192), ("heuristic", 201)]
)
def test_every_piece_of_one_structure_is_covered(method, unit):
    problem = core.Problem(
        targets=one_structure(BALLS), method=method, machine=core.built_in_machine(unit), effort="quick"
    )
    plan = core.make_plan(problem)
    wanted = problem.required_coverage_percent / 100
    assert min(slow_coverage(plan, lesion.region) for lesion in problem.lesions) > wanted - 0.015
    assert {problem.lesion_number(shot) for shot in plan.shots} == {0, 1, 2, 3}
    assert all(goal.met for goal in plan.goals if "covered by 20" in goal.text)


@pytest.mark.parametrize("method", ["dose", "anneal"])
def test_a_shot_limit_is_for_the_whole_target_and_the_untreated_are_named(method):
    plan = core.make_plan(
        core.Problem(targets=one_structure(BALLS), method=method, max_shots=2, effort="quick")
    )
    assert len(plan.shots) == 2
    unmet = [goal.text for goal in plan.goals if not goal.met and "covered by 20" in goal.text]
    assert [text[:21] for text in unmet] == ["lesion 3 (-30.0, 25.0", "lesion 4 (-30.0, 33.0"]


def test_the_default_limit_grows_with_the_lesions_and_too_many_are_refused():
    def balls(count):
        return one_structure([((8 * (n % 15), 8 * (n // 15), 0), 1.2) for n in range(count)])

    assert sum(shots_allowed(core.Problem(targets=balls(2)))) == 15
    assert min(shots_allowed(core.Problem(targets=balls(30)))) >= 3
    with pytest.raises(
        core.InputError, match='201 separate lesions, 201 of them in "Mets", and the limit is 200'
    ):
        core.make_plan(core.Problem(targets=balls(201)))


def test_small_lesions_get_few_shots_of_their_own(plan):
    assert plan.meets_goals
    for target in SEPARATE.targets:
        own = plan.shots_of(target.structure.name)
        assert 1 <= len(own) <= 4
        assert all(np.linalg.norm(shot.center_mm - target.structure.region.centroid_mm) < 5 for shot in own)
        assert slow_coverage(plan, target.structure.region) > 0.985


def test_the_plan_and_its_dose_are_the_same_on_any_number_of_cores():
    problem, plans = replace(SEPARATE, targets=one_structure(BALLS[1:]), max_time_min=30), []
    for threads in (1, 5):
        with on_cores(threads):
            plans.append(core.make_plan(problem))
    assert plans[0].shots == plans[1].shots
    assert np.array_equal(*(each.dose.on(each.dose.bounds_mm, 2).gy for each in plans))


def test_time_buys_brain(plan, extremes):
    quick, slow = extremes
    assert quick.beam_on_min < plan.beam_on_min < slow.beam_on_min
    assert quick.whole_head.v12_cc > plan.whole_head.v12_cc > slow.whole_head.v12_cc


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("max_time_min", [30, 45])  # under and over the 33 to 38 min of a free search
def test_a_maximum_time_is_used_but_not_passed(extremes, max_time_min, seed):
    assert extremes[0].beam_on_min < 0.9 * max_time_min < max_time_min < extremes[1].beam_on_min
    found = core.make_plan(replace(SEPARATE, max_time_min=max_time_min), seed=seed)
    assert found.meets_goals
    assert 0.9 * max_time_min < found.beam_on_min <= max_time_min


def test_coverage_wins_over_a_time_that_cannot_be_had(plan):
    found = core.make_plan(replace(SEPARATE, max_time_min=5))
    assert [goal.structure for goal in found.goals if not goal.met] == ["Plan"]
    assert found.beam_on_min < plan.beam_on_min


@pytest.mark.parametrize("seed", SEEDS)
def test_a_limit_holds_for_the_sum_of_two_lesions_shots(seed):
    targets = [shapes.target(shapes.ball((x, 0, 0), 3.5, 0.5), f"Met {x}", 20) for x in (-7.5, 7.5)]
    nerve = shapes.avoid(shapes.ball((0, 0, 0), 1, 0.25), "Nerve", max_gy=50)
    problem, points = (
        replace(SEPARATE, targets=targets, avoid=[nerve]),
        nerve.structure.region.surface_points_mm(0.3),
    )
    free = core.make_plan(problem, seed=seed)
    alone_gy = max(slow_dose(192, free.shots_of(each.structure.name), points).max() for each in targets)
    # Each lesion's shots alone keep this limit, so only their sum can tell a search to change.
    limit_gy = (alone_gy + free.dvhs["Nerve"].max_gy) / 2
    assert 1.1 * alone_gy < limit_gy < 0.9 * free.dvhs["Nerve"].max_gy
    plan = core.make_plan(replace(problem, avoid=[replace(nerve, max_gy=limit_gy)]), seed=seed)
    assert plan.meets_goals
    assert slow_dose(192, plan.shots, points).max() < 1.01 * limit_gy


@pytest.mark.parametrize("seed", SEEDS)
def test_a_limit_on_the_brains_volume_is_shared_among_the_lesions(extremes, seed):
    limit = core.VolumeLimit(gy=12, cc=1.8)
    assert 1.2 * extremes[1].whole_head.v12_cc < limit.cc < 0.9 * extremes[0].whole_head.v12_cc
    brain = shapes.avoid(shapes.ball((10, 10, 0), 50, 2.0), "Brain", volume_limits=[limit])
    plan = core.make_plan(replace(SEPARATE, avoid=[brain], beam_on_weight=30), seed=seed)
    assert plan.meets_goals
    # Far more than an equal share goes to the largest lesion, and little of the whole is left unused.
    assert max(each.v12_cc for each in plan.indices) > 1.2 * limit.cc / 3
    assert 0.8 * limit.cc < plan.whole_head.v12_cc < 1.02 * limit.cc


def test_one_target_is_planned_again_or_kept_while_the_others_stay(plan):
    again = core.replan_target(replace(plan.record, problem=replace(SEPARATE, beam_on_weight=30)), "met 3")
    assert again.meets_goals
    assert again.shots_of("Met 3") != plan.shots_of("Met 3")
    assert [again.shots_of(name) for name in ("Met 1", "Met 2")] == [
        plan.shots_of(n) for n in ("Met 1", "Met 2")
    ]
    kept = core.make_plan(replace(SEPARATE, beam_on_weight=30), keep=plan.shots_of("Met 3"))
    assert kept.shots_of("Met 3") == plan.shots_of("Met 3")
    assert kept.shots_of("Met 1") != plan.shots_of("Met 1")
    with pytest.raises(core.InputError, match="Every target is locked"):
        core.make_plan(SEPARATE, keep=plan.shots)
    with pytest.raises(core.InputError, match='no target named "Met 9"'):
        core.replan_target(plan, "Met 9")


def test_refining_treats_a_target_that_has_no_shots_and_weighing_keeps_the_order(plan):
    shots = tuple(shot for shot in plan.shots[::-1] if shot.target != "Met 2")
    assert core.refine_plan(replace(plan.record, shots=shots)).meets_goals
    mixed = (*plan.shots[1::2], *plan.shots[::2])
    weighed = core.refine_plan(replace(plan.record, shots=mixed), keep_positions=True)
    assert [replace(shot, time_min=0) for shot in weighed.shots] == [
        replace(shot, time_min=0) for shot in mixed
    ]


@pytest.mark.parametrize("rounds", [1, 5])
def test_cancelling_keeps_a_plan_that_covers_every_lesion(rounds):
    reports = []
    plan = core.make_plan(SEPARATE, progress=reports.append, cancelled=lambda: len(reports) >= rounds)
    assert plan.stopped_early
    assert {shot.target for shot in reports[0].step.shots} == {"Met 1", "Met 2", "Met 3"}
    assert min(slow_coverage(plan, target.structure.region) for target in SEPARATE.targets) > 0.985


def test_a_target_inside_another_gets_its_own_dose():
    outer, inner = shapes.ball((0, 0, 0), 7, 1.0), shapes.ball((1, 0, 0), 4, 1.0)
    plan = core.make_plan(
        core.Problem(
            targets=[shapes.target(outer, "PTV", 14), shapes.target(inner, "GTV", 24)], effort="quick"
        )
    )
    assert min(slow_coverage(plan, outer, 14), slow_coverage(plan, inner, 24)) > 0.935
    assert plan.indices[0].paddick > 0.7
