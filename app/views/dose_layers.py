"""Drawing a dose on one slice: its lines, its wash, and where it misses."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph
from numpy.typing import NDArray

from app.state.review import Shown
from core.display import SPILLED, UNDER_DOSED, Isodose, IsodoseLevel, Plane, Section, isodoses, kept_stretches
from core.geometry import Floats

WASH_COLORS = pyqtgraph.colormap.get("plasma").getLookupTable(nPts=256, alpha=False)


def isodose_lines(
    isodose: Isodose, section: Section, shown: Shown, plane: Plane, index: int
) -> list[tuple[float, Floats]]:
    """Return each line of an isodose with its dose in Gy."""
    lines = []
    for prescription_gy, gy in isodose.doses_gy(shown.prescriptions_gy).items():
        for line in section.lines(gy):
            if prescription_gy is None:
                lines.append((gy, line))
            else:
                is_kept = shown.territories.holds(prescription_gy, plane.to_patient(line, index))
                lines += [(gy, stretch) for stretch in kept_stretches(line, is_kept)]
    return lines


def wash_from_gy(levels: Sequence[IsodoseLevel], prescriptions_gy: Sequence[float]) -> float:
    """Return the lowest isodose that is shown, or half the lowest prescription if that is less."""
    shown = (
        gy for each in isodoses(levels, prescriptions_gy) for gy in each.doses_gy(prescriptions_gy).values()
    )
    return min([min(prescriptions_gy) / 2, *shown])


def wash(section: Section, lowest_gy: float, highest_gy: float) -> NDArray[np.uint8]:
    share = (section.values - lowest_gy) / max(highest_gy - lowest_gy, 1e-6)
    return np.dstack(
        [WASH_COLORS[(np.nan_to_num(share).clip(0, 1) * 255).astype(int)], (share >= 0) * np.uint8(120)]
    )


def misses(section: Section, shown: Shown) -> NDArray[np.uint8]:
    """Return RGBA that marks target under its prescription, and other tissue over the nearest target's."""
    points, wanted_gy = section.points_mm, np.zeros(section.values.shape)
    low, high = points.min((0, 1)), points.max((0, 1))
    for target in shown.problem.targets if shown.problem else ():
        region = target.structure.region
        if (region.bounds_mm[0] <= high).all() and (low <= region.bounds_mm[1]).all():
            wanted_gy = np.maximum(wanted_gy, target.prescription_gy * region.contains(points))
    spills = (wanted_gy == 0) & (section.values >= min(shown.prescriptions_gy))
    if len(shown.prescriptions_gy) > 1 and spills.any():
        spills[spills] = section.values[spills] >= shown.territories.least_prescription_gy(points[spills])
    pixels = np.zeros((*section.values.shape, 4), np.uint8)
    pixels[section.values < wanted_gy] = (*UNDER_DOSED, 220)
    pixels[spills] = (*SPILLED, 220)
    return pixels
