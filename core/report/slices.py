"""Three slices through a lesion, or through the hottest point of a plan with no target."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from reportlab.platypus import Flowable

from core.case.snapshot import Case
from core.display.palette import HALF_PRESCRIPTION, PRESCRIPTION
from core.display.sections import Orientation, Plane, dose_section, mask_outline
from core.geometry import Floats, Grid, bounding_box
from core.imaging.image import Image
from core.model.lesions import Lesion
from core.model.plan import Plan
from core.report.drawing import Key, LineLayer, Pen, View, Views
from core.report.layout import note
from core.report.tables import position_cells
from core.structures.region import inner_point

_MARGIN_MM = 10.0  # around the lesion: room for the half-prescription isodose
_SAMPLES, _DOSE_SAMPLES = 150, 100  # across a slice, which is 58 mm wide on paper
_OVERLAP = 1.04  # samples reach past the frame, so that an outline that leaves it is not closed along it
_DASHES = (2.5, 1.2)  # a structure may have any colour, so isodoses differ in more than that


def lesion_slices(case: Case, plan: Plan, lesion: Lesion | None, pens: Mapping[str, Pen]) -> list[Flowable]:
    """Return three slices through a lesion, their key, and a note of their position."""
    views = slice_views(case, plan, lesion, pens)
    drawn = dict.fromkeys((name, pen) for view in views for name, pen, _ in reversed(view.layers))
    center_mm, frame = _focus(plan, lesion)[0], plan.problem.frame
    leksell = f", which is Leksell ({', '.join(position_cells(center_mm, frame))})" if frame else ""
    place = f"Through ({', '.join(position_cells(center_mm))}) mm{leksell}."
    return [Views(views), Key(list(drawn), on_dark=bool(case.image)), note(place)]


def _focus(plan: Plan, lesion: Lesion | None) -> tuple[Floats, float]:
    """Return the point that the slices pass through, and how far around it there is something to show."""
    if lesion is None:
        return plan.dose.hottest_mm, max((shot.collimator_mm for shot in plan.shots), default=_MARGIN_MM)
    center_mm = inner_point(lesion.region)
    return center_mm, float(np.abs(np.array(lesion.region.bounds_mm) - center_mm).max())


def slice_views(case: Case, plan: Plan, lesion: Lesion | None, pens: Mapping[str, Pen]) -> list[View]:
    """Return the three views through a lesion or the hottest point, along the image's own axes."""
    center_mm, reach_mm = _focus(plan, lesion)
    width_mm = 2 * (reach_mm + _MARGIN_MM)
    at_center = Grid.from_steps((1, 1, 1), center_mm, case.grid.directions)
    views = []
    for orientation in Orientation:
        plane = Plane.from_grid(at_center, orientation)
        center_uv = plane.to_uv(center_mm)
        views.append(
            View(
                title=orientation.name.title(),
                center_uv=center_uv,
                width_mm=width_mm,
                edge_letters=plane.edge_letters,
                shades=_shades(case.image, _samples(plane, center_uv, width_mm)) if case.image else None,
                layers=_layers(plan, lesion, pens, plane, center_uv, _OVERLAP * width_mm),
            )
        )
    return views


def _layers(
    plan: Plan,
    lesion: Lesion | None,
    pens: Mapping[str, Pen],
    plane: Plane,
    center_uv: Floats,
    width_mm: float,
) -> list[LineLayer]:
    """Return the lines to draw, from the bottom: critical structures, targets, and isodoses."""
    extent_uv = center_uv - width_mm / 2, center_uv + width_mm / 2
    points_mm = _samples(plane, center_uv, width_mm)
    low_mm, high_mm = bounding_box(points_mm[[0, -1]][:, [0, -1]])
    layers = []
    for structure in reversed(plan.problem.structures):
        own_low_mm, own_high_mm = structure.region.bounds_mm
        is_near = (own_low_mm <= high_mm).all() and (low_mm <= own_high_mm).all()
        if is_near and (inside := structure.region.contains(points_mm)).any() and not inside.all():
            pen = replace(
                pens[structure.name], width=1.0 if lesion and structure.name == lesion.target else 0.5
            )
            layers.append((structure.name, pen, mask_outline(inside, extent_uv)))
    if section := dose_section(plan.dose, plane, 0, extent_uv=extent_uv, samples=_DOSE_SAMPLES):
        for share, color in ((0.5, HALF_PRESCRIPTION), (1.0, PRESCRIPTION)):
            gy = share * (lesion.prescription_gy if lesion else plan.prescriptions_gy[0])
            layers.append((f"{gy:g} Gy", Pen(color=color, dashes=_DASHES), section.lines(gy)))
    return layers


def _samples(plane: Plane, center_uv: Floats, width_mm: float) -> Floats:
    """Return points that evenly fill a square, as rows from the top."""
    offsets_mm = width_mm * ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5)[:, None]
    right, down = plane.basis
    return (plane.to_patient(center_uv, 0) + offsets_mm * down)[:, None] + offsets_mm * right


def _shades(image: Image, points_mm: Floats) -> NDArray[np.uint8]:
    level, width = image.default_window
    share = np.clip((image.value_at(points_mm) - level) / width + 0.5, 0, 1)
    return np.rint(255 * np.nan_to_num(1 - share if image.inverted else share)).astype(np.uint8)
