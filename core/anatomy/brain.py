"""The brain and the brainstem of one scan: the template's labels, carried over by the fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

from core.anatomy.grid_values import GridValues
from core.anatomy.midline import Midline
from core.anatomy.template import Template, load_template
from core.anatomy.template_fit import (
    TemplateFit,
    fit_brainstem,
    fit_template,
    outline_refusal,
    plain_unfitness,
)
from core.geometry import Floats, Grid, bounding_box, box_corners
from core.imaging.image import Image
from core.structures.contours import ContourStack
from core.structures.mask import Mask, cell_lattice, cells_per_voxel
from core.structures.polygons import level_lines
from core.structures.region import Region, sample_interior
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if

_INVERTED_EVERY_MM = 3.5  # the warp is smooth, so it is inverted only this often
_NODE_MARGIN_MM = 7.0
_BRAIN_STEP_MM = 1.2
_BRAINSTEM_STEP_MM = 0.8
_SMOOTHING_MM = 0.8
_BLANK_LEVEL = 0.12  # of brain tissue: darker than fluid, so it is bone, or was stripped away
_FLUID_LEVEL = 0.65  # likewise: a little under halfway from fluid to the brainstem
_RIM_LABEL = 0.98  # the brainstem's label reaches this 2 mm inside it
# Of what lies around a point, with a blur of 3 mm: the label's share if the point is 4 mm inside it, and
# tissue's share if the point is within 4 mm of tissue.
_DEEP_SHARE, _CHANNEL_SHARE = 0.9, 0.1
_WHOLE_SHARE = 0.985  # a scan that shows less of a structure cuts it short
_UNSTRIPPED_SHARE = 0.85  # with less that is not blank, more than the skull was stripped away
_INSIDE_SHARE = 0.5  # a lesion with more of itself in the brainstem grew there, and did not push it aside
_TOUCHING_MM = 2.0
_CRUMB_MM3 = 100.0


class Outlined(NamedTuple):
    region: Region
    cautions: list[str]  # what to look at before accepting it


def brain_and_brainstem(
    image: Image,
    grid: Grid,
    targets: Sequence[Region] = (),
    *,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> tuple[Outlined, Outlined, Midline]:
    """Outline the brain and the brainstem on the slices of `grid`, as far as shown, and find the midline."""
    if cause := plain_unfitness(image):
        raise outline_refusal(image, cause)
    progress(Progress(0.0, "Reading the template"))
    template = load_template()
    # The matrices are small, so BLAS's threads only wait for each other, and for long on a busy machine.
    with threadpool_limits(1, "blas"):
        fit = fit_template(template, image, targets, progress, cancelled)
        progress(Progress(0.65, "Fitting the brainstem"))
        fit = fit_brainstem(template, image, fit, cancelled)
        progress(Progress(0.7, "Drawing the brainstem"))
        brainstem = _brainstem(template, fit, grid, targets)
        stop_if(cancelled)
        progress(Progress(0.8, "Drawing the brain"))
        brain = _brain(template, fit, grid)
    stop_if(cancelled)
    return brain, brainstem, _midline(template, fit)


def brain_alone(
    image: Image, targets: Sequence[Region], progress: ProgressCallback, cancelled: CancelCheck
) -> Region:
    """Outline only the brain, which a scan may show well although its brainstem is blurred or left out."""
    if cause := plain_unfitness(image):
        raise outline_refusal(image, cause)
    template = load_template()
    with threadpool_limits(1, "blas"):
        return _brain(
            template, fit_template(template, image, targets, progress, cancelled), image.grid
        ).region


def _midline(template: Template, fit: TemplateFit) -> Midline:
    """Fit a plane to where the template's plane of symmetry lies in the part of the brain that is shown."""
    nodes_mm = template.brain.grid.to_patient(4 * np.argwhere(template.brain.values[::4, ::4, ::4] > 0.5))
    places_mm = fit.warp.to_patient(nodes_mm[abs(nodes_mm[:, 0]) < 8] * (0, 1, 1))
    return Midline.through(places_mm[fit.scan.volume.grid.holds(places_mm)], fit.warp.affine[:3, 0])


