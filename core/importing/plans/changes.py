"""Telling the user what an imported plan has changed in the case's prescription."""

from collections.abc import Iterator

from core.case.snapshot import Case
from core.notices import Code, Notice, some_of
from core.structures.structure import Role

_MAX_CHANGES_NAMED = 12


def change_notices(before: Case, after: Case) -> list[Notice]:
    """Return one notice that lists the changes, or none if there is none."""
    if not (changes := list(_changes(before, after))):
        return []
    text = f"The case now follows the imported plan: {some_of(changes, _MAX_CHANGES_NAMED)}."
    if any(before.is_current(each) and not after.is_current(each) for each in before.plans):
        text += " Earlier plans are out of date."
    return [Notice(Code.PRESCRIPTION_CHANGED, "prescription", f"{text} Undo takes that back.")]


def _changes(before: Case, after: Case) -> Iterator[str]:
    old, new = before.prescription, after.prescription
    for was, now in zip(before.structures, after.structures, strict=True):
        old_aim, aim = old.aim(was), new.aim(now)
        if now.role is not Role.TARGET or not aim.included:
            continue
        if was.role is not Role.TARGET or not old_aim.included:
            yield f'"{now.name}" is a target at {aim.dose_gy:g} Gy'
        elif aim.dose_gy != old_aim.dose_gy:
            yield f'"{now.name}" gets {aim.dose_gy:g} Gy and not {old_aim.dose_gy:g}'
        if new.margin_mm_of(now) != old.margin_mm_of(was):
            yield f'"{now.name}" has a margin of {new.margin_mm_of(now):g} mm'
    if new.delivery.machine != old.delivery.machine:
        yield f"the machine has {new.delivery.machine.source_count} sources"
    if new.treatment_rate_gy_per_min != old.treatment_rate_gy_per_min:
        yield f"the dose rate is {new.treatment_rate_gy_per_min:g} Gy/min"
    if new.delivery.fractions != old.delivery.fractions:
        yield f"the number of fractions is {new.delivery.fractions}"
    if new.search.method is not old.search.method:
        yield f"the method is {new.search.method}"
    if after.frame != before.frame:
        yield "the frame is the file's" if after.frame else "there is no frame"
