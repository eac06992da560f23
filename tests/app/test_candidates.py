"""Find candidates in the window, on a small head whose lesions are known."""

from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtTest import QTest

from core.structures.structure import Role
from tests.support.ball_head import LESIONS, ball_head
from tests.support.driver import LEFT

pytestmark = pytest.mark.usefixtures("without_3d")


def states(driver):
    tiles = driver.find("candidates")
    return [tiles.item(n).text().splitlines()[1] for n in range(tiles.count())]


def test_one_key_accepts_a_candidate_and_one_dismisses_it(driver):
    driver.show(ball_head())
    candidates, whole_head = driver.station.candidates, driver.axial.pixels_per_mm
    driver.key("7")
    driver.settle()
    first, second, third = (each.structure.region for each in candidates.every)
    assert driver.window.views.candidate_sheet.isVisible()
    assert not driver.case.with_role(Role.TARGET)
    assert first.contains(driver.display.crosshair_mm[None])
    assert all(view.isVisible() and not view.shows_everything for view in driver.window.views.slices)

    driver.key("Return")
    assert second.contains(driver.display.crosshair_mm[None])
    driver.key("D")
    assert states(driver) == ["Lesion 1", "Dismissed", "Likely"]
    driver.press("accept_candidate")
    targets = driver.case.with_role(Role.TARGET)
    assert [(each.region, each.automatic) for each in targets] == [(first, False), (third, False)]
    assert driver.axial.pixels_per_mm == pytest.approx(whole_head, rel=0.02)

    driver.menu("undo")
    tiles = driver.find("candidates")
    QTest.mouseClick(tiles.viewport(), LEFT, pos=tiles.visualItemRect(tiles.item(1)).center())
    assert states(driver) == ["Lesion 1", "Likely", "Likely"]
    assert driver.station.contouring.proposal.cells == second
    driver.key(".")
    assert driver.station.contouring.proposal.cells == third

    driver.press("close_candidates")
    assert driver.station.contouring.proposal is None
    assert not driver.window.views.candidate_sheet.isVisible()
    driver.menu("find_candidates")
    assert len(candidates.every) == len(LESIONS) - 1
    driver.show(ball_head())
    assert candidates.search is None


def test_a_ct_is_refused_with_the_cause(driver):
    case = ball_head()
    driver.show(
        replace(case, image=replace(case.image, modality="CT", values=np.negative(case.image.values)))
    )
    driver.menu("find_candidates")
    assert "it is a CT" in driver.answer("OK")
