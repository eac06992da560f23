import math
from dataclasses import replace

import numpy as np
import pytest

import core
from core.planning.irradiated_volumes import irradiated_volumes
from core.prescription.prescription import Prescription
from core.report import tables
from tests.support import shapes

PLACES_MM = (-4, 4, 26)
TARGETS = [shapes.structure(shapes.ball((x, 0, 0), 2, 0.5), f"M{x}") for x in PLACES_MM]


def counted_cc(plan, level_gy, low_mm, high_mm):
    """By counting the nodes of a fine grid, with the exact dose."""
    across = np.arange(-9, 9, 0.5) + 0.17
    points = np.stack(np.meshgrid(np.arange(low_mm, high_mm, 0.5) + 0.11, across, across), -1).reshape(-1, 3)
    return np.count_nonzero(plan.dose.exactly_at(points) >= level_gy) * 0.5**3 / 1000


@pytest.mark.parametrize(("fractions", "level_gy"), [(1, 12), (3, 20), (5, 24)])
def test_the_level_follows_the_fractions_and_neighbours_get_their_combined_volume(fractions, level_gy):
    case = replace(shapes.case(*TARGETS), prescription=Prescription(fractions=fractions))
    shots = tuple(core.Shot((x, 0, 0), 8, round(0.7 * level_gy / fractions, 2)) for x in PLACES_MM)
    plan = core.evaluate(core.PlanRecord(problem=case.problem(), shots=shots))
    found = irradiated_volumes(plan)
    left, right, alone = found.of_targets
    assert (left.shared_with, right.shared_with, alone.shared_with) == ({1}, {0}, set())
    assert left.cc == right.cc == pytest.approx(counted_cc(plan, level_gy, -15, 15), rel=0.03)
    assert alone.cc == pytest.approx(counted_cc(plan, level_gy, 16, 36), rel=0.03)
    assert alone.outside_cc == pytest.approx(alone.cc - TARGETS[2].volume_cc, abs=0.002)
    assert math.isnan(left.outside_cc)
    assert found.head_cc == pytest.approx(left.cc + alone.cc, rel=0.03)
    heading, *rows = tables.target_table(plan)
    assert (heading[-1], rows[2][-1]) == (f"V{level_gy} out, cc", f"{alone.outside_cc:.2f}")
    assert [f"M26: V{level_gy} outside, cc", rows[2][-1], rows[2][-1], "+0.00"] in tables.comparison_rows(
        plan, plan
    )
    assert tables.shared_volume_lines(plan) == [f"M-4 + M4: combined V{level_gy} {left.cc:.2f} cc."]


def test_a_prescription_is_given_as_gamma_knife_users_say_it():
    assert tables.prescription_text(13, 47.3) == "13 Gy to the 47% isodose"
    assert tables.prescription_text(12.5, math.nan) == "12.5 Gy"
