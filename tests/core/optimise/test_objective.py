"""The objective against its formula, its gradients against differences, and the tables against the beams."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import core
from core.dose.engine import DoseEngine
from core.dose.skin import Skin
from core.geometry import Grid
from core.optimise.layout import Form, Layout
from core.optimise.objective import CONSTRAINT, DoseState, Measure, Objective, Points, dose_cost
from core.optimise.preview import preview_dose
from core.optimise.samples import tissue_around
from core.optimise.shot_model import ShotModel
from tests.support import shapes
from tests.support.reference_dose import slow_dose

COUNT = 1500
LESION = core.Problem(targets=[shapes.target(shapes.ellipsoid((30, 0, 40), (8, 6, 5)))]).lesions[0]


def model(unit=192, skin=None, gamma_deg=90):
    machine = core.built_in_machine(unit)
    return ShotModel(DoseEngine(machine, 3.0, skin), machine.sizes_mm, LESION, [gamma_deg])


def random_layout(random, form):
    choices = random.integers(3, size=(4, 1)) if form is Form.ROUND else random.integers(4, size=(4, 8))
    layout = Layout.of_shots(3, choices, random.uniform(-3, 3, (4, 3)), random.uniform(0.4, 0.8, 4))
    return layout.in_form(form)


def random_objective(random):
    constraints = np.zeros(4, CONSTRAINT)
    constraints["measure"] = [Measure.VOLUME, Measure.MAXIMUM, Measure.MEAN, Measure.VOLUME]
    constraints["start"], constraints["stop"] = [0, 0, 1200, 0], [600, 600, COUNT, 1200]
    constraints["level"], constraints["bound"] = [1, 1, 1, 0.4], [0.9, 1.5, 0.2, 5.0]
    constraints["unit"], constraints["multiplier"] = [-1, 1.5, 1, 1], [0.1, 0, 0.2, 0.1]
    constraints["stiffness"], constraints["price"] = [0.5, 2, 100, 1], [20, 10, 3, 8]
    return Objective(
        points=Points.from_offsets(random.normal(0, 5, (COUNT, 3))),
        background=random.uniform(0, 0.1, COUNT).astype(np.float32),
        weights=random.uniform(0, 0.003, 1200).astype(np.float32),
        cold_weights=random.uniform(0, 0.001, 1200).astype(np.float32),
        sharpness=16,
        treated_weight=0.8,
        spill_level=0.5,
        spill_sharpness=16,
        spill_weight=0.1,
        cold_level=0.86,
        cold_weight=3.0,
        exposure_cost=0.05,
        exposure_aim=2.0,
        exposure_exponent=3.0,
        least_exposure=0.1 * 3 / 13,
        shot_cost=0.001,
        constraints=constraints,
        constraint_weights=random.uniform(0, 0.003, (4, COUNT)).astype(np.float32),
    )


@given(seed=st.integers(0, 10_000), sharpness=st.sampled_from([16, 32, 64, 128]))
def test_the_cost_of_a_dose_is_that_of_the_formula(seed, sharpness):
    random = np.random.default_rng(seed)
    objective = random_objective(random)._replace(sharpness=sharpness)
    dose = random.uniform(0.01, 2, COUNT)

    def volume(dose, weights, level, n):
        return weights @ (1 / (1 + (level / dose) ** n))

    tissue, rows = dose[:1200], objective.constraint_weights
    wanted = 0.8 * volume(tissue, objective.weights, 1, sharpness) + 0.1 * volume(
        tissue, objective.weights, 0.5, 16
    )
    wanted += 3 * objective.cold_weights @ np.maximum(0, 0.86 - tissue) ** 2
    measures = [
        volume(dose[:600], rows[0, :600], 1, sharpness),
        np.linalg.norm(dose[:600], 64),
        rows[2, 1200:] @ dose[1200:],
        volume(tissue, rows[3, :1200], 0.4, sharpness),
    ]
    for each, measure in zip(objective.constraints, measures, strict=True):
        excesses = np.linspace(0, (measure - each["bound"]) / each["unit"], 20_001)
        slopes = np.clip(each["multiplier"] + 2 * each["stiffness"] * excesses, 0, each["price"])
        wanted += np.trapezoid(slopes, excesses)
    state = DoseState.for_objective(objective)._replace(dose=dose.astype(np.float32))
    assert dose_cost(objective, state) == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("form", Form)
@given(seed=st.integers(0, 10_000))
def test_a_short_step_gains_what_the_gradient_promises(form, seed):
    """With a tiny curvature, one step of descent is −curvature · gradient, which gives the gradient away."""
    random = np.random.default_rng(seed)
    objective, layout, shots = random_objective(random), random_layout(random, form), model()
    scales = np.tile([1.0] * 3 + [0.01] + [0.2] * (layout.variables.shape[1] - 4), 4) * random.random(
        layout.variables.size
    )
    start = replace(layout, curvature=np.diag(2e-2 * scales).astype(np.float32))
    before, after = (shots.descend(objective, start, steps, blend_cost=0.01)[0] for steps in (0, 1))
    step = (after.variables - before.variables).ravel()
    afresh = shots.descend(objective, after, 0, blend_cost=0.01)[0]
    assert before.value - afresh.value == pytest.approx(step @ (step / (2e-2 * scales)), rel=0.08)


@pytest.mark.parametrize("form", Form)
@given(seed=st.integers(0, 10_000))
def test_a_descent_never_ends_worse_than_it_began(form, seed):
    random = np.random.default_rng(seed)
    objective, shots = random_objective(random), model()
    start = shots.descend(objective, random_layout(random, form), 0)[0]
    found, dose = shots.descend(objective, start, 60)
    assert shots.descend(objective, found, 0)[0].value < start.value
    assert dose.dose == pytest.approx(
        objective.background + shots.tabulated_dose(found, objective.points), abs=0.01
    )


@pytest.mark.parametrize("form", Form)
def test_a_descent_recovers_from_a_curvature_that_points_uphill(form):
    random = np.random.default_rng(0)
    objective, layout, shots = random_objective(random), random_layout(random, form), model()
    start, sound = (shots.descend(objective, layout, steps)[0].value for steps in (0, 60))
    spoilt = shots.descend(objective, replace(layout, curvature=-layout.curvature), 60)[0].value
    assert start - spoilt > 0.9 * (start - sound)


@pytest.mark.parametrize(("unit", "form"), [(201, Form.ROUND), (192, Form.ROUND), (192, Form.SECTORS)])
def test_the_tables_give_the_dose_of_the_beams(unit, form):
    random, shots = np.random.default_rng(1), model(unit)
    layout, offsets_mm = random_layout(random, form), random.normal(0, 8, (COUNT, 3))
    wanted = slow_dose(unit, shots.shots(layout), shots.to_patient(offsets_mm)) / 13
    errors = shots.tabulated_dose(layout, Points.from_offsets(offsets_mm)) - wanted
    assert np.abs(errors).max() < 0.012 * wanted.max()


def test_sectors_follow_the_skin_and_the_gamma_angle():
    grid = Grid.from_box((-90,) * 3, (90,) * 3, 3.0)
    skin = Skin((np.linalg.norm(grid.points_mm(), axis=-1) < 80).astype(np.float32), grid)
    random, shots = np.random.default_rng(2), model(skin=skin, gamma_deg=110)
    layout, offsets_mm = random_layout(random, Form.SECTORS), random.normal(0, 8, (COUNT, 3))
    wanted = shots.exact_dose(layout, shots.to_patient(offsets_mm))
    assert (
        np.abs(shots.tabulated_dose(layout, Points.from_offsets(offsets_mm)) - wanted).max()
        < 0.02 * wanted.max()
    )
    assert shots.layout(shots.shots(layout)).variables == pytest.approx(layout.variables)


def test_the_points_add_up_to_the_lesion_and_to_a_ball_around_it():
    tissue = tissue_around(LESION, [], count=20_000, lowest_level=0.5, spill_density=0.2, watched=[])
    within = np.linalg.norm(tissue.points_mm - (30, 0, 40), axis=1) < 10
    assert 1000 * tissue.cc[tissue.is_inside].sum() == pytest.approx(LESION.region.volume_mm3, rel=0.015)
    assert 1000 * tissue.cc[within].sum() == pytest.approx(shapes.ball_mm3(10), rel=0.015)


@pytest.mark.parametrize(("unit", "form"), [(201, Form.ROUND), (192, Form.SECTORS)])
def test_the_preview_is_near_the_final_dose(unit, form):
    shots = model(unit).shots(random_layout(np.random.default_rng(3), form))
    rough = preview_dose(DoseEngine(core.built_in_machine(unit), 3.0), shots)
    points = rough.grid.points_mm().reshape(-1, 3)[::97]
    assert np.abs(rough.at(points) - slow_dose(unit, shots, points)).max() < 0.04 * rough.max_gy
