"""Biologically effective dose, with repair during and between the shots.

After Millar and Canney (1993) and Millar, Hopewell et al. (2015). At a point, shot j gives d_j Gy in t_j
minutes, and D is their sum:

    BED = D + (G(m1) + c·G(m2)) / ((1 + c)·alpha/beta)
    G(m) = ∬ rate(s)·rate(s')·exp(-m·|s - s'|) ds ds'

G is a quadratic form in the d_j, whose matrix depends only on the times.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from core.geometry import Floats

# For normal nervous tissue (nominal).
ALPHA_BETA_GY = 2.47
HALF_TIMES_MIN = (11.4, 129.6)
SLOW_SHARE = 0.98  # c: the weight of the slow repair, when that of the fast one is 1


def interactions_per_gy(times_min: ArrayLike, gap_min: float) -> Floats:
    """Return the matrix K for which one fraction's BED is Σd + d·K·d. Times are in delivery order."""
    times = np.asarray(times_min, float)
    starts = np.cumsum(times + gap_min) - times - gap_min
    # The interval from the end of one shot to the start of a later one.
    after_min = np.maximum(starts[:, None] - (starts + times), 0)
    between_min = after_min + after_min.T

    def unrepaired(half_time_min: float) -> Floats:
        m = math.log(2) / half_time_min
        left = -np.expm1(-m * times) / (m * times)  # of a shot's damage, when it ends
        matrix = np.outer(left, left) * np.exp(-m * between_min)
        np.fill_diagonal(matrix, 2 * (1 - left) / (m * times))
        return np.asarray(matrix)

    fast, slow = map(unrepaired, HALF_TIMES_MIN)
    return (fast + SLOW_SHARE * slow) / ((1 + SLOW_SHARE) * ALPHA_BETA_GY)


def bed_note(gap_min: float) -> str:
    """Return the note on the model's constants that is shown beside every BED."""
    fast, slow = HALF_TIMES_MIN
    return (
        f"BED is a model with nominal constants for normal nervous tissue: alpha/beta {ALPHA_BETA_GY:g} Gy, "
        f"repair half-times {fast:g} and {slow:g} min, and the shots in order, {gap_min:g} min apart."
    )
