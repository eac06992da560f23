"""Star-shaped surfaces, which every ray from a centre crosses once, and the search for the best of them.

Each ray chooses one of a few radii. The choices k minimise

    sum over rays i of cost[k_i, i]  +  stiffness * sum over neighbours (i, j) of (k_i - k_j)^2

for all rays at once, by tree-reweighted min-sum message passing. It is all NumPy, because compiling a kernel
would take longer than the first answer may.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.special import sph_harm_y_all

from core.geometry import Floats, Ints

_STEEPEST = 3  # choices between neighbouring rays
_SWEEPS = 14  # enough for a message to cross the sphere of the coarse rays
_EDGE_SHARE = 0.4  # of the mesh's spanning trees that hold any one edge, roughly
_TABLE_ROWS = 40  # of latitude, in the table that radii are looked up in


@dataclass(frozen=True, eq=False)
class Rays:
    """Evenly spread directions, and every pair of neighbours both ways round, sorted by `receiver`."""

    directions: Floats
    receiver: Ints
    sender: Ints
    reverse: Ints

    def best_choices(self, cost: Floats, stiffness: float) -> Ints:
        cost = np.asarray(cost, np.float32)
        firsts = np.searchsorted(self.receiver, np.arange(len(self.directions)))

        messages = np.zeros((len(cost), len(self.sender)), np.float32)
        belief: Floats = cost
        for _ in range(_SWEEPS):
            offered = belief.take(self.sender, axis=1) - messages.take(self.reverse, axis=1)
            best = offered.copy()
            for step in range(1, _STEEPEST + 1):
                bent = offered + np.float32(stiffness * step**2 / _EDGE_SHARE)
                np.minimum(best[step:], bent[:-step], out=best[step:])
                np.minimum(best[:-step], bent[step:], out=best[:-step])
            messages += np.float32(0.7) * (best - best.min(0) - messages)  # damped, or it oscillates
            belief = cost + np.float32(_EDGE_SHARE) * np.add.reduceat(messages, firsts, axis=1)
        return np.asarray(belief.argmin(0))


@cache
def rays(count: int) -> Rays:
    """Return `count` evenly spread rays, on a Fibonacci spiral."""
    z = 1 - (2 * np.arange(count) + 1) / count
    directions = _direction(np.arccos(z), np.arange(count) * np.pi * (3 - np.sqrt(5)))
    is_near = directions @ directions.T > np.cos(1.45 * np.sqrt(4 * np.pi / count))  # about six each
    receiver, sender = np.nonzero(np.triu(is_near, 1) | np.triu(is_near, 1).T)
    return Rays(directions, receiver, sender, np.lexsort((receiver, sender)))


@dataclass(frozen=True, eq=False)
class Surface:
    """A star-shaped surface. The logarithm of its radius in mm is a sum of spherical harmonics."""

    center_mm: Floats
    coefficients: Floats

    @classmethod
    def sphere(cls, center_mm: Floats, radius_mm: float) -> Self:
        return cls(center_mm, np.array([np.log(radius_mm) * np.sqrt(4 * np.pi)]))

    @classmethod
    def through(
        cls, points_mm: Floats, weights: Floats, *, center_mm: Floats, degree: int, smoothing: float
    ) -> Self:
        """Fit a surface by weighted least squares. A penalty on bending bridges points of little weight."""
        radii_mm, directions = polar(points_mm - center_mm)
        basis = _harmonics(directions, degree)
        weighted = basis.T * (4 * np.pi * weights / weights.sum())
        degrees = np.sqrt(np.arange(basis.shape[1])).astype(int)
        bending = np.diag(smoothing * (degrees * (degrees + 1.0)) ** 2)
        return cls(center_mm, np.linalg.solve(weighted @ basis + bending, weighted @ np.log(radii_mm)))

    @property
    def radius_mm(self) -> float:
        """The geometric mean of the radius over all directions."""
        return float(np.exp(self.coefficients[0] / np.sqrt(4 * np.pi)))

    def radii_mm(self, along: Rays) -> Floats:
        return np.asarray(np.exp(_ray_harmonics(along, self._degree) @ self.coefficients))

    def points_mm(self, along: Rays) -> Floats:
        return self.center_mm + self.radii_mm(along)[:, None] * along.directions

    def beyond_mm(self, points_mm: Floats) -> Floats:
        """Return how far each point lies outside the surface along its ray, negative inside."""
        radii_mm, directions = polar(points_mm - self.center_mm)
        if radii_mm.size < _TABLE_ROWS**2:
            return np.asarray(radii_mm - np.exp(_harmonics(directions, self._degree) @ self.coefficients))
        index = np.array(_angles(directions)) * (_TABLE_ROWS / np.pi)
        return np.asarray(radii_mm - ndimage.map_coordinates(self._table_mm, index, order=1, mode="nearest"))

    @property
    def _degree(self) -> int:
        return round(np.sqrt(len(self.coefficients))) - 1

    @cached_property
    def _table_mm(self) -> Floats:
        return np.asarray(np.exp(_table_harmonics(self._degree) @ self.coefficients))


def polar(offsets_mm: Floats) -> tuple[Floats, Floats]:
    """Split offsets into lengths and unit vectors."""
    lengths_mm = np.maximum(np.sqrt(np.einsum("...i,...i", offsets_mm, offsets_mm)), 1e-6)
    return lengths_mm, offsets_mm / lengths_mm[..., None]


def _direction(colatitude: Floats, longitude: Floats) -> Floats:
    across = np.sin(colatitude)
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), np.cos(colatitude)], -1)


def _angles(directions: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(directions, -1, 0)
    return np.arccos(z.clip(-1, 1)), np.arctan2(-y, -x) + np.pi


def _harmonics(directions: Floats, degree: int) -> Floats:
    """Return the real orthonormal spherical harmonics along a new last axis, by rising degree."""
    return np.asarray(_monomials(directions, degree) @ _harmonics_as_polynomials(degree))


def _monomials(directions: Floats, degree: int) -> Floats:
    """Return products of powers of x, y and z. On a sphere, those with z at most once span all the rest."""
    powers = np.ones((degree + 1, *directions.shape))
    for n in range(degree):
        powers[n + 1] = powers[n] * directions
    i, j, k = _exponents(degree)
    return np.moveaxis(powers[i, ..., 0] * powers[j, ..., 1] * powers[k, ..., 2], 0, -1)


@cache
def _exponents(degree: int) -> Ints:
    exponents = np.indices((degree + 1, degree + 1, 2)).reshape(3, -1)
    return np.asarray(exponents[:, exponents.sum(0) <= degree])


@cache
def _harmonics_as_polynomials(degree: int) -> Floats:
    """Return the matrix from monomials to harmonics, with which they are far quicker than SciPy's."""
    directions = rays(500).directions
    n, m = np.array([(n, m) for n in range(degree + 1) for m in range(-n, n + 1)]).T
    values = sph_harm_y_all(degree, degree, *_angles(directions))[n, abs(m)].T
    real = np.where(m < 0, values.imag, values.real) * np.where(m, np.sqrt(2), 1)
    return np.asarray(np.linalg.lstsq(_monomials(directions, degree), real)[0])


@cache
def _ray_harmonics(along: Rays, degree: int) -> Floats:
    return _harmonics(along.directions, degree)


@cache
def _table_harmonics(degree: int) -> Floats:
    angles = np.indices((_TABLE_ROWS + 1, 2 * _TABLE_ROWS + 1)) * (np.pi / _TABLE_ROWS)
    return _harmonics(_direction(*angles), degree)
