import contextlib
import dataclasses
import errno
import json
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core
from core.case.editor import CaseEditor
from core.dose.dose_grid import Dose
from core.planning.hand_edits import at_isodose, rebased, with_shots
from core.prescription.prescription import Aim
from core.structures.structure import Role
from tests.support import shapes
from tests.support.sample_case import newest_case, sample_case

FORMAT_1 = Path(__file__).with_name("format-1.shotplan")


def assert_same(found, wanted, place="case"):
    if isinstance(wanted, core.Problem):  # it keeps the earlier courses only if it depends on them
        wanted = dataclasses.replace(wanted, earlier=wanted.limiting_courses)
    if dataclasses.is_dataclass(wanted):
        assert type(found) is type(wanted), place
        for field in dataclasses.fields(wanted):
            if field.name != "source_files":
                assert_same(getattr(found, field.name), getattr(wanted, field.name), f"{place}.{field.name}")
    elif isinstance(wanted, Dose):
        assert_same((found.gy, found.grid), (wanted.gy, wanted.grid), place)
    elif isinstance(wanted, np.ndarray):
        np.testing.assert_allclose(found, wanted, atol=1e-9, err_msg=place)
    elif isinstance(wanted, tuple | list):
        for n, pair in enumerate(zip(found, wanted, strict=True)):
            assert_same(*pair, f"{place}[{n}]")
    else:
        assert found == (
            pytest.approx(wanted, nan_ok=True)
            if isinstance(wanted, float)
            else dict(wanted)
            if isinstance(wanted, Mapping)
            else wanted
        ), place


def test_a_case_comes_back_whole(tmp_path):
    core.save_case(newest_case(), tmp_path / "a.shotplan")
    assert_same(core.open_case([tmp_path / "a.shotplan"]), newest_case())


def test_text_that_is_not_utf_8_comes_back(tmp_path):
    case, odd = sample_case(), "caf\udce9 \ud800"
    target = replace(case.structures[0], name=odd)
    case = replace(
        case.with_structure(target),
        identity=replace(case.identity, patient_name=odd),
        image=replace(case.image, description=odd, warnings=(odd,)),
        skin=replace(case.skin, warnings=(odd,)),
    )
    plan = core.PlanRecord(problem=case.problem(), shots=(core.Shot((0, 0, 0), 8, 1, target=odd),), name=odd)
    core.save_case(case := replace(case, plans=(plan,)), tmp_path / "a.shotplan")
    assert_same(core.open_case([tmp_path / "a.shotplan"]), case)


def test_what_would_not_open_is_not_saved(tmp_path):
    case = sample_case()
    wrong_size = replace(case.plans[0], shots=(core.Shot((0, 0, 0), 5, 1),))
    endless = replace(case.prescription, max_time_min=np.inf)
    for spoilt, cause in (
        (replace(case, plans=(wrong_size,)), "5 mm"),
        (replace(case, prescription=endless), "max_time"),
    ):
        with pytest.raises(core.InputError, match=cause):
            core.save_case(spoilt, tmp_path / "a.shotplan")
    assert not list(tmp_path.iterdir())


def edit_at_random(editor, random, *, may_evaluate):
    def pick(choices):
        return choices[random.integers(len(choices))]

    def rescaled(plan):
        return at_isodose(
            core.evaluate(plan), random.uniform(10, 100), plan.problem.targets[0].structure.name
        )

    def prescribe(**changes):
        editor.change("prescribe", prescription=replace(case.prescription, **changes))

    case, size = editor.case, float(10 ** random.uniform(-1.2, 2.4))
    structure, plan = pick(case.structures), pick(case.plans)
    ball = shapes.ball_mask(case.grid, random.uniform(-4, 4, 3), random.uniform(0.3, 4))
    shot = core.Shot(tuple(random.uniform(-9, 9, 3)), pick([4, 8, 16, 18]), 5 * size)
    pick(
        [
            lambda: editor.create("New", pick(list(Role))),
            lambda: len(case.structures) > 1 and editor.delete(structure.uid),
            lambda: editor.describe(
                structure.uid, name=pick(["Skin", "Mets", "Ж" * 64, "\udcff"]), role=pick(list(Role))
            ),
            lambda: editor.stamp(structure.uid, ball, erase=pick([False, True])),
            lambda: editor.split_into_lesions(structure.uid),
            editor.undo,
            editor.redo,
            lambda: prescribe(aims={**case.prescription.aims, structure.uid: Aim(dose_gy=size, max_gy=size)}),
            lambda: prescribe(dose_rate_gy_per_min=size / 20),
            lambda: prescribe(machine=core.built_in_machine(pick([192, 201])), collimators_mm=()),
            lambda: prescribe(skin_uid=pick([None, structure.uid]), use_skin=pick([False, True])),
            lambda: editor.put_plans("edit shots", [with_shots(plan, [*plan.shots, shot])]),
            *[lambda: editor.put_plans("recalculate", [rebased(plan, case.problem())])] * 3,
            lambda: may_evaluate and editor.put_plans("set the isodose", [rescaled(plan)]),
        ]
    )()


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_whatever_edits_make_saves_and_opens(tmp_path_factory, seed):
    editor, random = CaseEditor(newest_case()), np.random.default_rng(seed)
    for count in range(20):
        with contextlib.suppress(core.InputError):
            edit_at_random(editor, random, may_evaluate=count % 4 == 3)  # which is slow
    core.save_case(editor.case, path := tmp_path_factory.mktemp("edited") / "a.shotplan")
    opened = core.open_case([path])
    assert_same(opened, editor.case)
    assert list(map(opened.is_current, opened.plans)) == list(map(editor.case.is_current, editor.case.plans))


