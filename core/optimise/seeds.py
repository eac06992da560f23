"""First layouts, which differ in how large their shots are."""

import numpy as np

from core.geometry import Floats
from core.optimise import tuning
from core.optimise.layout import Layout


def greedy_layout(
    inside_mm: Floats,
    depths_mm: Floats,
    volume_mm3: float,
    radii_mm: Floats,
    *,
    max_shots: int,
    boldness: float,
    random: np.random.Generator,
) -> Layout:
    """Return a layout made by repeatedly putting the largest shot that fits where most is uncovered.

    `inside_mm` are evenly spread points of the lesion. A shot fits at a point whose depth, times the
    boldness, reaches its radius.
    """
    can_fill = 4 / 3 * np.pi * radii_mm**3 * max_shots >= tuning.SEED_FILL * volume_mm3
    smallest = int(can_fill.argmax()) if can_fill.any() else len(radii_mm) - 1
    fitting = np.maximum(smallest, np.searchsorted(radii_mm, boldness * depths_mm) - 1)
    bare = np.arange(len(inside_mm))
    sizes: list[int] = []
    centers_mm = []
    while len(sizes) < max_shots and len(bare) > tuning.SEED_BARE_SHARE * len(inside_mm):
        size = int(fitting[bare].max())
        tries = inside_mm[random.choice(bare[fitting[bare] == size], tuning.SEED_TRIES)]
        held = ((tries[:, None] - inside_mm[bare]) ** 2).sum(2) < radii_mm[size] ** 2
        best = held[held.sum(1).argmax()]
        sizes.append(size)
        centers_mm.append(inside_mm[bare[best]].mean(0))
        bare = bare[~best]
    exposures = tuning.SEED_EXPOSURE + tuning.SEED_EXPOSURE_PER_SIZE * np.array(sizes)
    return Layout.of_shots(len(radii_mm), np.array(sizes)[:, None], np.array(centers_mm), exposures)
