"""How soon the window shows a brush move, a slice step, a dragged shot's dose and the next of forty targets.

It needs a display. With --processor-time, other programs on the machine do not distort the figures.
"""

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
from tests.support.many_targets import scattered_targets, with_plain_plan
from tests.support.shapes import ellipsoid, structure

clock = time.perf_counter


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def milliseconds(steps):
    """The median and the worst, each from its event until the views have been painted."""
    spent = []
    for step in steps:
        started = clock()
        step()
        QApplication.processEvents()
        spent.append(1000 * (clock() - started))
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
    return *brush, *wheel(driver)


def wheel(driver, reach=10):
    QTest.qWait(300)  # the 3D view's own repaint is no part of a slice step
    notches = ([1] * reach + [-1] * 2 * reach + [1] * reach) * (10 // reach)
    return milliseconds(lambda n=n: driver.wheel(driver.axial, n) for n in notches)


def longest_stall_ms(condition):
    """Of the window's own thread, until the condition holds."""
    ticks = [clock()]
    wait_until(lambda: ticks.append(clock()) or condition())
    return 1000 * np.diff(ticks).max()


def many_targets(driver, case):
    """One target with four shots, and forty with 150, each with its dose."""
    targets = scattered_targets(40, case.skin.grid.center_mm + np.array([0, 0, 15]))
    names = (
        "Slice step, on a lesion",
        "over the head",
        "Next target, median",
        "worst",
        "Stall, opening",
        "searching",
    )
    table = Table("ms", dict.fromkeys(names, ".1f"))
    for count, shot_count in ((1, 4), (40, 150)):
        driver.session.open(with_plain_plan(replace(case, structures=tuple(targets[:count])), shot_count))
        opening = longest_stall_ms(lambda: driver.session.is_idle and driver.view_3d.is_settled)
        driver.key("F")
        driver.settle()
        whole = wheel(driver)[0]
        driver.key("N")
        driver.settle()
        near = wheel(driver, reach=2)[0]
        going = milliseconds(
            lambda: (driver.station.actions["next_target"].trigger(), driver.settle()) for _ in range(12)
        )
        driver.key("F")
        driver.choose("effort", "Quick")
        driver.station.actions["plan"].trigger()
        searching = longest_stall_ms(lambda: driver.session.is_idle and driver.view_3d.is_settled)
        table.add(f"{count} with {shot_count} shots", [near, whole, *going, opening, searching])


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
    parser.add_argument("--processor-time", action="store_true", help="of the window's own thread")
    options = parser.parse_args()
    path = options.case
    if options.processor_time:
        global clock
        clock = time.thread_time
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
    many_targets(driver, case)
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
