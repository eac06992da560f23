import csv
import math
from dataclasses import replace

import numpy as np
import pytest

import core
from core.geometry import Grid
from core.history import export_follow_up
from core.history.visits import dated_path
from core.imaging.image import Image
from core.imaging.registration import motion_of
from core.sources.findings import Registration
from tests.support.visits import PATIENT, ball, followed, statuses, visit

HERE, BESIDE, FAR = (0, 0, 0), (11, 0, 0), (0, 40, 30)


def warnings_of(record):
    return [each.code.value for each in record.notices if each.is_warning]


@pytest.mark.parametrize(
    ("visits", "expected", "is_doubtful"),
    [
        ([[(HERE, 20), (FAR, 5)], [(FAR, 14), ((6, 0, 0), 4)]], ["present present"] * 2, False),
        ([[(HERE, 8)], [(FAR, 8)]], ["present gone", "new"], False),
        (
            [[(HERE, 8), (FAR, 8)], [(FAR, 8)], [(HERE, 5), (FAR, 8)]],
            ["present gone present", "present present present"],
            False,
        ),
        ([[(HERE, 10), (BESIDE, 6)], [(HERE, 11)]], ["present present", "present gone"], False),
        ([[(HERE, 10)], [(BESIDE, 8), (HERE, 5)]], ["present present", "new"], False),
        (
            [[(BESIDE, 6), (HERE, 12)], [((3, 0, 0), 24)], [((3, 0, 0), 20)], [(HERE, 8), (BESIDE, 4)]],
            ["present merged merged present", "present present present present"],
            False,
        ),
        (
            [[(HERE, 12), (BESIDE, 6), (FAR, 5)], [((3, 0, 0), 24), (FAR, 5)], [(FAR, 5)]],
            ["present present gone", "present merged gone", "present present present"],
            False,
        ),
        ([[(HERE, 3)], [((0, 0, 4.4), 3)]], ["present present"], True),
        ([[(HERE, 3)], [((0, 0, 8), 3)]], ["present gone", "new"], True),
        ([[(HERE, 24)], [((-6, 0, 0), 6), ((6, 0, 0), 6)]], ["present present"], True),
        ([[(HERE, 8)], []], ["present gone"], True),
    ],
    ids=[
        "shrunk off centre, and grown, under each other's names",
        "gone and new",
        "back again",
        "a neighbour vanishes",
        "a new neighbour",
        "merged and parted",
        "merged and gone",
        "a slice away",
        "too far to be sure",
        "broken up",
        "not outlined",
    ],
)
def test_lesions_are_matched_by_place(visits, expected, is_doubtful):
    record = followed(*visits)
    assert statuses(record) == [each.split() for each in expected]
    assert warnings_of(record) == ["lesion-match-doubtful"] * is_doubtful


@pytest.mark.parametrize("seed", range(3))
def test_twenty_shuffled_lesions_are_found_through_a_stated_motion(seed):
    random = np.random.default_rng(seed)
    places = 22.0 * (random.permutation(np.argwhere(np.ones((3, 3, 3))))[:20] - 1)
    motion, order = motion_of((30, -12, 50), (9, -4, 14), (0, 0, 0)), random.permutation(20)
    later = [ball(places[n] + random.uniform(-1, 1, 3), random.uniform(3, 14), f"was {n + 1}") for n in order]
    later = [replace(each, region=each.region.moved(np.linalg.inv(motion))) for each in later]
    stated = Registration(name="reg.dcm", identity=PATIENT, from_frame="4.5", motion=motion, written="")
    second = visit(5, later, identity=replace(PATIENT, frame_of_reference_uid="4.5"))
    record = followed(
        replace(second, registrations=(stated,)), visit(1, [(each, random.uniform(3, 14)) for each in places])
    )
    assert [[seen.name for seen in each.sightings] for each in record.lesions] == [
        [f"Met {n}", f"was {n}"] for n in range(1, 21)
    ]
    assert record.placed[1].to_first == pytest.approx(motion)


