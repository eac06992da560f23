"""Biologically effective doses, worked out in a worker when a page first asks for them."""

from PySide6.QtCore import QObject, Signal

from app.state.session import Session
from core import Plan, bed_of
from core.planning import is_bed_known


class Effects(QObject):
    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._worker = session.new_worker()
        self._requested: list[object] = []
        session.opened.connect(self._requested.clear)

    def are_known(self, *plans: Plan) -> bool:
        """Whether `bed_of` would answer at once. If not, `changed` follows when it would."""
        missing = [plan for plan in plans if not is_bed_known(plan)]
        if missing and self._requested != (doses := [plan.dose for plan in missing]):
            self._requested[:] = doses  # one that failed is not asked for again
            self._worker.submit(lambda *_: list(map(bed_of, missing)), lambda _: self.changed.emit())
        return not missing
