"""Where everything lies: silhouettes of the head, the structures and the shots, along the patient's axes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from reportlab.platypus import Flowable

from core.display.palette import collimator_color
from core.display.sections import Orientation, Plane, Section, mask_outline
from core.dose.shot import Shot
from core.dose.skin import Skin
from core.geometry import Box, Floats, Grid, bounding_box
from core.model.plan import ListedShot, Plan
from core.model.problem import Problem
from core.report.drawing import Key, Pen, View, Views
from core.structures.region import Region, rasterize
from core.structures.structure import Role, unused_color

MOST_IN_OWN_COLOR = 6  # more targets than this share one colour, and one entry in a key
TARGETS_PEN = Pen(color=unused_color(Role.TARGET, ()))
_TITLES = {
    Orientation.AXIAL: "From below",
    Orientation.CORONAL: "From the front",
    Orientation.SAGITTAL: "From the left",
}
_SKIN_PEN = Pen(color=(140, 148, 156), width=0.6, fill=0.08)
_CENTRE_PEN = Pen(color=(40, 44, 50), width=0.5)
_DOT_SHARE = 0.008  # of a view's width: the radius that marks a shot whose size is not known
_HEAD_HEIGHT_MM = 210.0  # an outline may go on to the shoulders
_SKIN_STEP_MM = 4.0
_STEPS_ACROSS_VIEW, _STEPS_ACROSS_REGION = 150, 44  # the finest that a silhouette is sampled
_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 41)).view(float).reshape(-1, 2)

Silhouettes = list[list[Floats]]  # closed lines in (u, v), for each orientation


def target_marks(problem: Problem) -> list[str]:
    """Return a number for each target: that in its name if they all have their own, or else its place."""
    endings = [re.search(r"[0-9]{1,3}$", target.structure.name) for target in problem.targets]
    own = [ending[0] for ending in endings if ending]
    return own if len(set(own)) == len(endings) else [str(n) for n in range(1, len(endings) + 1)]


def whole_view(plan: Plan, pens: Mapping[str, Pen], skin: Skin | None) -> list[Flowable]:
    """Draw every planned structure, numbering the lesions if there are several; with no target, the shots."""
    problem = plan.problem
    boxes = [structure.region.bounds_mm for structure in problem.structures]
    layers = []
    if not problem.targets:
        layers, boxes = _shot_layers(plan.shots), [*boxes, *(_reaches(plan.shots) or [plan.dose.bounds_mm])]
    if skin:
        box_mm, lines = _head(skin)
        boxes.append(box_mm)
        layers.append(("Skin", _SKIN_PEN, lines))
    box_mm = bounding_box(boxes)
    width_mm = 1.16 * float(np.ptp(box_mm, axis=0).max()) + 8
    for avoid in problem.avoid:
        pen = replace(pens[avoid.structure.name], width=0.5, fill=0.12)
        layers.append((avoid.structure.name, pen, _silhouettes(avoid.structure.region, width_mm)))
    is_crowded, marks, numbers = len(problem.targets) > MOST_IN_OWN_COLOR, [], target_marks(problem)
    for number, target in enumerate(problem.targets):
        pen = TARGETS_PEN if is_crowded else pens[target.structure.name]
        lesions = [lesion for lesion in problem.lesions if lesion.target_number == number]
        for place, lesion in enumerate(lesions, 1):
            name = "Targets" if is_crowded else target.structure.name
            layers.append((name, replace(pen, width=0.5, fill=0.6), _silhouettes(lesion.region, width_mm)))
            parts = [numbers[number]] if len(numbers) > 1 else []
            if len(lesions) > 1:
                parts.append(str(place))
            if parts:
                marks.append((".".join(parts), lesion.region))
    layers += _centre_layers(plan.listed_shots, width_mm / 2)
    return _drawn(layers, marks, np.mean(box_mm, axis=0), width_mm)


def shots_view(plan: Plan, pens: Mapping[str, Pen]) -> list[Flowable]:
    """Draw the targets, and each shot as a circle of its collimator's size."""
    targets = [target.structure for target in plan.problem.targets]
    box_mm = bounding_box([*(each.region.bounds_mm for each in targets), *_reaches(plan.shots)])
    width_mm = 1.25 * float(np.ptp(box_mm, axis=0).max()) + 4
    layers = [
        (each.name, replace(pens[each.name], fill=0.15), _silhouettes(each.region, width_mm))
        for each in targets
    ]
    layers += [*_shot_layers(plan.shots), *_centre_layers(plan.listed_shots, width_mm)]
    return _drawn(layers, [], np.mean(box_mm, axis=0), width_mm)


