"""Masks and further series, by drop and by menu."""

from functools import partial

import numpy as np
import pytest
from PySide6.QtWidgets import QDialog

from core.geometry import Grid
from tests.support import files, shapes
from tests.support.volumes import read_itk, write_itk, write_reg

ON = Grid.from_box((-66, -78, -60), (66, 78, 60), 6.0)
BLOCK = np.zeros(ON.shape, bool)
BLOCK[9:11, 12:15, 13] = True


def head(points_mm, air=0):
    tissue = 1000 + 200 * np.sin(points_mm[..., 0] / 9) * np.cos(points_mm[..., 1] / 13)
    return air + tissue * (np.linalg.norm(points_mm / (50, 62, 46), axis=-1) < 1)


def names(driver):
    return [each.name for each in driver.case.structures]


def test_masks_are_dropped_overridden_and_exported(driver, pick, tmp_path):
    driver.drop(write_itk(tmp_path / "GTV.nii.gz", BLOCK, ON))
    driver.drop(write_itk(tmp_path / "Nerve.nrrd", np.roll(BLOCK, 3, 2), ON))
    assert (driver.case.image, names(driver)) == (None, ["GTV", "Nerve"])
    soft = write_itk(tmp_path / "Soft.nii", BLOCK * np.float32(0.8), ON)
    driver.drop(soft)
    assert "probabilities" in driver.answer("OK")
    pick(soft)
    driver.menu("open_as_masks")
    assert driver.case.structure("Soft").volume_cc == pytest.approx(6 * 0.216)
    driver.export(tmp_path / "out", "nifti")
    assert np.array_equal(read_itk(tmp_path / "out/nifti/structures/GTV.nii.gz")[0], BLOCK)
    driver.key("Ctrl+Z")
    driver.key("Ctrl+Z")
    assert names(driver) == ["GTV"]
    pick(tmp_path / "GTV.nii.gz")
    driver.menu("open_as_images")
    assert (driver.case.image.description, names(driver)) == ("GTV.nii.gz", [])


def test_three_series_are_chosen_inverted_removed_and_give_the_skin(driver, pick, tmp_path):
    shift = np.eye(4)
    shift[0, 3] = 8
    study = tmp_path / "study"
    files.write_series(study / "t1", ON, head, Modality="MR", SeriesDescription="T1")
    t2 = {"Modality": "MR", "SeriesDescription": "T2", "FrameOfReferenceUID": "1.8"}
    files.write_series(study / "t2", ON, lambda points: head(points - shift[:3, 3]), **t2)
    files.write_structures(study / "rs", [("GTV", [shapes.square(3, 0)])])
    files.write_structures(study / "rs2", [("Cochlea", [shapes.square(2, 0, 20)])], FrameOfReferenceUID="1.8")
    write_reg(study / "reg", "1.8", shift)  # backwards
    files.write_series(study / "ct", ON, partial(head, air=-1000))
    driver.drop(study)
    driver.press("with_others")
    driver.dialog(QDialog).accept()
    driver.settle()
    assert [each.label for each in driver.case.images] == ["MR T1", "CT", "MR T2"]
    driver.choose("other_series", "3: MR T2")
    assert (driver.display.active_image.label, driver.find("shift_x").value()) == ("MR T2", 8)
    assert "inverse" in driver.case.warnings[0]
    driver.press("invert_registration")
    assert driver.case.structure("Cochlea").region.centroid_mm == pytest.approx((12, 0, 0), abs=1e-3)
    assert not any("inverse" in each for each in driver.case.warnings)
    driver.choose("skin_series", "2: CT")
    assert driver.case.skin_series == 1
    driver.choose("other_series", "2: CT")
    driver.press("bone")
    driver.press("remove_series")
    assert ([each.label for each in driver.case.images], driver.case.skin_series) == (["MR T1", "MR T2"], 0)
    assert driver.display.window(1) == driver.case.images[1].default_window
    pick(write_itk(tmp_path / "flair.nii", head(ON.points_mm()), ON))
    driver.press("add_series_files")
    assert driver.display.active_image.label == "MR flair.nii"
    driver.key("Ctrl+Z")
    driver.key("Ctrl+Z")
    assert (len(driver.case.images), driver.case.skin_series, driver.display.other_number) == (3, 1, 2)
