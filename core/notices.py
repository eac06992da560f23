"""Notices: what was assumed, changed or left out on the way from the files to a plan.

Code tells notices apart by `code` and `subject`, and never by their text. docs/notices.md lists the codes.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum, unique
from typing import Self

_MAX_OF_A_KIND = 5  # more notices than this with one code are merged
_MAX_IN_FULL, _MAX_SUBJECTS_NAMED = 3, 20  # in the text of a merged notice
MAX_SUBJECTS = 200  # in its subject


_SURROGATES = re.compile(r"[\ud800-\udfff]+")


class Level(StrEnum):
    """A warning means that a dose, a position, a goal or the choice of patient data may not be as meant."""

    WARNING = "warning"
    NOTE = "note"


_WARNING, _NOTE = (Level.WARNING, True), (Level.NOTE, False)
_LISTED_NOTE = (Level.NOTE, True)  # an earlier release listed it under `warnings`, so it stays there


@unique
class Code(StrEnum):
    """The kinds of notice. The values are stored in files, and never change."""

    level: Level
    is_listed: bool

    def __new__(cls, value: str, rank: tuple[Level, bool] = _NOTE) -> Self:
        member = str.__new__(cls, value)
        member._value_ = value
        member.level, member.is_listed = rank
        return member

    # Files and series.
    NOTHING_OPENED = "nothing-opened", _WARNING
    FILE_UNREADABLE = "file-unreadable", _WARNING
    FILE_NOT_USED = "file-not-used", _WARNING
    FILE_IGNORED = "file-ignored", _NOTE
    FILE_REPEATED = "file-repeated", _NOTE
    OBJECT_NOT_USED = "object-not-used", _LISTED_NOTE
    PLAN_FILE_NOT_USED = "plan-file-not-used", _LISTED_NOTE
    SERIES_CHOSEN = "series-chosen", _WARNING
    SERIES_NOT_USED = "series-not-used", _NOTE
    SERIES_UNUSABLE = "series-unusable", _WARNING
    OTHER_STUDY = "other-study", _WARNING
    OTHER_PATIENT = "other-patient", _WARNING
    IDENTITY_DOUBTFUL = "identity-doubtful", _WARNING
    SLICES_LEFT_OUT = "slices-left-out", _LISTED_NOTE
    SERIES_RESAMPLED = "series-resampled", _WARNING
    GEOMETRY_DOUBTFUL = "geometry-doubtful", _WARNING
    HEADER_VALUE_ASSUMED = "header-value-assumed", _NOTE
    VOXELS_REPLACED = "voxels-replaced", _NOTE
    VOLUME_KIND_ASSUMED = "volume-kind-assumed", _WARNING
    SERIES_REGISTERED = "series-registered", _WARNING
    SERIES_NOT_REGISTERED = "series-not-registered", _WARNING
    REGISTRATION_DOUBTFUL = "registration-doubtful", _WARNING
    REGISTRATION_NOT_USED = "registration-not-used", _WARNING
    OWN_EXPORT_IGNORED = "own-export-ignored", _NOTE
    STUDY_CHOSEN = "study-chosen", _WARNING
    UIDS_DOUBTFUL = "uids-doubtful", _WARNING
    GEOMETRY_ASSUMED = "geometry-assumed", _WARNING
    LABELS_INTERPRETED = "labels-interpreted", _NOTE
    EARLIER_WARNING = "earlier-warning", _WARNING

    # Structures, skin and frame.
    STRUCTURE_SET_NOT_USED = "structure-set-not-used", _WARNING
    STRUCTURE_SET_REJECTED = "structure-set-rejected", _WARNING
    STRUCTURE_LEFT_OUT = "structure-left-out", _WARNING
    STRUCTURE_IN_OTHER_FRAME = "structure-in-other-frame", _WARNING
    STRUCTURE_EMPTY = "structure-empty", _LISTED_NOTE
    LABEL_EMPTY = "label-empty", _NOTE
    STRUCTURE_REPEATED = "structure-repeated", _NOTE
    STRUCTURE_RENAMED = "structure-renamed", _WARNING
    STRUCTURE_OUTSIDE_IMAGE = "structure-outside-image", _WARNING
    STRUCTURE_MOVED = "structure-moved", _LISTED_NOTE
    CONTOURS_DOUBTFUL = "contours-doubtful", _WARNING
    CONTOURS_WITHOUT_AREA = "contours-without-area", _NOTE
    MASK_THRESHOLDED = "mask-thresholded", _WARNING
    OUTLINE_NOT_ACCEPTED = "outline-not-accepted", _WARNING
    SKIN_CUT = "skin-cut", _WARNING
    SKIN_EXTRAPOLATED = "skin-extrapolated", _WARNING
    SKIN_ESTIMATED = "skin-estimated", _WARNING
    NO_SKIN = "no-skin", _WARNING
    TARGET_OUTSIDE_SKIN = "target-outside-skin", _WARNING
    FRAME_FIT_POOR = "frame-fit-poor", _WARNING
    FRAME_NOT_FOUND = "frame-not-found", _WARNING

    # The prescription.
    DOSE_ASSUMED = "dose-assumed", _NOTE
    DOSE_MISSING = "dose-missing", _WARNING
    DOSE_BY_LARGEST_LESION = "dose-by-largest-lesion", _WARNING
    TARGET_NOT_PLANNED = "target-not-planned", _NOTE
    LIMIT_ASSUMED = "limit-assumed", _NOTE
    LIMIT_NOT_APPLIED = "limit-not-applied", _WARNING
    LIMIT_WITHOUT_STRUCTURE = "limit-without-structure", _NOTE
    ORGAN_NOT_AVOIDED = "organ-not-avoided", _NOTE
    NEAR_ORGAN_NOT_AVOIDED = "near-organ-not-avoided", _WARNING
    PROTOCOL_OVERRIDDEN = "protocol-overridden", _NOTE
    PROTOCOL_FRACTIONS = "protocol-fractions", _WARNING
    CALIBRATION_NOT_USED = "calibration-not-used", _WARNING
    SETTING_ASSUMED = "setting-assumed", _NOTE
    MARGIN_CHANGES_TARGET = "margin-changes-target", _WARNING
    SETTING_NOT_USED = "setting-not-used", _NOTE
    GOAL_NOT_CHECKED = "goal-not-checked", _WARNING

    # Imported plans.
    PLAN_VALUE_ASSUMED = "plan-value-assumed", _WARNING
    PLAN_VALUE_OVERRIDDEN = "plan-value-overridden", _WARNING
    PLAN_VALUE_NOT_USED = "plan-value-not-used", _NOTE
    PLAN_FILE_CHOSEN = "plan-file-chosen", _NOTE
    MACHINE_VERSION_ASSUMED = "machine-version-assumed", _NOTE
    PLAN_TARGET_MATCHED = "plan-target-matched", _WARNING
    PLAN_TARGET_NOT_EVALUATED = "plan-target-not-evaluated", _WARNING
    PLAN_FILES_DOUBTFUL = "plan-files-doubtful", _WARNING
    SHOT_POSITIONS_DOUBTFUL = "shot-positions-doubtful", _WARNING
    PRESCRIPTION_CHANGED = "prescription-changed", _NOTE
    COMPARISON_UNEQUAL = "comparison-unequal", _WARNING
    DOSE_GRID_CUT = "dose-grid-cut", _WARNING

    # The dose.
    COLD_SPOT = "cold-spot", _WARNING
    SHOT_IN_ORGAN = "shot-in-organ", _NOTE
    SPECKS = "specks", _WARNING
    FAR_PIECE = "far-piece", _WARNING
    DOSE_CHECK_PARTIAL = "dose-check-partial", _WARNING
    FIT_POOR = "fit-poor", _WARNING
    FIT_VALUE_KEPT = "fit-value-kept", _NOTE
    MEASUREMENT_NOT_USED = "measurement-not-used", _NOTE
    VISIT_DATE_ASSUMED = "visit-date-assumed", _WARNING
    LESION_MATCH_DOUBTFUL = "lesion-match-doubtful", _WARNING
    LESION_NOT_IN_VIEW = "lesion-not-in-view", _NOTE
    VISIT_REGISTERED = "visit-registered", _NOTE
    COURSE_DATE_ASSUMED = "course-date-assumed", _NOTE
    COURSE_DATE_DOUBTFUL = "course-date-doubtful", _WARNING
    COURSE_FRACTIONS_ASSUMED = "course-fractions-assumed", _WARNING
    COURSE_REPEATED = "course-repeated", _NOTE
    COURSE_DOSE_UNKNOWN = "course-dose-unknown", _WARNING
    TARGET_TREATED_BEFORE = "target-treated-before", _WARNING
    LIMIT_USED_UP = "limit-used-up", _WARNING
    SUM_NOT_LIMITED = "sum-not-limited", _NOTE
    MAXIMUM_MISSED = "maximum-missed", _WARNING
    METRIC_BLANK = "metric-blank", _LISTED_NOTE

    # Exports.
    EXPORT_CHANGES_SHAPE = "export-changes-shape", _WARNING
    EXPORT_CHANGES_LABEL = "export-changes-label", _LISTED_NOTE
    EXPORT_CHANGES_IDENTITY = "export-changes-identity", _WARNING
    EXPORT_MAY_IDENTIFY = "export-may-identify", _WARNING
    STALE_FILES = "stale-files", _WARNING
    FILES_REMOVED = "files-removed", _NOTE
    NOTICES_WITHHELD = "notices-withheld", _NOTE
    WARNINGS_WITHHELD = "warnings-withheld", _WARNING


# These say that some of the input did not reach the case, and so may explain an error.
LEFT_OUT = frozenset(
    {
        Code.FILE_UNREADABLE,
        Code.FILE_NOT_USED,
        Code.SERIES_UNUSABLE,
        Code.OTHER_STUDY,
        Code.STUDY_CHOSEN,
        Code.OWN_EXPORT_IGNORED,
        Code.OTHER_PATIENT,
        Code.VOLUME_KIND_ASSUMED,
        Code.STRUCTURE_SET_NOT_USED,
        Code.STRUCTURE_LEFT_OUT,
        Code.STRUCTURE_IN_OTHER_FRAME,
        Code.STRUCTURE_EMPTY,
        Code.STRUCTURE_RENAMED,
    }
)


# A prescription gives these, so they follow it when it is edited.
OF_PRESCRIPTION = frozenset(
    {
        Code.DOSE_ASSUMED,
        Code.DOSE_MISSING,
        Code.DOSE_BY_LARGEST_LESION,
        Code.TARGET_NOT_PLANNED,
        Code.LIMIT_ASSUMED,
        Code.LIMIT_NOT_APPLIED,
        Code.LIMIT_WITHOUT_STRUCTURE,
        Code.ORGAN_NOT_AVOIDED,
        Code.NEAR_ORGAN_NOT_AVOIDED,
        Code.PROTOCOL_OVERRIDDEN,
        Code.PROTOCOL_FRACTIONS,
        Code.CALIBRATION_NOT_USED,
        Code.MARGIN_CHANGES_TARGET,
    }
)


@dataclass(frozen=True)
class Notice:
    """One thing that was assumed, changed or left out, or that needs a check.

    Attributes:
        code: Its kind, which is a stable string such as "limit-not-applied".
        subject: The file, series, structure or setting that it is about.
        text: What happened, why, and what to do about it.
    """

    code: Code
    subject: str
    text: str

    def __post_init__(self) -> None:
        for name in ("subject", "text"):  # they quote file names, which need not be valid Unicode
            object.__setattr__(self, name, encodable(getattr(self, name)))

    @property
    def level(self) -> Level:
        return self.code.level

    @property
    def is_warning(self) -> bool:
        return self.level is Level.WARNING

    def as_json(self) -> dict[str, str]:
        return {
            "code": self.code.value,
            "level": self.level.value,
            "subject": self.subject,
            "text": self.text,
        }


def merged(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Return the notices as a user sees them: each once, warnings first, and many of one kind as one."""
    by_code: dict[Code, list[Notice]] = {}
    for notice in dict.fromkeys(notices):
        by_code.setdefault(notice.code, []).append(notice)
    shown: list[Notice] = []
    for group in sorted(by_code.values(), key=lambda group: not group[0].is_warning):
        shown += group if len(group) <= _MAX_OF_A_KIND else [_as_one(group)]
    return tuple(shown)


