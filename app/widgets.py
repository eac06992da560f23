"""Small builders for the panels. Users' text is always shown as plain text."""

import html
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, TypeVar

from PySide6.QtCore import QObject, QSignalBlocker, Qt
from PySide6.QtGui import QAction, QColor, QIcon, QPixmap, QWheelEvent
from PySide6.QtWidgets import (
    QAbstractItemView,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QSlider,
    QTableWidget,
    QTableWidgetItem,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from app.theme import FAINT, icon
from core.structures import Color

ROW_HEIGHT = 22
_MEASURED_ROWS = 200
Object = TypeVar("Object", bound=QObject)


def configured(made: Object, **properties: Any) -> Object:
    """Set Qt properties, as constructors can but their type stubs do not allow."""
    for name, value in properties.items():
        getattr(made, f"set{name[0].upper()}{name[1:]}")(value)
    return made


def label(text: str = "", kind: str = "", *, wrap: bool = False) -> QLabel:
    made = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    made.setProperty("kind", kind)
    if wrap:
        made.setMinimumWidth(1)  # a long word must not widen the panel
    return made


def rich_label(name: str) -> QLabel:
    """Return a label for rich text that the application builds, with any of the user's text escaped."""
    made = label(wrap=True)
    made.setTextFormat(Qt.TextFormat.RichText)
    made.setObjectName(name)
    return made


def volume_text(cc: float) -> str:
    return f"{cc:.3f}" if cc < 1 else f"{cc:.2f}" if cc < 100 else f"{cc:.0f}"


def tooltip(text: str) -> str:
    return f"<p>{html.escape(text)}</p>" if text else ""


def menu_text(text: str) -> str:
    return text.replace("&", "&&")


@cache
def swatch(color: Color) -> QIcon:
    picture = QPixmap(12, 12)
    picture.fill(QColor(*color))
    made = QIcon(picture)
    made.addPixmap(picture, QIcon.Mode.Selected)
    return made


def row(*widgets: QWidget, stretch: bool = False) -> QWidget:
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(
            widget, 0 if isinstance(widget, QLabel) and not widget.wordWrap() else int(not stretch)
        )
    if stretch:
        layout.addStretch()
    return holder


def column(*widgets: QWidget, margin: int = 0) -> QWidget:
    holder = QWidget()
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(5)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def form(*rows: tuple[str, QWidget]) -> QWidget:
    holder = QWidget()
    layout = QFormLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for text, widget in rows:
        name = label(text)
        name.setMinimumWidth(104)
        layout.addRow(name, widget)
    return holder


class Fold(QWidget):
    """Controls that few need, behind a heading that opens them."""

    def __init__(self, title: str, *widgets: QWidget) -> None:
        super().__init__()
        self.heading = configured(
            QToolButton(), text=title, checkable=True, autoRaise=True, objectName="fold"
        )
        self.heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self._content = column(*widgets)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.heading)
        layout.addWidget(self._content)
        self.heading.toggled.connect(self._show)
        self._show(False)

    def _show(self, is_open: bool) -> None:
        self.heading.setIcon(icon("chevron-down" if is_open else "chevron-right", FAINT))
        self._content.setVisible(is_open)


class Page(QScrollArea):
    """A panel's page, which scrolls if the window is short."""

    def fill(self, *widgets: QWidget, growing: QWidget | None = None) -> None:
        content = column(*widgets, margin=8)
        layout = content.layout()
        assert isinstance(layout, QVBoxLayout)
        if growing:
            layout.setStretchFactor(growing, 1000)
        layout.addStretch(1)  # for when that one is hidden
        content.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWidget(content)


class ActionButton(QPushButton):
    """A button that follows its command's state and tooltip. With no text, it shows the command's icon."""

    def __init__(self, action: QAction, text: str = "", *, primary: bool = False) -> None:
        super().__init__(text)
        self._action = action
        # A click must not take the focus. Many commands hide or disable their button, and Qt would then
        # pass it to the next field, where a tool's key would be typed over a number.
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setObjectName(action.objectName())
        self.setProperty("primary", primary)
        if not text:
            self.setIcon(action.icon())
            self.setAccessibleName(action.text())
            self.setFixedWidth(30)
        self.clicked.connect(action.trigger)
        action.changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        self.setEnabled(self._action.isEnabled())
        self.setToolTip(self._action.toolTip())


def icon_button(name: str, tip: str, run: Callable[[], None]) -> QPushButton:
    button = configured(QPushButton(icon(name), ""), toolTip=tip, accessibleName=tip)
    button.setFixedWidth(30)
    button.clicked.connect(lambda: run())
    return button


