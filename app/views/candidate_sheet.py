"""The contact sheet of candidate lesions. It takes the 3D view's place, so the three planes stay in view."""

from collections.abc import Mapping

import numpy as np
from PySide6.QtCore import QRectF, QSize, Qt
from PySide6.QtGui import QAction, QColor, QIcon, QPainter, QPixmap
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QPushButton, QVBoxLayout, QWidget

from app.actions.candidates import Candidates
from app.state.display import Display
from app.state.session import Session
from app.theme import FAINT, MET, TEXT, UNMET
from app.views.pictures import as_path, as_picture, pen, windowed_grey
from app.widgets import column, configured, label, row, tooltip, volume_text
from core.autocontour import MISSES, LesionCandidate
from core.display import PROPOSED, Orientation, Plane, region_outline
from core.imaging import Image
from core.structures import Region, inner_point, longest_diameter_mm

_TILE_PIXELS = 80
_LEAST_SPAN_MM = 30.0  # a vessel is told by where it leads


class CandidateSheet(QWidget):
    def __init__(
        self, session: Session, display: Display, candidates: Candidates, actions: Mapping[str, QAction]
    ) -> None:
        super().__init__()
        self._session, self._display, self._candidates, self._actions = session, display, candidates, actions
        self._drawn_for: object = None
        self._heading = configured(label(wrap=True), objectName="candidates_heading")
        self._tiles = configured(
            QListWidget(),
            objectName="candidates",
            viewMode=QListWidget.ViewMode.IconMode,
            movement=QListWidget.Movement.Static,
            resizeMode=QListWidget.ResizeMode.Adjust,
            iconSize=QSize(_TILE_PIXELS, _TILE_PIXELS),
            gridSize=QSize(_TILE_PIXELS + 10, _TILE_PIXELS + 2 * self.fontMetrics().height() + 12),
            focusPolicy=Qt.FocusPolicy.NoFocus,  # the arrow keys stay with the slices
        )
        self._tiles.itemClicked.connect(
            lambda item: self._candidates.take(self._candidates.every[self._tiles.row(item)])
        )
        self._accept = self._button("Accept (Enter)", "accept_candidate", "confirm")
        self._dismiss = self._button("Dismiss (D)", "dismiss_candidate", "dismiss_candidate")
        buttons = row(
            self._accept, self._dismiss, self._button("Close", "close_candidates", "close_candidates")
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(
            column(self._heading, self._tiles, buttons, label(MISSES, "hint", wrap=True), margin=4)
        )
        for signal in (self._candidates.changed, display.changed):
            signal.connect(self._refresh)

    def _button(self, text: str, name: str, command: str) -> QPushButton:
        made = configured(QPushButton(text), objectName=name, focusPolicy=Qt.FocusPolicy.TabFocus)
        made.clicked.connect(lambda: self._actions[command].trigger())
        return made

    def _refresh(self) -> None:
        candidates, search = self._candidates, self._candidates.search
        if search is None:
            self._tiles.clear()
            self._drawn_for = None
            return
        image = self._session.case.images[search.series]
        window = self._display.look.windows.get((image.series_uid, image.label)) or image.default_window
        if self._drawn_for != (search, window):
            self._drawn_for = search, window
            self._tiles.clear()
            for each in candidates.every:
                self._tiles.addItem(QListWidgetItem(self._icon(each.structure.region, image, window), ""))
        for number, each in enumerate(candidates.every):
            item, (state, color) = self._tiles.item(number), self._state(each)
            item.setText(f"{longest_diameter_mm(each.structure.region):.0f} mm{_since(each)}\n{state}")
            item.setForeground(QColor(color))
            item.setToolTip(tooltip(f"{volume_text(each.structure.volume_cc)} cc. {each.structure.caution}"))
        in_hand = candidates.in_hand
        self._tiles.setCurrentRow(candidates.every.index(in_hand) if in_hand else -1)
        for button in (self._accept, self._dismiss):
            button.setEnabled(in_hand is not None)
            button.setToolTip("" if in_hand else "Click a candidate first.")
        left = f"{len(candidates.waiting)} of {len(candidates.every)} left"
        self._heading.setText(f"Candidates in {image.label}, the likeliest first: {left}")

    def _state(self, candidate: LesionCandidate) -> tuple[str, str]:
        if structure := self._candidates.accepted_as(candidate):
            return structure.name, MET
        if candidate in self._candidates.dismissed:
            return "Dismissed", FAINT
        return "Likely" if candidate.is_likely else "Doubtful", UNMET if candidate.is_new else TEXT

    def _icon(self, region: Region, image: Image, window: tuple[float, float]) -> QIcon:
        plane = Plane.from_grid(self._session.case.grid, Orientation.AXIAL)
        index, center_uv = plane.index_at(inner_point(region)), plane.to_uv(region.centroid_mm)
        span_mm = max(_LEAST_SPAN_MM, 1.5 * float(np.ptp(region.bounds_mm, axis=0).max()))
        pixels = round(_TILE_PIXELS * self.devicePixelRatioF())
        offsets_mm = ((np.arange(pixels) + 0.5) / pixels - 0.5) * span_mm
        points_mm = plane.to_patient(center_uv + np.stack(np.meshgrid(offsets_mm, offsets_mm), -1), index)
        picture = QPixmap.fromImage(
            as_picture(windowed_grey(image.value_at(points_mm), window, inverted=image.inverted))
        )
        with QPainter(picture) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.translate(QRectF(picture.rect()).center())
            painter.scale(pixels / span_mm, pixels / span_mm)
            painter.translate(*-center_uv)
            painter.strokePath(as_path(region_outline(region, plane, index)), pen(PROPOSED, 1, alpha=170))
        made = QIcon(picture)
        made.addPixmap(picture, QIcon.Mode.Selected)  # or the selection would tint the image
        return made


def _since(candidate: LesionCandidate) -> str:
    return {True: ", new", False: ", known", None: ""}[candidate.is_new]
