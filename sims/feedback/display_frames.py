"""Frame times and dropped frames of each display beside the bar's, at two sizes of screen.

The participant's real window fills a virtual screen, and plays to a virtual sound card. The
displays take turns, so that whatever else the computer does falls on all alike. Such a screen
doesn't pace its flips, so a frame counts as dropped for each whole sixtieth of a second between
two of them.

The virtual screen has no graphics card, so the processor fills every pixel. `--no-fill` leaves that
one step out (Mesa's LP_NO_RAST), which shows what remains for the processor beside a card.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from closedloop.drivers.display import Look, Outlook, View
from closedloop.drivers.window.handle import ParticipantWindow
from closedloop.drivers.window.pictures import read_picture
from closedloop.feedback.history import EarlierSessions
from closedloop.protocol.tables.feedback import Screen
from sims.table import row
from testbench.rigs.media import virtual_card, write_media
from testbench.rigs.screen import virtual_screen

SIZES = ((1366, 768), (1920, 1080))
REFRESH_MS = 1000 / 60
TURN_S = 2.0
# The game begins with a garden that is nearly full, which is the most that it ever draws.
HISTORY = EarlierSessions(tuple(range(2000, 3100, 100)), {"game": 72.0})


def write_film(path):
    """Four seconds of grainy, panning H.264 with 1080 rows at 25 frames a second, with sound."""
    random = np.random.default_rng(0)
    still = np.array(read_picture(None).resize((1920, 1080))) // 8 * 7
    still += random.integers(0, 24, (1080, 1920, 1), np.uint8)
    frames = (np.roll(still, 6 * number, axis=1) for number in range(100))
    return write_media(path, frames, random.uniform(-0.3, 0.3, 4 * 48_000))


def take_turns(window, looks, rounds):
    """Feed the window as a session does. Each view's onset says whose turn it is."""
    score = 0.0
    for turn in range(rounds * len(looks)):
        number = (turn + turn // len(looks)) % len(looks)
        began_s = time.perf_counter()
        while (at_s := time.perf_counter() - began_s) < TURN_S:
            level = 0.5 + 0.3 * np.sin(2 * np.pi * at_s)
            score += 0.1 * (level > 0.5)
            shown = {"level": level, "rewarded": level > 0.5, "score": int(score)}
            timing = {"onset_s": number, "taken_s": time.perf_counter()}
            outlook = Outlook(trial=1, trials=4, later_s=600)
            window.show(
                View(
                    "feedback", 60, "Go on", look=looks[number], outlook=outlook, **shown, **timing
                )
            )
            time.sleep(0.01)


def measure(size, looks, rounds, progress):
    with (
        tempfile.TemporaryDirectory() as name,
        virtual_screen(folder := Path(name), size) as screen,
        virtual_card(folder) as card,
    ):
        os.environ |= {"DISPLAY": screen.name, **card.environment}
        settings = Screen(full=True, progress=progress, history=progress)
        window = ParticipantWindow(settings, looks, None, folder / "flips.tsv", HISTORY)
        try:
            take_turns(window, looks, rounds)
            assert window.trouble() is None
        finally:
            window.close()
        return pd.read_csv(folder / "flips.tsv", sep="\t").groupby("onset").interval_ms


def main(rounds, progress, no_fill):
    os.environ["LP_NO_RAST"] = str(int(no_fill))
    with tempfile.TemporaryDirectory() as folder:
        film = write_film(Path(folder) / "film.mp4")
        looks = {
            "bar": Look("bar"),
            "bar, music and chime": Look("bar", sound="music", reward_sound="chime"),
            "music": Look("music"),
            "game and chime": Look("game", reward_sound="chime"),
            "built-in video": Look("video"),
            "1080p film with sound": Look("video", video=film),
        }
        for size in SIZES:
            intervals = measure(size, list(looks.values()), rounds, progress)
            row("{} × {}".format(*size), "median ms", "p99 ms", "dropped", "of")
            for name, (_, each) in zip(looks, intervals, strict=True):
                dropped, due = int((each // REFRESH_MS).sum()), round(each.sum() / REFRESH_MS)
                row(name, each.median(), each.quantile(0.99), dropped, due)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=10, help="turns of 2 s for each display")
    parser.add_argument("--progress", action="store_true", help="show both kinds of progress too")
    parser.add_argument("--no-fill", action="store_true", help="draw, but fill no pixels")
    main(**vars(parser.parse_args()))
