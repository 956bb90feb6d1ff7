"""The whole loop's delay, from bursts that the amplifier records back."""

from contextlib import ExitStack, suppress

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.lsl.source import LslSource
from closedloop.drivers.operator import listening
from closedloop.drivers.source import SourceEnded
from closedloop.eeg.lookup import find_channel
from closedloop.errors import InputError
from closedloop.launch.stimulator import connection, dose_limits
from closedloop.protocol.profile import Profile
from closedloop.protocol.tables.safety import Safety
from closedloop.stimulation.command import Request
from closedloop.tools.hardware.steady_current import deliver

_MA_PP = 0.2
_HZ = 10.0
_HOLD_S = 6.0
_RAMP_S = 0.5
_GAP_S = 0.43
_FEWEST_BURSTS = 5
_LAGS_S = np.arange(-0.1, 0.25, 0.0001)
_LONGEST_LATENCY_MS = 200
_CLEAR_MATCH = 0.8
_CLEAR_STEP = 10.0


class _Listener:
    """A `Clock` on the source's time, which records one channel whenever it sleeps.

    `times` are in seconds, and `values` in the stream's own unit.
    """

    def __init__(self, source: LslSource, column: int) -> None:
        self._source = source
        self._column = column
        self.now = source.now
        self.times: list[float] = []
        self.values: list[float] = []

    def sleep(self, duration_s: float) -> None:
        end_s = self.now() + duration_s
        rate_hz = self._source.header.rate_hz
        with suppress(SourceEnded):
            while self.now() < end_s:
                if chunk := self._source.read(max(1, round(0.005 * rate_hz))):
                    self.times.extend(chunk.time_s + np.arange(1 - len(chunk.data), 1) / rate_hz)
                    self.values.extend(chunk.data[:, self._column])
        self._source.sleep(max(0.0, end_s - self.now()))


def measure_delay(
    profile: Profile, port: str, stream: str, channel: str, yes: bool
) -> tuple[Profile, str]:
    """Send bursts into an amplifier's channel, and time their return in its LSL stream.

    It returns the profile with the measured `latency_ms`, and the finding in words.
    """
    connection.require_a_person(yes)
    level = min(_MA_PP, profile.max_current_ma_pp)
    frequency_hz = min(_HZ, profile.max_frequency_hz)
    gap_s = _GAP_S + (profile.min_interval_s or 0)
    hold_s = max(_HOLD_S, (_FEWEST_BURSTS + 2) * gap_s)
    with ExitStack() as cleanup:
        source = LslSource(stream.removeprefix("lsl:"))
        cleanup.callback(source.close)
        listener = _Listener(source, find_channel(channel, source.header.labels, "--channel"))
        steps = [
            f"Wire the output into '{channel}' through a divider, and connect nobody.",
            f"Single cycles of {level:g} mA pp will flow for {hold_s + 2 * _RAMP_S:g} s.",
        ]
        connection.ask_to_arm(profile, port, steps, yes)
        caps = dose_limits.strictest(profile, Safety(), None)
        gate = connection.connect(profile, port, source, caps, cleanup)
        operator = cleanup.enter_context(listening(keys=True))
        source.start()
        listener.sleep(1.0)
        gate.arm()
        request = Request(level, frequency_hz, burst_s=1 / frequency_hz)
        delivery = deliver(gate, listener, operator, request, hold_s, _RAMP_S, gap_s)
        listener.sleep(0.5)
    given = ("acknowledged", "unconfirmed")
    onsets = [each.command.at_s for each in delivery.receipts if each.outcome in given]
    if delivery.stopped or len(onsets) < _FEWEST_BURSTS or not listener.times:
        raise InputError("The measurement was cut short. Keep the stream running, and try again.")

    around = np.arange(_LAGS_S[0], _LAGS_S[-1] + 1 / frequency_hz, 0.0001)
    heard = [np.interp(onset + around, listener.times, listener.values) for onset in onsets]
    response = np.nan_to_num(np.median(heard, axis=0))
    late_s = _first_edge(response) if gate.delivers == "triggers" else _sine(response, frequency_hz)
    if late_s is None:
        raise InputError(f"'{channel}' doesn't show the bursts. Check the wiring and the channel.")
    latency_ms = round(profile.latency_ms + 1000 * late_s, 1)
    if not -2 <= latency_ms <= _LONGEST_LATENCY_MS:
        raise InputError(
            f"The delay comes out as {latency_ms:g} ms, outside 0 to {_LONGEST_LATENCY_MS}. "
            "Check the stream's timestamps, and any offset that its connector applies."
        )
    measured = profile.model_copy(update={"latency_ms": max(0.0, latency_ms)})
    return measured, f"The whole loop's delay gives latency_ms = {measured.latency_ms:g}."


def _sine(response: Array, frequency_hz: float) -> float | None:
    cycle = np.sin(2 * np.pi * frequency_hz * np.arange(0, 1 / frequency_hz, 0.0001))
    response = response - np.median(response)
    match = np.correlate(response, cycle) / np.linalg.norm(cycle)
    match /= np.linalg.norm(response) + 1e-100
    if -match.min() > max(_CLEAR_MATCH, match.max()):
        raise InputError(
            "The bursts come back inverted, which would turn every phase by 180°. Swap the leads."
        )
    return float(_LAGS_S[0] + 0.0001 * match.argmax()) if match.max() > _CLEAR_MATCH else None


def _first_edge(response: Array) -> float | None:
    before = response[:500]
    away = np.abs(response - np.median(before))
    if not away.max() > _CLEAR_STEP * before.std():
        return None
    return float(_LAGS_S[0] + 0.0001 * np.argmax(away > away.max() / 2))
