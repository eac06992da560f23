"""Visits with images: the demo's returning patient, whose poses and lesions are known, and a real one."""

from dataclasses import replace

import numpy as np
import pytest

import core
from core.demo import cached_visits, returning
from core.history import follow_up, open_visit, with_proposal_settled, with_proposals
from core.history.placement import place_visit
from core.imaging.agreement import moved
from core.imaging.registration import motion_of
from tests.support.visits import followed, statuses, visit


@pytest.fixture(scope="module")
def record():
    return follow_up(reversed(cached_visits()))


def test_the_demo_has_its_known_poses_lesions_and_doses(record):
    assert statuses(record) == [*[["present"] * 3] * 2, ["present", "present", "gone"], ["new"], ["new"]]
    for placed, truth in zip(record.placed, returning.VISITS, strict=True):
        points_mm = np.array([each.center_mm for each in truth.lesions.values()])
        assert np.abs(moved(points_mm, placed.to_first - np.linalg.inv(truth.pose))).max() < 0.3
    regrown = record.lesions[1]
    assert [each.volume_cc for each in regrown.sightings] == pytest.approx(
        np.pi / 6000 * np.array([13, 7, 15]) ** 3, rel=0.1
    )
    given = [each.sightings[0].given for each in record.lesions]
    assert [each and each.prescription_gy for each in given] == [20, 20, 20, None, None]
    assert all(15 < each.d99_gy < 22 < each.mean_gy for each in given[:3])
    assert [each.text for each in record.notices if each.is_warning] == []


def test_lesions_are_carried_to_a_new_scan_as_proposals(record):
    last = record.visits[2]
    bare = record.with_visit(replace(last, case=replace(last.case, structures=())))
    carried = with_proposals(bare, 3)
    assert statuses(carried) == statuses(record)[:3]
    for lesion, truth in zip(carried.lesions[:2], record.lesions, strict=False):
        assert lesion.at(3).is_proposed
        assert lesion.at(3).volume_cc == pytest.approx(truth.at(3).volume_cc, rel=0.2)
    assert {each.code.value for each in carried.notices} >= {"outline-not-accepted", "lesion-match-doubtful"}
    first, second = carried.visits[2].case.structures
    settled = with_proposal_settled(
        with_proposal_settled(carried, 3, first, accept=True), 3, second, accept=False
    )
    assert [(each.at(3).status, each.at(3).is_proposed) for each in settled.lesions[:2]] == [
        ("present", False),
        ("gone", False),
    ]


def test_a_saved_plan_gives_the_dose_of_its_own_histogram_until_it_is_stale(planned, tmp_path):
    case, plan = planned
    core.save_case(case, tmp_path / "case.shotplan")
    given = followed(open_visit([tmp_path])).lesions[0].at(1).given
    assert (given.prescription_gy, given.fractions) == (13, 1)
    assert given.mean_gy == pytest.approx(plan.dvhs["Tumour"].mean_gy, rel=0.01)
    tumour = case.structure("Tumour")
    shifted = replace(tumour, region=tumour.region.moved(motion_of((3, 0, 0), (0, 0, 0), (0, 0, 0))))
    stale = core.history.visit_of(case.with_structure(shifted), "stale")
    assert (stale.treatment, [each.code for each in stale.notices]) == (None, ["plan-files-doubtful"])


def test_a_shared_frame_that_the_pixels_contradict_is_not_believed(demo):
    image, motion = demo.image.averaged(3.0), motion_of((8, 0, -5), (4, 0, 0), (0, 0, 0))
    elsewhere = replace(image, grid=image.grid.transformed(motion))
    placement = place_visit(visit(2, [], image=elsewhere), visit(1, [], image=image))
    assert np.abs((placement.motion @ motion - np.eye(4))[:3, 3]).max() < 0.3
    assert [each.code for each in placement.notices if each.is_warning] == ["registration-doubtful"]


def test_a_real_metastasis_shrinks_and_a_nameless_stranger_is_refused(shared, demo):
    days = ("2020-11-10", "2020-01-07", "2020-05-20")
    real = follow_up(f"{shared / 'data' / 'follow-up' / day}@{day}" for day in days)
    assert [[round(seen.volume_cc, 2) for seen in each.sightings] for each in real.lesions] == [
        [2.18, 0.54, 0.2]
    ]
    assert [each.text for each in real.notices if each.is_warning] == []
    with pytest.raises(core.InputError, match="doubtful"):
        place_visit(visit(2, [], image=demo.image), real.visits[0])
