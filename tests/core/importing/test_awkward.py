"""Inputs after public bug reports against other tools, with the results that their notes give as right."""

import pytest

import core
from core.notices import Code


@pytest.mark.parametrize(
    ("path", "name", "cc", "center_mm"),
    [
        ("older_study_sorts_first", "GTV", 0.283, (-10, -3, 1.4)),
        ("mask_with_identity_affine", "tumour", 0.276, (-8, -6, -2)),
        ("resampled_255_mask", "tumour", 4.19, (3, -1, 1)),
        ("minus_one_outside_the_head", "case_seg 1", 0.914, (5, -3, 2)),
        ("plan_on_a_one_hot_mask", "tumour", 0.914, (5, -3, 2)),
        ("reg_with_stale_frames", "GTV", 1.13, (8, -5, 5.4)),
        ("gipl_mask", "seg", 0.914, (5, -3, 2)),
        ("img_of_a_pair/seg.img", "seg", 0.914, (5, -3, 2)),
    ],
)
def test_a_structure_has_its_volume_and_place(shared, path, name, cc, center_mm):
    structure = core.open_case([shared / "data/awkward-2" / path]).structure(name)
    assert structure.volume_cc == pytest.approx(cc, rel=0.01)
    assert structure.region.centroid_mm == pytest.approx(center_mm, abs=0.06)


@pytest.mark.parametrize(
    ("path", "dose"), [("plan_dose_with_beam_doses", "."), ("dose_on_ct_target_on_mr", "dose")]
)
def test_a_dose_has_its_coverage(shared, path, dose):
    folder = shared / "data/awkward-2" / path
    plan = core.judge(core.open_case([folder]), rtdose=folder / dose, targets=["GTV:18"])
    assert plan.indices[0].coverage == pytest.approx(0.93, abs=0.005)


def test_a_stripped_image_gives_the_dose_of_the_whole_head(shared):
    folder = shared / "data/awkward-2/stripped_nifti"
    plans = [
        core.judge(core.open_case([folder / each]), shots=folder / "shots.json") for each in ("case", "whole")
    ]
    assert plans[0].dose.max_gy == pytest.approx(plans[1].dose.max_gy, rel=0.01)
    assert [Code.SKIN_ESTIMATED in {n.code for n in each.dose_notices} for each in plans] == [True, False]
