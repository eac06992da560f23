"""The report's slices: three through a point, or every one through a tumour."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from reportlab.platypus import Flowable

from core.case.snapshot import Case
from core.display.palette import HALF_PRESCRIPTION, PRESCRIPTION
from core.display.sections import Orientation, Plane, dose_section, mask_outline
from core.dose.dose_grid import Dose
from core.dose.summed import SummedDose
from core.geometry import Floats, Grid, bounding_box, box_corners
from core.imaging.image import Image
from core.model.course import TREATED_COLOR, course_doses
from core.model.lesions import Lesion
from core.model.plan import Plan
from core.report.drawing import Key, LineLayer, Pen, View, Views
from core.report.layout import note
from core.report.tables import position_cells
from core.structures.region import Region, inner_point
from core.structures.structure import Color
from core.support.work import CancelCheck, stop_if

_MARGIN_MM = 10.0  # around the lesion: room for the half-prescription isodose
_SAMPLES, _DOSE_SAMPLES = 150, 100  # across a slice, which is 58 mm wide on paper
_SMALL_SHARE, _SMALL_ACROSS = 0.6, 5  # of those samples, for the slices in a sheet of so many across
_SHEET_MARGIN_MM, _ORGAN_WIDTH_MM, _SUM_WIDTH_MM = 6.0, 36.0, 60.0
_LIMIT_COLOR: Color = (255, 255, 255)
_OVERLAP = 1.04  # samples reach past the frame, so that an outline that leaves it is not closed along it
_DASHES = (2.5, 1.2)  # a structure may have any colour, so isodoses differ in more than that


def lesion_slices(case: Case, plan: Plan, lesion: Lesion | None, pens: Mapping[str, Pen]) -> list[Flowable]:
    """Return three slices through a lesion, their key, and a note of their position."""
    return _with_key(case, plan, slice_views(case, plan, lesion, pens), _focus(plan, lesion)[0])


def organ_slices(
    case: Case, plan: Plan, name: str, limit_gy: float, pens: Mapping[str, Pen]
) -> list[Flowable]:
    """Return three slices through an organ's hottest point, with the isodose of its limit."""
    center_mm, lesions = plan.dvhs[name].hottest_mm, plan.problem.lesions
    nearest = min(lesions, key=lambda each: each.gap_mm(center_mm), default=None)
    levels = [(limit_gy, _LIMIT_COLOR), _levels(plan, nearest)[-1]]
    painter = _Painter(case, plan, pens, name, levels, _ORGAN_WIDTH_MM)
    return _with_key(case, plan, [painter.view(center_mm, each) for each in Orientation], center_mm)


def summed_slices(
    case: Case, plan: Plan, name: str, center_mm: Floats, pens: Mapping[str, Pen]
) -> list[Flowable]:
    """Return three slices through a point, with the physical dose of all courses and the treated targets."""
    dose = SummedDose(course_doses(case.earlier, 0.0, plan.dose, 1), skin=plan.dose.skin)
    nearest = min(plan.problem.lesions, key=lambda each: each.gap_mm(center_mm), default=None)
    treated = [
        (
            f"Treated, {course.date or 'undated'}",
            each.region,
            Pen(color=TREATED_COLOR, width=0.7, dashes=(0.8, 1.2)),
        )
        for course in case.earlier
        for each in course.targets
    ]
    painter = _Painter(
        case, plan, pens, name, _levels(plan, nearest), _SUM_WIDTH_MM, dose=dose, further=treated
    )
    return _with_key(case, plan, [painter.view(center_mm, each) for each in Orientation], center_mm)


def every_slice(case: Case, plan: Plan, pens: Mapping[str, Pen], cancelled: CancelCheck) -> list[Flowable]:
    """Return rows of the scan's axial slices through the targets, from the top down, and their key."""
    main = max(plan.problem.lesions, key=lambda each: each.region.volume_mm3)
    axial = Plane.from_grid(case.grid, Orientation.AXIAL)
    corners_mm = box_corners(*bounding_box([each.region.bounds_mm for each in plan.problem.lesions]))
    low_uv, high_uv = axial.extent_uv(corners_mm)
    width_mm = float((high_uv - low_uv).max()) + 2 * _SHEET_MARGIN_MM
    painter = _Painter(case, plan, pens, main.target, _levels(plan, main), width_mm, _SMALL_SHARE)
    ends = [axial.index_at(corner) for corner in corners_mm]
    views = []
    for index in sorted(range(min(ends), max(ends) + 1), key=axial.slice_number, reverse=True):
        stop_if(cancelled)
        view = painter.view(axial.to_patient((low_uv + high_uv) / 2, index), Orientation.AXIAL)
        if any(name == each.target for name, _, _ in view.layers for each in plan.problem.lesions):
            views.append(replace(view, title=f"Slice {axial.slice_number(index)}"))
    rows = [
        Views(views[n : n + _SMALL_ACROSS], across=_SMALL_ACROSS) for n in range(0, len(views), _SMALL_ACROSS)
    ]
    return [*rows, _key(case, views)]


