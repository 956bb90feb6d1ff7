"""The program that draws the participant's window. Only this process imports PsychoPy."""

import os
import pickle
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from psychopy import event

from closedloop.background import short_turns, take_input
from closedloop.drivers.operator import BACKSPACE, ENTER
from closedloop.drivers.window.flips import Flips
from closedloop.drivers.window.memory import KEPT_KEYS, window_memory
from closedloop.drivers.window.scene import Scene
from closedloop.errors import InputError

# Where flips aren't synchronised with a screen, this keeps the window from taking a whole core.
_FASTEST_FRAME_S = 1 / 250
# PsychoPy's names for the keys that go towards an answer.
_KEYS = {f"{pad}{digit}": str(digit) for pad in ("", "num_") for digit in range(10)}
_KEYS |= {"return": ENTER, "num_enter": ENTER, "backspace": BACKSPACE}
_KEYS |= {"minus": "-", "period": ".", "comma": ",", "num_decimal": "."}


def _pass_on_keys(shared: Any, asking: bool) -> None:
    """Other keys are left alone, since a lab's own display may read them."""
    for key in event.getKeys(["escape", *(_KEYS if asking else ())]):
        if key == "escape":
            shared["stops"] += 1
        else:
            shared["keys"][shared["typed"] % KEPT_KEYS] = ord(_KEYS[key])
            shared["typed"] += 1


def main(folder: Path) -> None:
    """Draw frames until the loop's process lets go, and log the timing of each with feedback."""
    staging = pickle.loads((folder / "staging").read_bytes())
    shared = window_memory(folder, len(staging.kept))
    places = dict(zip(staging.kept, shared["places"].tolist(), strict=True))
    # Short turns, so that the sound card's thread needn't wait for a frame to be drawn.
    with short_turns(), ExitStack() as cleanup:
        scene = Scene(staging, places, cleanup)
        log = cleanup.enter_context((folder / "flips").open("ab"))
        # The loop holds the other end of our input, so this returns even if the loop is killed.
        parent = threading.Thread(target=os.read, args=(take_input(), 1), daemon=True)
        parent.start()
        last_s = time.perf_counter()
        asking = False
        while parent.is_alive():
            shown = shared.copy()
            if asking != shown["asking"]:
                asking = bool(shown["asking"])
                event.getKeys(list(_KEYS))  # what was typed before a question is no answer to it
            scene.draw(shown)
            scene.window.flip()
            flipped_s = time.perf_counter()
            if shown["look"]:
                flip = Flips()
                flip.add(shown["onset_s"], flipped_s - shown["taken_s"], flipped_s - last_s)
                log.write(flip.values)
                shared["places"] = [scene.kept[name].place_s for name in staging.kept]
            shared["flips"] += 1
            _pass_on_keys(shared, asking)
            time.sleep(max(0.0, last_s + _FASTEST_FRAME_S - flipped_s))
            last_s = flipped_s


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except InputError as refusal:
        Path(sys.argv[1], "refusal").write_text(str(refusal), encoding="utf-8")
