"""Telling a mask of 0 and 255, or another high value, that was interpolated or smoothed from a label map."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.geometry import Bools

_FULL = 255
_LEAST_PLATEAU = 100
_OVERSHOOT, _RIPPLE = 0.35, 0.05  # of the plateau: what splines add at the edge, and further from it
_LEAST_EDGE_VALUES = 3
_LEAST_PLATEAU_SHARE = 0.1  # of the voxels that are not background
# Few of an edge's voxels are like all their neighbours, as many of a label's are, and most have a higher one.
_MOST_FLAT_SHARE, _LEAST_RISING_SHARE, _ALL_RISING_SHARE = 0.05, 0.8, 0.99
_STEPS = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])


def plateau_of(values: NDArray[Any]) -> float:
    """Return the value inside a soft mask: 255 if it ripples around that, and otherwise its highest."""
    high = float(values.max())
    may_ripple = _FULL < high < (1 + _OVERSHOOT) * _FULL
    return (
        _FULL if may_ripple and abs(np.median(values[values > high / 2]) / _FULL - 1) < _RIPPLE / 2 else high
    )


def has_soft_edge(values: NDArray[Any]) -> bool:
    plateau = plateau_of(values)
    ripple = _RIPPLE * plateau if plateau <= _FULL else 0.0
    if plateau < _LEAST_PLATEAU or values.min() < (-_OVERSHOOT * _FULL if plateau == _FULL else 0):
        return False
    is_inside, is_top = values > ripple, values >= plateau - ripple
    has_plateau = np.count_nonzero(is_top) >= _LEAST_PLATEAU_SHARE * np.count_nonzero(is_inside)
    if not (has_plateau or plateau <= _FULL):
        return False
    padded, edge = np.pad(values, 1), np.argwhere(is_inside & ~is_top) + 1
    own = padded[tuple(edge.T)]
    levels = np.unique(own).astype(float)
    # A shift along one axis leaves one share of 255 on one side, and the rest of it on the other.
    is_shifted = len(levels) and np.allclose(levels + levels[::-1], _FULL, atol=1) and plateau == _FULL
    if len(levels) < _LEAST_EDGE_VALUES and not is_shifted:
        return False
    around = np.array([padded[tuple((edge + step).T)] for step in _STEPS])
    flat, rising = (around == own).all(0).mean(), (around > own).any(0).mean()
    # Low labels count as ripple here, so they must not be the bulk of what there is.
    is_alone = np.count_nonzero(_flat_among(padded, ripple)) <= _MOST_FLAT_SHARE * len(edge)
    least_rising = _LEAST_RISING_SHARE if has_plateau and not is_shifted else _ALL_RISING_SHARE
    return bool(flat < _MOST_FLAT_SHARE and rising > least_rising and is_alone)


def _flat_among(padded: NDArray[Any], highest: float) -> Bools:
    """Return, for each voxel above 0 and up to a value, whether it is like all its neighbours."""
    places = np.argwhere((padded > 0) & (padded <= highest))
    around = np.array([padded[tuple((places + step).T)] for step in _STEPS])
    return np.asarray((around == padded[tuple(places.T)]).all(0))
