import numpy as np

from core.display.levels import isodoses, parse_levels
from core.display.palette import HALF_PRESCRIPTION, PRESCRIPTION
from core.display.territories import Territories, kept_stretches
from tests.support import shapes

LEVELS = parse_levels("50 %; 1gy, 100%,")


def test_percentages_of_one_prescription_are_doses():
    found = [(each.text, each.doses_gy([13])) for each in isodoses(LEVELS, [13])]
    assert found == [("13 Gy", {None: 13}), ("6.5 Gy", {None: 6.5}), ("1 Gy", {None: 1})]


def test_percentages_of_several_follow_each_and_keep_their_colours():
    whole, half, low = isodoses(LEVELS, [18, 24])
    assert (whole.color, half.color) == (PRESCRIPTION, HALF_PRESCRIPTION)
    assert (half.text, half.doses_gy([18, 24]), low.doses_gy([18, 24])) == (
        "9 to 12 Gy",
        {18: 9, 24: 12},
        {None: 1},
    )


def test_a_point_is_the_nearest_targets_and_nested_targets_share():
    targets = [(shapes.ball((x, 0, 0), mm, 1.0), gy) for x, mm, gy in ((0, 4, 24), (0, 8, 20), (40, 4, 18))]
    territories, line = Territories(targets), np.outer([0, 6, 20, 24, 40], (1.0, 0, 0))
    for gy in (24, 20):
        assert territories.holds(gy, line).tolist() == [True, True, True, False, False]
    assert territories.least_prescription_gy(line).tolist() == [20, 20, 20, 18, 18]
    assert [part[:, 0].tolist() for part in kept_stretches(line, territories.holds(18, line))] == [[24, 40]]
