"""How far each outline of a structure reaches along the normal. Faces are rows of (bottom, top)."""

import numpy as np

from core.geometry import Floats
from core.structures.gaps import THICK_SLICE_MM, Gaps, usual
from core.structures.outlines import Shapes, facing_pairs, meeting_pairs
from core.structures.slices import Slices

UNKNOWN_SLICE_MM = 1.0
_ROUNDING = 0.05  # of a slab's thickness: a crack or a difference this small was not meant
_LISTED_GAPS = 3


def inferred_faces(
    shapes: Shapes, heights_mm: Floats, slices: Slices | None, lone_mm: float | None
) -> tuple[Floats, list[str]]:
    """Return the faces of each outline's slab, and a warning for each doubt.

    A slab reaches halfway to the next outline of the same piece, and as far at the piece's ends.

    `slices` are parallel to the outlines. `lone_mm` is the thickness of a lone one if they cannot tell.
    """
    gaps = Gaps(shapes, heights_mm, slices)
    lower, upper, steps_mm = gaps.lower[gaps.closed], gaps.upper[gaps.closed], gaps.mm[gaps.closed]
    faces = np.full((len(shapes), 2), np.nan)
    faces[lower, 1] = faces[upper, 0] = (heights_mm[lower] + heights_mm[upper]) / 2
    is_free = np.isnan(faces)
    faces = np.where(is_free, 2 * heights_mm[:, None] - faces[:, ::-1], faces)
    doubts = _gap_doubts(gaps, heights_mm)

    lone = is_free.all(1)
    for n in np.flatnonzero(lone & ~gaps.on_slices):
        if len(beside := np.flatnonzero(~lone & (heights_mm == heights_mm[n]))):
            faces[n] = faces[beside[0]]
    if (left := np.isnan(faces[:, 0])).any():
        if slices:
            faces[left] = slices.height_at(slices.number_at(heights_mm[left])[:, None] + (-0.5, 0.5))
        else:
            thickness_mm = usual(steps_mm) if len(steps_mm) else lone_mm or _guessed_step_mm(heights_mm)
            faces[left] = heights_mm[left, None] + np.array([-0.5, 0.5]) * thickness_mm
            if not len(steps_mm) and lone_mm is None:
                doubts.append(
                    "has no two contours on neighbouring planes, and no image shows its slices; "
                    f"each contour is taken as {thickness_mm:.3g} mm thick"
                )
    even = _even_faces(heights_mm)
    is_rounding = is_free & (np.abs(faces - even) < _ROUNDING / 2 * np.diff(faces))
    return _without_overlaps(shapes, heights_mm, np.where(is_rounding, even, faces)), doubts


def stated_faces(shapes: Shapes, heights_mm: Floats, faces_mm: Floats) -> Floats:
    """Return the faces that a file gives, without the cracks and overlaps that rounding leaves."""
    faces = faces_mm.copy()
    lower, upper = facing_pairs(shapes, heights_mm)
    tops, bottoms = faces[lower, 1], faces[upper, 0]
    meet = bottoms - tops < _ROUNDING * np.diff(faces[lower])[:, 0]
    middles = np.clip((tops + bottoms) / 2, heights_mm[lower], heights_mm[upper])
    faces[lower[meet], 1] = faces[upper[meet], 0] = middles[meet]
    return _without_overlaps(shapes, heights_mm, faces)


def _guessed_step_mm(heights_mm: Floats) -> float:
    steps = np.diff(np.unique(heights_mm))
    return usual(steps) if len(steps) and usual(steps) <= THICK_SLICE_MM else UNKNOWN_SLICE_MM


def _even_faces(heights_mm: Floats) -> Floats:
    """Return faces as if all planes were their usual step apart, which averages out rounded coordinates."""
    planes, plane_of = np.unique(heights_mm, return_inverse=True)
    steps = np.diff(planes)
    step_mm = usual(steps) if len(steps) else np.nan
    faces = np.column_stack([planes - step_mm / 2, planes + step_mm / 2])
    touching = np.flatnonzero(steps < step_mm * (1 + _ROUNDING))
    faces[touching, 1] = faces[touching + 1, 0] = (planes[touching] + planes[touching + 1]) / 2
    return faces[plane_of]


def _without_overlaps(shapes: Shapes, heights_mm: Floats, faces: Floats) -> Floats:
    """Where two slabs would share space, cut back the one that reaches past halfway."""
    for pair in zip(*meeting_pairs(shapes, faces, slack_mm=-1e-9), strict=True):
        lower, upper = sorted(pair, key=lambda n: heights_mm[n])
        if heights_mm[lower] < heights_mm[upper] and faces[upper, 0] < faces[lower, 1]:
            halfway = (heights_mm[lower] + heights_mm[upper]) / 2
            faces[lower, 1] = faces[upper, 0] = np.clip(halfway, faces[upper, 0], faces[lower, 1])
    return faces


def _gap_doubts(gaps: Gaps, heights_mm: Floats) -> list[str]:
    doubts = []
    if gaps.parting.any():
        ends = np.column_stack([heights_mm[gaps.lower], heights_mm[gaps.upper]])[gaps.parting]
        spans = [f"{low:.1f} and {high:.1f}" for low, high in np.unique(ends.round(1) + 0.0, axis=0)]
        listed = ", ".join(spans[:_LISTED_GAPS])
        if len(spans) > _LISTED_GAPS:
            listed += ", ..."
        doubts.append(
            f"has a gap between its contours at {listed} mm, so it is in separate pieces there; "
            "interpolate if a slice was skipped by mistake"
        )
    if gaps.doubtful.any():
        doubts.append(
            f"has contours up to {gaps.mm[gaps.doubtful].max():.3g} mm apart that were joined into one "
            "solid; check that they are not separate pieces"
        )
    return doubts
