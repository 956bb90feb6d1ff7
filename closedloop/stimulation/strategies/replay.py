"""The yoked control: the current that another session gave, with its pauses and its stops."""

import math
from bisect import bisect_right
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from closedloop.errors import InputError
from closedloop.protocol.limits import MIN_FREQUENCY_HZ, WATCHDOG_S
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.stimulation.command import NOT_GIVEN, Request
from closedloop.stimulation.strategies.base import (
    Forecast,
    Moment,
    ScriptedCurrent,
    Setup,
    Strategy,
    StrategyBlock,
)
from closedloop.store.folder import SessionFolder

# Logged commands are a little below their pause's edges, where the fade is.
_FADE_ALLOWANCE_S = 0.1


class _LoggedCommand(NamedTuple):
    """A row of the donor's stimulation.tsv, timed from the start of its block."""

    onset_s: float
    sent_s: float
    request: Request | None  # None for a stop
    carrier_hz: float | None = None


class ReplayStrategy(StrategyBlock):
    """A yoked control: the current of the same block in another `session`, with its pauses and
    stops, whatever this participant's EEG does. It can't be a condition, or be repeated.
    """

    reads = frozenset({"session"})
    current = "unknown"
    in_trials = False

    def describe(self, biomarker: str | None) -> str:
        return f"as commanded in {self.session}"

    def check_keys(self) -> None:
        if not self.session:
            raise ValueError('"replay" needs session, the folder whose commands it repeats')

    def forecast(self, protocol: Protocol, max_frequency_hz: float, whose: str) -> Forecast:
        commands = _DonorCurrent(self, protocol.stimulation_number(self)).commands
        for _, request in commands:
            if not MIN_FREQUENCY_HZ <= request.frequency_hz <= max_frequency_hz:
                raise InputError(
                    f"The stimulation in {self.session} reached {request.frequency_hz:g} Hz, "
                    f"outside {whose} {MIN_FREQUENCY_HZ:g}–{max_frequency_hz:g} Hz. Replay another "
                    "session."
                )
        pulses_s = [onset_s for onset_s, request in commands if request.burst_s]
        gaps_s = (later - earlier for earlier, later in pairwise(pulses_s))
        return Forecast(
            pulses_suffice=len(pulses_s) == len(commands),
            pulse_interval_s=round(min(gaps_s, default=self.duration_s), 3) if pulses_s else None,
            pulse_count=len(pulses_s),
            longest_burst_s=max((request.burst_s or 0 for _, request in commands), default=0),
        )

    def account(self, biomarker: str | None, pulses: str | None) -> str:
        return (
            f"the {pulses or 'current'} of another session {'were' if pulses else 'was'} repeated "
            "regardless of this EEG (a yoked control)"
        )

    def start(self, setup: Setup) -> Strategy:
        return _DonorCurrent(self, setup.number)


class _DonorCurrent(ScriptedCurrent):
    """Repeats the commands of the donor at the same times in the block."""

    def __init__(self, block: StimulationBlock, number: int) -> None:
        """`number` says which of the donor's stimulation blocks, from 0."""
        folder = SessionFolder(block.session or "")
        try:
            steps = [each for each in folder.read_summary()["blocks"] if "strategy" in each]
            wanted = sorted({each["number"] for each in steps})[number]
            [donor] = [each for each in steps if each["number"] == wanted]
            rows = _read_rows(folder, donor["onset_s"], block)
            carrier_hz = next((row.carrier_hz for row in rows if row.request), block.carrier_hz)
        except (OSError, LookupError, TypeError, ValueError, ArithmeticError):
            raise InputError(
                f"{folder} holds no stimulation block #{number + 1} to replay. Set session to the "
                "folder of a session that has one, unsealed and not cut into trials."
            ) from None
        if donor["duration_s"] < block.duration_s - 0.1:
            raise InputError(
                f"The stimulation in {folder} lasted {donor['duration_s']:.0f} s, less than this "
                f"block's {block.duration_s:g} s. Shorten the block, or replay another session."
            )
        if not math.isclose(carrier_hz or 0, block.carrier_hz or 0):
            had = f"a carrier of {carrier_hz:g} Hz" if carrier_hz else "no carrier"
            raise InputError(
                f"The stimulation in {folder} had {had}. Make this block's carrier_hz the same, "
                "or replay another session."
            )
        self._pauses = donor.get("pauses_s", [])
        self.commands = deque(_given(rows))
        self._stops_s = deque(self._find_stops(rows))
        self._level = 0.0
        most = max((request.current_ma_pp for _, request in self.commands), default=0)
        if most > block.current_ma_pp + 1e-6:
            raise InputError(
                f"The stimulation in {folder} reached {most:g} mA pp, over this block's "
                "current_ma_pp. Raise that, or replay another session."
            )

    def paused(self, elapsed_s: float, allowance_s: float = 0.0) -> bool:
        latest = bisect_right(self._pauses, elapsed_s, key=lambda pause: pause[0]) - 1
        return latest >= 0 and elapsed_s < self._pauses[latest][1] + allowance_s

    def stops(self, moment: Moment) -> bool:
        if not self._stops_s or self._stops_s[0] >= moment.elapsed_s + moment.chunk_s / 2:
            return False
        stop_s = self._stops_s.popleft()
        while self.commands and self.commands[0][0] <= stop_s:
            self.commands.popleft()
        self._level = 0.0
        return True

    def __call__(self, moment: Moment) -> Request | None:
        due = None
        while self.commands:
            reach_s = moment.chunk_s * (1 if self.commands[0][1].burst_s else 0.5)
            if self.commands[0][0] >= moment.elapsed_s + reach_s:
                break
            due = self.commands.popleft()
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
        for (onset_s, _, request, _), after in pairwise(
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


def _read_rows(
    folder: SessionFolder, start_s: float, block: StimulationBlock
) -> list[_LoggedCommand]:
    """Return the commands that the donor's device acted on during the block, in order."""
    rows = [
        _LoggedCommand(
            float(row["onset"]) - start_s,
            float(row["sent"]) - start_s,
            _request(row, block),
            None if row.get("carrier_hz", "n/a") == "n/a" else float(row["carrier_hz"]),
        )
        for row in folder.read_rows("stimulation")
        if row["outcome"] not in NOT_GIVEN or row["frequency_hz"] == "n/a"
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
    for onset_s, _, request, _ in rows:
        if request and request.burst_s and (request.phase_deg or 0) > 0:
            commands.append((onset_s - 0.5 / request.frequency_hz, request))
        elif request:
            commands.append((onset_s, request))
    return commands
