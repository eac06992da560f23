"""One patient's images, structures, prescription and plans."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from uuid import uuid4

from core.anatomy.midline import Midline
from core.case.course_notices import course_notices
from core.case.identity import Identity
from core.case.measurement import Measurement
from core.dose.skin import Skin, skin_from_outline
from core.errors import InputError
from core.geometry import Grid
from core.imaging.frame import Frame
from core.imaging.image import Image, Series
from core.model.course import EarlierCourse
from core.model.plan import Plan, PlanRecord
from core.model.problem import Problem
from core.notices import OF_PRESCRIPTION, Notice, explaining, merged, warning_texts
from core.prescription.adoption import adopting
from core.prescription.builder import build_problem
from core.prescription.checks import prescription_notices
from core.prescription.prescription import Prescription
from core.structures.mask import Mask
from core.structures.structure import MAX_NAME_LENGTH, Role, Structure, unused_name

_SKIN_NAMES = ("skin", "body", "external", "*skull")  # the last is GammaPlan's


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """One patient's data, as an immutable snapshot that is safe to hand to a worker.

    Attributes:
        grid: The voxels of the first series; or, with no image, a grid around the structures.
        series: Every image series. The case has the coordinates of the first.
        structures: The outlines, in the case's coordinates.
        identity: The patient, and the study and frame of reference of the first series.
        import_notices: What was assumed or left out in reading its files.
        skin: The outline of the head that doses are calculated with.
        frame: The Leksell frame, once its fit has been accepted.
        prescription: The doses, limits and settings that `problem` builds on.
        plans: The plans that it keeps.
        earlier: The courses that the patient has had before.
        measurements: Its rulers and dose points.
        midline: The midsagittal plane, once the brain has been outlined.
    """

    grid: Grid
    series: tuple[Series, ...] = ()
    structures: tuple[Structure, ...] = ()
    identity: Identity = field(default_factory=Identity)
    import_notices: tuple[Notice, ...] = ()
    drawn_on: Mapping[str, int] = field(default_factory=dict)  # by uid: the series that it moves with
    skin_series: int = 0  # the one that `image_skin` was found in
    skin: Skin | None = None  # give it the image's; an outline takes its place where the rule says so
    image_skin: Skin | None = None  # follows from `skin`
    frame: Frame | None = None
    prescription: Prescription = field(default_factory=Prescription)
    plans: tuple[PlanRecord, ...] = ()
    earlier: tuple[EarlierCourse, ...] = ()
    measurements: tuple[Measurement, ...] = ()
    midline: Midline | None = None
    # By an organ's uid: the cells that targets took from it.
    cut_out: Mapping[str, Mask] = field(default_factory=dict)
    source_files: frozenset[Path] = frozenset()  # what was opened, which an export must not overwrite

    def __post_init__(self) -> None:
        """Take the skin from the chosen structure, or else the image, or else an outline of the head."""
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
        """Return a copy with the outline of the structure of this name as its skin."""
        outline = self.structure(name)
        if outline.is_empty:
            raise InputError(f'"{outline.name}" is empty, so it cannot be the skin.')
        return replace(self, prescription=replace(self.prescription, skin_uid=outline.uid))

    @property
    def file_notices(self) -> tuple[Notice, ...]:
        """The notices that reading its files gave."""
        return (*(notice for each in self.series for notice in each.image.notices), *self.import_notices)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """What was assumed or left out in reading it, and which outlines are not accepted yet."""
        return merged(self._own_notices)

    @property
    def _own_notices(self) -> list[Notice]:
        parts: tuple[Structure | EarlierCourse, ...] = (*self.structures, *self.earlier)
        return [*self.file_notices, *(notice for each in parts for notice in each.notices)]

    @property
    def warnings(self) -> tuple[str, ...]:
        return warning_texts(self.notices)

    def notices_with(self, plan: Plan | None) -> tuple[Notice, ...]:
        """Return the one list that every front end shows: that of the case, its prescription and a plan."""
        if plan is None:
            skin = self.skin if self.prescription.use_skin else None
            setting = [*(skin.notices if skin else ()), *(self.frame.notices if self.frame else ())]
            with suppress(InputError):  # the prescription is not sound yet
                setting += course_notices(self.earlier, self._problem) if self.earlier else ()
            return merged([*self._own_notices, *self._prescription_notices, *setting])
        asked = plan.problem.notices
        if self.is_current(plan):  # an organ may have been added since, and left unticked
            asked = (
                *self._prescription_notices,
                *(each for each in asked if each.code not in OF_PRESCRIPTION),
            )
        of_courses = course_notices(self.earlier, plan.problem)
        return merged([*self._own_notices, *plan.origin_notices, *asked, *of_courses, *plan.dose_notices])

    @cached_property
    def _prescription_notices(self) -> tuple[Notice, ...]:
        return prescription_notices(self.prescription, self.structures)

    @property
    def image(self) -> Image | None:
        """The first series."""
        return self.series[0].image if self.series else None

    @property
    def other_series(self) -> tuple[Series, ...]:
        """Every series but the first."""
        return self.series[1:]

    @property
    def images(self) -> tuple[Image, ...]:
        """Every series, in the case's coordinates. A series' number is its place here."""
        return (self.image, *(each.placed for each in self.other_series)) if self.image else ()

    def problem(self, *, needs_target: bool = True) -> Problem:
        """Return the problem that its prescription sets. Shots that are placed by hand need no target."""
        if needs_target and not self._problem.targets:
            text = "There is no target. Draw one, or make a structure the target."
            raise InputError(text, notices=explaining(self.import_notices))
        return self._problem

    @cached_property
    def _problem(self) -> Problem:
        problem = build_problem(self.prescription, self.structures, self.skin, self.frame, self.earlier)
        return replace(problem, notices=self._prescription_notices)

    def is_current(self, plan: PlanRecord) -> bool:
        """Return whether the structures, the frame and the prescription are still those of the plan."""
        today = {each.uid: each for each in self.structures}
        if any(today.get(each.uid) != each for each in plan.problem.outlines):
            return False  # at once, since this is asked at every move of a brush
        try:
            return plan.problem.asks_the_same_as(self._problem)
        except InputError:
            return False

    def with_plan(self, plan: PlanRecord) -> "Case":
        """Return a copy that has the plan as its last, under a name of its own."""
        plan = self.apart_from_locked(plan)
        others = [other for other in self.plans if other.uid != plan.uid]
        named = replace(plan, name=unused_name(plan.name, [other.name for other in others]))
        return replace(self, plans=(*others, named))

    def apart_from_locked(self, plan: PlanRecord) -> PlanRecord:
        """Return the plan as it is; or as a copy, if it would take the place of one that is locked."""
        locked = next((each for each in self.plans if each.uid == plan.uid and each.lock), None)
        if locked is None or (plan.lock, plan.name, plan.shots, plan.problem) == (
            locked.lock,
            locked.name,
            locked.shots,
            locked.problem,
        ):
            return plan
        name = (
            f"{plan.name[: MAX_NAME_LENGTH - len(' copy')]} copy" if plan.name == locked.name else plan.name
        )
        return replace(plan, uid=uuid4().hex, name=name, lock=None)

    def restoring(self, plan: PlanRecord) -> "Case":
        """Return a copy with the outlines and the prescription as they were when the plan was made."""
        wanted = {each.uid: each for each in plan.problem.outlines}
        structures = [
            replace(each, name=old.name, region=old.region) if (old := wanted.pop(each.uid, None)) else each
            for each in self.structures
        ]
        kept = {uid: cells for uid, cells in self.cut_out.items() if self.find(uid) in structures}
        restored = replace(self, structures=(*structures, *wanted.values()), cut_out=kept)
        return replace(restored.holding(plan), plans=self.plans)

    def holding(self, plan: PlanRecord) -> "Case":
        """Return a copy with the plan, and with no more edits than it takes to make that current."""
        case, problem = self.with_plan(plan), plan.problem
        if case.is_current(plan):
            return case
        structures, prescription = adopting(problem, self.prescription, self.structures)
        skin = problem.skin or self.skin
        skin_uid = next((each.uid for each in structures if skin and each.region == skin.outline), None)
        prescription = replace(prescription, seed=plan.seed, use_skin=bool(problem.skin), skin_uid=skin_uid)
        if skin and skin.outline is None and skin is not self.image_skin:
            case = replace(case, skin_series=0)  # so that it does not move with a series that did not give it
        if problem.has_summed_limits and set(problem.earlier) != set(self.earlier):
            # A course that has been moved since then no longer lies with its series.
            known = {each: each for each in self.earlier}
            case = replace(
                case, earlier=tuple(known.get(each) or replace(each, series=None) for each in problem.earlier)
            )
        return replace(case, structures=structures, prescription=prescription, skin=skin, frame=problem.frame)

    def structure(self, name: str) -> Structure:
        """Return the structure of this name, without regard to case. Raise `InputError` if there is none."""
        for structure in self.structures:
            if structure.name.casefold() == name.strip().casefold():
                return structure
        raise self.lacking(f'There is no structure named "{name}".')

    def lacking(self, text: str) -> InputError:
        """Return an error about a missing structure, with those that there are and what was left out."""
        names = ", ".join(structure.name for structure in self.structures)
        existing = f"The structures are: {names}." if names else "The case has no structures."
        return InputError(f"{text} {existing}", notices=explaining(self.import_notices))

    def find(self, uid: str | None) -> Structure | None:
        return next((structure for structure in self.structures if structure.uid == uid), None)

    def with_role(self, role: Role) -> tuple[Structure, ...]:
        return tuple(structure for structure in self.structures if structure.role is role)

    def with_structure(self, changed: Structure) -> "Case":
        """Return a copy with this in place of the structure that has the same `uid`."""
        return replace(
            self, structures=tuple(changed if s.uid == changed.uid else s for s in self.structures)
        )


def _is_head_outline(structure: Structure) -> bool:
    is_named = structure.name.casefold() in _SKIN_NAMES or structure.interpreted_type == "EXTERNAL"
    return is_named and structure.role is not Role.TARGET and not structure.is_empty
