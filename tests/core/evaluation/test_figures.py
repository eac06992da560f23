import numpy as np
import pytest

from core.display.levels import colored_levels, parse_levels
from core.dose.dose_grid import Dose
from core.errors import InputError
from core.evaluation.dvh import Dvh
from core.evaluation.goals import Goal
from core.evaluation.indices import target_indices
from core.geometry import Grid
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


def test_indices_of_a_ball_beside_a_cones_centre():
    target, dose = shapes.ball((3, 0, 0), 10), dose_of(cone)
    (found,) = target_indices(dose, [target], [Dvh.from_dose(dose, target)], [13])
    shared = np.pi * (40 + 3) * (20 - 3) ** 2 / 12 / shapes.ball_mm3(10)
    assert (found.coverage, found.selectivity, found.paddick) == pytest.approx(
        (shared, shared, shared**2), abs=0.003
    )
    assert (found.gradient_index, found.isodose_percent) == pytest.approx((1.5**3, 50), abs=0.01)


def test_each_target_is_judged_by_its_own_isodose():
    dose = dose_of(lambda p: cone(p, (-22, 0, 0)) + cone(p, (22, 0, 0)), (44, 22, 22))
    targets = [shapes.ball((-22, 0, 0), 8), shapes.ball((22, 0, 0), 4)]
    left, right = target_indices(dose, targets, [Dvh.from_dose(dose, each) for each in targets], [13, 19.5])
    assert (left.selectivity, right.selectivity) == pytest.approx((0.8**3, 0.8**3), abs=0.005)
    assert left.v12_outside_cc == pytest.approx(
        (shapes.ball_mm3(14 / 1.3) - shapes.ball_mm3(8)) / 1000, rel=0.005
    )


def test_an_unmet_goal_says_by_how_much():
    assert Goal("C", "mean", False, 4, 4.75, "Gy").outcome == "NOT MET (4.75 Gy: 0.75 Gy over)"
    assert Goal("T", "covered", True, 90, 89.999, "%").outcome == "NOT MET (90.00 %: under 0.01 points short)"
    assert Goal("T", "covered", True, 90, 90, "%").met


def test_levels():
    assert [gy for gy, _ in colored_levels(parse_levels("100%, 50 %; 12gy,"), [13, 20])] == [
        20,
        13,
        12,
        10,
        6.5,
    ]
    for text in ("12", "0 Gy", "12,5 Gy"):
        with pytest.raises(InputError, match="not an isodose level"):
            parse_levels(text)
