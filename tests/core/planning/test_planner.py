from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import core
from core.model.settings import parse_sphere_set
from core.planning.hand_edits import with_shots
from core.planning.planner import make_alternatives
from core.structures.contours import ContourStack
from core.structures.mask import Mask
from tests.support import shapes
from tests.support.cores import on_cores
from tests.support.reference_dose import slow_dose

REGION = shapes.ellipsoid((0, 0, 0), (9, 7, 6))
BASE = core.Problem(targets=[shapes.target(REGION)], effort="quick", max_shots=8)
# Three shots fit BASE so well that more time buys next to nothing there.
FLAT = replace(BASE, targets=[shapes.target(shapes.ellipsoid((0, 0, 0), (12, 8, 4)))])
NEAR = shapes.ball((12, 0, 0), 2, 0.5)
SECTORS = replace(BASE, machine=core.built_in_machine(192))


@pytest.fixture(scope="module")
def free():
    return core.make_plan(BASE)


def slow_coverage(plan, number=0):
    target = plan.problem.targets[number]
    points = np.random.default_rng(0).uniform(*target.structure.region.bounds_mm, (12_000, 3))
    points = points[target.structure.region.contains(points)]
    return (
        slow_dose(plan.problem.delivery.machine.source_count, plan.shots, points) >= target.prescription_gy
    ).mean()


def assert_deliverable(plan):
    for shot in plan.shots:
        assert shot.time_min >= 0.1
        assert (round(shot.time_min, 2), *(round(mm, 1) for mm in shot.center_mm)) == (
            shot.time_min,
            *shot.center_mm,
        )


def test_a_dose_plan_is_deliverable_covered_and_better_than_spheres(free):
    assert_deliverable(free)
    assert len(free.shots) <= 8
    assert 0.95 <= free.indices[0].coverage < 0.956
    assert slow_coverage(free) == pytest.approx(free.indices[0].coverage, abs=0.008)
    assert (
        free.indices[0].paddick
        > 0.05 + core.make_plan(replace(BASE, method="anneal", coverage_percent=95)).indices[0].paddick
    )
    assert core.evaluate(free.record).indices == free.indices


@pytest.mark.parametrize(
    "problem", [BASE, SECTORS, replace(BASE, method="anneal"), replace(BASE, method="heuristic")]
)
def test_the_same_seed_gives_the_same_plan_on_any_number_of_cores(problem):
    plans = []
    for threads, seed in ((1, 3), (5, 3), (2, 4)):
        with on_cores(threads):
            plans.append(core.make_plan(problem, seed=seed).shots)
    assert plans[0] == plans[1] != plans[2]


@pytest.mark.parametrize(
    "problem", [BASE, SECTORS, replace(BASE, method="anneal"), replace(BASE, method="heuristic")]
)
def test_cancelling_keeps_the_best_so_far(problem):
    reports = []
    plan = core.make_plan(problem, progress=reports.append, cancelled=lambda: len(reports) >= 2)
    assert plan.stopped_early
    assert len(reports) <= 5
    assert plan.indices[0].coverage >= problem.required_coverage_percent / 100
    assert_deliverable(plan)
    with pytest.raises(core.Cancelled):
        core.make_plan(problem, cancelled=lambda: True)


@pytest.mark.parametrize("kind", ["mean_gy", "max_gy"])
def test_a_limit_within_reach_is_met(free, kind):
    unlimited = core.evaluate(replace(free.record, problem=replace(BASE, avoid=[shapes.avoid(NEAR)]))).dvhs[
        "Organ"
    ]
    limit_gy = 0.88 * getattr(unlimited, kind)
    plan = core.make_plan(replace(BASE, avoid=[shapes.avoid(NEAR, **{kind: limit_gy})]))
    assert plan.meets_goals
    assert getattr(plan.dvhs["Organ"], kind) <= limit_gy


def test_a_limit_out_of_reach_is_reported_and_limits_first_meets_it(free):
    problem = replace(BASE, avoid=[shapes.avoid(NEAR, mean_gy=2)])
    plan, first = core.make_plan(problem), core.make_plan(replace(problem, limits_first=True))
    assert [goal.met for goal in plan.goals[:2]] == [True, False]
    assert plan.breaks_limits
    assert plan.indices[0].paddick > free.indices[0].paddick - 0.15
    assert [goal.met for goal in first.goals[:2]] == [False, True]
    assert first.indices[0].coverage > 0.4


