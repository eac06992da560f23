"""Outlining the brain and the brainstem in the window. The fit itself is tested with the core."""

import threading
from dataclasses import replace

import pytest

from core.anatomy import Midline
from core.anatomy.brain import Outlined
from core.structures.structure import Role
from core.support.work import Progress, stop_if
from tests.support import shapes
from tests.support.driver import wait_until


class SlowFit:
    """Gives two balls once it is let go."""

    def __init__(self, center_mm):
        self.center_mm, self.let_go, self.target_counts = center_mm, threading.Event(), []

    def __call__(self, _image, _grid, targets, *, progress, cancelled):
        self.target_counts.append(len(targets))
        progress(Progress(0.4, "Fitting the brain"))
        while not self.let_go.wait(0.01):
            stop_if(cancelled)
        brain, brainstem = (shapes.ball(self.center_mm, radius_mm) for radius_mm in (12, 6))
        return Outlined(brain, []), Outlined(brainstem, ["Check its border."]), Midline((0, 0, 0), (1, 0, 0))


@pytest.fixture
def fit(driver, demo, monkeypatch):
    driver.show(replace(demo, structures=tuple(demo.with_role(Role.TARGET))))
    made = SlowFit(driver.case.structures[0].region.centroid_mm - (22, 0, 0))
    monkeypatch.setattr("core.anatomy.brain.brain_and_brainstem", made)
    return made


def names(driver):
    return [each.name for each in driver.case.structures[1:]]


def test_outlines_come_in_one_step_and_are_marked_until_accepted(driver, fit):
    fit.let_go.set()
    driver.press("outline_anatomy")
    assert [row[2:4] for row in driver.rows("structures")[1:3]] == [
        ["Brain", "Other, automatic"],
        ["Brainstem", "Critical, automatic"],
    ]
    assert "Check its border." in driver.find("caution").text()
    assert "Delete or rename" in driver.station.actions["outline_anatomy"].toolTip()
    driver.menu("undo")
    assert names(driver) == []
    driver.menu("redo")

    driver.session.editor.change("pack", prescription=replace(driver.case.prescription, method="heuristic"))
    driver.menu("plan")
    notice = driver.find("unaccepted")
    assert notice.isVisible()
    assert notice.text() == driver.case.structure("Brainstem").warning
    driver.session.select(driver.case.structure("Brainstem").uid)
    driver.menu("accept_outline")
    assert driver.review.plan
    assert not notice.isVisible()
    assert [each.automatic for each in driver.case.structures[1:]] == [True, False]
    driver.menu("undo")
    assert "Check its border." in notice.text()


def test_it_shows_progress_and_can_be_cancelled(driver, fit):
    driver.press("outline_anatomy", wait=False)
    wait_until(lambda: driver.find("progress").value() == 40)
    driver.menu("cancel")
    assert (names(driver), driver.session.editor.undo_label) == ([], None)


def test_what_is_drawn_meanwhile_counts(driver, fit):
    driver.press("outline_anatomy", wait=False)
    own = shapes.structure(shapes.ball(fit.center_mm, 3), "Brain stem", Role.CRITICAL)
    driver.session.editor.add([own, shapes.structure(shapes.ball(fit.center_mm, 2), "Met", Role.TARGET)])
    fit.let_go.set()
    driver.settle()
    assert (names(driver), fit.target_counts) == (["Brain stem", "Met", "Brain"], [1, 2])


def test_a_refusal_gives_its_cause(driver, demo):
    driver.show(replace(demo, image=replace(demo.image, modality="CT")))
    driver.menu("outline_anatomy")
    assert "it is a CT" in driver.answer("OK")
