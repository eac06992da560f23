import numpy as np
import pytest

import core
from core.dose.skin_finder import find_skin
from core.planning.assessment import engine_for
from tests.support import shapes

GRID = shapes.grid((100, 120, 120), (2, 2, 2))


def head_in_a_frame(points, modality):
    """A ball of 80 mm, with a ring pinned to it, marker rods and a head rest."""
    (x, y, z), radius = np.moveaxis(points, -1, 0), np.linalg.norm(points, axis=-1)
    ring = (np.abs(np.hypot(x, y) - 105) < 7) & (np.abs(z + 20) < 8)
    pins = (np.hypot(y, z + 20) < 2.5) & (np.abs(x) < 105)
    rods = np.hypot(np.abs(x) - 90, np.abs(y) - 30) < 2.5
    rest = (np.abs(radius - 82) < 2) & (y > 60)
    if modality == "CT":
        return np.select([radius < 80, ring | pins, rods | rest], [30, 2500, 200], -1000)
    noise = np.abs(np.random.default_rng(0).normal(0, 12, radius.shape))
    return noise + np.select([radius < 68, radius < 74, radius < 80, rods], [300, 10, 500, 900], 0)


@pytest.mark.parametrize("modality", ["CT", "MR"])
def test_frame_markers_and_head_rest_are_not_skin(modality):
    skin = find_skin(shapes.image(GRID, lambda p: head_in_a_frame(p, modality), modality))
    assert (1000 * skin.volume_cc / shapes.ball_mm3(1)) ** (1 / 3) == pytest.approx(80, abs=1.5)
    assert skin.contains([(0, 71, 0), (105, 0, -20), (90, 30, 0), (92, 0, -20)]).tolist() == [
        True,
        False,
        False,
        False,
    ]
    assert skin.warnings == ()


def test_a_scan_that_stops_short_is_extrapolated_with_a_warning():
    skin = find_skin(
        shapes.image(GRID.window((0, 0, 0), (70, 120, 120)), lambda p: head_in_a_frame(p, "CT"), "CT")
    )
    assert "stops short" in skin.warnings[0]
    assert skin.depths_mm((0, 0, 0), np.array([(0, 0, 1.0), (0.6, 0, 0.8)])) == pytest.approx([80, 80], abs=4)


def test_no_head_no_skin():
    assert find_skin(shapes.image(shapes.grid(), shapes.ramp)) is None


def test_without_a_usable_skin_the_depth_is_80_mm_and_is_said_to_be(demo):
    far = shapes.target(shapes.ball((0, 0, 300), 5))
    for skin, cause in ((None, "no skin"), (demo.skin, "outside the skin")):
        engine, warnings = engine_for(core.Problem(targets=[far], skin=skin))
        assert engine.central_rate(core.Shot((0, 0, 300), 18, 1)) == pytest.approx(3.0)
        assert "80 mm" in warnings[0].text
        assert cause in warnings[0].text


def test_the_real_markers_are_left_out(shared):
    case = core.open_case([shared / "data/vs-seg-001"])
    bright = case.grid.to_patient(np.argwhere(case.image.values[60:61] > 300) + np.array([60, 0, 0]))
    is_marker = np.abs(bright[:, 0] - case.grid.center_mm[0]) > 90
    assert is_marker.sum() > 50
    assert not case.skin.contains(bright[is_marker]).any()
    assert case.skin.contains(bright[~is_marker]).mean() > 0.98
