"""From a rigid motion to the nearest peak of mutual information.

The measure is that of Mattes et al. (IEEE Trans Med Imaging 22:120, 2003). Sample i has bin a_i in one image,
and the value v_i, in bins, under it in the other. With the cubic B-spline B, the joint histogram is

    p(a, b) = mean over i of [a = a_i] B(b - v_i)

which is smooth in the motion. The mutual information is the sum of p L, where L = log(p / (p(a) p(b))), and
its slope in v_i is the sum over b of -L(a_i, b) B'(b - v_i) / n. The samples are fixed during a descent, so
that nothing is gained by changing the overlap.

A head is nearly round, so the peak is several times flatter along a turn than along a shift. A quasi-Newton
method follows that ridge, where steepest descent stops short by a millimetre or two.
"""

from collections.abc import Callable

import numpy as np

from core.geometry import Bools, Floats
from core.imaging.agreement import levels_of, moved
from core.imaging.image import Image
from core.support.work import CancelCheck, stop_if

_LEVER_MM = 40.0  # scales a turn, so that it matters about as much as a shift
_PERCENT = 100.0  # scales the measure, so that the optimiser's tolerance is a relative one
_TOLERANCE = 1e-6
_MAX_EVALUATIONS, _MAX_TRIES_PER_STEP = 40, 6
_LEAST_SAMPLES = 50


class PairSamples:
    """Points of `part`, which lie between its voxels so that no motion is favoured, and all of `whole`."""

    def __init__(
        self, part: Image, whole: Image, *, count: int, bins: int, within: Callable[[Floats], Bools] | None
    ) -> None:
        """Take `count` points, or fewer if `within` passes under a quarter of those that are drawn."""
        index = np.random.default_rng(0).uniform(0, np.array(part.grid.shape) - 1, (4 * count, 3))
        index = index[within(part.grid.to_patient(index))] if within else index
        index = index[np.lexsort(index[:count, 1::-1].astype(int).T)]  # in the order of memory, for speed
        self.points_mm = part.grid.to_patient(index)
        self.own_bins = np.rint(_with_gradient(_in_bins(part, bins), index)[0]).astype(int)
        self.bins, self.grid, self.values = bins, whole.grid, _in_bins(whole, bins)


class Peak:
    """The mutual information around a motion, of the samples that it carries to where `counts` is true."""

    def __init__(self, samples: PairSamples, motion: Floats, counts: Callable[[Floats], Bools]) -> None:
        points_mm = moved(samples.points_mm, motion)
        kept = counts(points_mm)
        self.is_empty = bool(kept.sum() < _LEAST_SAMPLES)
        self._samples, self._motion, self._own_bins = samples, motion, samples.own_bins[kept]
        self.pivot_mm = np.zeros(3) if self.is_empty else points_mm[kept].mean(0)
        self._arms_mm = points_mm[kept] - self.pivot_mm

    def top(self, last_step_mm: float, cancelled: CancelCheck) -> Floats:
        """Return the motion at the top of the peak, once two steps running are shorter than this."""
        from scipy.optimize import minimize  # slow to import, and the window opens without it

        def cost(step: Floats) -> tuple[float, Floats]:
            stop_if(cancelled)
            nats, slope = self.at(step[:3], step[3:] / _LEVER_MM)
            return -_PERCENT * nats, -_PERCENT * slope / np.repeat([1, _LEVER_MM], 3)

        def stop_when_settled(step: Floats) -> None:
            path.append(step.copy())
            if len(path) > 2 and np.linalg.norm(np.diff(path[-3:], axis=0), axis=1).max() < last_step_mm:
                raise StopIteration

        path: list[Floats] = [np.zeros(6)]
        options = {"maxfun": _MAX_EVALUATIONS, "maxls": _MAX_TRIES_PER_STEP, "ftol": _TOLERANCE}
        step = minimize(
            cost, path[0], jac=True, method="L-BFGS-B", callback=stop_when_settled, options=options
        ).x
        change = np.eye(4)
        change[:3, :3] = _rotation(step[3:] / _LEVER_MM)
        change[:3, 3] = self.pivot_mm + step[:3] - change[:3, :3] @ self.pivot_mm
        return change @ self._motion

    def at(self, shift_mm: Floats, turn_rad: Floats) -> tuple[float, Floats]:
        """Return the mutual information in nats after a further turn and shift, and its slope in those."""
        samples, count = self._samples, len(self._arms_mm)
        arms_mm = np.einsum("ij,kj->ik", self._arms_mm, _rotation(turn_rad))
        per_mm = np.linalg.inv(samples.grid.steps_mm)
        index = np.einsum("ij,jk->ik", arms_mm, per_mm) + samples.grid.to_index(self.pivot_mm + shift_mm)
        values, gradients = _with_gradient(samples.values, index)
        width, below = samples.bins + 2, values.astype(int)  # the spline reaches one bin past each end
        cells, t = self._own_bins * width + below, values - below
        first, second, last = (1 - t) * (1 - t) * (1 - t) / 6, 2 / 3 + t * t * (t / 2 - 1), t * t * t / 6
        weights = first, second, 1 - first - second - last, last
        counts = sum(np.bincount(cells + n, each, samples.bins * width) for n, each in enumerate(weights))
        joint = np.reshape(counts, (samples.bins, width)) / count + 1e-12
        logs = np.log(joint / joint.sum(0) / joint.sum(1)[:, None])
        rises = np.diff(logs.ravel())
        slopes = (
            rises[cells] * (1 - t) ** 2 + rises[cells + 1] * (1 + 2 * t * (1 - t)) + rises[cells + 2] * t * t
        )
        forces = np.einsum("ji,kj->ik", gradients * slopes, per_mm) / (2 * count)
        return float((joint * logs).sum()), np.concatenate([forces.sum(0), np.cross(arms_mm, forces).sum(0)])


def _rotation(turn_rad: Floats) -> Floats:
    from scipy.spatial.transform import Rotation

    return np.asarray(Rotation.from_rotvec(turn_rad).as_matrix())


def _in_bins(image: Image, bins: int) -> Floats:
    levels = levels_of(image)
    return np.ascontiguousarray((levels - levels.min()) * np.float32((bins - 1.001) / np.ptp(levels)))


def _with_gradient(values: Floats, index: Floats) -> tuple[Floats, Floats]:
    """Interpolate trilinearly, and return the gradient too, with a row for each axis. Edges are continued."""
    shape = np.array(values.shape)
    within = np.clip(index, 0, np.maximum(shape - 1.001, 0))
    below = within.astype(int)
    a, b, c = (within - below).T.astype(np.float32)
    strides = np.array([shape[1] * shape[2], shape[2], 1]) * (shape > 1)
    corners = np.moveaxis(np.indices((2, 2, 2)), 0, -1) @ strides
    cube = values.ravel()[corners[..., None] + below @ strides]
    along_a = cube[1] - cube[0]
    square = cube[0] + a * along_a
    along_a, along_b = along_a[0] + b * (along_a[1] - along_a[0]), square[1] - square[0]
    line = square[0] + b * along_b
    gradients = np.array([*(low + c * (high - low) for low, high in (along_a, along_b)), line[1] - line[0]])
    return line[0] + c * gradients[2], gradients * (within == index).T
