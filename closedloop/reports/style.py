"""The look that the report's figures share."""

import base64
import io
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind eyes tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#7a828c"
STATE_COLOURS = {"calibration": GREY, "feedback": GREEN, "stimulation": ORANGE, "paused": RED}
WIDTH_IN = 9.5


def style() -> Any:
    return matplotlib.rc_context(
        {
            "font.size": 9,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": 10,
            "legend.frameon": False,
            "text.parse_math": False,  # users' names stay text
            "axes.formatter.use_mathtext": False,
        }
    )


def new_figure(height_in: float, width_in: float = WIDTH_IN) -> Figure:
    return Figure((width_in, height_in), layout="constrained")


def as_png(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
