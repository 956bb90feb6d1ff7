"""The console's colours and type. No meaning rests on a colour alone."""

import pyqtgraph
from PyQt6.QtGui import QColor, QPalette
from PyQt6.QtWidgets import QApplication

from closedloop.reports.style import BLUE, GREEN, GREY, ORANGE, RED

__all__ = ["BLUE", "GREEN", "GREY", "INK", "ORANGE", "RED", "dress"]

INK = "#1c2430"
_DARK_RED = "#a83200"
_STYLE = f"""
QWidget {{ font-size: 13px; }}
QLabel[role="heading"] {{ font-weight: bold; padding-top: 4px; }}
QLabel[role="title"] {{ font-size: 20px; font-weight: bold; }}
QLabel[role="aside"] {{ color: #56606c; }}
QLabel[role="hint"] {{ color: #56606c; font-size: 11px; }}
QLabel[role="mistake"] {{ color: {_DARK_RED}; }}
QLabel[role="alarm"] {{ color: white; background: {_DARK_RED}; font-weight: bold; padding: 4px; }}
QLabel[role="badge"] {{ background: #ffd966; font-weight: bold; padding: 4px 8px; }}
QPushButton {{ padding: 5px 12px; }}
QPushButton[role="next"], QPushButton[role="stop"] {{
    color: white; font-weight: bold; border: none; border-radius: 4px; padding: 9px 22px;
}}
QPushButton[role="next"] {{ background: {BLUE}; }}
QPushButton[role="next"]:focus {{ background: #005a8c; }}
QPushButton[role="next"]:disabled {{ background: #b9c0c8; }}
QPushButton[role="stop"] {{ background: {_DARK_RED}; font-size: 16px; }}
QPushButton[role="step"] {{ border: none; border-bottom: 3px solid #d5d9de; padding: 9px 16px; }}
QPushButton[role="step"]:checked {{ border-color: {BLUE}; color: {BLUE}; }}
"""


def dress(application: QApplication) -> None:
    """Apply the console's style and light colours to the application and its plots."""
    application.setStyle("Fusion")
    palette = QPalette(QColor("#eef0f3"), QColor("white"))  # whatever the desktop's theme
    palette.setColor(QPalette.ColorRole.Highlight, QColor(BLUE))
    palette.setColor(QPalette.ColorRole.PlaceholderText, QColor(GREY))
    palette.setColor(QPalette.ColorGroup.Disabled, QPalette.ColorRole.ButtonText, QColor("#9aa1aa"))
    application.setPalette(palette)
    application.setStyleSheet(_STYLE)
    pyqtgraph.setConfigOptions(background="w", foreground=INK)
