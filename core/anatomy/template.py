"""The average brain that is fitted to a scan, and the labels that it carries there.

It is the skull-stripped ICBM 2009a symmetric T1 that nilearn installs (Fonov et al., NeuroImage 54, 2011).
Copyright (C) 1993-2004 Louis Collins, McConnell Brain Imaging Centre, Montreal Neurological Institute, McGill
University. Its coordinates here are MNI's turned into LPS, so that they point as a patient's do.
"""

import importlib.util
import tomllib
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np
import shapely
from scipy.interpolate import make_interp_spline

from core.anatomy.grid_values import GridValues
from core.errors import InputError
from core.geometry import Grid

_FILE_IN_NILEARN = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
_RAS_TO_LPS = np.array([-1.0, -1.0, 1.0])
_OUTSIDE_LEVEL = 40  # of 255: between the fluid and the bone that were stripped away
_TISSUE_LEVEL = 180  # its median
_DRAWN_WIDE_MM = 0.25  # the outlines run this far outside the level halfway between tissue and fluid

BRAIN_BOX_MM = (np.array([-80.0, -82.0, -72.0]), np.array([80.0, 114.0, 90.0]))
BRAINSTEM_BOX_MM = (np.array([-32.0, 0.0, -80.0]), np.array([32.0, 62.0, 8.0]))
TEMPLATE_CENTER_MM = np.array([0.0, 20.0, 8.0])
CUT_Z_MM = -70.0  # the template ends just below this, where a patient's cord goes on


@dataclass(frozen=True, eq=False)
class Template:
    """The template's T1, in which brain tissue is about 1, and its labels, which exceed 0.5 inside."""

    t1: GridValues
    brain: GridValues
    brainstem: GridValues


def load_template() -> Template:
    import nibabel  # slow to import, and few runs need it

    image = nibabel.Nifti1Image.from_filename(_template_file())
    # Transposed, the file's own order of voxels is (z, y, x).
    levels, affine = np.asarray(image.dataobj).T, np.asarray(image.affine)
    grid = Grid.from_steps(levels.shape, affine[:3, 3] * _RAS_TO_LPS, affine[:3, 2::-1].T * _RAS_TO_LPS)
    t1 = np.maximum(levels, _OUTSIDE_LEVEL).astype(np.float32) / _TISSUE_LEVEL
    brain = (levels > 0).astype(np.float32)
    brain[0] = 0  # otherwise the cord would be extrapolated below the grid for ever
    return Template(GridValues(t1, grid), GridValues(brain, grid), _drawn_brainstem())


def _template_file() -> Path:
    """Locate the template's file without importing nilearn, which takes seconds."""
    spec = importlib.util.find_spec("nilearn")
    if spec and spec.origin and (path := Path(spec.origin).parent / _FILE_IN_NILEARN).is_file():
        return path
    raise InputError("The brain template is missing. It comes with nilearn: install that package again.")


def _drawn_brainstem() -> GridValues:
    """Return the brainstem's label, by interpolating depths inside the drawn outlines between planes."""
    text = (resources.files("resources") / "anatomy" / "brainstem.toml").read_text("utf-8")
    halves = {float(z): np.array(half, float) for z, half in tomllib.loads(text)["planes"].items()}
    grid = Grid.from_box(*BRAINSTEM_BOX_MM, step_mm=1.0)
    nodes_mm = grid.points_mm()
    in_plane, heights_mm = shapely.points(nodes_mm[0, ..., :2] * _RAS_TO_LPS[:2]), nodes_mm[:, 0, 0, 2]
    drawn_mm, depths_mm = sorted(halves), []
    for half in map(halves.__getitem__, drawn_mm):
        outline = shapely.Polygon(np.vstack([half, half[-2:0:-1] * (-1, 1)]))
        inside = shapely.contains(outline, in_plane)
        depths_mm.append(shapely.distance(outline.exterior, in_plane) * np.where(inside, 1, -1))
    blended = make_interp_spline(drawn_mm, depths_mm, k=1)(heights_mm.clip(drawn_mm[0], drawn_mm[-1]))
    from_ends_mm = np.minimum(heights_mm - drawn_mm[0], drawn_mm[-1] - heights_mm)
    depth_mm = np.minimum(blended - _DRAWN_WIDE_MM, from_ends_mm[:, None, None])
    return GridValues((0.5 + depth_mm / 4).clip(0, 1).astype(np.float32), grid)
