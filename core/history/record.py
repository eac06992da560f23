"""A patient's visits in one set of coordinates, and the lesions that are followed through them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, partial

import numpy as np

from core.case.identity import Identity
from core.case.snapshot import Case
from core.errors import InputError
from core.geometry import Floats
from core.history.lesions import FollowedLesion, SightingStatus, VisitLesion, visit_lesions
from core.history.matching import Corrections, matched
from core.history.placement import VisitPlacement, patient_notices, place_visit, stated_route
from core.history.visits import Visit, dated_path, open_visit
from core.imaging.agreement import moved
from core.imaging.image import Image
from core.notices import Code, Notice, merged, quoted
from core.structures.structure import Role, name_matches
from core.support.files import PathLike
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if


@dataclass(frozen=True, eq=False)
class PlacedVisit:
    """A visit, and the rigid motion that carries it into the first visit's coordinates."""

    visit: Visit
    placement: VisitPlacement

    @property
    def to_first(self) -> Floats:
        return self.placement.motion

    @cached_property
    def image(self) -> Image | None:
        """Its first series, in the first visit's coordinates."""
        image = self.visit.case.image
        return image and replace(image, grid=image.grid.transformed(self.to_first))

    @property
    def lesions(self) -> list[VisitLesion]:
        return self._measured[0]

    @property
    def notices(self) -> list[Notice]:
        return [*self.visit.case.notices, *self.visit.notices, *self.placement.notices, *self._measured[1]]

    def to_own(self, points_mm: Floats) -> Floats:
        return moved(points_mm, np.linalg.inv(self.to_first))

    def share_in_view(self, points_mm: Floats) -> float:
        """Return the share of some points that were scanned. Padding, which has the lowest value, was not."""
        return float((self.image.value_at(points_mm) > self._padding).mean()) if self.image else 1.0

    @cached_property
    def _measured(self) -> tuple[list[VisitLesion], list[Notice]]:
        return visit_lesions(self.visit, self.to_first)

    @cached_property
    def _padding(self) -> float:
        assert self.image
        low, high = float(self.image.values.min()), float(self.image.values.max())
        return low + 1e-6 * (high - low) if high > low else -np.inf