class Number(QDoubleSpinBox):
    """A spin box that ignores the wheel until clicked, so that scrolling a panel cannot change a dose."""

    def __init__(
        self, low: float, high: float, decimals: int = 0, suffix: str = "", *, step: float = 1, tip: str = ""
    ) -> None:
        super().__init__()
        configured(
            self,
            decimals=decimals,
            suffix=suffix,
            singleStep=step,
            keyboardTracking=False,
            toolTip=tooltip(tip),
        )
        self.setRange(low, high)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumWidth(56)

    def wheelEvent(self, event: QWheelEvent) -> None:
        if self.hasFocus():
            super().wheelEvent(event)
        else:
            event.ignore()


class OptionalNumber(Number):
    """A spin box that shows a word for no value at 0. A step up from there goes to the usual value."""

    def __init__(
        self,
        word: str,
        low: float,
        high: float,
        decimals: int = 0,
        suffix: str = "",
        *,
        usual: float,
        step: float = 1,
        tip: str = "",
    ) -> None:
        super().__init__(0, high, decimals, suffix, step=step, tip=tip)
        self._low, self._usual = low, usual
        self.setSpecialValueText(word)

    def stepBy(self, steps: int) -> None:
        if self.value() == 0:
            self.setValue(self._usual if steps > 0 else 0)
        elif self.value() + steps * self.singleStep() < self._low:
            self.setValue(0)
        else:
            super().stepBy(steps)


class Choice(QComboBox):
    """A combo box whose values stay Python objects, which Qt's item data would convert."""

    def __init__(self, choices: Iterable[tuple[str, Any]] = (), tip: str = "") -> None:
        super().__init__()
        configured(self, toolTip=tooltip(tip), minimumContentsLength=6)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self._choices: list[tuple[str, Any]] = []
        self.offer(choices)

    def offer(self, choices: Iterable[tuple[str, Any]]) -> None:
        if (choices := list(choices)) != self._choices:
            chosen, self._choices = self.value, choices
            with QSignalBlocker(self):
                self.clear()
                self.addItems([text for text, _ in choices])
                self.show_value(chosen)

    @property
    def value(self) -> Any:
        return (
            self._choices[self.currentIndex()][1] if 0 <= self.currentIndex() < len(self._choices) else None
        )

    def show_value(self, value: Any) -> None:
        self.setCurrentIndex(next((n for n, (_, each) in enumerate(self._choices) if each == value), 0))

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


def slider() -> QSlider:
    return configured(QSlider(Qt.Orientation.Horizontal), maximum=100)


class Table(QTableWidget):
    """Rows of text. The first column is to the left and takes the spare width; the rest are to the right."""

    def __init__(self, name: str, *, fitted: bool = True) -> None:
        super().__init__()
        configured(self, showGrid=False, wordWrap=False)
        self._fitted = fitted
        self.setObjectName(name)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(ROW_HEIGHT)
        self.verticalHeader().setDefaultSectionSize(ROW_HEIGHT)
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setMinimumSectionSize(24)
        self.horizontalHeader().setDefaultAlignment(
            Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        )
        self.horizontalHeader().setResizeContentsPrecision(_MEASURED_ROWS)
        if fitted:
            self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
            self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
            self.setFocusPolicy(Qt.FocusPolicy.NoFocus)

    def show_rows(self, headings: Sequence[str], rows: Sequence[Sequence[str]], *, wide: int = 0) -> None:
        """Fill the table. Column `wide` takes the spare width."""
        with QSignalBlocker(self):
            self.setColumnCount(len(headings))
            self.setRowCount(len(rows))
            self.setHorizontalHeaderLabels(
                [each if len(each) <= 14 else each[:13] + "…" for each in headings]
            )
            for n, cells in enumerate(rows):
                for m, text in enumerate(cells):
                    if (item := self.cell(n, m)).text() != text:
                        item.setText(text)
                    side = Qt.AlignmentFlag.AlignLeft if m <= wide else Qt.AlignmentFlag.AlignRight
                    item.setTextAlignment(side | Qt.AlignmentFlag.AlignVCenter)
        self.resizeColumnsToContents()  # once, where Qt's own mode would measure again for every cell
        self.horizontalHeader().setSectionResizeMode(wide, QHeaderView.ResizeMode.Stretch)
        if heading := self.horizontalHeaderItem(wide):
            heading.setTextAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        if self._fitted:
            self.setFixedHeight(self.horizontalHeader().sizeHint().height() + ROW_HEIGHT * len(rows) + 2)

    def cell(self, row_number: int, column_number: int) -> QTableWidgetItem:
        if (item := self.item(row_number, column_number)) is None:
            self.setItem(row_number, column_number, item := QTableWidgetItem())
        return item
