"""The odds that a place holds a lesion, by logistic regression on its measures.

What tells a speck from a vessel is not what tells a large ring from a fold of cortex, and thick slices hide
much. So each measure's weight varies linearly with the size of the place and the thickness of the slices.
`scripts/fit_lesion_odds.py` fits the weights.
"""

import tomllib
from functools import cache
from importlib import resources
from typing import Literal

import numpy as np

from core.anatomy.lesion_measures import Measures
from core.geometry import Floats

Stage = Literal["seed", "surface"]


def log_odds(stage: Stage, measures: Measures) -> Floats:
    weights = weights_by_stage()[stage]
    return np.asarray(sum(term @ weights[name] for name, term in terms_of(measures).items()))


def terms_of(measures: Measures) -> Measures:
    """Return each measure alone, times the size from 0 to 1, and times the thickness from 0 to 1."""
    size = (np.log(measures["radius_mm"] / 1.8) / np.log(3.5)).clip(0, 1)
    thickness = ((measures["slice_mm"] - 1.5) / 3).clip(0, 1)
    factors = np.column_stack([np.ones_like(size), size, thickness])
    plain = {name: values for name, values in measures.items() if name not in ("radius_mm", "slice_mm")}
    return {name: np.reshape(values, (-1, 1)) * factors for name, values in ({"constant": 1} | plain).items()}


@cache
def weights_by_stage() -> dict[str, dict[str, list[float]]]:
    return tomllib.loads((resources.files("resources") / "anatomy" / "lesion_odds.toml").read_text("utf-8"))
