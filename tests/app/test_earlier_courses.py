"""The patient who comes back, in the window."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import core
from core.dose.summed import eqd2_gy
from core.structures.structure import Role
from tests.support import shapes

NEW = shapes.structure(shapes.ball((0, 0, 0), 4, 0.5), "New")
STEM = shapes.structure(shapes.ball((10.5, 0, 0), 4, 0.5), "Brainstem", Role.CRITICAL)


def test_a_dropped_course_is_shown_summed_limited_and_removed(driver, without_3d, tmp_path):
    old = shapes.case(shapes.structure(shapes.ball((10, 11, 0), 4, 0.5), "Old"))
    old = replace(old, series=(replace(old.series[0], image=replace(old.image, series_uid="1.2.9")),))
    first = core.evaluate(core.PlanRecord(problem=old.problem(), shots=(core.Shot((10, 11, 0), 8, 8.0),)))
    core.save_case(old.holding(first.record), tmp_path / "first.shotplan")
    driver.show(shapes.case(NEW, STEM))
    driver.station.planning.prescribe(effort="quick", max_shots=2)
    driver.drop(tmp_path / "first.shotplan")
    driver.answer("Add as an earlier course")
    assert driver.rows("treated 0") == [["Old", "0.268", "13"]]
    assert (driver.display.look.fusion, len(driver.case.structures)) == ("Checkerboard", 2)
    driver.find("course_date 0").setDate(date(2025, 3, 1))
    driver.type("course_fractions 0", 2)
    driver.type("eqd2_gy Brainstem", 60)
    assert [(each.date, each.fractions) for each in driver.case.earlier] == [(date(2025, 3, 1), 2)]
    driver.press("plan")
    assert "summed EQD2 <= 60 Gy" in [goal.text for goal in driver.review.plan.goals]

    place_mm = np.array([5.0, 5, 0])
    old_gy, new_gy = first.dose.at(place_mm), driver.review.plan.dose.at(place_mm)
    for courses, unit, wanted_gy in (
        ("Earlier", "Gy", old_gy),
        ("Sum", "Gy", old_gy + new_gy),
        ("Sum", "EQD2", eqd2_gy(old_gy, 2, 2) + eqd2_gy(new_gy, 1, 2)),
        ("This", "EQD2", eqd2_gy(new_gy, 1, 2)),
    ):
        driver.choose("shown_courses", courses)
        driver.choose("shown_unit", unit)
        driver.settle()
        assert driver.review.dosed.dose.at(place_mm) == pytest.approx(wanted_gy, rel=1e-3)
        assert courses in driver.review.dosed.title
    summed = core.summed_doses(driver.case, driver.review.plan)["Brainstem"]
    assert driver.rows("summed_doses")[1][-1] == f"{summed.eqd2.max_gy:.1f}"

    driver.press("check_course 0")
    shifted = np.eye(4)
    shifted[0, 3] = 2
    driver.station.series.nudge(shifted)
    assert driver.case.earlier[0].targets[0].region.centroid_mm == pytest.approx((12, 11, 0), abs=0.05)
    assert driver.find("verdict").text() == "The plan is out of date"
    driver.press("remove_course 0")
    assert (driver.case.earlier, len(driver.case.series), driver.review.dosed.title) == ((), 1, "")
    driver.menu("undo")
    assert len(driver.case.earlier) == 1
