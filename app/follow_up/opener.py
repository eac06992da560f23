"""The planner's hold on the follow-up window, which is made when it is first asked for."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QWidget

from app.actions.saving import Saving
from app.state.session import Session
from core import Case

if TYPE_CHECKING:
    from app.follow_up.window import FollowUpWindow


class FollowUpOpener:
    """Closing that window only hides it, so its visits and corrections last until the planner closes."""

    def __init__(self, planner: QWidget, session: Session, saving: Saving) -> None:
        self._planner, self._session, self._saving = planner, session, saving
        self.window: FollowUpWindow | None = None

    def show(self) -> "FollowUpWindow":
        from app.follow_up.window import FollowUpWindow  # most sessions never need it

        self.window = self.window or FollowUpWindow(self._session, self._plan)
        self.window.show()
        self.window.raise_()
        self.window.activateWindow()
        return self.window

    def open_demo(self) -> None:
        window = self.show()
        if not window.state.worker.busy:
            window.commands.open_demo()

    def holds_up(self, close: Callable[[], object]) -> bool:
        """Return whether work would be lost. If so, the user is asked, and `close` follows a yes."""
        if self.window is None or self.window.state.record is self.window.state.kept:
            return False
        self.show().commands.before_leaving(close)
        return True

    def shut_down(self) -> None:
        if self.window:
            self.window.state.worker.stop()
            self.window.close()
            self.window.deleteLater()
            self.window = None

    def _plan(self, case: Case) -> None:
        self._planner.raise_()
        self._planner.activateWindow()
        self._saving.before_leaving(lambda: self._session.open(case, saved=False))
