"""Find candidates, on a small head whose lesions are known, and on real ones."""

from dataclasses import replace

import numpy as np
import pytest

import core
from core.autocontour import search_for_candidates
from core.imaging.image import Series
from core.model.course import Delivered, EarlierCourse, TreatedTarget
from core.structures.mask import Mask
from core.structures.structure import Role
from tests.support import shapes
from tests.support.ball_head import LESIONS, ball_head
from tests.support.warped_heads import WarpedHead


def by_lesion(structures):
    """For each lesion, the candidates that hold its centre."""
    return [[each for each in structures if each.region.contains(np.array([at]))[0]] for at, _, _ in LESIONS]


def outline(number, role=Role.TARGET):
    return shapes.structure(shapes.ball(*LESIONS[number][:2]), f"Met {number}", role)


@pytest.mark.parametrize("skull", [True, False])
def test_each_lesion_is_offered_once_at_its_size_and_the_vessel_is_not(skull):
    found = core.find_lesions(ball_head(skull=skull))
    assert len(found) == len(LESIONS)
    for [candidate], (_, radius_mm, _) in zip(by_lesion(found), LESIONS, strict=True):
        assert candidate.region.volume_mm3 == pytest.approx(shapes.ball_mm3(radius_mm), rel=0.3)
        assert (candidate.role, candidate.automatic) == (Role.TARGET, True)


def test_what_is_outlined_is_left_out_but_not_what_lies_in_an_organ():
    case = ball_head()
    organ = shapes.structure(shapes.ball(LESIONS[2][0], 10), "Brainstem", Role.CRITICAL)
    case = replace(case, structures=(*case.structures, outline(0), outline(1, Role.OTHER), organ))
    assert [len(each) for each in by_lesion(core.find_lesions(case))] == [0, 0, 1]


@pytest.mark.parametrize(("date", "expected"), [("20260110", [False, False, True]), ("20260528", [None] * 2)])
def test_an_earlier_visit_says_which_are_new(date, expected):
    """One lesion was outlined then, and one is only in that visit's image. Days apart is the same visit."""
    case, earlier = ball_head(), outline(0)
    series = Series(case.image, date="20260601"), Series(ball_head(LESIONS[1:2]).image, date=date)
    case = replace(case, series=series, structures=(*case.structures, earlier), drawn_on={earlier.uid: 1})
    found = sorted(search_for_candidates(case).candidates, key=lambda each: -each.structure.volume_cc)
    assert [each.is_new for each in found] == expected
    assert ("It is new" in found[-1].structure.caution) == bool(expected[-1])


def test_a_target_of_an_earlier_course_is_known_where_it_lies_today():
    treated = TreatedTarget("Met", shapes.ball(np.add(LESIONS[1][0], (30, 0, 0)), 4), 20)
    motion = ((1, 0, 0, -30), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1))
    course = EarlierCourse(delivered=Delivered(dose=None, targets=(treated,)), to_present=motion, fractions=1)
    found = search_for_candidates(replace(ball_head(), earlier=(course,))).candidates
    assert [each.is_new for each in sorted(found, key=lambda each: -each.structure.volume_cc)] == [
        True,
        False,
        True,
    ]


def test_the_t1_is_searched_although_a_ct_comes_first():
    case = ball_head()
    case = replace(case, series=(Series(replace(case.image, modality="CT")), Series(case.image)))
    search = search_for_candidates(case)
    assert (search.series, len(search.candidates)) == (1, len(LESIONS))
    for series, cause in ((0, "it is a CT"), (2, "no series 2")):
        with pytest.raises(core.InputError, match=cause):
            core.find_lesions(case, series=series)


@pytest.mark.parametrize(("contrast", "cause"), [("t2", "T2-weighted"), ("flair", "FLAIR|another contrast")])
def test_another_contrast_is_refused_even_if_the_case_has_a_brain(contrast, cause):
    head = WarpedHead()
    case = head.case(contrast=contrast, voxel_mm=3.0)
    cells = Mask.from_cells(case.grid, np.zeros(3, int), head.holds("brain", case.grid.points_mm()))
    with pytest.raises(core.InputError, match=cause):
        core.find_lesions(replace(case, structures=(shapes.structure(cells, "Brain", Role.OTHER),)))


def test_no_image_no_lesion_and_cancelling():
    case = ball_head(())
    assert core.find_lesions(case) == []
    with pytest.raises(core.InputError, match="no image"):
        core.find_lesions(core.Case(grid=case.grid))
    with pytest.raises(core.Cancelled):
        core.find_lesions(case, cancelled=lambda: True)


def test_the_smallest_real_metastasis_is_among_the_first_five(shared):
    case = core.open_case([shared / "data/follow-up/2020-11-10"])
    [truth], found = case.structures, core.find_lesions(replace(case, structures=()))
    [candidate] = [each for each in found[:5] if truth.region.contains(each.region.centroid_mm[None])[0]]
    assert 0.5 < candidate.volume_cc / truth.volume_cc < 2
    assert len(found) <= 11
