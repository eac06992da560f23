"""What one shot adds to a plan's dose."""

import numpy as np

from core.metrics.sampling import even_points
from core.model.plan import Plan
from core.planning.assessment import engine_for

_POINTS = 1500


def shot_share(plan: Plan, number: int) -> tuple[float, str]:
    """Return a shot's share of the mean dose in its own lesion, from 0 to 1, and that lesion's name.

    In a plan with no target it is the share of the dose at the shot's centre, and the name is empty.
    """
    problem, shot = plan.problem, plan.shots[number]
    points_mm, name = np.array([shot.center_mm], float), ""
    if problem.lesions:
        lesion = problem.lesions[problem.lesion_number(shot)]
        points_mm, name = even_points(lesion.region), f"{lesion.target} {lesion.label}".strip()
        points_mm = points_mm[np.random.default_rng(0).permutation(len(points_mm))[:_POINTS]]
    own_gy = engine_for(problem)[0].dose_at([shot], points_mm).sum()
    return min(1.0, float(own_gy / plan.dose.at(points_mm).sum())), name
