"""A protocol stays applied, each of its limits is applied or has a notice, and all routes agree."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import core
from core.case.editor import CaseEditor
from core.importing import read_shots, with_imported_plan
from core.model.protocol import Protocol
from core.planning.matching_plan import matching_problem
from core.structures.distances import gap_mm, longest_diameter_mm
from core.structures.structure import Role, guess_role
from tests.support import gammaplan, shapes

TUMOUR = shapes.structure(shapes.ball((0, 0, 0), 5, 1), "GTV")
BLOB = shapes.ball((11, 0, 0), 3, 1)


def protocol_with(*limits):
    return Protocol.model_validate({"format": 1, "name": "Mine", "dose_gy": 18, "limits": limits})


def following(protocol, *structures):
    case = shapes.case(*structures)
    return replace(case, prescription=case.prescription.with_protocol(protocol, structures))


def codes(case):
    return {(each.code, each.subject) for each in case.problem().notices}


@pytest.mark.parametrize(
    ("limit", "name", "applies"),
    [
        ("lens", "Lens_L", True),
        ("Lens_L", "left lens", True),
        ("Lens_L", "Lens_R", False),
        ("optic nerve", "OpticNrv_L", True),
        ("optic nerve", "OpticNrv_PRV03_R", True),
        ("OpticChiasm", "Chiasma", True),
        ("pituitary gland", "Hypophysis", True),
        ("spinal cord", "Cord", True),
        ("Cochlea_R", "Cochlea left", False),
        ("trigeminal", "Trigeminal nerve", True),
        ("brainstem", "Brain stem", True),
        ("brainstem", "Brain", False),
        ("brain", "Brain-GTV", False),
    ],
)
def test_a_limit_applies_by_name_whatever_the_role(limit, name, applies):
    case = following(
        protocol_with({"names": [limit], "max_gy": 2}), TUMOUR, shapes.structure(BLOB, name, Role.OTHER)
    )
    assert [each.max_gy for each in case.problem().avoid] == ([2] if applies else [])
    assert (("limit-without-structure", limit) in codes(case)) != applies


def test_the_brain_takes_only_volumes_and_entries_add_up():
    protocol = protocol_with(
        {"names": ["brain"], "whole_name": True, "max_gy": 9, "volumes": [{"gy": 12, "cc": 5}]},
        {"names": ["optic"], "max_gy": 10, "mean_gy": 6},
        {"names": ["optic nerve"], "max_gy": 12},
    )
    organs = (shapes.structure(BLOB, name, Role.OTHER) for name in ("Brain", "OpticNrv_L"))
    case = following(protocol, TUMOUR, *organs)
    assert [(a.max_gy, a.mean_gy, len(a.volume_limits)) for a in case.problem().avoid] == [
        (None, None, 1),
        (12, 6, 0),
    ]
    assert codes(case) == {("limit-not-applied", "Brain")}


NAMES = ["Brainstem", "Lens_L", "Lens_R", "Cochlea", "Pituitary", "Brain", "Hippocampus_L", "Met 2", "Scar"]


@given(
    roles=st.dictionaries(st.sampled_from(NAMES), st.sampled_from([Role.CRITICAL, Role.OTHER, None])),
    limited=st.sets(
        st.sampled_from(["brainstem", "lens", "Lens_R", "cochlea", "pituitary", "eye"]), min_size=1
    ),
)
def test_the_window_and_the_flags_agree_and_nothing_goes_unsaid(roles, limited):
    protocol = protocol_with(*({"names": [name], "max_gy": 7} for name in sorted(limited)))
    structures = [
        TUMOUR,
        *(shapes.structure(BLOB, n, role or guess_role(n, "")) for n, role in roles.items()),
    ]
    problem = following(protocol, *structures).problem()
    assert problem == core.problem_for(shapes.case(*structures), protocol=protocol)
    spared = {each.structure.name for each in problem.avoid if each.max_gy == 7}
    told = " ".join(each.subject for each in problem.notices)
    assert spared == {name for name in roles if any(each.lower() in name.lower() for each in limited)}
    assert [each for each in limited if each.lower() not in f"{spared} {told}".lower()] == []
    assert [s for s in structures if s.role is Role.CRITICAL and s.name not in f"{spared} {told}"] == []


def test_what_is_added_later_follows_the_protocol_also_after_saving(tmp_path):
    core.save_case(following(core.find_protocol("large-3"), TUMOUR), tmp_path / "a.shotplan")
    editor = CaseEditor(core.open_case([tmp_path / "a.shotplan"]))
    editor.add([shapes.structure(BLOB, "Met 2"), shapes.structure(BLOB, "Brainstem", Role.OTHER)])
    problem = editor.case.problem()
    assert [each.prescription_gy for each in problem.targets] == [27, 27]
    assert (problem.avoid[0].max_gy, problem.protocol.fractions) == (23.1, 3)
    prescription = editor.case.prescription.with_aim(problem.avoid[0].structure, included=False)
    assert ("limit-not-applied", "Brainstem") in codes(replace(editor.case, prescription=prescription))


def test_another_protocol_or_none_leaves_nothing_of_the_last_unsaid():
    case = following(core.find_protocol("metastasis"), TUMOUR)
    other = case.prescription.with_protocol(core.find_protocol("meningioma"), case.structures)
    none = case.prescription.with_protocol(None, case.structures)
    assert [(p.aim(TUMOUR).dose_gy, p.goals.coverage_percent) for p in (other, none)] == [
        (14, None),
        (24, 99),
    ]


@pytest.mark.parametrize(
    ("radii", "dose_gy"), [((12.5, 6, 6), 18), ((6, 6, 12.5), 18), ((9.5,) * 3, 24), ((16, 5, 5), 15)]
)
def test_a_metastasis_is_sized_by_its_longest_diameter(radii, dose_gy):
    turned = shapes.mask(shapes.grid((80, 80, 80), (0.5,) * 3), lambda p: ((p / radii) ** 2).sum(-1) < 1)
    for region in (shapes.ellipsoid((0, 0, 0), radii, 0.5), turned):
        assert longest_diameter_mm(region) == pytest.approx(2 * max(radii), abs=0.5)
        problem = core.problem_for(shapes.case(shapes.structure(region)), protocol="metastasis")
        assert (problem.targets[0].prescription_gy, problem.required_coverage_percent) == (dose_gy, 99)


@given(st.integers(0, 1000))
def test_the_longest_diameter_against_every_pair_of_cells(seed):
    on, shear = shapes.grid((30, 30, 30), (1, 1, 1)), np.random.default_rng(seed).uniform(-0.4, 0.4, (3, 3))
    region = shapes.mask(on, lambda p: np.linalg.norm(p @ (np.eye(3) + shear / 2), axis=-1) < 7)
    furthest_mm = pdist(region.grid.to_patient(np.argwhere(region.cells))).max()
    assert furthest_mm - 1e-6 <= longest_diameter_mm(region) <= furthest_mm + 1


def test_the_gap_between_two_balls():
    assert gap_mm(TUMOUR.region, BLOB, within_mm=10) == pytest.approx(3, abs=0.5)
    assert gap_mm(TUMOUR.region, BLOB, within_mm=2) == np.inf
    assert gap_mm(TUMOUR.region, shapes.ball((0, 0, 0), 2, 1), within_mm=1) == 0


def shots_file(folder, count=1, **stated):
    shot = {"center_mm": [0, 0, 0], "collimator_mm": 8, "time_min": 1, "target": "GTV", "gamma_deg": 110}
    (folder / "plan.json").write_text(json.dumps({"shots": [shot] * count, **stated}))
    return folder / "plan.json"


def test_importing_shots_keeps_all_that_the_file_does_not_state(tmp_path):
    waiting, organ = shapes.structure(BLOB, "Met 2"), shapes.structure(BLOB, "Nerve", Role.CRITICAL)
    case = shapes.case(TUMOUR, waiting, organ)
    before = (
        case.prescription.with_aim(waiting, included=False, dose_gy=24)
        .with_aim(organ, included=False, max_gy=8)
        .with_settings(calibrated_on=date(2025, 1, 1), treated_on=date(2026, 1, 1))
    )
    path = shots_file(tmp_path, dose_rate_gy_per_min=2.2, targets=[{"name": "GTV", "prescription_gy": 16}])
    case = replace(case, prescription=before)
    edited, record = with_imported_plan(case, read_shots(case, path))
    for after in (edited, case.holding(record)):
        now = after.prescription
        assert (now.aim(waiting), now.aim(organ)) == (before.aim(waiting), before.aim(organ))
        assert (now.calibrated_on, now.delivery.dose_rate_gy_per_min) == (date(2025, 1, 1), 3)
        assert (now.aim(TUMOUR).dose_gy, now.treatment_rate_gy_per_min, after.is_current(record)) == (
            16,
            2.2,
            True,
        )
        assert ("calibration-not-used", "dose rate") in codes(after)
    assert '"GTV" gets 16 Gy and not 13, the dose rate is 2.2' in record.origin_notices[-1].text
    assert now.with_settings(treated_on=date(2025, 1, 1)).treatment_rate_gy_per_min == 3


def test_a_new_isodose_range_puts_a_plan_out_of_date():
    case = shapes.case(TUMOUR)
    record = core.PlanRecord(problem=case.problem(), shots=())
    changes = ({"effort": "quick"}, {"isodose_range_percent": (60, 90)})
    edited = [replace(case, prescription=case.prescription.with_settings(**each)) for each in changes]
    assert [each.is_current(record) for each in edited] == [True, False]


def test_a_matching_plan_has_the_gamma_angle_and_as_many_shots(tmp_path):
    several = shapes.mask(
        shapes.grid(), lambda p: (np.abs(p[..., 0] % 8 - 4) < 1.5) & (np.hypot(p[..., 1], p[..., 2]) < 2)
    )
    case = shapes.case(TUMOUR, shapes.structure(several, "Mets"))
    plan = core.judge(case, shots=shots_file(tmp_path, 18), targets=["GTV:1", "Mets:0.5"])
    plan = replace(plan, indices=[replace(each, coverage=0.9) for each in plan.indices])
    problem = matching_problem(plan)
    assert problem.shot_limit_for(len(problem.lesions)) > 18
    assert (problem.delivery.gamma_deg, problem.shot_limit_for(1) >= 18) == (110, True)


def test_a_maximum_time_is_a_goal_of_an_imported_dose_or_has_a_notice(tmp_path):
    folder = gammaplan.write_export(tmp_path)
    plan = core.judge(core.open_case([folder]), rtdose=folder, max_time_min=40)
    assert [(goal.text, goal.value) for goal in plan.goals if not goal.met][-1] == (
        "beam-on time <= 40 min",
        41.25,
    )
    (folder / "rp.dcm").unlink()
    untimed = core.judge(core.open_case([folder]), rtdose=folder, max_time_min=40)
    assert "goal-not-checked" in [each.code for each in untimed.notices if each.is_warning]
