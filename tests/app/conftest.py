import sys
import threading

import pytest


@pytest.fixture(scope="session")
def application():
    from app.launch import prepare_application

    return prepare_application()


@pytest.fixture
def driver(application, monkeypatch, pick):
    """The real window. A test fails if a slot raises, or if it leaves a dialog, thread, timer or window."""
    from PySide6.QtCore import QThread, QTimer

    from tests.support.driver import Driver

    errors, threads = [], threading.active_count()
    monkeypatch.setattr(sys, "excepthook", lambda _kind, error, _trace: errors.append(error))
    pick(None)  # a picker that nobody answers would wait for ever
    made = Driver()
    yield made
    message = made.dialog() and made.dialog().text()
    made.window.close_at_once()
    running = [each for each in made.window.findChildren(QThread) if each.isRunning()]
    ticking = [
        each
        for each in made.session.findChildren(QTimer) + made.view_3d.findChildren(QTimer)
        if each.isActive()
    ]
    made.close()
    if errors:
        raise errors[0]
    assert (message, running, ticking) == (None, [], [])
    assert len([each for each in threading.enumerate() if not each.daemon]) <= threads
    assert [each for each in application.topLevelWidgets() if each.isVisible()] == []


@pytest.fixture
def without_3d(monkeypatch):
    """For tests that never look at that view: starting OpenGL in software is half of their cost."""
    monkeypatch.setattr("app.views.view_3d.has_opengl", lambda: False)


@pytest.fixture
def pick(monkeypatch):
    """Answers the system's file pickers. None cancels them."""
    from PySide6.QtWidgets import QFileDialog

    def answer_with(path):
        chosen = [str(path)] if path else []
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: "".join(chosen))
        monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: (chosen, ""))
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: ("".join(chosen), ""))

    return answer_with
