"""Heads with many lesions, and plans for them that are made by hand and take no search."""

from dataclasses import replace

import numpy as np

import core
from core.structures.structure import Role, unused_color
from tests.support import shapes


def scattered_targets(count, center_mm, seed=0):
    """Balls of 4 to 14 mm, apart from each other, within about 55 mm of the centre."""
    random, targets = np.random.default_rng(seed), []
    while len(targets) < count:
        offset = random.uniform(-1, 1, 3)
        place = center_mm + offset * (52, 64, 42)
        if offset @ offset < 1 and all(np.linalg.norm(place - t.region.centroid_mm) > 20 for t in targets):
            made = shapes.structure(
                shapes.ball(place, 2 + 5 * random.random() ** 4, 1.0), f"Met {len(targets) + 1}"
            )
            targets.append(replace(made, color=unused_color(Role.TARGET, [each.color for each in targets])))
    return targets


def with_plain_plan(case, shot_count=None):
    """Shots near each lesion's middle, of about its size, timed to give it about its prescription."""
    problem, random, shots = case.problem(), np.random.default_rng(0), []
    counts = np.bincount(np.arange(shot_count or len(problem.lesions)) % len(problem.lesions))
    for lesion, count in zip(problem.lesions, counts, strict=True):
        across_mm = np.ptp(lesion.region.bounds_mm, axis=0).max()
        size_mm = next(
            (mm for mm in problem.delivery.machine.sizes_mm if 1.2 * mm >= across_mm),
            problem.delivery.machine.sizes_mm[-1],
        )
        for _ in range(count):
            center_mm = tuple(lesion.region.centroid_mm + (count > 1) * random.normal(0, 0.08 * across_mm, 3))
            shot = core.Shot(center_mm, size_mm, 0.65 * lesion.prescription_gy / count, target=lesion.target)
            shots.append(shot.deliverable())
    return case.holding(core.PlanRecord(problem=problem, shots=tuple(shots)))
