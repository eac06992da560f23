"""What the program has found by itself, each with one click to accept it. It is in view on every tab."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QPushButton, QVBoxLayout, QWidget

from app.widgets import configured, icon_button, label, row, tooltip, volume_text
from app.workstation import Workstation


class OfferBar(QWidget):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._session, self._offers = station.session, station.offers
        offers = station.offers
        self._looking = label(
            "Looking for the frame and the brain. You can go on working.", "hint", wrap=True
        )
        self._frame_text, self._outline_text = label(wrap=True), label(wrap=True)
        review = configured(
            icon_button("magnify", "Review the fit slice by slice", offers.review_frame),
            objectName="review_offered_frame",
        )
        self._frame = self._offer(
            "frame", self._frame_text, offers.accept_frame, offers.dismiss_frame, review
        )
        self._outlines = self._offer(
            "outlines", self._outline_text, offers.accept_outlines, offers.dismiss_outlines
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(8, 0, 8, 4)
        for each in (self._frame, self._outlines, self._looking):
            layout.addWidget(each)
        offers.changed.connect(self._refresh)
        self._refresh()

    def _offer(
        self,
        name: str,
        text: QLabel,
        accept: Callable[[], None],
        dismiss: Callable[[], None],
        *others: QWidget,
    ) -> QWidget:
        def accept_or_refuse() -> None:
            with self._session.reporting():
                accept()

        button = configured(QPushButton("Accept"), objectName=f"accept_offered_{name}", fixedWidth=64)
        button.clicked.connect(accept_or_refuse)
        close = configured(
            icon_button("close", "Do without it", dismiss), objectName=f"dismiss_offered_{name}"
        )
        for each in (button, close, *others):
            each.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # they hide themselves, as an ActionButton may
        return row(text, button, *others, close)

    def _refresh(self) -> None:
        if self._session.is_open and self._session.editor.in_stroke:
            return
        frame, outlines = self._offers.frame, self._offers.outlines
        self._looking.setVisible(self._offers.is_looking)
        self._frame.setVisible(frame is not None)
        self._outlines.setVisible(bool(outlines))
        self.setVisible(bool(frame or outlines or self._offers.is_looking))
        if frame:
            doubts = "".join(f" {each.text}" for each in frame.notices)
            self._frame_text.setText(f"Leksell frame found; mean error {frame.mean_error_mm:.2f} mm.{doubts}")
            self._frame_text.setToolTip(tooltip(frame.summary))
        if outlines:
            names = " and ".join(each.name.lower() for each in outlines).capitalize()
            cautions = "".join(f" {each.caution}" for each in outlines if each.caution)
            self._outline_text.setText(f"{names} outlined. Check the dashed lines.{cautions}")
            volumes = ", ".join(f"{each.name} {volume_text(each.volume_cc)} cc" for each in outlines)
            self._outline_text.setToolTip(tooltip(volumes))
