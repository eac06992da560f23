"""From one ROI's contours to its solid."""

from collections import Counter

import numpy as np
from pydicom import Dataset

from core.dicom.headers import numbers, text
from core.errors import InputError
from core.geometry import Floats
from core.imaging.placement import MAX_SPAN_MM
from core.notices import Code, Notice
from core.structures.contours import ContourStack
from core.structures.gaps import usual
from core.structures.ring_stack import StatedSlab, stacked
from core.structures.slices import Slices

CONTOUR_DATA = 0x30060050
_XOR = "CLOSEDPLANAR_XOR"
_INTERPOLATED = "INTERPOLATED_PLANAR"  # not a standard term, but some systems fill in slices with it
_FURTHEST_MM = 100 * MAX_SPAN_MM  # from the origin, which need not be in the patient


def read_solid(
    item: Dataset, name: str, slices: Slices | None, *, is_own: bool
) -> tuple[ContourStack, list[Notice]]:
    """Return an ROI's solid, and notices of what was in doubt. An error's text follows "left out:"."""
    every = list(item.get("ContourSequence") or [])
    contours, rings, doubts = _closed_rings(every)
    points = np.concatenate(rings)
    if not (np.abs(points) < _FURTHEST_MM).all() or np.ptp(points, axis=0).max() > MAX_SPAN_MM:
        raise InputError("its coordinates are impossible")
    xor = any(_kind(contour) == _XOR for contour in contours)
    # Other programs' slabs are unreliable.
    stated = _stated_slabs(contours) if is_own else None
    slabs = stacked(rings, slices=slices, lone_mm=slices.step_mm if slices else None, xor=xor, stated=stated)
    steps = np.diff(np.unique(slabs.heights_mm))
    if is_own and not stated and slices and slices.are_even and len(steps):
        # Where shotplan states no slab, it means its planes' usual step, and every gap is meant.
        slabs = stacked(rings, xor=xor, stated=[StatedSlab(usual(steps), np.zeros(3))] * len(rings))
    solid = ContourStack.from_stacked(slabs)
    if solid.volume_mm3 < 1e-6:
        raise InputError("its contours enclose nothing")
    notices = [Notice(Code.CONTOURS_DOUBTFUL, name, f'"{name}" {doubt}.') for doubt in doubts + slabs.doubts]
    if flat := sum(map(_is_closed, every)) - len(rings):
        told = (
            f'"{name}" has contours of under three points, {flat} of its {len(every)}. They enclose nothing.'
        )
        notices.append(Notice(Code.CONTOURS_WITHOUT_AREA, name, told))
    return solid, notices


def _kind(contour: Dataset) -> str:
    return text(contour, "ContourGeometricType").upper()


def _is_closed(contour: Dataset) -> bool:
    return _kind(contour).startswith("CLOSED") or _kind(contour) == _INTERPOLATED


def _closed_rings(contours: list[Dataset]) -> tuple[list[Dataset], list[Floats], list[str]]:
    kept, rings, odd_kinds, miscounted = [], [], Counter[str](), 0
    for place, contour in enumerate(contours, 1):
        kind = _kind(contour)
        if not kind.startswith("CLOSED"):
            odd_kinds[kind] += 1
            if kind != _INTERPOLATED:
                continue
        ring = _points(contour, place)
        stated = text(contour, "NumberOfContourPoints")
        # Programs differ on whether a repeated first point counts.
        miscounted += stated.isdecimal() and abs(int(stated) - len(ring)) > 1
        if len(ring) >= 3:
            kept.append(contour)
            rings.append(ring)
    if not rings:
        others = ", ".join(kind or "untyped" for kind in odd_kinds)
        raise InputError("it has no closed contours" + (f", only {others} ones" if others else ""))
    doubts = [
        f"has contours of type {kind or '(none)'}, {count} of its {len(contours)}; they were "
        + ("taken as closed" if kind == _INTERPOLATED else "passed over")
        for kind, count in odd_kinds.items()
    ]
    if miscounted:
        doubts.append(f"does not have the number of points that it states in {miscounted} of its contours")
    return kept, rings, doubts


def _points(contour: Dataset, place: int) -> Floats:
    # Parsing the bytes is far quicker than one object per number, and covers long contours stored as UN.
    value = contour.get_item(CONTOUR_DATA).value if CONTOUR_DATA in contour else None
    if isinstance(value, bytes):
        value = value.strip(b" \0").split(b"\\") if value.strip(b" \0") else []
    try:
        values = np.array(value or [], float)
    except ValueError:
        raise InputError(f"its contour {place} has a coordinate that is not a number") from None
    if values.size % 3:
        raise InputError(f"its contour {place} has {values.size} coordinates, which is not three to a point")
    return values.reshape(-1, 3)


def _stated_slabs(contours: list[Dataset]) -> list[StatedSlab] | None:
    """Return the contours' own slabs, or None unless every contour has one."""
    slabs = []
    for contour in contours:
        thickness = numbers(contour.get("ContourSlabThickness"), 1)
        if thickness is None or not 0 < thickness[0] < MAX_SPAN_MM:
            return None
        offset = numbers(contour.get("ContourOffsetVector"), 3)
        slabs.append(StatedSlab(float(thickness[0]), np.zeros(3) if offset is None else offset))
    return slabs
