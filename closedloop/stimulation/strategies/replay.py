"""The yoked control: the current that another session gave, with its pauses and its stops."""

import csv
import json
import math
from bisect import bisect_right
from collections import deque
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from closedloop.errors import InputError
from closedloop.protocol.limits import WATCHDOG_S
from closedloop.protocol.tables.blocks import StimulationBlock
from closedloop.stimulation.strategies.base import Moment, Request

# Logged commands are a little below their pause's edges, where the fade is.
_FADE_ALLOWANCE_S = 0.1


class _LoggedCommand(NamedTuple):
    """A row of the donor's stimulation.tsv, timed from the start of its block."""

    onset_s: float
    sent_s: float
    request: Request | None  # None for a stop


class Replay:
    """Repeats the commands of another session, the donor, at the same times in the block."""

    def __init__(self, block: StimulationBlock, number: int) -> None:
        """`number` says which of the donor's stimulation blocks, from 0."""
        self.folder = folder = Path(block.session or "")
        try:
            blocks = json.loads((folder / "summary.json").read_text("utf-8"))["blocks"]
            donor = [each for each in blocks if each["kind"] == "stimulation"][number]
            rows = _read_rows(folder, donor["onset_s"], block)
        except (OSError, LookupError, TypeError, ValueError, ArithmeticError):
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
        self._commands = deque(_given(rows))
        self._stops_s = deque(self._find_stops(rows))
        self._level = 0.0
        self.requests = [request for _, request in self._commands]
        self.pulses_s = [onset_s for onset_s, request in self._commands if request.burst_s]
        most = max((request.current_ma_pp for request in self.requests), default=0)
        if most > block.current_ma_pp + 1e-6:
            raise InputError(
                f"The stimulation in {folder} reached {most:g} mA pp, over this block's "
                "current_ma_pp. Raise that, or replay another session."
            )

    def require_frequencies(self, lowest_hz: float, highest_hz: float, whose: str) -> None:
        """Refuse now what the gate would refuse in the middle of the block."""
        for request in self.requests:
            if not lowest_hz <= request.frequency_hz <= highest_hz:
                raise InputError(
                    f"The stimulation in {self.folder} reached {request.frequency_hz:g} Hz, "
                    f"outside {whose} {lowest_hz:g}–{highest_hz:g} Hz. Replay another session."
                )

    def paused(self, elapsed_s: float, allowance_s: float = 0.0) -> bool:
        latest = bisect_right(self._pauses, elapsed_s, key=lambda pause: pause[0]) - 1
        return latest >= 0 and elapsed_s < self._pauses[latest][1] + allowance_s

    def stops(self, moment: Moment) -> bool:
        """Whether the donor's current was cut now. What follows starts with a new ramp."""
        if not self._stops_s or self._stops_s[0] >= moment.elapsed_s + moment.chunk_s / 2:
            return False
        stop_s = self._stops_s.popleft()
        while self._commands and self._commands[0][0] <= stop_s:
            self._commands.popleft()
        self._level = 0.0
        return True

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

    def _find_stops(self, rows: list[_LoggedCommand]) -> list[float]:
        """Current ended where it was stopped, had ramped to zero, or got no more commands."""
        stops_s = []
        for (onset_s, _, request), after in pairwise(
            [*rows, _LoggedCommand(math.inf, math.inf, None)]
        ):
            if request is None:
                continue
            if not (request.current_ma_pp or self.paused(onset_s, _FADE_ALLOWANCE_S)):
                stops_s.append(onset_s)
            elif (
                request.current_ma_pp
                and not request.burst_s
                and after.onset_s - onset_s > WATCHDOG_S
            ):
                stops_s.append(onset_s + WATCHDOG_S)
            elif after.request is None:
                stops_s.append(after.onset_s)
        return stops_s


def _read_rows(folder: Path, start_s: float, block: StimulationBlock) -> list[_LoggedCommand]:
    with (folder / "stimulation.tsv").open(encoding="utf-8") as file:
        rows = [
            _LoggedCommand(
                float(row["onset"]) - start_s, float(row["sent"]) - start_s, _request(row, block)
            )
            for row in csv.DictReader(file, delimiter="\t")
            if row["outcome"] not in ("skipped", "refused") or row["frequency_hz"] == "n/a"
        ]
    kept = []
    next_stop_s = math.inf
    for row in sorted(rows, key=lambda row: row.sent_s, reverse=True):
        if row.request is None:
            next_stop_s = row.onset_s
        # A stop drops whatever had been sent for after it.
        if 0 <= row.onset_s <= min(block.duration_s, next_stop_s):
            kept.append(row)
    return sorted(kept, key=lambda row: (row.onset_s, row.request is None))


def _request(row: dict[str, str], block: StimulationBlock) -> Request | None:
    """A trigger's row has no current, and takes the block's."""
    if row["frequency_hz"] == "n/a":
        return None
    current, burst_s = (
        None if row[key] == "n/a" else float(row[key]) for key in ("current_ma_pp", "burst_s")
    )
    frequency_hz = float(row["frequency_hz"])
    if current is None:
        return Request(block.current_ma_pp, frequency_hz, burst_s=block.burst_cycles / frequency_hz)
    if burst_s:  # whole cycles again, whatever the table's rounding
        burst_s = round(burst_s * frequency_hz) / frequency_hz
    return Request(current, frequency_hz, float(row["phase_deg"]), burst_s=burst_s)


def _given(rows: list[_LoggedCommand]) -> list[tuple[float, Request]]:
    """A burst that the donor's gate delayed to balance the charge is asked for as it first was."""
    commands = []
    for onset_s, _, request in rows:
        if request and request.burst_s and (request.phase_deg or 0) > 0:
            commands.append((onset_s - 0.5 / request.frequency_hz, request))
        elif request:
            commands.append((onset_s, request))
    return commands