def _brain(template: Template, fit: TemplateFit, grid: Grid) -> Outlined:
    """Outline the brain as contours, since a mask of it would have tens of millions of cells."""
    nodes = _nodes(grid, fit, template.brain, (grid.spacing_mm[0], _BRAIN_STEP_MM, _BRAIN_STEP_MM))
    # The brainstem is widened a little, so that it stays inside although the two are sampled apart.
    widened = GridValues(template.brainstem.values * 1.6, template.brainstem.grid)
    label = _carried([template.brain, widened], fit, nodes)
    cautions = _clear_unseen(label, nodes, fit)
    label = GridValues(label, nodes).blurred(sigma_mm=_SMOOTHING_MM, step_mm=0).values
    pieces, _ = ndimage.label(label > 0.5)
    label[(pieces > 0) & (pieces != np.bincount(pieces.ravel())[1:].argmax() + 1)] = 0
    return Outlined(_contoured(GridValues(label, nodes)), cautions)


def _brainstem(template: Template, fit: TemplateFit, grid: Grid, targets: Sequence[Region]) -> Outlined:
    """Outline the brainstem as a mask, so that it can follow a target's border.

    The cells fill whole slices, so an export rounds nothing.
    """
    nodes = _nodes(grid, fit, template.brainstem, (_BRAINSTEM_STEP_MM,) * 3)
    label = GridValues(_carried([template.brainstem], fit, nodes), nodes)
    cautions = _clear_unseen(label.values, nodes, fit)
    _trim_fluid(label, fit)
    layers, *in_plane = cells_per_voxel(grid)
    lattice = grid.subdivided((1, *in_plane))
    start, shape = lattice.span_of(nodes.to_patient(np.argwhere(label.values > 0.25)))
    window = lattice.window(start, shape)
    cells = label.on(window) > 0.5
    cells[cells.copy()] = fit.scan.volume.grid.holds(window.to_patient(np.argwhere(cells)))
    whole = mask = Mask.from_cells(lattice, start, cells)
    if not targets:
        cautions.append("No target had been outlined, so it may run into a tumour that lies against it.")
    for lesion in (piece for target in targets for piece in target.pieces() if _is_near(piece, whole)):
        # Name the target by its position, since a name can change, and may be the patient's.
        place = "({:.0f}, {:.0f}, {:.0f}) mm".format(*(lesion.centroid_mm.round() + 0.0))
        if whole.contains(sample_interior(lesion, 2000)).mean() > _INSIDE_SHARE:
            cautions.append(f"The target at {place} lies inside it, so its limits hold there too.")
        else:
            cautions.append(f"Check its border with the target at {place}, which lies against it.")
            mask -= _cells_touched(lesion, whole)
    mask = _without_crumbs(mask)
    cells = np.repeat(mask.cells, layers, axis=0)
    return Outlined(Mask.from_cells(cell_lattice(grid), mask.start * (layers, 1, 1), cells), cautions)


def _trim_fluid(label: GridValues, fit: TemplateFit) -> None:
    """Remove fluid from the rim of the label, where the template blurs grooves away.

    Only the rim is trimmed, since what is dark deeper in is a lesion.
    """
    rim = (label.values > 0) & (label.values < _RIM_LABEL)
    levels = fit.scan.volume.at(label.grid.to_patient(np.argwhere(rim)))
    label.values[rim] = np.minimum(label.values[rim], 0.5 + levels - _FLUID_LEVEL)


def _is_near(lesion: Region, mask: Mask) -> bool:
    (low, high), (mask_low, mask_high) = bounding_box(lesion.bounds_mm, _TOUCHING_MM), mask.bounds_mm
    if (low > mask_high).any() or (high < mask_low).any():
        return False
    around_mm = _TOUCHING_MM * np.vstack([np.eye(3), -np.eye(3)])
    return bool(mask.contains(lesion.surface_points_mm(1.0)[:, None] + around_mm).any())


def _cells_touched(lesion: Region, mask: Mask) -> Mask:
    """Return the mask's cells that have their centre or a corner in the lesion, at any of a few heights."""
    index = np.argwhere(mask.cells)
    centers_mm = mask.grid.to_patient(index)
    low, high = bounding_box(lesion.bounds_mm, float(mask.grid.spacing_mm.max()))
    near = ((centers_mm > low) & (centers_mm < high)).all(1)
    corners = (box_corners([-half, -0.49, -0.49], [half, 0.49, 0.49]) for half in (0.16, 0.49))
    offsets_mm = np.vstack([np.zeros(3), *corners]) @ mask.grid.steps_mm
    touched = np.zeros_like(mask.cells)
    touched[tuple(index[near].T)] = lesion.contains(centers_mm[near, None] + offsets_mm).any(1)
    return Mask.from_cells(mask.lattice, mask.start, touched)


