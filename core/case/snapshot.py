"""One patient's images, structures, prescription and plans."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from core.case.identity import Identity
from core.dose.skin import Skin
from core.errors import InputError
from core.geometry import Floats, Grid
from core.imaging.image import Image
from core.model.plan import PlanRecord
from core.model.prescription import Aim, Prescription
from core.model.problem import Problem
from core.structures.structure import Role, Structure, unused_name


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """An immutable snapshot, safe to hand to a worker. Without an image, `grid` surrounds the structures."""

    grid: Grid
    image: Image | None = None
    structures: tuple[Structure, ...] = ()
    identity: Identity = field(default_factory=Identity)
    import_warnings: tuple[str, ...] = ()
    second_image: Image | None = None  # in its own coordinates
    registration: Floats = field(default_factory=lambda: np.eye(4))  # carries it into the case's
    skin: Skin | None = None
    prescription: Prescription = field(default_factory=Prescription)
    plans: tuple[PlanRecord, ...] = ()
    source_files: frozenset[Path] = frozenset()  # what was opened, which an export must not overwrite

    @property
    def warnings(self) -> tuple[str, ...]:
        sources = (self.image, self.second_image)
        return (*(warning for each in sources if each for warning in each.warnings), *self.import_warnings)

    @property
    def registered_image(self) -> Image | None:
        """The second image, in the case's coordinates."""
        image = self.second_image
        return image and replace(image, grid=image.grid.transformed(self.registration))

    def problem(self) -> Problem:
        """From the structures' roles and the prescription."""
        return self.prescription.problem(self.structures, self.skin)

    def is_current(self, plan: PlanRecord) -> bool:
        """False once a structure or the prescription has changed since the plan was made."""
        try:
            return plan.problem.asks_the_same_as(self.problem())
        except InputError:
            return False

    def holding(self, plan: PlanRecord) -> "Case":
        """With the plan, and with the roles and the prescription that make it current."""
        problem, taken = plan.problem, [other.name for other in self.plans if other.uid != plan.uid]
        plan = replace(plan, name=unused_name(plan.name, taken))
        case = replace(self, plans=(*(other for other in self.plans if other.uid != plan.uid), plan))
        if case.is_current(plan):
            return case
        aims = {structure.uid: Aim(included=False) for structure in self.structures}
        aims |= {each.structure.uid: Aim(dose_gy=each.prescription_gy) for each in problem.targets}
        aims |= {
            each.structure.uid: Aim(
                max_gy=each.max_gy, mean_gy=each.mean_gy, volume_limits=each.volume_limits
            )
            for each in problem.avoid
        }
        roles = {each.structure.uid: Role.TARGET for each in problem.targets}
        roles |= {each.structure.uid: Role.CRITICAL for each in problem.avoid}
        prescription = Prescription(
            **problem.option_values(), aims=aims, seed=plan.seed, use_skin=bool(problem.skin)
        )
        structures = tuple(replace(each, role=roles.get(each.uid, each.role)) for each in self.structures)
        return replace(case, structures=structures, prescription=prescription, skin=problem.skin or self.skin)

    def structure(self, name: str) -> Structure:
        """By name, without regard to case."""
        for structure in self.structures:
            if structure.name.casefold() == name.strip().casefold():
                return structure
        names = ", ".join(structure.name for structure in self.structures)
        existing = f"The structures are: {names}." if names else "The case has no structures."
        raise InputError(f'There is no structure named "{name}". {existing}')

    def find(self, uid: str | None) -> Structure | None:
        return next((structure for structure in self.structures if structure.uid == uid), None)

    def with_role(self, role: Role) -> tuple[Structure, ...]:
        return tuple(structure for structure in self.structures if structure.role is role)

    def with_structure(self, changed: Structure) -> "Case":
        """Replaces the structure that has the same `uid`."""
        return replace(
            self, structures=tuple(changed if s.uid == changed.uid else s for s in self.structures)
        )
