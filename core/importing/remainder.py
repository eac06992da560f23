"""The one place that reports what was found among the files and did not reach the case."""

from collections.abc import Collection, Iterator

from core.case.snapshot import Case
from core.importing.placement import holds, is_own, series_number_for, sets_elsewhere
from core.importing.routes import unused_registrations
from core.notices import Code, Notice
from core.sources.findings import Findings, ImageSource, StructureSource, date_text, mismatch, refusal


def remainder_notices(
    case: Case, found: Findings, taken: Collection[StructureSource], *, is_chosen: bool = True
) -> list[Notice]:
    """Return the findings' own notices, and one for each series, set and registration that the case lacks.

    `taken` are the sets that were read. `is_chosen` is false if the program picked the first series.
    """
    return [
        *found.notices,
        *_series_notices(case, found, is_chosen=is_chosen),
        *_set_notices(case, found, taken),
        *_unplaced_mask_notices(case, found, taken),
        *unused_registrations(case.identity, found),
    ]


def _series_notices(case: Case, found: Findings, *, is_chosen: bool) -> Iterator[Notice]:
    left = [source for source in found.images if not holds(case, source)]
    for source in left:
        header = source.header
        if not header.may_be_of(case.identity):
            text = f"Not used: {header.label}, which belongs to another patient."
            yield Notice(Code.SERIES_NOT_USED if is_chosen else Code.OTHER_PATIENT, header.label, text)
        elif source.problem and not case.image:
            yield Notice(Code.SERIES_UNUSABLE, header.label, refusal(source))
        elif source.problem:
            code = Code.SERIES_NOT_USED if header.is_pictures else Code.SERIES_UNUSABLE
            yield Notice(code, header.label, f"Not used: {header.label} ({source.problem}).")
        elif not is_chosen and _is_of_later_study(source, case):
            text = (
                f"{header.label} is of a later study, and was not used. "
                f"The case is that of {date_text(case.series[0].date)}. "
                f"To use the later one, give --series {source.key}."
            )
            yield Notice(Code.OTHER_STUDY, header.label, text)
        else:
            text = f"Not used: {header.label}. To see it too, add the series {source.key}."
            yield Notice(Code.SERIES_NOT_USED, header.label, text)
    first = next((each for each in found.images if case.image and each.is_source_of(case.image)), None)
    is_plain = first is None or (first.key == first.header.uid and found.is_drawn_on(first))
    if first and not is_chosen and not is_plain and any(not source.problem for source in left):
        text = f"There are several series, and {first.header.label} was used. Its UID is {first.key}."
        yield Notice(Code.SERIES_CHOSEN, first.header.label, text)


def _is_of_later_study(source: ImageSource, case: Case) -> bool:
    own = source.header.identity
    if not case.series or (
        own.study_uid
        and own.study_uid == case.series[0].study_uid
        and own.study_date == case.identity.study_date
    ):
        return False
    return bool(case.series[0].date) and source.header.date > case.series[0].date


def _set_notices(case: Case, found: Findings, taken: Collection[StructureSource]) -> Iterator[Notice]:
    elsewhere = sets_elsewhere(case, found)
    for each in (each for each in found.structure_sets if each not in taken):
        label, code = each.header.label, Code.STRUCTURE_SET_NOT_USED
        cause = mismatch(each, case.identity, case.image.series_uid if case.image else "")
        if source := elsewhere.get(each):
            cause = (
                f"it is in another frame of reference, that of {source.header.name}. "
                f"Add the series {source.key} to bring it in"
            )
        elif not case.image and not each.header.may_be_of(case.identity):
            # With no image, the user picked one set from among several patients'.
            code, cause = Code.SERIES_NOT_USED, "it belongs to another patient"
        yield Notice(code, label, f"{label} was left out: {cause or 'it was not drawn on the added series'}.")


def _unplaced_mask_notices(
    case: Case, found: Findings, taken: Collection[StructureSource]
) -> Iterator[Notice]:
    on_first = [each for each in taken if each.header.is_nameless and not series_number_for(each, case)]
    for source in found.images if case.image else ():
        if source.problem or source.header.identity.shares_frame_with(case.identity):
            continue
        if masks := [each.header.description for each in on_first if is_own(each, source, case)]:
            text = (
                f"{source.header.label} is not registered, so what was drawn on it may be out of place: "
                f"{', '.join(masks)}. Add that series to move its masks with it."
            )
            yield Notice(Code.SERIES_NOT_REGISTERED, source.header.label, text)
