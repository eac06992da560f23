from dataclasses import replace

import numpy as np
import pytest

import core
from core.planning.biological_dose import bed_at_maximum_gy
from core.planning.estimates import LiveDose
from core.planning.hand_edits import rebased, with_shots
from core.structures.structure import Role
from tests.support import shapes

CASE = shapes.case(shapes.structure(shapes.ball((0, 12, 0), 7, 1.0), "Brainstem", Role.CRITICAL))
CASE = replace(
    CASE,
    prescription=replace(
        CASE.prescription.with_aim(CASE.structures[0], max_gy=15), machine=core.built_in_machine(192)
    ),
)
FRAME = core.Frame.from_pose((3, -20, 7), shapes.OBLIQUE)


def one_shot(case, shot=None):
    record = core.PlanRecord(problem=case.problem(needs_target=False), shots=())
    record = with_shots(record, [shot or core.Shot((0, 0, 0), 4, 1.0)])
    return core.evaluate(core.at_maximum(core.evaluate(record), 80))


def test_one_shot_with_no_target_is_prescribed_by_its_maximum():
    plan = one_shot(CASE)
    assert plan.whole_head.max_gy == pytest.approx(80, abs=0.02)
    assert plan.beam_on_min == pytest.approx(80 / 3 / 0.814, rel=0.004)
    assert (plan.indices, list(plan.dvhs), [goal.met for goal in plan.goals]) == ((), ["Brainstem"], [False])
    assert CASE.is_current(plan)
    blocked = one_shot(CASE, plan.shots[0].with_sectors([0, 4, 4, 4, 0, 4, 4, 4]))
    assert blocked.meets_goals
    moved = LiveDose(plan, 0).estimate(replace(plan.shots[0], center_mm=(0, -3, 0)))
    assert moved.dose.max_gy == pytest.approx(80, rel=0.01)
    assert moved.dvhs["Brainstem"].max_gy < 8


def test_the_prescribed_maximum_outlasts_changes_of_the_shots():
    record = one_shot(CASE).record
    wide = core.Shot((3, -2, 1), 16, 9.0, gamma_deg=110).with_sectors([16, 0, 0, 8, 0, 0, 0, 4])
    for shots in ([wide], [*record.shots, wide]):
        plan = core.evaluate(with_shots(record, shots))
        assert plan.whole_head.max_gy == pytest.approx(80, rel=0.002)
    assert plan.shots[0].time_min / plan.shots[1].time_min == pytest.approx(record.beam_on_min / 9, rel=0.002)
    large = replace(
        record, problem=replace(record.problem, fractions=5), shots=(core.Shot((0, 0, 0), 16, 1),)
    )
    too_short = core.evaluate(core.at_maximum(large, 0.5))  # the least time holds in each fraction
    assert (too_short.beam_on_min, too_short.whole_head.max_gy) == pytest.approx((0.1, 5 * 0.1 * 3), rel=0.02)
    assert "not the 0.5 Gy that is prescribed" in too_short.warnings[-1]


def test_the_bed_of_80_gy_in_40_minutes():
    problem = replace(CASE.problem(needs_target=False), dose_rate_gy_per_min=2 / 0.814)
    record = core.PlanRecord(problem=problem, shots=(core.Shot((0, 0, 0), 4, 40.0),))
    assert bed_at_maximum_gy(core.evaluate(record)) == pytest.approx(1948, rel=0.003)
    thrice = core.evaluate(replace(record, problem=replace(problem, fractions=3)))
    assert bed_at_maximum_gy(thrice) == pytest.approx(3 * 1948, rel=0.003)


@pytest.mark.parametrize(("frame", "fractions"), [(FRAME, 1), (None, 5)])
def test_a_new_frame_or_new_fractions_outdate_a_plan_and_recalculating_keeps_its_dose(frame, fractions):
    plan = one_shot(CASE)
    case = replace(CASE, frame=frame, prescription=replace(CASE.prescription, fractions=fractions))
    assert not case.is_current(plan)
    again = core.evaluate(rebased(plan.record, case.problem(needs_target=False)))
    assert case.is_current(again)
    assert again.whole_head.max_gy == pytest.approx(80, rel=0.002)
    assert again.beam_on_min == pytest.approx(plan.beam_on_min / fractions, abs=0.01)
    assert again.shots[0] == again.shots[0].deliverable(frame)
    assert np.abs(again.shots[0].center_mm).max() < 0.09
    assert CASE.holding(again.record).is_current(again)
