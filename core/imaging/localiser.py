"""Finding the Leksell frame from the marks of its localiser box.

A straight rod and the diagonal that meets it fix the frame, once it is known which corner of which plate
they make. Every pair of lines among the spots is tried as every corner. The pose that explains the most
spots is refined by one rigid least-squares fit to the marks of all slices, in which a stray mark has
little weight.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from core.errors import InputError
from core.geometry import Floats, as_point
from core.imaging.frame import CENTER_MM, LEKSELL_AXES, RODS, Frame, Mark, misses_mm, plates_of
from core.imaging.image import Image
from core.imaging.spots import Line, axial_axis, find_lines, find_spots
from core.support.work import CancelCheck, never

_MOST_TURN_DEG = 40.0  # from square. The box looks the same upside down, so the patient's axes must decide
_ANGLE_SLACK_DEG, _MEETING_MM = 4.0, 4.0  # for two lines to pass as a rod and its diagonal
_USED_Z_MM = (48.0, 152.0)  # nearer to the ends of a diagonal, its mark merges with a rod's
_CAPTURES_MM = (8.0, 6.0, 4.0, 4.0)  # how far from a rod a spot may be its mark, as the fit settles
_POSES_REFINED = 4
_STRAY_MM = 0.8  # a mark that misses by this has half its weight, and the weight then falls steeply
_LEAST_MARKS_ON_ROD, _LEAST_ROD_SHARE = 3, 0.15  # of the best rod's marks; fewer are a chance crossing

# A fit is refused beyond these.
_WORST_MEAN_MM = 1.0
_FAR_MM, _MOST_FAR_SHARE = 2.0, 0.1
_MARK_NOISE_MM, _MOST_DOUBT_MM = (
    0.3,
    0.4,
)  # marks this uncertain must fix points 50 mm from the centre to this
_MOST_STRETCH, _STRETCH_SPAN_MM = 0.025, 50.0  # along Z, which only diagonals this long can show
_INDEPENDENT_MM = 3.0  # distortion moves the marks of closer slices alike

_NO_FRAME = "No Leksell frame was found"


def find_frame(
    image: Image | None, *, dropped_slices: Iterable[int] = (), cancelled: CancelCheck = never
) -> Frame:
    """Find the Leksell frame from the localiser's marks in an image.

    Args:
        image: An MR or CT image that shows the localiser box.
        dropped_slices: Indices of axial slices whose marks are left out of the fit.
        cancelled: Polled during the search. Return True from it to stop.

    Returns:
        The fitted frame, with its marks and their mean and maximum errors.

    Raises:
        InputError: There is no image, it shows no localiser, every slice is dropped, or the fit is bad.
        Cancelled: `cancelled` returned True.
    """
    frame = best_frame(image, cancelled=cancelled)
    if dropped := frozenset(dropped_slices):
        frame = with_slices_dropped(frame, dropped)
    if fault := fault_of(frame):
        raise InputError(fault)
    return frame


def best_frame(image: Image | None, *, cancelled: CancelCheck = never) -> Frame:
    """Return the best frame however badly it fits, so that its slices can be reviewed."""
    if image is None:
        raise InputError(f"{_NO_FRAME}: the case has no image to find its localiser in.")
    spots_mm = find_spots(image, cancelled)
    poses = _poses(find_lines(spots_mm, image.grid.steps_mm[axial_axis(image.grid)]))
    likeliest = sorted(poses, key=lambda pose: -len(_marks_of(pose, spots_mm, _CAPTURES_MM[0])))
    frames = [_settled(pose, spots_mm) for pose in likeliest[:_POSES_REFINED]]
    frame = max(frames, key=lambda each: len(each.marks), default=None)
    if frame is None or len({mark.rod for mark in frame.marks}) < 3:
        raise InputError(f"{_NO_FRAME}: {image.label} does not show the marks of a localiser box.")
    return frame


def with_slices_dropped(frame: Frame, slice_indices: Iterable[int]) -> Frame:
    """Return the frame fitted again to all its marks but those on these slices."""
    marked = frozenset(mark.slice_index for mark in frame.marks)
    return _fitted(frame, frame.marks, marked.intersection(slice_indices))


def fault_of(frame: Frame) -> str:
    """Return why a fit cannot be accepted, or "" if it can."""
    used = np.array([mark.slice_index not in frame.dropped_slices for mark in frame.marks])
    marks = list(itertools.compress(frame.marks, used))
    if len(plates_of(marks)) == 1:
        return (
            "The frame cannot be fitted: only one of the localiser's plates was found. "
            "The other is out of view, or the image's scale is wrong."
        )
    if (
        frame.mean_error_mm > _WORST_MEAN_MM
        or (frame.mark_errors_mm[used] > _FAR_MM).mean() > _MOST_FAR_SHARE
    ):
        return (
            f"The frame fits badly: {frame.summary}. "
            "The image may be distorted or wrongly scaled, or the patient may have moved."
        )
    if _doubt_mm(frame, marks) > _MOST_DOUBT_MM:
        return f"The frame cannot be fitted: too little of the localiser is in view ({frame.summary})."
    if abs(stretch := _stretch(frame, marks)) > _MOST_STRETCH:
        return (
            f"The frame fits badly: by its diagonals, the image's slice positions are {abs(stretch):.0%} off."
        )
    return ""


def _poses(lines: Sequence[Line]) -> Iterator[Frame]:
    for rod, diagonal in itertools.permutations(lines, 2):
        z = rod.direction
        if abs(np.degrees(np.arccos(np.clip(z @ diagonal.direction, -1, 1))) - 45) > _ANGLE_SLACK_DEG:
            continue
        y = diagonal.direction - (z @ diagonal.direction) * z
        y /= np.linalg.norm(y)
        axes = np.array([np.cross(y, z), y, z])
        turn, apart_mm = axes.T @ LEKSELL_AXES, axes @ (diagonal.point_mm - rod.point_mm)
        if np.trace(turn) < 1 + 2 * np.cos(np.radians(_MOST_TURN_DEG)) or abs(apart_mm[0]) > _MEETING_MM:
            continue
        corner_mm = rod.point_mm + (apart_mm[2] - apart_mm[1]) * z
        for each in RODS:
            if each.name == "diagonal" and each.plate != "front":
                end_mm = each.top_mm if apart_mm[1] > 0 else each.bottom_mm
                yield Frame.from_pose(corner_mm - np.subtract(end_mm, CENTER_MM) @ axes, turn)


def _marks_of(frame: Frame, spots_mm: Floats, capture_mm: float) -> list[Mark]:
    """Return the spot that is nearest to each rod on each slice."""
    leksell_mm, by_rod = frame.to_leksell(spots_mm), []
    is_used = (leksell_mm[..., 2] > _USED_Z_MM[0]) & (leksell_mm[..., 2] < _USED_Z_MM[1])
    for rod in range(len(RODS)):
        errors_mm = np.where(is_used, np.linalg.norm(misses_mm(leksell_mm, rod), axis=-1), np.inf)
        slices, nearest = np.flatnonzero(errors_mm.min(1) < capture_mm).tolist(), errors_mm.argmin(1)
        by_rod.append([Mark(n, rod, as_point(spots_mm[n, nearest[n]].round(3))) for n in slices])
    least = max(_LEAST_MARKS_ON_ROD, _LEAST_ROD_SHARE * max(map(len, by_rod)))
    marks = sorted(mark for own in by_rod if len(own) >= least for mark in own)
    # The front plate only stands in for a missing side: on a real box it sat 0.6 mm from its nominal place.
    sides = [mark for mark in marks if RODS[mark.rod].plate != "front"]
    return sides if len(plates_of(sides)) == 2 else marks


def _settled(frame: Frame, spots_mm: Floats) -> Frame:
    for capture_mm in _CAPTURES_MM:
        if not (marks := _marks_of(frame, spots_mm, capture_mm)):
            return replace(frame, marks=())
        frame = _fitted(frame, marks)
    return frame


def _fitted(frame: Frame, marks: Sequence[Mark], dropped: frozenset[int] = frozenset()) -> Frame:
    """Fit the frame to the marks by Gauss-Newton steps from a near pose, reweighting at each step."""
    from scipy.spatial.transform import Rotation  # slow to import, and few plans need it

    used = [mark for mark in marks if mark.slice_index not in dropped]
    if not used:
        raise InputError("The frame cannot be fitted with every slice dropped.")
    points_mm, rods = np.array([mark.point_mm for mark in used]), [mark.rod for mark in used]
    for _ in range(30):
        leksell_mm = frame.to_leksell(points_mm)
        misses = misses_mm(leksell_mm, rods)
        errors_mm = np.linalg.norm(misses, axis=1)
        # Where most marks miss, none of them is a stray: the fit must show that, not pick a few.
        roots = (1 + (errors_mm / max(_STRAY_MM, 2.5 * float(np.median(errors_mm)))) ** 4)[:, None] ** -0.5
        slopes = (_slopes(leksell_mm, rods) * roots[..., None]).reshape(-1, 6)
        step = np.linalg.lstsq(slopes, -(misses * roots).ravel(), rcond=1e-9)[0]
        turn = LEKSELL_AXES @ Rotation.from_rotvec(-step[3:]).as_matrix() @ LEKSELL_AXES
        frame = Frame.from_pose(frame.to_patient(CENTER_MM - step[:3]), frame.unit_to_patient @ turn)
        if np.abs(slopes @ step).max() < 1e-4:
            break
    errors_mm = np.linalg.norm(misses_mm(frame.to_leksell(points_mm), rods), axis=1)
    mean_mm, max_mm = float(errors_mm.mean()), float(errors_mm.max())
    return replace(
        frame, mean_error_mm=mean_mm, max_error_mm=max_mm, marks=tuple(marks), dropped_slices=dropped
    )


def _motions(leksell_mm: Floats) -> Floats:
    """Return how points move with a shift along, and a turn about, each axis at the centre: (6, n, 3)."""
    axes = np.eye(3)[:, None]
    return np.concatenate([axes + 0 * leksell_mm, np.cross(axes, leksell_mm - CENTER_MM)])


def _slopes(leksell_mm: Floats, rods: Sequence[int]) -> Floats:
    """Return the misses' derivatives by the six `_motions`: (n, 2, 6). A miss is linear in its point."""
    return np.moveaxis(
        misses_mm(leksell_mm + _motions(leksell_mm), rods) - misses_mm(leksell_mm, rods), 0, -1
    )


