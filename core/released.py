"""Keywords and attributes that released programs use, laid over today's classes. Our own code uses none.

The type checker does not see them, which keeps it so.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from types import SimpleNamespace
from typing import Any

import numpy as np

from core.case.snapshot import Case
from core.dose.skin import Skin
from core.imaging.image import Image, Series
from core.model.plan import Plan
from core.model.problem import Avoid, Problem
from core.model.protocol import Protocol
from core.model.settings import (
    SETTING_GROUPS,
    DeliverySettings,
    GoalSettings,
    SearchSettings,
    check_settings,
    grouped_changes,
)
from core.notices import Code, Notice, warning_texts
from core.pipeline import Job
from core.prescription.builder import build_problem
from core.prescription.prescription import Prescription
from core.prescription.protocol_files import protocol_from
from core.prescription.protocol_limits import protocol_limits
from core.structures.structure import Role, Structure

Keywords = dict[str, Any]

# Each setting's released name, and today's.
_SETTINGS = {"least_dose_percent" if name == "min_dose_percent" else name: name for name in SETTING_GROUPS}
_WHAT_IS_ASKED = (
    *("targets", "avoid", "skin", "frame", "fractions", "coverage_percent", "dose_rate_gy_per_min"),
    *("max_time_min", "least_dose_percent", "isodose_range_percent"),
)


def keep_working() -> None:
    """Add the released keywords and attributes to the classes."""
    for holder in (Problem, Prescription):
        _accepting(holder, _grouping)
        _adding(holder, option_values=_option_values, check_consistency=_check_consistency)
        _adding(holder, **{old: property(_setting(new)) for old, new in _SETTINGS.items()})
    _adding(Problem, WHAT_IS_ASKED=_WHAT_IS_ASKED)
    _adding(Prescription, problem=build_problem, shot_limit_for=Problem.shot_limit_for)
    for name in ("uses_sectors", "shot_limit", "required_coverage_percent", "allowed_collimators_mm"):
        _adding(Prescription, **{name: getattr(Problem, name)})
    _accepting(Case, _as_series)
    _adding(
        Case,
        second_image=property(lambda case: case.series[1].image if case.other_series else None),
        registration=property(lambda case: case.series[1].motion if case.other_series else np.eye(4)),
        later_series=property(lambda case: case.series[2:]),
        registered_image=property(lambda case: case.series[1].placed if case.other_series else None),
        import_warnings=property(lambda case: warning_texts(case.import_notices)),
        file_warnings=property(lambda case: warning_texts(case.file_notices)),
    )
    _accepting(Plan, lambda keywords: _as_notices(keywords, "warnings", "dose_notices"))
    for source in (Image, Skin):
        _accepting(source, lambda keywords: _as_notices(keywords, "warnings", "notices"))
        _adding(source, warnings=property(lambda each: warning_texts(each.notices)))
    _adding(Structure, warning=property(lambda each: next(iter(warning_texts(each.notices)), None)))
    _adding(Job, judges=Job.evaluates)
    _adding(
        Protocol,
        option_values=property(
            lambda protocol: {
                old: protocol.settings[new] for old, new in _SETTINGS.items() if new in protocol.settings
            }
        ),
        limits_for=_limits_for,
        applied_to=lambda protocol, case: case.prescription.with_protocol(protocol, case.structures),
        from_case=staticmethod(lambda name, case: protocol_from(name, case.prescription, case.structures)),
    )


def _adding(kind: type, **attributes: object) -> None:
    for name, value in attributes.items():
        setattr(kind, name, value)


def _accepting(kind: Any, translate: Callable[[Keywords], Keywords]) -> None:
    """Pass a class's keywords through a translation. `dataclasses.replace` then takes the old ones too."""
    initialise = kind.__init__

    @wraps(initialise)
    def translating(self: object, *values: object, **keywords: object) -> None:
        initialise(self, *values, **translate(keywords))

    kind.__init__ = translating


def _setting(name: str) -> Callable[[Any], Any]:
    return lambda holder: getattr(getattr(holder, SETTING_GROUPS[name]), name)


def _option_values(holder: Problem | Prescription) -> Keywords:
    return {old: _setting(new)(holder) for old, new in _SETTINGS.items()}


def _check_consistency(holder: Problem | Prescription) -> None:
    check_settings(holder.goals, holder.delivery, holder.search)


def _grouping(keywords: Keywords) -> Keywords:
    if not keywords.keys() & _SETTINGS.keys():
        return keywords
    defaults = SimpleNamespace(goals=GoalSettings(), delivery=DeliverySettings(), search=SearchSettings())
    return grouped_changes(defaults, {_SETTINGS.get(name, name): value for name, value in keywords.items()})


def _as_notices(keywords: Keywords, old: str, new: str) -> Keywords:
    if old in keywords:
        known = {notice.text: notice for notice in keywords.get(new, ())}
        texts = keywords.pop(old)
        keywords[new] = tuple(known.get(text) or Notice(Code.EARLIER_WARNING, "", text) for text in texts)
    return keywords


def _as_series(keywords: Keywords) -> Keywords:
    if keywords.keys() & {"image", "second_image", "registration", "later_series"}:
        present = tuple(keywords.get("series", ()))
        first, second = (*present, None, None)[:2]
        if "image" in keywords:
            first = _with_image(first, keywords.pop("image"))
        if "second_image" in keywords:
            second = _with_image(second, keywords.pop("second_image"))
        if (motion := keywords.pop("registration", None)) is not None and second:
            second = replace(second, motion=motion)
        later = keywords.pop("later_series", present[2:])
        keywords["series"] = tuple(filter(None, (first, second, *later))) if first else ()
    return _as_notices(keywords, "import_warnings", "import_notices")


def _with_image(series: Series | None, image: Image | None) -> Series | None:
    if image is None:
        return None
    return replace(series, image=image) if series else Series(image)


def _limits_for(protocol: Protocol, structure: Structure) -> Avoid | None:
    return None if structure.role is Role.TARGET else protocol_limits(protocol, structure)
