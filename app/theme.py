"""The dark theme."""

from importlib import resources

import qtawesome
from PySide6.QtGui import QColor, QIcon, QPalette, QPixmap
from PySide6.QtWidgets import QApplication

from core.structures.structure import Color

TEXT, FAINT, DISABLED = "#e4e8ee", "#9aa4b0", "#626b77"
PANEL, WELL, VIEW, ACCENT = "#1d2128", "#14171c", "#07080a", "#56a8f5"
MET, UNMET = "#7fd6b8", "#ffb054"


def icon(name: str, color: str = TEXT) -> QIcon:
    return qtawesome.icon(f"mdi6.{name}", color=color, color_disabled=DISABLED)


def legible(color: Color) -> QColor:
    """A structure's colour, made light enough for text on the dark theme."""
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
    files = resources.files("resources")
    application.setStyleSheet((files / "theme.qss").read_text("utf-8"))
    picture = QPixmap()
    picture.loadFromData((files / "icon.svg").read_bytes())
    application.setWindowIcon(QIcon(picture))
