"""Places in the whole brain that may hold a lesion, as rough spheres.

Each voxel on an edge of enhancement votes for the point one radius away on its brighter side (Loy and
Zelinsky, IEEE Trans. PAMI 25, 2003). A thin ring then gets as many votes as a solid lesion. Rays from each
peak of the votes then find the edge around it.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from core.anatomy.brain_scan import BrainScan
from core.anatomy.grid_values import GridValues
from core.anatomy.lesion_evidence import Neighbourhood, enhancement
from core.anatomy.lesion_measures import RAYS
from core.anatomy.lesion_surface import rays
from core.geometry import Floats, Grid, bounding_box
from core.support.work import CancelCheck, stop_if

# Radii in mm, and how many peaks of each are tried.
_PEAKS = {1.6: 700, 2.3: 600, 3.3: 450, 4.7: 250, 6.7: 150, 9.5: 80, 13.5: 40, 19.0: 15}
_LEAST_SLOPE_PER_MM, _HALF_SLOPE_PER_MM = 0.025, 0.06
_OUTSIDE_MM = 3.0  # the brain's outline is no surer than this


class Seeds(NamedTuple):
    centers_mm: Floats
    lengths_mm: Floats  # of each one's rays


def seeds_in(scan: BrainScan, cancelled: CancelCheck) -> Seeds:
    edges, found = _edges(scan), []
    for radius_mm, count in _PEAKS.items():
        stop_if(cancelled)
        found.append(_centred(scan.near, _peaks_mm(scan, edges, radius_mm)[:count], radius_mm))
    return Seeds(*map(np.concatenate, zip(*found, strict=True)))


class _Edges(NamedTuple):
    points_mm: Floats
    uphill: Floats
    weights: Floats


def _edges(scan: BrainScan) -> _Edges:
    grid = scan.near.volume.grid
    slopes = np.array(np.gradient(enhancement(scan.near.volume.values), *grid.spacing_mm.astype(np.float32)))
    steepness: Floats = np.linalg.norm(slopes, axis=0)
    index = np.nonzero((steepness > _LEAST_SLOPE_PER_MM) & (scan.depth_mm.on(grid) > -2 * _OUTSIDE_MM))
    steepness = steepness[index]
    uphill = np.column_stack([each[index] / steepness for each in slopes]) @ grid.directions
    return _Edges(
        grid.to_patient(np.column_stack(index)), uphill, steepness / (steepness + _HALF_SLOPE_PER_MM)
    )


def _peaks_mm(scan: BrainScan, edges: _Edges, radius_mm: float) -> Floats:
    """Return the peaks of the votes for the centre of a sphere, the highest first."""
    step_mm = max(1.2, 0.35 * radius_mm)
    grid = Grid.from_box(*bounding_box(scan.depth_mm.grid.corners_mm), step_mm)
    index = grid.nearest_index(edges.points_mm + radius_mm * edges.uphill)
    cells = np.ravel_multi_index(tuple(index.T), grid.shape, mode="clip")
    votes = GridValues(
        np.bincount(cells, edges.weights, grid.size).reshape(grid.shape).astype(np.float32), grid
    )
    sigma_mm = max(0.8, 0.27 * radius_mm)
    # Where edges are many, votes fall everywhere.
    heights = votes.blurred(sigma_mm=sigma_mm, step_mm=0).values
    heights -= votes.blurred(sigma_mm=2.5 * sigma_mm, step_mm=2 * step_mm).on(grid)
    is_peak = (heights == ndimage.maximum_filter(heights, 3)) & (heights > 0)
    peaks_mm = grid.to_patient(np.argwhere(is_peak)[np.argsort(-heights[is_peak], kind="stable")])
    return peaks_mm[scan.depth_mm.at(peaks_mm) > -_OUTSIDE_MM]


def _centred(near: Neighbourhood, centers_mm: Floats, radius_mm: float) -> Seeds:
    """Centre each sphere among the edges that its rays cross."""
    outward = rays(RAYS).directions
    shifts = np.linspace(-0.4, 0.4, max(5, round(0.9 * radius_mm)))[:, None, None]
    radii_mm = np.full((len(centers_mm), 1), radius_mm)
    for _ in range(2):
        seeds_mm, tried_mm = centers_mm, radii_mm * np.exp(shifts) + np.zeros(RAYS)
        edges = near.edge(seeds_mm[:, None] + tried_mm[..., None] * outward, outward) * (1 - 1.5 * shifts**2)
        edge, lengths_mm = edges.max(0), np.take_along_axis(tried_mm, edges.argmax(0)[None], 0)[0]
        radii_mm = np.average(lengths_mm, axis=1, weights=edge + 0.05)[:, None]
        centers_mm = seeds_mm + 2.5 * ((lengths_mm - radii_mm) * (edge > 0.2)) @ outward / RAYS
    return Seeds(seeds_mm, lengths_mm)
