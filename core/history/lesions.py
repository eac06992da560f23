"""A lesion as one visit outlines it, and as it is followed through all of them."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

import numpy as np

from core.geometry import Floats
from core.history.treatment import GivenDose
from core.history.visits import Visit
from core.imaging.agreement import moved
from core.model.lesions import MIN_LESION_CC, lesions_of, specks_of
from core.notices import Code, Notice
from core.structures.distances import longest_diameter_mm
from core.structures.region import Region, inner_point, sample_interior
from core.structures.structure import Role, Structure

_POINTS = 600
_WITHIN = 0.8  # the share of an outline that lies in another, if both are of one lesion

LesionKey = tuple[str, str, int]  # the visit's uid, the structure's uid, and which of its pieces


@dataclass(frozen=True, eq=False, kw_only=True)
class VisitLesion:
    """One piece of a target at one visit.

    Attributes:
        name: Its target's name, with a number if that has several pieces.
        region: Its shape, in the coordinates of the first visit.
        own_center_mm: A point in it, in those of its own visit.
        given: Its dose in that visit's course, if there was one.
    """

    key: LesionKey
    name: str
    structure: Structure
    region: Region
    points_mm: Floats  # spread through `region`
    center_mm: Floats  # inside `region`
    own_center_mm: Floats
    volume_cc: float
    longest_mm: float
    given: GivenDose | None

    def share_in(self, other: "VisitLesion") -> float:
        (low, high), (other_low, other_high) = self.region.bounds_mm, other.region.bounds_mm
        is_apart = (low > other_high).any() or (other_low > high).any()
        return 0.0 if is_apart else float(other.region.contains(self.points_mm).mean())


def visit_lesions(visit: Visit, to_first: Floats) -> tuple[list[VisitLesion], list[Notice]]:
    """Return the pieces of a visit's targets, and a notice for each that is left out."""
    found, notices = [], []
    for structure in visit.case.with_role(Role.TARGET):
        if structure.is_empty:
            continue
        pieces = [each.region for each in lesions_of(structure, 0, math.nan)]
        found += [_measured(visit, structure, pieces, n, to_first) for n in range(len(pieces))]
        if specks := specks_of(structure):
            text = f'Pieces of "{structure.name}" under {MIN_LESION_CC:g} cc are left out: {len(specks)}.'
            notices.append(Notice(Code.SPECKS, structure.name, text))
    repeats = dict(_repeats(found))
    for repeat, kept in repeats.items():
        text = f'"{repeat.name}" and "{kept.name}" outline one lesion, which is measured by "{kept.name}".'
        notices.append(Notice(Code.STRUCTURE_REPEATED, repeat.name, text))
    return [each for each in found if each not in repeats], notices


def _measured(
    visit: Visit, structure: Structure, pieces: Sequence[Region], number: int, to_first: Floats
) -> VisitLesion:
    piece = pieces[number]
    center_mm = inner_point(piece)
    return VisitLesion(
        key=(visit.uid, structure.uid, number),
        name=f"{structure.name}, piece {number + 1}" if len(pieces) > 1 else structure.name,
        structure=structure,
        region=piece.moved(to_first),
        points_mm=moved(np.vstack([sample_interior(piece, _POINTS), center_mm]), to_first),
        center_mm=moved(center_mm, to_first),
        own_center_mm=center_mm,
        volume_cc=piece.volume_mm3 / 1000,
        longest_mm=longest_diameter_mm(piece),
        given=visit.treatment.given_to(piece) if visit.treatment else None,
    )


def _repeats(lesions: Sequence[VisitLesion]) -> Iterator[tuple[VisitLesion, VisitLesion]]:
    """Yield each second outline of a lesion, with the one that counts: the larger, unless it has a margin."""

    def has_margin(lesion: VisitLesion) -> bool:
        structure = lesion.structure
        return bool(re.search(r"(?<![a-z])[cp]tv", structure.name, re.IGNORECASE)) or (
            structure.interpreted_type in ("CTV", "PTV")
        )

    kept: list[VisitLesion] = []
    for lesion in sorted(lesions, key=lambda each: (has_margin(each), -each.volume_cc)):
        others = (each for each in kept if each.structure is not lesion.structure)
        if same := [each for each in others if max(lesion.share_in(each), each.share_in(lesion)) > _WITHIN]:
            yield lesion, same[0]
        else:
            kept.append(lesion)


class SightingStatus(StrEnum):
    PRESENT = "present"
    NEW = "new"
    GONE = "gone"
    MERGED = "merged"
    NOT_IN_VIEW = "not in view"


@dataclass(frozen=True, eq=False)
class Sighting:
    """What one visit shows of a lesion. Its sizes are 0 if it is gone, and NaN if it cannot be measured.

    Attributes:
        visit: The visit's number, from 1.
        status: Whether it is present, new, gone, merged or not in view.
        pieces: Its outlines there, the largest first. A lesion that has broken up has several.
        merged_into: The number of the lesion whose outline now holds it.
        is_corrected: Whether the user made the match.
    """

    visit: int
    status: SightingStatus
    pieces: tuple[VisitLesion, ...] = ()
    merged_into: int | None = field(default=None, kw_only=True)
    is_corrected: bool = field(default=False, kw_only=True)

    @property
    def volume_cc(self) -> float:
        return self._total([each.volume_cc for each in self.pieces])

    @property
    def longest_mm(self) -> float:
        """The longest diameter in 3D. Those of fragments are added, as in RECIST."""
        return self._total([each.longest_mm for each in self.pieces])

    @property
    def name(self) -> str:
        return " + ".join(each.name for each in self.pieces)

    @property
    def given(self) -> GivenDose | None:
        return self.pieces[0].given if self.pieces else None

    @property
    def is_treated(self) -> bool:
        return bool(self.given and self.given.is_target)

    @property
    def is_proposed(self) -> bool:
        return any(each.structure.automatic for each in self.pieces)

    def _total(self, sizes: list[float]) -> float:
        return float(sum(sizes)) if sizes or self.status is SightingStatus.GONE else math.nan


@dataclass(frozen=True, eq=False)
class FollowedLesion:
    """One lesion, with a sighting for each visit from the first that shows it.

    Attributes:
        number: Its number, from 1, in the order of appearance.
        sightings: What each visit shows of it.
    """

    number: int
    sightings: tuple[Sighting, ...]

    @cached_property
    def title(self) -> str:
        return f"Lesion {self.number} ({self.sightings[0].name})"

    def at(self, visit: int) -> Sighting | None:
        return next((each for each in self.sightings if each.visit == visit), None)

    def outlined_by(self, visit: int) -> Sighting:
        """Return its last sighting with an outline up to a visit; or its first, if that is later."""
        outlined = [each for each in self.sightings if each.pieces and each.visit <= visit]
        return outlined[-1] if outlined else self.sightings[0]

    def changes_percent(self, sighting: Sighting, size: str = "volume_cc") -> tuple[float, float]:
        """Return the change of "volume_cc" or "longest_mm" from the first, and from the smallest before."""
        earlier = [getattr(each, size) for each in self.sightings if each.visit < sighting.visit]
        first, smallest = (earlier[0], float(np.nanmin(earlier))) if earlier else (math.nan, math.nan)
        now = getattr(sighting, size)
        return 100 * (now / first - 1), 100 * (now / smallest - 1) if smallest else math.nan
