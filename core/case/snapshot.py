"""One patient's images, structures, prescription and plans."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from core.case.identity import Identity
from core.dose.skin import Skin, skin_from_outline
from core.errors import InputError
from core.geometry import Floats, Grid
from core.imaging.frame import Frame
from core.imaging.image import Image, Registered
from core.model.plan import PlanRecord
from core.model.prescription import Aim, Prescription
from core.model.problem import Problem
from core.structures.structure import Role, Structure, unused_name

_SKIN_NAMES = ("skin", "body", "external", "*skull")  # the last is GammaPlan's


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
    later_series: tuple[Registered, ...] = ()  # the third, and on
    drawn_on: Mapping[str, int] = field(
        default_factory=dict
    )  # by uid: the series that a structure moves with
    skin_series: int = 0  # the one that `image_skin` was found in
    skin: Skin | None = None  # give it the image's; an outline takes its place where the rule says so
    image_skin: Skin | None = None  # follows from `skin`
    frame: Frame | None = None  # once its fit has been accepted
    prescription: Prescription = field(default_factory=Prescription)
    plans: tuple[PlanRecord, ...] = ()
    source_files: frozenset[Path] = frozenset()  # what was opened, which an export must not overwrite

    def __post_init__(self) -> None:
        """The skin is the chosen structure, or else the image's, or else a structure that is the outline."""
        from_outline = self.skin is not None and self.skin.outline is not None
        skin = self.image_skin if from_outline else self.skin
        object.__setattr__(self, "image_skin", skin)
        outline = self.find(self.prescription.skin_uid)
        if outline is None or outline.is_empty:
            # Of a body and a thin shell called Skin, the body is the one that beams pass through.
            outlines = [] if skin else filter(_is_head_outline, self.structures)
            outline = max(outlines, key=lambda each: each.volume_cc, default=None)
        if outline:
            skin = skin_from_outline(outline.region, outline.name)
        object.__setattr__(self, "skin", skin)

    def with_skin_from(self, name: str) -> "Case":
        """With that structure's outline as the skin."""
        outline = self.structure(name)
        if outline.is_empty:
            raise InputError(f'"{outline.name}" is empty, so it cannot be the skin.')
        return replace(self, prescription=replace(self.prescription, skin_uid=outline.uid))

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.file_warnings, *filter(None, (structure.warning for structure in self.structures)))

    @property
    def file_warnings(self) -> tuple[str, ...]:
        """Those that reading its files gave."""
        sources = (self.image, *(each.image for each in self.other_series))
        return (*(warning for each in sources if each for warning in each.warnings), *self.import_warnings)

    @property
    def other_series(self) -> tuple[Registered, ...]:
        """All but the first."""
        second = (Registered(self.second_image, self.registration),) if self.second_image else ()
        return (*second, *self.later_series)

    @property
    def images(self) -> tuple[Image, ...]:
        """Every series, in the case's coordinates. A series' number is its place here."""
        return (self.image, *(each.placed for each in self.other_series)) if self.image else ()

    @property
    def registered_image(self) -> Image | None:
        """The second image, in the case's coordinates."""
        return self.other_series[0].placed if self.other_series else None

    def problem(self, *, needs_target: bool = True) -> Problem:
        """From the structures' roles and the prescription. Shots placed by hand need no target."""
        problem = self.prescription.problem(self.structures, self.skin, self.frame)
        if needs_target:
            problem.require_target()
        return problem

    def is_current(self, plan: PlanRecord) -> bool:
        """False once a structure, the frame or the prescription has changed since the plan was made."""
        try:
            return plan.problem.asks_the_same_as(self.problem(needs_target=False))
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
        # A structure like the brain holds the targets. Limits on its volumes do not make it critical.
        others = {structure.uid for structure in self.with_role(Role.OTHER)}
        roles |= {
            each.structure.uid: Role.CRITICAL
            for each in problem.avoid
            if each.structure.uid not in others or not each.volume_limits or each.max_gy or each.mean_gy
        }
        skin = problem.skin or self.skin
        prescription = Prescription(
            **problem.option_values(),
            aims=aims,
            seed=plan.seed,
            use_skin=bool(problem.skin),
            skin_uid=next(
                (each.uid for each in self.structures if skin and each.region == skin.outline), None
            ),
        )
        structures = tuple(replace(each, role=roles.get(each.uid, each.role)) for each in self.structures)
        if skin and skin.outline is None and skin is not self.image_skin:
            case = replace(case, skin_series=0)  # so that it does not move with a series that did not give it
        return replace(case, structures=structures, prescription=prescription, skin=skin, frame=problem.frame)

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


def _is_head_outline(structure: Structure) -> bool:
    is_named = structure.name.casefold() in _SKIN_NAMES or structure.interpreted_type == "EXTERNAL"
    return is_named and structure.role is not Role.TARGET and not structure.is_empty
