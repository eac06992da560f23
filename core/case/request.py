"""Names, a protocol and settings, as the command line takes them, turned into a case's prescription."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Self

from core.case.snapshot import Case
from core.errors import InputError
from core.imaging.frame import Frame
from core.model.problem import Problem
from core.model.protocol import Protocol
from core.model.settings import SETTING_GROUPS, SETTING_WORDS, Method
from core.notices import Code, Notice
from core.prescription.prescription import LIMIT_FIELDS, Prescription
from core.prescription.protocol_files import find_protocol
from core.prescription.protocol_limits import avoid_with, match_length
from core.prescription.texts import parse_dose_gy, parse_limit
from core.structures.structure import Role, Structure, name_matches

_DOSE_METHOD_SETTINGS = ("effort", "isodose_range_percent", "beam_on_weight")
_SPHERE_METHOD_SETTINGS = ("weights",)
_TARGET_SETTINGS = ("coverage_percent", "min_dose_percent", "isodose_range_percent")


@dataclass(frozen=True, kw_only=True)
class Request:
    """What flags or the keywords of `problem_for` ask for. `settings` holds only what was given."""

    targets: Sequence[str] = ()
    avoid: Sequence[str] = ()
    dose_gy: float | None = None
    margin_mm: float | None = None
    protocol: Protocol | None = None
    skin_name: str | None = None
    use_skin: bool = True
    frame: Frame | None = None
    calibrated_on: date | None = None
    treated_on: date | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Self:
        """Return the request in the keywords of `problem_for`. None stands for not given."""
        given = {name: value for name, value in keywords.items() if value is not None}
        if "least_dose_percent" in given:  # its released name
            given.setdefault("min_dose_percent", given.pop("least_dose_percent"))
        if isinstance(given.get("protocol"), str | os.PathLike):
            given["protocol"] = find_protocol(given["protocol"])
        for name in ("targets", "avoid"):
            if isinstance(given.get(name), str):
                given[name] = [given[name]]
        if "treated_on" in given and "calibrated_on" not in given:
            raise InputError("--treated needs --calibrated, the day on which the dose rate was measured.")
        settings = {name: given.pop(name) for name in list(given) if name in SETTING_GROUPS}
        return cls(settings=settings, **given)

    @property
    def prescription(self) -> Prescription:
        """All that it asks for without naming a structure. What is given overrides the protocol."""
        return (
            Prescription(use_skin=self.use_skin, margin_mm=self.margin_mm or 0.0)
            .with_protocol(self.protocol, ())
            .with_settings(
                calibrated_on=self.calibrated_on,
                treated_on=self.treated_on or (date.today() if self.calibrated_on else None),
                **self.settings,
            )
        )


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
    """Return the problem that these names and settings set for a case, as the command line builds it.

    Args:
        case: The structures, the skin and any frame. Its own prescription is not used.
        targets: Texts like "GTV" or "Met *:20". With none and a protocol, every structure whose role is
            target is one.
        avoid: Texts like "Cochlea:mean=4", "Brain:V12=5" or "Brainstem:eqd2=54".
        dose_gy: The dose of targets that have none of their own.
        protocol: A protocol, or its name or path. Whatever else is given overrides it.
        skin_name: The structure that outlines the head.
        use_skin: False takes every depth as 80 mm.
        needs_target: False allows a problem with no target, for shots that are placed by hand.
        **options: Any field of `GoalSettings`, `DeliverySettings` or `SearchSettings`; `margin_mm`;
            `frame`; and the dates `calibrated_on` and `treated_on`. None stands for not given.

    Raises:
        InputError: A name fits no structure, or a value is out of range.
    """
    request = Request.from_keywords(
        targets=targets,
        avoid=avoid,
        dose_gy=dose_gy,
        protocol=protocol,
        skin_name=skin_name,
        use_skin=use_skin,
        **options,
    )
    return requested_problem(case, request, needs_target=needs_target)[1]


def requested_problem(case: Case, request: Request, *, needs_target: bool = True) -> tuple[Case, Problem]:
    """Return the case with the request as its prescription, and the problem, which notes each default."""
    doses_gy = asked_targets(case, request) if request.targets or needs_target else {}
    edited = with_request(case, request, doses_gy)
    problem = edited.problem(needs_target=needs_target)
    notices = (
        *problem.notices,
        *unused_flag_notices(case, request, problem),
        *_default_notices(request, problem),
    )
    return edited, replace(problem, notices=notices)


def with_request(case: Case, request: Request, doses_gy: Mapping[Structure, float | None]) -> Case:
    """Return the case with a new prescription, for these targets, and with the roles that it needs."""
    if request.skin_name is not None and request.use_skin:
        case = case.with_skin_from(request.skin_name)
    bounds = _asked_limits(case, request.avoid, doses_gy)
    order = tuple(each.uid for each in (*doses_gy, *bounds))
    prescription = replace(request.prescription, order=order, skin_uid=case.prescription.skin_uid)
    structures = []
    for structure in case.structures:
        if structure in doses_gy:
            structure = replace(structure, role=Role.TARGET)
            if (gy := doses_gy[structure]) is not None or (gy := request.dose_gy) is not None:
                prescription = prescription.with_aim(structure, dose_gy=gy)
        elif structure in bounds:
            structure, prescription = _spared(structure, bounds[structure], prescription)
        elif structure.role is Role.TARGET and _is_organ_of(request.protocol, structure):
            structure = replace(structure, role=Role.CRITICAL)
        elif structure.role is Role.TARGET or (structure.role is Role.CRITICAL and not request.protocol):
            prescription = prescription.with_aim(structure, included=False)
        structures.append(structure)
    frame = request.frame or case.frame
    return replace(case, structures=tuple(structures), prescription=prescription, frame=frame)


def asked_targets(case: Case, request: Request) -> dict[Structure, float | None]:
    """Return the targets in the order in which they were named, each with any dose that came with its name.

    An exact name's dose wins over a wildcard's, and a later wildcard's over an earlier one's.
    """
    if not request.targets and not request.protocol:
        raise InputError("Name a target with --target, or give a --protocol.")
    doses_gy: dict[Structure, float | None] = dict.fromkeys(
        () if request.targets else case.with_role(Role.TARGET)
    )
    exact_gy: dict[Structure, float | None] = {}
    for text in request.targets:
        structures, is_wild, settings = _named(case, text)
        gy = parse_dose_gy(":".join(settings))
        if settings and gy is None:
            example = f"{structures[0].name}:13"
            raise InputError(f'The target "{text}" is not of the form NAME or NAME:GY, like {example}.')
        for structure in structures:
            if not is_wild and structure in exact_gy:
                raise InputError(f'"{structure.name}" is named twice among the targets.')
            if not is_wild:
                exact_gy[structure] = gy
            if gy is not None or structure not in doses_gy:
                doses_gy[structure] = gy
    if not doses_gy:
        raise case.lacking("No structure has the role of target. Name one with --target.")
    return doses_gy | {structure: gy for structure, gy in exact_gy.items() if gy is not None}


def unused_flag_notices(case: Case, request: Request, problem: Problem) -> Iterator[Notice]:
    """Yield a notice for each part of a request that has no effect. `case` is as it was opened."""

    def unused(what: str, cause: str) -> Notice:
        return Notice(Code.SETTING_NOT_USED, what, f"The {what} that was given is not used: {cause}.")

    method = problem.search.method
    of_other_methods = _SPHERE_METHOD_SETTINGS if method is Method.DOSE else _DOSE_METHOD_SETTINGS
    for name in request.settings:
        if name in of_other_methods:
            yield unused(SETTING_WORDS[name], f"the method {method} has no such setting")
        elif name in _TARGET_SETTINGS and not problem.targets:
            text = (
                f"The {SETTING_WORDS[name]} is not checked, since there is no target. Name one with --target."
            )
            yield Notice(Code.GOAL_NOT_CHECKED, SETTING_WORDS[name], text)
    if problem.search.limits_first and not problem.limits:
        yield unused(SETTING_WORDS["limits_first"], "there is no limit")
    if request.dose_gy is not None and all(
        each.prescription_gy != request.dose_gy for each in problem.targets
    ):
        yield unused(
            "dose", "every target has a dose of its own" if problem.targets else "there is no target"
        )
    if problem.goals.recovery_percent and not case.earlier:
        yield unused("recovery", "there is no earlier course")
    if request.margin_mm and not problem.targets:
        yield unused("margin", "there is no target")
    if request.skin_name is not None and not request.use_skin:
        yield unused("skin", "--no-skin was given too")
    if case.prescription != Prescription(skin_uid=case.prescription.skin_uid):
        text = "The doses, limits and settings that the case holds are not used. Only what was given now is."
        yield Notice(Code.SETTING_NOT_USED, "prescription", text)


def _default_notices(request: Request, problem: Problem) -> Iterator[Notice]:
    delivery = request.prescription.delivery
    if "machine" not in request.settings:
        text = (
            f"The machine is assumed to be the unit of {delivery.machine.source_count} sources. See --unit."
        )
        yield Notice(Code.SETTING_ASSUMED, "machine", text)
    if "dose_rate_gy_per_min" not in request.settings:
        text = f"The dose rate is assumed to be {delivery.dose_rate_gy_per_min:g} Gy/min. See --dose-rate."
        yield Notice(Code.SETTING_ASSUMED, "dose rate", text)
    if request.calibrated_on and not request.treated_on:
        text = (
            "The treatment is assumed to be today, when the dose rate has decayed to "
            f"{problem.delivery.dose_rate_gy_per_min:g} Gy/min. See --treated."
        )
        yield Notice(Code.SETTING_ASSUMED, "treatment date", text)


def _named(case: Case, text: str) -> tuple[list[Structure], bool, list[str]]:
    """Return the structures, whether a * chose them, and the settings after a name that may hold colons."""
    parts = text.split(":")
    for count in range(len(parts), 0, -1):
        name = ":".join(parts[:count]).strip().casefold()
        if any(structure.name.casefold() == name for structure in case.structures):
            return [case.structure(name)], False, parts[count:]
        if matching := [each for each in case.structures if name_matches(each.name, name)]:
            return matching, True, parts[count:]
    if "*" in parts[0]:
        raise case.lacking(f'No structure matches "{parts[0]}".')
    return [case.structure(parts[0])], False, parts[1:]


def _asked_limits(
    case: Case, texts: Sequence[str], targets: Mapping[Structure, object]
) -> dict[Structure, dict[str | float, float]]:
    """Return each named structure's bounds by kind. Of two alike, the stricter counts."""
    asked: dict[Structure, dict[str | float, float]] = {}
    for text in texts:
        structures, is_wild, settings = _named(case, text)
        if is_wild:
            structures = [each for each in structures if each not in targets and not each.is_empty]
        if not structures:
            raise InputError(f'"{text}" matches only targets and empty structures, so nothing to avoid.')
        for structure in structures:
            name, bounds = structure.name, asked.setdefault(structure, {})
            if structure in targets:
                raise InputError(f'"{name}" is named twice among the targets and structures to avoid.')
            if structure.is_empty:
                raise InputError(f'The structure to avoid, "{name}", is empty.')
            for limit in map(parse_limit, settings):
                if limit is None:
                    raise InputError(
                        f'The limit in "{text}" is not of the form max=GY, mean=GY, VGY=CC or eqd2=GY, '
                        f"like {name}:mean=4 or {name}:V12=5."
                    )
                bounds[limit[0]] = min(limit[1], bounds.get(*limit))
    return asked