def rewritten(path, change):
    with zipfile.ZipFile(FORMAT_1) as source, zipfile.ZipFile(path, "w") as copy:
        manifest = json.loads(source.read("case.json"))
        change(manifest)
        for name in source.namelist():
            copy.writestr(name, json.dumps(manifest) if name == "case.json" else source.read(name))
    return path


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.update(format=4), "newer shotplan"),
        (lambda m: m.pop("structures"), "damaged.*structures"),
        (lambda m: m["image"]["grid"].update(shape=[9, 9, 9]), "damaged.*does not fit"),
        (lambda m: m["structures"][0].update(region=99), "damaged"),
        (lambda m: m["plans"][0]["shots"][0].update(time_min=-1), "damaged.*time"),
        (lambda m: m["plans"][0]["shots"][0].update(collimator_mm=5), "damaged.*5 mm"),
    ],
)
def test_a_newer_or_inconsistent_file_says_so(tmp_path, change, cause):
    with pytest.raises(core.InputError, match=f"b.shotplan.*{cause}"):
        core.open_case([rewritten(tmp_path / "b.shotplan", change)])


def test_format_1_contours_keep_their_solid_however_odd(tmp_path):
    def spread(manifest):
        manifest["regions"][0].update(heights_mm=[0, 3, 6, 7, 8.04, 8.54], layer_mm=1.0)

    region = core.open_case([rewritten(tmp_path / "b.shotplan", spread)]).structures[0].region
    faces = [(-0.5, 0.5), (2.5, 3.5), (5.5, 6.5), (6.5, 7.52), (7.52, 8.29), (8.29, 9.04)]
    assert region.faces_mm == pytest.approx(np.array(faces))


def test_a_format_1_plan_made_without_the_skin_outline_stays_current(tmp_path):
    def outline_alone(manifest):
        manifest["structures"].append(
            manifest["structures"][0] | {"name": "Skin", "role": "other", "uid": "s"}
        )
        manifest["skin"] = manifest["plans"][0]["skin"] = None

    case = core.open_case([rewritten(tmp_path / "b.shotplan", outline_alone)])
    assert case.is_current(case.plans[0])


def test_a_format_1_case_with_too_long_a_shot_opens(tmp_path):
    path = rewritten(tmp_path / "b.shotplan", lambda m: m["plans"][0]["shots"][0].update(time_min=2400.5))
    core.save_case(core.open_case([path]), path)
    assert core.open_case([path]).plans[0].shots[0].time_min == 2400.5


@given(share=st.floats(0, 0.999), cut=st.booleans())
def test_damage_is_named_or_harmless(tmp_path_factory, share, cut):
    content, path = bytearray(FORMAT_1.read_bytes()), tmp_path_factory.mktemp("damaged") / "c.shotplan"
    at = int(share * len(content))
    content[at] ^= 0x55
    path.write_bytes(content[:at] if cut else content)
    try:
        case = core.open_case([path])
    except core.InputError as error:
        case = str(error)
    if isinstance(case, str):
        assert "c.shotplan" in case
    else:
        assert_same(case, core.open_case([FORMAT_1]))


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    path, write = tmp_path / "a.shotplan", zipfile.ZipFile.writestr
    core.save_case(sample_case(), path)
    before = path.read_bytes()

    def fill_up(archive, *arguments):
        if len(archive.filelist) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(archive, *arguments)

    monkeypatch.setattr(zipfile.ZipFile, "writestr", fill_up)
    with pytest.raises(core.InputError, match="No space left"):
        core.save_case(sample_case(), path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])
