"""What the 3D view holds. Each actor is made again only when what it shows has changed."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyvista

from app.actions.contouring import Contouring
from app.state.display import Display, Layer
from app.state.review import Review, Status
from app.state.session import Session
from app.views import meshes
from app.views.pictures import grey_levels
from app.views.slice_layers import SKIN_COLOR
from core.display.palette import DOSE_SHARES, HALF_PRESCRIPTION, PRESCRIPTION, PROPOSED, SHARE_COLORS
from core.display.sections import Orientation, Plane
from core.dose.dose_grid import Dose
from core.geometry import Box, bounding_box
from core.imaging.image import Image
from core.structures.region import Region
from core.structures.smooth_field import SmoothField
from core.structures.structure import Color, Role

_PLANE_MARGIN_MM = 22.0


@dataclass(frozen=True)
class _Part:
    source: Hashable
    make: Callable[[], Any]
    color: Color | None  # None for the mesh's own colours
    opacity: float
    lit: bool = True


class Scene:
    def __init__(
        self, plotter: Any, session: Session, display: Display, review: Review, contouring: Contouring
    ) -> None:
        self._plotter, self._session, self._display, self._review = plotter, session, display, review
        self._contouring = contouring
        self.fields: dict[str, SmoothField] = {}  # by structure, each as last smoothed
        self._actors: dict[str, tuple[_Part, Any]] = {}

    def regions(self) -> dict[str, Region]:
        """Those that need a field."""
        structures = self._session.case.structures if self._session.is_open else ()
        found = {each.uid: each.region for each in structures if each.visible and not each.is_empty}
        proposal = self._contouring.proposal
        return found | ({"proposal": proposal.cells} if proposal and proposal.cells.volume_mm3 else {})

    def focus_box(self) -> Box | None:
        bounds = [region.bounds_mm for region in self.regions().values()]
        return self._display.target_box() or (bounding_box(bounds) if bounds else None)

    def update(self) -> bool:
        """Whether anything changed."""
        parts = dict(self._parts()) if self._session.is_open else {}
        changed = False
        for name in [name for name in self._actors if name not in parts]:
            self._plotter.renderer.RemoveActor(self._actors.pop(name)[1])
            changed = True
        for name, part in parts.items():
            old, actor = self._actors.get(name) or (None, self._new_actor())
            if old is None or old.source != part.source:
                mesh = part.make()
                if part.color is None:
                    mesh.point_data.active_scalars_name = "colors"
                actor.GetMapper().SetInputData(mesh)
            elif (old.color, old.opacity) == (part.color, part.opacity):
                continue
            actor.GetMapper().SetScalarVisibility(part.color is None)
            actor.prop.color, actor.prop.opacity, actor.prop.lighting = (
                part.color or "white",
                part.opacity,
                part.lit,
            )
            self._actors[name], changed = (part, actor), True
        return changed

    def _new_actor(self) -> Any:
        actor = pyvista.Actor(mapper=pyvista.DataSetMapper())
        actor.GetMapper().SetColorModeToDirectScalars()
        actor.prop.interpolation, actor.prop.ambient, actor.prop.specular = "phong", 0.18, 0.25
        self._plotter.renderer.AddActor(actor)
        return actor

    def _parts(self) -> Iterator[tuple[str, _Part]]:
        look, shown, case = self._display.look, self._review.shown, self._session.case
        opacity = {layer: value for layer, (is_shown, value) in look.layers.items() if is_shown}
        yield from self._structure_parts(opacity)
        if Layer.SKIN in opacity and case.skin:
            yield (
                "skin",
                _Part(
                    case.skin,
                    partial(meshes.level_surface, case.skin.tissue, case.skin.grid, 0.5),
                    SKIN_COLOR,
                    opacity[Layer.SKIN],
                ),
            )
        if Layer.PLANES in opacity and (image := self._display.active_image):
            box = self.focus_box()
            box = bounding_box(image.grid.corners_mm) if box is None else bounding_box(box, _PLANE_MARGIN_MM)
            window = self._display.window(self._display.active_number)
            for orientation in Orientation:
                plane = Plane.from_grid(case.grid, orientation)
                index = plane.index_at(self._display.crosshair_mm)
                make = partial(_sheet, image, window, plane, index, box)
                source = (image, window, index, np.array(box).tobytes())
                yield orientation.name, _Part(source, make, None, opacity[Layer.PLANES], lit=False)
        if look.dose_on_target and shown.dose:
            return  # shots and isodoses would hide the colours
        if Layer.SHOTS in opacity and shown.shots:
            drawn = shown.shots, self._review.selected_shot
            faded = 0.3 if shown.status is Status.STALE else 1.0
            yield (
                "shots",
                _Part(drawn, partial(meshes.shot_spheres, *drawn), None, opacity[Layer.SHOTS] * faded),
            )
        for layer, share, color in (
            (Layer.PRESCRIPTION, 1, PRESCRIPTION),
            (Layer.HALF, 0.5, HALF_PRESCRIPTION),
        ):
            if layer in opacity and (dose := shown.dose):
                for gy in shown.prescriptions_gy:
                    make = partial(meshes.level_surface, dose.gy, dose.grid, share * gy)
                    yield f"{layer} {gy}", _Part(dose, make, color, opacity[layer])
                    make = partial(meshes.level_rings, dose.gy, dose.grid, share * gy)
                    yield (
                        f"{layer} {gy} rings",
                        _Part(dose, make, color, min(1, 4 * opacity[layer]), lit=False),
                    )

    def _structure_parts(self, opacity: dict[Layer, float]) -> Iterator[tuple[str, _Part]]:
        shown = self._review.shown
        dose = shown.dose if self._display.look.dose_on_target else None
        wanted_gy = (
            {t.structure.uid: t.prescription_gy for t in shown.problem.targets} if shown.problem else {}
        )
        for uid in self.regions().keys() & self.fields.keys():
            field, structure = self.fields[uid], self._session.case.find(uid)
            make = partial(meshes.level_surface, field.values, field.grid, field.level)
            if structure is None:
                yield uid, _Part(field, make, PROPOSED, 0.6)
            elif dose and uid in wanted_gy and Layer.TARGETS in opacity:
                yield (
                    uid,
                    _Part((field, dose), partial(_colored_by_dose, make, dose, wanted_gy[uid]), None, 1.0),
                )
            elif structure.role is Role.TARGET and Layer.TARGETS in opacity:
                # With nothing inside to see, a solid surface shows its shape better.
                yield (
                    uid,
                    _Part(
                        field, make, structure.color, opacity[Layer.TARGETS] ** (1 if shown.shots else 0.25)
                    ),
                )
            elif structure.role is not Role.TARGET and Layer.CRITICAL in opacity:
                yield (
                    uid,
                    _Part(
                        field,
                        make,
                        structure.color,
                        opacity[Layer.CRITICAL] / (1 + (structure.role is Role.OTHER)),
                    ),
                )


def _colored_by_dose(make: Callable[[], Any], dose: Dose, prescription_gy: float) -> Any:
    mesh = make()
    shares = dose.at(np.reshape(mesh.points, (-1, 3))) / prescription_gy
    mesh.point_data["colors"] = np.column_stack(
        [np.interp(shares, DOSE_SHARES, part) for part in np.transpose(SHARE_COLORS)]
    ).astype(np.uint8)
    return mesh


def _sheet(image: Image, window: tuple[float, float], plane: Plane, index: int, box_mm: Box) -> Any:
    mesh = meshes.slice_sheet(plane, index, box_mm)
    grey = grey_levels(image.value_at(mesh.points), window, inverted=image.inverted)
    mesh.point_data["colors"] = np.repeat(grey[:, None], 3, axis=1)
    return mesh
