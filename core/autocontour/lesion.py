"""A lesion found in a case's image, as its next target."""

import re

import numpy as np
from numpy.typing import ArrayLike

from core.case.snapshot import Case
from core.errors import InputError
from core.structures.mask import Mask, cell_lattice
from core.structures.structure import MAX_NAME_LENGTH, Role, Structure, unused_color


def outline_lesion(case: Case, points_mm: ArrayLike) -> Structure:
    """Return a new target around an enhancing lesion in the first series. The case is not changed.

    Args:
        case: A case with an image.
        points_mm: One point inside the lesion, or two at opposite edges of it, in patient coordinates.

    Raises:
        InputError: There is no lesion there.
    """
    from core.anatomy.lesion import LesionFinder

    if case.image is None:
        raise InputError("There is no image to find a lesion in.")
    try:
        points = np.atleast_2d(np.asarray(points_mm, float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape not in ((1, 3), (2, 3)) or not np.isfinite(points).all():
        raise InputError("Give one point inside the lesion, or two at its edges, each as x, y and z in mm.")
    return next_lesion(case, LesionFinder(case.image, points).outline(cell_lattice(case.grid)))


def next_lesion(case: Case, cells: Mask) -> Structure:
    if not cells.volume_mm3:
        raise InputError("What was found is too small to outline on these slices.")
    color = unused_color(Role.TARGET, [each.color for each in case.structures])
    return Structure(name=next_lesion_name(case), role=Role.TARGET, color=color, region=cells)


def next_lesion_name(case: Case) -> str:
    """Return the name that goes on from the last numbered target, as from Met 7 to Met 8."""
    numbered = [re.fullmatch(r"(.*\D)\d{1,3}", each.name) for each in case.with_role(Role.TARGET)]
    stem = next((each[1] for each in reversed(numbered) if each), "Lesion ")[: MAX_NAME_LENGTH - 4]
    taken = [re.fullmatch(rf"{re.escape(stem)}(\d{{1,4}})", s.name, re.IGNORECASE) for s in case.structures]
    return f"{stem}{1 + max((int(each[1]) for each in taken if each), default=0)}"
