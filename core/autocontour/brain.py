"""Outlining a case's brain and brainstem in one step."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from core.anatomy.midline import Midline
from core.case.snapshot import Case
from core.errors import InputError
from core.model.problem import MAX_TARGET_CC
from core.structures.mask import Mask
from core.structures.structure import Role, Structure, unused_color
from core.support.work import CancelCheck, ProgressCallback, ignore_progress, never

_ROLES = {"Brain": Role.OTHER, "Brainstem": Role.CRITICAL}


class FittedAnatomy(NamedTuple):
    brain: Structure
    brainstem: Structure
    midline: Midline


def outline_anatomy(
    case: Case,
    *,
    targets: Sequence[Structure] | None = None,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> tuple[Structure, Structure]:
    """Return the structures `Brain` and `Brainstem`, marked as automatic. The case is not changed.

    Args:
        case: A case with a T1-weighted MRI. The first such series is used.
        targets: Structures to leave out of the fit, beside those whose role is target.
        progress: Called as the fit goes on.
        cancelled: Polled; once it is true, `Cancelled` is raised.

    Raises:
        InputError: No series is a T1-weighted MRI of a head.
    """
    brain, brainstem, _ = fit_anatomy(case, targets=targets, progress=progress, cancelled=cancelled)
    return brain, brainstem


def fit_anatomy(
    case: Case,
    *,
    targets: Sequence[Structure] | None = None,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> FittedAnatomy:
    """Return what `outline_anatomy` does for the same arguments, and the midsagittal plane."""
    from core.anatomy.brain import brain_and_brainstem  # its libraries would slow every start

    by_uid = {each.uid: each for each in (*case.with_role(Role.TARGET), *(targets or ()))}
    # Anything larger, such as the target of a whole-brain treatment, is no tumour.
    regions = [each.region for each in by_uid.values() if 0 < each.volume_cc <= MAX_TARGET_CC]
    refusals = []
    for image in case.images:
        try:
            *found, midline = brain_and_brainstem(
                image, case.grid, regions, progress=progress, cancelled=cancelled
            )
        except InputError as error:
            refusals.append(str(error))
            continue
        brain, brainstem = (
            Structure(
                name=name,
                role=role,
                region=outlined.region,
                color=unused_color(role, [each.color for each in case.structures]),
                automatic=True,
                caution=" ".join(outlined.cautions),
            )
            for (name, role), outlined in zip(_ROLES.items(), found, strict=True)
        )
        return FittedAnatomy(brain, brainstem, midline)
    raise InputError(
        " ".join(dict.fromkeys(refusals)) + " Outlining takes a T1-weighted MRI of the head."
        if refusals
        else "The brain cannot be outlined: the case has no image. Open a T1-weighted MRI of the head."
    )


def lacking_anatomy(case: Case) -> list[str]:
    """Return the names of those of the two that the case lacks. "Brain stem" is a brainstem too."""
    present = {re.sub(r"[\s_-]", "", each.name).casefold() for each in case.structures}
    return [name for name in _ROLES if name.casefold() not in present]


def with_anatomy(
    case: Case,
    *,
    targets: Sequence[Structure] | None = None,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Case:
    """Return the case with whichever of the brain and the brainstem it lacks."""
    if not lacking_anatomy(case):
        return case
    return with_fitted(case, fit_anatomy(case, targets=targets, progress=progress, cancelled=cancelled))


def with_fitted(case: Case, fit: FittedAnatomy) -> Case:
    """Return the case with the midline, and with whichever of the two outlines it lacks."""
    added = [each for each in (fit.brain, fit.brainstem) if each.name in lacking_anatomy(case)]
    cut_out = dict(case.cut_out)
    if fit.brainstem in added and isinstance(fit.brainstem.region, Mask):
        cut_out[fit.brainstem.uid] = Mask.empty(fit.brainstem.region.lattice)
    return replace(case, structures=(*case.structures, *added), midline=fit.midline, cut_out=cut_out)
