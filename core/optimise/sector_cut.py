"""From free sector times to shots: the cut, and annealing each shot's sectors afterwards.

A shot's `choices` hold, for each sector, the number of its collimator size, or `SHUT`.
"""

import numpy as np

from core.dose.beams import Singles
from core.dose.shot import MIN_TIME_MIN
from core.geometry import Floats, Ints
from core.optimise.objective import Objective, Scratch, judge_dose
from core.support.kernels import kernel

SHUT = -1
_TIME_CHANGES = (1.0, 0.88, 1.13)  # tried with each change of a sector, to make up for its dose


def cut_into_shots(times_min: Floats, most_shots: int) -> tuple[Ints, Ints, Floats]:
    """The centre number, choices and time of each shot. `times_min` is by centre, sector and size.

    Each step takes the shot that accounts for most of the time that is left.
    """
    slowest = times_min.sum(2).max(1)
    left = np.concatenate([times_min, (slowest[:, None] - times_min.sum(2))[..., None]], axis=2)
    shut = times_min.shape[2]
    found: list[tuple[int, Ints, float]] = []
    while len(found) < most_shots:
        picks = left.argmax(2)
        # With every sector shut nothing is delivered, so the one with most open time stays open.
        for center in np.flatnonzero((picks == shut).all(1)).tolist():
            sector, size = np.unravel_index(left[center, :, :shut].argmax(), left[center, :, :shut].shape)
            picks[center, sector] = size
        chosen = np.take_along_axis(left, picks[..., None], 2)[..., 0]
        lengths = (chosen * (picks != shut)).sum(1) / (picks != shut).sum(1)
        center = int((lengths**2 * (picks != shut).sum(1)).argmax())
        if found and lengths[center] < MIN_TIME_MIN:
            break
        left[center, np.arange(left.shape[1]), picks[center]] -= lengths[center]
        found.append((center, np.where(picks[center] == shut, SHUT, picks[center]), float(lengths[center])))
    centers, choices, lengths_min = zip(*found, strict=True)
    return np.array(centers), np.array(choices), np.maximum(lengths_min, MIN_TIME_MIN)


def shot_columns(columns: Singles, choices: Ints) -> Singles:
    """Each shot's dose rate, from `columns` by shot, sector, size and point."""
    picked = np.take_along_axis(columns, np.maximum(choices, 0)[:, :, None, None], 2)[:, :, 0]
    return np.einsum("sjp,sj->sp", picked, (choices != SHUT).astype(np.float32))


def anneal_sectors(
    objective: Objective,
    columns: Singles,
    choices: Ints,
    times_min: Floats,
    cost_per_min: float,
    slack: Floats,
) -> None:
    """One sweep over every shot and sector, in place. A change may cost up to that sector's `slack`."""
    rates = shot_columns(columns, choices)
    dose = objective.background + np.einsum("s,sp", times_min.astype(np.float32), rates)
    scratch = Scratch.for_objective(objective)
    _sweep(objective, scratch, columns, rates, dose, choices, times_min, cost_per_min, slack)


@kernel
def _try(
    s: Scratch, dose: Singles, rate: Singles, old: Singles, new: Singles, amounts: tuple[float, ...]
) -> None:
    by_rate, by_old, by_new, trial = (
        np.float32(amounts[0]),
        np.float32(amounts[1]),
        np.float32(amounts[2]),
        s.dose,
    )
    for n in range(len(dose)):
        trial[n] = dose[n] + by_rate * rate[n] - by_old * old[n] + by_new * new[n]


@kernel
def _sweep(
    o: Objective,
    s: Scratch,
    columns: Singles,
    rates: Singles,
    dose: Singles,
    choices: Ints,
    times: Floats,
    cost_per_min: float,
    slack: Floats,
) -> None:
    _try(s, dose, dose, dose, dose, (0.0, 0.0, 0.0))
    value = judge_dose(o, s)
    for shot in range(len(times)):
        rate = rates[shot]
        for sector in range(choices.shape[1]):
            now, others_open = choices[shot, sector], False
            for other in range(choices.shape[1]):
                others_open |= other != sector and choices[shot, other] != SHUT
            old, was_open = columns[shot, sector, max(now, 0)], 1.0 * (now != SHUT)
            best, best_time, best_value, best_gain = now, times[shot], value, -slack[shot, sector]
            for choice in range(SHUT if others_open else 0, columns.shape[2]):
                if choice == now:
                    continue
                for change in _TIME_CHANGES:
                    time = max(MIN_TIME_MIN, times[shot] * change)
                    amounts = (time - times[shot], time * was_open, time * (choice != SHUT))
                    _try(s, dose, rate, old, columns[shot, sector, max(choice, 0)], amounts)
                    trial = judge_dose(o, s)
                    gain = value - trial - cost_per_min * (time - times[shot])
                    if gain > best_gain:
                        best, best_time, best_value, best_gain = choice, time, trial, gain
            if best != now:
                new, is_open = columns[shot, sector, max(best, 0)], 1.0 * (best != SHUT)
                _try(
                    s,
                    dose,
                    rate,
                    old,
                    new,
                    (best_time - times[shot], best_time * was_open, best_time * is_open),
                )
                for n in range(len(dose)):
                    dose[n] = s.dose[n]
                    rate[n] += np.float32(is_open) * new[n] - np.float32(was_open) * old[n]
                choices[shot, sector], times[shot], value = best, best_time, best_value
