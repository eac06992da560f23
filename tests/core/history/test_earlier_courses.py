"""Earlier courses. Sums are checked against the plain formula, applied to both courses' shots."""

import json
import zipfile
from dataclasses import replace
from datetime import date

import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypdf import PdfReader
from scipy.spatial.transform import Rotation

import core
from core.case.series import with_series_moved
from core.dose.dose_grid import Dose
from core.dose.summed import eqd2_gy, gy_with_eqd2
from core.history.earlier import with_course_described, without_course
from core.model.course import Delivered, TreatedTarget
from core.structures.region import sample_interior
from core.structures.structure import Role
from tests.support import reference_dose, shapes

MOTION = np.eye(4)
MOTION[:3, :3], MOTION[:3, 3] = Rotation.from_euler("xz", (8, -12), degrees=True).as_matrix(), (3, -2, 4)
NEW = shapes.structure(shapes.ball((0, 0, 0), 4, 0.5), "New")
STEM = shapes.structure(shapes.ball((10.5, 0, 0), 4, 0.5), "Brainstem", Role.CRITICAL)


def first_case(center_mm=(10, 11, 0), minutes=8.0, fractions=1):
    """Return a treated case, whose target comes to lie at this place once it is moved."""
    own_mm = tuple((np.linalg.inv(MOTION) @ [*center_mm, 1])[:3].tolist())
    case = shapes.case(shapes.structure(shapes.ball(own_mm, 4, 0.5), "Old"))
    problem = core.problem_for(case, targets="Old:16", fractions=fractions)
    return case.holding(core.PlanRecord(problem=problem, shots=(core.Shot(own_mm, 8, minutes),)))


def saved(case, path):
    core.save_case(case, path)
    return path


def present(tmp_path, first, *structures, day="@2026-03-01"):
    """The phantoms share a frame of reference, so the course is then nudged to the known motion."""
    case = core.with_earlier(
        shapes.case(*structures or (NEW, STEM)), f"{saved(first, tmp_path / 'a.shotplan')}{day}"
    )
    return with_series_moved(case, 1, MOTION)


def reference_gy(record, points_mm, motion=None):
    if motion is not None:
        points_mm = (np.linalg.inv(motion) @ np.c_[points_mm, np.ones(len(points_mm))].T).T[:, :3]
    return record.problem.delivery.fractions * reference_dose.slow_dose(201, record.shots, points_mm)


def by_hand(case, **settings):
    problem = core.problem_for(case, targets="New:13", **settings)
    return core.evaluate(core.PlanRecord(problem=problem, shots=(core.Shot((0, 0, 0), 8, 6.0),)))


def codes(case, plan):
    return {notice.code.value: notice.text for notice in case.notices_with(plan)}


def test_the_worked_examples():
    assert (eqd2_gy(13, 1, 2), eqd2_gy(27, 3, 2)) == (48.75, 74.25)
    assert gy_with_eqd2(54 - eqd2_gy(8, 1, 2), 1, 2) == pytest.approx(10.70, abs=0.005)
    assert gy_with_eqd2(-3, 1, 2) == 0


@given(st.floats(0, 100), st.integers(1, 30), st.floats(0.5, 30))
def test_the_dose_with_an_eqd2_has_that_eqd2(gy, fractions, alpha_beta_gy):
    assert gy_with_eqd2(eqd2_gy(gy, fractions, alpha_beta_gy), fractions, alpha_beta_gy) == pytest.approx(
        gy, abs=1e-9
    )


