"""The four views, two by two, or the contact sheet or the DVH in their place."""

from PySide6.QtWidgets import QGridLayout, QVBoxLayout, QWidget

from app.views.candidate_sheet import CandidateSheet
from app.views.contact_sheet import ContactSheet
from app.views.dvh_view import LargeDvh
from app.views.proposal_zoom import ProposalZoom
from app.views.slice_layers import SlicePainter
from app.views.slice_view import SliceView
from app.views.view_3d import View3D
from app.views.view_bars import SliceBar
from app.workstation import Workstation
from core.display import Orientation


class ViewGrid(QWidget):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        parts = station.session, station.display, station.review
        self.slices = [SliceView(orientation, *parts, station.toolbox) for orientation in Orientation]
        self.view_3d = View3D(station)
        self._views: list[SliceView | View3D] = [*self.slices, self.view_3d]
        self._maximised: QWidget | None = None
        self._layout, whole = QGridLayout(), QVBoxLayout(self)
        whole.setContentsMargins(0, 0, 0, 0)
        whole.setSpacing(0)
        self._bar = SliceBar(station)
        whole.addWidget(self._bar)
        whole.addLayout(self._layout, 1)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(2)
        for n, view in enumerate(self._views):
            self._layout.addWidget(view, *divmod(n, 2))
            view.double_clicked.connect(lambda view=view: self.toggle_maximised(view))
        self._display, self.contact_sheet = station.display, ContactSheet(station)
        self.large_dvh = LargeDvh(station)
        for each in (self.contact_sheet, self.large_dvh):
            self._layout.addWidget(each, 0, 0, 2, 2)
        self._candidates, self._zoom = station.candidates, ProposalZoom(station, self.slices)
        self.candidate_sheet = CandidateSheet(
            station.session, station.display, station.candidates, station.actions
        )
        self._layout.addWidget(self.candidate_sheet, 1, 1)
        for signal in (station.candidates.changed, station.display.changed, station.session.opened):
            signal.connect(self._arrange)
        self._arrange()

    def add_layer(self, paint: SlicePainter, *, under_lines: bool = False) -> None:
        """Add a layer to the slice views, over all their lines or else just over the image.

        It is painted again when the case, the display or the review changes, and on a view's `redraw`.
        """
        for view in self.slices:
            (view.layers.under_lines if under_lines else view.layers.over_lines).append(paint)

    def toggle_maximised(self, view: QWidget | None = None) -> None:
        """Maximise a view, by default the one under the pointer, or restore all four."""
        view = view or next((each for each in self._views if each.underMouse()), self._views[0])
        self._maximised = None if self._maximised else view
        self._arrange()

    def _arrange(self) -> None:
        shown = [n for n, view in enumerate(self._views) if self._maximised in (None, view)]
        look, has_candidates = self._display.look, self._candidates.search is not None
        is_covered = look.contact_sheet or look.large_dvh
        for n, view in enumerate(self._views):
            is_shown = n in shown and not is_covered
            view.setVisible(is_shown and not (view is self.view_3d and has_candidates))
            if view is self.view_3d:  # the candidates take its place
                self.candidate_sheet.setVisible(is_shown and has_candidates)
        self.contact_sheet.setVisible(look.contact_sheet and not look.large_dvh)
        self.large_dvh.setVisible(look.large_dvh)
        for n in range(2):
            self._layout.setRowStretch(n, int(any(each // 2 == n for each in shown)))
            self._layout.setColumnStretch(n, int(any(each % 2 == n for each in shown)))
