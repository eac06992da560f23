"""The jumps between layouts that descent cannot make: removing, inserting, resizing and splitting shots."""

import numpy as np

from core.geometry import Floats
from core.optimise.descent import Layout


class Moves:
    """`inside` are points of the target, and `radii_mm` the half widths of the allowed shots."""

    def __init__(self, inside: Floats, radii_mm: Floats, max_shots: int, random: np.random.Generator) -> None:
        self._inside, self._radii_mm, self._max_shots, self._random = inside, radii_mm, max_shots, random

    def jump(self, layout: Layout, cold: Floats) -> Layout:
        """`cold` are points where more dose would help, each as often as it would."""
        kind = self._random.random()
        if len(layout.sizes) < self._max_shots and kind < 0.7:
            return self.inserted(layout, cold)
        if kind < 0.5:
            return self.inserted(layout.without(self._weak(layout)), cold)
        if kind < 0.75 or len(layout.sizes) < 2:
            return self._resized(layout)
        if kind < 0.9:
            return self._split(layout)
        return self._merged(layout, cold)

    def inserted(self, layout: Layout, cold: Floats) -> Layout:
        """One more shot, just inside a cold point. It is mostly a small one."""
        size = min(int(self._random.geometric(0.55)) - 1, int(layout.sizes.max(initial=0)))
        point = cold[self._random.integers(len(cold))]
        nearby = self._inside[((self._inside - point) ** 2).sum(1) < (1.5 * self._radii_mm[size]) ** 2]
        center = nearby.mean(0) if len(nearby) else point
        return layout.with_shot(size, center, 0.15 if len(layout.sizes) else 1.5)

    def _weak(self, layout: Layout) -> int:
        """A shot at random, the more likely the less dose it brings."""
        chances = 1 / (0.03 + layout.doses * (1 + layout.sizes)) ** 2
        return int(self._random.choice(len(chances), p=chances / chances.sum()))

    def _resized(self, layout: Layout) -> Layout:
        shot = int(self._random.integers(len(layout.sizes)))
        old = int(layout.sizes[shot])
        sizes = [size for size in (old - 1, old + 1) if 0 <= size < len(self._radii_mm)] or [old]
        size = int(self._random.choice(sizes))
        center, growth_mm = layout.centers[shot], self._radii_mm[size] - self._radii_mm[old]
        # The side that faces the surface stays about where it is.
        nearby = self._inside[((self._inside - center) ** 2).sum(1) < (1.5 * self._radii_mm[old]) ** 2]
        inward = (nearby.mean(0) - center if len(nearby) else 0) + self._random.normal(0, 0.3, 3)
        center = center + inward / np.linalg.norm(inward) * growth_mm * self._random.uniform(0.2, 0.9)
        dose = layout.doses[shot] * min(1.3, self._radii_mm[old] / self._radii_mm[size])
        return layout.without(shot).with_shot(size, center, max(0.05, dose))

    def _split(self, layout: Layout) -> Layout:
        """A strong shot becomes two, at the cost of a weak one if there is no room."""
        if len(layout.sizes) >= self._max_shots:
            layout = layout.without(self._weak(layout))
        chances = layout.doses * (1 + layout.sizes) + 1e-6
        shot = int(self._random.choice(len(chances), p=chances / chances.sum()))
        old, center, dose = int(layout.sizes[shot]), layout.centers[shot], float(layout.doses[shot])
        apart = self._random.normal(0, 0.15 * self._radii_mm[old], 3)
        smaller = max(0, old - int(self._random.integers(2)))
        layout = layout.without(shot).with_shot(old, center - apart, 0.6 * dose + 0.01)
        return layout.with_shot(smaller, center + apart * (1 + old - smaller), 0.5 * dose + 0.01)

    def _merged(self, layout: Layout, cold: Floats) -> Layout:
        """Two near shots become one, and the spare goes where it is cold."""
        first = int(self._random.integers(len(layout.sizes)))
        apart = np.linalg.norm(layout.centers - layout.centers[first], axis=1)
        apart += 3 * np.abs(layout.sizes - layout.sizes[first])
        apart[first] = np.inf
        pair = np.array([first, apart.argmin()])
        doses = layout.doses[pair] + 0.01
        center = np.average(layout.centers[pair], axis=0, weights=doses)
        merged = layout.without(pair).with_shot(
            int(layout.sizes[pair].max()), center, 0.9 * float(doses.sum())
        )
        return self.inserted(merged, cold)
