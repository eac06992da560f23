"""What the 3D view holds. Each actor is made again only when what it shows has changed."""

import time
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from vtkmodules.vtkRenderingCore import vtkActor, vtkPolyDataMapper

from app.state.display import Layer
from app.state.review import PlanStatus
from app.views import meshes
from app.views.isodoses_3d import isodose_boxes, isodose_surface
from app.views.labels_3d import Labels
from app.views.pictures import windowed_grey
from app.views.slice_layers import SKIN_COLOR
from app.workstation import Workstation
from core import Structure
from core.display import (
    DOSE_SHARES,
    HALF_PRESCRIPTION,
    LISTED_SHOT,
    PRESCRIPTION,
    PROPOSED,
    SHARE_COLORS,
    Orientation,
    Plane,
)
from core.dose import Dose
from core.geometry import Box, bounding_box
from core.imaging import Image
from core.structures import Color, Region, Role, SmoothField

_PLANE_MARGIN_MM, _AROUND_SHOTS_MM = 22.0, 10.0
_LARGE_CC = 300.0  # more than any target or critical organ: the brain or the body, which would hide them
_BESIDE_DOSE: Color = (150, 150, 150)
_SKIN_NODES = 60_000
_SKIN_FROM_MM = 200.0  # a camera nearer than this to what it looks at is in the head, or nearly
_MOST_FINE_SURFACES, _COARSE_NODES = 12, 12_000
_SECONDS_AT_ONCE = 0.04  # meshes are made a few at a time, so that the window stays alive


@dataclass(frozen=True)
class _Part:
    source: Hashable
    make: Callable[[], Any]
    color: Color | None  # None for the mesh's own colours
    opacity: float
    lit: bool = True


