"""Zooming the slice views to a proposed lesion, so that it is not accepted unseen, and back afterwards."""

from collections.abc import Sequence

from PySide6.QtCore import QObject

from app.views.slice_view import SliceView, Zoom
from app.workstation import Workstation
from core.geometry import Box


class ProposalZoom(QObject):
    def __init__(self, station: Workstation, views: Sequence[SliceView]) -> None:
        super().__init__(station.session)
        self._views, self._display = views, station.display
        self._before: dict[SliceView, Zoom] = {}
        station.contouring.zoomed.connect(self._follow)
        station.display.framed.connect(self._forget)  # the user has asked for another zoom since
        station.session.opened.connect(self._forget)

    def _follow(self, box_mm: Box | None) -> None:
        if box_mm is None:
            for view, zoom in self._before.items():
                view.zoom = zoom
            self._forget()
            self._display.crosshair_moved.emit()  # so that the lesion stays in view
        else:
            for view in self._views:
                self._before.setdefault(view, view.zoom)
                view.frame(box_mm)

    def _forget(self) -> None:
        self._before = {}
