"""The dose that was given at a visit: our own plan's, or another system's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from core.case.snapshot import Case
from core.importing.plans.files import having_read, read_doses
from core.importing.plans.targets import Pairing
from core.model.course import Delivered, TreatedTarget
from core.model.plan import PlanRecord
from core.notices import Code, Notice
from core.planning.assessment import dose_field, engine_for
from core.structures.region import Region, sample_interior
from core.support.work import CancelCheck

_POINTS = 4000
# Where the files name no target: a treated lesion's mean is over this share of the maximum, even if another
# has twice its prescription.
_TREATED_SHARE = 0.25


@dataclass(frozen=True, kw_only=True)
class GivenDose:
    """What one lesion got in one course, over all fractions. NaN stands for not known."""

    is_target: bool  # or else it only got some of the dose to others
    prescription_gy: float
    fractions: int | None
    mean_gy: float
    d99_gy: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Treatment:
    """A course, in the coordinates of its own case."""

    delivered: Delivered
    fractions: int | None
    treated_on: date | None = None

    def given_to(self, lesion: Region) -> GivenDose:
        """Return a lesion's dose. Its target is found by place, since it may have had a margin."""
        points_mm = sample_interior(lesion, _POINTS)
        dose = self.delivered.dose
        gy = dose.at(points_mm, np.nan)
        prescribed_gy = [
            each.prescription_gy or np.nan
            for each in self.delivered.targets
            if each.region.contains(points_mm).mean() > 0.5
        ]
        is_hot = np.nan_to_num(gy).mean() > _TREATED_SHARE * dose.max_gy
        return GivenDose(
            is_target=bool(prescribed_gy or is_hot),
            prescription_gy=float(np.fmax.reduce([np.nan, *prescribed_gy])),
            fractions=self.fractions,
            mean_gy=float(gy.mean()),
            d99_gy=float(np.percentile(gy, 1)),
        )


def own_treatment(case: Case) -> tuple[Treatment | None, list[Notice]]:
    """Return the case's last plan that is up to date, a locked one soonest, as the one that was delivered."""
    current = [each for each in reversed(case.plans) if case.is_current(each)]
    if not current:
        text = "None of its plans is up to date, so it counts as a visit with no treatment."
        return None, [Notice(Code.PLAN_FILES_DOUBTFUL, "plan", text)] if case.plans else []
    locked = [each for each in current if each.lock]
    record = (locked or current)[0]
    treatment = Treatment(
        delivered=_delivered_by(record),
        fractions=record.problem.delivery.fractions,
        treated_on=case.prescription.treated_on,
    )
    text = f'The plan "{record.name}" is taken to have been delivered.'
    is_sure = len(locked) == 1 if any(each.lock for each in case.plans) else len(current) == 1
    if not is_sure:
        text += f" The case has {len(case.plans)} plans. To choose another, lock it and no other."
    code = Code.SETTING_ASSUMED if is_sure else Code.PLAN_FILES_DOUBTFUL
    return treatment, [Notice(code, record.name, text), *record.origin_notices]


def _delivered_by(record: PlanRecord) -> Delivered:
    """Keep of a plan only what its dose is calculated from, so that the rest cannot name anybody."""
    problem = replace(record.problem, avoid=(), earlier=(), protocol=None, notices=())
    targets = tuple(
        TreatedTarget(each.structure.name, each.structure.region, each.prescription_gy)
        for each in problem.targets
    )
    if record.imported_dose:
        return Delivered(dose=record.imported_dose, targets=targets)
    dose = dose_field(problem, engine_for(problem)[0], record.shots)
    return Delivered(dose=dose, targets=targets, plan=PlanRecord(problem=problem, shots=record.shots))


def imported_treatment(
    case: Case, paths: Sequence[Path], cancelled: CancelCheck
) -> tuple[Case, Treatment, list[Notice]]:
    """Read the RT dose among a case's files. Return too the case, which now counts those files as used."""
    stated = read_doses(case, paths, cancelled)
    assert stated.dose
    pairing = Pairing(case, stated, ())
    doses_gy = {each.name: each.dose_gy or stated.dose_gy for each in stated.targets}
    targets = tuple(
        TreatedTarget(each.name, each.region, doses_gy.get(name)) for name, each in pairing.structures.items()
    )
    treatment = Treatment(delivered=Delivered(dose=stated.dose, targets=targets), fractions=stated.fractions)
    return having_read(case, stated), treatment, [*stated.notices, *pairing.notices]
