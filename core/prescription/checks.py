"""Notices for each target, organ and limit that a prescription assumes something for, or leaves out."""

from collections.abc import Iterator, Sequence

from core.model.lesions import is_speck
from core.model.problem import DEFAULT_PRESCRIPTION_GY, MAX_MARGIN_MM, Avoid, Target
from core.model.protocol import NamedLimit, Protocol
from core.model.settings import SETTING_GROUPS, SETTING_WORDS, Method
from core.notices import Code, Notice, quoted
from core.prescription.builder import avoid_of
from core.prescription.prescription import LIMIT_FIELDS, Aim, Prescription
from core.prescription.protocol_limits import match_length, surrounds_targets
from core.prescription.texts import limits_text
from core.structures.distances import gap_mm
from core.structures.organs import names_brain_or_body
from core.structures.structure import Role, Structure

_NEAR_MM = 10.0  # an organ this near to a target can get a large share of the prescription


def prescription_notices(prescription: Prescription, structures: Sequence[Structure]) -> tuple[Notice, ...]:
    """Return a notice for each dose or limit that is assumed, overridden or not applied."""
    targets = [each for each in structures if each.role is Role.TARGET and prescription.aim(each).included]
    notices = [*_target_notices(prescription, structures, targets)]
    for structure in (each for each in structures if each.role is not Role.TARGET):
        notices += _organ_notices(prescription, structure, targets)
    for target in (each for each in targets if prescription.margin_mm_of(each) and not each.is_empty):
        notices += _margin_notices(prescription, target, structures)
    if protocol := prescription.protocol:
        notices += _override_notices(prescription, protocol, targets)
        for limit in protocol.limits:
            notices += _entry_notices(prescription, limit, structures)
    if rate := prescription.imported_rate_gy_per_min:
        text = (
            f"The dose rate is an imported plan's {rate:g} Gy/min, and not the one that the calibration of "
            f"{prescription.calibrated_on} gives. Edit the rate or a date to go back to the calibration."
        )
        notices.append(Notice(Code.CALIBRATION_NOT_USED, "dose rate", text))
    return tuple(notices)


def _target_notices(
    prescription: Prescription, structures: Sequence[Structure], targets: Sequence[Structure]
) -> Iterator[Notice]:
    planned = {each.uid for each in targets}
    for each in structures:
        if each.role is Role.TARGET and each.uid not in planned:
            text = f'"{each.name}" is not among the targets. To treat it, tick it or name it with --target.'
            yield Notice(Code.TARGET_NOT_PLANNED, each.name, text)
    unstated = [each for each in targets if "dose_gy" not in prescription.aim(each).stated]
    if protocol := prescription.protocol:
        for each in unstated if protocol.smaller_targets else ():
            yield from _sizing_notices(protocol, each)
    elif unstated:
        # Beside targets with doses of their own, the default is likelier to be an oversight.
        is_odd = any(prescription.aim(each).dose_gy != DEFAULT_PRESCRIPTION_GY for each in targets)
        names = [each.name for each in unstated]
        text = (
            f"No dose was given for {quoted(names)}, so {DEFAULT_PRESCRIPTION_GY:g} Gy is assumed. "
            "Give a dose, or choose a protocol."
        )
        yield Notice(Code.DOSE_MISSING if is_odd else Code.DOSE_ASSUMED, ", ".join(names), text)


def _sizing_notices(protocol: Protocol, target: Structure) -> Iterator[Notice]:
    dose_gy, pieces = protocol.dose_for(target), () if target.is_empty else target.region.pieces()
    lesions = (piece for piece in pieces if not is_speck(piece))
    if len(pieces) > 1 and any(protocol.dose_for_region(piece) != dose_gy for piece in lesions):
        text = (
            f'All lesions of "{target.name}" get {dose_gy:g} Gy, the protocol\'s dose for the largest. '
            "Split it into lesions to give each the dose of its own size."
        )
        yield Notice(Code.DOSE_BY_LARGEST_LESION, target.name, text)


def _margin_notices(
    prescription: Prescription, target: Structure, structures: Sequence[Structure]
) -> Iterator[Notice]:
    """Yield a notice if a margin joins a target's lesions, or reaches an organ or another target's margin."""
    margin_mm, reached = prescription.margin_mm_of(target), []
    for other in (each for each in structures if each is not target and not each.is_empty):
        if other.role is Role.TARGET and prescription.aim(other).included:
            reach_mm = margin_mm + prescription.margin_mm_of(other)
        elif other.role is Role.CRITICAL and not names_brain_or_body(other.name):
            reach_mm = margin_mm
        else:
            continue
        if gap_mm(target.region, other.region, within_mm=reach_mm) < reach_mm:
            reached.append(other.name)
    cause = f'The {margin_mm:g} mm margin of "{target.name}"'
    if reached:
        text = f"{cause} reaches into {quoted(reached)}. What they share counts as a part of both."
        yield Notice(Code.MARGIN_CHANGES_TARGET, target.name, text)
    drawn = [piece for piece in target.region.pieces() if not is_speck(piece)]
    if len(drawn) > 1 and margin_mm <= MAX_MARGIN_MM:
        count = len(Target.with_margin(target, DEFAULT_PRESCRIPTION_GY, margin_mm).structure.region.pieces())
        if count < len(drawn):
            text = f"{cause} joins its {len(drawn)} lesions into {count}, each with one coverage goal."
            yield Notice(Code.MARGIN_CHANGES_TARGET, target.name, text)