@pytest.mark.parametrize("is_padded", [False, True])
def test_a_lesion_beyond_a_scan_is_not_gone(is_padded):
    grid = Grid.from_box((-60, -60, -12), (60, 60, 60 if is_padded else 12), 4.0)
    slab = Image(values=np.where(grid.points_mm()[..., 2] <= 12, 300, 0), grid=grid, modality="MR")
    record = followed([(HERE, 8), (FAR, 8)], visit(2, [(HERE, 8)], image=slab), [(FAR, 4), (HERE, 8)])
    assert statuses(record)[1] == ["present", "not in view", "present"]
    far = record.lesions[1]
    assert math.isnan(far.at(2).volume_cc)
    assert far.changes_percent(far.at(3)) == pytest.approx((-87.5, -87.5), abs=0.5)
    assert warnings_of(record) == []


def test_a_correction_holds_at_later_visits_and_can_be_reversed():
    record = followed([(HERE, 3)], [((0, 0, 8), 3)], [((0, 0, 8), 5)])
    outline = record.lesions[1].at(2).pieces[0]
    joined = record.with_match(outline, record.lesions[0])
    assert (statuses(joined), warnings_of(joined)) == ([["present"] * 3], [])
    assert statuses(joined.with_match(outline, None)) == statuses(record)
    assert statuses(joined.without_visit(1)) == [["present"] * 2]
    with pytest.raises(core.InputError, match="not seen before"):
        record.with_match(outline, record.lesions[1])


def test_a_margin_is_not_a_second_lesion():
    record = followed([ball(HERE, 12, "PTV"), ball(HERE, 10, "GTV")], [(HERE, 8)])
    assert [[seen.name for seen in each.sightings] for each in record.lesions] == [["GTV", "Met 1"]]


def test_visits_with_no_date_stay_as_given(tmp_path):
    record = followed(visit(9, [(HERE, 8)]), visit(0, [(HERE, 6)]), visit(2, [(HERE, 4)]))
    assert [each.name for each in record.visits] == ["month 9", "month 0", "month 2"]
    assert warnings_of(record) == ["visit-date-assumed"]
    dated = record.with_date(2, dated_path("x@2026-05-01")[1])
    assert ([each.name for each in dated.visits], warnings_of(dated)) == (
        ["month 2", "month 0", "month 9"],
        [],
    )
    (tmp_path / "a@1").mkdir()
    assert dated_path(tmp_path / "a@1") == (tmp_path / "a@1", None)
    with pytest.raises(core.InputError, match="not a date"):
        dated_path(f"{tmp_path}@March")


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"patient_id": "8"}, "another patient"), ({"frame_of_reference_uid": "9"}, "no image")],
)
def test_a_visit_that_does_not_belong_is_refused(change, cause):
    with pytest.raises(core.InputError, match=cause):
        followed([(HERE, 8)], visit(2, [(HERE, 8)], identity=replace(PATIENT, **change)))


def test_the_table_has_the_sizes_of_balls_and_their_changes(tmp_path):
    record = followed([ball(HERE, 20, "=1+1"), (FAR, 6)], [(HERE, 10)], [(HERE, 15)])
    with export_follow_up(record, tmp_path)[0].open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:6] == ["lesion", "visit", "date", "volume_cc", "longest_mm", "status"]
    diameters_mm = np.array([20, 10, 15, 6, 0, 0])
    assert [float(row["volume_cc"]) for row in rows] == pytest.approx(
        np.pi * diameters_mm**3 / 6000, rel=0.02
    )
    assert [float(row["longest_mm"]) for row in rows] == pytest.approx(diameters_mm, rel=0.06)
    changes = [float(rows[2][f"volume_from_{each}_percent"]) for each in ("first", "smallest")]
    assert changes == pytest.approx([100 * (0.75**3 - 1), 100 * (1.5**3 - 1)], rel=0.02)
    assert (rows[0]["name"], rows[2]["date"], rows[5]["volume_from_smallest_percent"]) == (
        "'=1+1",
        "2026-03-01",
        "",
    )
