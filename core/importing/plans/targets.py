"""Which structures a plan's file means by its targets, and what they are prescribed."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from core.case.snapshot import Case
from core.geometry import Point
from core.importing.plans.stated_plan import StatedPlan, StatedTarget
from core.model.problem import DEFAULT_PRESCRIPTION_GY, MAX_TARGET_CC
from core.notices import Code, Notice, quoted
from core.prescription.prescription import Prescription
from core.structures.structure import Role, Structure


class Pairing:
    """The structures that a file's targets stand for. Any that are `asked` take the place of its own."""

    def __init__(self, case: Case, plan: StatedPlan, asked: Collection[Structure]) -> None:
        named, centres = {each.name for each in plan.targets}, plan.centres_mm
        self._stated = [
            *plan.targets,
            *(StatedTarget(name) for name in centres if name and name not in named),
        ]
        self._plan, self._centres, self._is_asked = plan, centres, bool(asked)
        self._every = [each for each in case.structures if not each.is_empty]
        self._candidates = list(asked) or [
            each for each in self._every if each.role is not Role.CRITICAL and each.volume_cc <= MAX_TARGET_CC
        ]
        self.notices: list[Notice] = []
        found = {each.name: self._structure_for(each) for each in self._stated}
        self.structures = {name: structure for name, structure in found.items() if structure}
        self.notices += self._left_out()

    def prescribing(self, case: Case, targets: Sequence[Structure], *, is_given: bool) -> Case:
        """Return the case with these as targets, at the file's doses.

        With `is_given`, the doses that its prescription holds came from flags, and override the file's.
        """
        prescription, assumed = case.prescription, []
        for structure in (replace(each, role=Role.TARGET) for each in targets):
            aim, stated_gy = prescription.aim(structure), self._stated_gy(structure)
            has_dose = "dose_gy" in aim.stated or prescription.protocol is not None
            if stated_gy is None and is_given and not has_dose:
                assumed.append(structure.name)
                prescription = prescription.with_aim(structure, dose_gy=aim.dose_gy)
            elif stated_gy is not None and not (is_given and has_dose):
                prescription = prescription.with_aim(structure, dose_gy=stated_gy)
            elif stated_gy not in (None, aim.dose_gy):
                text = (
                    f'The file prescribes {stated_gy:g} Gy to "{structure.name}", but {aim.dose_gy:g} Gy was '
                    "given, and overrides it."
                )
                self.notices.append(Notice(Code.PLAN_VALUE_OVERRIDDEN, structure.name, text))
            prescription = self._with_margin(prescription, structure, is_given=is_given)
            prescription = prescription.with_aim(structure, included=True)
            case = case.with_structure(structure)
        if assumed:
            text = (
                f"No prescription is stated or given for {quoted(assumed)}, "
                f"so {DEFAULT_PRESCRIPTION_GY:g} Gy is assumed."
            )
            self.notices.append(Notice(Code.PLAN_VALUE_ASSUMED, ", ".join(assumed), text))
        return replace(case, prescription=prescription)

    def _with_margin(
        self, prescription: Prescription, structure: Structure, *, is_given: bool
    ) -> Prescription:
        """Give a target the file's margin, unless it is the file's PTV, which has that margin already."""
        stated = next((each for each in self._stated if self.structures.get(each.name) == structure), None)
        if stated is None or stated.margin_mm is None:
            return prescription
        with_cc, without_cc = stated.volumes_cc or (math.inf, 0.0)
        is_grown = abs(structure.volume_cc - with_cc) < abs(structure.volume_cc - without_cc)
        margin_mm, own_mm = 0.0 if is_grown else stated.margin_mm, prescription.margin_mm_of(structure)
        if margin_mm == own_mm:
            return prescription
        if is_given and own_mm:
            text = f'"{structure.name}" gets the given margin of {own_mm:g} mm, and not {margin_mm:g}.'
            self.notices.append(Notice(Code.PLAN_VALUE_OVERRIDDEN, structure.name, text))
            return prescription
        return prescription.with_aim(structure, margin_mm=margin_mm)

    def _numbered(self, target: StatedTarget, namesake: Structure | None) -> Structure | None:
        """Return the structure with the target's ROI number. A name outweighs another set's number."""
        same = [
            each
            for each in self._every
            if each.imported and target.roi_number is not None and each.imported.number == target.roi_number
        ]
        if target.roi_name:  # a namesake from another set may have made the case add to it
            fitting = [each for each in same if each.name.startswith(target.roi_name)]
            return min(fitting, key=lambda each: len(each.name), default=None)
        if namesake or len(same) != 1:
            return None
        text = (
            f'The file\'s target "{target.name}" is taken to be "{same[0].name}", which has its ROI number, '
            "though the structure set that the plan refers to is not among the files."
        )
        self.notices.append(Notice(Code.PLAN_TARGET_MATCHED, target.name, text))
        return same[0]

    def _structure_for(self, target: StatedTarget) -> Structure | None:
        """Return the structure of that number or name, the one that holds its shots, or the only target."""
        name = target.name
        same = next((each for each in self._every if each.name.casefold() == name.strip().casefold()), None)
        if numbered := self._numbered(target, same):
            return numbered if not self._is_asked or numbered in self._candidates else None
        if same and (not self._is_asked or any(each.uid == same.uid for each in self._candidates)):
            return same
        targets = [each for each in self._candidates if self._is_asked or each.role is Role.TARGET]
        if centres := self._centres.get(name):
            found = _holding(targets, centres) or _holding(self._candidates, centres)
        else:
            found = targets[0] if len(targets) == len(self._stated) == 1 and not same else None
        if found and same and any(found.name.casefold() == each.name.casefold() for each in self._stated):
            return None  # as a GTV that was not asked for, inside a PTV that has its own prescription
        if found:
            why = "holds its shots" if centres else "is the only target"
            text = f'The file\'s target "{name}" is taken to be "{found.name}", which {why}.'
            self.notices.append(Notice(Code.PLAN_TARGET_MATCHED, name, text))
        return found

    def _stated_gy(self, structure: Structure) -> float | None:
        own = [each for each in self._stated if self.structures.get(each.name) == structure]
        doses_gy = sorted({each.dose_gy for each in own if each.dose_gy is not None})
        if len(doses_gy) > 1:
            listed = " and ".join(f"{gy:g}" for gy in doses_gy)
            text = (
                f'The file prescribes {listed} Gy to parts of "{structure.name}". The lowest is used; '
                "split the structure to evaluate each at its own."
            )
            self.notices.append(Notice(Code.PLAN_VALUE_OVERRIDDEN, structure.name, text))
        return doses_gy[0] if doses_gy else self._plan.dose_gy

    def _left_out(self) -> Iterator[Notice]:
        if names := [each.name for each in self._stated if each.name not in self.structures]:
            why = "not among the targets given" if self._is_asked else "matched by no structure"
            text = f"Not evaluated, though in the file, since {why}: {quoted(names)}."
            text += " The dose to them still counts."
            yield Notice(Code.PLAN_TARGET_NOT_EVALUATED, ", ".join(names), text)


def _holding(structures: Sequence[Structure], centres: Sequence[Point]) -> Structure | None:
    """Return the smallest structure that holds at least half of the centres."""
    holding = [each for each in structures if each.region.contains(np.array(centres)).mean() >= 0.5]
    return min(holding, key=lambda each: each.volume_cc, default=None)