def _without_crumbs(mask: Mask) -> Mask:
    """Drop tiny pieces but keep all large ones: a tumour can cut the outline in two, and both need limits."""
    pieces, _ = ndimage.label(mask.cells)
    is_large = np.bincount(pieces.ravel()) * mask.grid.voxel_mm3 > _CRUMB_MM3
    return Mask.from_cells(mask.lattice, mask.start, mask.cells & is_large[pieces])


def _clear_unseen(label: Floats, nodes: Grid, fit: TemplateFit) -> list[str]:
    """Clear the label where the scan is blank or ends, and return a caution if much was cleared."""
    inside = label > 0.5
    points_mm = nodes.to_patient(np.argwhere(inside))
    shown = fit.scan.volume.grid.holds(points_mm)
    kept = np.zeros_like(inside)
    kept[inside] = shown & (fit.scan.volume.at(points_mm) > _BLANK_LEVEL)
    # Dark places that it encloses are its own: ventricles, calcium, a cavity. Deep channels are closed first,
    # since fluid is blank in some scans, and leads out of the ventricles.
    depth, tissue = (
        GridValues(each.astype(np.float32), nodes).blurred(sigma_mm=3.0, step_mm=3.0).on(nodes)
        for each in (inside, kept)
    )
    kept[inside] |= shown & (depth[inside] > _DEEP_SHARE) & (tissue[inside] > _CHANNEL_SHARE)
    outside, _ = ndimage.label(~kept)
    label[inside & (outside == outside[0, 0, 0])] = 0
    share = float((label[inside] > 0).mean())
    is_whole = shown.mean() >= _WHOLE_SHARE and share >= _UNSTRIPPED_SHARE
    return [] if is_whole else [f"The scan shows only about {share:.0%} of it."]


def _nodes(grid: Grid, fit: TemplateFit, label: GridValues, steps_mm: Sequence[float]) -> Grid:
    """Return a grid around the warped label, with the axes and origin of `grid`."""
    lattice = Grid.from_steps((1, 1, 1), grid.origin_mm, grid.directions * np.array(steps_mm)[:, None])
    places_mm = fit.warp.to_patient(label.grid.to_patient(3 * np.argwhere(label.values[::3, ::3, ::3] > 0.5)))
    around_mm = _NODE_MARGIN_MM * np.vstack([grid.directions, -grid.directions])
    return lattice.window(*lattice.span_of((places_mm[:, None] + around_mm).reshape(-1, 3)))


def _carried(labels: Sequence[GridValues], fit: TemplateFit, nodes: Grid) -> Floats:
    """Return the greatest of the warped labels at each node, and zero on the outermost nodes."""
    strides = np.maximum(_INVERTED_EVERY_MM / nodes.spacing_mm, 1)
    shape = np.ceil((np.array(nodes.shape) - 1) / strides) + 1
    sparse = Grid.from_steps(shape, nodes.origin_mm, nodes.steps_mm * strides[:, None])
    sparse_mm = np.moveaxis(fit.warp.to_template(sparse.points_mm()), -1, 0)
    coordinates = [GridValues(np.ascontiguousarray(each, np.float32), sparse) for each in sparse_mm]
    carried = np.zeros(nodes.shape, np.float32)
    for number in range(1, nodes.shape[0] - 1):
        plane = nodes.window((number, 1, 1), (1, nodes.shape[1] - 2, nodes.shape[2] - 2))
        plane_mm = np.stack([each.on(plane) for each in coordinates], -1)
        greatest = carried[number, 1:-1, 1:-1]
        for label in labels:
            held = label.grid.holds(plane_mm[0])
            greatest[held] = np.maximum(greatest[held], label.at(plane_mm[0][held]))
    return carried


def _contoured(label: GridValues) -> ContourStack:
    grid = label.grid
    axes = grid.directions[[1, 2, 0]]
    origin_mm = axes @ grid.origin_mm
    u_mm, v_mm, heights_mm = (
        origin_mm[n] + grid.spacing_mm[axis] * np.arange(grid.shape[axis]) for n, axis in enumerate((1, 2, 0))
    )
    drawn = np.flatnonzero((label.values > 0.5).any((1, 2)))
    rings_uv = tuple([line[:-1] for line in level_lines(u_mm, v_mm, label.values[n].T, 0.5)] for n in drawn)
    faces_mm = origin_mm[2] + (drawn[:, None] + np.array([-0.5, 0.5])) * grid.spacing_mm[0]
    return ContourStack(axes, heights_mm[drawn], rings_uv, faces_mm)
