"""How soon the window shows a brush move, a slice step, a dragged shot's dose and the next of forty targets.

It needs a display. With --processor-time, other programs on the machine do not distort the figures.
"""

import argparse
import gc
import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtCore import QPointF
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import core
from app.launch import prepare_application
from core.geometry import Grid
from core.planning.warmup import compile_kernels
from core.structures.structure import Role
from tests.benchmarks.common import Table, print_machine
from tests.support.driver import MOVE, PRESS, RELEASE, Driver, wait_until
from tests.support.many_targets import scattered_targets, with_plain_plan
from tests.support.shapes import ellipsoid, structure

PARTS = ("tools", "targets", "shot", "search")
clock = process_clock = time.perf_counter  # for the window's own thread, and for all threads


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def milliseconds(steps, *, all_threads=False):
    """The median and the worst, each from its event until the views have been painted."""
    spent, now = [], process_clock if all_threads else clock
    for step in steps:
        started = now()
        step()
        QApplication.processEvents()
        spent.append(1000 * (now() - started))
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


def is_at_rest(driver):
    return driver.session.is_idle and driver.view_3d.is_settled


def many_targets(driver, case):
    """One target with four shots, and forty with 150, each with its dose."""
    targets = scattered_targets(40, case.skin.grid.center_mm + np.array([0, 0, 15]))
    names = (
        "Slice step, on a lesion",
        "over the head",
        "Next target, median",
        "worst",
        "Dragged shot's dose",
        "Turning, a frame",
    )
    table = Table("ms", dict.fromkeys(names, ".1f"))
    for count, shot_count in ((1, 4), (40, 150)):
        driver.show(with_plain_plan(replace(case, structures=tuple(targets[:count])), shot_count))
        driver.key("F")
        driver.settle()
        turn = turning(driver)
        whole = wheel(driver)[0]
        driver.key("N")
        driver.settle()
        near = wheel(driver, reach=2)[0]
        going = milliseconds(
            lambda: (driver.station.actions["next_target"].trigger(), driver.settle()) for _ in range(12)
        )
        table.add(f"{count} with {shot_count} shots", [near, whole, *going, dragging(driver)[0], turn])


def turning(driver):
    """From a move of the mouse in the 3D view until its frame is drawn, on all of OpenGL's threads."""
    view = driver.view_3d.plotter
    first, *rest = (QPointF(10 + 6 * n, 40) for n in range(41))

    def move(pixel):
        driver.mouse(view, MOVE, pixel)
        view.grabFramebuffer()

    driver.mouse(view, PRESS, first)
    median = milliseconds((partial(move, pixel) for pixel in rest), all_threads=True)[0]
    driver.mouse(view, RELEASE, rest[-1])
    driver.settle()
    return median


def dragging(driver):
    """From a move of the largest shot until its dose, DVH and indices have been painted."""
    driver.click_cell("shots", int(np.argmax([shot.collimator_mm for shot in driver.review.shown.shots])), 0)
    driver.window.panel.review.turn_to("Results")
    middle = circle(driver, 0, 1)[0]
    driver.mouse(driver.axial, PRESS, middle)

    def move(pixel):
        before = driver.review.shown.dose
        driver.mouse(driver.axial, MOVE, pixel)
        wait_until(lambda: driver.review.shown.dose is not before)

    spent = milliseconds((lambda p=p: move(p) for p in circle(driver, 2, 24)), all_threads=True)
    driver.mouse(driver.axial, RELEASE, middle)
    driver.settle()
    return spent


def searching(driver):
    """When the first plan shows, and the longest stall until the last; then Cancel, just after the first."""
    first, started = [], process_clock()

    def has_ended():
        if not first and driver.review.steps:
            first.append(process_clock() - started)
        return is_at_rest(driver)

    driver.station.actions["plan"].trigger()
    stall_ms = longest_stall_ms(has_ended)
    driver.station.actions["plan"].trigger()
    wait_until(lambda: driver.review.steps)
    started = process_clock()
    driver.station.actions["cancel"].trigger()
    wait_until(lambda: not driver.session.task.busy)
    cancel_ms = 1000 * (process_clock() - started)
    driver.settle()
    return 1000 * first[0], stall_ms, cancel_ms, min(each.coverage for each in driver.review.plan.indices)


def searches(driver, case):
    columns = dict.fromkeys(("First plan", "Longest stall", "Cancel"), ".0f")
    table = Table("ms", columns | {"Least coverage after Cancel": ".3f"})
    forty = scattered_targets(40, case.skin.grid.center_mm + np.array([0, 0, 15]))
    for name, structures, method in (
        ("One target", case.structures, "Optimise dose"),
        ("One target, spheres", case.structures, "Pack spheres: annealer"),
        ("Forty targets", tuple(forty), "Optimise dose"),
    ):
        driver.show(replace(case, structures=structures))
        driver.choose("method", method)
        table.add(name, searching(driver))


def one_shot(driver, case):
    driver.show(case)
    driver.press("plan")
    print(
        "A dragged shot's dose, DVH and indices: median {:.0f} ms, worst {:.0f} ms.".format(*dragging(driver))
    )


def tools(driver, case, empty_mb):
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, help="a folder with a series and a target")
    parser.add_argument("--processor-time", action="store_true", help="in place of the time that passes")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    if options.processor_time:
        global clock, process_clock
        clock, process_clock = time.thread_time, time.process_time
    compile_kernels()
    prepare_application()
    driver = Driver()
    speck = structure(ellipsoid((4, 4, 4), (3, 3, 3)))
    driver.show(core.Case(grid=Grid.from_box((0, 0, 0), (9, 9, 9), 1), structures=(speck,)))
    gc.freeze()  # as the application does
    parts = dict(
        zip(PARTS, (partial(tools, empty_mb=resident_mb()), many_targets, one_shot, searches), strict=True)
    )
    case = core.open_case([options.case])
    for name in options.only:
        parts[name](driver, case)
        print()
    driver.close()
    print_machine()


if __name__ == "__main__":
    main()
