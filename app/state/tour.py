"""Going from lesion to lesion."""

from collections.abc import Sequence
from dataclasses import dataclass

from PySide6.QtCore import QObject, Signal

from app.state.display import Display
from app.state.review import Review
from app.state.session import Session
from core import Structure
from core.model import lesions_of
from core.structures import Region, Role


@dataclass(frozen=True, eq=False)
class Stop:
    target: Structure
    region: Region  # one of its lesions
    number: int | None  # from 1, among its target's lesions; None for an only one

    @property
    def name(self) -> str:
        return f"{self.target.name}, lesion {self.number}" if self.number else self.target.name


class Tour(QObject):
    """It takes the targets in the order of their table, and each one's lesions from the largest."""

    reordered = Signal()

    def __init__(self, session: Session, display: Display, review: Review) -> None:
        super().__init__(session)
        self._session, self._display, self._review = session, display, review
        self._reset()
        session.opened.connect(self._reset)

    def _reset(self) -> None:
        self._places: dict[str, int] = {}
        self._visited: Region | None = None

    def order_by(self, uids: Sequence[str]) -> None:
        if (places := {uid: place for place, uid in enumerate(uids)}) != self._places:
            self._places = places
            self.reordered.emit()

    def stops(self) -> list[Stop]:
        targets = [each for each in self._session.case.with_role(Role.TARGET) if not each.is_empty]
        targets.sort(key=lambda each: self._places.get(each.uid, len(self._places)))
        return [stop for target in targets for stop in _stops_of(target)]

    def visit(self, stop: Stop) -> None:
        self._visited = stop.region
        if self._review.selected_shot is not None:
            self._review.select_shot(None)
        self._session.select(stop.target.uid)
        self._display.go_to_region(stop.region)

    def visit_target(self, target: Structure) -> None:
        if target.is_empty:
            self._session.select(target.uid)
        else:
            self.visit(_stops_of(target)[0])

    def step(self, count: int) -> None:
        """The first step goes to the selected target itself."""
        stops, selected = self.stops(), self._session.selected
        own = [n for n, stop in enumerate(stops) if stop.target is selected]
        if own and self._visited:
            here = next((n for n in own if stops[n].region is self._visited), own[0])
            self.visit(stops[(here + count) % len(stops)])
        elif stops:
            self.visit(stops[own[0] if own else min(count, 0)])


def _stops_of(target: Structure) -> list[Stop]:
    lesions = lesions_of(target, target_number=0, prescription_gy=0.0)
    return [Stop(target, each.region, n if len(lesions) > 1 else None) for n, each in enumerate(lesions, 1)]
