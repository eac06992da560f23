"""One saved file for each format, against values written out here. Those of format 1 never change."""

import json
import zipfile
from datetime import date
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import core
from core.casefile.schema import FORMAT
from tests.support.sample_case import newest_case

FILES = {number: Path(__file__).with_name(f"format-{number}.shotplan") for number in range(1, FORMAT + 1)}


@pytest.fixture(scope="module")
def cases():
    return {number: core.open_case([path]) for number, path in FILES.items()}


@pytest.fixture(params=FILES)
def case(request, cases):
    return cases[request.param]


def values(holder, names):
    return attrgetter(*names.split())(holder)


def shot_values(shots):
    return [values(shot, "center_mm collimator_mm time_min sectors_mm locked target") for shot in shots]


def test_each_file_is_of_its_format_and_the_newest_is_what_is_written_today(tmp_path):
    def keys(value, place=""):
        children = (
            value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
        )
        return {place}.union(*(keys(child, f"{place}.{key}") for key, child in children))

    def manifest(path):
        with zipfile.ZipFile(path) as archive:
            return json.loads(archive.read("case.json"))

    assert [manifest(path)["format"] for path in FILES.values()] == list(FILES)
    core.save_case(newest_case(), tmp_path / "a.shotplan")
    assert keys(manifest(tmp_path / "a.shotplan")) == keys(manifest(FILES[FORMAT]))


def test_images(case):
    image, second = case.image, case.second_image
    assert values(image, "modality series_uid description inverted warnings") == (
        "MR",
        "1.2.3.3",
        "Test",
        False,
        ("Resampled.",),
    )
    assert values(image.source_slices[0], "index class_uid instance_uid frame_number") == (
        0.5,
        "1.2",
        "1.3",
        2,
    )
    assert (image.values.shape, second.values.shape, second.modality) == ((8, 16, 14), (4, 6, 6), "CT")
    assert case.grid.to_patient((1, 2, 3)) == pytest.approx((-0.692, -3.103, -5.160), abs=1e-3)
    # Both hold 2000 + 20 x + 11 y + 5 z.
    assert [each.value_at((1, -1, 2)) for each in (image, second)] == pytest.approx([2019, 2019], abs=0.5)
    assert case.registration @ (10, 0, 0, 1) == pytest.approx((10.907, 3.041, 2.128, 1), abs=1e-3)
    assert values(case.image_skin, "warnings grid.shape") == (("Extrapolated.",), (5, 5, 5))
    assert (case.image_skin.tissue.sum(), *case.image_skin.grid.to_patient((0, 1, 4))) == (125, 80, -40, -80)


def test_further_series(cases):
    assert [values(cases[n], "drawn_on skin_series") for n in (1, 2)] == [({}, 0), ({"m": 2}, 2)]
    assert [len(cases[n].images) for n in (1, 2)] == [2, 3]
    third = cases[2].images[2]
    assert values(third, "description frame_of_reference_uid") == ("Third", "1.2.3.9")
    assert third.value_at((1, -1, 9)) == pytest.approx(2019, abs=0.5)


def test_structures(case):
    assert [values(each, "uid name role color visible locked") for each in case.structures[:3]] == [
        ("t", "Tumeur é", "target", (1, 2, 3), True, False),
        ("o", "Organ", "critical", (200, 190, 170), True, True),
        ("e", "Empty", "other", (200, 190, 170), False, False),
    ]
    tumour, organ, empty = (each.region for each in case.structures[:3])
    assert (tumour.volume_mm3, organ.volume_mm3, empty.volume_mm3) == pytest.approx(
        (152.645, 31.43, 0), abs=1e-3
    )
    assert np.array(tumour.bounds_mm) == pytest.approx(
        np.array([(-3.944, -2.958, -3), (3.944, 2.958, 3)]), abs=1e-3
    )
    assert organ.centroid_mm == pytest.approx((3, 3, 1), abs=0.1)


