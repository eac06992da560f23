"""The dose that was given at a visit: our own plan's, or another system's."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from core.case.snapshot import Case
from core.dose.dose_grid import Dose
from core.importing.plans.files import having_read, read_doses
from core.importing.plans.targets import Pairing
from core.notices import Code, Notice
from core.planning.results import evaluate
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

    dose: Dose
    targets: tuple[tuple[Region, float], ...]  # each with its prescription in Gy, or NaN
    fractions: int | None
    treated_on: date | None = None

    def given_to(self, lesion: Region) -> GivenDose:
        """Return a lesion's dose. Its target is found by place, since it may have had a margin."""
        points_mm = sample_interior(lesion, _POINTS)
        gy = self.dose.at(points_mm, np.nan)
        prescribed_gy = [
            dose_gy for region, dose_gy in self.targets if region.contains(points_mm).mean() > 0.5
        ]
        is_hot = np.nan_to_num(gy).mean() > _TREATED_SHARE * self.dose.max_gy
        return GivenDose(
            is_target=bool(prescribed_gy or is_hot),
            prescription_gy=float(np.fmax.reduce([np.nan, *prescribed_gy])),
            fractions=self.fractions,
            mean_gy=float(gy.mean()),
            d99_gy=float(np.percentile(gy, 1)),
        )


def own_treatment(case: Case) -> tuple[Treatment | None, list[Notice]]:
    """Return the case's last plan that is up to date, as the one that was delivered."""
    record = next((each for each in reversed(case.plans) if case.is_current(each)), None)
    if record is None:
        text = "None of its plans is up to date, so it counts as a visit with no treatment."
        return None, [Notice(Code.PLAN_FILES_DOUBTFUL, "plan", text)] if case.plans else []
    treatment = Treatment(
        dose=record.imported_dose or evaluate(record).dose,
        targets=tuple((each.structure.region, each.prescription_gy) for each in record.problem.targets),
        fractions=record.problem.delivery.fractions,
        treated_on=case.prescription.treated_on,
    )
    which = f", the last of its {len(case.plans)} that is up to date," if len(case.plans) > 1 else ""
    text = f'The plan "{record.name}"{which} is taken to have been delivered.'
    return treatment, [Notice(Code.SETTING_ASSUMED, record.name, text), *record.origin_notices]


def imported_treatment(
    case: Case, paths: Sequence[Path], cancelled: CancelCheck
) -> tuple[Case, Treatment, list[Notice]]:
    """Read the RT dose among a case's files. Return too the case, which now counts those files as used."""
    stated = read_doses(case, paths, cancelled)
    assert stated.dose
    pairing = Pairing(case, stated, ())
    doses_gy = {each.name: each.dose_gy or stated.dose_gy for each in stated.targets}
    treatment = Treatment(
        dose=stated.dose,
        targets=tuple(
            (each.region, doses_gy.get(name) or np.nan) for name, each in pairing.structures.items()
        ),
        fractions=stated.fractions,
    )
    return having_read(case, stated), treatment, [*stated.notices, *pairing.notices]
