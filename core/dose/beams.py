"""The dose rate of one shot, summed beam by beam."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from core.dose.machine import Collimator, Machine
from core.geometry import Floats
from core.support.kernels import kernel

Singles = NDArray[np.float32]

REFERENCE_DEPTH_MM = 80.0  # the dose rate is that at the centre of a 160 mm sphere
_ENTRIES_PER_MM = 200  # the nearest entry is within 0.2% of one beam's height, and errors average out
_SCATTER_REACH = 12  # scatter widths, where 6 millionths of the scatter are left
MAX_TOWARD_SOURCE_MM = 250.0  # no head is this large, and the model diverges at the source


class Beams(NamedTuple):
    """The beams of one shot, ready for the kernels."""

    table: Singles  # rows: the directions' x, y and z, and each beam's dose rate at the centre in Gy/min
    profile: Singles
    source_distance_mm: float
    attenuation_per_mm: float

    def weighted(self, weights: ArrayLike) -> "Beams":
        """Return the beams multiplied by their weights, leaving out those of zero weight."""
        weights = np.asarray(weights, np.float32)
        table = np.ascontiguousarray(self.table[:, weights > 0])
        table[3] *= weights[weights > 0]
        return self._replace(table=table)

    def scatter(self, collimator: Collimator) -> "Beams":
        """Return the scatter alone of these beams, which are that collimator's."""
        return self._replace(profile=_profile_table(collimator, scatter_only=True))


def aim_beams(
    machine: Machine, size_mm: int, dose_rate_gy_per_min: float, depths_mm: Floats | float
) -> Beams:
    """Return one collimator's beams, attenuated by `depths_mm` of tissue from skin to shot centre."""
    collimator = machine.collimator(size_mm)
    transmitted = np.exp(-machine.attenuation_per_mm * (np.asarray(depths_mm) - REFERENCE_DEPTH_MM))
    rates = np.full(
        machine.source_count, dose_rate_gy_per_min * collimator.output_factor / machine.source_count
    )
    table = np.ascontiguousarray(
        np.vstack([source_directions(machine, size_mm).T, rates * transmitted]), np.float32
    )
    return Beams(table, _profile_table(collimator), machine.source_distance_mm, machine.attenuation_per_mm)


def rates_at(beams: Beams, offsets_mm: Floats) -> Singles:
    """Return the dose rate in Gy/min at offsets from the shot's centre, which have shape (n, 3)."""
    rates = np.empty(len(offsets_mm), np.float32)
    _fill_rates(rates, beams, np.ascontiguousarray(offsets_mm, np.float64), *scratch_for(beams))
    return rates


def scratch_for(beams: Beams) -> tuple[NDArray[np.uint32], Singles]:
    return np.empty(beams.table.shape[1], np.uint32), np.empty(beams.table.shape[1], np.float32)


@lru_cache(maxsize=64)
def source_directions(machine: Machine, size_mm: int) -> Floats:
    return machine.source_directions(size_mm)


@lru_cache(maxsize=64)
def _profile_table(collimator: Collimator, *, scatter_only: bool = False) -> Singles:
    reach_mm = max(collimator.radius_mm + 6 * collimator.penumbra_mm, 5 * collimator.tail_width_mm)
    if collimator.scatter_share and collimator.scatter_width_mm:
        reach_mm = max(reach_mm, _SCATTER_REACH * collimator.scatter_width_mm)
    distances_mm = np.arange(reach_mm * _ENTRIES_PER_MM) / _ENTRIES_PER_MM
    table = collimator.scatter(distances_mm) if scatter_only else collimator.profile(distances_mm)
    return np.append(table, 0).astype(np.float32)


@kernel
def rate_at(
    beams: Beams, x_mm: float, y_mm: float, z_mm: float, entries: NDArray[np.uint32], scales: Singles
) -> float:
    """Return the dose rate in Gy/min at one offset from the shot's centre.

    It takes two passes, so that the arithmetic vectorises and only the table look-ups do not.
    """
    f = np.float32
    table, profile = beams.table, beams.profile
    x, y, z, distance, mu = (
        f(x_mm),
        f(y_mm),
        f(z_mm),
        f(beams.source_distance_mm),
        f(beams.attenuation_per_mm / 4),
    )
    squared, last = x * x + y * y + z * z, f(len(profile) - 1)
    for n in range(len(entries)):
        toward = x * table[0, n] + y * table[1, n] + z * table[2, n]
        off_axis = np.sqrt(max(f(0), squared - toward * toward))
        toward = min(toward, f(MAX_TOWARD_SOURCE_MM))
        divergence = distance / (distance - toward)
        entries[n] = np.int32(min(last, off_axis * divergence * f(_ENTRIES_PER_MM) + f(0.5)))
        # The fourth power of a series for exp(mu * toward / 4): within 0.02% across a head.
        q = mu * toward
        root = f(1) + q * (f(1) + q * (f(1 / 2) + q * (f(1 / 6) + q * f(1 / 24))))
        amplitude = divergence * root * root
        scales[n] = table[3, n] * amplitude * amplitude
    rate = f(0)
    for n in range(len(entries)):
        rate += scales[n] * profile[entries[n]]
    return rate  # type: ignore[return-value]


@kernel
def _fill_rates(
    rates: Singles, beams: Beams, offsets: Floats, entries: NDArray[np.uint32], scales: Singles
) -> None:
    for n in range(len(offsets)):
        rates[n] = rate_at(beams, offsets[n, 0], offsets[n, 1], offsets[n, 2], entries, scales)
