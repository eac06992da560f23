"""Gathering the structures of several sets onto one series, so that a name means one structure."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from core.case.findings import Header, StructureSource, mismatch, ranked, standing
from core.case.identity import Identity
from core.errors import InputError
from core.imaging.image import Image
from core.structures.structure import MAX_NAME_LENGTH, Role, Structure, unused_name
from core.support.work import CancelCheck, stop_if

_SAME_PLACE_MM = 0.002  # as near as written coordinates come back
_SAME_VOLUME = 1e-4

Sourced = tuple[Structure, StructureSource]


def gather_structures(
    sets: Iterable[StructureSource],
    identity: Identity,
    series_uid: str,
    image: Image | None,
    cancelled: CancelCheck,
) -> tuple[list[Structure], list[str]]:
    """Those that belong on a series, and warnings about them and about those that do not."""
    loaded: list[Sourced] = []
    warnings: list[str] = []
    for source in ranked(sets):
        stop_if(cancelled)
        cause = mismatch(source, identity, series_uid)
        if not cause and standing(source) < 0:
            if any(standing(other) >= 0 for _, other in loaded):
                cause = "it is marked as rejected"
            else:
                warnings.append(f"{source.header.label} is marked as rejected.")
        if cause:
            warnings.append(f"{source.header.label} was left out: {cause}.")
            continue
        try:
            structures, notes = source.load(identity, series_uid, image, cancelled)
        except InputError as error:
            structures, notes = [], [str(error)]
        warnings += notes + identity_warnings(source.header, identity)
        loaded += [(structure, source) for structure in structures]
    structures, notes = _told_apart(loaded)
    outside = [each for each in structures if image and not image.grid.holds(each.region.centroid_mm)]
    return structures, [*warnings, *notes, *(f'"{each.name}" lies outside the image.' for each in outside)]


def identity_warnings(header: Header, identity: Identity) -> list[str]:
    """For a source that has been taken for the same patient's."""
    if identity == Identity() and header.identity != identity:
        return [f"Nothing shows that {header.label} is this patient's, or in these coordinates. Check it."]
    return [
        f"{header.label} gives the patient another {detail}, and was still taken for the same patient's. "
        "Check that it is."
        for detail in header.identity.conflicts_with(identity)
    ]


def _told_apart(loaded: Sequence[Sourced]) -> tuple[list[Structure], list[str]]:
    """`loaded` is in the order of the sets' rank. No new name is one that a file uses."""
    namesakes: dict[str, list[Sourced]] = {}
    for structure, source in loaded:
        group = namesakes.setdefault(structure.name.casefold(), [])
        if not any(other is not source and is_copy(structure, each) for each, other in group):
            group.append((structure, source))
    taken, warnings = [structure.name for structure, _ in loaded], []
    kept: dict[str, Structure] = {}

    def renamed(structure: Structure, wanted: str, *, set_aside: bool) -> str:
        taken.append(unused_name(wanted, taken))
        # Or it would be treated along with the one that replaced it.
        role = Role.OTHER if set_aside and structure.role is Role.TARGET else structure.role
        kept[structure.uid] = replace(structure, name=taken[-1], role=role)
        return f'"{taken[-1]}"'

    for group in namesakes.values():
        (first, best), name = group[0], group[0][0].name
        if any(source is not best and not _advantage(best, source) for _, source in group):
            choices = [
                f"{renamed(each, f'{name[: MAX_NAME_LENGTH - 10]} (set {n})', set_aside=True)} from "
                f"{source.header.description}"
                for n, (each, source) in enumerate(group, 1)
            ]
            warnings.append(
                f'Several structure sets hold a different "{name}", and nothing shows which is current. '
                f"Choose from {' and '.join(choices)}; none is a target until you do."
            )
            continue
        kept[first.uid] = first
        for structure, source in group[1:]:
            new_name = renamed(structure, structure.name, set_aside=source is not best)
            warning = (
                f'A second "{structure.name}", from {source.header.description}, was renamed {new_name}.'
            )
            if source is not best:
                warning += (
                    f' "{name}" is that of {best.header.description}, which is {_advantage(best, source)}.'
                )
            warnings.append(warning)
    return [kept[structure.uid] for structure, _ in loaded if structure.uid in kept], warnings


def _advantage(best: StructureSource, other: StructureSource) -> str:
    """Why one set is preferred to another; empty if nothing decides."""
    if standing(best) > standing(other):
        return "approved"
    return "newer" if other.written and best.written > other.written else ""


def is_copy(first: Structure, second: Structure) -> bool:
    """As when an export lies beside the set that it was made from."""
    a, b = first.region, second.region
    return abs(a.volume_mm3 - b.volume_mm3) <= _SAME_VOLUME * a.volume_mm3 and np.allclose(
        [a.centroid_mm, *a.bounds_mm], [b.centroid_mm, *b.bounds_mm], rtol=0, atol=_SAME_PLACE_MM
    )
