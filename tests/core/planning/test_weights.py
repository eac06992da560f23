import numpy as np
import pytest
from scipy.optimize import linprog

from core.planning.weights import even_weights


def test_even_weights_solve_the_whole_linear_programme():
    random = np.random.default_rng(0)
    points, centers = random.uniform(-1, 1, (3000, 1, 3)), random.uniform(-0.7, 0.7, (6, 3))
    rates = np.exp(-((points - centers) ** 2).sum(-1))
    covered = rates[:2000]
    weights, theta = even_weights(rates, covered, 0.0)
    rows = np.block([[rates, np.zeros((3000, 1))], [-covered, np.ones((2000, 1))]])
    best = linprog([0] * 6 + [-1], A_ub=rows, b_ub=[1] * 3000 + [0] * 2000).x[-1]
    assert theta == pytest.approx(best, abs=0.002)
    assert (rates @ weights).max() < 1.002
    assert (covered @ weights).min() > theta - 0.002
    weights, theta = even_weights(rates, covered, 0.3)
    assert weights.min() >= 0.3 * theta - 1e-9
