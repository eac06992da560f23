"""Keeping the targets out of the brainstem that the program outlined, whenever they are drawn."""

from dataclasses import replace

from core.case.snapshot import Case
from core.model.problem import MAX_TARGET_CC
from core.structures.mask import Mask
from core.structures.structure import Role


def with_targets_cut_out(case: Case) -> Case:
    """Return the case with today's targets taken out of each structure in `cut_out`.

    What was taken out before is put back first, so a target that is erased leaves no hole in the organ.
    """
    for uid, removed in case.cut_out.items():
        organ = case.find(uid)
        if organ is None or organ.role is Role.TARGET or not isinstance(organ.region, Mask):
            continue
        if not organ.region.lattice.same_as(removed.lattice):
            continue
        whole = organ.region | removed if removed.volume_mm3 else organ.region
        (low, high), inside = whole.bounds_mm, Mask.empty(whole.lattice)
        for target in (each for each in case.with_role(Role.TARGET) if 0 < each.volume_cc <= MAX_TARGET_CC):
            own_low, own_high = target.region.bounds_mm
            if (own_low < high).all() and (low < own_high).all():
                inside |= Mask.from_region(target.region, whole.lattice) & whole
        if (region := whole - inside) != organ.region:
            case = replace(
                case.with_structure(replace(organ, region=region)), cut_out={**case.cut_out, uid: inside}
            )
    return case
