"""Adding, registering and removing the open case's further series."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QWidget

from app import dialogs
from app.panels.chooser import Found, one_of, survey
from app.state.display import Display, Fusion
from app.state.session import Session
from core import Case
from core.case import skin_of_series, with_series_moved, with_skin, without_series
from core.dose import Skin, find_skin
from core.geometry import Floats
from core.imaging import Alignment, align
from core.importing import Addition, find, read_series, series_choices, with_added_series
from core.sources import Findings, ImageSource, Source
from core.volumes import is_volume


class SeriesActions:
    """The commands on series. All but adding and the skin act on the one that the display has chosen."""

    def __init__(self, window: QWidget, session: Session, display: Display) -> None:
        self._window, self._session, self._display = window, session, display

    def pick_folder(self) -> None:
        if folder := dialogs.pick_folder(self._window, "Add a series of the same patient"):
            self._add([folder])

    def pick_files(self) -> None:
        """One file alone can only be meant as the image, whatever its values."""
        if files := dialogs.pick_files(self._window, "Add a series of the same patient"):
            self._add(files, as_images=files if len(files) == 1 and is_volume(files[0].name) else ())

    def register_again(self) -> None:
        """Register the series from its present position, which a nudge may have improved."""
        case, number = self._session.case, self._display.other_number
        if fixed := case.image:
            other = case.other_series[number - 1]
            self._session.task.submit(
                lambda progress, stop: align(
                    fixed, other.image, start=other.motion, progress=progress, cancelled=stop
                ),
                partial(self._align, "register", case, number),
            )

    def invert(self) -> None:
        case, number = self._session.case, self._display.other_number
        motion = np.linalg.inv(case.other_series[number - 1].motion)
        self._align("invert the registration", case, number, Alignment(motion, doubt=None))

    def nudge(self, motion: Floats) -> None:
        moving = partial(with_series_moved, number=self._display.other_number, motion=motion)
        self._session.editor.apply("nudge the series", moving)

    def remove(self) -> None:
        case, number = self._session.case, self._display.other_number
        first = case.image if case.skin_series == number else None

        def put(skin: Skin | None) -> None:
            if self._is_unchanged(case):
                self._session.editor.apply(
                    "remove a series", partial(without_series, number=number, first_skin=skin)
                )

        self._session.task.submit(lambda _, stop: find_skin(first, cancelled=stop) if first else None, put)

    def take_skin(self, number: int) -> None:
        case = self._session.case

        def put(skin: Skin) -> None:
            if self._is_unchanged(case):
                self._session.editor.apply("change the skin", partial(with_skin, number=number, skin=skin))

        self._session.task.submit(lambda _, stop: skin_of_series(case, number, cancelled=stop), put)

    def _add(self, paths: Sequence[Path], as_images: Sequence[Path] = ()) -> None:
        def choose(found: Found) -> None:
            one_of(self._window, found, partial(self._read, found[0]))

        finding, choices = (
            partial(find, paths, as_images=as_images),
            partial(series_choices, self._session.case),
        )
        self._session.task.submit(partial(survey, finding, choices), choose)

    def _read(self, files: Findings, source: Source) -> None:
        case = self._session.case
        assert isinstance(source, ImageSource)

        def add(addition: Addition) -> None:
            if not self._is_unchanged(case):
                return
            self._session.editor.apply(
                "add a series", partial(with_added_series, found=files, addition=addition)
            )
            self._display.set(fusion=Fusion.CHECKERBOARD, other=addition.number)
            self._session.noted.emit("Check that the series line up before you draw on the new one.")
            if addition.doubt:
                self._session.refused.emit(addition.doubt)

        self._session.task.submit(
            lambda progress, stop: read_series(case, files, source, progress=progress, cancelled=stop), add
        )

    def _align(self, label: str, case: Case, number: int, found: Alignment) -> None:
        if self._is_unchanged(case):
            image = found.noted_on(case.other_series[number - 1].image)
            moving = partial(with_series_moved, number=number, motion=found.motion, image=image)
            self._session.editor.apply(label, moving)
            if found.doubt:
                self._session.refused.emit(found.doubt)

    def _is_unchanged(self, before: Case) -> bool:
        """Return whether the series are as before. An undo or a nudge leaves a result without a place."""
        old, new = (
            [(id(s.image), id(s.motion)) for s in each.other_series] for each in (before, self._session.case)
        )
        if old != new:
            self._session.refused.emit("The series were changed meanwhile. Try again.")
        return old == new
