"""Outlining the brain and the brainstem, on the template bent by known fields."""

import importlib.util
import json
from dataclasses import replace

import numpy as np
import pydicom
import pytest
from pypdf import PdfReader
from scipy.optimize import fsolve

import core
from app.cli import main
from core.anatomy import Midline
from core.anatomy.brain import Outlined
from core.autocontour import fit_anatomy
from core.autocontour.brain import lacking_anatomy, with_anatomy
from core.imaging.registration import motion_of
from core.structures.region import sample_interior
from core.structures.structure import Role
from tests.support import shapes
from tests.support.warped_heads import WarpedHead

HEAD = WarpedHead(seed=1, tilt_deg=(20, -6, 8))


def place_of(head, template_mm):
    return fsolve(lambda point: head.to_template(point) - template_mm, head.center_mm)


def lesion_at(template_mm, radius_mm, name):
    return shapes.structure(shapes.ball(place_of(HEAD, template_mm), radius_mm), name, Role.TARGET)


@pytest.fixture(scope="module")
def outlined():
    """A head with a tumour against the pons, and a metastasis inside it."""
    lesions = lesion_at((21, 25, -36), 9, "Schwannoma"), lesion_at((-5, 27, -33), 3, "Met")
    return with_anatomy(HEAD.case(lesions=lesions))


@pytest.fixture(scope="module")
def plain():
    return HEAD.case(voxel_mm=3.0)


def with_image(case, **changes):
    image = replace(case.image, **changes)
    return core.Case(grid=image.grid, image=image)


def slab(case, first, count):
    grid = case.grid.window((first, 0, 0), (count, *case.grid.shape[1:]))
    return with_image(case, values=case.image.values[first : first + count], grid=grid)


def test_a_tilted_shaded_head_gives_the_known_anatomy(outlined):
    brain, brainstem = outlined.structure("Brain"), outlined.structure("Brainstem")
    assert (brain.role, brainstem.role) == (Role.OTHER, Role.CRITICAL)
    assert HEAD.overlap("brain", brain.region)[0] > 0.975
    assert HEAD.overlap("brainstem", brainstem.region)[0] > 0.93
    assert brain.region.contains(sample_interior(brainstem.region, 5000)).mean() > 0.995


def test_the_midline_of_a_turned_head_tells_left_from_right():
    head = WarpedHead(seed=2, tilt_deg=(10, 12, -15), bend_mm=0)
    midline = fit_anatomy(head.case(voxel_mm=3.0)).midline
    assert np.linalg.norm(midline.toward_left) == pytest.approx(1)
    for y_mm, z_mm in ((-50, 10), (90, 0), (20, 60), (35, -50)):
        right, middle, left = (midline.left_mm(place_of(head, (x_mm, y_mm, z_mm))) for x_mm in (-10, 0, 10))
        assert (right, middle, left) == pytest.approx((-9, 0, 9), abs=1)


def test_a_tumour_against_the_brainstem_is_taken_out_and_a_metastasis_in_it_is_not(outlined):
    brainstem = outlined.structure("Brainstem")
    tumour_mm, met_mm = (sample_interior(each.region, 5000) for each in outlined.with_role(Role.TARGET))
    assert HEAD.holds("brainstem", tumour_mm).mean() > 0.05
    assert not brainstem.region.contains(tumour_mm).any()
    around_mm = tumour_mm + (tumour_mm - tumour_mm.mean(0)) * 0.3
    beside = HEAD.holds("brainstem", around_mm) & ~outlined.structures[0].region.contains(around_mm)
    assert brainstem.region.contains(around_mm[beside]).mean() > 0.6
    assert brainstem.region.contains(met_mm + (met_mm - met_mm.mean(0)) * 0.7).all()
    assert "Check its border with the target" in brainstem.caution
    assert "lies inside it" in brainstem.caution


