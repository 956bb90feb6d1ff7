"""The control conditions of a study: current that doesn't depend on this person's EEG."""

import csv
import json
from bisect import bisect_right
from collections import deque
from pathlib import Path

from closedloop.control.strategy import Moment, Request, Setup, Strategy
from closedloop.errors import InputError
from closedloop.protocol.blocks import StimulationBlock

# Logged commands are a little below their pause's edges, where the fade is.
_FADE_ALLOWANCE_S = 0.1


def open_loop(setup: Setup) -> Strategy:
    return lambda moment: Request(setup.block.current_ma_pp, setup.frequency_hz)


def sham(setup: Setup) -> Strategy:
    """One ramp up and straight down again, for the same sensation on the skin."""
    block = setup.block
    return lambda moment: Request(
        block.current_ma_pp * (moment.elapsed_s < block.ramp_s), setup.frequency_hz
    )


class Replay:
    """Another session's commands, at the same times from the block's start."""

    def __init__(self, block: StimulationBlock, number: int) -> None:
        """`number` says which of that session's stimulation blocks, from 0."""
        folder = Path(block.session or "")
        try:
            blocks = json.loads((folder / "summary.json").read_text("utf-8"))["blocks"]
            donor = [each for each in blocks if each["kind"] == "stimulation"][number]
            with (folder / "stimulation.tsv").open(encoding="utf-8") as file:
                rows = [
                    row
                    for row in csv.DictReader(file, delimiter="\t")
                    if row["frequency_hz"] != "n/a" and row["outcome"] not in ("skipped", "refused")
                ]
            timed = [(float(row["onset"]) - donor["onset_s"], _request(row, block)) for row in rows]
        except (OSError, LookupError, TypeError, ValueError):
            raise InputError(
                f"{folder} holds no stimulation block #{number + 1} to replay. Set session to the "
                "folder of a session that has one."
            ) from None
        if donor["duration_s"] < block.duration_s - 0.1:
            raise InputError(
                f"The stimulation in {folder} lasted {donor['duration_s']:.0f} s, less than this "
                f"block's {block.duration_s:g} s. Shorten the block, or replay another session."
            )
        self._pauses: list[list[float]] = donor.get("pauses_s", [])
        self._commands = deque(
            sorted(
                (each for each in timed if 0 <= each[0] <= block.duration_s),
                key=lambda each: each[0],
            )
        )
        if (
            most := max((r.current_ma_pp for _, r in self._commands), default=0)
        ) > block.current_ma_pp + 1e-6:
            raise InputError(
                f"The stimulation in {folder} reached {most:g} mA pp, over this block's "
                "current_ma_pp. Raise that, or replay another session."
            )
        self._level = 0.0
        self.bursts_only = all(request.burst_s for _, request in self._commands)

    def paused(self, elapsed_s: float, allowance_s: float = 0.0) -> bool:
        latest = bisect_right(self._pauses, elapsed_s, key=lambda pause: pause[0]) - 1
        return latest >= 0 and elapsed_s < self._pauses[latest][1] + allowance_s

    def __call__(self, moment: Moment) -> Request | None:
        due = None
        while self._commands:
            reach_s = moment.chunk_s * (1 if self._commands[0][1].burst_s else 0.5)
            if self._commands[0][0] >= moment.elapsed_s + reach_s:
                break
            due = self._commands.popleft()
        if due is None:
            return None
        onset_s, old = due
        if old.burst_s:
            wait_s = max(0.0, onset_s - moment.elapsed_s)
            return Request(old.current_ma_pp, old.frequency_hz, None, wait_s, old.burst_s)
        if not self.paused(onset_s, _FADE_ALLOWANCE_S):
            self._level = old.current_ma_pp
        turned_deg = 360 * old.frequency_hz * (moment.elapsed_s - onset_s)
        return Request(self._level, old.frequency_hz, (old.phase_deg or 0) + turned_deg)


def _request(row: dict[str, str], block: StimulationBlock) -> Request:
    """A trigger's row has no current, and takes the block's."""
    current, burst_s = (
        None if row[key] == "n/a" else float(row[key]) for key in ("current_ma_pp", "burst_s")
    )
    frequency_hz = float(row["frequency_hz"])
    if current is None:
        current, burst_s = block.current_ma_pp, block.burst_cycles / frequency_hz
    elif burst_s:  # whole cycles again, whatever the table's rounding
        burst_s = round(burst_s * frequency_hz) / frequency_hz
    return Request(current, frequency_hz, float(row["phase_deg"]), burst_s=burst_s)
