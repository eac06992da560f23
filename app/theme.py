"""The dark theme."""

import json
from functools import cache
from importlib import metadata, resources
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QFont, QFontDatabase, QIcon, QPainter, QPalette, QPixmap
from PySide6.QtWidgets import QApplication, QWidget

from core.structures import Color

TEXT, FAINT, DISABLED = "#e4e8ee", "#9aa4b0", "#626b77"
PANEL, WELL, VIEW, ACCENT = "#1d2128", "#14171c", "#07080a", "#56a8f5"
MET, UNMET = "#7fd6b8", "#ffb054"
_ICON_PIXELS = (16, 22, 44)  # in menus, on the toolbar, and there on a dense screen


@cache
def icon(name: str, color: str = TEXT) -> QIcon:
    """Return one of the Material Design Icons, by its name."""
    (family, codes), made = _icon_font(), QIcon()
    for pixels in _ICON_PIXELS:
        font = QFont(family)
        font.setPixelSize(round(0.9 * pixels))
        font.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
        for mode, ink in ((QIcon.Mode.Normal, color), (QIcon.Mode.Disabled, DISABLED)):
            picture = QPixmap(pixels, pixels)
            picture.fill(Qt.GlobalColor.transparent)
            with QPainter(picture) as painter:
                painter.setFont(font)
                painter.setPen(QColor(ink))
                painter.drawText(picture.rect(), Qt.AlignmentFlag.AlignCenter, chr(int(codes[name], 16)))
            made.addPixmap(picture, mode)
    return made


@cache
def _icon_font() -> tuple[str, dict[str, str]]:
    """Load the icon font and its character codes from QtAwesome's files.

    Importing QtAwesome would load all of Qt and twelve fonts, a sixth of the start-up time.
    """
    folder = Path(str(metadata.distribution("qtawesome").locate_file("qtawesome/fonts")))
    font, codes = (next(folder.glob(f"materialdesignicons6-webfont*.{kind}")) for kind in ("ttf", "json"))
    family = QFontDatabase.applicationFontFamilies(QFontDatabase.addApplicationFont(str(font)))[0]
    return family, json.loads(codes.read_bytes())


def legible(color: Color) -> QColor:
    """Return a structure's colour, made light enough for text on the dark theme."""
    shade = QColor(*color)
    return QColor.fromHslF(shade.hslHueF(), shade.hslSaturationF(), max(shade.lightnessF(), 0.68))


def apply_theme(application: QApplication) -> None:
    role = QPalette.ColorRole
    palette = QPalette(QColor("#2a303a"), QColor(PANEL))
    colors = {
        role.Base: WELL,
        role.AlternateBase: PANEL,
        role.Highlight: "#2b5c8f",
        role.PlaceholderText: DISABLED,
    }
    for each, color in (colors | {role.HighlightedText: "#ffffff", role.Link: ACCENT}).items():
        palette.setColor(each, QColor(color))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(each, QColor(TEXT))
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(DISABLED))
    application.setStyle("Fusion")
    application.setPalette(palette)
    picture = QPixmap()
    picture.loadFromData((resources.files("resources") / "icon.svg").read_bytes())
    application.setWindowIcon(QIcon(picture))


def style_window(window: QWidget) -> None:
    """Apply the style sheet to a finished window.

    Under a style sheet, each new parent styles all of its descendants again, so this comes last.
    """
    window.setStyleSheet((resources.files("resources") / "theme.qss").read_text("utf-8"))