def _centre_layers(shots: Sequence[ListedShot], width_mm: float) -> list[tuple[str, Pen, Silhouettes]]:
    radius_mm = _DOT_SHARE * width_mm
    dots = [[plane.to_uv(shot.center_mm) + _CIRCLE * radius_mm for shot in shots] for plane in _planes()]
    return [("Shot centres", _CENTRE_PEN, dots)] if shots else []


def _reaches(shots: Sequence[Shot]) -> list[Box]:
    return [bounding_box([shot.center_mm], shot.collimator_mm / 2) for shot in shots]


def _shot_layers(shots: Sequence[Shot]) -> list[tuple[str, Pen, Silhouettes]]:
    layers = []
    for size_mm in sorted({shot.collimator_mm for shot in shots}):
        centers_mm = [shot.center_mm for shot in shots if shot.collimator_mm == size_mm]
        circles = [[uv + _CIRCLE * size_mm / 2 for uv in plane.to_uv(centers_mm)] for plane in _planes()]
        layers.append((f"Shots of {size_mm} mm", Pen(color=collimator_color(size_mm), width=0.5), circles))
    return layers


def _drawn(
    layers: Sequence[tuple[str, Pen, Silhouettes]],
    marks: Sequence[tuple[str, Region]],
    center_mm: Floats,
    width_mm: float,
) -> list[Flowable]:
    views = [
        View(
            title=title,
            center_uv=plane.to_uv(center_mm),
            width_mm=width_mm,
            edge_letters=plane.edge_letters,
            layers=[(name, pen, lines[number]) for name, pen, lines in layers],
            marks=[(text, *_disc(region, plane)) for text, region in marks],
        )
        for number, (title, plane) in enumerate(zip(_TITLES.values(), _planes(), strict=True))
    ]
    key = Key(list(dict.fromkeys((name, pen) for name, pen, _ in layers)))
    return [Views(views, across=2 if len(marks) > 2 * MOST_IN_OWN_COLOR else 3), key]


def _planes(grid: Grid | None = None) -> list[Plane]:
    axial = grid or Grid.from_box((0, 0, 0), (0, 0, 0), 1.0)
    return [Plane.from_grid(axial, orientation) for orientation in _TITLES]


def _disc(region: Region, plane: Plane) -> tuple[Floats, float]:
    low, high = plane.extent_uv(region.bounds_mm)
    return (low + high) / 2, float((high - low).max() / 2)


def _silhouettes(region: Region, view_width_mm: float) -> Silhouettes:
    longest_mm = float(np.ptp(region.bounds_mm, axis=0).max())
    step_mm = max(min(view_width_mm / _STEPS_ACROSS_VIEW, longest_mm / 12), longest_mm / _STEPS_ACROSS_REGION)
    grid = Grid.from_box(*region.bounds_mm, step_mm)
    inside = rasterize(region, grid)
    if not inside.any():  # it is thinner than a step, and lies between the nodes
        inside[tuple(grid.nearest_index(region.surface_points_mm(step_mm)).T)] = True
    return [
        mask_outline(plane.cut(inside.max(plane.axis, keepdims=True), 0), plane.extent_uv(grid.corners_mm))
        for plane in _planes(grid)
    ]


def _head(skin: Skin) -> tuple[Box, Silhouettes]:
    low_mm, high_mm = skin.bounds_mm
    low_mm[2] = max(low_mm[2], high_mm[2] - _HEAD_HEIGHT_MM)
    grid = Grid.from_box(low_mm, high_mm, _SKIN_STEP_MM)
    tissue = np.pad(skin.grid.interpolate(skin.tissue, grid.points_mm(), 0.0), 1)
    grid = grid.window((-1, -1, -1), tissue.shape)
    lines = []
    for plane in _planes(grid):
        shadow = plane.cut(tissue.max(plane.axis, keepdims=True), 0)
        lines.append(Section(shadow, np.empty(0), plane.extent_uv(grid.corners_mm)).lines(0.5))
    return bounding_box(grid.to_patient(np.argwhere(tissue >= tissue.max() / 2))), lines
