"""Finding candidate lesions in the whole brain, and going through them."""

from dataclasses import replace

from PySide6.QtCore import QObject, Signal

from app.actions.anatomy import placements
from app.actions.contouring import Contouring
from app.actions.offers import Offers
from app.state.display import Display, Fusion
from app.state.session import Session
from core import Case, Structure
from core.autocontour import MISSES, CandidateSearch, LesionCandidate, outline_of, search_for_candidates
from core.structures import Mask


class Candidates(QObject):
    """The candidate in hand is Find lesion's proposal, and so is corrected and accepted in the same way."""

    changed = Signal()

    def __init__(self, session: Session, display: Display, contouring: Contouring, offers: Offers) -> None:
        super().__init__(session)
        self._session, self._display, self._contouring, self._offers = session, display, contouring, offers
        self.search: CandidateSearch | None = None
        self.dismissed: set[LesionCandidate] = set()
        self._placed: list[bytes] = []
        self._outlines: dict[LesionCandidate, Structure | None] = {}
        self._last: LesionCandidate | None = None
        session.opened.connect(self.close)
        session.changed.connect(self._follow_case)
        contouring.changed.connect(self.changed)
        contouring.lesion_accepted.connect(self._go_on)

    @property
    def every(self) -> tuple[LesionCandidate, ...]:
        return self.search.candidates if self.search else ()

    @property
    def waiting(self) -> list[LesionCandidate]:
        return [each for each in self.every if each not in self.dismissed and not self.accepted_as(each)]

    @property
    def in_hand(self) -> LesionCandidate | None:
        proposal = self._contouring.lesion
        return next((each for each in self.every if proposal and proposal.finder is each.lesion), None)

    def accepted_as(self, candidate: LesionCandidate) -> Structure | None:
        """Return the structure that outlines it. This follows the case, so that Undo brings it back."""
        if candidate not in self._outlines and self.search:
            self._outlines[candidate] = outline_of(
                candidate.structure.region, self._session.case, self.search.series
            )
        return self._outlines.get(candidate)

    def find(self) -> None:
        """Search the added series if it is showing, and otherwise the first T1."""
        case = self._session.case
        series = self._display.other_number if self._display.active_number else None
        searched = replace(case, structures=(*case.structures, *self._offers.outlines))
        self._session.task.submit(
            lambda progress, stop: search_for_candidates(
                searched, series=series, progress=progress, cancelled=stop
            ),
            lambda search: self._open(search, case),
        )

    def take(self, candidate: LesionCandidate) -> None:
        """Show it in the three planes. One that was dismissed comes back."""
        self._last, cells = candidate, candidate.structure.region
        self.dismissed.discard(candidate)
        if structure := self.accepted_as(candidate):
            self._contouring.discard()
            self._session.select(structure.uid)
            self._display.go_to_region(cells)
        else:
            assert isinstance(cells, Mask)
            self._contouring.propose_found(candidate.lesion, cells)

    def step(self, count: int) -> None:
        """Take the next (+1) or the previous (-1) of those that wait."""
        start = self.every.index(self._last) if self._last else min(-count, 0)
        in_turn = (self.every[(start + count * n) % len(self.every)] for n in range(1, len(self.every) + 1))
        if following := next((each for each in in_turn if each in self.waiting), None):
            self.take(following)

    def dismiss(self) -> None:
        if candidate := self.in_hand:
            self.dismissed.add(candidate)
            self._contouring.discard()
            self._go_on()

    def close(self) -> None:
        if self.in_hand:
            self._contouring.discard()
        self.search, self.dismissed, self._outlines, self._last = None, set(), {}, None
        self.changed.emit()

    def _open(self, search: CandidateSearch, case: Case) -> None:
        self.close()
        self._placed = placements(case)
        if self._has_moved():
            self._session.noted.emit("A series has moved since the search began. Find candidates again.")
        elif not search.candidates:
            self._session.noted.emit(f"There are no candidates beyond what is outlined. {MISSES}")
        else:
            self.search = search
            self._display.set(contact_sheet=False)
            if search.series and not self._display.active_number:
                self._display.set(fusion=Fusion.SECOND, other=search.series)
            self.step(1)
            self.changed.emit()

    def _go_on(self) -> None:
        if self.waiting:
            self.step(1)
        elif self.search:
            self._session.noted.emit("That was the last candidate.")

    def _has_moved(self) -> bool:
        return placements(self._session.case)[: len(self._placed)] != self._placed

    def _follow_case(self) -> None:
        if not self.search or self._session.editor.in_stroke:
            return
        if self._has_moved():
            self.close()
            self._session.noted.emit("The candidates were put away, since a series has moved.")
        else:
            self._outlines = {}
            self.changed.emit()
