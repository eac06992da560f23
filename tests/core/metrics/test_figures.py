import numpy as np
import pytest

from core.dose.dose_grid import Dose
from core.geometry import Grid
from core.metrics.dvh import Dvh
from core.metrics.goals import Goal, GoalKind
from core.metrics.indices import Conformity, Treated
from tests.support import shapes


def dose_of(function, reach_mm=(22, 22, 22)):
    grid = Grid.from_box(np.negative(reach_mm), reach_mm, 0.5)
    return Dose(function(grid.points_mm()).astype(np.float32), grid)


def cone(points, center=(0, 0, 0)):
    """26 Gy at the centre, 13 Gy at 10 mm and 6.5 Gy at 15 mm."""
    return np.maximum(0, 26 - 1.3 * np.linalg.norm(points - center, axis=-1))


@pytest.mark.parametrize("radius_mm", [1.93, 10])  # the smaller is 0.03 cc
def test_a_ball_in_a_linear_ramp(radius_mm):
    ramp = dose_of(lambda p: 20 + p @ (0.6, 0.0, 0.8) * 10 / radius_mm)
    dvh = Dvh.from_dose(ramp, shapes.ball((0, 0, 0), radius_mm, radius_mm / 30))
    heights = np.linspace(-1, 1, 2001)
    cap_shares = (1 - heights) ** 2 * (2 + heights) / 4
    assert dvh.share_above(20 + 10 * heights) == pytest.approx(cap_shares, abs=0.002)

    def dose_to(share):
        return 20 + 10 * np.interp(-share, -cap_shares, heights)

    wanted = {"min": 10, "d98": dose_to(0.98), "d50": 20, "mean": 20, "d2": dose_to(0.02), "max": 30}
    wanted["d0.035cc"] = dose_to(35 / shapes.ball_mm3(radius_mm))
    assert dvh.statistics_gy() == pytest.approx(wanted, abs=0.15)
    assert dvh.hottest_mm / radius_mm == pytest.approx((0.6, 0, 0.8), abs=0.15)


def test_a_large_structure_is_measured_where_the_dose_is():
    dose = dose_of(lambda p: cone(p, (0, 0, 0)))
    dvh = Dvh.from_dose(dose, shapes.ball((20, -10, 5), 70, 2.0))
    for gy, within in ((6.5, 0.015), (13, 0.015), (22, 0.03)):
        assert dvh.cc_above(gy) == pytest.approx(shapes.ball_mm3((26 - gy) / 1.3) / 1000, rel=within)
    assert dvh.dose_to_cc(shapes.ball_mm3(10) / 1000) == pytest.approx(13, abs=0.06)
    assert dvh.max_gy == pytest.approx(26, abs=0.15)
    assert dvh.mean_gy == pytest.approx(26 / 4 * (20 / 70) ** 3, rel=0.01)


def judged(dose, *targets):
    """Each target is its regions and its prescription."""
    lesions = [
        Treated(number, region, gy, Dvh.from_dose(dose, region, evenly=True))
        for number, (regions, gy) in enumerate(targets)
        for region in regions
    ]
    conformity = Conformity(dose, lesions)
    dvhs = [
        Dvh.from_pieces([each.dvh for each in lesions if each.target_number == n])
        for n in range(len(targets))
    ]
    return [conformity.of_target(*pair) for pair in enumerate(dvhs)], conformity


def test_indices_of_a_ball_beside_a_cones_centre():
    (found,), _ = judged(dose_of(cone), ([shapes.ball((3, 0, 0), 10)], 13))
    shared = np.pi * (40 + 3) * (20 - 3) ** 2 / 12 / shapes.ball_mm3(10)
    assert (found.coverage, found.selectivity, found.paddick) == pytest.approx(
        (shared, shared, shared**2), abs=0.003
    )
    assert (found.gradient_index, found.isodose_percent) == pytest.approx((1.5**3, 50), abs=0.01)
    assert found.v12_cc == pytest.approx(shapes.ball_mm3(14 / 1.3) / 1000, rel=0.003)


def test_each_target_is_judged_by_its_own_isodose():
    dose = dose_of(lambda p: cone(p, (-22, 0, 0)) + cone(p, (22, 0, 0)), (44, 22, 22))
    (left, right), _ = judged(dose, ([shapes.ball((-22, 0, 0), 8)], 13), ([shapes.ball((22, 0, 0), 4)], 19.5))
    assert (left.selectivity, right.selectivity) == pytest.approx((0.8**3, 0.8**3), abs=0.005)
    assert left.v12_outside_cc == pytest.approx(
        (shapes.ball_mm3(14 / 1.3) - shapes.ball_mm3(8)) / 1000, rel=0.005
    )
    assert right.d99_9_percent == pytest.approx(100 * (26 - 1.3 * 4) / 19.5, abs=1)  # its slabs have corners


def test_nested_targets_are_each_judged_as_if_alone():
    dose, inner, outer = dose_of(cone), ([shapes.ball((1, 0, 0), 4)], 18), ([shapes.ball((0, 0, 0), 9)], 13)
    together, _ = judged(dose, inner, outer)
    assert together == judged(dose, inner)[0] + judged(dose, outer)[0]
    assert together[1].paddick == pytest.approx(0.9**3, abs=0.003)


def test_an_isodose_that_two_lesions_share_has_a_meaning_only_for_both_together():
    dose = dose_of(lambda p: np.maximum(cone(p, (-13, 0, 0)), cone(p, (13, 0, 0))), (35, 22, 22))
    balls = [shapes.ball((x, 0, 0), 8) for x in (-13, 13)]
    for each in judged(dose, (balls[:1], 13), (balls[1:], 13))[0]:
        assert np.isnan(each.gradient_index)
        assert each.paddick == pytest.approx(0.8**3, abs=0.003)
    (both,), conformity = judged(dose, (balls, 13))
    lens_mm3 = np.pi * (60 + 26) * (30 - 26) ** 2 / 12
    assert both.gradient_index == pytest.approx(1.5**3 - lens_mm3 / 2 / shapes.ball_mm3(10), rel=0.003)
    assert np.isnan(conformity.of_lesion(0).gradient_index)


def test_a_target_that_gets_nothing_has_no_conformity_and_blank_indices():
    (found,), _ = judged(dose_of(cone), ([shapes.ball((60, 0, 0), 3)], 13))
    assert (found.coverage, found.paddick, found.v12_cc, found.d99_9_percent) == (0, 0, 0, 0)
    assert np.isnan([found.selectivity, found.gradient_index, found.isodose_percent]).all()


def test_an_unmet_goal_says_by_how_much():
    assert (
        Goal("C", "mean", False, 4, 4.75, "Gy", GoalKind.LIMIT).outcome == "NOT MET (4.75 Gy: 0.75 Gy over)"
    )
    assert (
        Goal("T", "covered", True, 90, 89.999, "%", GoalKind.COVERAGE).outcome
        == "NOT MET (90.00 %: under 0.01 points short)"
    )
    assert Goal("T", "covered", True, 90, 90, "%", GoalKind.COVERAGE).met


def test_an_imported_dose_reaches_half_a_step_beyond_its_nodes_for_every_volume():
    dose = Dose(np.full((3, 3, 3), 15, np.float32), Grid.from_box((-9,) * 3, (9,) * 3, 9.0))
    (found,), _ = judged(dose, ([shapes.ball((0, 0, 0), 3)], 13))
    assert dose.cc_above(12) == pytest.approx(2.7**3)
    assert found.v12_cc == pytest.approx(2.7**3, rel=0.06)
