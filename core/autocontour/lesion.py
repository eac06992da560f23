"""A lesion found in a case's image, as its next target."""

import re

import numpy as np
from numpy.typing import ArrayLike

from core.case.snapshot import Case
from core.errors import InputError
from core.geometry import bounding_box, box_corners
from core.structures.mask import Mask, cell_lattice
from core.structures.operations import with_margin
from core.structures.region import inner_point
from core.structures.structure import MAX_NAME_LENGTH, Role, Structure, unused_color

_NECK_MM, _BRIDGE_RADIUS_MM = 3.0, 1.2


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


def with_neck(lesion: Mask, piece: Mask) -> Mask:
    """Return a piece together with what it takes to join it to a lesion that is close by."""
    near_lesion, near_piece = (with_margin(each, _NECK_MM) for each in (lesion, piece))
    joined = piece | (with_margin(near_lesion | near_piece, -_NECK_MM) & near_lesion & near_piece)
    if not (lesion.volume_mm3 and piece.volume_mm3) or len((lesion | joined).pieces()) <= len(
        lesion.pieces()
    ):
        return joined
    # Filling the crease does not join thin pieces, so a rod does.
    surface_mm, start_mm = lesion.surface_points_mm(1.0), inner_point(piece)
    rod_mm = surface_mm[np.linalg.norm(surface_mm - start_mm, axis=1).argmin()] - start_mm
    start, shape = piece.lattice.span_of(
        box_corners(*bounding_box([start_mm, start_mm + rod_mm], _BRIDGE_RADIUS_MM))
    )
    offsets_mm = piece.lattice.window(start, shape).points_mm() - start_mm
    along = (offsets_mm @ rod_mm / (rod_mm @ rod_mm)).clip(0, 1)[..., None]
    return joined | Mask.from_cells(
        piece.lattice, start, np.linalg.norm(offsets_mm - along * rod_mm, axis=-1) < _BRIDGE_RADIUS_MM
    )
