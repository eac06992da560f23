"""From names, a protocol and settings, as the command line takes them, to a problem."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from core.case.protocol import Protocol, find_protocol
from core.case.snapshot import Case
from core.errors import InputError
from core.imaging.localiser import find_frame
from core.model.problem import DEFAULT_PRESCRIPTION_GY, Avoid, Problem, Target, VolumeLimit
from core.structures.structure import Role, Structure, name_matches
from core.support.work import CancelCheck, never

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*"
_GRAY = rf"{_NUMBER}(?:Gy)?\s*"
_VOLUME_LIMIT = rf"\s*V{_GRAY}={_NUMBER}(?:cc)?\s*"

_Limits = dict[str | float, float]  # "max" and "mean" give Gy; a dose in Gy gives the cc that may get it


def problem_for(
    case: Case,
    *,
    targets: Sequence[str] = (),
    avoid: Sequence[str] = (),
    dose_gy: float | None = None,
    protocol: Protocol | str | os.PathLike[str] | None = None,
    skin_name: str | None = None,
    use_skin: bool = True,
    needs_target: bool = True,
    **options: Any,
) -> Problem:
    """`targets` are like "Met *:20", and `avoid` like "Cochlea:mean=4" or "Brain:V12=5".

    `options` are those of `Problem`, where None stands for not given. Whatever is given overrides the
    protocol. With a protocol and no `targets`, every structure whose role is target is one.
    """
    if protocol is not None and not isinstance(protocol, Protocol):
        protocol = find_protocol(protocol)
    asked = (
        asked_targets(case, targets, dose_gy=dose_gy, protocol=protocol) if targets or needs_target else []
    )
    chosen = tuple(Target(each, DEFAULT_PRESCRIPTION_GY if gy is None else gy) for each, gy in asked)
    outlined = case if skin_name is None or not use_skin else case.with_skin_from(skin_name)
    given = {name: value for name, value in options.items() if value is not None}
    usual: dict[str, Any] = {"frame": case.frame, **(protocol.option_values if protocol else {})}
    return Problem(
        targets=chosen,
        avoid=_avoid(case, _listed(avoid), protocol, {target.structure.uid for target in chosen}),
        skin=outlined.skin if use_skin else None,
        **usual | given,
    )


def with_frame(case: Case, *, cancelled: CancelCheck = never) -> Case:
    """With the frame that it has accepted, or else with that of its image's localiser."""
    return case if case.frame else replace(case, frame=find_frame(case.image, cancelled=cancelled))


def fraction_warnings(
    problem: Problem, protocol: Protocol | str | os.PathLike[str] | None
) -> tuple[str, ...]:
    if protocol is None:
        return ()
    usual = (protocol if isinstance(protocol, Protocol) else find_protocol(protocol)).fractions
    warning = (
        f"The protocol's doses and limits are for {usual} fraction{'s' * (usual > 1)}, "
        f"and were not changed for {problem.fractions}."
    )
    return (warning,) * (usual != problem.fractions)


def parse_volume_limits(text: str) -> tuple[VolumeLimit, ...]:
    """From text such as "V12=5, V10=8"."""
    limits = []
    for part in filter(None, map(str.strip, re.split(r"[,;:]", text))):
        if not (match := re.fullmatch(_VOLUME_LIMIT, part, re.IGNORECASE)):
            raise InputError(f'"{part}" is not a volume limit. For at most 5 cc at 12 Gy, write V12=5.')
        limits.append(VolumeLimit(gy=float(match[1]), cc=float(match[2])))
    return tuple(limits)


def volume_limits_text(limits: Sequence[VolumeLimit]) -> str:
    return ", ".join(f"V{each.gy:g}={each.cc:g}" for each in limits)


def _listed(texts: Sequence[str]) -> Sequence[str]:
    return [texts] if isinstance(texts, str) else texts


def _named(case: Case, text: str) -> tuple[list[Structure], bool, list[str]]:
    """The structures, whether a * chose them, and the settings after the name, which may hold colons too."""
    parts = text.split(":")
    for count in range(len(parts), 0, -1):
        name = ":".join(parts[:count]).strip().casefold()
        if any(structure.name.casefold() == name for structure in case.structures):
            return [case.structure(name)], False, parts[count:]
        if matching := [each for each in case.structures if name_matches(each.name, name)]:
            return matching, True, parts[count:]
    if "*" in parts[0] and case.structures:
        names = ", ".join(structure.name for structure in case.structures)
        raise InputError(f'No structure matches "{parts[0]}". The structures are: {names}.')
    return [case.structure(parts[0])], False, parts[1:]