def test_the_flag_outlines_before_the_protocol_is_read_and_every_file_says_so(
    outlined, tmp_path, monkeypatch, capsys
):
    """The limit holds around a metastasis inside the brainstem too."""
    found, calls = outlined.structures[-2:], []

    def fitted_before(_image, _grid, targets, **_):
        calls.append(len(targets))
        return [*(Outlined(each.region, [each.caution]) for each in found), Midline((0, 0, 0), (1, 0, 0))]

    monkeypatch.setattr("core.anatomy.brain.brain_and_brainstem", fitted_before)
    core.save_case(replace(outlined, structures=outlined.structures[:2]), tmp_path / "in.shotplan")
    flags = "--auto-outline --target Met --protocol metastasis --method heuristic --no-images --anonymous"
    assert main(["plan", str(tmp_path / "in.shotplan"), *flags.split(), "--out", str(tmp_path)]) == 1
    assert calls == [2]
    document = json.loads((tmp_path / "plan.json").read_text())
    [goal] = [
        each for each in document["goals"] if each["structure"] == "Brainstem" and "max" in each["goal"]
    ]
    assert (goal["met"], goal["value"] > 24) == (False, True)
    report = " ".join(
        " ".join(page.extract_text() for page in PdfReader(tmp_path / "report.pdf").pages).split()
    )
    for text in (" ".join(document["warnings"]), report, capsys.readouterr().out):
        assert text.count('"Brainstem" is an automatic outline') == 1
        assert "The import gave" not in text
        assert '"Brainstem" is finer' not in text
    rois = pydicom.dcmread(tmp_path / "rtstruct.dcm").StructureSetROISequence
    assert [roi.ROIGenerationAlgorithm for roi in rois] == ["", "", "AUTOMATIC", "AUTOMATIC"]
    for name in ("rtstruct.dcm", "case.shotplan"):
        case = core.open_case([tmp_path / name])
        assert [each.automatic for each in case.structures] == [False, False, True, True]
    accepted = replace(case, structures=tuple(replace(each, automatic=False) for each in case.structures))
    assert not accepted.warnings


@pytest.mark.parametrize("automatic", [True, False])
def test_a_nifti_mask_keeps_the_mark(outlined, tmp_path, automatic):
    brainstem = replace(outlined.structure("Brainstem"), automatic=automatic)
    core.export_nifti(core.Case(grid=outlined.grid, structures=(brainstem,)), tmp_path)
    assert core.open_case([tmp_path / "structures"]).structure("Brainstem").automatic is automatic


def test_a_small_stripped_brain_is_found_in_a_second_series_and_a_drawn_brainstem_is_kept():
    head = WarpedHead(seed=2, tilt_deg=(-20, 10, -12), size=0.8)
    image, motion = head.case(skull=False, voxel_mm=2.5).image, motion_of((30, 5, -20), (5, 0, 9), (0, 0, 0))
    image.values[image.values < 150] = 0  # blank fluid must not cost the brain its ventricles
    drawn = shapes.structure(shapes.ball(head.center_mm, 5), "brain stem", Role.CRITICAL)
    case = core.Case(
        grid=image.grid,
        image=replace(image, modality="CT"),
        second_image=replace(image, grid=image.grid.transformed(motion)),
        registration=np.linalg.inv(motion),
        structures=(drawn,),
    )
    kept, brain = (found := with_anatomy(case)).structures
    assert kept is drawn
    assert head.overlap("brain", brain.region)[0] > 0.975
    assert brain.region.contains(np.array([place_of(head, (x, 10, 22)) for x in (-9, 9)])).all()
    assert not lacking_anatomy(found)
    assert with_anatomy(found) is found


def test_a_slab_gets_the_part_that_it_shows(plain):
    case = slab(plain, 24, 20)
    for structure in core.outline_anatomy(case):
        points_mm = sample_interior(structure.region, 5000)
        assert case.grid.holds(points_mm).all()
        assert HEAD.holds(structure.name.lower(), points_mm).mean() > 0.9
        assert "The scan shows only about" in structure.caution


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda case: core.Case(grid=case.grid), "has no image"),
        (lambda case: with_image(case, modality="CT"), "it is a CT"),
        (lambda case: with_image(case, modality="", values=case.image.values - 1000), "those of a CT"),
        (lambda case: with_image(case, values=case.image.values * 0), "it is blank"),
        (lambda case: slab(case, 30, 1), "slab only 3 mm thick"),
        (lambda case: slab(case, 40, 25), "leaves out the brainstem"),
        (lambda case: with_image(case, values=case.image.values[::-1]), "matches a T1 of the brain poorly"),
        (lambda case: HEAD.case(contrast="t2", voxel_mm=3.0), "T2-weighted"),
        (lambda case: HEAD.case(contrast="flair", voxel_mm=3.0, skull=False), "FLAIR|another contrast"),
    ],
)
def test_what_cannot_be_outlined_is_refused_with_its_cause(plain, spoil, cause):
    with pytest.raises(core.InputError, match=cause):
        core.outline_anatomy(spoil(plain))


def test_a_missing_template_is_named(plain, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(core.InputError, match="comes with nilearn"):
        core.outline_anatomy(plain)


def test_it_can_be_cancelled(plain):
    stages = []
    with pytest.raises(core.Cancelled):
        core.outline_anatomy(plain, progress=stages.append, cancelled=lambda: len(stages) > 1)
    assert stages[-1].stage == "Finding the brain"
