"""Figures under set-up error, against closed forms and a Monte Carlo sample."""

import numpy as np
import pytest
from scipy.stats import chi, norm, qmc

import core
from core.dose.dose_grid import Dose
from core.geometry import Grid
from core.metrics.dvh import Dvh
from core.metrics.setup_error import OrganUnderShifts, TargetUnderShifts
from tests.support import shapes

GRID = Grid.from_box((-24,) * 3, (24,) * 3, 0.4)
SHOTS = (core.Shot((0, 0, 0), 8, 5.0), core.Shot((4, 1, 0.5), 4, 5.0), core.Shot((-4, -1, -1), 4, 4.0))


def dose_of(function):
    return Dose(function(GRID.points_mm()).astype(np.float32), GRID)


@pytest.mark.parametrize(("radius_mm", "sd_mm"), [(2, 0.5), (2, 1), (8, 0.5), (8, 2)])
def test_the_coverage_of_a_ball_in_its_own_isodose_is_the_lens_of_two_balls(radius_mm, sd_mm):
    dose = dose_of(lambda p: 20 * 0.5 ** (np.linalg.norm(p, axis=-1) / radius_mm) ** 2)
    ball = shapes.ball((0, 0, 0), radius_mm, radius_mm / 15)
    found = TargetUnderShifts.from_dose(dose, [ball], Dvh.from_dose(dose, ball, evenly=True), 10, sd_mm)
    apart = chi(3).ppf(0.95) * sd_mm / radius_mm
    assert found.coverage_p5 == pytest.approx(1 - 3 / 4 * apart + apart**3 / 16, abs=0.01)


@pytest.mark.parametrize("radius_mm", [3, 15])  # the larger is sampled by its dose
def test_an_organ_in_a_ramp_gains_the_slope_times_the_shift(radius_mm):
    dose, ball = dose_of(lambda p: 30 + p @ (0.6, 0, 0.8)), shapes.ball((0, 0, 0), radius_mm, radius_mm / 15)
    found = OrganUnderShifts.from_dose(dose, ball, Dvh.from_dose(dose, ball), 1.5)
    gains = found.max_gy_p95 - found.max_gy, found.mean_gy_p95 - found.mean_gy
    assert gains == pytest.approx([1.5 * norm.ppf(0.95)] * 2, rel=0.02)
    band, height = found.band, 1.5 * norm.ppf(0.95) / radius_mm
    cap = (1 - height) ** 2 * (2 + height) / 4
    assert [np.interp(30, band.doses_gy, each) for each in (band.low, band.high)] == pytest.approx(
        [cap, 1 - cap], abs=0.015
    )


@pytest.mark.parametrize("margin_mm", [0, 1])
def test_a_plans_figures_are_those_of_a_monte_carlo_sample_and_ignore_the_margin(margin_mm):
    tumour, nerve = (
        shapes.ellipsoid((0, 0, 0), (6, 4.5, 3.5), 0.5),
        shapes.ellipsoid((0, 0, 7), (9, 1.5, 1.5), 0.5),
    )
    target = core.Target.with_margin(shapes.structure(tumour), 9, margin_mm)
    problem = core.Problem(targets=[target], avoid=[shapes.avoid(nerve)]).with_settings(setup_error_mm=0.7)
    plan, random = core.evaluate(core.PlanRecord(problem=problem, shots=SHOTS)), np.random.default_rng(0)
    inside, around = (random.uniform(*each.bounds_mm, (8000, 3)) for each in (tumour, nerve))
    inside, around = inside[tumour.contains(inside)], around[nerve.contains(around)][:500]
    surface, rows = nerve.surface_points_mm(0.4), []
    for shift in 0.7 * norm.ppf(qmc.Sobol(3, seed=0).random(1024)):
        covered = (plan.dose.at(inside + shift) >= 9).mean()
        rows.append([covered, plan.dose.at(surface + shift).max(), plan.dose.at(around + shift).mean()])
    found = core.setup_error_of(plan)
    assert found.targets["TV"].coverage_p5 == pytest.approx(np.percentile(rows, 5, axis=0)[0], abs=0.01)
    assert found.targets["TV"].coverage_p5 < found.targets["TV"].coverage - 0.05
    organ = found.organs["Organ"]
    assert [organ.max_gy_p95, organ.mean_gy_p95] == pytest.approx(
        np.percentile(rows, 95, axis=0)[1:], rel=0.04
    )
    assert core.setup_error_of(core.evaluate(plan.record)).rows == found.rows
    assert core.setup_error_of(plan, 0) is None
    with pytest.raises(core.InputError, match="set-up error is -1 mm"):
        core.setup_error_of(plan, -1)