def _organ_notices(
    prescription: Prescription, structure: Structure, targets: Sequence[Structure]
) -> Iterator[Notice]:
    name, aim, usual = structure.name, prescription.aim(structure), prescription.usual_aim(structure)
    if (avoid := avoid_of(prescription, structure)) is None:
        if usual.has_limits:
            cause = "it is empty" if structure.is_empty else "it is unticked, or its limits were cleared"
            text = f'The protocol\'s limit on "{name}" ({limits_text(usual)}) is not applied: {cause}.'
            yield Notice(Code.LIMIT_NOT_APPLIED, name, text)
        elif structure.role is Role.CRITICAL and targets:
            yield _unspared_notice(structure, aim, targets)
    elif usual.has_limits and (changed := [f for f in LIMIT_FIELDS if _is_replaced(usual, avoid, f)]):
        is_lifted = any(not getattr(avoid, each) for each in changed)
        text = f'"{name}" has {limits_text(avoid)}, where the protocol has {limits_text(usual)}.'
        yield Notice(Code.LIMIT_NOT_APPLIED if is_lifted else Code.PROTOCOL_OVERRIDDEN, name, text)
    elif not aim.has_limits and targets and prescription.search.method is Method.DOSE:
        lowest_gy = min(prescription.aim(each).dose_gy for each in targets)
        text = f'"{name}" has no limit, so it is kept under the prescription, {lowest_gy:g} Gy. Give it one.'
        yield Notice(Code.LIMIT_ASSUMED, name, text)
    if aim.limits_dose and not prescription.takes_dose_limits(structure):
        text = f'The maximum and mean of "{name}" are not limited, since its role is other. Make it critical.'
        yield Notice(Code.ORGAN_NOT_AVOIDED, name, text)


def _is_replaced(usual: Aim, avoid: Avoid, field: str) -> bool:
    if field == "volume_limits":
        return not set(usual.volume_limits) <= set(avoid.volume_limits)
    return getattr(usual, field) not in (None, getattr(avoid, field))


def _unspared_notice(organ: Structure, aim: Aim, targets: Sequence[Structure]) -> Notice:
    name, advice = organ.name, "To spare it, tick it or name it with --avoid."
    if organ.is_empty:
        return Notice(Code.ORGAN_NOT_AVOIDED, name, f'"{name}" is empty, so it is not spared. Outline it.')
    if "included" in aim.stated:
        return Notice(Code.ORGAN_NOT_AVOIDED, name, f'"{name}" is not spared. {advice}')
    cause = f'The protocol does not name "{name}", so it is not spared'
    for target in (each for each in targets if not each.is_empty):
        if (mm := gap_mm(organ.region, target.region, within_mm=_NEAR_MM)) <= _NEAR_MM:
            text = f'{cause}, though it lies {mm:.0f} mm from "{target.name}". {advice}'
            return Notice(Code.NEAR_ORGAN_NOT_AVOIDED, name, text)
    return Notice(Code.ORGAN_NOT_AVOIDED, name, f"{cause}. {advice}")


def _override_notices(
    prescription: Prescription, protocol: Protocol, targets: Sequence[Structure]
) -> Iterator[Notice]:
    for target in targets:
        if (gy := prescription.aim(target).dose_gy) != (usual_gy := protocol.dose_for(target)):
            text = f'"{target.name}" gets {gy:g} Gy, where the protocol gives {usual_gy:g} Gy.'
            yield Notice(Code.PROTOCOL_OVERRIDDEN, target.name, text)
    for name, usual in protocol.settings.items():
        if (value := getattr(getattr(prescription, SETTING_GROUPS[name]), name)) == usual:
            continue
        if name == "fractions":
            count = "1 fraction" if usual == 1 else f"{usual} fractions"
            text = f"The protocol's doses and limits are for {count}, and were not changed for {value}."
            yield Notice(Code.PROTOCOL_FRACTIONS, protocol.name, text)
        else:
            now = "the default" if value is None else f"{value:g}%"
            text = f"The {SETTING_WORDS[name]} is {now}, where the protocol has {usual:g}%."
            yield Notice(Code.PROTOCOL_OVERRIDDEN, SETTING_WORDS[name], text)


def _entry_notices(
    prescription: Prescription, limit: NamedLimit, structures: Sequence[Structure]
) -> Iterator[Notice]:
    """Yield what became of one entry of the protocol, where it reaches no organ or cannot apply."""
    named = [each for each in structures if match_length(limit, each)]
    if not any(each.role is not Role.TARGET for each in named):
        subject = " or ".join(limit.names)
        text = f"The protocol limits {subject}, but no such organ is outlined. Outline it if it is near."
        yield Notice(Code.LIMIT_WITHOUT_STRUCTURE, subject, text)
    for each in named:
        if each.role is Role.TARGET and not prescription.aim(each).included:
            cause = "its role is target. Make it critical, or name it with --avoid"
        elif (
            each.role is Role.OTHER
            and surrounds_targets(each)
            and (limit.max_gy or limit.mean_gy or limit.eqd2_gy)
        ):
            cause = "it surrounds the targets, so it takes only limits on volumes"
        else:
            continue
        text = f'The protocol\'s limit on "{each.name}" is not applied: {cause}.'
        yield Notice(Code.LIMIT_NOT_APPLIED, each.name, text)