@dataclass(frozen=True, eq=False)
class FollowUp:
    """A patient's lesions, followed over visits. It is immutable, and an edit returns another.

    Attributes:
        placed: The visits in order, each with its motion `to_first`. Their numbers count from 1.
        lesions: Each lesion, with its sighting at every visit from its first.
        notices: What was assumed or left out, and which matches are in doubt.
    """

    placed: tuple[PlacedVisit, ...] = ()
    corrections: Corrections = field(default_factory=dict)
    lesions: tuple[FollowedLesion, ...] = field(init=False)
    notices: tuple[Notice, ...] = field(init=False)

    def __post_init__(self) -> None:
        lesions: list[FollowedLesion] = []
        visits_of: dict[Notice, dict[int, str]] = {}
        used = {name for each in self.placed for name in each.placement.stated_by}
        for number, each in enumerate(self.placed, 1):
            lesions, doubts = matched(
                lesions, each.lesions, number, share_in_view=each.share_in_view, corrections=self.corrections
            )
            for notice in (*each.notices, *doubts, *self._lesion_notices(number, lesions)):
                if not (notice.code is Code.REGISTRATION_NOT_USED and notice.subject in used):
                    visits_of.setdefault(notice, {})[number] = each.visit.name
        object.__setattr__(self, "lesions", tuple(lesions))
        notices = [*self._order_notices(), *(_of_visits(*each) for each in visits_of.items())]
        object.__setattr__(self, "notices", merged(notices))

    @property
    def visits(self) -> tuple[Visit, ...]:
        return tuple(each.visit for each in self.placed)

    @property
    def identity(self) -> Identity:
        """The patient, as the latest visit that names one has it."""
        named = (each.case.identity for each in reversed(self.visits) if each.case.identity.patient_key)
        return next(named, Identity())

    @property
    def days(self) -> list[int] | None:
        """Each visit's days since the first, or None unless all are known and some time has passed."""
        dates = [each.date for each in self.visits if each.date]
        is_known = len(dates) == len(self.visits) > 0 and dates[-1] > dates[0]
        return [(each - dates[0]).days for each in dates] if is_known else None

    def label(self, visit: int) -> str:
        day = self.visits[visit - 1].date
        return f"Visit {visit}, {day}" if day else f"Visit {visit}"

    def with_match(self, outline: VisitLesion, lesion: FollowedLesion | None) -> "FollowUp":
        """Return a copy in which an outline is of a lesion that was seen earlier or, with None, a new one."""
        visit = 1 + [each.uid for each in self.visits].index(outline.key[0])
        if lesion and lesion.sightings[0].visit >= visit:
            raise InputError(f"{lesion.title} was not seen before visit {visit}.")
        earlier = lesion.outlined_by(visit - 1).pieces[0].key if lesion else None
        return FollowUp(self.placed, {**self.corrections, outline.key: earlier})

    def with_date(self, visit: int, day: date | None) -> "FollowUp":
        return self.with_visit(replace(self.visits[visit - 1], date=day))

    def with_visit(self, changed: Visit) -> "FollowUp":
        """Return a copy with this in place of the visit that has the same `uid` and coordinates."""
        placed = [
            replace(each, visit=changed) if each.visit.uid == changed.uid else each for each in self.placed
        ]
        return FollowUp(_in_order(placed), self.corrections)

    def without_visit(self, visit: int) -> "FollowUp":
        return FollowUp(_in_order([*self.placed[: visit - 1], *self.placed[visit:]]), self.corrections)

    def _order_notices(self) -> Iterator[Notice]:
        dates = [each.date for each in self.visits]
        if len(dates) > 1 and (undated := [each.name for each in self.visits if not each.date]):
            text = f"There is no date for {quoted(undated)}, so the visits are in the order given."
            yield Notice(Code.VISIT_DATE_ASSUMED, ", ".join(undated), text)
        elif same := [each.name for each in self.visits if dates.count(each.date) > 1]:
            text = f"Visits with the same date are in the order given: {quoted(same)}."
            yield Notice(Code.VISIT_DATE_ASSUMED, ", ".join(same), text)

    def _lesion_notices(self, number: int, lesions: Sequence[FollowedLesion]) -> Iterator[Notice]:
        placed, case = self.placed[number - 1], self.visits[number - 1].case
        if not placed.lesions:
            names = [each.name for each in case.structures if each.role is not Role.TARGET]
            text = "It has no target outline, so no lesion counts as present."
            text += f" These are not targets: {quoted(names)}." if names else ""
            yield Notice(Code.LESION_MATCH_DOUBTFUL, placed.visit.name, text)
        for lesion in lesions:
            now, title = lesion.sightings[-1], lesion.title
            if now.given and np.isnan(now.given.mean_gy):
                text = f"The imported dose does not hold all of {title}, so its dose is not known."
                yield Notice(Code.DOSE_GRID_CUT, title, text)
            if now.status is SightingStatus.NEW and all(
                each.share_in_view(now.pieces[0].points_mm) < 0.5 for each in self.placed[: number - 1]
            ):
                text = f"{title} counts as new, but no earlier scan reaches its place."
                yield Notice(Code.LESION_NOT_IN_VIEW, title, text)


