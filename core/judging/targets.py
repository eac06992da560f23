"""Which structures a plan's file means by its targets, and what they are prescribed."""

from collections.abc import Iterator, Sequence

import numpy as np

from core.case.snapshot import Case
from core.geometry import Point
from core.judging.stated import StatedPlan, StatedTarget
from core.model.prescription import Prescription
from core.model.problem import DEFAULT_PRESCRIPTION_GY, MAX_TARGET_CC, Target
from core.structures.structure import Role, Structure

Asked = Sequence[tuple[Structure, float | None]]  # targets, each with any dose that the user gave


class Pairing:
    """`asked` takes the place of the file's own targets, if there is any."""

    def __init__(self, case: Case, plan: StatedPlan, asked: Asked) -> None:
        named, centres = {each.name for each in plan.targets}, plan.centres_mm
        self._stated = [
            *plan.targets,
            *(StatedTarget(name) for name in centres if name and name not in named),
        ]
        self._plan, self._centres, self._is_asked = plan, centres, bool(asked)
        self._every = [each for each in case.structures if not each.is_empty]
        self._candidates = [structure for structure, _ in asked] or [
            each for each in self._every if each.role is not Role.CRITICAL and each.volume_cc <= MAX_TARGET_CC
        ]
        self.warnings: list[str] = []
        found = {each.name: self._structure_for(each.name) for each in self._stated}
        self.structures = {name: structure for name, structure in found.items() if structure}

    def targets(self, asked: Asked, prescription: Prescription | None = None) -> tuple[Target, ...]:
        """`prescription` has the doses that are neither given nor stated."""
        targets, assumed = [], []
        for structure, given_gy in asked:
            stated_gy = self._stated_gy(structure)
            if None not in (given_gy, stated_gy) and given_gy != stated_gy:
                self.warnings.append(
                    f'The file prescribes {stated_gy:g} Gy to "{structure.name}", but {given_gy:g} Gy was '
                    "given, and overrides it."
                )
            gy = stated_gy if given_gy is None else given_gy
            gy = prescription.aim(structure).dose_gy if gy is None and prescription else gy
            assumed += [f'"{structure.name}"'] * (gy is None)
            targets.append(Target(structure, DEFAULT_PRESCRIPTION_GY if gy is None else gy))
        if assumed:
            self.warnings.append(
                f"No prescription is stated or given for {', '.join(assumed)}, "
                f"so {DEFAULT_PRESCRIPTION_GY:g} Gy is assumed."
            )
        self.warnings += self._left_out()
        return tuple(targets)

    def _structure_for(self, name: str) -> Structure | None:
        """By name; or else the one that holds most of its shots; or else the only one there could be."""
        same = next((each for each in self._every if each.name.casefold() == name.strip().casefold()), None)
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
            self.warnings.append(f'The file\'s target "{name}" is taken to be "{found.name}", which {why}.')
        return found

    def _stated_gy(self, structure: Structure) -> float | None:
        own = [each for each in self._stated if self.structures.get(each.name) is structure]
        doses_gy = sorted({each.dose_gy for each in own if each.dose_gy is not None})
        if len(doses_gy) > 1:
            listed = " and ".join(f"{gy:g}" for gy in doses_gy)
            self.warnings.append(
                f'The file prescribes {listed} Gy to parts of "{structure.name}". The lowest is used; '
                "split the structure to judge each at its own."
            )
        return doses_gy[0] if doses_gy else self._plan.dose_gy

    def _left_out(self) -> Iterator[str]:
        if names := ", ".join(f'"{each.name}"' for each in self._stated if each.name not in self.structures):
            why = "not among the targets given" if self._is_asked else "matched by no structure"
            yield f"Not judged, though in the file, since {why}: {names}. The dose to them still counts."


def _holding(structures: Sequence[Structure], centres: Sequence[Point]) -> Structure | None:
    """The smallest that holds at least half."""
    holding = [each for each in structures if each.region.contains(np.array(centres)).mean() >= 0.5]
    return min(holding, key=lambda each: each.volume_cc, default=None)
