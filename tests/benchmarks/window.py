"""How soon the window shows a brush move, a slice step and a dragged shot's dose. It needs a display."""

import argparse
import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import core
from app.launch import prepare_application
from core.geometry import Grid
from core.structures.structure import Role
from tests.benchmarks.common import Table, print_machine
from tests.support.driver import MOVE, PRESS, RELEASE, Driver, wait_until
from tests.support.shapes import ellipsoid, structure


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def milliseconds(steps):
    """The median and the worst, each from its event until the views have been painted."""
    spent = []
    for step in steps:
        started = time.perf_counter()
        step()
        QApplication.processEvents()
        spent.append(1000 * (time.perf_counter() - started))
    return np.median(spent), max(spent)


def circle(driver, radius_mm, count):
    center = driver.display.crosshair_mm.copy()
    angles = np.linspace(0, 2 * np.pi, count)
    return [driver.axial.to_pixel(center + radius_mm * np.array([np.cos(a), np.sin(a), 0])) for a in angles]


def brush_and_wheel(driver):
    view = driver.axial
    driver.key("1")
    first, *rest = circle(driver, 14, 80)
    moves = [
        lambda: driver.mouse(view, PRESS, first),
        *(lambda p=p: driver.mouse(view, MOVE, p) for p in rest),
    ]
    brush = milliseconds(moves)
    driver.mouse(view, RELEASE, rest[-1])
    driver.settle()
    QTest.qWait(300)  # the 3D view's own repaint is no part of a slice step
    return *brush, *milliseconds(lambda n=n: driver.wheel(view, n) for n in [1] * 10 + [-1] * 20 + [1] * 10)


def dragging(driver):
    driver.press("plan")
    driver.click_cell("shots", int(np.argmax([shot.collimator_mm for shot in driver.review.shown.shots])), 0)
    driver.window.panel.review.turn_to("Results")
    driver.mouse(driver.axial, PRESS, circle(driver, 0, 1)[0])

    def move(pixel):
        before = driver.review.shown.dose
        driver.mouse(driver.axial, MOVE, pixel)
        wait_until(lambda: driver.review.shown.dose is not before)

    return milliseconds(lambda p=p: move(p) for p in circle(driver, 2, 24))


def cancelling(driver, method):
    """The longest that the window was unresponsive during a search, and how long Cancel then took."""
    driver.choose("method", method)
    driver.press("plan", wait=False)
    ticks = [time.perf_counter()]
    wait_until(lambda: ticks.append(time.perf_counter()) or ticks[-1] - ticks[0] > 1.2)
    driver.station.actions["cancel"].trigger()
    wait_until(lambda: not driver.session.task.busy)
    return 1000 * np.diff(ticks).max(), 1000 * (time.perf_counter() - ticks[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, help="a folder with a series and a target")
    path = parser.parse_args().case
    prepare_application()
    driver = Driver()
    driver.show(
        core.Case(
            grid=Grid.from_box((0, 0, 0), (9, 9, 9), 1),
            structures=(structure(ellipsoid((4, 4, 4), (3, 3, 3))),),
        )
    )
    empty_mb = resident_mb()
    case = core.open_case([path])
    center = case.structures[0].region.centroid_mm
    extra = [
        structure(ellipsoid(np.add(center, (-7 * n, 5 * n, 0)), (9, 8, 14)), f"S{n}", Role.CRITICAL)
        for n in range(1, 9)
    ]

    def taller():
        grid = case.grid.window((0, 0, 0), (400, *case.grid.shape[1:]))
        return replace(
            case,
            grid=grid,
            image=replace(case.image, grid=grid, values=np.resize(case.image.values, grid.shape)),
        )

    names = ("Brush, median", "worst", "Slice step, median", " worst", "Memory over the image's")
    table = Table("ms", dict.fromkeys(names, ".1f"))
    variants = {
        "As given": lambda: case,
        "Eight more structures": lambda: replace(case, structures=(*case.structures, *extra)),
        "400 slices": taller,
    }
    for name, make in variants.items():
        driver.show(make())
        image_mb = driver.case.image.values.nbytes / 2**20
        others_mb = 0 if driver.case.image is case.image else case.image.values.nbytes / 2**20
        table.add(name, [*brush_and_wheel(driver), (resident_mb() - empty_mb - others_mb) / image_mb])
    driver.show(case)
    print(
        "\nA dragged shot's dose, DVH and indices: median {:.0f} ms, worst {:.0f} ms.".format(
            *dragging(driver)
        )
    )
    driver.mouse(driver.axial, RELEASE, circle(driver, 0, 1)[0])
    for method in ("Optimise dose", "Pack spheres: annealer"):
        print(
            "{}: longest stall {:.0f} ms; Cancel took {:.0f} ms.".format(method, *cancelling(driver, method))
        )
    driver.close()
    print_machine()


if __name__ == "__main__":
    main()