def asked_targets(
    case: Case, texts: Sequence[str], *, dose_gy: float | None = None, protocol: Protocol | None = None
) -> list[tuple[Structure, float | None]]:
    """Each with its dose, if one is given.

    An exact name's dose wins over a wildcard's, and a later wildcard's over an earlier one's.
    """
    if not texts and not protocol:
        raise InputError("Name a target with --target, or give a --protocol.")
    chosen = {} if texts else {each.uid: each for each in case.with_role(Role.TARGET)}
    exact: dict[str, float | None] = {}
    wild_gy: dict[str, float] = {}
    for text in _listed(texts):
        structures, is_wild, settings = _named(case, text)
        match = re.fullmatch(_GRAY, ":".join(settings), re.IGNORECASE)
        if settings and not match:
            example = f"{structures[0].name}:13"
            raise InputError(f'The target "{text}" is not of the form NAME or NAME:GY, like {example}.')
        for structure in structures:
            chosen.setdefault(structure.uid, structure)
            if not is_wild and structure.uid in exact:
                raise InputError(f'"{structure.name}" is named twice among the targets.')
            if not is_wild:
                exact[structure.uid] = float(match[1]) if match else None
            elif match:
                wild_gy[structure.uid] = float(match[1])
    if not chosen:
        names = ", ".join(structure.name for structure in case.structures) or "none"
        raise InputError(f"No structure has the role of target. Name one with --target; there are: {names}.")

    def prescription_gy(structure: Structure) -> float | None:
        for gy in (exact.get(structure.uid), wild_gy.get(structure.uid), dose_gy):
            if gy is not None:
                return gy
        return protocol.dose_for(structure) if protocol else None

    return [(structure, prescription_gy(structure)) for structure in chosen.values()]


def _avoid(
    case: Case, texts: Sequence[str], protocol: Protocol | None, target_uids: set[str]
) -> tuple[Avoid, ...]:
    """A structure named twice gets the limits of both, and the stricter of two alike."""
    given: dict[str, tuple[Structure, _Limits]] = {}
    for text in texts:
        structures, is_wild, settings = _named(case, text)
        if is_wild:
            structures = [each for each in structures if each.uid not in target_uids and not each.is_empty]
        if not structures:
            raise InputError(f'"{text}" matches only targets and empty structures, so nothing to avoid.')
        for structure in structures:
            limits = given.setdefault(structure.uid, (structure, {}))[1]
            for kind, bound in (_limit(setting, text, structure.name) for setting in settings):
                limits[kind] = min(bound, limits.get(kind, bound))
    found = {}
    for uid, (structure, limits) in given.items():
        # Naming a structure makes it critical, whatever its role in the file.
        usual = protocol.limits_for(replace(structure, role=Role.CRITICAL)) if protocol else None
        found[uid] = _overridden(usual or Avoid(structure), structure, limits)
    for structure in case.structures if protocol else ():
        is_free = structure.uid not in {*found, *target_uids} and not structure.is_empty
        if protocol and is_free and (usual := protocol.limits_for(structure)):
            found[structure.uid] = usual
    return tuple(found.values())


def _limit(setting: str, text: str, name: str) -> tuple[str | float, float]:
    if match := re.fullmatch(rf"\s*(max|mean)\s*={_GRAY}", setting, re.IGNORECASE):
        return match[1].lower(), float(match[2])
    if match := re.fullmatch(_VOLUME_LIMIT, setting, re.IGNORECASE):
        return float(match[1]), float(match[2])
    raise InputError(
        f'The limit in "{text}" is not of the form max=GY, mean=GY or VGY=CC, '
        f"like {name}:mean=4 or {name}:V12=5."
    )


def _overridden(usual: Avoid, structure: Structure, limits: _Limits) -> Avoid:
    """Each given limit takes the place of the usual one of its kind, and the others stay."""
    volumes = {each.gy: each.cc for each in usual.volume_limits}
    volumes |= {gy: cc for gy, cc in limits.items() if not isinstance(gy, str)}
    return Avoid(
        structure,
        max_gy=limits.get("max", usual.max_gy),
        mean_gy=limits.get("mean", usual.mean_gy),
        volume_limits=tuple(VolumeLimit(gy=gy, cc=cc) for gy, cc in volumes.items()),
    )