def _spared(
    structure: Structure, bounds: dict[str | float, float], prescription: Prescription
) -> tuple[Structure, Prescription]:
    """Make a structure critical. Each given limit takes the place of the protocol's of its kind."""
    critical = replace(structure, role=Role.CRITICAL)
    usual = prescription.usual_aim(critical)
    kept: dict[str | float, float] = {each.gy: each.cc for each in usual.volume_limits}
    if usual.summed_limit and bounds.keys() & {"eqd2", "ab"}:
        kept |= {"eqd2": usual.summed_limit.eqd2_gy, "ab": usual.summed_limit.alpha_beta_gy}
    given = avoid_with(structure, kept | bounds)
    if "ab" in bounds and not given.summed_limit:
        raise InputError(f'"{structure.name}" has ab= but no limit to use it for. Add one like eqd2=54.')
    stated = {name: value for name in LIMIT_FIELDS if (value := getattr(given, name)) not in (None, ())}
    # A structure like the brain holds the targets. Limits on its volumes do not make it critical.
    is_around = structure.role is Role.OTHER and [*stated] == ["volume_limits"]
    keeps_role = is_around and not usual.limits_dose
    return structure if keeps_role else critical, prescription.with_aim(structure, included=True, **stated)


def _is_organ_of(protocol: Protocol | None, structure: Structure) -> bool:
    """Return whether the protocol limits it by its whole name, so that its role was guessed wrongly."""
    return bool(protocol and any(match_length(each, structure, whole=True) for each in protocol.limits))
