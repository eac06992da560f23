"""The state and the actions behind one window."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QWidget

from app.actions.anatomy import Outlining
from app.actions.candidates import Candidates
from app.actions.contouring import Contouring
from app.actions.earlier import EarlierCourses
from app.actions.exporting import Exporting
from app.actions.frame_fit import Framing
from app.actions.offers import Offers
from app.actions.opening import Opening
from app.actions.planning import Planning
from app.actions.saving import Saving
from app.actions.series import SeriesActions
from app.follow_up.opener import FollowUpOpener
from app.state.autosave import Autosave
from app.state.checks import Checks
from app.state.display import Display
from app.state.effects import Effects
from app.state.notices import Notices
from app.state.review import Review
from app.state.session import Session
from app.state.summing import Summing
from app.state.tour import Tour
from app.tools.measuring import Measuring
from app.tools.toolbox import Toolbox
from app.views.annotations import Annotations
from core.planning import WarmUp


class Workstation:
    def __init__(self, window: QWidget, snapshot: Callable[[bool], NDArray[np.uint8] | None]) -> None:
        self._warm_up = WarmUp()
        self.session = Session(window)
        self.display = Display(self.session)
        self.review = Review(self.session)
        self.notices = Notices(self.session, self.review)
        self.checks = Checks(self.session, self.display, self.review)
        self.summing = Summing(self.session, self.review)
        self.effects = Effects(self.session)
        self.framing = Framing(self.session, self.display)
        self.tour = Tour(self.session, self.display, self.review)
        self.autosave = Autosave(self.session)
        self.contouring = Contouring(self.session, self.display)
        self.outlining = Outlining(self.session, self.display)
        self.planning = Planning(self.session, self.display, self.review, self._warm_up)
        self.offers = Offers(self.session, self.framing, self.outlining)
        self.candidates = Candidates(self.session, self.display, self.contouring, self.offers)
        self.measuring = Measuring(self.session)
        annotations = Annotations(self.session, self.review, lambda: self.offers.outlines)
        self.toolbox = Toolbox(
            self.session,
            self.display,
            self.review,
            self.contouring,
            self.planning,
            self.measuring,
            annotations,
        )
        self.offers.offered.connect(self.display.changed)  # so that the slices show the outlines
        self.saving = Saving(window, self.session)
        self.follow_up = FollowUpOpener(window, self.session, self.saving)
        self.exporting = Exporting(window, self.session, self.review, self.planning, self.checks, snapshot)
        self.earlier = EarlierCourses(window, self.session, self.display)
        self.opening = Opening(window, self.session, self.review, self.saving, self.autosave, self.earlier)
        self.series = SeriesActions(window, self.session, self.display)
        self.actions: dict[str, QAction] = {}  # by the command's name

    def shut_down(self) -> None:
        self.follow_up.shut_down()
        self.session.stop()
        self.autosave.clear()
        self._warm_up.stop()
