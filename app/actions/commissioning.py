"""Fitting a machine to the user's own profiles, from the window."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QWidget

from app import dialogs
from app.state.session import Session
from core import built_in_machine, commission
from core.commissioning import Commissioning, commissioning_page_path
from core.dose import BUILT_IN_UNITS, Machine
from core.support import readable


class MachineFitting:
    """The questions that lead to a fitted machine. `use` gives a machine to the open case."""

    def __init__(self, window: QWidget, session: Session, use: Callable[[Machine], None]) -> None:
        self._window, self._session, self._use = window, session, use

    def start(self) -> None:
        kinds = "Tables (*.csv *.tsv *.txt);;All files (*)"
        if not (files := dialogs.pick_files(self._window, "A table of dose profiles", kinds)):
            return
        bases = {f"{unit} sources": built_in_machine(unit) for unit in BUILT_IN_UNITS}
        if (
            self._session.is_open
            and (own := self._session.case.prescription.delivery.machine) not in bases.values()
        ):
            bases["This case's machine"] = own
        answers = {text: partial(self._pick_file, files[0], base) for text, base in bases.items()}
        dialogs.ask(self._window, "Which machine does the fit start from?", {**answers, "Cancel": None})

    def _pick_file(self, profiles: Path, base: Machine) -> None:
        def fit(out: Path) -> None:
            self._session.task.submit(
                lambda progress, cancelled: commission(
                    profiles, base, out, progress=progress, cancelled=cancelled
                ),
                partial(self._tell, out),
            )

        dialogs.pick_new_file(self._window, "Machine file", "machine.toml", fit)

    def _tell(self, out: Path, found: Commissioning) -> None:
        page = commissioning_page_path(out)

        def show_page() -> None:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(page)))
            self._tell(out, found)

        worst_percent = 100 * max(fit.rms_error for fit in found.fits)
        lines = [
            f"The machine is in {readable(out)}, and {readable(page.name)} shows its fit. "
            f"It is within {worst_percent:.1f}% rms of each profile.",
            *(f"{notice.level.title()}: {notice.text}" for notice in found.notices),
        ]
        use = {"Use this machine": partial(self._use, found.machine)} if self._session.is_open else {}
        dialogs.ask(self._window, "\n\n".join(lines), {"Show the fit": show_page, **use, "Close": None})
