"""From a segmentation's frames to solids. A frame that is left out is empty."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from core.dicom.series import SAME_DIRECTION, SAME_SLICE_MM, ImageFrame
from core.dicom.volume import ON_GRID_MM
from core.errors import InputError
from core.geometry import Bools, Floats, Grid, Ints
from core.imaging.image import Image
from core.imaging.placement import grid_of
from core.structures.contours import ContourStack
from core.structures.mask import MAX_CELLS, Mask
from core.structures.mask_contours import cell_edges
from core.structures.region import Region
from core.structures.slices import Slices
from core.support.files import Damaged

_ASSUMED_MM = 1.0
_MEETING = 1.25  # frames no further apart than this many thicknesses have none left out between them


class FramePatch(NamedTuple):
    """The part of a frame that a segment covers."""

    frame: int
    start: Ints
    cells: Bools

    @classmethod
    def from_frame(cls, frame: int, cells: Bools) -> "FramePatch":
        rows, columns = (np.flatnonzero(cells.any(other)) for other in (1, 0))
        box = cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        return cls(frame, np.array([rows[0], columns[0]]), box.copy())


@dataclass(frozen=True, eq=False)
class FrameLayout:
    grid: Grid
    index: Floats  # of each frame's first pixel, on the grid
    faces: Floats | None  # each frame's bottom and top, as indices; None if frames are the grid's slices
    doubts: tuple[str, ...]  # each can follow the file's name

    @classmethod
    def from_frames(
        cls,
        frames: Sequence[ImageFrame],
        spacing_mm: float,
        thicknesses_mm: Sequence[float],
        image: Image | None,
    ) -> Self:
        """A spacing or a thickness is 0 where the file gives none."""
        planes = np.array(
            [np.append(np.array(each.orientation), np.array(each.pixel_spacing_mm)) for each in frames]
        )
        if np.ptp(planes, axis=0).max() > SAME_DIRECTION:
            raise InputError(
                f"{frames[0].source.name} was left out: its frames differ in orientation or scale."
            )
        along, down, pixel_mm = planes[0, :3], planes[0, 3:6], planes[0, 6:]
        normal = np.cross(along, down) / np.linalg.norm(np.cross(along, down))
        positions = np.array([frame.position_mm for frame in frames])
        heights = positions @ normal
        slices = Slices.from_image(image).seen_along(normal, positions[0]) if image else None
        if (
            slices
            and np.abs(slices.height_at(slices.number_at(heights).round()) - heights).max() > ON_GRID_MM
        ):
            slices = None
        step_mm, doubts = _step(heights, spacing_mm, thicknesses_mm[0], slices)
        affine = np.eye(4)
        steps = (normal * (step_mm or 1.0), down * pixel_mm[0], along * pixel_mm[1])
        affine[:3] = np.column_stack([*steps, positions[heights.argmin()]])
        try:
            grid = grid_of((round(np.ptp(heights) / (step_mm or 1.0)) + 1, *frames[0].shape), affine)
        except InputError as error:
            raise Damaged(str(error)) from error
        index = grid.to_index(positions)
        if step_mm and np.abs((index - index.round()) * grid.spacing_mm).max() <= ON_GRID_MM:
            return cls(grid, index.round(), None, doubts)
        if step_mm:  # the gantry was tilted
            faces_mm = heights[:, None] + (-step_mm / 2, step_mm / 2)
        elif slices:
            faces_mm = slices.height_at(slices.number_at(heights).round()[:, None] + (-0.5, 0.5))
        else:
            faces_mm = _faces(heights, np.array(thicknesses_mm))
            doubts = (
                "has frames at uneven steps, and no images show which are neighbours: check its volumes",
            )
        return cls(grid, index, (faces_mm - heights.min()) / grid.spacing_mm[0], doubts)

    def solid(self, patches: Sequence[FramePatch]) -> Region:
        """Cells; or, where the frames are on no one grid, the outlines of each frame's cells."""
        if self.faces is None:
            starts = np.array([self.index[each.frame] + (0, *each.start) for each in patches], np.int64)
            stops = starts + np.array([(1, *each.cells.shape) for each in patches])
            low, shape = starts.min(0), stops.max(0) - starts.min(0)
            if np.prod(shape, dtype=float) > MAX_CELLS:
                raise InputError(f"A segment spans more than the limit of {MAX_CELLS:,} voxels.")
            cells = np.zeros(shape, bool)
            for patch, start, stop in zip(patches, starts - low, stops - low, strict=True):
                cells[tuple(map(slice, start, stop))] |= patch.cells
            return Mask.from_cells(self.grid, low, cells)
        by_height = {round(self.index[each.frame, 0], 2): each for each in patches}
        ordered = [by_height[height] for height in sorted(by_height)]
        numbers, axes = [each.frame for each in ordered], self.grid.directions[[1, 2, 0]]
        rings: tuple[list[Floats], ...] = tuple(
            [
                self.grid.to_patient(self.index[frame] + np.insert(ring + start, 0, 0, axis=1)) @ axes[:2].T
                for ring in cell_edges(cells)
            ]
            for frame, start, cells in ordered
        )
        first_mm, step_mm = self.grid.origin_mm @ axes[2], self.grid.spacing_mm[0]
        return ContourStack(
            axes, first_mm + step_mm * self.index[numbers, 0], rings, first_mm + step_mm * self.faces[numbers]
        )


def _distinct(heights_mm: Floats) -> Floats:
    ordered = np.sort(heights_mm)
    return ordered[np.diff(ordered, prepend=-np.inf) > SAME_SLICE_MM]


def _step(
    heights_mm: Floats, spacing_mm: float, thickness_mm: float, slices: Slices | None
) -> tuple[float, tuple[str, ...]]:
    """The step between slices, of which the frames are some; 0 if they are uneven."""
    rises = _distinct(heights_mm) - heights_mm.min()

    def fitted(step_mm: float) -> float:
        """Made exact by the furthest frame, since a rounded step adds up."""
        if step_mm < SAME_SLICE_MM:
            return 0.0
        exact = rises[-1] / max(round(rises[-1] / step_mm), 1) if len(rises) > 1 else step_mm
        misses = np.abs(rises - (rises / exact).round() * exact)
        return float(exact) if abs(exact / step_mm - 1) < 0.02 and misses.max() <= ON_GRID_MM else 0.0

    if slices and not slices.are_even:
        return 0.0, ()
    # A thickness may be less than the images' step, and a segmentation may be coarser than its images.
    if step := fitted(spacing_mm) or max(fitted(thickness_mm), fitted(slices.step_mm if slices else 0)):
        return step, ()
    step = fitted(float(np.diff(rises).min())) if len(rises) > 1 else _ASSUMED_MM
    return step, (f"gives no step that fits its frames, and they were taken as {step:.3g} mm thick",)


def _faces(heights_mm: Floats, thicknesses_mm: Floats) -> Floats:
    """Halfway to the next frame, or else half a thickness."""
    planes = _distinct(heights_mm)
    places = np.searchsorted(planes, heights_mm + SAME_SLICE_MM / 2) - 1
    thick = np.zeros(len(planes))
    thick[places] = thicknesses_mm
    thick[thick == 0] = np.median(np.diff(planes))
    faces = planes[:, None] + thick[:, None] * (-0.5, 0.5)
    meets = np.diff(planes) <= _MEETING * np.maximum(thick[:-1], thick[1:])
    faces[:-1, 1][meets] = faces[1:, 0][meets] = ((planes[:-1] + planes[1:]) / 2)[meets]
    return faces[places]
