"""The driver of SCPI function generators (Keysight 33250A and kin). Tested on an emulator only.

Such a device has no watchdog and its line no checksum: one lost byte makes 0.5 V into 5 V. So it
only ever gives a finite burst on a trigger, and only when every setting has been read back.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from closedloop.drivers.stimulators.alarms import Alarms
from closedloop.drivers.stimulators.serial_line import SerialLine
from closedloop.drivers.stimulators.timed_trigger import TimedTrigger
from closedloop.protocol.profile import Profile
from closedloop.stimulation.command import Command, Delivers, DeviceFault, Receipt

_LEAST_V = 0.02
# In this order: the load comes before any amplitude, which would otherwise be doubled.
_AT_REST = {
    "OUTP": "0",
    "OUTP:LOAD": "INF",
    "OUTP:POL": "NORM",
    "FUNC": "SIN",
    "VOLT:OFFS": "0",
    "VOLT:UNIT": "VPP",
    "VOLT": str(_LEAST_V),
    "FREQ": "10",
    "BURS:MODE": "TRIG",
    "BURS:NCYC": "1",
    "BURS:PHAS": "0",  # any other start phase is held as DC between bursts
    "TRIG:SOUR": "BUS",
    "BURS:STAT": "1",
}
# Someone may press a key on the front panel, so these are read again and again.
_WATCHED = ("OUTP", "BURS:STAT", "VOLT")
_HEARTBEAT_S = 0.1
_QUERY_BYTES = 40
_SCHEDULING_MARGIN_S = 0.003
_OVERDUE_S = 0.1  # no burst is triggered while an answer is this late
_SILENCE_S = 0.25
_SETTING_SILENCE_S = 0.6
_SET_UP_S = 6.0
_AFTER_BURST_S = 0.02


@dataclass(frozen=True)
class _Question:
    """A query that awaits its answer, with the settings that the answer should show."""

    expected: dict[str, str]
    sent_s: float
    patience_s: float
    burst: Receipt | None  # the one whose fate the answer tells


class ScpiGenerator:
    """Drives a SCPI function generator in triggered bursts, reading back every setting."""

    delivers: Delivers = "bursts"

    def __init__(self, line: SerialLine, profile: Profile, alarms: Alarms) -> None:
        self._line = line
        self._alarms = alarms
        self._gain = profile.gain_ma_per_v
        self._latency_s = profile.latency_ms / 1000
        self._trigger = TimedTrigger(line, alarms, b"*TRG\n", self._latency_s)
        self.lead_s = self._trigger.delay_s + _QUERY_BYTES * line.byte_s + _SCHEDULING_MARGIN_S
        self._wanted = dict(_AT_REST)
        self._confirmed: dict[str, str] = {}
        self._question: _Question | None = None
        self._heard = b""
        self._mishaps = 0  # in a row
        self._asked_s = self._burst_end_s = self._line_free_s = -math.inf
        self._fired: list[Receipt] = []
        self._receipts: list[Receipt] = []

    def open(self) -> None:
        self._line.open()
        self._line.write(b"\nOUTP 0\n*CLS\n")
        self._alarms.sleep(_HEARTBEAT_S)
        self._line.read()
        self._wanted = dict(_AT_REST)
        self._confirmed = {}
        self._question = None
        self._heard = b""
        self._mishaps = 0
        deadline_s = self._alarms.now() + _SET_UP_S
        while self._confirmed != self._wanted:
            if self._alarms.now() > deadline_s:
                raise DeviceFault("the function generator takes too long to set up")
            self._converse()
            self._alarms.sleep(0.005)

    def arm(self, cap_ma_pp: float) -> None:
        # Anything may have been changed while the output was off, so all is confirmed again.
        self._confirmed = {}
        self._wanted = {key: _AT_REST[key] for key in _AT_REST if key != "OUTP"} | {"OUTP": "1"}

    def send(self, command: Command) -> Command:
        """Plan a burst, and return it as the device will play it, with no current if skipped.

        It goes out with the confirmed settings, if their shape is the one asked for and their
        amplitude is no more than asked. Either way, the device is then set as asked for the next
        burst.
        """
        volts = math.floor(command.current_ma_pp / self._gain * 1000 + 1e-9) / 1000
        shape = {
            "FREQ": f"{command.frequency_hz:.4f}",
            "BURS:NCYC": str(round((command.burst_s or 0) * command.frequency_hz)),
            "OUTP:POL": "INV" if math.sin(command.phase_rad) > 0 else "NORM",
        }
        ready = self._confirmed == self._wanted and shape.items() <= self._confirmed.items()
        overdue = self._question and self._alarms.now() - self._question.sent_s > _OVERDUE_S
        if ready and not overdue and not self._mishaps and float(self._confirmed["VOLT"]) <= volts:
            self._trigger.plan(command)
            self._burst_end_s = command.at_s + (command.burst_s or 0) + _AFTER_BURST_S
            given_ma_pp = float(self._confirmed["VOLT"]) * self._gain
        else:
            self._receipts.append(Receipt(command, self._alarms.now(), "skipped"))
            given_ma_pp = 0.0
        self._wanted |= shape | {"VOLT": str(max(volts, _LEAST_V))}
        burst_s = int(shape["BURS:NCYC"]) / command.frequency_hz
        return replace(command, current_ma_pp=given_ma_pp, burst_s=burst_s)

    def poll(self) -> list[Receipt]:
        self._trigger.check()
        self._converse()
        receipts, self._receipts = self._receipts, []
        return receipts

    def stop(self) -> Command:
        self._trigger.cancel()
        self._wanted["OUTP"] = "0"
        self._confirmed.pop("OUTP", None)
        with suppress(DeviceFault):  # if this can't be sent, the burst still ends by itself
            self._write(b"\nOUTP 0\n")
        return Command(self._line_free_s + self._latency_s, 0.0, 0.0, 0.0, 0.0)

    def close(self) -> list[Receipt]:
        self.stop()
        self._alarms.sleep(_HEARTBEAT_S)  # closing a port may drop what it has yet to send
        self._line.close()
        asked = [self._question.burst] if self._question and self._question.burst else []
        owed = [*self._receipts, *asked, *self._fired, *self._trigger.receipts()]
        self._receipts = []
        self._fired = []
        self._question = None
        return owed

    def _converse(self) -> None:
        """Take any answer, then ask one question: a setting read back, or else the heartbeat."""
        self._heard = (self._heard + self._line.read())[-1000:]
        for receipt in self._trigger.receipts():
            (self._receipts if receipt.outcome == "skipped" else self._fired).append(receipt)
        now_s = self._alarms.now()
        if question := self._question:
            answer, ended, rest = self._heard.partition(b"\n")
            if not ended and now_s - question.sent_s < question.patience_s:
                return
            self._question = None
            self._heard = rest
            self._judge(question, answer.decode("ascii", "replace") if ended else None)
        if self._trigger.waiting:
            return
        changes = [key for key in self._wanted if self._confirmed.get(key) != self._wanted[key]]
        if changes and now_s > self._burst_end_s and not self._fired:
            key, value = changes[0], self._wanted[changes[0]]
            self._confirmed.pop(key, None)
            self._ask({key: value}, f"{key} {value}\n", _SETTING_SILENCE_S)
        elif self._fired or now_s - self._asked_s >= _HEARTBEAT_S:
            watched = {key: self._confirmed[key] for key in _WATCHED if key in self._confirmed}
            self._ask(watched, "", _SILENCE_S)

    def _ask(self, expected: dict[str, str], setting: str, patience_s: float) -> None:
        query = ";:".join(f"{key}?" for key in (*expected, "SYST:ERR"))
        self._asked_s = self._alarms.now()
        self._heard = b""
        burst = self._fired.pop(0) if self._fired else None
        self._question = _Question(expected, self._asked_s, patience_s, burst)
        self._write(f"{setting}{query}\n".encode())

    def _write(self, data: bytes) -> None:
        start_s = max(self._line_free_s, self._alarms.now())
        self._line_free_s = start_s + len(data) * self._line.byte_s
        self._line.write(data)

    def _judge(self, question: _Question, answer: str | None) -> None:
        *values, error = (answer or "").strip().split(";", len(question.expected))
        fine = len(values) == len(question.expected) and error.lstrip("+").startswith("0,")
        agrees = fine and all(map(_same, question.expected.values(), values))
        if burst := question.burst:
            if agrees and (volts := question.expected.get("VOLT")):
                burst = replace(
                    burst, outcome="acknowledged", reported_ma_pp=float(volts) * self._gain
                )
            self._receipts.append(burst)
        # A stop may have come between the question and its answer.
        stopped = question.expected.get("OUTP") == "1" and self._wanted["OUTP"] == "0"
        if agrees or (fine and stopped):
            self._confirmed |= {} if stopped else question.expected
            self._mishaps = 0
            return
        self._mishaps += 1
        if answer is None:
            raise DeviceFault("the function generator doesn't answer")
        if self._mishaps > 1:  # one may be a damaged byte, and is asked again
            asked = ", ".join(f"{key} {value}" for key, value in question.expected.items())
            raise DeviceFault(f"the function generator answers {answer.strip()!r} to {asked}")
        self._line.write(b"\n*CLS\n")


def _same(wanted: str, read: str) -> bool:
    try:
        number = float(read)
        if wanted == "INF":
            return number > 9e37
        return math.isclose(number, float(wanted), rel_tol=1e-3, abs_tol=1e-6)
    except ValueError:
        return read.strip().upper() == wanted
