"""The paper's last step: shot weights that make the target's dose as even as they can."""

import numpy as np

from core.geometry import Floats, Ints

_FIRST_POINTS = 150
_POINTS_PER_PASS = 40
_TOLERANCE = 1e-3


def even_weights(rates: Floats, covered: Floats, least_share: float) -> tuple[Floats, float]:
    """Return weights and the highest θ such that dose is at least θ where covered, and at most 1 everywhere.

    `rates` and `covered` have a row for each point and a column for each shot. No weight is below
    `least_share` of θ, so that every sphere stays a deliverable shot.
    """
    from scipy.optimize import linprog  # slow to import, and only the sphere methods need it

    shots = rates.shape[1]
    floors = np.column_stack([-np.eye(shots), np.full(shots, least_share)])
    # Few points ever bind, so the programme starts small and takes in those that it gets wrong.
    hot = np.r_[rates.argmax(0), np.arange(0, len(rates), max(1, len(rates) // _FIRST_POINTS))]
    cold = np.arange(0, len(covered), max(1, len(covered) // _FIRST_POINTS))
    while True:
        rows = np.vstack(
            [
                np.column_stack([rates[hot], np.zeros(len(hot))]),
                np.column_stack([-covered[cold], np.ones(len(cold))]),
                floors,
            ]
        )
        bounds = np.r_[np.ones(len(hot)), np.zeros(len(cold) + shots)]
        solution = linprog(np.r_[np.zeros(shots), -1.0], A_ub=rows, b_ub=bounds, method="highs").x
        weights, theta = solution[:-1], float(solution[-1])
        too_hot, too_cold = _worst(rates @ weights - 1), _worst(theta - covered @ weights)
        if not len(too_hot) and not len(too_cold):
            return weights, theta
        hot, cold = np.r_[hot, too_hot], np.r_[cold, too_cold]


def _worst(excess: Floats) -> Ints:
    over = np.flatnonzero(excess > _TOLERANCE)
    return over[np.argsort(-excess[over])[:_POINTS_PER_PASS]]
