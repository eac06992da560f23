"""Gathering the structures of several sets onto one series, so that a name means one structure."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.case.identity import Identity
from core.errors import InputError
from core.imaging.image import Image
from core.notices import Code, Notice
from core.sources.findings import Header, StructureSource, mismatch, ranked, standing
from core.structures.structure import MAX_NAME_LENGTH, Role, Structure, unused_name
from core.support.work import CancelCheck, stop_if

_SAME_PLACE_MM = 0.002  # as near as written coordinates come back
_SAME_VOLUME = 1e-4

Sourced = tuple[Structure, StructureSource]


class Gathered(NamedTuple):
    structures: list[Structure]
    notices: list[Notice]
    taken: list[StructureSource]  # each ROI of these is among the structures, or has a notice


def gather_structures(
    sets: Iterable[StructureSource],
    identity: Identity,
    series_uid: str,
    image: Image | None,
    cancelled: CancelCheck,
    foreign: Collection[StructureSource] = (),
) -> Gathered:
    """Read those of the sets that belong on a series, and leave the others.

    `foreign` sets are of another study, and give way where two sets have one name.
    """
    loaded: list[Sourced] = []
    notices: list[Notice] = []
    taken = [source for source in ranked(sets) if not mismatch(source, identity, series_uid)]
    taken.sort(key=lambda source: (standing(source) < 0, source in foreign))
    for source in taken:
        stop_if(cancelled)
        label = source.header.label
        if standing(source) < 0 and any(standing(other) >= 0 for _, other in loaded):
            text = f"{label} was left out: it is marked as rejected."
            notices.append(Notice(Code.STRUCTURE_SET_REJECTED, label, text))
            continue
        if standing(source) < 0:
            notices.append(Notice(Code.STRUCTURE_SET_REJECTED, label, f"{label} is marked as rejected."))
        try:
            structures, own = source.load(identity, series_uid, image, cancelled)
        except InputError as error:
            structures, own = [], [Notice(Code.FILE_UNREADABLE, label, str(error))]
        if not structures and not own:
            own = [Notice(Code.STRUCTURE_EMPTY, label, f"{label} holds no structure.")]
        notices += own + identity_notices(source.header, identity)
        loaded += [(structure, source) for structure in structures]
    structures, naming = _told_apart(loaded, foreign)
    outside = [
        Notice(Code.STRUCTURE_OUTSIDE_IMAGE, each.name, f'"{each.name}" lies outside the image.')
        for each in structures
        if image and not image.grid.holds(each.region.centroid_mm)
    ]
    return Gathered(structures, [*notices, *naming, *outside], taken)


def identity_notices(header: Header, identity: Identity) -> list[Notice]:
    """Return any doubts about a source that has been taken for the same patient's."""
    if identity == Identity() and header.identity != identity:
        doubts = [f"Nothing shows that {header.label} is this patient's, or in these coordinates. Check it."]
    else:
        doubts = [
            f"{header.label} gives the patient another {detail}, and was still taken for the same patient's. "
            "Check that it is."
            for detail in header.identity.conflicts_with(identity)
        ]
    return [Notice(Code.IDENTITY_DOUBTFUL, header.label, doubt) for doubt in doubts]


def copy_notice(structure: Structure, label: str) -> Notice:
    text = f'"{structure.name}" in {label} is a copy of one that is there already, and counts once.'
    return Notice(Code.STRUCTURE_REPEATED, structure.name, text)


def _told_apart(
    loaded: Sequence[Sourced], foreign: Collection[StructureSource]
) -> tuple[list[Structure], list[Notice]]:
    """Give namesakes names that no file uses, and drop copies. `loaded` is in the order of the sets' rank."""
    namesakes: dict[str, list[Sourced]] = {}
    notices = []
    for structure, source in loaded:
        group = namesakes.setdefault(structure.name.casefold(), [])
        if any(other is not source and is_copy(structure, each) for each, other in group):
            notices.append(copy_notice(structure, source.header.description))
        else:
            group.append((structure, source))
    taken = [structure.name for structure, _ in loaded]
    kept: dict[str, Structure] = {}

    def renamed(structure: Structure, wanted: str, *, set_aside: bool) -> str:
        taken.append(unused_name(wanted, taken))
        # Or it would be treated along with the one that replaced it.
        role = Role.OTHER if set_aside and structure.role is Role.TARGET else structure.role
        kept[structure.uid] = replace(structure, name=taken[-1], role=role)
        return f'"{taken[-1]}"'

    for group in namesakes.values():
        (first, best), name = group[0], group[0][0].name
        if any(source is not best and not _advantage(best, source, foreign) for _, source in group):
            choices = [
                f"{renamed(each, f'{name[: MAX_NAME_LENGTH - 10]} (set {n})', set_aside=True)} from "
                f"{source.header.description}"
                for n, (each, source) in enumerate(group, 1)
            ]
            text = (
                f'Several structure sets hold a different "{name}", and nothing shows which is current. '
                f"Choose from {' and '.join(choices)}; none is a target until you do."
            )
            notices.append(Notice(Code.STRUCTURE_RENAMED, name, text))
            continue
        kept[first.uid] = first
        for structure, source in group[1:]:
            new_name = renamed(structure, structure.name, set_aside=source is not best)
            text = f'A second "{structure.name}", from {source.header.description}, was renamed {new_name}.'
            if source is not best:
                text += (
                    f' "{name}" is that of {best.header.description}, '
                    f"which is {_advantage(best, source, foreign)}."
                )
            notices.append(Notice(Code.STRUCTURE_RENAMED, structure.name, text))
    return [kept[structure.uid] for structure, _ in loaded if structure.uid in kept], notices


def _advantage(best: StructureSource, other: StructureSource, foreign: Collection[StructureSource]) -> str:
    """Return why one set is preferred to another; empty if nothing decides."""
    if other in foreign and best not in foreign:
        return "of the study that was opened"
    if standing(best) > standing(other):
        return "approved"
    return "newer" if other.written and best.written > other.written else ""


def is_copy(first: Structure, second: Structure) -> bool:
    """Return whether two are the same shape, as when an export lies beside the set that it was made from."""
    a, b = first.region, second.region
    return abs(a.volume_mm3 - b.volume_mm3) <= _SAME_VOLUME * a.volume_mm3 and np.allclose(
        [a.centroid_mm, *a.bounds_mm], [b.centroid_mm, *b.bounds_mm], rtol=0, atol=_SAME_PLACE_MM
    )