def test_only_the_limit_out_of_reach_gives_way(free):
    """The tip's limit asks for the larger cut, but can be had; the core's asks for less, and cannot."""
    tip, core_part = (
        shapes.avoid(shapes.ball((10, 0, 0), 1, 0.25), "Tip"),
        shapes.avoid(shapes.ball((0, 0, 0), 5.5, 0.5), "Core"),
    )
    before = core.evaluate(replace(free.record, problem=replace(BASE, avoid=[tip, core_part]))).dvhs
    avoid = [replace(tip, max_gy=0.72 * before["Tip"].max_gy), replace(core_part, mean_gy=12.5)]
    plan = core.make_plan(replace(BASE, avoid=avoid, isodose_range_percent=(75, 90)))
    assert [goal.met for goal in plan.goals[:3]] == [True, True, False]


def test_limits_first_against_a_limit_inside_the_target_stays_finite():
    plan = core.make_plan(
        replace(BASE, avoid=[shapes.avoid(shapes.ball((0, 0, 0), 2), max_gy=1)], limits_first=True)
    )
    assert plan.dvhs["Organ"].max_gy <= 1
    assert plan.dose.grid.spacing_mm[0] <= 0.5
    assert plan.indices[0].gradient_index < 100


def test_sectors_shield_what_whole_shots_cannot():
    avoid = [shapes.avoid(NEAR, mean_gy=3.6)]
    plan = core.make_plan(replace(SECTORS, avoid=avoid))
    assert plan.meets_goals
    assert any(0 in shot.sectors_mm for shot in plan.shots)
    assert len(plan.shots) <= 8
    assert_deliverable(plan)
    assert slow_coverage(plan) == pytest.approx(plan.indices[0].coverage, abs=0.008)
    assert core.make_plan(replace(BASE, avoid=avoid)).breaks_limits


@pytest.mark.parametrize("ends", [(45, 50), (70, 80)])
def test_the_isodose_stays_in_its_range(ends):
    assert (
        ends[0]
        <= core.make_plan(replace(BASE, isodose_range_percent=ends)).indices[0].isodose_percent
        <= ends[1]
    )


def test_near_targets_count_each_others_dose():
    targets = [
        shapes.target(shapes.ball((0, 0, 0), 6, 1.0), "A", 24),
        shapes.target(shapes.ball((15, 0, 0), 4, 1.0), "B", 15),
    ]
    plan = core.make_plan(replace(BASE, targets=targets, max_shots=3))
    assert 2 <= len(plan.shots) <= 6
    assert [slow_coverage(plan, n) for n in range(2)] == pytest.approx([0.953, 0.953], abs=0.01)


def test_alternatives_trade_time_for_conformity():
    plans = make_alternatives(FLAT)
    assert len(plans) == 5
    assert plans[0].beam_on_min < 0.6 * plans[-1].beam_on_min
    assert plans[0].indices[0].paddick < plans[-1].indices[0].paddick


@pytest.mark.parametrize("problem", [BASE, SECTORS])
def test_refining_mends_a_plan_and_leaves_locked_shots_in_their_places(problem):
    start, locked = core.make_plan(problem), [1, 3]
    shots = [
        replace(s, locked=True)
        if n in locked
        else replace(s, center_mm=tuple(np.add(s.center_mm, (1, 0, 0.5))), time_min=2.0)
        for n, s in enumerate(start.shots)
    ]
    spoilt = core.evaluate(with_shots(start.record, shots))
    weighed, refined = core.refine_plan(spoilt.record, keep_positions=True), core.refine_plan(spoilt.record)
    assert [replace(s, time_min=0) for s in weighed.shots] == [replace(s, time_min=0) for s in spoilt.shots]
    for plan in (weighed, refined):
        assert {n: shot for n, shot in enumerate(plan.shots) if shot.locked} == {n: shots[n] for n in locked}
    assert spoilt.indices[0].paddick < weighed.indices[0].paddick < refined.indices[0].paddick
    assert min(weighed.indices[0].coverage, refined.indices[0].coverage) >= 0.95


def slow_doses(plan, region, count=20_000):
    points = np.random.default_rng(0).uniform(*region.bounds_mm, (count, 3))
    return slow_dose(plan.problem.delivery.machine.source_count, plan.shots, points[region.contains(points)])


def test_a_thin_tail_is_not_left_as_a_hole():
    """The tail is 3% of the target, so coverage alone would gladly leave it out."""
    on = shapes.grid((24, 40, 60), (1, 0.5, 0.5))
    tail = lambda p: (np.hypot(p[..., 1], p[..., 2]) < 1.2) & (p[..., 0] > 0) & (p[..., 0] < 13)  # noqa: E731
    region = shapes.mask(on, lambda p: (np.linalg.norm(p, axis=-1) < 6.5) | tail(p))
    plan = core.make_plan(replace(BASE, targets=[shapes.target(region)]))
    assert np.quantile(slow_doses(plan, region), 0.001) > 0.74 * 13


@pytest.mark.parametrize("problem", [BASE, SECTORS])
def test_a_least_dose_is_met(problem, free):
    assert free.indices[0].d99_9_percent < 92
    plan = core.make_plan(replace(problem, least_dose_percent=97))
    assert plan.meets_goals
    assert np.quantile(slow_doses(plan, REGION), 0.001) > 0.965 * 13