def test_plans(case):
    a, b, c = case.plans[:3]
    assert [values(plan, "uid name seed edited stopped_early") for plan in (a, b, c)] == [
        ("a", "A", 7, True, False),
        ("b", "B", 0, False, True),
        ("c", "C", 0, False, False),
    ]
    shots = [((0.1, 0.2, 0.3), 8, 5.5, (), True, ""), ((1, 0, 0), 4, 1, (4, 0, 4, 0, 4, 0, 4, 0), False, "")]
    assert [shot_values(each.shots) for each in (a, a.history[0], b, c)] == [shots, shots, shots[:1], []]
    assert values(a.history[0], "coverage paddick gradient_index") == (0.95, 0.8, 2.9)
    assert values(b.history[0].spheres[0], "center_mm diameter_mm") == ((0, 0, 0), 8)
    assert values(b.history[0].figures, "covered_percent miscovered_percent overlapped_percent") == (
        90,
        20,
        0,
    )
    assert values(a.problem, "method effort machine.name") == ("dose", "quick", "192 sources, eight sectors")
    assert values(b.problem, "method skin machine.sizes_mm") == ("anneal", None, (4, 8, 14, 18))
    assert a.problem.delivery.dose_rate_gy_per_min == pytest.approx(2.6305, abs=1e-4)
    assert values(a.problem.targets[0], "structure.uid prescription_gy") == ("t", 14)
    assert values(a.problem.avoid[0], "structure.uid max_gy mean_gy volume_limits") == ("o", None, 9, ())
    assert a.problem.skin is case.image_skin
    assert b.problem.targets[0].outline.region.volume_mm3 == pytest.approx(114.484, abs=1e-3)
    assert c.imported_dose.gy.tolist() == [[[15] * 3] * 3] * 3
    assert c.imported_dose.grid.to_patient((0, 1, 2)).tolist() == [9, 0, -9]


OPTIONS = (
    "dose_rate_gy_per_min coverage_percent max_shots collimators_mm limits_first isodose_range_percent "
    "beam_on_weight max_time_min least_dose_percent skin_uid use_skin seed calibrated_on treated_on"
)
WEIGHTS = "miscovered overlapped critical shot"
DATES = (date(2025, 1, 1), date(2026, 1, 1))


def test_what_format_1_alone_has(cases):
    case = cases[1]
    assert values(case.identity, "patient_name patient_id issuer study_uid") == (
        "Test^Case",
        "T1",
        "",
        "1.2.3.1",
    )
    assert values(case.prescription, OPTIONS) == (
        3,
        None,
        None,
        (),
        False,
        (40, 90),
        1,
        None,
        None,
        None,
        True,
        7,
        *DATES,
    )
    assert values(case.prescription.search.weights, WEIGHTS) == (1, 0.5, 10, 0.05)
    aims = {
        uid: values(aim, "included dose_gy max_gy mean_gy") for uid, aim in case.prescription.aims.items()
    }
    assert aims == {"t": (True, 14, None, None), "o": (True, 13, None, 9)}
    assert case.warnings == ("Resampled.", "Left out.")
    assert values(case, "frame prescription.delivery.fractions prescription.delivery.gamma_deg") == (
        None,
        1,
        90,
    )
    assert {shot.gamma_deg for plan in case.plans for shot in plan.shots} == {90}
    assert [each.imported for each in case.structures] == [None] * 3
    assert list(map(case.is_current, case.plans)) == [True, False, True]


