"""The jumps between layouts that a descent cannot make."""

from collections.abc import Callable
from functools import partial

import numpy as np

from core.geometry import Floats, Ints
from core.optimise import tuning
from core.optimise.layout import Layout

Usefulness = Callable[[Ints, Floats], Floats]  # of new shots of these sizes at these centres


class Moves:
    """Random changes to a layout: inserting, removing, moving, resizing, splitting or merging shots.

    `inside_mm` are points of the lesion, and `radii_mm` the half widths of the allowed shots.
    """

    def __init__(
        self, inside_mm: Floats, radii_mm: Floats, max_shots: int, random: np.random.Generator
    ) -> None:
        self._inside_mm, self._radii_mm, self._max_shots, self._random = (
            inside_mm,
            radii_mm,
            max_shots,
            random,
        )

    def jump(self, layout: Layout, cold_mm: Floats, usefulness: Usefulness) -> Layout:
        """Return the layout after one random move.

        `cold_mm` are points where more dose would help, each repeated by how much it would.
        """
        insert = partial(self._inserted, cold_mm=cold_mm, usefulness=usefulness)
        has_room, has_spare = len(layout) < self._max_shots, len(layout) > 1
        chances = tuning.JUMP_CHANCES
        jumps: tuple[tuple[float, Callable[[], Layout]], ...] = (
            (chances.insert * has_room, lambda: insert(layout)),
            (chances.remove * has_spare, lambda: layout.without(self._weak(layout))),
            (chances.relocate * has_spare, lambda: insert(layout.without(self._weak(layout)))),
            (chances.resize, lambda: self._resized(layout)),
            (chances.split * (has_room or has_spare), lambda: self._split(layout)),
            (chances.merge * has_spare, lambda: self._merged(layout)),
            (chances.merge * has_spare, lambda: insert(self._merged(layout))),
        )
        return jumps[self._pick(np.array([chance for chance, _ in jumps]))][1]()

    def _pick(self, chances: Floats) -> int:
        totals = np.cumsum(chances)
        return int(np.searchsorted(totals, self._random.random() * totals[-1], side="right"))

    def _middles_near(self, points_mm: Floats, reaches_mm: Floats) -> Floats:
        """Return the centroid of each point together with the part of the lesion within its reach."""
        inside_mm = self._inside_mm
        squares = (inside_mm**2).sum(1) - 2 * points_mm @ inside_mm.T + (points_mm**2).sum(1)[:, None]
        near = squares < reaches_mm[:, None] ** 2
        return (np.einsum("cp,pi->ci", near, inside_mm) + points_mm) / (near.sum(1)[:, None] + 1)

    def _inserted(self, layout: Layout, *, cold_mm: Floats, usefulness: Usefulness) -> Layout:
        """Add the most useful of a few shots, mostly small, that lie just inside cold points."""
        random, count = self._random, tuning.CANDIDATE_SHOTS
        sizes = np.minimum(random.geometric(tuning.SMALLER_SHOT_CHANCE, count) - 1, layout.sizes.max())
        reaches_mm = random.uniform(*tuning.SHOT_REACH, count) * self._radii_mm[sizes]
        centers_mm = self._middles_near(cold_mm[random.integers(len(cold_mm), size=count)], reaches_mm)
        best = usefulness(sizes, centers_mm).argmax()
        return layout.with_shot(int(sizes[best]), centers_mm[best], tuning.NEW_EXPOSURE)

    def _weak(self, layout: Layout) -> int:
        """Pick a shot at random, favouring those without which F would rise least, going by the curvature."""
        inverse_curvatures = np.maximum(layout.curvature.diagonal()[3 :: layout.variables.shape[1]], 1e-3)
        return self._pick(1 / (tuning.LEAST_LOSS + layout.exposures / inverse_curvatures) ** 2)

    def _resized(self, layout: Layout) -> Layout:
        shot = int(self._random.integers(len(layout)))
        old, center_mm = int(layout.sizes[shot]), layout.centers_mm[shot]
        sizes = [size for size in (old - 1, old + 1) if 0 <= size < len(self._radii_mm)] or [old]
        size = sizes[self._random.integers(len(sizes))]
        # The side that faces the surface stays about where it is, as far as the lesion has room.
        inward_mm = (
            self._middles_near(center_mm[None], tuning.SHOT_REACH[1] * self._radii_mm[[old]])[0]
            - center_mm
            + self._random.normal(0, tuning.RESIZE_JITTER_MM, 3)
        )
        growth_mm = (self._radii_mm[size] - self._radii_mm[old]) * self._random.uniform(*tuning.RESIZE_SHIFT)
        center_mm = center_mm + inward_mm / np.linalg.norm(inward_mm) * growth_mm * (len(layout) > 1)
        exposure = layout.exposures[shot] * min(
            tuning.MOST_RESIZE_GAIN, self._radii_mm[old] / self._radii_mm[size]
        )
        return layout.without(shot).with_shot(size, center_mm, exposure + tuning.LEAST_FREE_EXPOSURE)

    def _split(self, layout: Layout) -> Layout:
        """Split a strong shot in two, first dropping a weak one if there is no room."""
        if len(layout) >= self._max_shots:
            layout = layout.without(self._weak(layout))
        shot = self._pick(layout.exposures * (1 + layout.sizes) + 1e-6)
        old, center_mm = int(layout.sizes[shot]), layout.centers_mm[shot]
        half = tuning.SPLIT_EXPOSURE * float(layout.exposures[shot]) + tuning.LEAST_FREE_EXPOSURE
        apart_mm = self._random.normal(0, tuning.SPLIT_SPREAD * self._radii_mm[old], 3)
        smaller = max(0, old - int(self._random.integers(2)))
        layout = layout.without(shot).with_shot(old, center_mm - apart_mm, half)
        return layout.with_shot(smaller, center_mm + apart_mm * (1 + old - smaller), half)

    def _merged(self, layout: Layout) -> Layout:
        """Merge a random shot with its nearest neighbour."""
        first = int(self._random.integers(len(layout)))
        apart_mm = np.linalg.norm(layout.centers_mm - layout.centers_mm[first], axis=1)
        apart_mm += np.abs(self._radii_mm[layout.sizes] - self._radii_mm[layout.sizes[first]])
        apart_mm[first] = np.inf
        pair = np.array([first, apart_mm.argmin()])
        exposures = layout.exposures[pair] + tuning.LEAST_FREE_EXPOSURE
        return layout.without(pair).with_shot(
            size=int(layout.sizes[pair].max()),
            center_mm=np.average(layout.centers_mm[pair], axis=0, weights=exposures),
            exposure=float(exposures.sum()) / (2 * tuning.SPLIT_EXPOSURE),
        )
