"""The one function that builds a problem from a prescription."""

from collections.abc import Sequence
from dataclasses import replace

from core.dose.skin import Skin
from core.imaging.frame import Frame
from core.model.course import EarlierCourse
from core.model.problem import Avoid, Problem, Target
from core.prescription.prescription import LIMIT_FIELDS, Prescription
from core.structures.structure import Role, Structure


def build_problem(
    prescription: Prescription,
    structures: Sequence[Structure],
    skin: Skin | None,
    frame: Frame | None = None,
    earlier: Sequence[EarlierCourse] = (),
) -> Problem:
    """Return the problem that a prescription sets for these structures. Raise `InputError` if it is unsound.

    `checks.prescription_notices` says what was assumed or left out here.
    """
    places = {uid: place for place, uid in enumerate(prescription.order)}
    ordered = sorted(structures, key=lambda each: places.get(each.uid, len(places)))
    return Problem(
        targets=tuple(
            Target.with_margin(each, aim.dose_gy, prescription.margin_mm_of(each))
            for each in ordered
            if each.role is Role.TARGET and (aim := prescription.aim(each)).included
        ),
        avoid=tuple(filter(None, (avoid_of(prescription, each) for each in ordered))),
        skin=skin if prescription.use_skin else None,
        frame=frame,
        goals=prescription.goals,
        delivery=replace(prescription.delivery, dose_rate_gy_per_min=prescription.treatment_rate_gy_per_min),
        search=prescription.search,
        earlier=tuple(earlier),
        protocol=prescription.protocol,
    )


def avoid_of(prescription: Prescription, structure: Structure) -> Avoid | None:
    """Return the limits with which a structure is spared; None if it is not."""
    if (
        structure.role is Role.TARGET
        or structure.is_empty
        or not (aim := prescription.aim(structure)).included
    ):
        return None
    if prescription.takes_dose_limits(structure):
        return Avoid(structure, **{name: getattr(aim, name) for name in LIMIT_FIELDS})
    return Avoid(structure, volume_limits=aim.volume_limits) if aim.volume_limits else None
