import threading
from dataclasses import replace

import numpy as np
import pytest

from app.actions import contouring
from tests.support import shapes
from tests.support.driver import RIGHT, wait_until

pytestmark = pytest.mark.usefixtures("without_3d")

GRID = shapes.grid()
Z = 0.75  # on a slice


def ring(points):
    return 400 + 300 * np.clip(1.3 - np.abs(np.linalg.norm(points - (0, 0, Z), axis=-1) - 7.2), 0, 1)


def test_a_drag_finds_a_ring_that_clicks_correct_and_another_drag_starts_again(driver):
    def holds(*points):
        driver.settle()
        return driver.station.contouring.proposal.cells.contains(np.array(points)).tolist()

    driver.show(replace(shapes.case(on=GRID), image=shapes.image(GRID, ring)))
    driver.display.move_crosshair(np.array([0, 0, Z]))
    driver.key("5")
    driver.click(driver.axial, (18, 10, Z))
    driver.settle()
    assert driver.station.contouring.proposal is None
    assert driver.dialog() is None
    assert "no lesion" in driver.window.statusBar().currentMessage()

    across, left, right = [(0, -8, Z), (5, 0, Z), (0, 8, Z)], (10, 0, Z), (-7, 0, Z)
    driver.drag(driver.axial, across)
    assert holds((0, 0, Z), left, right) == [True, False, True]
    driver.click(driver.axial, (-5, 0, Z), RIGHT)
    assert holds(left, right) == [False, False]
    driver.click(driver.axial, left)
    assert holds(left, right) == [True, False]
    driver.drag(driver.axial, across)
    assert holds(left, right) == [False, True]
    driver.key("Return")
    assert driver.session.selected.region.volume_mm3 == pytest.approx(shapes.ball_mm3(8), rel=0.1)


def test_a_piece_that_is_added_beside_a_lesion_is_joined_to_it(driver):
    def pair(points):
        gaps = [np.linalg.norm(points - (x, 0, Z), axis=-1) - radius for x, radius in ((0, 7), (10.6, 3))]
        return 400 + 500 * np.clip(0.5 - np.min(gaps, axis=0), 0, 1)

    driver.show(replace(shapes.case(on=GRID), image=shapes.image(GRID, pair)))
    driver.display.move_crosshair(np.array([0, 0, Z]))
    driver.key("5")
    for x_mm in (0, 11):
        driver.click(driver.axial, (x_mm, 0, Z))
        driver.settle()
    driver.key("Return")
    across = np.array([(x_mm, 0.9, Z) for x_mm in np.arange(0, 13, 0.2)])
    assert driver.session.selected.region.contains(across).all()
    assert driver.session.selected.region.volume_mm3 == pytest.approx(
        shapes.ball_mm3(7) + shapes.ball_mm3(3), rel=0.1
    )


def egg(points):
    return 400 + 500 * np.clip(
        0.5 + 6 * (1 - np.linalg.norm((points - (0, 0, Z)) / (9, 6, 6), axis=-1)), 0, 1
    )


@pytest.fixture
def with_egg(driver):
    driver.show(replace(shapes.case(on=GRID), image=shapes.image(GRID, egg)))
    driver.display.move_crosshair(np.array([0, 0, Z]))
    driver.key("5")


@pytest.mark.usefixtures("with_egg")
@pytest.mark.parametrize("key", ["Return", "Esc"])
def test_the_views_zoom_to_a_proposal_and_back_and_its_longest_diameter_is_given(driver, key):
    views = driver.window.views.slices
    driver.display.framed.emit((np.full(3, -60.0), np.full(3, 60.0)))
    before = [view.pixels_per_mm for view in views]
    driver.click(driver.axial, (2, 1, Z))
    driver.settle()
    assert all(view.pixels_per_mm > 2 * scale for view, scale in zip(views, before, strict=True))
    assert float(driver.find("proposal").text().split()[-3]) == pytest.approx(18, abs=1)
    driver.key(key)
    assert [view.pixels_per_mm for view in views] == before


@pytest.mark.usefixtures("with_egg")
@pytest.mark.parametrize("clicks", [1, 2])
def test_esc_during_a_click_leaves_no_outline(driver, monkeypatch, clicks):
    if clicks == 2:
        driver.click(driver.axial, (2, 1, Z))
        driver.settle()
    finder, started, let_go = contouring.LesionFinder, threading.Event(), threading.Event()

    def held_up(*arguments):
        started.set()
        let_go.wait(60)
        return finder(*arguments)

    monkeypatch.setattr(contouring, "LesionFinder", held_up)
    driver.click(driver.axial, (10.5, 0, Z) if clicks == 2 else (2, 1, Z))
    wait_until(started.is_set)
    driver.key("Esc")
    let_go.set()
    driver.settle()
    assert driver.station.contouring.proposal is None
    assert driver.station.toolbox.name == "lesion"
