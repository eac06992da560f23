"""Margins, locks, comparing outlines, and keeping targets out of an outlined brainstem."""

import json
import math
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypdf import PdfReader

import core
from core.anatomy import Midline
from core.case.editor import CaseEditor
from core.case.target_facts import nearby_organs_mm, side_of
from core.planning.hand_edits import with_shots
from core.structures.contours import ContourStack
from core.structures.margins import grown
from core.structures.mask import Mask, cell_lattice
from core.structures.structure import Role
from tests.support import shapes

TUMOUR = shapes.structure(shapes.ball((0, 0, 0), 5, 0.5), "GTV")


def box_mm3(sides_mm, margin_mm):
    """Steiner's formula."""
    a, b, c = sides_mm
    return (
        a * b * c
        + 2 * (a * b + b * c + c * a) * margin_mm
        + math.pi * (a + b + c) * margin_mm**2
        + shapes.ball_mm3(margin_mm)
    )


@pytest.mark.parametrize("margin_mm", [0.5, 1, 2, 3.3])
def test_a_margin_grows_a_box_by_steiners_formula(margin_mm):
    contours = ContourStack.from_rings([shapes.square(4, z) for z in (-2, 0, 2)])
    turned = shapes.grid((9, 20, 20), (2, 0.8, 0.8), np.array([(0, 0.6, 0.8), (1, 0, 0), (0, 0.8, -0.6)]))
    cells = Mask.from_cells(turned, np.array([2, 3, 4]), np.ones((3, 10, 10), bool))
    for region in (contours, cells):
        larger = grown([region], margin_mm)
        assert larger.volume_mm3 == pytest.approx(box_mm3((8, 8, 6), margin_mm), rel=0.035)
        assert larger.centroid_mm == pytest.approx(region.centroid_mm, abs=0.02)
        assert (larger.faces_mm[1:, 0] == larger.faces_mm[:-1, 1]).all()


@given(st.integers(0, 10_000), st.floats(0.5, 3))
def test_a_margin_holds_what_is_nearer_than_it_and_nothing_further(seed, margin_mm):
    random, on = np.random.default_rng(seed), shapes.grid((5, 6, 6), (2, 1, 1))
    region = Mask.from_cells(on, np.zeros(3, int), random.random(on.shape) < 0.15)
    points_mm = random.uniform(-8, 8, (400, 3))
    centers_mm = region.grid.to_patient(np.argwhere(region.cells))
    gaps_mm = np.linalg.norm(
        np.maximum(np.abs(points_mm[:, None] - centers_mm) - (0.5, 0.5, 1), 0), axis=2
    ).min(1)
    inside = grown(region.pieces(), margin_mm).contains(points_mm)
    assert inside[gaps_mm < margin_mm - 0.2].all()
    assert not inside[gaps_mm > margin_mm + 0.2].any()


def test_a_margin_keeps_the_name_and_the_size_and_is_exported_once(tmp_path):
    outline = shapes.structure(shapes.ball((0, 0, 0), 9.5, 1), "Met")
    organ = shapes.structure(shapes.ball((12, 0, 0), 2, 1), "Cochlea", Role.CRITICAL)
    case = shapes.case(outline, organ)
    problem = core.problem_for(case, protocol="metastasis", margin_mm=1)
    (target,) = problem.targets
    assert (target.structure.name, target.prescription_gy, target.outline) == ("Met", 24, outline)
    assert "margin-changes-target" in [each.code for each in problem.notices]
    plan = core.evaluate(core.PlanRecord(problem=problem, shots=(core.Shot((0, 0, 0), 18, 12),)))
    core.export_plan(case, plan, tmp_path)
    (listed,) = json.loads((tmp_path / "plan.json").read_text())["targets"]
    assert (listed["margin_mm"], listed["longest_mm"]) == (1, pytest.approx(19, abs=0.3))
    assert listed["without_margin"]["volume_cc"] == round(outline.volume_cc, 3)
    assert listed["without_margin"]["coverage"] > listed["metrics"]["coverage"] + 0.03
    assert "with a margin of 1 mm" in PdfReader(tmp_path / "report.pdf").pages[0].extract_text()
    exported = core.open_case([tmp_path / "rtstruct.dcm"])
    assert [(each.name, each.interpreted_type, each.role) for each in exported.structures[::2]] == [
        ("Met", "PTV", "target"),
        ("Met GTV", "GTV", "other"),
    ]
    assert [each.volume_cc for each in exported.structures[::2]] == pytest.approx(
        [listed["volume_cc"], outline.volume_cc], rel=0.002
    )
    for source in (case, exported):
        again = core.judge(source, shots=tmp_path / "plan.json")
        assert again.indices[0].coverage == pytest.approx(plan.indices[0].coverage, abs=0.002)
    saved = core.open_case([tmp_path / "case.shotplan"])
    assert (saved.is_current(saved.plans[0]), len(saved.structures)) == (True, 2)
    edited = saved.with_structure(replace(saved.structures[0], region=TUMOUR.region))
    assert not edited.is_current(saved.plans[0])
    assert edited.problem().targets[0].structure.volume_cc == pytest.approx(
        shapes.ball_mm3(6) / 1000, rel=0.06
    )