def _with_key(case: Case, plan: Plan, views: list[View], center_mm: Floats) -> list[Flowable]:
    frame = plan.problem.frame
    leksell = f", which is Leksell ({', '.join(position_cells(center_mm, frame))})" if frame else ""
    place = f"Through ({', '.join(position_cells(center_mm))}) mm in patient coordinates{leksell}."
    return [Views(views), _key(case, views), note(place)]


def _key(case: Case, views: Sequence[View]) -> Key:
    drawn = dict.fromkeys((name, pen) for view in views for name, pen, _ in reversed(view.layers))
    return Key(list(drawn), on_dark=bool(case.image))


def _levels(plan: Plan, lesion: Lesion | None) -> list[tuple[float, Color]]:
    gy = lesion.prescription_gy if lesion else plan.prescriptions_gy[0]
    return [(gy / 2, HALF_PRESCRIPTION), (gy, PRESCRIPTION)]


def _focus(plan: Plan, lesion: Lesion | None) -> tuple[Floats, float]:
    """Return the point that the slices pass through, and how far around it there is something to show."""
    if lesion is None:
        return plan.dose.hottest_mm, max((shot.collimator_mm for shot in plan.shots), default=_MARGIN_MM)
    center_mm = inner_point(lesion.region)
    return center_mm, float(np.abs(np.array(lesion.region.bounds_mm) - center_mm).max())


def slice_views(case: Case, plan: Plan, lesion: Lesion | None, pens: Mapping[str, Pen]) -> list[View]:
    """Return the three views through a lesion or the hottest point, along the image's own axes."""
    center_mm, reach_mm = _focus(plan, lesion)
    painter = _Painter(
        case, plan, pens, lesion.target if lesion else "", _levels(plan, lesion), 2 * (reach_mm + _MARGIN_MM)
    )
    return [painter.view(center_mm, each) for each in Orientation]


@dataclass(frozen=True)
class _Painter:
    """Makes square views of one width. The structure that is named `main` gets the thickest line."""

    case: Case
    plan: Plan
    pens: Mapping[str, Pen]
    main: str
    levels: Sequence[tuple[float, Color]]  # isodoses, in Gy
    width_mm: float
    sample_share: float = 1.0
    dose: Dose | None = None  # in place of the plan's
    further: Sequence[tuple[str, Region, Pen]] = ()  # outlines that are no part of the plan

    def view(self, center_mm: Floats, orientation: Orientation) -> View:
        """Return the view through a point, along the image's own axes."""
        plane = Plane.from_grid(Grid.from_steps((1, 1, 1), center_mm, self.case.grid.directions), orientation)
        center_uv, image = plane.to_uv(center_mm), self.case.image
        return View(
            title=orientation.name.title(),
            center_uv=center_uv,
            width_mm=self.width_mm,
            edge_letters=plane.edge_letters,
            shades=_shades(image, self._samples(plane, center_uv, self.width_mm)) if image else None,
            layers=self._layers(plane, center_uv),
        )

    def _layers(self, plane: Plane, center_uv: Floats) -> list[LineLayer]:
        """Return the lines to draw, from the bottom: organs, targets, their outlines, and isodoses."""
        problem, width_mm = self.plan.problem, _OVERLAP * self.width_mm
        extent_uv = center_uv - width_mm / 2, center_uv + width_mm / 2
        points_mm = self._samples(plane, center_uv, width_mm)
        low_mm, high_mm = bounding_box(points_mm[[0, -1]][:, [0, -1]])
        drawn = [
            (
                each.name,
                each.region,
                replace(self.pens[each.name], width=1.0 if each.name == self.main else 0.5),
            )
            for each in reversed(problem.structures)
        ]
        drawn += [
            (
                f"{each.outline.name}, without its margin",
                each.outline.region,
                replace(self.pens[each.outline.name], width=0.4),
            )
            for each in problem.targets
            if each.margin_mm
        ]
        layers = []
        for name, region, pen in (*self.further, *drawn):
            own_low_mm, own_high_mm = region.bounds_mm
            is_near = (own_low_mm <= high_mm).all() and (low_mm <= own_high_mm).all()
            if is_near and (inside := region.contains(points_mm)).any() and not inside.all():
                layers.append((name, pen, mask_outline(inside, extent_uv)))
        samples = round(self.sample_share * _DOSE_SAMPLES)
        if section := dose_section(
            self.dose or self.plan.dose, plane, 0, extent_uv=extent_uv, samples=samples
        ):
            layers += [
                (f"{gy:g} Gy", Pen(color=color, dashes=_DASHES), section.lines(gy))
                for gy, color in self.levels
            ]
        return layers

    def _samples(self, plane: Plane, center_uv: Floats, width_mm: float) -> Floats:
        """Return points that evenly fill a square, as rows from the top."""
        count = round(self.sample_share * _SAMPLES)
        offsets_mm = width_mm * ((np.arange(count) + 0.5) / count - 0.5)[:, None]
        right, down = plane.basis
        return (plane.to_patient(center_uv, 0) + offsets_mm * down)[:, None] + offsets_mm * right


def _shades(image: Image, points_mm: Floats) -> NDArray[np.uint8]:
    level, width = image.default_window
    share = np.clip((image.value_at(points_mm) - level) / width + 0.5, 0, 1)
    return np.rint(255 * np.nan_to_num(1 - share if image.inverted else share)).astype(np.uint8)
