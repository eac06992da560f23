"""Where a target lies: its side, and its distance to the organs near it."""

from core.case.snapshot import Case
from core.model.lesions import lesions_of
from core.prescription.protocol_limits import protocol_limits
from core.structures.distances import gap_mm
from core.structures.organs import names_brain_or_body
from core.structures.structure import Role, Structure

NEARBY_MM = 20.0
_ON_MIDLINE_MM = 3.0  # the fit of the midline is good to about a mm, and real ones bend


def side_of(case: Case, target: Structure) -> str:
    """Return "left", "right", "midline" or "both sides"; or nothing, if the midline is not known."""
    if case.midline is None or target.is_empty:
        return ""
    offsets_mm = [float(case.midline.left_mm(each.region.centroid_mm)) for each in lesions_of(target, 0, 0)]
    sides = {"left" if mm > 0 else "right" for mm in offsets_mm if abs(mm) > _ON_MIDLINE_MM}
    return "both sides" if len(sides) > 1 else next(iter(sides), "midline")


def nearby_organs_mm(case: Case, target: Structure) -> dict[str, float]:
    """Return the gap from a target's outline to each organ within `NEARBY_MM`, by name, the nearest first."""
    protocol = case.prescription.protocol
    gaps_mm = {
        each.name: gap_mm(target.region, each.region, within_mm=NEARBY_MM)
        for each in case.structures
        if not (
            target.is_empty or each.is_empty or each.role is Role.TARGET or names_brain_or_body(each.name)
        )
        and (each.role is Role.CRITICAL or (protocol and protocol_limits(protocol, each)))
    }
    return {name: mm for name, mm in sorted(gaps_mm.items(), key=lambda pair: pair[1]) if mm <= NEARBY_MM}
