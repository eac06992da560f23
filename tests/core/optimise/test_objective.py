import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import core
from core.optimise.judge import Judge
from core.optimise.objective import Scratch, evaluate
from core.optimise.sector_cut import SHUT, cut_into_shots
from core.planning.assessment import engine_for
from core.planning.weights import even_weights
from tests.support import shapes


@pytest.fixture(scope="module")
def objective():
    organ = shapes.avoid(shapes.ball((11, 0, 0), 2, 0.5), mean_gy=3, max_gy=4)
    problem = core.Problem(
        targets=[shapes.target(shapes.ellipsoid((0, 0, 0), (8, 6, 5)))],
        avoid=[organ],
        isodose_range_percent=(70, 90),
    )
    judge = Judge(problem, problem.targets[0], engine_for(problem)[0])
    judge.limit_prices[:] = 2
    return judge.objective(3000, 16)


@given(seed=st.integers(0, 10_000))
def test_the_gradient_matches_finite_differences(objective, seed):
    random, sizes = np.random.default_rng(seed), np.array([0, 1, 1, 2])
    variables = np.column_stack([random.uniform(-3, 3, (4, 3)), random.uniform(0.6, 0.9, 4)]).ravel()
    scratch, gradient = Scratch.for_objective(objective, 4), np.zeros(16)
    evaluate(objective, scratch, sizes, variables, gradient)
    step = random.normal(size=16) * np.tile([0.01, 0.01, 0.01, 0.001], 4)
    ahead, behind = (evaluate(objective, scratch, sizes, variables + s, np.zeros(16)) for s in (step, -step))
    assert (ahead - behind) / 2 == pytest.approx(gradient @ step, abs=0.01 * np.abs(gradient * step).sum())


@given(st.integers(0, 10_000))
def test_the_papers_weights_match_the_whole_linear_programme(seed):
    rates = np.random.default_rng(seed).random((900, 4)) + 0.2
    weights, theta = even_weights(rates, rates[:700], 0.0)
    rows = np.block([[rates, np.zeros((900, 1))], [-rates[:700], np.ones((700, 1))]])
    assert theta == pytest.approx(
        -linprog([0, 0, 0, 0, -1], rows, np.r_[np.ones(900), np.zeros(700)]).fun, abs=0.003
    )
    assert theta - 0.002 <= (rates[:700] @ weights).min() < (rates @ weights).max() <= 1.002


def test_the_cut_recovers_shots_that_were_merged():
    times = np.zeros((2, 8, 3))
    times[0, :, 1], times[0, :4, 0], times[1, 2:, 2] = 3, 1, 2
    centers, choices, lengths = cut_into_shots(times, 10)
    rebuilt = np.zeros_like(times)
    for center, picked, length in zip(centers, choices, lengths, strict=True):
        rebuilt[center, picked != SHUT, picked[picked != SHUT]] += length
    assert len(centers) == 3
    assert rebuilt == pytest.approx(times)
    assert len(cut_into_shots(times, 2)[0]) == 2
