from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.case.editor import CaseEditor
from core.errors import InputError
from core.structures import operations
from core.structures.contours import ContourStack
from core.structures.stamps import brush_sweep
from core.structures.structure import Role
from tests.support import shapes

START = shapes.case(shapes.structure(shapes.ellipsoid((0, 0, 0.75), (8, 6, 6), 1.5)))


def snapshot(case):
    return [(s.uid, s.name, s.role, s.color, s.visible, s.region) for s in case.structures], case.prescription


def random_edit(editor, random):
    structures, kind = editor.case.structures, random.integers(7)
    uid = structures[random.integers(len(structures))].uid if structures else None
    if uid is None or kind == 0:
        editor.create("New", Role.CRITICAL)
    elif kind <= 2:
        for _ in range(3):
            swept = brush_sweep(
                START.grid, random.integers(3), *random.uniform(-9, 9, (2, 3)), 6, ball=kind == 2
            )
            editor.stamp(uid, swept, erase=random.random() < 0.4)
        editor.end_stroke()
    elif kind == 3:
        editor.reshape(uid, operations.with_margin(editor.mask_of(uid), random.uniform(-2, 1)), "grow")
    elif kind == 4:
        editor.describe(
            uid, name=f"N{random.integers(10**9)}", role=Role.OTHER, color=(1, 2, 3), visible=False
        )
    elif kind == 5:
        editor.change("seed", prescription=replace(editor.case.prescription, seed=int(random.integers(99))))
    else:
        editor.delete(uid)


@given(st.integers(0, 10_000))
def test_any_edits_undo_to_the_start_and_redo_to_the_end(seed):
    editor, random = CaseEditor(START), np.random.default_rng(seed)
    states = {editor.state: snapshot(START)}
    for _ in range(12):
        random_edit(editor, random)
        states[editor.state] = snapshot(editor.case)
        if random.random() < 0.2:
            editor.undo()
    for step, label in ((editor.undo, "undo_label"), (editor.redo, "redo_label")):
        while getattr(editor, label):
            step()
            assert snapshot(editor.case) == states[editor.state]
        if label == "undo_label":
            assert editor.case.structures[0].region is START.structures[0].region


def test_a_stroke_is_one_step_and_two_hundred_are_kept():
    editor = CaseEditor(shapes.case())
    uid = editor.create("A", Role.TARGET).uid
    for n in range(200):
        for y in (-3, 3):
            center = START.grid.to_patient((n % 40, 40 + 2 * y, 10 + 8 * (n // 40)))
            editor.stamp(uid, brush_sweep(START.grid, 0, center, center, 2))
        editor.end_stroke()
    for _ in range(199):
        editor.undo()
    assert not editor.case.structures[0].is_empty
    editor.undo()
    assert editor.case.structures[0].is_empty


def test_editing_one_slice_leaves_the_others():
    editor, original = CaseEditor(START), START.structures[0]
    editor.stamp(original.uid, brush_sweep(START.grid, 0, (0, 0, 1.4), (14, 0, 1.4), 5))
    points = editor.mask_of(original.uid).grid.points_mm()
    changed = points[editor.case.structures[0].region.contains(points) != original.region.contains(points)]
    assert 0 < changed[:, 2].min() < changed[:, 2].max() < 1.5


def test_a_stroke_that_changes_nothing_keeps_the_contours():
    editor = CaseEditor(START)
    editor.stamp(START.structures[0].uid, brush_sweep(START.grid, 0, (0, 0, 1), (1, 0, 1), 3))
    editor.end_stroke()
    assert editor.case is START
    assert editor.undo_label is None


@pytest.mark.parametrize(
    ("name", "cause"), [(" ", "needs a name"), ("tv", "already"), ("a\\b", "backslash"), ("x" * 65, "64")]
)
def test_bad_names_are_refused(name, cause):
    editor = CaseEditor(START)
    with pytest.raises(InputError, match=cause):
        editor.describe(editor.create("B", Role.OTHER).uid, name=name)


def test_a_locked_structure_cannot_change():
    editor, uid = CaseEditor(START), START.structures[0].uid
    editor.describe(uid, locked=True)
    for change in (
        lambda: editor.delete(uid),
        lambda: editor.stamp(uid, shapes.ball_mask(START.grid, 0, 20)),
    ):
        with pytest.raises(InputError, match="locked"):
            change()


def test_splitting_gives_each_lesion_a_target_and_the_dose_in_one_step():
    sizes = {-9: 1, 0: 3, 9: 0.1}
    rings = [shapes.square(half, z, x) for x, half in sizes.items() for z in range(3)]
    whole, other = (
        shapes.structure(ContourStack.from_rings(rings), "Met"),
        shapes.structure(shapes.ball(0, 2)),
    )
    case = shapes.case(whole, other)
    editor = CaseEditor(replace(case, prescription=case.prescription.with_aim(whole, dose_gy=21)))
    editor.split_into_lesions(whole.uid)
    found = [(each.structure.name, each.prescription_gy) for each in editor.case.problem().targets]
    assert found == [("Met 1", 21), ("Met 2", 21), ("TV", 13)]
    assert [each.volume_cc for each in editor.case.structures[:2]] == pytest.approx([0.108, 0.012])
    with pytest.raises(InputError, match="no separate pieces"):
        editor.split_into_lesions(other.uid)
    editor.undo()
    assert (editor.case.structures, editor.undo_label) == ((whole, other), None)