def _doubt_mm(frame: Frame, marks: Sequence[Mark]) -> float:
    """Return the standard error of the least certain position 50 mm from the centre along an axis."""
    leksell_mm, rods = frame.to_leksell([mark.point_mm for mark in marks]), np.array([m.rod for m in marks])
    independent = sum(1 + np.ptp(leksell_mm[rods == rod, 2]) / _INDEPENDENT_MM for rod in np.unique(rods))
    slopes = _slopes(leksell_mm, rods.tolist()).reshape(-1, 6)
    information = slopes.T @ slopes * min(1, independent / len(marks)) / _MARK_NOISE_MM**2
    motions = _motions(CENTER_MM + 50 * np.vstack([np.eye(3), -np.eye(3)]))
    variances = np.einsum("anx,ab,bnx->n", motions, np.linalg.inv(information + 1e-6 * np.eye(6)), motions)
    return float(np.sqrt(variances.max()))


def _stretch(frame: Frame, marks: Sequence[Mark]) -> float:
    """Return the share by which the image is too long along Z, much of which a rigid fit takes for tilt."""
    leksell_mm, rods = frame.to_leksell([mark.point_mm for mark in marks]), [mark.rod for mark in marks]
    if np.ptp(leksell_mm[:, 2]) < _STRETCH_SPAN_MM:
        return 0.0
    misses = misses_mm(leksell_mm, rods)
    longer = misses_mm(leksell_mm + (leksell_mm - CENTER_MM) * (0, 0, 1), rods) - misses
    slopes = np.dstack([_slopes(leksell_mm, rods), longer]).reshape(-1, 7)
    return float(np.linalg.lstsq(slopes, misses.ravel(), rcond=None)[0][6])
