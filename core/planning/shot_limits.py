"""Sharing each target's limit on shots among its lesions."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from core.dose.shot import Shot
from core.errors import InputError
from core.model.problem import Problem

MAX_LESIONS = 200  # more are far likelier to be noise in a segmentation than a head that could be treated
_NEED_EXPONENT = 0.45  # the shots that a lesion can use grow with about this power of its volume


def require_plannable(problem: Problem) -> None:
    problem.require_target()
    if len(problem.lesions) > MAX_LESIONS:
        name, count = Counter(lesion.target for lesion in problem.lesions).most_common(1)[0]
        where = f', {count} of them in "{name}"' if count > 1 else ""
        raise InputError(
            f"The targets have {len(problem.lesions)} separate lesions{where}, "
            f"and the limit is {MAX_LESIONS}. Remove stray pieces, or plan fewer targets."
        )


def shots_allowed(problem: Problem, held: Sequence[Shot] = ()) -> list[int]:
    """Return each lesion's maximum shots, beside its held ones. If they are too few, the largest get them."""
    has_held = Counter(map(problem.lesion_number, held))
    allowed = [0] * len(problem.lesions)
    for number in range(len(problem.targets)):
        own = [n for n, lesion in enumerate(problem.lesions) if lesion.target_number == number]
        needs = np.array([problem.lesions[n].region.volume_mm3 for n in own]) ** _NEED_EXPONENT
        counts = np.array([has_held[n] for n in own])
        for _ in range(problem.shot_limit_for(len(own)) - counts.sum()):
            # The lesions are in order of size, so the first with no shot is the largest.
            claims = needs / (counts + 1) * (counts < problem.shot_limit)
            if claims.any():
                counts[counts.argmin() if counts.min() == 0 else claims.argmax()] += 1
        for n, count in zip(own, counts.tolist(), strict=True):
            allowed[n] = count - has_held[n]
    return allowed
