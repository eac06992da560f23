"""The volumes that predict necrosis: V12 in one fraction, and V20 or V24 in several."""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from core.dose.dose_grid import Dose
from core.metrics.indices import NECROSIS_LEVEL_GY, necrosis_level_gy
from core.model.plan import Plan
from core.planning.assessment import conformity_of


@dataclass(frozen=True, kw_only=True)
class IrradiatedVolume:
    """The connected isodose around a lesion or a target.

    Attributes:
        cc: Its volume, lesions included. If it is shared, that is the volume around all who share it.
        outside_cc: Its volume outside the lesion or target, or NaN if it is shared.
        shared_with: The numbers of the other lesions that it reaches.
    """

    cc: float
    outside_cc: float
    shared_with: frozenset[int] = frozenset()


@dataclass(frozen=True, kw_only=True)
class IrradiatedVolumes:
    level_gy: float
    head_cc: float
    of_lesions: tuple[IrradiatedVolume, ...]
    of_targets: tuple[IrradiatedVolume, ...]


_KEPT: WeakKeyDictionary[Dose, IrradiatedVolumes] = WeakKeyDictionary()


def are_irradiated_volumes_known(plan: Plan) -> bool:
    """Return whether `irradiated_volumes` would answer at once."""
    is_v12 = necrosis_level_gy(plan.problem.delivery.fractions) == NECROSIS_LEVEL_GY
    return plan.dose in _KEPT or (is_v12 and all(math.isfinite(i.v12_cc) for i in plan.lesion_indices))


def irradiated_volumes(plan: Plan) -> IrradiatedVolumes:
    """Return the volumes at the dose level that suits the plan's number of fractions."""
    if plan.dose not in _KEPT:
        _KEPT[plan.dose] = _measured(plan)
    return _KEPT[plan.dose]


def _measured(plan: Plan) -> IrradiatedVolumes:
    problem, level_gy = plan.problem, necrosis_level_gy(plan.problem.delivery.fractions)
    is_v12 = level_gy == NECROSIS_LEVEL_GY
    # For each lesion, those that share its isodose, and that isodose's volume.
    pieces = {
        number: (frozenset([number]), indices.v12_cc)
        for number, indices in enumerate(plan.lesion_indices)
        if is_v12 and math.isfinite(indices.v12_cc)
    }
    if missing := [number for number in range(len(problem.lesions)) if number not in pieces]:
        conformity = conformity_of(problem, plan.dose, plan.lesion_dvhs)
        for number in missing:
            if number not in pieces:
                group, cc = conformity.joined_at(number, level_gy)
                pieces |= dict.fromkeys(group, (group, cc))

    def around(own: set[int]) -> IrradiatedVolume:
        groups = dict(pieces[number] for number in sorted(own))
        others = frozenset[int]().union(*groups) - own
        inside_cc = sum(plan.lesion_dvhs[number].cc_above(level_gy) for number in own)
        cc = max(sum(groups.values()), inside_cc)  # measured twice if it lies wholly inside; NaN stays
        return IrradiatedVolume(cc=cc, outside_cc=math.nan if others else cc - inside_cc, shared_with=others)

    of_targets = [
        IrradiatedVolume(cc=indices.v12_cc, outside_cc=indices.v12_outside_cc)
        if is_v12 and math.isfinite(indices.v12_cc)
        else around({n for n, lesion in enumerate(problem.lesions) if lesion.target_number == number})
        for number, indices in enumerate(plan.indices)
    ]
    return IrradiatedVolumes(
        level_gy=level_gy,
        head_cc=plan.whole_head.v12_cc if is_v12 else plan.dose.cc_above(level_gy),
        of_lesions=tuple(around({number}) for number in range(len(problem.lesions))),
        of_targets=tuple(of_targets),
    )
