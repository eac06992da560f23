"""Affine registration of the brain template to a scan, which finds where the brain lies.

Every shift is tried at once for each of a few tilts and sizes, by masked correlation in the Fourier domain
(Padfield, IEEE Trans. Image Processing 21, 2012). The likeliest are refined, and the best is kept.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, optimize
from scipy.spatial.transform import Rotation

from core.anatomy.grid_values import GridValues
from core.anatomy.similarity import Match, NormalisedScan, TemplateLevel
from core.anatomy.template import TEMPLATE_CENTER_MM, Template
from core.geometry import Floats, Grid, bounding_box
from core.imaging.agreement import moved
from core.support.work import CancelCheck, parallel_map, stop_if

_SEARCH_STEP_MM = 7.0
_SEARCH_REACH_MM = 98.0  # from the template's centre, at the largest size
_USUAL_SIZE = 0.9  # the template is larger than most brains
# Degrees about x, y and z, and size. Heads differ most in how far they nod.
_POSES = (
    *(((nod, 0, 0), size) for nod in (-42, -28, -14, 0, 14, 28, 42) for size in (0.84, 0.93)),
    *(((nod, roll, turn), 0.89) for nod in (-16, 12) for roll in (-18, 0, 18) for turn in (-18, 0, 18)),
)
_STARTS = 6
_RADIUS_MM = 50.0  # turns a change of the matrix into the distance that it moves tissue
_STRAIN_PENALTY = 0.5  # keeps the shape of a brain where a scan shows too little to settle it


def placed(template: Template, scan: NormalisedScan, cancelled: CancelCheck) -> Floats:
    """Return the 4 x 4 affine map from the template's coordinates to the patient's."""
    level = TemplateLevel(template, step_mm=5.0, window_mm=50.0)
    blurred = scan.blurred(level.step_mm)

    def refined(start: Floats) -> tuple[float, Floats]:
        return _refined(start, level, scan, blurred, cancelled)

    fits = parallel_map(refined, _likely_starts(level, blurred, cancelled))
    return refined(max(fits, key=lambda fit: fit[0])[1])[1]


def descended(
    cost: Callable[[Floats], tuple[float, Floats]], count: int, *, steps: int, cancelled: CancelCheck
) -> Floats:
    """Minimise `cost` from `count` zeros, in a fixed number of steps so the work is the same anywhere."""

    def checked(values: Floats) -> tuple[float, Floats]:
        stop_if(cancelled)
        return cost(values)

    options = {"maxiter": steps, "maxfun": steps + 5, "gtol": 0, "ftol": 1e-5}
    return optimize.minimize(checked, np.zeros(count), jac=True, method="L-BFGS-B", options=options).x


def _refined(
    start: Floats, level: TemplateLevel, scan: NormalisedScan, blurred: GridValues, cancelled: CancelCheck
) -> tuple[float, Floats]:
    """Return the nearest good affine map and its merit.

    The merit comes first. It is the match, reduced for the share of the template that the scan leaves out.
    """
    start_mm = moved(level.points_mm, start).astype(np.float32)
    match = Match(level, blurred, scan.shows(start_mm))
    levers = np.column_stack([(level.points_mm - TEMPLATE_CENTER_MM) / _RADIUS_MM, np.ones(len(start_mm))])
    levers = levers.astype(np.float32)

    def affine(change_mm: Floats) -> Floats:
        change, result = change_mm.reshape(3, 4), start.copy()
        result[:3, :3] += change[:, :3] / _RADIUS_MM
        result[:3, 3] += change[:, 3] - change[:, :3] @ TEMPLATE_CENTER_MM / _RADIUS_MM
        return result

    def cost(change_mm: Floats) -> tuple[float, Floats]:
        score, pulls = match.at(start_mm + levers @ change_mm.reshape(3, 4).T.astype(np.float32))
        left, sizes, right = np.linalg.svd(affine(change_mm)[:3, :3])
        strains = sizes - _USUAL_SIZE
        slope = -(pulls.T @ levers).astype(float)
        slope[:, :3] += 2 * _STRAIN_PENALTY * (left * strains) @ right / _RADIUS_MM
        return _STRAIN_PENALTY * float(strains @ strains) - score, slope.ravel()

    end = affine(descended(cost, 12, steps=25, cancelled=cancelled))
    end_mm = moved(level.points_mm, end).astype(np.float32)
    shown = scan.shows(end_mm)
    return Match(level, blurred, shown).at(end_mm)[0] * float(shown.mean()) ** 0.25, end


def _likely_starts(level: TemplateLevel, blurred: GridValues, cancelled: CancelCheck) -> list[Floats]:
    grid = Grid.from_box(*bounding_box(blurred.grid.corners_mm), _SEARCH_STEP_MM)
    patch = Grid.from_box((-_SEARCH_REACH_MM,) * 3, (_SEARCH_REACH_MM,) * 3, _SEARCH_STEP_MM)
    # The brain's centre is sought within the scan's box, so half a patch of padding keeps it from wrapping.
    half = patch.shape[0] // 2
    padded = [fft.next_fast_len(max(count + half, patch.shape[0]), real=True) for count in grid.shape]
    seen = blurred.grid.holds(grid.points_mm()).astype(np.float32)
    s = blurred.at(grid.points_mm()) * seen
    of_seen, of_s, of_ss = (fft.rfftn(each, padded) for each in (seen, s, s * s))
    counted = GridValues(level.as_volume(np.ones_like(level.levels)), level.grid)
    patch_mm = patch.points_mm()

    def sums(of_scan: Floats, of_patch: Floats) -> Floats:
        """Return the cross-correlation of scan and patch, with the patch's centre on each grid node."""
        circular = np.roll(fft.irfftn(of_scan * of_patch, padded), (half,) * 3, (0, 1, 2))
        return circular[tuple(map(slice, grid.shape))]

    def best_shift(pose: tuple[tuple[int, int, int], float]) -> tuple[float, Floats]:
        stop_if(cancelled)
        start = np.eye(4)
        start[:3, :3] = Rotation.from_euler("xyz", pose[0], degrees=True).as_matrix() * pose[1]
        from_mm = patch_mm @ np.linalg.inv(start[:3, :3]).T + TEMPLATE_CENTER_MM
        weight, t = counted.at(from_mm) * counted.grid.holds(from_mm), level.t1.at(from_mm)
        of_w, of_t, of_tt = (fft.rfftn(weight * t**power, padded).conj() for power in range(3))
        mass = np.maximum(sums(of_seen, of_w), 1)
        mean_s, mean_t = sums(of_s, of_w) / mass, sums(of_seen, of_t) / mass
        variances = (sums(of_ss, of_w) / mass - mean_s**2, sums(of_seen, of_tt) / mass - mean_t**2)
        spread = np.sqrt(np.prod(np.maximum(variances, 1e-3), axis=0))
        merits = (sums(of_s, of_t) / mass - mean_s * mean_t) / spread * np.sqrt(mass / weight.sum())
        start[:3, 3] = grid.to_patient(np.unravel_index(merits.argmax(), grid.shape))
        start[:3, 3] -= start[:3, :3] @ TEMPLATE_CENTER_MM
        return float(merits.max()), start

    tried = sorted(parallel_map(best_shift, _POSES), key=lambda each: -each[0])
    return [start for _, start in tried[:_STARTS]]
