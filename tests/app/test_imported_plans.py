"""Plans from elsewhere, in the window."""

import json

import pytest

import core
from core.display.palette import LISTED_SHOT
from tests.support import gammaplan
from tests.support.driver import share_near


@pytest.fixture
def export(driver, tmp_path):
    folder = gammaplan.write_export(tmp_path / "export")
    driver.drop(folder)
    return folder


def test_gammaplans_boxes_and_shots_are_shown_saved_and_matched(driver, export, tmp_path):
    driver.drop(*export.glob("rd-*"))
    assert '"rt frontal" is taken to be "Right"' in driver.answer("OK")
    plan = driver.review.plan
    assert (plan.prescriptions_gy, driver.case.warnings) == ((18, 24), ())
    assert driver.rows("listed_shots")[2] == ["A10", "25.5", "4.0", "-5.0", "3.25", "Left"]
    driver.click_cell("listed_shots", 3, 0)
    assert driver.display.crosshair_mm == pytest.approx(gammaplan.SHOTS["B1"][0], abs=0.3)
    marked = share_near(driver.pixels(driver.axial), LISTED_SHOT, 10)
    driver.display.set(shots=False)
    assert share_near(driver.pixels(driver.axial), LISTED_SHOT, 10) < marked

    core.save_case(driver.case, tmp_path / "saved.shotplan")
    again = core.evaluate(core.open_case([tmp_path / "saved.shotplan"]).plans[0])
    assert (again.listed_shots, again.indices) == (plan.listed_shots, plan.indices)

    driver.station.planning.prescribe(effort="quick", max_shots=3)
    driver.menu("match")
    assert (driver.review.compared.uid, driver.review.plan.problem.goals.max_time_min) == (plan.uid, 41.25)
    assert ["Beam-on, min", f"{driver.review.plan.beam_on_min:.2f}", "41.25"] in [
        r[:3] for r in driver.rows("comparison")
    ]


def test_a_list_of_shots_brings_its_settings_and_can_be_undone(driver, export, pick, tmp_path):
    shots = [{"center_mm": [25, 4, -6], "collimator_mm": 16, "time_min": 3.5, "target": "Left"}]
    stated = {
        "shots": shots,
        "dose_rate_gy_per_min": 2.2,
        "targets": [{"name": "Left", "prescription_gy": 7}],
    }
    (tmp_path / "plan.json").write_text(json.dumps(stated))
    before = driver.case.prescription
    pick(tmp_path / "plan.json")
    driver.menu("add_shots")
    assert "assumed: the unit has 192 sources" in driver.answer("OK")
    assert driver.review.plan.shots == (core.Shot((25, 4, -6), 16, 3.5),)
    assert driver.review.is_editable
    prescription = driver.case.prescription
    assert (
        prescription.delivery.dose_rate_gy_per_min,
        prescription.aim(driver.case.structure("Left")).dose_gy,
    ) == (
        2.2,
        7,
    )
    driver.menu("undo")
    assert (driver.case.plans, driver.case.prescription) == ((), before)

    driver.drop(export / "rp.dcm")
    assert "does not give its shots' collimators" in driver.answer("OK")