def test_the_files_hold_the_sum_of_both_courses_shots(tmp_path):
    first = first_case(fractions=3, minutes=3.0)
    case = present(tmp_path, first)
    plan = by_hand(case, avoid="Brainstem:eqd2=54:ab=3", recovery_percent=25)
    paths = core.export_plan(case, plan, tmp_path / "out")
    document = json.loads(paths[0].read_text())
    region = STEM.region
    inner_mm = sample_interior(region, 1500)
    points_mm = np.vstack([inner_mm, region.surface_points_mm(0.4)])
    old, new = reference_gy(first.plans[0], points_mm, MOTION), reference_gy(plan, points_mm)
    old_eqd2, new_eqd2 = old * (old / 3 + 3) / 5, new * (new + 3) / 5
    found = document["structures"][1]["summed"]
    for key, gy in (
        ("gy", old + new),
        ("eqd2_gy", 0.75 * old_eqd2 + new_eqd2),
        ("eqd2_without_recovery_gy", old_eqd2 + new_eqd2),
    ):
        assert found[f"max_{key}"] == pytest.approx(gy.max(), rel=0.02)
        assert found[f"mean_{key}"] == pytest.approx(gy[: len(inner_mm)].mean(), rel=0.02)
    assert plan.goals[1].value == pytest.approx(found["max_eqd2_gy"], abs=1e-3)
    (course,) = document["earlier"]
    assert (course["date"], course["fractions"], course["targets"][0]["prescription_gy"]) == (
        "2026-03-01",
        3,
        16,
    )
    assert course["targets"][0]["center_mm"] == pytest.approx((10, 11, 0), abs=0.05)
    assert np.allclose(course["to_present"], MOTION)
    earlier_gy = reference_gy(first.plans[0], sample_interior(NEW.region, 1500), MOTION)
    assert document["targets"][0]["earlier_mean_gy"] == pytest.approx(earlier_gy.mean(), rel=0.02)

    dose = pydicom.dcmread(tmp_path / "out/rtdose-sum.dcm")
    nodes_mm = np.array([(0.0, 0, 0), (10, 11, 0), (6, 5, 1)])
    index = np.rint(
        (nodes_mm - np.array(dose.ImagePositionPatient, float)) / float(dose.PixelSpacing[0])
    ).astype(int)
    wanted = reference_gy(first.plans[0], nodes_mm, MOTION) + reference_gy(plan, nodes_mm)
    assert dose.pixel_array[tuple(index.T[::-1])] * float(dose.DoseGridScaling) == pytest.approx(
        wanted, rel=0.02
    )
    text = " ".join(" ".join(page.extract_text().split()) for page in PdfReader(paths[4]).pages)
    for words in ("Earlier courses", "2026-03-01, in 3 fractions Old", "recovery of 25%", "Unrecovered max"):
        assert words in text


def test_a_summed_limit_steers_the_search_point_by_point(tmp_path):
    first = first_case((10.5, 9, 0), minutes=4.0)
    case = present(tmp_path, first)
    points_mm = STEM.region.surface_points_mm(0.3)
    old_eqd2 = eqd2_gy(reference_gy(first.plans[0], points_mm, MOTION), 1, 2)

    def planned(limit):
        avoid, machine = f"Brainstem:{limit}", core.built_in_machine(192)
        problem = core.problem_for(
            case, targets="New:20", avoid=avoid, machine=machine, effort="quick", max_shots=3
        )
        plan = core.make_plan(problem)
        new_gy = reference_dose.slow_dose(192, plan.shots, points_mm)
        return plan, new_gy, (old_eqd2 + eqd2_gy(new_gy, 1, 2)).max()

    limit_gy = 20.5
    assert planned("max=30")[2] > 1.05 * limit_gy
    plan, new_gy, summed_gy = planned(f"eqd2={limit_gy}")
    assert (plan.meets_goals, summed_gy <= 1.01 * limit_gy) == (True, True)
    # One bound for the whole organ would have to be that of its worst point.
    assert new_gy.max() > 1.3 * gy_with_eqd2(limit_gy - old_eqd2.max(), 1, 2)


@pytest.mark.parametrize("limits_first", [False, True])
def test_a_limit_that_is_used_up_is_said_to_be_and_costs_no_coverage(tmp_path, limits_first):
    case = present(tmp_path, first_case((10.5, 2, 0)))
    problem = core.problem_for(
        case, targets="New", avoid="Brainstem:eqd2=54", effort="quick", max_shots=3, limits_first=limits_first
    )
    plan = core.make_plan(problem)
    assert plan.indices[0].coverage >= 0.95
    assert [goal.met for goal in plan.goals if goal.measure == "summed EQD2"] == [False]
    assert "used up" in codes(case, plan)["limit-used-up"]
    assert not plan.breaks_limits  # so planning with limits first is not offered


def test_a_treated_target_is_no_structure_and_a_new_one_on_it_is_warned_of(tmp_path):
    first = first_case((2, 0, 0))
    case = present(tmp_path, first)
    assert [each.name for each in case.structures] == ["New", "Brainstem"]
    text = codes(case, None)["target-treated-before"]
    assert '"New" overlaps "Old"' in text
    assert "2026-03-01" in text
    assert "63% of it" in text or "64% of it" in text  # the lens of two balls of 4 mm, 2 mm apart, is 63.3%
    assert "target-treated-before" not in codes(present(tmp_path, first_case()), None)


