"""What the contact sheet shows: a slice of every lesion, or every slice of one target."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from app.state.review import PlanStatus
from app.state.tour import Stop
from app.theme import FAINT, MET, TEXT, UNMET, legible
from app.widgets import volume_text
from app.workstation import Workstation
from core import Structure
from core.display import Plane, region_outline
from core.geometry import Floats, box_corners
from core.structures import inner_point

_AROUND_HOTTEST_MM = 26.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Tile:
    subject: object  # a picture is kept while this stays equal
    index: int  # of the slice
    middle_mm: Floats
    span_mm: float
    title: tuple[str, str]  # text and colour
    caption: tuple[str, str]
    tip: str
    visit: Callable[[], None]
    is_selected: bool = False
    is_marked: bool = False  # with a cross in its middle


def lesion_tiles(station: Workstation, plane: Plane) -> list[Tile]:
    """Return a slice through each lesion."""
    return [
        Tile(
            subject=stop.region,
            index=plane.index_at(inner_point(stop.region)),
            middle_mm=np.mean(stop.region.bounds_mm, axis=0),
            # Room for the half isodose, which is about half as wide again as the lesion.
            span_mm=1.6 * float(np.ptp(stop.region.bounds_mm, axis=0).max()) + 7,
            title=(stop.name, legible(stop.target.color).name()),
            caption=_dose_and_coverage(station, stop),
            tip=f"{stop.name}, {volume_text(stop.region.volume_mm3 / 1000)} cc",
            visit=partial(station.tour.visit, stop),
            is_selected=stop.target is station.session.selected,
        )
        for stop in station.tour.stops()
    ]


def lightbox_tiles(station: Workstation, plane: Plane) -> list[Tile]:
    """Return every slice through the selected target, or else the first, and each organ's hottest slice."""
    stops, selected = station.tour.stops(), station.session.selected
    target = next(
        (stop.target for stop in stops if stop.target is selected), stops[0].target if stops else None
    )
    slices = [tile for stop in stops if stop.target is target for tile in _slices_of(station, stop, plane)]
    return [*slices, *_hottest_slices(station, plane)]


def _slices_of(station: Workstation, stop: Stop, plane: Plane) -> Iterator[Tile]:
    bounds_mm = stop.region.bounds_mm
    corners_mm, middle_uv = box_corners(*bounds_mm), plane.to_uv(np.mean(bounds_mm, axis=0))
    heights_mm, ends = corners_mm @ plane.normal, [plane.index_at(each) for each in corners_mm]
    indices = [
        n for n in range(min(ends), max(ends) + 1) if heights_mm.min() < plane.height_mm(n) < heights_mm.max()
    ]
    for index in sorted(indices or [plane.index_at(inner_point(stop.region))], key=plane.slice_number):
        middle_mm = plane.to_patient(middle_uv, index)
        yield Tile(
            subject=(stop.region, index),
            index=index,
            middle_mm=middle_mm,
            span_mm=1.2 * float(np.ptp(plane.extent_uv(corners_mm), axis=0).max()) + 6,
            title=(stop.name, legible(stop.target.color).name()),
            caption=(_place_text(station, plane, middle_mm), FAINT),
            tip=f"{stop.name}, slice {plane.slice_number(index)}",
            visit=partial(_go_to, station, stop, middle_mm),
            is_selected=index == plane.index_at(station.display.crosshair_mm),
        )


def _hottest_slices(station: Workstation, plane: Plane) -> Iterator[Tile]:
    plan = station.review.plan if station.review.shown.status is PlanStatus.CURRENT else None
    for avoid in plan.problem.avoid if plan else ():
        organ: Structure = station.session.case.find(avoid.structure.uid) or avoid.structure
        dvh = station.review.shown.dvhs[avoid.structure.name]
        yield Tile(
            subject=(organ.region, dvh),
            index=_slice_through(organ, dvh.hottest_mm, plane),
            middle_mm=dvh.hottest_mm,
            span_mm=_AROUND_HOTTEST_MM,
            title=(organ.name, legible(organ.color).name()),
            caption=(f"D max {dvh.max_gy:.1f} Gy", TEXT),
            tip=f"The hottest point of {organ.name}",
            visit=partial(station.display.move_crosshair, dvh.hottest_mm),
            is_marked=True,
        )


def _slice_through(organ: Structure, point_mm: Floats, plane: Plane) -> int:
    """Return the slice nearest to a point of an organ's surface, or the next if only that cuts it."""
    index = plane.index_at(point_mm)
    beyond = index + (1 if point_mm @ plane.normal > plane.height_mm(index) else -1)
    is_missed = not region_outline(organ.region, plane, index)
    is_there = 0 <= beyond < plane.grid.shape[plane.axis]
    return beyond if is_missed and is_there and region_outline(organ.region, plane, beyond) else index


def _go_to(station: Workstation, stop: Stop, point_mm: Floats) -> None:
    station.tour.visit(stop)
    station.display.move_crosshair(point_mm)


def _place_text(station: Workstation, plane: Plane, point_mm: Floats) -> str:
    text = f"Slice {plane.slice_number(plane.index_at(point_mm))}"
    if frame := station.session.case.frame:
        axis = int(np.abs(plane.normal).argmax())
        text += f"  {'XYZ'[axis]} {frame.to_leksell(point_mm)[axis]:.1f}"
    return text


def _dose_and_coverage(station: Workstation, stop: Stop) -> tuple[str, str]:
    """Return a lesion's dose and coverage as text, and the colour for it."""
    text, plan = f"{station.session.case.prescription.aim(stop.target).dose_gy:g} Gy", station.review.plan
    if not plan or station.review.shown.status is not PlanStatus.CURRENT:
        return text, FAINT
    pairs = zip(plan.problem.lesions, plan.lesion_indices, strict=True)
    own = [(lesion, indices) for lesion, indices in pairs if lesion.target == stop.target.name]
    if len(own) < (stop.number or 1):
        return text, FAINT
    lesion, indices = own[(stop.number or 1) - 1]
    goals = [goal for goal in plan.goals if goal.structure == lesion.target and lesion.label in goal.measure]
    if all(goal.met for goal in goals):
        return f"{text}  {indices.coverage:.1%}", MET
    return f"{text}  {indices.coverage:.1%} !", UNMET
