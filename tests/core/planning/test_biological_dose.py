from dataclasses import replace

import numpy as np
import pytest

import core
from core.dose.bed import interactions_per_gy
from core.planning.assessment import engine_for
from core.structures.region import sample_interior
from tests.support import shapes


def integrated_bed(doses_gy, times_min, gap_min, steps=300):
    """Follows the unrepaired damage through time. Doses have a row for each shot."""
    doses_gy, total = np.asarray(doses_gy, float), 0.0
    for weight, half_time_min in ((1, 11.4), (0.98, 129.6)):
        damage = 0.0
        for gy, minutes in zip(doses_gy, times_min, strict=True):
            for _ in range(steps):
                total = total + weight * (2 * damage + gy / steps) * gy / steps
                damage = (damage + gy / steps) * 0.5 ** (minutes / steps / half_time_min)
            damage = damage * 0.5 ** (gap_min / half_time_min)
    return doses_gy.sum(0) + total / 1.98 / 2.47


def bed(doses_gy, times_min, gap_min):
    return sum(doses_gy) + doses_gy @ interactions_per_gy(times_min, gap_min) @ doses_gy


@pytest.mark.parametrize(
    ("gy", "minutes", "shots", "unit", "wanted"),
    [
        (13, 30, 1, 192, 65.6),
        (13, 60, 1, 201, 57.4),
        (80, 40, 1, 192, 1948),
        (13, 32, 15, 192, 64.4),
        (13, 32, 15, 201, 50.3),
    ],
)
def test_known_values(gy, minutes, shots, unit, wanted):
    found = bed([gy / shots] * shots, [minutes / shots] * shots, core.built_in_machine(unit).gap_min)
    assert found == pytest.approx(wanted, rel=0.001)


def test_uneven_shots_against_a_numerical_integral():
    doses_gy, times_min = [9, 0.2, 3, 0, 6], [0.1, 40, 7, 300, 12]
    assert bed(doses_gy, times_min, 2) == pytest.approx(integrated_bed(doses_gy, times_min, 2), rel=1e-4)


@pytest.mark.parametrize("fractions", [1, 3])
def test_a_plans_structures_against_the_integral_at_many_points(fractions):
    problem = core.Problem(
        targets=[shapes.target(shapes.ball((0, 0, 0), 5, 1.0))],
        avoid=[shapes.avoid(shapes.ball((0, 25, 0), 16, 2.0))],
        machine=core.built_in_machine(201).model_copy(update={"shot_gap_min": 3}),
        fractions=fractions,
    )
    places = [((2, 0, 0), 8, 4), ((-40, 0, 9), 14, 25), ((-2, 1, 0), 8, 2), ((0, -2, 3), 4, 3)]
    places += [((30, -30, z), 4, 1) for z in range(-20, 21, 5)]
    plan = core.evaluate(core.PlanRecord(problem=problem, shots=tuple(core.Shot(*each) for each in places)))
    times_min = np.array([shot.time_min for shot in plan.shots])
    for structure in problem.structures:
        points_mm = np.vstack(
            [sample_interior(structure.region, 100_000), plan.dvhs[structure.name].hottest_mm]
        )
        rates = engine_for(replace(problem, fractions=1))[0].rates_at(plan.shots, points_mm)
        wanted = fractions * integrated_bed(rates * times_min[:, None], times_min, 3, steps=10)
        found = core.bed_of(plan)[structure.name]
        assert found.d98 == pytest.approx(np.quantile(wanted, 0.02), rel=0.01, abs=0.02)
        assert (found.mean, found.max) == pytest.approx((wanted.mean(), wanted.max()), rel=0.01)
