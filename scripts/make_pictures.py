"""Makes the manual's pictures from the demo. It needs a display; see docs/contributing.md."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imsave

from app.launch import prepare_application
from core.display.palette import collimator_color
from core.dose.engine import DoseEngine
from core.dose.machine import BUILT_IN_UNITS, built_in_machine
from core.dose.shot import Shot
from tests.support.driver import Driver

FOLDER = Path(__file__).parents[1] / "docs/pictures"


def plot_profiles() -> None:
    figure, positions_mm = Figure(figsize=(9, 5), layout="constrained"), np.arange(-30, 30.05, 0.1)
    for unit, pair in zip(BUILT_IN_UNITS, figure.subplots(2, 2, sharex=True, sharey=True), strict=True):
        engine = DoseEngine(built_in_machine(unit), 1.0)
        for axes, axis, name in zip(pair, (0, 2), ("x (right to left)", "z (foot to head)"), strict=True):
            for size_mm in engine.machine.sizes_mm:
                dose = engine.dose_at([Shot((0, 0, 0), size_mm, 1)], np.outer(positions_mm, np.eye(3)[axis]))
                axes.plot(
                    positions_mm,
                    dose / dose.max(),
                    color=np.divide(collimator_color(size_mm), 280),
                    label=f"{size_mm} mm",
                )
            axes.set_title(f"{unit} sources, along {name}, in mm", fontsize=10)
            axes.grid(color="0.9")
        pair[0].legend(frameon=False)
        pair[0].set_ylabel("Relative dose")
    figure.savefig(FOLDER / "profiles.png", dpi=90)


def photograph_3d(driver: Driver) -> None:
    """Save the 3D view whole and cut open, side by side."""
    views, halves = driver.window.views, []
    views.toggle_maximised(driver.view_3d)
    for cut in ("No cut", "Axial"):
        driver.choose("cut_plane", cut)
        halves.append(driver.view_3d.snapshot())
    imsave(FOLDER / "spheres.png", np.hstack(halves))
    driver.choose("cut_plane", "No cut")
    views.toggle_maximised()


def photograph_window() -> None:
    prepare_application()
    driver = Driver()
    driver.press("demo")
    demo, tumour = driver.case, driver.case.structure("Tumour")
    driver.show(replace(demo, structures=demo.structures[1:]))
    driver.display.go_to(tumour)
    driver.key("5")
    driver.click(driver.axial, tumour.region.centroid_mm)
    driver.settle()
    driver.screenshot(FOLDER / "outlining.png")
    driver.show(demo)
    driver.choose("protocol", "Vestibular")
    driver.press("plan")
    driver.screenshot(FOLDER / "review.png")

    driver.choose("method", "Pack spheres: published")
    driver.press("plan")
    driver.find("replay")
    driver.screenshot(FOLDER / "packing.png")
    driver.choose("method", "Optimise dose")
    driver.choose("machine", "192")
    driver.press("plan")
    photograph_3d(driver)
    driver.click_cell(
        "shots", next(n for n, shot in enumerate(driver.review.plan.shots) if shot.sectors_mm), 0
    )
    driver.window.panel.review.turn_to("Shots")
    driver.display.set(wash=True)
    driver.settle()
    driver.screenshot(FOLDER / "shots.png")
    driver.display.set(wash=False)
    driver.show(None)
    driver.press("demo_metastases")
    driver.choose("protocol", "Metastasis")
    driver.press("plan")
    driver.screenshot(FOLDER / "metastases.png")
    driver.key("A")
    driver.settle()
    driver.screenshot(FOLDER / "contact-sheet.png")
    driver.close()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    plot_profiles()
    with tempfile.TemporaryDirectory() as home:
        os.environ["SHOTPLAN_HOME"] = home
        photograph_window()
