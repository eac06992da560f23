"""A named region with a role in planning."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from fnmatch import fnmatchcase
from functools import cache
from uuid import uuid4

from core.errors import InputError
from core.notices import Code, Notice
from core.structures.colors import Color as Color
from core.structures.colors import Hues, most_distinct
from core.structures.organs import organ_named
from core.structures.region import Region

MAX_NAME_LENGTH = 64


class Role(StrEnum):
    TARGET = "target"
    CRITICAL = "critical"
    OTHER = "other"


USUAL_NAMES = {
    Role.TARGET: ("Target", "Schwannoma", "Meningioma", "Metastasis", "Nidus"),
    Role.CRITICAL: (
        "Brainstem",
        "Cochlea",
        "Optic chiasm",
        "Optic nerve left",
        "Optic nerve right",
        "Pituitary",
    ),
}
_COLORS: dict[Role, tuple[Color, ...]] = {
    Role.TARGET: ((255, 84, 64), (255, 140, 50), (240, 110, 130), (205, 50, 70)),
    Role.CRITICAL: ((64, 184, 166), (196, 156, 226), (110, 170, 120), (40, 140, 140)),
    Role.OTHER: ((200, 190, 170), (160, 175, 190)),
}
_HUES_DEG: dict[Role, Hues] = {
    Role.TARGET: ((-20, 34),),
    Role.CRITICAL: ((135, 188), (268, 285)),
    Role.OTHER: ((0, 360),),
}
_MOST_TOLD_APART = 48  # no eye tells more colours apart, so further structures repeat them


TARGET_TYPES = ("GTV", "CTV", "PTV")  # of DICOM's RT ROI Interpreted Type
CRITICAL_TYPES = ("ORGAN", "OAR", "AVOIDANCE")
_TARGET_NAME = r"([gcp]?tv|mets?)(?![a-z])|target|tumou?r|lesion|metastas[ei]s|schwannoma|meningioma|nidus"


@dataclass(frozen=True, kw_only=True)
class ImportedRoi:
    """What a structure set said of an ROI, kept for export. No free text, which could name someone."""

    number: int | None = None
    interpreted_type: str = ""
    algorithm: str = ""


@dataclass(frozen=True, kw_only=True)
class Structure:
    """A named region of the patient. Fields that no result depends on are no part of its equality.

    Attributes:
        name: Its name, which is unique in a case without regard to case.
        role: Whether it is a target, a critical structure or neither.
        region: Its shape, in patient coordinates.
        uid: An identifier that stays the same through edits.
    """

    name: str
    role: Role = field(compare=False)
    region: Region
    color: Color = field(default=_COLORS[Role.OTHER][0], compare=False)
    visible: bool = field(default=True, compare=False)
    locked: bool = field(default=False, compare=False)
    uid: str = field(default_factory=lambda: uuid4().hex)
    imported: ImportedRoi | None = field(default=None, compare=False)
    automatic: bool = field(default=False, compare=False)  # outlined by the program, and not yet accepted
    caution: str = field(default="", compare=False)  # what to look at before accepting it

    @property
    def notices(self) -> tuple[Notice, ...]:
        if not self.automatic:
            return ()
        text = f'"{self.name}" is an automatic outline that has not been accepted. {self.caution}'
        return (Notice(Code.OUTLINE_NOT_ACCEPTED, self.name, text.strip()),)

    @property
    def interpreted_type(self) -> str:
        """The RT ROI Interpreted Type that it was imported with; empty if there was none."""
        return self.imported.interpreted_type if self.imported else ""

    @property
    def volume_cc(self) -> float:
        return self.region.volume_mm3 / 1000

    @property
    def is_empty(self) -> bool:
        return not self.region.volume_mm3


def unused_color(role: Role, taken: Collection[Color]) -> Color:
    """Return one of the role's own colours, or else the hue of its family least like any that is taken.

    Once very many are taken, the family's colours come round again, at a cost that does not grow.
    """
    if len(taken) >= _MOST_TOLD_APART:
        return _family(role)[len(taken) % _MOST_TOLD_APART]
    if own := [color for color in _COLORS[role] if color not in taken]:
        return own[0]
    return most_distinct(_HUES_DEG[role], [*taken, *itertools.chain(*_COLORS.values())])


@cache
def _family(role: Role) -> list[Color]:
    colors: list[Color] = []
    while len(colors) < _MOST_TOLD_APART:
        colors.append(unused_color(role, colors))
    return colors


def told_apart(structures: Sequence[Structure]) -> tuple[Structure, ...]:
    """Give new colours to structures that share one, since many files make every target red."""
    counts = Counter(each.color for each in structures)
    taken, made = [color for color, count in counts.items() if count == 1], []
    for each in structures:
        made.append(each if counts[each.color] == 1 else replace(each, color=unused_color(each.role, taken)))
        taken.append(made[-1].color)
    return tuple(made)


def checked_name(name: str, kind: str) -> str:
    """Return a tidied name, or raise if DICOM cannot hold it: it limits the length, and has no backslash."""
    name = " ".join(name.split())
    if not name:
        raise InputError(f"A {kind} needs a name.")
    if len(name) > MAX_NAME_LENGTH or "\\" in name:
        raise InputError(f"A {kind}'s name can have {MAX_NAME_LENGTH} characters at most, and no backslash.")
    return name


def unused_name(wanted: str, taken: Collection[str]) -> str:
    """Return the name, with a number added if it is taken without regard to case."""
    folded = {name.casefold() for name in taken}
    names = itertools.chain([wanted], (f"{wanted[: MAX_NAME_LENGTH - 4]} {n}" for n in itertools.count(2)))
    return next(name for name in names if name.casefold() not in folded)


def name_matches(name: str, pattern: str) -> bool:
    """Return whether a name fits a pattern, in any case. Only * is special, as names often hold [."""
    return fnmatchcase(name.casefold(), re.sub(r"[?\[]", r"[\g<0>]", pattern.casefold()))


def guess_role(name: str, interpreted_type: str) -> Role:
    """Return the role that DICOM's RT ROI Interpreted Type suggests, or else the name."""
    # These hold the target, so no sphere could avoid them.
    if re.fullmatch(r"(whole.?|normal.?)?brain|body|skin|skull|external|head", name, re.IGNORECASE):
        return Role.OTHER
    if interpreted_type in TARGET_TYPES:
        return Role.TARGET
    if interpreted_type in CRITICAL_TYPES:
        return Role.CRITICAL
    if not interpreted_type:
        if re.match(_TARGET_NAME, name, re.IGNORECASE):
            return Role.TARGET
        if organ_named(name) or re.search(r"cochlea|brain.?stem|optic|chiasm", name, re.IGNORECASE):
            return Role.CRITICAL
    return Role.OTHER
