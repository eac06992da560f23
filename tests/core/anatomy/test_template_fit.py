"""The parts of the fit, each against an answer found another way."""

import numpy as np
import pytest
from scipy import ndimage

from core.anatomy.grid_values import GridValues
from core.anatomy.similarity import Match, TemplateLevel
from core.anatomy.template import BRAINSTEM_BOX_MM
from core.geometry import Grid
from core.imaging.registration import motion_of
from tests.support.warped_heads import template


@pytest.fixture
def volume():
    grid = Grid.from_steps((9, 12, 14), (3, -8, 5), np.diag([2.0, 1.0, -1.5]))
    values = np.random.default_rng(0).random(grid.shape, np.float32)
    return GridValues(values, grid.transformed(motion_of((1, 2, 3), (10, 20, 30), (0, 0, 0))))


def test_interpolation_is_scipys_inside_the_grid_and_beyond(volume):
    finer = volume.grid.window((-1, -2, 3), (12, 9, 14)).subdivided((2, 1, 3))
    index = np.moveaxis(volume.grid.to_index(finer.points_mm()), -1, 0)
    expected = ndimage.map_coordinates(volume.values, index, order=1, mode="nearest")
    assert np.allclose(volume.at(finer.points_mm()), expected, atol=1e-5)
    assert np.allclose(volume.on(finer), expected, atol=1e-5)


def test_blurring_moves_nothing():
    grid = Grid.from_steps((40, 50, 30), (3, -8, 5), np.diag([1.0, -0.8, 1.5]))
    slope = np.array([1.0, 2.0, -3.0])
    ramp = GridValues((grid.points_mm() @ slope).astype(np.float32), grid)
    blurred = ramp.blurred(sigma_mm=1.5, step_mm=2.3, box=(grid.center_mm - 9, grid.center_mm + 9))
    assert np.allclose(blurred.grid.spacing_mm, 2.3)
    assert np.allclose(blurred.values, blurred.grid.points_mm() @ slope, atol=0.01)


def test_the_template_matches_itself_and_the_pull_is_the_slope_of_the_match():
    level = TemplateLevel(template(), step_mm=3.0, window_mm=18.0, box=BRAINSTEM_BOX_MM)
    match = Match(level, level.t1, np.ones(len(level.levels), bool))
    assert match.at(level.points_mm)[0] == pytest.approx(1, abs=1e-3)
    points_mm, step_mm = level.points_mm + np.array([1.2, -1.6, 1.4]), 0.05 * np.sin(level.points_mm / 30)
    rise = match.at(points_mm + step_mm)[0] - match.at(points_mm - step_mm)[0]
    assert 2 * (match.at(points_mm)[1] * step_mm).sum() == pytest.approx(rise, rel=0.02)


def test_the_drawn_brainstem_lies_on_the_templates_tissue():
    label, t1 = template().brainstem, template().t1
    inside_mm = label.grid.points_mm()[label.values > 0.5]
    assert (t1.at(inside_mm) > 0.7).mean() > 0.95
    mni_mm = {"pons": (0, -25, -35), "medulla": (0, -42, -60), "peduncle": (13, -16, -16)}
    mni_mm |= {"fourth ventricle": (0, -45, -32), "thalamus": (10, -18, 6), "cerebellum": (25, -50, -36)}
    held = [name for name, point in mni_mm.items() if label.at(np.multiply(point, (-1.0, -1, 1))) > 0.5]
    assert held == ["pons", "medulla", "peduncle"]
