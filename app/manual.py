"""The manual, in a window of its own. It needs no browser and no network."""

import re
from importlib import resources
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices, QImage, QTextCursor, QTextDocument
from PySide6.QtWidgets import QDialog, QHBoxLayout, QListWidget, QTextBrowser, QWidget

from app.widgets import configured

_PICTURE_WIDTH = 720
_INDEX_ROW = re.compile(r"(?m)^\| \[([^]]+)\]\(docs/([\w-]+\.md)\)")


def manual_folder() -> Path:
    """Return the folder that holds the README and docs/: a checkout's own, or the copy in the package."""
    package = Path(str(resources.files("resources")))
    return package.parent if (package.parent / "docs/tutorial.md").exists() else package / "manual"


def show_manual(parent: QWidget) -> None:
    window = parent.findChild(Manual) or Manual(parent)
    window.show()
    window.raise_()


class _Pages(QTextBrowser):
    def loadResource(self, kind: int, name: QUrl | str) -> Any:
        """Scale pictures down to the page, which Qt would show at their full size."""
        if kind != QTextDocument.ResourceType.ImageResource:
            return super().loadResource(kind, name)
        picture = QImage(str(manual_folder() / "docs" / QUrl(name).path()))
        if picture.width() > _PICTURE_WIDTH:
            return picture.scaledToWidth(_PICTURE_WIDTH, Qt.TransformationMode.SmoothTransformation)
        return picture


class Manual(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("shotplan manual")
        self.resize(1040, 680)
        index = _INDEX_ROW.findall((manual_folder() / "README.md").read_text("utf-8"))
        self._files = [file for _, file in index]
        self._index = configured(QListWidget(), objectName="manual_index", fixedWidth=210, wordWrap=True)
        self._index.addItems([title for title, _ in index])
        self._text = configured(_Pages(), objectName="manual_text", openLinks=False)
        self._text.document().setDocumentMargin(14)
        self._text.anchorClicked.connect(self._follow)
        self._index.currentRowChanged.connect(self._show)
        layout = QHBoxLayout(self)
        layout.addWidget(self._index)
        layout.addWidget(self._text)
        self._index.setCurrentRow(0)

    def _show(self, number: int) -> None:
        self._text.setMarkdown((manual_folder() / "docs" / self._files[number]).read_text("utf-8"))

    def _follow(self, link: QUrl) -> None:
        if link.scheme().startswith("http"):
            QDesktopServices.openUrl(link)
        elif link.path() in self._files or not link.path():
            self._index.setCurrentRow(
                self._files.index(link.path()) if link.path() else self._index.currentRow()
            )
            self._scroll_to(link.fragment())
        else:  # an example file, such as a protocol, which lies beside the package's own
            package = Path(str(resources.files("resources")))
            QDesktopServices.openUrl(
                QUrl.fromLocalFile(str(package.parent / link.path().removeprefix("../")))
            )

    def _scroll_to(self, anchor: str) -> None:
        block = self._text.document().begin()
        while block.isValid():
            title = re.sub(r"[^\w -]", "", block.text().lower()).replace(" ", "-")
            if block.blockFormat().headingLevel() and title == anchor:
                self._text.moveCursor(QTextCursor.MoveOperation.End)  # so that the heading comes to the top
                self._text.setTextCursor(QTextCursor(block))
                return
            block = block.next()
