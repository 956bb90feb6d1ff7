"""Whether the participant's window and the console's open."""

import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack

from closedloop.drivers.display import Look, has_screen
from closedloop.tools.doctor.probe import Found

_FRAMES = 45
_FASTEST_SCREEN_HZ, _SLOWEST_SCREEN_HZ = 510.0, 45.0
# What OpenGL calls itself without a graphics card: in Mesa, on Windows and on macOS.
_SOFTWARE = ("llvmpipe", "softpipe", "GDI Generic", "Basic Render", "Software Renderer")


def check_window() -> Iterator[Found]:
    """Open the participant's window as a session does, and time its frames."""
    if not has_screen():
        return
    import pyglet

    from closedloop.drivers.window.scene import Scene
    from closedloop.drivers.window.staging import Staging
    from closedloop.protocol.tables.feedback import Screen

    with ExitStack() as cleanup:
        window = Scene(Staging(Screen(), [Look("bar")]), {}, cleanup).window
        frames_s = []
        for _ in range(_FRAMES):
            start_s = time.perf_counter()
            window.flip()
            frames_s.append(time.perf_counter() - start_s)
        screens = len(pyglet.canvas.get_display().get_screens())
        renderer = pyglet.gl.gl_info.get_renderer()
    yield from judge_window(screens, renderer, 1 / statistics.median(frames_s))


def judge_window(screens: int, renderer: str, rate_hz: float) -> Iterator[Found]:
    opened = f"The participant's window opens, and shows {rate_hz:.0f} frames a second"
    if any(name in renderer for name in _SOFTWARE):
        yield (
            "warning",
            f"{opened}, but without a graphics card, which slows the loop: {renderer}.",
            "Install the graphics card's driver, and don't work through a remote desktop.",
        )
    elif rate_hz > _FASTEST_SCREEN_HZ:
        yield (
            "warning",
            f"{opened}, so it doesn't wait for the screen. Its logged delays would be too short.",
            "Turn on vertical sync in the graphics driver's settings.",
        )
    elif rate_hz < _SLOWEST_SCREEN_HZ:
        yield (
            "warning",
            f"{opened}, so feedback will be late and jerky.",
            "Set the screen to 60 Hz or more, and close other programs.",
        )
    else:
        yield "ok", f"{opened} ({renderer}).", ""
    if screens == 1:
        yield (
            "note",
            "There is one screen, which the participant would share with the operator.",
            "Connect a second, and give it to the participant with number = 2 under [screen].",
        )


def check_screen(*extras: str) -> Iterator[Found]:
    """Say if there is no screen, or else open a window of Qt's if `extras` has the console."""
    if not has_screen():
        yield (
            "note",
            "There is no screen, so sessions can be shown only in the terminal.",
            "For the participant's window and the console, work at the computer's own desktop.",
        )
    elif "console" in extras:
        yield _open_qt()


def _open_qt() -> Found:
    from PyQt6.QtWidgets import QApplication, QLabel

    application = QApplication(["closedloop"])
    window = QLabel("closedloop is checking this computer.")
    window.show()
    application.processEvents()
    window.close()
    return "ok", "The console can open its window.", ""