def _as_one(group: Sequence[Notice]) -> Notice:
    first, rest = group[:_MAX_IN_FULL], group[_MAX_IN_FULL:]
    named = some_of(list(dict.fromkeys(each.subject for each in rest)), _MAX_SUBJECTS_NAMED)
    return Notice(
        group[0].code,
        some_of(list(dict.fromkeys(each.subject for each in group)), MAX_SUBJECTS),
        f"{' '.join(each.text for each in first)} There are {len(rest)} more of this kind: {named}.",
    )


def warning_texts(notices: Iterable[Notice]) -> tuple[str, ...]:
    """Return the texts that belong in a `warnings` list, as the API and the JSON files have one."""
    return tuple(notice.text for notice in notices if notice.code.is_listed)


def explaining(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Return those that say what was left out of the input, for an error to carry."""
    return merged(notice for notice in notices if notice.code in LEFT_OUT)


def some_of(names: Sequence[str], most: int = 3) -> str:
    """Return the first few names for a sentence, with a count of the others."""
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most} more"


def quoted(names: Iterable[str]) -> str:
    """Return structures' names for a sentence, each in quotation marks."""
    return some_of([f'"{name}"' for name in names], _MAX_SUBJECTS_NAMED)


def encodable(text: str) -> str:
    r"""Return text that can be saved and drawn, with any bytes that are not UTF-8 spelt like \xe9."""

    def spelt_out(match: re.Match[str]) -> str:
        try:
            return match[0].encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
        except UnicodeEncodeError:  # half a UTF-16 pair, as Windows allows
            return match[0].encode("utf-8", "backslashreplace").decode()

    return _SURROGATES.sub(spelt_out, text)