class Scene:
    def __init__(self, plotter: Any, station: Workstation) -> None:
        self._plotter, self._contouring = plotter, station.contouring
        self._session, self._display, self._review = station.session, station.display, station.review
        self.fields: dict[str, SmoothField] = {}  # by structure, each as last smoothed
        self.labels = Labels(plotter)
        self.is_complete = True  # otherwise `update` has more to do
        self._actors: dict[str, tuple[_Part, Any]] = {}  # the longest unchanged first
        self._boxes: tuple[object, dict[float, list[tuple[float, Box]]]] = (None, {})
        plotter.renderer.AddObserver("StartEvent", lambda *_: self._follow_camera())

    @property
    def shows_dose(self) -> bool:
        """Whether dose on the targets replaces the shots. It does not while the shots are being watched."""
        review = self._review
        is_at_rest = review.shown.status is PlanStatus.CURRENT and review.selected_shot is None
        has_dose = review.shown.dose is not None and bool(review.shown.indices)
        return self._display.look.dose_on_target and is_at_rest and has_dose

    @property
    def shows_slices(self) -> bool:
        return Orientation.AXIAL.name in self._actors

    def regions(self) -> dict[str, Region]:
        """Return the regions that need a smooth field, by uid."""
        structures = self._session.case.structures if self._session.is_open else ()
        shows_large = self._display.look.layers[Layer.LARGE][0]
        found = {
            each.uid: each.region
            for each in structures
            if each.visible and not each.is_empty and (shows_large or _layer_of(each) is not Layer.LARGE)
        }
        proposal = self._contouring.proposal
        return found | ({"proposal": proposal.cells} if proposal and proposal.cells.volume_mm3 else {})

    def focus_box(self) -> Box:
        """Return the box that the camera frames.

        That is the first there is of: what is under review; shots with no target; the targets; any outlines;
        the whole head.
        """
        if fit := self._display.look.localiser:
            return bounding_box(fit.rod_ends_mm)
        if (lesion := self._contouring.lesion) and lesion.cells.volume_mm3:
            return lesion.cells.bounds_mm
        case, bounds = self._session.case, [region.bounds_mm for region in self.regions().values()]
        if (shown := self._review.shown).shots and shown.problem and not shown.problem.targets:
            return bounding_box([shot.center_mm for shot in shown.shots], _AROUND_SHOTS_MM)
        return self._display.target_box() or bounding_box(bounds or case.grid.corners_mm)

    def update(self) -> bool:
        """Bring the actors up to date, as far as time allows, and return whether anything changed."""
        parts = dict(self._parts()) if self._session.is_open else {}
        changed = self.labels.show(self._labelled(), self._session.selected)
        for name in [name for name in self._actors if name not in parts]:
            self._plotter.renderer.RemoveActor(self._actors.pop(name)[1])
            changed = True
        deadline, self.is_complete = time.perf_counter() + _SECONDS_AT_ONCE, True
        for name in [*(name for name in parts if name not in self._actors), *self._actors]:
            part, (old, actor) = parts[name], self._actors.get(name, (None, None))
            is_outdated = old is None or old.source != part.source
            if is_outdated and time.perf_counter() > deadline:
                self.is_complete = False
            elif is_outdated or (old and (old.color, old.opacity) != (part.color, part.opacity)):
                self._actors.pop(name, None)
                self._actors[name] = part, _dressed(actor or self._new_actor(), part, remake=is_outdated)
                changed = True
        return changed

    def _follow_camera(self) -> None:
        self.labels.place()
        if "skin" in self._actors:
            distance_mm = self._plotter.renderer.GetActiveCamera().GetDistance()
            self._actors["skin"][1].SetVisibility(distance_mm > _SKIN_FROM_MM)

    def _labelled(self) -> list[Structure]:
        """Return the targets to label. An only target needs no name."""
        is_shown = self._session.is_open and self._display.look.layers[Layer.TARGETS][0]
        targets = [t for t in self._session.case.with_role(Role.TARGET) if not t.is_empty] if is_shown else []
        return [each for each in targets if each.visible and len(targets) > 1]

    def _new_actor(self) -> Any:
        actor, mapper = vtkActor(), vtkPolyDataMapper()
        mapper.SetColorModeToDirectScalars()
        actor.SetMapper(mapper)
        actor.GetProperty().SetInterpolationToPhong()
        actor.GetProperty().SetAmbient(0.18)
        actor.GetProperty().SetSpecular(0.25)
        actor.GetProperty().SetSpecularPower(100)
        self._plotter.renderer.AddActor(actor)
        return actor

    def _parts(self) -> Iterator[tuple[str, _Part]]:
        look, shown, case = self._display.look, self._review.shown, self._session.case
        opacity = {layer: value for layer, (is_shown, value) in look.layers.items() if is_shown}
        regions = self.regions()
        yield from self._structure_parts(regions, opacity)
        if Layer.SKIN in opacity and (skin := case.skin):
            make = partial(meshes.level_surface, skin.tissue, skin.grid, 0.5, _SKIN_NODES)
            yield "skin", _Part(skin, make, SKIN_COLOR, opacity[Layer.SKIN])
        if Layer.PLANES in opacity or not regions:  # so that the view is never empty
            yield from self._plane_parts(look.layers[Layer.PLANES][1], is_outlined=bool(regions))
        if fit := look.localiser:
            yield "rods", _Part(fit, partial(meshes.rod_tubes, fit.rod_ends_mm), PROPOSED, 1.0)
        if self.shows_dose:
            return  # shots and isodoses would hide the colours
        if Layer.SHOTS in opacity and shown.shots:
            drawn = shown.shots, self._review.selected_shot
            faded = 0.3 if shown.status is PlanStatus.STALE else 1.0
            yield (
                "shots",
                _Part(drawn, partial(meshes.shot_spheres, *drawn), None, opacity[Layer.SHOTS] * faded),
            )
        if Layer.SHOTS in opacity and shown.listed_shots:
            dots = partial(meshes.dots, [shot.center_mm for shot in shown.listed_shots])
            yield "centres", _Part(shown.listed_shots, dots, LISTED_SHOT, 1.0)
        for layer, share, color in (
            (Layer.PRESCRIPTION, 1, PRESCRIPTION),
            (Layer.HALF, 0.5, HALF_PRESCRIPTION),
        ):
            if layer in opacity and shown.dose:
                yield from self._isodose_parts(shown.dose, share, color, opacity[layer])

    def _plane_parts(self, opacity: float, *, is_outlined: bool) -> Iterator[tuple[str, _Part]]:
        if image := self._display.active_image:
            box = bounding_box(self.focus_box(), _PLANE_MARGIN_MM * is_outlined)
            window = self._display.window(self._display.active_number)
            for orientation in Orientation:
                plane = Plane.from_grid(self._session.case.grid, orientation)
                index = plane.index_at(self._display.crosshair_mm)
                make = partial(_sheet, image, window, plane, index, box)
                source = (image, window, index, np.array(box).tobytes())
                yield orientation.name, _Part(source, make, None, opacity, lit=False)

    def _isodose_parts(
        self, dose: Dose, share: float, color: Color, opacity: float
    ) -> Iterator[tuple[str, _Part]]:
        shown = self._review.shown
        if self._boxes[0] is not dose:
            self._boxes = dose, {}
        if share not in self._boxes[1]:
            self._boxes[1][share] = list(isodose_boxes(shown, share))
        boxes = self._boxes[1][share]
        for number, (gy, box) in enumerate(boxes):
            make = cache(partial(isodose_surface, shown, dose, gy, share, box))
            yield f"isodose {share} {number}", _Part(dose, make, color, opacity)
            if len(boxes) <= _MOST_FINE_SURFACES or self._holds_selected(box):
                rings = partial(_rings, make)
                yield f"rings {share} {number}", _Part(dose, rings, color, min(1, 4 * opacity), lit=False)

    def _holds_selected(self, box: Box) -> bool:
        target = self._review.target
        middle_mm = target.structure.region.centroid_mm if target else np.full(3, np.inf)
        return bool((np.clip(middle_mm, *box) == middle_mm).all())

    def _structure_parts(
        self, regions: dict[str, Region], opacity: dict[Layer, float]
    ) -> Iterator[tuple[str, _Part]]:
        shown, structures = self._review.shown, {each.uid: each for each in self._session.case.structures}
        dose = shown.dose if self.shows_dose else None
        wanted_gy = (
            {t.structure.uid: t.prescription_gy for t in shown.problem.targets} if shown.problem else {}
        )
        selected = self._session.selected
        for uid in [uid for uid in regions if uid in self.fields]:
            field, structure = self.fields[uid], structures.get(uid)
            is_fine = len(regions) <= _MOST_FINE_SURFACES or structure is selected
            nodes = field.values.size if is_fine else _COARSE_NODES
            make = partial(meshes.level_surface, field.values, field.grid, field.level, nodes)
            if structure is None:
                yield uid, _Part(field, make, PROPOSED, 0.6)
            elif (layer := _layer_of(structure)) not in opacity:
                continue
            elif dose and uid in wanted_gy:
                yield (
                    uid,
                    _Part(
                        (field, nodes, dose), partial(_colored_by_dose, make, dose, wanted_gy[uid]), None, 1.0
                    ),
                )
            else:
                share = opacity[layer]
                if layer is Layer.TARGETS and not (shown.shots or shown.listed_shots):
                    share **= 0.25  # with nothing inside to see, a solid surface shows its shape better
                elif layer is Layer.CRITICAL and structure.role is Role.OTHER:
                    share /= 2
                # Blue and orange then mean only cold and hot.
                yield uid, _Part((field, nodes), make, _BESIDE_DOSE if dose else structure.color, share)


