import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import core
from core.dose.engine import DoseEngine
from core.dose.field import DoseField
from tests.support import shapes
from tests.support.reference_dose import slow_dose

FRAME = core.Frame.from_pose((3, -20, 7), shapes.OBLIQUE)
POINTS = np.random.default_rng(0).normal(0, 1, (1500, 3)) * np.geomspace(1, 25, 1500)[:, None]


@pytest.mark.parametrize(
    ("unit", "gamma_deg", "turn"),
    [
        (192, 70, None),
        (192, 110, shapes.OBLIQUE),
        (201, 110, None),
        (201, 90, Rotation.from_euler("x", 54, degrees=True).as_matrix()),  # a ring passes through the z axis
    ],
)
def test_turned_beams_in_fractions_against_the_formulas(unit, gamma_deg, turn):
    shot = core.Shot((0.3, 1.1, -0.6), 4, 2.0, gamma_deg=gamma_deg)
    shot = shot.with_sectors([4, 0, 0, 8, 16, 4, 4, 8]) if unit == 192 else shot
    frame = None if turn is None else core.Frame.from_pose((3, -20, 7), turn)
    engine = DoseEngine(core.built_in_machine(unit), 3.0, frame=frame, fractions=3)
    wanted = 3 * slow_dose(unit, [shot], POINTS, frame_turn=turn)
    assert np.abs(engine.dose_at([shot], POINTS) - wanted).max() < 0.001 * wanted.max()
    errors = (DoseField(engine, [shot]).at(POINTS) - wanted) / wanted.max()
    assert np.abs(errors).max() < 0.015
    assert abs(errors.mean()) < 0.0005


@given(st.tuples(*[st.floats(-90, 90)] * 3))
def test_a_shot_is_rounded_in_leksell_coordinates(center_mm):
    shot = core.Shot(center_mm, 4, 1.0).deliverable(FRAME)
    leksell_mm = FRAME.to_leksell(shot.center_mm)
    assert leksell_mm == pytest.approx(leksell_mm.round(1), abs=1e-5)
    assert leksell_mm == pytest.approx(FRAME.to_leksell(center_mm), abs=0.05001)
    assert shot.deliverable(FRAME) == shot


@pytest.mark.parametrize(
    "matrix", [np.eye(3), np.diag([1, 1, -1, 1]), np.diag([1.1, 1, 1, 1]), np.full((4, 4), np.nan), "text"]
)
def test_a_frame_must_be_rigid(matrix):
    with pytest.raises(core.InputError, match="patient_to_leksell"):
        core.Frame(matrix)
