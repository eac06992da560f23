"""The count of warnings and notes, which is in view on every tab, and the list that it opens."""

import html

from PySide6.QtWidgets import QDialog, QDialogButtonBox, QPushButton, QTextBrowser, QVBoxLayout, QWidget

from app.state.notices import Notices
from app.theme import FAINT, UNMET, icon
from app.widgets import configured, tooltip
from core import Notice

_WIDTH = 110


def count_text(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


class NoticeButton(QPushButton):
    """Counts the warnings, or the notes if there is no warning."""

    def __init__(self, notices: Notices) -> None:
        super().__init__()
        configured(self, flat=True, objectName="warnings", fixedWidth=_WIDTH)
        self._notices = notices
        self._list: NoticeList | None = None
        self.clicked.connect(self._open)
        notices.changed.connect(self._refresh)
        self._refresh()

    def _open(self) -> None:
        self._list = self._list or NoticeList(self, self._notices)
        self._list.show()
        self._list.raise_()

    def _refresh(self) -> None:
        warnings = self._notices.warnings
        shown = warnings or self._notices.all
        self.setVisible(bool(shown))
        self.setIcon(icon("alert-outline", UNMET) if warnings else icon("information-outline", FAINT))
        self.setText(count_text(len(shown), "warning" if warnings else "note"))
        self.setToolTip("".join(tooltip(notice.text) for notice in shown))


class NoticeList(QDialog):
    """It is not modal, and follows the case, so that a user can mend one thing after another."""

    def __init__(self, parent: QWidget, notices: Notices) -> None:
        super().__init__(parent)
        self.setWindowTitle("Warnings and notes")
        self.resize(560, 420)
        self._notices, self._text = notices, configured(QTextBrowser(), objectName="notice_list")
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        layout.addWidget(self._text)
        layout.addWidget(buttons)
        notices.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        notes = [notice for notice in self._notices.all if not notice.is_warning]
        self._text.setHtml(
            _section(
                "Warnings: a dose, a position or a goal may not be as you meant",
                self._notices.warnings,
                UNMET,
            )
            + _section("Notes: what was assumed or left out", notes, FAINT)
            or "Nothing was assumed or left out."
        )


def _section(title: str, notices: list[Notice], color: str) -> str:
    if not notices:
        return ""
    items = "".join(f'<li style="margin-bottom: 6px">{html.escape(notice.text)}</li>' for notice in notices)
    return f'<p><b><font color="{color}">{title}</font></b></p><ul style="margin-left: -20px">{items}</ul>'