def test_beyond_an_imported_dose_the_sum_is_a_lower_bound(tmp_path):
    grid = core.geometry.Grid.from_box(np.array([-10.0, -10, -10]), np.array([10.0, 10, 10]), 1.0)
    delivered = Delivered(
        dose=Dose(np.full(grid.shape, 5, np.float32), grid),
        targets=(TreatedTarget("Old", shapes.ball((0, 8, 0), 1, 0.5), None),),
    )
    course = core.EarlierCourse(
        delivered=delivered, to_present=tuple(map(tuple, np.eye(4).tolist())), fractions=1
    )
    case = core.open_case(
        [saved(replace(shapes.case(NEW, STEM), earlier=(course,)), tmp_path / "a.shotplan")]
    )
    plan = by_hand(case, avoid="Brainstem:eqd2=54")
    summed = core.summed_doses(case, plan)
    assert (summed["New"].unknown_share, summed["New"].earlier.mean_gy) == (0, pytest.approx(5))
    assert summed["Brainstem"].unknown_share == pytest.approx(0.5, abs=0.1)
    assert "up to 5.0 Gy" in codes(case, plan)["course-dose-unknown"]
    report = core.export_figures(case, plan, tmp_path)[1]
    assert "≥5.0" in "".join(page.extract_text() for page in PdfReader(report).pages)


def test_a_third_course_gets_both_from_the_seconds_case_and_each_once(tmp_path):
    second = present(tmp_path, first_case())
    plan = by_hand(second, avoid="Brainstem:eqd2=54")
    core.export_plan(second, plan, tmp_path / "second")
    reopened = core.open_case([tmp_path / "second/case.shotplan"])
    assert reopened.is_current(reopened.plans[0])
    third = core.with_earlier(shapes.case(NEW), f"{tmp_path / 'second'}@2026-06-01")
    third = core.with_earlier(third, tmp_path / "a.shotplan")
    assert [each.date for each in third.earlier] == [date(2026, 3, 1), date(2026, 6, 1)]
    assert third.earlier[0].targets[0].region.centroid_mm == pytest.approx((10, 11, 0), abs=0.05)
    assert "course-repeated" in codes(third, None)
    less = without_course(third, 0)
    assert ([each.series for each in less.earlier], len(less.series)) == ([1], 2)


def test_only_a_summed_limit_makes_a_plan_depend_on_the_courses(tmp_path):
    case = present(tmp_path, first_case())
    for limit, stays in (("max=15", True), ("eqd2=54", False)):
        plan = by_hand(case, avoid=f"Brainstem:{limit}")
        held = case.holding(plan.record)
        assert held.is_current(plan)
        assert with_course_described(held, 0, date=date(2020, 1, 1)).is_current(plan)
        for changed in (
            with_course_described(held, 0, fractions=5),
            with_series_moved(held, 1, np.eye(4)),
            without_course(held, 0),
        ):
            assert changed.is_current(plan) is stays
    with pytest.raises(core.InputError, match="earlier courses"):
        core.export_plan(with_course_described(case, 0, fractions=5), plan, tmp_path / "out")


def test_an_anonymous_export_has_no_date_or_file_name_of_a_course(tmp_path):
    case = core.with_earlier(
        shapes.case(NEW, STEM), f"{saved(first_case(), tmp_path / 'Secret.shotplan')}@2026-03-01"
    )
    paths = core.export_plan(
        case, by_hand(case, avoid="Brainstem:eqd2=54"), tmp_path / "out", anonymous=True, images=False
    )
    texts = [
        paths[0].read_text(),
        zipfile.ZipFile(paths[5]).read("case.json").decode(),
        *(page.extract_text() for page in PdfReader(paths[4]).pages),
    ]
    assert not [word for word in ("Secret", "2026-03-01") if word in " ".join(texts)]
    shared = core.open_case([paths[5]])
    assert (shared.series, len(shared.earlier), shared.is_current(shared.plans[0])) == ((), 1, True)


def test_what_is_no_course_of_this_patient_is_refused(tmp_path):
    first, case = first_case(), shapes.case(NEW, STEM)
    other = replace(first, identity=replace(first.identity, patient_name="Else^Some", patient_id="T2"))
    for refused, cause in ((other, "another patient"), (replace(first, plans=()), "has no dose")):
        with pytest.raises(core.InputError, match=cause):
            core.with_earlier(case, saved(refused, tmp_path / "a.shotplan"))
    with pytest.raises(core.InputError, match="eqd2=54"):
        core.problem_for(case, targets="New", avoid="Brainstem:ab=3")


def test_a_protocol_holds_summed_limits_and_a_flag_changes_its_own_part():
    case = shapes.case(NEW, STEM)
    for avoid, wanted in (((), core.SummedLimit(54)), ("Brainstem:ab=3", core.SummedLimit(54, 3))):
        (spared,) = core.problem_for(case, protocol="retreatment", avoid=avoid).avoid
        assert (spared.max_gy, spared.summed_limit) == (15, wanted)
