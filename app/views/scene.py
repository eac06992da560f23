"""What the 3D view holds. Each actor is made again only when what it shows has changed."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkPlane
from vtkmodules.vtkRenderingCore import vtkActor, vtkPolyDataMapper

from app.state.display import Layer
from app.state.review import PlanStatus, Shown
from app.views import meshes
from app.views.cutaway import cut_face
from app.views.isodoses_3d import isodose_boxes, isodose_surface
from app.views.labels_3d import Labels, Legend
from app.views.materials import ALPHA_SHARES, SOLID, Material
from app.workstation import Workstation
from core import Structure
from core.display import (
    DOSE_SHARES,
    HALF_PRESCRIPTION,
    LISTED_SHOT,
    PRESCRIPTION,
    PROPOSED,
    SHARE_COLORS,
    SKIN,
    UNDER_DOSED,
    IsodoseLevel,
    Orientation,
    Plane,
    collimator_color,
    isodoses,
)
from core.dose import Dose
from core.geometry import Box, Floats, bounding_box
from core.structures import Color, Region, Role, SmoothField

_AROUND_CUT_MM, _AROUND_SHOTS_MM = 7.0, 10.0
_LARGE_CC = 300.0  # more than any target or critical organ: the brain or the body, which would hide them
_SELECTED_SHOT: Color = (255, 255, 255)
_SKIN_NODES = 60_000
_SKIN_FROM_MM = 200.0  # a camera nearer than this to what it looks at is in the head, or nearly
_MOST_FINE_SURFACES, _COARSE_NODES = 12, 12_000
_SECONDS_AT_ONCE = 0.04  # meshes are made a few at a time, so that the window stays alive
# Shots bulge out of their target by a few mm, and would hide it and its isodose.
_LIFT_MM = 6.0
_TARGET = Material(rim=0.75, line_pixels=3.0)
_ISODOSE = Material(rim=0.2, has_rings=True)
_ORGAN = Material(rim=0.4)
_GHOST = Material(rim=0.5)
_FOREMOST = Material(lift_mm=3 * _LIFT_MM)
_ISODOSE_PERCENTS = {Layer.PRESCRIPTION: 100, Layer.HALF: 50}


@dataclass(frozen=True)
class _Part:
    source: object
    make: Callable[[], Any]  # returns a mesh; or, with no material, a mesh and its texture
    color: Color | None  # None for the mesh's own colours
    opacity: float
    material: Material | None = SOLID
    is_cut: bool = False

    @property
    def dress(self) -> object:
        return self.color, self.opacity, self.material, self.is_cut


class Scene:
    def __init__(self, plotter: Any, station: Workstation) -> None:
        self._plotter, self._station, self._contouring = plotter, station, station.contouring
        self._session, self._display, self._review = station.session, station.display, station.review
        self.fields: dict[str, SmoothField] = {}  # by structure, each as last smoothed
        self.labels, self.legend = Labels(plotter), Legend(plotter)
        self.framed_box: Box | None = None  # what the camera was last aimed at
        self.on_paper = False
        self._knife = vtkPlane()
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
    def cut_plane(self) -> Plane | None:
        """The plane of the cut. A head with no outlines is always cut, so that the view is never empty."""
        if not self._session.is_open:
            return None
        orientation = self._display.look.cut
        if (
            not orientation
            and self._display.active_image
            and not (self.regions() or self._review.shown.shots)
        ):
            orientation = Orientation.AXIAL
        return Plane.from_grid(self._session.case.grid, orientation) if orientation else None

    def kept_side(self) -> tuple[Floats, Floats] | None:
        """Return a point of the cut, and its normal toward the side that is kept, away from the camera."""
        if "cut" not in self._actors:
            return None
        return np.array(self._knife.GetOrigin()), np.array(self._knife.GetNormal())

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
        changed |= self.legend.show(self._legend_entries(parts), on_paper=self.on_paper)
        for name in [name for name in self._actors if name not in parts]:
            self._plotter.renderer.RemoveActor(self._actors.pop(name)[1])
            changed = True
        deadline, self.is_complete = time.perf_counter() + _SECONDS_AT_ONCE, True
        for name in [*(name for name in parts if name not in self._actors), *self._actors]:
            part, (old, actor) = parts[name], self._actors.get(name, (None, None))
            is_outdated = old is None or old.source != part.source
            if is_outdated and time.perf_counter() > deadline:
                self.is_complete = False
            elif is_outdated or (old and old.dress != part.dress):
                self._actors.pop(name, None)
                self._actors[name] = part, self._dressed(actor or self._new_actor(), part, old)
                changed = True
        return changed

    def _follow_camera(self) -> None:
        camera = self._plotter.renderer.GetActiveCamera()
        self.labels.place()
        self.legend.place()
        if "skin" in self._actors:
            self._actors["skin"][1].SetVisibility(camera.GetDistance() > _SKIN_FROM_MM)
        if (side := self.kept_side()) and (camera.GetPosition() - side[0]) @ side[1] > 0:
            self._knife.SetNormal(*-side[1])

    def _legend_entries(self, parts: dict[str, _Part]) -> list[tuple[str, Color]]:
        shown, dosed = self._review.shown, self._review.dosed
        if not parts:
            return []
        if self.shows_dose:
            texts = [f"{share:.0%}" if share != 1 else "Prescription" for share in DOSE_SHARES]
            return list(zip(texts, SHARE_COLORS, strict=True))[::-1]
        entries: list[tuple[str, Color]] = []
        if "shots" in parts or "selected shot" in parts:
            sizes_mm = sorted({mm for shot in shown.shots for mm in shot.sectors_of(1) if mm})
            entries += [(f"{mm} mm", collimator_color(mm)) for mm in sizes_mm]
        if title := self._review.dosed_title:
            entries.append((title, PRESCRIPTION))
        for layer, percent in _ISODOSE_PERCENTS.items():
            if dosed.dose and self._display.look.layers[layer][0]:
                (isodose,) = isodoses([IsodoseLevel(percent, True)], dosed.prescriptions_gy)
                entries.append((isodose.text, isodose.color))
        if any(part.material and part.material.marks_uncovered for part in parts.values()):
            entries.append(("Uncovered", UNDER_DOSED))
        return entries

    def _labelled(self) -> list[Structure]:
        """Return the targets to label. An only target needs no name."""
        is_shown = self._session.is_open and self._display.look.layers[Layer.TARGETS][0]
        targets = [t for t in self._session.case.with_role(Role.TARGET) if not t.is_empty] if is_shown else []
        return [each for each in targets if each.visible and len(targets) > 1]

    def _new_actor(self) -> Any:
        actor, mapper = vtkActor(), vtkPolyDataMapper()
        mapper.SetColorModeToDirectScalars()
        mapper.SetVBOShiftScaleMethod(0)  # none, so that the materials get positions in mm
        actor.SetMapper(mapper)
        self._plotter.renderer.AddActor(actor)
        return actor

    def _dressed(self, actor: Any, part: _Part, old: _Part | None) -> Any:
        mapper = actor.GetMapper()
        if old is None or old.source != part.source:
            mesh = part.make()
            if part.material is None:
                mesh, texture = mesh
                actor.SetTexture(texture)
            elif part.color is None:
                mesh.point_data.active_scalars_name = "colors"
            mapper.SetInputData(mesh)
        if part.material and (old is None or old.material != part.material):
            part.material.apply(actor)
        if part.is_cut != bool(mapper.GetNumberOfClippingPlanes()):
            mapper.RemoveAllClippingPlanes()
            if part.is_cut:
                mapper.AddClippingPlane(self._knife)
        # What is cut open shows its inside.
        actor.GetProperty().SetBackfaceCulling(part.material is not None and not part.is_cut)
        mapper.SetScalarVisibility(part.color is None)
        actor.GetProperty().SetColor(*np.divide(part.color or (255, 255, 255), 255))
        actor.GetProperty().SetOpacity(part.opacity)
        actor.GetProperty().SetLighting(part.material is not None)
        return actor

    def _parts(self) -> Iterator[tuple[str, _Part]]:
        plane = self.cut_plane
        if plane:
            yield "cut", self._cut_part(plane)
        for name, part in self._whole_parts():
            if plane and part.material:
                part = replace(part, material=replace(part.material, lift_mm=0.0), is_cut=True)
            yield name, part

    def _whole_parts(self) -> Iterator[tuple[str, _Part]]:
        look, shown, dosed = self._display.look, self._review.shown, self._review.dosed
        opacity = {layer: value for layer, (is_shown, value) in look.layers.items() if is_shown}
        has_shots = Layer.SHOTS in opacity and bool(shown.shots) and not self.shows_dose
        lift_mm = _LIFT_MM if has_shots else 0.0
        yield from self._structure_parts(self.regions(), opacity, lift_mm)
        if Layer.SKIN in opacity and (skin := self._session.case.skin):
            make = partial(meshes.level_surface, skin.tissue, skin.grid, 0.5, _SKIN_NODES)
            yield "skin", _Part(skin, make, SKIN, opacity[Layer.SKIN], _GHOST)
        if fit := look.localiser:
            yield "rods", _Part(fit, partial(meshes.rod_tubes, fit.rod_ends_mm), PROPOSED, 1.0)
        if self.shows_dose:
            return  # shots and isodoses would hide the colours
        if has_shots:
            yield from self._shot_parts(opacity[Layer.SHOTS])
        if Layer.SHOTS in opacity and shown.listed_shots:
            dots = partial(meshes.dots, [shot.center_mm for shot in shown.listed_shots])
            yield "centres", _Part(shown.listed_shots, dots, LISTED_SHOT, 1.0)
        for (layer, percent), color in zip(
            _ISODOSE_PERCENTS.items(), (PRESCRIPTION, HALF_PRESCRIPTION), strict=True
        ):
            if layer in opacity and (dose := dosed.dose):
                material = replace(_ISODOSE, lift_mm=lift_mm)
                for number, (gy, box) in enumerate(self._isodose_boxes(dosed, percent / 100)):
                    make = partial(isodose_surface, dosed, dose, gy, percent / 100, box)
                    yield f"isodose {percent} {number}", _Part(dose, make, color, opacity[layer], material)

    def _shot_parts(self, opacity: float) -> Iterator[tuple[str, _Part]]:
        """Yield solid shots. Those that are out of date are glass, and so are those around a selected one."""
        shown, selected = self._review.shown, self._review.selected_shot
        is_stale = shown.status is PlanStatus.STALE
        owner = None if selected is None else shown.owners[selected]
        others = [n for n in range(len(shown.shots)) if n != selected]
        ghosts = {n for n in others if is_stale or (owner is not None and shown.owners[n] == owner)}
        for name, numbers, dress in (
            ("shots", [n for n in others if n not in ghosts], (opacity, SOLID)),
            ("ghost shots", sorted(ghosts), (0.06 * opacity, _GHOST)),
        ):
            if numbers:
                source = tuple(shown.shots[n] for n in numbers), shown.frame
                yield name, _Part(source, partial(meshes.shot_solids, shown, numbers), None, *dress)
        if selected is not None:
            shot = shown.shots[selected]
            if shot.sectors_mm:
                yield (
                    "selected shot",
                    _Part(shot, partial(meshes.sectored_shot, shown, selected), None, 1.0, _FOREMOST),
                )
            else:
                yield (
                    "selected shot",
                    _Part(
                        shot, partial(meshes.shot_solids, shown, [selected]), _SELECTED_SHOT, 1.0, _FOREMOST
                    ),
                )

    def _cut_part(self, plane: Plane) -> _Part:
        display, review, case = self._display, self._review, self._session.case
        index = plane.index_at(display.crosshair_mm)
        box = bounding_box(self.framed_box or self.focus_box(), _AROUND_CUT_MM)
        if (np.clip(display.crosshair_mm, *box) != display.crosshair_mm).any():
            box = bounding_box([display.crosshair_mm], float(np.ptp(box, axis=0).max()) / 2)
        self._knife.SetOrigin(*plane.to_patient((0, 0), index))
        if abs(plane.normal @ self._knife.GetNormal()) < 1 - 1e-9:
            self._knife.SetNormal(*plane.normal)
        drawn = case, display.look, review.shown, review.dosed, review.selected_shot
        source = (plane.axis, index, np.array(box).tobytes(), *drawn)
        return _Part(source, partial(cut_face, self._station, plane, index, box), (255, 255, 255), 1.0, None)

    def _isodose_boxes(self, dosed: Shown, share: float) -> list[tuple[float, Box]]:
        if self._boxes[0] is not dosed.dose:
            self._boxes = dosed.dose, {}
        if share not in self._boxes[1]:
            self._boxes[1][share] = list(isodose_boxes(dosed, share))
        return self._boxes[1][share]

    def _structure_parts(
        self, regions: dict[str, Region], opacity: dict[Layer, float], lift_mm: float
    ) -> Iterator[tuple[str, _Part]]:
        shown, structures = self._review.dosed, {each.uid: each for each in self._session.case.structures}
        # While shots move the dose is an estimate, which is not worth colouring forty surfaces by.
        dose = shown.dose if shown.status is PlanStatus.CURRENT else None
        wanted_gy = (
            {t.structure.uid: t.prescription_gy for t in shown.problem.targets} if shown.problem else {}
        )
        for uid in [uid for uid in regions if uid in self.fields]:
            field, structure = self.fields[uid], structures.get(uid)
            nodes = field.values.size if len(regions) <= _MOST_FINE_SURFACES else _COARSE_NODES
            make = partial(meshes.level_surface, field.values, field.grid, field.level, nodes)
            if structure is None:
                yield uid, _Part(field, make, PROPOSED, 0.5, _TARGET)
            elif (layer := _layer_of(structure)) not in opacity:
                continue
            elif layer is not Layer.TARGETS:
                share = opacity[layer] / 2 if structure.role is Role.OTHER else opacity[layer]
                yield uid, _Part((field, nodes), make, structure.color, share, _ORGAN)
            elif dose and uid in wanted_gy:
                color = None if self.shows_dose else structure.color
                dosed = partial(_colored_by_dose, make, dose, wanted_gy[uid], color)
                glass = replace(_TARGET, lift_mm=lift_mm, marks_uncovered=True)
                dress = (1.0, SOLID) if self.shows_dose else (opacity[layer], glass)
                yield uid, _Part((field, nodes, dose, color), dosed, None, *dress)
            else:
                has_inside = self._review.shown.shots or self._review.shown.listed_shots
                share = (
                    opacity[layer] if has_inside else opacity[layer] ** 0.1
                )  # which shows its shape better
                yield (
                    uid,
                    _Part((field, nodes), make, structure.color, share, replace(_TARGET, lift_mm=lift_mm)),
                )


def _layer_of(structure: Structure) -> Layer:
    if structure.role is Role.TARGET:
        return Layer.TARGETS
    return Layer.LARGE if structure.volume_cc > _LARGE_CC else Layer.CRITICAL


def _colored_by_dose(make: Callable[[], Any], dose: Dose, prescription_gy: float, color: Color | None) -> Any:
    """Return a target's mesh in the colours of its dose, or else in one colour with its dose as alpha."""
    mesh = make()
    shares = dose.at(np.reshape(mesh.points, (-1, 3))) / prescription_gy
    if color:
        parts = [*np.outer(color, np.ones(len(shares))), np.interp(shares, ALPHA_SHARES, (0, 255)).round()]
    else:
        parts = [np.interp(shares, DOSE_SHARES, part) for part in np.transpose(SHARE_COLORS)]
    mesh.point_data["colors"] = np.column_stack(parts).astype(np.uint8)
    return mesh
