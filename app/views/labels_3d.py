"""Names and the legend in the 3D view. Qt draws the text, since VTK's font lacks most scripts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PySide6.QtCore import QPointF, QRect, Qt
from PySide6.QtGui import QColor, QImage, QPainter
from vtkmodules.vtkRenderingCore import vtkPolyDataMapper2D, vtkTexturedActor2D

from app.theme import TEXT, WELL, legible
from app.views.meshes import textured_quad
from core import Structure
from core.geometry import Bools, Floats
from core.structures import Color

_WIDEST, _INSET = 130, 6  # pixels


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

    @property
    def visible_areas(self) -> list[QRect]:
        shown = [(actor, size) for actor, size in self._actors.values() if actor.GetVisibility()]
        return [size.translated(*map(int, actor.GetPosition())) for actor, size in shown]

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
        # How many pixels a millimetre is, at each target's distance.
        scales = renderer.GetSize()[1] / (
            2 * np.tan(np.radians(camera.GetViewAngle() / 2)) * seen[:, 3].clip(1)
        )
        for (key, _, radius_mm), (x, y), scale, is_in_view in zip(
            self._targets, pixels, scales, are_in_view, strict=True
        ):
            actor, size = self._actors[key]
            if not is_in_view:
                actor.SetVisibility(False)
                continue
            rises = (
                2,
                -round(2 * radius_mm * scale) - size.height() - 2,
            )  # over its target, or else under it
            areas = (size.translated(int(x) - size.width() // 2, int(y) + rise) for rise in rises)
            area = next((each for each in areas if not any(map(each.intersects, taken))), None)
            actor.SetVisibility(area is not None)
            if area:
                actor.SetPosition(area.x(), area.y())
                taken.append(area)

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
        return _overlay(self._plotter, picture), picture.rect()


class Legend:
    """The meaning of each colour, in the top left corner, so that it is in a saved picture too."""

    def __init__(self, plotter: Any) -> None:
        self._plotter = plotter
        self._actor: Any = None
        self._height = 0
        self._shown: object = None
        self.entries: Sequence[tuple[str, Color]] = ()

    def show(self, entries: Sequence[tuple[str, Color]], *, on_paper: bool = False) -> bool:
        """Set the entries, each a text and a colour, and return whether anything changed."""
        if (shown := (entries, on_paper)) == self._shown:
            return False
        self._shown, self.entries = shown, entries
        if self._actor:
            self._plotter.renderer.RemoveViewProp(self._actor)
        self._actor = _overlay(self._plotter, self._picture(WELL if on_paper else TEXT)) if entries else None
        return True

    def place(self) -> None:
        if self._actor:
            self._actor.SetPosition(_INSET, self._plotter.renderer.GetSize()[1] - self._height - _INSET)

    def _picture(self, ink: str) -> QImage:
        metrics, ratio = self._plotter.fontMetrics(), self._plotter.devicePixelRatioF()
        line = metrics.height()
        texts = [metrics.elidedText(text, Qt.TextElideMode.ElideMiddle, _WIDEST) for text, _ in self.entries]
        area = QRect(0, 0, line + max(map(metrics.horizontalAdvance, texts)) + 2, line * len(texts))
        picture = QImage(area.size() * ratio, QImage.Format.Format_ARGB32_Premultiplied)
        picture.setDevicePixelRatio(ratio)
        picture.fill(Qt.GlobalColor.transparent)
        with QPainter(picture) as painter:
            painter.setFont(self._plotter.font())
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for n, (text, (_, color)) in enumerate(zip(texts, self.entries, strict=True)):
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(QColor(*color))
                painter.drawEllipse(QPointF(0.4 * line, (n + 0.5) * line), 0.3 * line, 0.3 * line)
                painter.setPen(QColor(ink))
                painter.drawText(line, n * line + metrics.ascent(), text)
        self._height = picture.height()
        return picture


def _overlay(plotter: Any, picture: QImage) -> Any:
    width, height = picture.width(), picture.height()
    corners = np.array([(0, 0, 0), (width, 0, 0), (width, height, 0), (0, height, 0)], float)
    quad, texture = textured_quad(corners, picture)
    actor, mapper = vtkTexturedActor2D(), vtkPolyDataMapper2D()
    mapper.SetInputData(quad)
    actor.SetMapper(mapper)
    actor.SetTexture(texture)
    plotter.renderer.AddViewProp(actor)
    return actor
