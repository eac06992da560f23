from dataclasses import replace

import numpy as np
import pytest

import core
from core.dose.skin import Skin
from core.geometry import Grid
from core.planning.assessment import engine_for
from core.planning.estimates import LiveDose
from core.planning.hand_edits import at_isodose, rebased, with_shots
from core.planning.results import evaluate
from tests.support import shapes

LEFT, RIGHT = (shapes.target(shapes.ball((x, 0, 0), 4), name) for x, name in ((-12, "Left"), (12, "Right")))
PROBLEM = core.Problem(targets=[LEFT, RIGHT], avoid=[shapes.avoid(shapes.ball((0, 12, 0), 10, 1.0))])


@pytest.fixture(scope="module")
def plan():
    shots = (core.Shot((-12, 0, 0), 8, 7.0), core.Shot((12, 0, 0), 8, 6.0))
    return evaluate(core.PlanRecord(problem=PROBLEM, shots=shots))


def test_a_moved_shot_keeps_its_owner_and_a_new_one_gets_the_nearest(plan):
    shots = [replace(plan.shots[0], center_mm=(9, 0, 0)), core.Shot((9, 0, 0), 4, 1.0)]
    assert [shot.target for shot in with_shots(plan.record, shots).shots] == ["Left", "Right"]


def test_shots_follow_their_own_target_through_a_new_name_and_dose(plan):
    crossed = with_shots(plan.record, [replace(plan.shots[0], center_mm=(9, 0, 0)), plan.shots[1]])
    swapped = [
        core.Target(replace(LEFT.structure, name="Right"), 26),
        core.Target(replace(RIGHT.structure, name="B")),
    ]
    shots = rebased(crossed, replace(PROBLEM, targets=swapped)).shots
    assert [(shot.target, shot.time_min) for shot in shots] == [("Right", 14), ("B", 6)]
    assert [shot.target for shot in rebased(plan.record, replace(PROBLEM, targets=[RIGHT])).shots] == [
        "Right"
    ] * 2


def test_an_isodose_is_set_for_one_target(plan):
    changed = evaluate(at_isodose(plan, 45, "Right"))
    assert changed.indices[1].isodose_percent == pytest.approx(45, abs=0.1)
    assert changed.shots[0] == plan.shots[0]
    with pytest.raises(core.InputError, match="Choose the target"):
        at_isodose(plan, 45)


def test_no_change_makes_a_shot_longer_than_a_unit_can_give(plan):
    slow = replace(PROBLEM, targets=[replace(LEFT, prescription_gy=60), RIGHT], dose_rate_gy_per_min=0.1)
    longest = evaluate(rebased(plan.record, slow))
    with pytest.raises(core.InputError, match="Shot 1 would take 3231 min"):
        rebased(plan.record, replace(slow, targets=[replace(LEFT, prescription_gy=200), RIGHT]))
    with pytest.raises(core.InputError, match="Shot 1 would take"):
        at_isodose(longest, 10, "Left")


@pytest.mark.parametrize("x_mm", [-10.5, 0])
def test_an_estimate_follows_the_final_figures_and_is_blank_where_they_are(plan, x_mm):
    shot = replace(plan.shots[0], center_mm=(x_mm, 0.5, 0), time_min=9.0)
    estimate, final = (
        LiveDose(plan, 0).estimate(shot),
        evaluate(with_shots(plan.record, [shot, plan.shots[1]])),
    )
    for rough, exact in zip(estimate.indices, final.indices, strict=True):
        assert (rough.coverage, rough.paddick) == pytest.approx((exact.coverage, exact.paddick), abs=0.015)
        assert rough.gradient_index == pytest.approx(exact.gradient_index, rel=0.03, nan_ok=True)
    assert np.isnan(final.indices[0].gradient_index) == (x_mm == 0)
    assert estimate.dvhs["Organ"].mean_gy == pytest.approx(final.dvhs["Organ"].mean_gy, rel=0.03)
    assert estimate.dose.at((0, 3, 1)) == pytest.approx(final.dose.at((0, 3, 1)), rel=0.002)


def test_a_dose_that_is_carried_along_with_a_drag_is_that_of_the_moved_shot(plan):
    in_head = replace(
        PROBLEM, skin=Skin(np.ones((9, 9, 9), np.float32), Grid.from_box((-40,) * 3, (40,) * 3, 10))
    )
    live = LiveDose(evaluate(replace(plan.record, problem=in_head)), 0)
    points_mm = np.random.default_rng(0).normal((-12, 0, 0), 4, (300, 3))
    first = plan.shots[0]
    moved = replace(first, center_mm=(-15.3, 2.1, -1.7), time_min=9.0)
    for shot in (first, moved, replace(moved, collimator_mm=14)):
        exact_gy = engine_for(in_head)[0].dose_at([shot, plan.shots[1]], points_mm)
        assert live.estimate(shot).dose.at(points_mm) == pytest.approx(exact_gy, abs=0.01 * exact_gy.max())