def test_what_format_2_adds(cases):
    case = cases[2]
    assert values(case.identity, "patient_name patient_id issuer birth_date sex") == (
        "Test^Case",
        "T1",
        "Clinic",
        "19700102",
        "F",
    )
    study = "study_uid study_id study_date study_time accession_number frame_of_reference_uid"
    assert values(case.identity, study) == ("1.2.3.1", "S4", "20260304", "0506", "A7", "1.2.3.2")
    assert values(case.prescription, OPTIONS) == (
        3.5,
        98,
        9,
        (4, 8),
        True,
        (45, 70),
        2,
        45,
        80,
        "h",
        True,
        7,
        *DATES,
    )
    assert values(case.prescription.search.weights, WEIGHTS) == (2, 3, 4, 0.5)
    assert (case.import_warnings, case.second_image.inverted) == ((r"caf\xe9.dcm was left out.",), True)
    assert (case.prescription.aims["e"].included, case.plans[1].problem.search.fixed_spheres_mm) == (
        False,
        (8,),
    )

    mets, plan = case.structure("Mets"), case.plans[3]
    assert values(mets.imported, "number interpreted_type algorithm") == (12, "PTV", "MANUAL")
    assert values(case.structure("Head"), "automatic caution") == (True, "Look.")
    assert not mets.automatic
    assert not any(each.automatic for each in cases[1].structures)
    assert [piece.faces_mm.tolist() for piece in mets.region.pieces()] == [
        [[-1.5, 1.5], [1.5, 4.5], [4.5, 7.5]],
        [[0, 1], [1, 2.25], [2.25, 3.75]],
    ]
    for holder in (case.prescription.aims["o"], plan.problem.avoid[0]):
        assert (holder.max_gy, holder.mean_gy, *values(holder.volume_limits[0], "gy cc")) == (11, 9, 12, 0.02)
    for skin in (case.skin, plan.problem.skin):
        assert values(skin, "outline_name outline.volume_mm3") == ("Head", pytest.approx(28**3))
    assert shot_values(plan.shots) == [
        ((0, 0, 0), 8, 5, (), False, "Tumeur é"),
        ((9, 0, 1.5), 4, 7.25, (), False, "Mets"),
    ]
    assert [shot.gamma_deg for shot in plan.shots] == [90, 70]
    assert {values(each, "fractions gamma_deg") for each in (case.prescription, plan.problem)} == {(3, 110)}
    for frame in (case.frame, plan.problem.frame):
        assert frame.to_leksell((11, 22, 33)).tolist() == [110, 80, 70]
        fit = values(frame, "mean_error_mm max_error_mm marks dropped_slices")
        assert fit == (0.3, 0.9, ((4, 2, (-94, -58, 0.5)),), {5})
    assert values(plan, "optimise_seconds problem.goals.max_time_min problem.goals.min_dose_percent") == (
        1.5,
        45,
        80,
    )
    assert values(plan.history[0], "v12_cc gradient_index") == pytest.approx((0.6, np.nan), nan_ok=True)
    assert list(map(case.is_current, case.plans)) == [False, False, False, True]
    assert case.plans[2].imported_dose.at([(0, 0, 0), (25, 25, 25), (50, 0, 0)]).tolist() == [15, 4, 0]
    assert values(*case.plans[2].listed_shots, "name center_mm time_min target") == (
        "A1",
        (1, 2, 3),
        4.5,
        "Mets",
    )


def test_what_format_3_adds(cases):
    case = cases[3]
    assert values(case.series[2], "study_uid date") == ("1.2.3.8", "20260102")
    assert values(case.prescription, "protocol.dose_gy order") == (27, ("t",))
    assert case.prescription.aims["t"].stated == {"dose_gy"}
    assert [values(each, "code subject text") for each in case.plans[2].origin_notices] == [
        ("plan-files-doubtful", "rd.dcm", "Doubtful.")
    ]
    assert values(case.plans[3].problem.notices[0], "code level") == ("setting-assumed", "note")
    assert case.plans[3].problem.protocol == case.prescription.protocol
    assert case.is_current(case.plans[3])
    assert (case.plans[0].lock.text, case.measurements[0].length_mm) == (
        "Locked by A. Physicist on 2026-03-05",
        5,
    )
    (target,) = case.plans[1].problem.targets
    imported, own = case.earlier
    assert values(imported, "fractions date series") == (3, date(2025, 1, 2), 2)
    assert imported.placed_dose().at(np.array([(27.0, 25, 25), (0, 0, 0)])) == pytest.approx(
        (4, np.nan), nan_ok=True
    )
    assert own.placed_dose().at(np.array([(2.0, 0, 0)])) == pytest.approx(2 * 3 * 0.956, rel=0.01)
    problem = case.plans[0].problem
    assert (problem.earlier, problem.goals.recovery_percent) == (case.earlier, 25)
    assert problem.avoid[0].summed_limit == core.SummedLimit(54, 3)
    assert target.margin_mm == 0.5
    assert target.structure.volume_cc > 1.4 * target.outline.volume_cc
    assert (case.midline.left_mm(np.array([4, 0, 0])), list(case.cut_out)) == (3, ["o"])


def test_older_warnings_become_notices_and_older_aims_stay_the_users(cases):
    case = cases[2]
    assert values(case.series[0], "study_uid date") == ("1.2.3.1", "20260304")
    assert [values(each, "code level text") for each in case.image.notices] == [
        ("earlier-warning", "warning", "Resampled.")
    ]
    assert {len(aim.stated) for aim in case.prescription.aims.values()} == {5}