def _layer_of(structure: Structure) -> Layer:
    if structure.role is Role.TARGET:
        return Layer.TARGETS
    return Layer.LARGE if structure.volume_cc > _LARGE_CC else Layer.CRITICAL


def _dressed(actor: Any, part: _Part, *, remake: bool) -> Any:
    if remake:
        mesh = part.make()
        if part.color is None:
            mesh.point_data.active_scalars_name = "colors"
        actor.GetMapper().SetInputData(mesh)
    actor.GetMapper().SetScalarVisibility(part.color is None)
    actor.GetProperty().SetColor(*np.divide(part.color or (255, 255, 255), 255))
    actor.GetProperty().SetOpacity(part.opacity)
    actor.GetProperty().SetLighting(part.lit)
    return actor


def _rings(make: Callable[[], Any]) -> Any:
    return meshes.rings_around(make())


def _colored_by_dose(make: Callable[[], Any], dose: Dose, prescription_gy: float) -> Any:
    mesh = make()
    shares = dose.at(np.reshape(mesh.points, (-1, 3))) / prescription_gy
    mesh.point_data["colors"] = np.column_stack(
        [np.interp(shares, DOSE_SHARES, part) for part in np.transpose(SHARE_COLORS)]
    ).astype(np.uint8)
    return mesh


def _sheet(image: Image, window: tuple[float, float], plane: Plane, index: int, box_mm: Box) -> Any:
    mesh = meshes.slice_sheet(plane, index, box_mm)
    grey = windowed_grey(image.value_at(mesh.points), window, inverted=image.inverted)
    mesh.point_data["colors"] = np.repeat(grey[:, None], 3, axis=1)
    return mesh
