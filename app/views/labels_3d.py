"""The targets' names in the 3D view. Qt draws the text, since VTK's font lacks most scripts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyvista
from PySide6.QtCore import QRect, Qt
from PySide6.QtGui import QColor, QImage, QPainter
from vtkmodules.vtkRenderingCore import vtkPolyDataMapper2D, vtkTexture, vtkTexturedActor2D

from app.theme import legible
from core import Structure
from core.geometry import Bools, Floats
from core.structures import Color

_WIDEST = 130  # pixels


class Labels:
    """The targets' labels. Where they would overlap, the selected target's wins, and then the larger's."""

    def __init__(self, plotter: Any) -> None:
        self._plotter = plotter
        self._actors: dict[tuple[str, Color], tuple[Any, QRect]] = {}
        self._targets: list[tuple[tuple[str, Color], Floats, float]] = []  # with the middle and the radius
        self._shown: object = None

    @property
    def visible_names(self) -> list[str]:
        return [name for (name, _), (actor, _) in self._actors.items() if actor.GetVisibility()]

    def show(self, targets: Sequence[Structure], selected: Structure | None) -> bool:
        """Set the targets to label, and return whether anything changed."""
        ordered = sorted(targets, key=lambda each: (each is not selected, -each.volume_cc))
        if (shown := [(each.name, each.color, each.region) for each in ordered]) == self._shown:
            return False
        self._shown = shown
        self._targets = [
            ((name, color), np.mean(region.bounds_mm, 0), float(np.ptp(region.bounds_mm, axis=0).max()) / 2)
            for name, color, region in shown
        ]
        wanted = {key for key, _, _ in self._targets}
        for key in self._actors.keys() - wanted:
            self._plotter.renderer.RemoveViewProp(self._actors.pop(key)[0])
        for key in wanted - self._actors.keys():
            self._actors[key] = self._new_label(*key)
        return True

    def place(self) -> None:
        """Put each label over its target, as the camera now stands."""
        renderer, taken = self._plotter.renderer, list[QRect]()
        if not self._targets:
            return
        camera = renderer.GetActiveCamera()
        up = np.array(camera.GetViewTransformMatrix().GetData()[4:7])
        to_view = np.reshape(
            camera.GetCompositeProjectionTransformMatrix(renderer.GetTiledAspectRatio(), -1, 1).GetData(),
            (4, 4),
        )
        tops = np.array([middle_mm + up * radius_mm for _, middle_mm, radius_mm in self._targets])
        seen = tops @ to_view[:, :3].T + to_view[:, 3]
        places = seen[:, :3] / seen[:, 3:].clip(1e-6)  # from -1 to 1, where they are in view
        pixels = ((places[:, :2] + 1) / 2 * renderer.GetSize()).tolist()
        are_in_view = (np.abs(places[:, :2]) < 1.2).all(1) & (seen[:, 3] > 0)
        are_in_view &= ~self._are_behind_others(tops, np.array(camera.GetPosition()))
        for (key, _, _), (x, y), is_in_view in zip(self._targets, pixels, are_in_view, strict=True):
            actor, size = self._actors[key]
            if not is_in_view:
                actor.SetVisibility(False)
                continue
            area = size.translated(int(x) - size.width() // 2, int(y) + 2)
            is_shown = not any(map(area.intersects, taken))
            actor.SetVisibility(is_shown)
            actor.SetPosition(area.x(), area.y())
            taken += [area] * is_shown

    def _are_behind_others(self, tops_mm: Floats, eye_mm: Floats) -> Bools:
        """Return which labels lie behind another target and would pass for its name. The first never does."""
        middles_mm = np.array([middle_mm for _, middle_mm, _ in self._targets]) - eye_mm
        radii_mm = np.array([radius_mm for _, _, radius_mm in self._targets])
        distances_mm = np.linalg.norm(tops_mm - eye_mm, axis=1, keepdims=True)
        along_mm = (tops_mm - eye_mm) / distances_mm @ middles_mm.T
        is_crossed = (middles_mm**2).sum(1) - along_mm**2 < radii_mm**2
        is_hidden = is_crossed & (along_mm > 0) & (along_mm < distances_mm - radii_mm)
        is_hidden[0] = False
        return np.asarray(is_hidden.any(1))

    def _new_label(self, name: str, color: Color) -> tuple[Any, QRect]:
        metrics, ratio = self._plotter.fontMetrics(), self._plotter.devicePixelRatioF()
        text = metrics.elidedText(name, Qt.TextElideMode.ElideMiddle, _WIDEST)
        area = QRect(0, 0, metrics.horizontalAdvance(text) + 4, metrics.height())
        picture = QImage(area.size() * ratio, QImage.Format.Format_RGBA8888)
        picture.setDevicePixelRatio(ratio)
        picture.fill(QColor(0, 0, 0, 140))
        with QPainter(picture) as painter:
            painter.setFont(self._plotter.font())
            painter.setPen(legible(color))
            painter.drawText(area, Qt.AlignmentFlag.AlignCenter, text)
        width, height = picture.width(), picture.height()
        image = pyvista.ImageData(dimensions=(width, height, 1))
        rows = np.frombuffer(picture.constBits(), np.uint8).reshape(height, width, 4)
        image.point_data["colors"] = rows[::-1].reshape(-1, 4).copy()
        corners = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], np.float32)
        quad = pyvista.PolyData.from_regular_faces(
            corners * np.array([width, height, 0], np.float32), [(0, 1, 2, 3)]
        )
        quad.active_texture_coordinates = corners[:, :2].copy()
        actor, mapper, texture = vtkTexturedActor2D(), vtkPolyDataMapper2D(), vtkTexture()
        mapper.SetInputData(quad)
        texture.SetInputData(image)
        actor.SetMapper(mapper)
        actor.SetTexture(texture)
        self._plotter.renderer.AddViewProp(actor)
        return actor, picture.rect()
