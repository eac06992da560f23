"""Starting the window, and what happens when something unexpected goes wrong in it."""

import contextlib
import ctypes
import gc
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from types import TracebackType

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QMessageBox

from app import dialogs
from app.main_window import MainWindow
from app.theme import apply_theme
from app.views.view_3d import request_opengl
from core.support import OUT_OF_MEMORY, is_out_of_memory, user_folder
from core.version import version


def prepare_application() -> QApplication:
    if os.environ.get("WAYLAND_DISPLAY") and os.environ.get("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "xcb")  # VTK is less reliable on Wayland itself
    if sys.platform == "win32":  # or the taskbar would show Python's icon
        ctypes.windll.shell32.SetCurrentProcessExplicitAppUserModelID("shotplan.workstation")
    request_opengl()
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontCreateNativeWidgetSiblings)
    application = QApplication.instance() or QApplication(["shotplan"])
    assert isinstance(application, QApplication)
    apply_theme(application)
    sys.setswitchinterval(0.001)  # the GUI thread must not wait long for a worker to let go
    return application


def run_window(paths: Sequence[Path], *, demo: str | None = None) -> int:
    application = prepare_application()
    signal.signal(
        signal.SIGINT, signal.SIG_DFL
    )  # Qt's loop would swallow Ctrl+C; the autosave keeps the work
    window = MainWindow()
    gc.freeze()  # what has been loaded lives until exit, and a collector's pass over it is a stall
    sys.excepthook = partial(report_unexpected, window)
    window.show()
    QTimer.singleShot(100, window, window.views.view_3d.load_in_background)

    def open_what_was_asked_for() -> None:
        with window.station.session.reporting():
            if demo == "returning":
                window.station.follow_up.open_demo()
            elif demo:
                window.station.opening.open_demo(demo)
            elif paths:
                window.station.opening.open(paths)

    window.station.opening.offer_recovery(open_what_was_asked_for)
    return application.exec()


def log_path() -> Path:
    return user_folder("log") / "errors.log"


def report_unexpected(
    window: MainWindow, kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    """The log has the error's type and place but not its message, which could quote a patient's name."""
    lines = [f"{datetime.now():%Y-%m-%d %H:%M:%S} shotplan {version()}: {kind.__name__}"]
    lines += [
        f"  {Path(*Path(f.filename).parts[-2:])}:{f.lineno} in {f.name}" for f in traceback.extract_tb(trace)
    ]
    with contextlib.suppress(OSError):
        log_path().parent.mkdir(parents=True, exist_ok=True)
        with log_path().open("a", encoding="utf-8") as log:
            log.write("\n".join(lines) + "\n")
    if any(box.isVisible() for box in window.findChildren(QMessageBox)):
        return  # a repeating fault gets one dialog
    if is_out_of_memory(error):
        dialogs.tell(window, f"{OUT_OF_MEMORY}\n\nThe case is still open; save it now.")
    else:
        dialogs.tell(
            window,
            f"Something went wrong: {kind.__name__}: {str(error)[:300]}\n\n"
            "The case is still open; save it now. "
            f"Please report this with {log_path()}, which holds no patient data.",
        )