def test_nothing_changes_a_locked_plan_or_its_inputs():
    case = shapes.case(TUMOUR)
    record = core.PlanRecord(problem=case.problem(), shots=(core.Shot((0, 0, 0), 8, 5),))
    editor = CaseEditor(case.with_plan(record))
    editor.lock_plan(record.uid, core.Lock("Me", date(2026, 1, 2)))
    (locked,) = editor.case.plans
    editor.shown_plan = lambda: locked
    dab = shapes.ball_mask(cell_lattice(case.grid), (6, 0, 0), 2)
    for slip in (
        lambda: editor.stamp(TUMOUR.uid, dab),
        lambda: editor.delete(TUMOUR.uid),
        lambda: editor.change("dose", prescription=case.prescription.with_aim(TUMOUR, dose_gy=20)),
        lambda: editor.change("delete", plans=()),
    ):
        with pytest.raises(core.InputError, match="is locked"):
            slip()
    assert (editor.undo_label, editor.in_stroke) == ("lock the plan", False)
    (copy,) = editor.put_plans("move", [with_shots(locked, [core.Shot((1, 0, 0), 8, 5)])])
    assert (editor.case.plans, copy.name, copy.lock) == ((locked, copy), "Plan copy", None)
    editor.shown_plan = lambda: copy
    editor.stamp(TUMOUR.uid, dab)
    editor.end_stroke()
    assert (editor.case.is_current(locked), editor.case.restoring(locked).is_current(locked)) == (False, True)


def test_a_target_is_cut_out_of_the_outlined_brainstem_and_given_back():
    case = shapes.case()
    lattice = cell_lattice(case.grid)
    whole, lesion = shapes.ball_mask(lattice, (0, 0, 0), 8), shapes.ball_mask(lattice, (8, 0, 0), 4)
    stem = shapes.structure(whole, "Brainstem", Role.CRITICAL)
    editor = CaseEditor(replace(case, structures=(stem,), cut_out={stem.uid: Mask.empty(lattice)}))
    uid = editor.create("Tumour", Role.TARGET).uid
    editor.reshape(uid, lesion, "paint")
    assert editor.case.structures[0].region == whole - lesion != whole
    editor.undo()
    assert editor.case.structures[0].region == whole
    editor.redo()
    editor.delete(uid)
    assert editor.case.structures[0].region == whole


def test_two_balls_agree_as_their_closed_forms_say():
    inner, outer, shifted = (
        shapes.structure(shapes.ball(c, r)) for c, r in (((0, 0, 0), 8), ((0, 0, 0), 10), ((3, 0, 0), 10))
    )
    nested = core.compare_outlines(inner, outer)
    assert nested.dice == pytest.approx(2 * 8**3 / (8**3 + 10**3), abs=0.003)
    assert (nested.mean_mm, nested.p95_mm) == pytest.approx((2, 2), abs=0.15)
    # On a sphere the gap to its shifted copy is spread nearly evenly from nothing to the shift.
    apart = core.compare_outlines(outer, shifted)
    assert apart.dice == pytest.approx((4 * 10 + 3) * (2 * 10 - 3) ** 2 / (16 * 10**3), abs=0.003)
    assert (apart.mean_mm, apart.p95_mm, apart.max_mm) == pytest.approx((1.5, 2.85, 3), abs=0.15)
    same = core.compare_outlines(inner, inner)
    assert (same.dice, same.max_mm) == (1, 0)


def test_a_side_needs_the_midline_and_organs_come_nearest_first():
    organs = [
        shapes.structure(shapes.ball((x, 0, 0), 2, 0.5), name, Role.CRITICAL)
        for x, name in ((15, "B"), (-9, "A"), (40, "C"))
    ]
    case = shapes.case(TUMOUR, *organs)
    assert list(nearby_organs_mm(case, TUMOUR).items()) == [
        ("A", pytest.approx(2, abs=0.2)),
        ("B", pytest.approx(8, abs=0.2)),
    ]
    midlines = (None, *(Midline((x, 0, 0), (1, 0, 0)) for x in (-20, 20, 1)))
    assert [side_of(replace(case, midline=each), TUMOUR) for each in midlines] == [
        "",
        "left",
        "right",
        "midline",
    ]


def test_a_shot_in_an_organ_and_a_limit_that_shifts_exceed_are_named():
    organ = shapes.structure(shapes.ball((12, 0, 0), 3, 0.5), "Brainstem")
    target = shapes.structure(shapes.ball((0, 0, 0), 4, 0.5), "GTV")
    shots = (core.Shot((0, 0, 0), 8, 6.0), core.Shot((12, 0, 0), 4, 0.5))
    problem = core.Problem(targets=[core.Target(target)], avoid=[core.Avoid(organ, max_gy=15)])
    for count, wanted in ((1, []), (2, ['Shot 2 is centred in "Brainstem"'])):
        plan = core.evaluate(core.PlanRecord(problem=problem, shots=shots[:count]))
        assert [each.text.split(",")[0] for each in plan.notices if each.code == "shot-in-organ"] == wanted
    setup = core.setup_error_of(plan, 1.0)
    tight = core.Avoid(organ, mean_gy=1.001 * plan.dvhs["Brainstem"].mean_gy)
    assert setup.limits_at_risk(problem) == ""
    assert "Brainstem, mean" in setup.limits_at_risk(core.Problem(targets=[], avoid=[tight]))
