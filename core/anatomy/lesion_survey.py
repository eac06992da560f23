"""The search of a whole brain for lesions: seeds are screened, surfaces are fitted, and the best are kept."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from core.anatomy.brain_scan import BrainScan
from core.anatomy.lesion_measures import ray_measures, surface_measures
from core.anatomy.lesion_odds import log_odds
from core.anatomy.lesion_search import Candidate, fitted_candidates, whole_lesion
from core.anatomy.lesion_seeds import Seeds, seeds_in
from core.anatomy.lesion_surface import Surface, rays
from core.support.work import CancelCheck, Progress, ProgressCallback, stop_if

_USUAL_FITS, _MOST_FITS = 130, 600  # more are fitted only while the seeds are likely
_LIKELY_SEED = -2.0  # this and those below are log odds
_HOPELESS_SEED = -7.0
_LEAST_LIKELY, _SURE = -2.0, 4.0
_PART_ALLOWANCE = 3.0  # a whole may be this much less likely than a part of it, and still be preferred
_LONG = 1.5  # as its length over its width


class Finding(NamedTuple):
    surface: Surface
    log_odds: float


def findings_in(scan: BrainScan, progress: ProgressCallback, cancelled: CancelCheck) -> Iterator[Finding]:
    """Yield one finished surface for each place that may hold a lesion, the likeliest first."""
    progress(Progress(0.1, "Searching the brain"))
    found = fitted_to(seeds_in(scan, cancelled), scan, progress, cancelled)
    progress(Progress(0.85, "Outlining the candidates"))
    if found:
        yield from _distinct(
            scan, dict(zip(found, log_odds("surface", surface_measures(scan, found)), strict=True))
        )


def fitted_to(
    seeds: Seeds, scan: BrainScan, progress: ProgressCallback, cancelled: CancelCheck
) -> list[Candidate]:
    """Return surfaces that are fitted from the likeliest seeds."""
    if not len(seeds.centers_mm):
        return []
    odds, radii_mm = log_odds("seed", ray_measures(scan, *seeds)), seeds.lengths_mm.mean(1)
    is_open = odds > _HOPELESS_SEED
    starts: list[Surface] = []
    for n in np.argsort(-odds, kind="stable"):
        if len(starts) >= (_MOST_FITS if odds[n] > _LIKELY_SEED else _USUAL_FITS):
            break
        if is_open[n]:
            starts.append(Surface.sphere(seeds.centers_mm[n], radii_mm[n]))
            is_close = np.linalg.norm(seeds.centers_mm - seeds.centers_mm[n], axis=1) < 0.5 * radii_mm[n]
            is_open &= ~is_close | (abs(np.log(radii_mm / radii_mm[n])) > 0.2)
    found = []
    for n, start in enumerate(starts):
        stop_if(cancelled)
        if n % 10 == 0:
            progress(Progress(0.35 + 0.5 * n / len(starts), "Searching the brain"))
        found += fitted_candidates(scan.near, [start], ())
    return found


def _distinct(scan: BrainScan, odds: dict[Candidate, float]) -> Iterator[Finding]:
    left = sorted(odds, key=lambda each: -odds[each])
    done: list[Surface] = []
    while left and odds[best := left.pop(0)] > _LEAST_LIKELY:
        if any(_overlap(best.surface, each) for each in done):
            continue
        around = [each for each in left if _overlap(best.surface, each.surface)]
        around = [each for each in around if not any(_overlap(each.surface, other) for other in done)]
        # A nodule or a piece of a ring may outrank the whole lesion.
        around = [each for each in around if odds[each] > min(odds[best], _SURE) - _PART_ALLOWANCE]
        wholes = (each for each in around if each.signs.radius_mm > 1.6 * best.signs.radius_mm)
        chosen = next(
            (each for each in wholes if odds[each] > _LEAST_LIKELY and each.signs.elongation < _LONG), best
        )
        done.append(whole_lesion(scan.near, chosen, around))
        yield Finding(done[-1], float(odds[best]))


def _overlap(first: Surface, second: Surface) -> bool:
    """Return whether much of the smaller surface lies in the larger, or on its rim."""
    if np.linalg.norm(first.center_mm - second.center_mm) > 1.6 * (first.radius_mm + second.radius_mm):
        return False
    smaller, larger = sorted((first, second), key=lambda each: each.radius_mm)
    return bool((larger.beyond_mm(smaller.points_mm(rays(40))) < 0.8).mean() > 0.25)
