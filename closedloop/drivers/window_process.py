"""The program that draws the participant's window. Only this process imports PsychoPy."""

import os
import sys
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.drivers.window_memory import window_memory

# Okabe and Ito's colours, which colour-blind eyes tell apart.
BACKGROUND, TRACK, BELOW, REWARDED, INK = "#14181d", "#2a313a", "#56b4e9", "#f0e442", "#eef1f4"
_BAR_WIDTH, _BAR_HEIGHT, _BAR_BOTTOM = 0.16, 0.62, -0.37
# Where flips aren't synchronised with a screen, this keeps the window from taking a whole core.
_FASTEST_FRAME_S = 1 / 250
_LATE = 1.5


def main(shared: Any) -> None:
    from psychopy import event, visual

    window = visual.Window(
        (1280, 720), color=BACKGROUND, units="height", checkTiming=False, title="closedloop"
    )

    def box(width: float, height: float, y: float, colour: str) -> Any:
        return visual.Rect(window, width, height, pos=(0, y), anchor="bottom", fillColor=colour)

    track = box(_BAR_WIDTH, _BAR_HEIGHT, _BAR_BOTTOM, TRACK)
    bar = box(_BAR_WIDTH, _BAR_HEIGHT, _BAR_BOTTOM, BELOW)
    threshold = box(1.7 * _BAR_WIDTH, 0.006, _BAR_BOTTOM + _BAR_HEIGHT / 2 - 0.003, INK)
    cross = [box(0.05, 0.006, -0.003, INK), box(0.006, 0.05, -0.025, INK)]
    caption = visual.TextStim(window, "", pos=(0, 0.37), height=0.045, color=INK, wrapWidth=1.4)

    # The loop holds the other end of our input, so this returns even if the loop is killed.
    parent = threading.Thread(target=os.read, args=(0, 1), daemon=True)
    parent.start()
    flips = []
    while parent.is_alive():
        began = time.perf_counter()
        if caption.text != (text := str(shared["text"])):
            caption.text = text
        level = float(shared["level"])
        bar.height = max(level, 1e-3) * _BAR_HEIGHT
        bar.fillColor = REWARDED if shared["rewarded"] else BELOW
        for stimulus in (caption, *(cross if level < 0 else (track, bar, threshold))):
            stimulus.draw()
        window.flip()
        flips.append(time.perf_counter())
        shared["flips"] += 1
        shared["stops"] += len(event.getKeys(["escape"]))
        time.sleep(max(0.0, began + _FASTEST_FRAME_S - time.perf_counter()))

    if len(intervals_ms := np.diff(flips) * 1000):
        shared["flip_ms_p50"], shared["flip_ms_p99"] = np.percentile(intervals_ms, [50, 99])
        shared["late_flips"] = np.sum(intervals_ms > _LATE * shared["flip_ms_p50"])
    window.close()


if __name__ == "__main__":
    main(window_memory(Path(sys.argv[1])))
