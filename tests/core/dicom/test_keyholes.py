"""Holes in exported contours, as other programs read them."""

import shutil
import subprocess

import numpy as np
import pydicom
import pytest
import SimpleITK
from matplotlib.path import Path

import core
from core.export import export_structures
from core.structures.mask import Mask
from tests.support import shapes

ON = shapes.grid((3, 24, 26), (2.0, 1.0, 1.0))


def exported(tmp_path, seed):
    """Its slices have holes side by side, holes that touch at corners, and an island with a hole."""
    cells = np.zeros(ON.shape, bool)
    cells[:, 2:-2, 2:-2] = np.random.default_rng(seed).random((3, 20, 22)) < 0.8
    cells[0, 2:-2, 2:-2], cells[0, 5:16, 5:16], cells[0, 8:13, 8:13], cells[0, 10, 10] = 1, 0, 1, 0
    mask = Mask.from_cells(ON, np.zeros(3, int), cells)
    export_structures(shapes.case(shapes.structure(mask), on=ON), tmp_path / "rs.dcm")
    return cells, tmp_path / "rs.dcm"


@pytest.mark.parametrize("seed", range(4))
def test_the_union_of_the_rings_is_the_structure_and_it_opens_again(tmp_path, seed):
    cells, path = exported(tmp_path, seed)
    points_mm, layers = ON.points_mm(), np.zeros(ON.shape, int)
    for contour in pydicom.dcmread(path).ROIContourSequence[0].ContourSequence:
        assert contour.ContourGeometricType == "CLOSED_PLANAR"
        ring = np.array(contour.ContourData, float).reshape(-1, 3)
        number = ON.nearest_index(ring[0])[0]
        inside = Path(ring[:, :2]).contains_points(points_mm[number, ..., :2].reshape(-1, 2))
        layers[number] += inside.reshape(ON.shape[1:])
    assert np.array_equal(layers, cells)
    case = core.open_case([path])
    assert np.array_equal(case.structures[0].region.contains(points_mm), cells)
    assert (case.structures[0].region.volume_mm3, case.warnings) == (pytest.approx(2 * cells.sum()), ())


@pytest.mark.skipif(not shutil.which("plastimatch"), reason="needs plastimatch")
def test_plastimatch_keeps_the_holes(tmp_path):
    cells, path = exported(tmp_path, 9)
    origin = " ".join(map(str, ON.origin_mm))
    grid = ["--dim", "26 24 3", "--spacing", "1 1 2", "--origin", origin]
    command = ["plastimatch", "convert", "--input", path, "--output-prefix", tmp_path / "masks", *grid]
    subprocess.run(command, check=True, capture_output=True)
    read = SimpleITK.ReadImage(str(tmp_path / "masks/TV.mha"))
    assert np.array_equal(SimpleITK.GetArrayFromImage(read), cells)
