"""Where one visit lies in another: by a shared frame of reference, a registration file, or their pixels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.anonymisation import ANONYMOUS
from core.case.snapshot import Case
from core.errors import InputError
from core.geometry import Floats
from core.history.visits import Visit
from core.imaging.agreement import moved
from core.imaging.head import Head
from core.imaging.image import Image
from core.imaging.registration import align, as_stated
from core.importing.routes import Route, routes_into
from core.notices import Code, Notice
from core.sources.findings import Registration
from core.support.work import CancelCheck, ProgressCallback, ignore_progress, never

_MOVED_MM = 2.0  # more than a registration's own error, so the head has moved within the frame of reference


@dataclass(frozen=True, eq=False)
class VisitPlacement:
    """A rigid motion that carries one visit's coordinates into another's, and how it was found."""

    motion: Floats
    notices: tuple[Notice, ...] = ()
    stated_by: tuple[str, ...] = ()  # the registration files that it follows


def patient_notices(visit: Visit, others: Sequence[Visit]) -> Iterator[Notice]:
    """Raise `InputError` if a visit is another patient's, and yield a notice for any detail that differs.

    Files that name nobody can be told apart only by their pixels, which `place_visit` does.
    """
    own = visit.case.identity
    for other in others:
        theirs = other.case.identity
        if {own.patient_key, theirs.patient_key} & {"", ANONYMOUS.patient_key}:
            continue
        if not own.is_same_patient(theirs):
            raise InputError(
                f"{visit.name} belongs to another patient: {own.summary}. "
                f"{other.name} is of {theirs.summary}."
            )
        if conflicts := own.conflicts_with(theirs):
            text = f"The patient's {conflicts[0]} is not as in {other.name}. Check that they are one patient."
            yield Notice(Code.IDENTITY_DOUBTFUL, visit.name, text)


def place_visit(
    visit: Visit,
    onto: Visit,
    *,
    registrations: Sequence[Registration] = (),
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> VisitPlacement:
    """Return where a visit lies in another. `registrations` are any that came with neither.

    Raises:
        InputError: It is another patient's, nothing places it, or the fit is doubtful.
    """
    notices = list(patient_notices(visit, [onto]))
    fixed, moving = onto.case.image, visit.case.image
    route = stated_route(visit, onto, registrations)

    def placed(motion: Floats, how: str, stated_by: tuple[str, ...] = ()) -> VisitPlacement:
        note = Notice(Code.VISIT_REGISTERED, visit.name, f"It was placed on {onto.name} by {how}.")
        return VisitPlacement(motion, (*notices, note), stated_by)

    def refusal(cause: str) -> InputError:
        return InputError(f"{visit.name} cannot be placed on {onto.name}: {cause}")

    if route and route.names:
        names = " and ".join(route.names)
        if fixed and moving:
            stated = as_stated(fixed, moving, route.motion, inverse=route.inverse, stated_by=names)
            if stated.doubt:
                raise refusal(f"{names} gives its place, but {stated.cause}.")
        return placed(route.motion, names, route.names)
    if route:
        found = _contradicting(fixed, moving, route.motion, progress, cancelled) if fixed and moving else None
        if found is None:
            return placed(route.motion, "their shared frame of reference")
        text = (
            f"It has the frame of reference of {onto.name}, but the head lies {found[1]:.0f} mm away in it. "
            "The pixels are followed. Check that the two line up."
        )
        notices.append(Notice(Code.REGISTRATION_DOUBTFUL, visit.name, text))
        return placed(found[0], "its pixels")
    if not (fixed and moving):
        lacking = onto.name if moving else visit.name
        raise refusal(f"{lacking} has no image, and no frame of reference or registration file joins them.")
    try:
        fit = align(fixed, moving, progress=progress, cancelled=cancelled)
    except InputError as error:
        raise refusal(str(error)) from error
    if fit.doubt:
        raise refusal(
            f"the registration is doubtful, since {fit.cause}. Are they the same patient? If so, add a DICOM "
            "registration (REG) to the folder of either."
        )
    return placed(fit.motion, "its pixels")


def stated_route(visit: Visit, onto: Visit, registrations: Sequence[Registration] = ()) -> Route | None:
    """Return where the files put a visit in another. A route with no names is a shared frame of reference."""
    every = (*visit.registrations, *onto.registrations, *registrations)
    found = []
    for frame, into_case in _frames(onto.case).items():
        routes = routes_into(replace(onto.case.identity, frame_of_reference_uid=frame), every)
        routes[frame] = Route(np.eye(4), np.eye(4), ())
        for own_frame, into_own in _frames(visit.case).items():
            if route := routes.get(own_frame):
                motion, inverse = (into_case @ each @ np.linalg.inv(into_own) for each in route[:2])
                found.append(Route(motion, inverse, route.names))
    return min(found, key=lambda route: len(route.names), default=None)


def _frames(case: Case) -> dict[str, Floats]:
    """Return each of a case's frames of reference, with the motion that carries it into the case's own."""
    frames: dict[str, Floats] = {case.identity.frame_of_reference_uid: np.eye(4)}
    for series in case.other_series:
        frames.setdefault(series.image.frame_of_reference_uid, series.motion)
    return {frame: motion for frame, motion in frames.items() if frame}


def _contradicting(
    fixed: Image, moving: Image, motion: Floats, progress: ProgressCallback, cancelled: CancelCheck
) -> tuple[Floats, float] | None:
    """Return a sure fit that is far from a motion, and how far. Some tools give all scans one frame."""
    if fixed.grid.same_as(moving.grid.transformed(motion)) and np.array_equal(fixed.values, moving.values):
        return None
    try:
        fit = align(fixed, moving, progress=progress, cancelled=cancelled)
    except InputError:
        return None
    apart_mm = np.linalg.norm(moved(Head.from_image(moving).points_mm, fit.motion - motion), axis=1).mean()
    return None if fit.doubt or apart_mm < _MOVED_MM else (fit.motion, float(apart_mm))
