"""Editing a prescription so that it asks for a problem which a program made for itself."""

from collections.abc import Sequence
from dataclasses import replace

from core.model.problem import Avoid, Problem
from core.notices import Code
from core.prescription.builder import avoid_of
from core.prescription.prescription import LIMIT_FIELDS, Prescription
from core.structures.structure import Role, Structure

_ASSUMED = (Code.DOSE_ASSUMED, Code.DOSE_MISSING)  # such a dose stays unstated, and keeps its notice


def adopting(
    problem: Problem, prescription: Prescription, structures: Sequence[Structure]
) -> tuple[tuple[Structure, ...], Prescription]:
    """Return the structures and the prescription, edited only where they differ from the problem.

    A structure that is no part of the problem is unticked, and keeps its dose or its limits.
    """
    own_rate = prescription.delivery.dose_rate_gy_per_min
    prescription = replace(
        prescription,
        protocol=problem.protocol or prescription.protocol,
        order=tuple(each.uid for each in problem.structures),
        goals=problem.goals,
        delivery=replace(problem.delivery, dose_rate_gy_per_min=own_rate),
        search=problem.search,
    ).with_treatment_rate(problem.delivery.dose_rate_gy_per_min)
    doses_gy = {each.structure.uid: each.prescription_gy for each in problem.targets}
    margins_mm = {each.structure.uid: each.margin_mm for each in problem.targets}
    spared = {each.structure.uid: each for each in problem.avoid}
    assumed = {name for each in problem.notices if each.code in _ASSUMED for name in each.subject.split(", ")}
    edited = []
    for structure in structures:
        wanted: dict[str, object] = {"included": True}
        if structure.uid in doses_gy:
            structure = replace(structure, role=Role.TARGET)
            wanted["dose_gy"] = doses_gy[structure.uid]
            if margins_mm[structure.uid] != prescription.margin_mm_of(structure):
                wanted["margin_mm"] = margins_mm[structure.uid]
            if not prescription.protocol and structure.name not in assumed:
                prescription = prescription.with_aim(structure, dose_gy=doses_gy[structure.uid])
        elif avoid := spared.get(structure.uid):
            if structure.role is Role.TARGET or _needs_critical_role(avoid, structure, prescription):
                structure = replace(structure, role=Role.CRITICAL)
            wanted |= {name: getattr(avoid, name) for name in LIMIT_FIELDS}
        elif structure.role is Role.TARGET or avoid_of(prescription, structure):
            wanted["included"] = False
        else:
            wanted = {}
        aim = prescription.aim(structure)
        if changes := {name: value for name, value in wanted.items() if getattr(aim, name) != value}:
            prescription = prescription.with_aim(structure, **changes)
        edited.append(structure)
    return tuple(edited), prescription


def _needs_critical_role(avoid: Avoid, structure: Structure, prescription: Prescription) -> bool:
    """A structure like the brain holds the targets, and limits on its volumes do not make it critical."""
    return avoid.keeps_spheres_out and not prescription.takes_dose_limits(structure)