def test_a_limit_on_a_volume_steers_the_search(free):
    organ = shapes.avoid(shapes.ball((15, 0, 0), 6, 1.0))
    unlimited = (
        core.evaluate(replace(free.record, problem=replace(BASE, avoid=[organ]))).dvhs["Organ"].cc_above(6)
    )
    limit = core.VolumeLimit(gy=6, cc=0.6 * unlimited)
    plan = core.make_plan(replace(SECTORS, avoid=[replace(organ, volume_limits=[limit])]))
    assert plan.meets_goals
    assert (
        slow_doses(plan, organ.structure.region) >= 6
    ).mean() * organ.structure.volume_cc < 1.08 * limit.cc


def test_one_tumour_fits_a_most_time():
    most_min = 0.7 * core.make_plan(FLAT).beam_on_min
    plan = core.make_plan(replace(FLAT, max_time_min=most_min))
    assert plan.meets_goals
    assert 0.9 * most_min < plan.beam_on_min <= most_min


@pytest.mark.parametrize("problem", [BASE, SECTORS, replace(BASE, method="anneal")])
def test_a_gamma_angle_is_planned_for(problem):
    """Turning the target as the beams turn gives the same problem, and so as good a plan."""
    target = shapes.target(shapes.ellipsoid((0, 0, 0), (6, 6, 4), 0.5))
    flat = replace(
        problem, targets=[target], max_shots=2, effort="standard" if problem is SECTORS else "quick"
    )
    turn = Rotation.from_euler("x", -20, degrees=True).as_matrix()
    rings = [ring @ turn.T for ring in shapes.ellipsoid_rings((0, 0, 0), (6, 6, 4), 0.5)]
    turned = replace(flat, targets=[shapes.target(ContourStack.from_rings(rings))], gamma_deg=110)
    tilted = core.make_plan(turned)
    assert {shot.gamma_deg for shot in tilted.shots} == {110}
    assert tilted.indices[0].coverage >= problem.required_coverage_percent / 100
    if problem.search.method == "dose":
        assert mean_merit(turned) == pytest.approx(mean_merit(flat), abs=0.012)


def mean_merit(problem):
    """Over three seeds, since some end with a better Paddick index and others with a better fall-off."""
    found = [core.make_plan(problem, seed=seed).indices[0] for seed in range(3)]
    return np.mean([np.log(each.paddick) - 0.16 * np.log(each.gradient_index) for each in found])


def test_planning_needs_a_target():
    empty = core.Problem(targets=[])
    record = core.PlanRecord(problem=empty, shots=(core.Shot((0, 0, 0), 4, 1.0),))
    for call in (
        lambda: core.make_plan(empty),
        lambda: core.refine_plan(record),
        lambda: make_alternatives(empty),
    ):
        with pytest.raises(core.InputError, match="no target"):
            call()


def test_a_plan_goes_out_of_date_with_what_it_was_asked(planned):
    case, plan = planned
    tumour, prescription = case.structure("Tumour"), case.prescription
    assert case.with_structure(replace(tumour, color=(0, 0, 0))).is_current(plan)
    assert replace(case, prescription=replace(prescription, method="anneal")).is_current(plan)
    assert not case.with_structure(replace(tumour, region=REGION)).is_current(plan)
    for changed in (
        prescription.with_aim(tumour, dose_gy=12),
        replace(prescription, dose_rate_gy_per_min=2),
        replace(prescription, use_skin=False),
    ):
        assert not replace(case, prescription=changed).is_current(plan)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fractions": 2.5}, "whole number"),
        ({"gamma_deg": 80}, "70, 90 or 110"),
        ({"targets": [shapes.target(Mask.empty(shapes.grid()))]}, "is empty"),
        ({"targets": [shapes.target(REGION, dose_gy=float("nan"))]}, "prescription"),
        ({"avoid": [shapes.avoid(NEAR, "TV")]}, "twice"),
        ({"coverage_percent": 0.95}, "coverage"),
        ({"collimators_mm": [16]}, "no 16 mm"),
        ({"fixed_spheres_mm": [8]}, "needs the method"),
        ({"method": "magic"}, "no method"),
        ({"isodose_range_percent": (60, 50)}, "highest"),
    ],
)
def test_a_bad_problem_names_its_fault(changes, cause):
    with pytest.raises(core.InputError, match=cause):
        replace(BASE, **changes)


def test_sphere_sets_are_read_as_people_write_them():
    assert parse_sphere_set("2 x 18, 1×14 mm; 4") == (18, 18, 14, 4)
    with pytest.raises(core.InputError, match="not a set"):
        parse_sphere_set("two big")
