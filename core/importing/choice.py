"""Which series a case is built around: the one that is named, or the newest study's with the target."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from core.errors import InputError
from core.importing.routes import routes_into
from core.notices import Code, Notice, some_of
from core.sources.files import shared_depth
from core.sources.findings import (
    Findings,
    Header,
    ImageSource,
    Source,
    StructureSource,
    belongs_on,
    date_text,
    drawn_on,
    standing,
)
from core.structures.structure import Role, Structure, name_matches
from core.support.work import CancelCheck, never

_MAX_SERIES_NAMED = 12


class SourceChoice(NamedTuple):
    source: Source
    is_named: bool = False  # by the user
    notices: tuple[Notice, ...] = ()


def choose_source(
    found: Findings,
    name: str | None = None,
    *,
    targets: Sequence[str] = (),
    frame_uids: Collection[str] = (),
    cancelled: CancelCheck = never,
) -> SourceChoice:
    """Return the source to open.

    Args:
        found: What the files hold.
        name: A series' UID, name, description, date or file. None leaves the choice to the program.
        targets: Texts like "Met *:20". With none, any structure whose role is target counts.
        frame_uids: The frames of reference of a plan that is to be evaluated, whose series are preferred.
        cancelled: Polled; once it is true, `Cancelled` is raised.

    Raises:
        InputError: The name fits no series or several, or the files are those of several patients.
    """
    if name is not None:
        return _named_choice(found, name)
    found.likeliest()  # which raises if there is nothing to choose, or several patients
    framed = [each for each in found.choices if each.header.identity.frame_of_reference_uid in frame_uids]
    source = (framed or found.choices)[0]
    if len({_study(each.header) for each in found.choices}) < 2:
        return SourceChoice(source)
    holders = _holders(found, targets, cancelled)
    if eligible := [each for each in holders if each in framed or not framed]:
        newest = max(eligible, key=lambda each: (holders[each], _moment(found, each)))
        is_as_good = source in holders and (holders[source], _moment(found, source)) == (
            holders[newest],
            _moment(found, newest),
        )
        is_placed = source not in holders and _is_placed_on(found, newest, source) and len(eligible) == 1
        if not (is_as_good or is_placed or _study(newest.header) == _study(source.header)):
            source = newest
    return SourceChoice(source, notices=tuple(_study_notices(source, list(holders), is_of_plan=bool(framed))))


def sources_named(sources: Sequence[ImageSource], name: str) -> list[ImageSource]:
    """Return the series that a name or a pattern fits, by the most exact kind of name that fits any."""
    parts = Path(name).absolute().parts

    def names(source: ImageSource) -> list[list[str]]:
        header = source.header
        undated = f"{header.modality} {header.description}"
        general = [header.date, date_text(header.date), header.modality]
        return [
            [source.key],
            [header.uid],
            [header.name, header.label],
            [undated, header.description],
            general,
        ]

    def is_at_path(header: Header) -> bool:
        own = (*header.folder, Path(header.description).name)
        return header.is_nameless and (own == parts or own[-len(Path(name).parts) :] == Path(name).parts)

    if "*" in name:
        return [each for each in sources if any(name_matches(n, name) for ns in names(each) for n in ns if n)]
    for fits in zip(
        *([name.casefold() in map(str.casefold, ns) for ns in names(s)] for s in sources), strict=True
    ):
        if name and any(fits):
            return [source for source, does in zip(sources, fits, strict=True) if does]
    return [each for each in sources if is_at_path(each.header)]


def series_list(sources: Sequence[ImageSource]) -> str:
    """Return the names by which series can be chosen, for a message."""
    names = [
        each.key if each.header.is_nameless else f'{each.key} ("{each.header.name}")' for each in sources
    ]
    return some_of(names, _MAX_SERIES_NAMED) or "none"


def of_other_studies(found: Findings, source: Source) -> list[StructureSource]:
    """Return the sets that go with another of the patient's studies, and not with this source's."""
    study = _study(source.header)
    owners = {each: _own_sources(found, each) for each in found.structure_sets}
    return [each for each, own in owners.items() if own and all(_study(s.header) != study for s in own)]


def _named_choice(found: Findings, name: str) -> SourceChoice:
    if not (named := sources_named(found.images, name)):
        lone = [each for each in found.choices if name in (each.header.description, each.header.uid)]
        if lone:
            return SourceChoice(lone[0], is_named=True)
        raise InputError(f"There is no series {name}. The series are: {series_list(found.images)}.")
    usable = [each for each in found.choices if each in named] or [named[0]]
    first = usable[0].header
    if any(
        _study(each.header) != _study(first) or not each.header.may_be_of(first.identity) for each in usable
    ):
        raise InputError(f'"{name}" fits series of several studies. Choose from: {series_list(named)}.')
    return SourceChoice(usable[0], is_named=len(usable) == 1)


def _study(header: Header) -> tuple[object, ...]:
    """Return what is equal within a study. An anonymiser may have given all studies one UID, or none."""
    if header.is_nameless:
        return header.folder
    uid, day = header.identity.study_uid, header.identity.study_date
    return (uid, day) if uid or day or header.modality in ("RTSTRUCT", "SEG") else (header.date,)


def _moment(found: Findings, source: Source) -> tuple[str, ...]:
    """Return text that sorts from older to newer. Where the images state no date, their outlines may."""
    header = source.header
    if day := header.identity.study_date or header.date:
        return day, header.identity.study_time
    return (max((each.written for each in found.structure_sets if drawn_on(each, source)), default=""), "")


def _own_sources(found: Findings, structures: StructureSource) -> list[Source]:
    """Return the choices that a set was drawn on; or else those that it most plainly belongs on."""
    header = structures.header
    images = [e for e in found.choices if isinstance(e, ImageSource) and belongs_on(structures, e)]
    if header.is_nameless:
        images = [each for each in images if drawn_on(structures, each)] or images
        depths = [shared_depth(header.folder, each.header.folder) for each in images]
        return [each for each, depth in zip(images, depths, strict=True) if depth == max(depths)]
    named: list[Source] = [each for each in images if not each.header.is_nameless]
    drawn = [each for each in named if drawn_on(structures, each)] or named
    in_study = [each for each in drawn if each.header.identity.study_uid == header.identity.study_uid]
    dated = [each for each in in_study if each.header.identity.study_date == header.identity.study_date]
    return dated or in_study or drawn or [each for each in found.choices if each is structures]


def _holders(found: Findings, targets: Sequence[str], cancelled: CancelCheck) -> dict[Source, int]:
    """Return the choices that have a target, in their order, each with how many of the texts it fits."""
    outlined: dict[Source, list[Structure]] = {each: [] for each in found.choices}
    for each in found.structure_sets:
        if standing(each) >= 0 and (own := _own_sources(found, each)):
            with suppress(InputError):  # opening the case gives the cause
                structures = each.load(own[0].header.identity, own[0].header.uid, None, cancelled)[0]
                for source in own:
                    outlined[source] += structures
    counts = {source: _fitting_count(structures, targets) for source, structures in outlined.items()}
    # An image that is in a folder with no date may as well be another series of the same study.
    return {
        source: count
        for source, count in counts.items()
        if count and (source.header.date or not source.header.is_nameless)
    }


def _fitting_count(structures: Sequence[Structure], targets: Sequence[str]) -> int:
    if not targets:
        return int(any(each.role is Role.TARGET for each in structures))
    return sum(
        any(
            name_matches(each.name, name.strip())
            for each in structures
            for name in (text, text.rpartition(":")[0])
        )
        for text in targets
    )


def _is_placed_on(found: Findings, other: Source, source: Source) -> bool:
    """Return whether the files say where one series lies in another, so that either could be the first."""
    identity, frame = source.header.identity, other.header.identity.frame_of_reference_uid
    return identity.shares_frame_with(other.header.identity) or frame in routes_into(
        identity, found.registrations
    )


def _study_notices(source: Source, holders: list[Source], *, is_of_plan: bool) -> Iterator[Notice]:
    others = {_study(each.header): each for each in reversed(holders)}
    others.pop(_study(source.header), None)
    if not others or source not in holders:
        return
    day, days = source.header.date, [each.header.date for each in others.values()]
    if is_of_plan:
        why = "the plan is in its frame of reference"
    elif all(days) and day > max(days):
        why = "it is the newest"
    else:
        why = "it is the likeliest"
    text = (
        f"The files hold {len(others) + 1} studies with a target. {_dated(source)} was used, since {why}, "
        f"and not {some_of([_dated(each) for each in others.values()])}. "
        "To use another, name it with --series."
    )
    yield Notice(Code.STUDY_CHOSEN, source.header.label, text)


def _dated(source: Source) -> str:
    header = source.header
    if isinstance(source, ImageSource):
        return header.name
    return f"{header.label} of {date_text(header.date)}" if header.date else header.label
