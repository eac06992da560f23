"""The routine steps: the frame and the brain are looked for when a head is opened, and then offered."""

from PySide6.QtCore import QObject, Signal

from app.actions.anatomy import Outlining, placements
from app.actions.frame_fit import Framing
from app.state.session import Session
from app.state.settings import remembered
from core import Case, Frame, InputError, Structure
from core.autocontour import FittedAnatomy, fit_anatomy, lacking_anatomy
from core.imaging import best_frame, fault_of
from core.support import CancelCheck


def is_offering() -> bool:
    return bool(remembered("offers").get("enabled", True))


class Offers(QObject):
    """Nothing here changes the case until it is accepted. A search that finds nothing says nothing."""

    changed = Signal()
    offered = Signal()  # outlines have come or gone

    def __init__(self, session: Session, framing: Framing, outlining: Outlining) -> None:
        super().__init__(session)
        self._session, self._framing, self._outlining = session, framing, outlining
        self._worker = session.new_worker()  # of its own, so that painting and planning go on
        self._frame: Frame | None = None
        self._anatomy: FittedAnatomy | None = None
        self._placed: list[bytes] = []
        self._worker.busy_changed.connect(self.changed)
        session.opened.connect(self._start)
        session.changed.connect(self.changed)

    @property
    def is_looking(self) -> bool:
        return self._worker.busy

    @property
    def frame(self) -> Frame | None:
        is_settled = not self._session.is_open or self._session.case.frame or self._framing.fit
        return None if is_settled else self._frame

    @property
    def outlines(self) -> list[Structure]:
        """Those that wait to be accepted, and that the case still lacks."""
        if self._anatomy is None or not self._session.is_open:
            return []
        lacking = lacking_anatomy(self._session.case)
        return [each for each in self._anatomy[:2] if each.name in lacking]

    def accept_frame(self) -> None:
        if frame := self.frame:
            self._session.editor.change("accept the frame", frame=frame)

    def review_frame(self) -> None:
        if frame := self.frame:
            self._framing.begin(frame)

    def dismiss_frame(self) -> None:
        self._frame = None
        self.changed.emit()

    def accept_outlines(self) -> None:
        if placements(self._session.case)[: len(self._placed)] != self._placed:
            self.dismiss_outlines()
            raise InputError(
                "A series has moved since the brain was outlined. Outline it again, in Structures."
            )
        if self._anatomy:
            self._outlining.add(self._anatomy, accepted=True)

    def dismiss_outlines(self) -> None:
        self._offer_outlines(None)

    def _offer_outlines(self, anatomy: FittedAnatomy | None) -> None:
        self._anatomy = anatomy
        self.offered.emit()
        self.changed.emit()

    def _start(self) -> None:
        self._frame = self._anatomy = None
        session = self._session
        if (
            session.is_open
            and session.case.image
            and not (session.path or session.case.plans)
            and is_offering()
        ):
            case, self._placed = session.case, placements(session.case)
            self._worker.submit(
                lambda _, stop: _sound_frame(case, stop), lambda frame: self._go_on(case, frame)
            )

    def _go_on(self, case: Case, frame: Frame | None) -> None:
        self._frame = frame
        if lacking_anatomy(case):
            self._worker.submit(lambda _, stop: _anatomy_if_t1(case, stop), self._offer_outlines)


def _sound_frame(case: Case, cancelled: CancelCheck) -> Frame | None:
    try:
        frame = best_frame(case.image, cancelled=cancelled)
    except InputError:  # most heads are scanned without one
        return None
    return None if fault_of(frame) else frame


def _anatomy_if_t1(case: Case, cancelled: CancelCheck) -> FittedAnatomy | None:
    try:
        return fit_anatomy(case, cancelled=cancelled)
    except InputError:  # the command in Structures gives the cause to whoever asks
        return None
