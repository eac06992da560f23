"""The one list of notices of the open case and the plan on screen."""

from PySide6.QtCore import QObject, Signal

from app.state.review import PlanStatus, Review
from app.state.session import Session
from core import Notice


class Notices(QObject):
    changed = Signal()

    def __init__(self, session: Session, review: Review) -> None:
        super().__init__(session)
        self._session, self._review = session, review
        self.all: tuple[Notice, ...] = ()
        session.opened.connect(self._forget)
        session.changed.connect(self._refresh)
        review.changed.connect(self._refresh)

    @property
    def warnings(self) -> list[Notice]:
        return [notice for notice in self.all if notice.is_warning]

    def _forget(self) -> None:
        self.all = ()
        self.changed.emit()

    def _refresh(self) -> None:
        session, is_updating = self._session, self._review.shown.status is PlanStatus.UPDATING
        if session.is_open and (session.editor.in_stroke or (is_updating and self.all)):
            return  # the list stays as it is until the shape or the dose has settled
        notices = session.case.notices_with(self._review.plan) if session.is_open else ()
        if notices != self.all:
            self.all = notices
            self.changed.emit()
