"""Adding a course that the patient has had to the present case."""

import datetime
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from core.case.series import without_series
from core.case.snapshot import Case
from core.dose.boxes import boxes_of
from core.errors import InputError
from core.geometry import Floats
from core.history.placement import place_visit
from core.history.visits import Visit, dated_path, open_visit, scan_date
from core.imaging.image import Series
from core.model.course import EarlierCourse
from core.notices import Code, Notice
from core.sources.findings import Registration
from core.support.files import PathLike
from core.support.work import CancelCheck, ProgressCallback, ignore_progress, never


def with_earlier(
    case: Case,
    path: PathLike | Sequence[Path],
    *,
    registrations: Sequence[Registration] = (),
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Case:
    """Return the case with an earlier course, and with any courses that that one holds.

    Its image becomes a further series, so that the registration can be seen and corrected.

    Args:
        case: The present case.
        path: A .shotplan case, the folder of an export, or another system's images with their RT dose, plan
            and structures. It may end in a date, like "first.shotplan@2026-03-01".
        registrations: Any DICOM registrations that came with the present case.
        progress: Called as it is read and registered.
        cancelled: Polled; once it is true, `Cancelled` is raised.

    Raises:
        InputError: It has no dose, is another patient's, or cannot be placed beyond doubt.
    """
    if isinstance(path, str | os.PathLike):
        only, day = dated_path(path)
        paths = [only]
    else:
        paths, day = list(path), None
    visit = open_visit(paths, progress=progress, cancelled=cancelled)
    own = _course_of(visit, day)
    onto = Visit(name="the present case", case=case)
    placement = place_visit(visit, onto, registrations=registrations, progress=progress, cancelled=cancelled)

    def is_true(notice: Notice) -> bool:
        return not (notice.code is Code.REGISTRATION_NOT_USED and notice.subject in placement.stated_by)

    told = (*visit.case.import_notices, *visit.notices, *placement.notices)
    of_files = [_of_course(visit, each) for each in filter(is_true, told) if _bears_on_dose(each, visit)]
    own = replace(own, notices=(*own.notices, *of_files, *_order_notices(own, case)))
    case = replace(
        case,
        import_notices=tuple(filter(is_true, case.import_notices)),
        source_files=case.source_files | visit.case.source_files,
    )
    for course in (*visit.case.earlier, own):
        case = _with_course(case, course, visit, placement.motion)
    return case


def without_course(case: Case, number: int) -> Case:
    """Remove an earlier course, and its series unless something else has come from that."""
    series = case.earlier[number].series
    case = replace(case, earlier=(*case.earlier[:number], *case.earlier[number + 1 :]))
    in_use = {None, case.skin_series, *case.drawn_on.values(), *(each.series for each in case.earlier)}
    return case if series is None or series in in_use else without_series(case, series, None)


def with_course_described(
    case: Case, number: int, *, date: datetime.date | None = None, fractions: int | None = None
) -> Case:
    """Give an earlier course a date or a number of fractions, in place of what was assumed."""
    course = case.earlier[number]
    if date:
        settled = (Code.COURSE_DATE_ASSUMED, Code.COURSE_DATE_DOUBTFUL)
        course = replace(course, date=date, notices=tuple(n for n in course.notices if n.code not in settled))
        course = replace(course, notices=(*course.notices, *_order_notices(course, case)))
    if fractions:
        kept = tuple(each for each in course.notices if each.code is not Code.COURSE_FRACTIONS_ASSUMED)
        course = replace(course, fractions=fractions, notices=kept)
    return replace(case, earlier=(*case.earlier[:number], course, *case.earlier[number + 1 :]))


def _course_of(visit: Visit, day: datetime.date | None) -> EarlierCourse:
    """Return the course that was planned on a visit, still in that visit's coordinates."""
    if (treatment := visit.treatment) is None:
        causes = " ".join(each.text for each in visit.notices if each.code is Code.PLAN_FILES_DOUBTFUL)
        raise InputError(
            f"{visit.name} has no dose, so it is no earlier course. Give a case with an up-to-date plan, an "
            f"export, or images with their RT dose. {causes}".strip()
        )
    notices = []
    if not (day or treatment.treated_on):
        assumed = f"that of its scan, {visit.date}, is assumed" if visit.date else "it stays unknown"
        text = (
            f'"{visit.name}" gives no date of treatment, so {assumed}. Give it in Earlier, or as PATH@DATE.'
        )
        notices.append(Notice(Code.COURSE_DATE_ASSUMED, visit.name, text))
    if not treatment.fractions:
        text = (
            f'"{visit.name}" gives no number of fractions, so one is assumed, which gives the highest EQD2. '
            "Add its RT plan, or set the number in Earlier."
        )
        notices.append(Notice(Code.COURSE_FRACTIONS_ASSUMED, visit.name, text))
    return EarlierCourse(
        delivered=treatment.delivered,
        to_present=tuple(map(tuple, np.eye(4).tolist())),
        fractions=treatment.fractions or 1,
        date=day or treatment.treated_on or visit.date,
        series=0 if visit.case.image else None,
        notices=tuple(notices),
    )


def _bears_on_dose(notice: Notice, visit: Visit) -> bool:
    """A saved case's own notices were seen when it was planned."""
    return not visit.case.plans or notice not in visit.case.import_notices


def _of_course(visit: Visit, notice: Notice) -> Notice:
    return replace(notice, text=f'Earlier course "{visit.name}": {notice.text}')


def _order_notices(course: EarlierCourse, case: Case) -> Iterator[Notice]:
    if course.date and (scanned := scan_date(case)) and course.date > scanned:
        text = f"An earlier course is dated {course.date}, after the present scan of {scanned}. Check it."
        yield Notice(Code.COURSE_DATE_DOUBTFUL, str(course.date), text)


def _with_course(case: Case, course: EarlierCourse, visit: Visit, motion: Floats) -> Case:
    """Add one of a visit's courses with its series, unless the case has that course already."""
    for number, known in enumerate(case.earlier):
        if _is_same(known, course):
            text = f"{visit.name} holds a course that the case has already. It counts once."
            noted = replace(known, notices=(*known.notices, Notice(Code.COURSE_REPEATED, visit.name, text)))
            return replace(case, earlier=(*case.earlier[:number], noted, *case.earlier[number + 1 :]))
    series, number_in_case = case.series, None
    if course.series is not None and case.image:
        own: Series = visit.case.series[course.series]
        image = replace(own.image, notices=())
        series, number_in_case = (*series, replace(own, image=image, motion=motion @ own.motion)), len(series)
    earlier = (*case.earlier, replace(course.moved(motion), series=number_in_case))
    by_date = sorted(earlier, key=lambda each: each.date or datetime.date.min)
    return replace(case, series=series, earlier=tuple(by_date))


def _is_same(first: EarlierCourse, second: EarlierCourse) -> bool:
    """Return whether two courses are one: they have the same shots or dose, and no two dates are given."""
    doubts = [notice.code for each in (first, second) for notice in each.notices]
    if first.date and second.date and first.date != second.date and Code.COURSE_DATE_ASSUMED not in doubts:
        return False
    one, other = first.delivered, second.delivered
    if one.plan or other.plan:
        return bool(one.plan and other.plan and one.plan.shots == other.plan.shots)
    ours, theirs = boxes_of(one.dose), boxes_of(other.dose)
    return len(ours) == len(theirs) and all(
        np.array_equal(a.gy, b.gy) for a, b in zip(ours, theirs, strict=True)
    )


def could_be_earlier(opened: Case, present: Case) -> bool:
    """Return whether a case that has just been read is another scan of the same patient, with a dose."""
    has_dose = opened.plans or any(each.code is Code.PLAN_FILE_NOT_USED for each in opened.import_notices)
    scans = [
        (each.identity.frame_of_reference_uid, each.image and each.image.series_uid)
        for each in (opened, present)
    ]
    return bool(has_dose and scans[0] != scans[1] and opened.identity.is_same_patient(present.identity))