def follow_up(
    visits: Iterable[PathLike],
    *,
    targets: Sequence[str] = (),
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> FollowUp:
    """Register a patient's visits, and follow each lesion through them by its place.

    Args:
        visits: A path for each: a .shotplan case, the folder of an export, or a folder or zip file with an
            image, its outlines and any RT dose. "PATH@2026-03-01" gives its date. They are put in order of
            date, or else stay as given.
        targets: Names of the structures to follow, which may hold *. With none, each visit's targets are.
        progress: Called as each visit is read and registered.
        cancelled: Polled; once it is true, `Cancelled` is raised.

    Raises:
        InputError: A visit cannot be read, is another patient's, or cannot be placed beyond doubt; or no
            visit has a target.
    """
    if isinstance(visits, str) or not (dated := [dated_path(each) for each in visits]):
        raise InputError("Give a list of visits.")
    opened = []
    for number, (path, day) in enumerate(dated):
        told = partial(_tell, progress, 0.4 * number / len(dated), 0.4 / len(dated), f"Visit {number + 1}")
        opened.append(open_visit([path], day, progress=told, cancelled=cancelled))
    opened = _with_targets(opened, [targets] if isinstance(targets, str) else targets)
    return with_visits(
        FollowUp(), opened, progress=partial(_tell, progress, 0.4, 0.6, ""), cancelled=cancelled
    )


def with_visits(
    record: FollowUp,
    visits: Sequence[Visit],
    *,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> FollowUp:
    """Return the follow-up with further visits, each placed on the earliest one that it surely fits."""
    every, placed = [*record.visits, *visits], list(record.placed)
    doubts = {each: tuple(patient_notices(each, every[: every.index(each)])) for each in visits}
    waiting = sorted(visits, key=lambda each: each.date or date.min) if all(v.date for v in every) else visits
    for number, visit in enumerate(waiting):
        stop_if(cancelled)
        told = partial(_tell, progress, number / len(visits), 1 / len(visits), visit.name)
        found = _placement(visit, placed, every, told, cancelled)
        placed.append(PlacedVisit(visit, replace(found, notices=(*doubts[visit], *found.notices))))
    return FollowUp(_in_order(placed), record.corrections)


def _placement(
    visit: Visit,
    placed: list[PlacedVisit],
    every: list[Visit],
    progress: ProgressCallback,
    cancelled: CancelCheck,
) -> VisitPlacement:
    if not placed:
        return VisitPlacement(np.eye(4))
    registrations = [each for other in every for each in other.registrations]
    stated = [each for each in placed if stated_route(visit, each.visit, registrations)]
    refusals = []
    for anchor in stated or placed:
        try:
            found = place_visit(
                visit, anchor.visit, registrations=registrations, progress=progress, cancelled=cancelled
            )
        except InputError as error:
            refusals.append(error)
        else:
            return replace(found, motion=anchor.to_first @ found.motion)
    raise refusals[0]


def _in_order(placed: Sequence[PlacedVisit]) -> tuple[PlacedVisit, ...]:
    """Sort visits by date if all have one, and carry them into the coordinates of the first."""
    if all(each.visit.date for each in placed):
        placed = sorted(placed, key=lambda each: each.visit.date or date.min)
    if not placed or np.allclose(placed[0].to_first, np.eye(4), rtol=0, atol=1e-9):
        return tuple(placed)
    back = np.linalg.inv(placed[0].to_first)
    return tuple(
        replace(each, placement=replace(each.placement, motion=back @ each.to_first)) for each in placed
    )


def _of_visits(notice: Notice, names: dict[int, str]) -> Notice:
    """Return a notice that begins with the visits that it is about, which are given by their numbers."""
    numbers = ", ".join(map(str, names))
    about = f"Visits {numbers}" if len(names) > 1 else f"Visit {numbers} ({next(iter(names.values()))})"
    return replace(notice, text=f"{about}: {notice.text}")


def _with_targets(visits: list[Visit], patterns: Sequence[str]) -> list[Visit]:
    """Make the named structures the only targets, if any are named. Raise `InputError` if there are none."""
    names = list(dict.fromkeys(each.name for visit in visits for each in visit.case.structures))
    existing = f"The structures are: {quoted(names)}." if names else "There are no outlines."
    for pattern in patterns:
        if not any(name_matches(name, pattern) for name in names):
            raise InputError(f'No visit has a structure named "{pattern}". {existing}')

    def chosen(case: Case) -> Case:
        structures = tuple(
            replace(
                each, role=Role.TARGET if any(name_matches(each.name, p) for p in patterns) else Role.OTHER
            )
            for each in case.structures
        )
        return replace(case, structures=structures)

    if patterns:
        return [replace(each, case=chosen(each.case)) for each in visits]
    if not any(each.case.with_role(Role.TARGET) for each in visits):
        raise InputError(f"No visit has a target. Name the structures to follow with --target. {existing}")
    return visits


def _tell(progress: ProgressCallback, start: float, span: float, subject: str, part: Progress) -> None:
    progress(Progress(start + span * part.fraction, f"{subject}: {part.stage}" if subject else part.stage))
