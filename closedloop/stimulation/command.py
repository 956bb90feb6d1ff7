"""What a strategy asks of the safety gate, what the gate sends, and what it hears back."""

from dataclasses import dataclass
from typing import Literal, Protocol

# Continuous current and bursts; bursts only; or bare triggers, whose current is set elsewhere.
Delivers = Literal["waveforms", "bursts", "triggers"]


@dataclass(frozen=True)
class Request:
    """A strategy's wish for current. The safety gate decides what becomes of it.

    Args:
        current_ma_pp: The size of the current, in milliamps peak to peak.
        frequency_hz: Its frequency.
        phase_deg: The phase of continuous current at delivery, with 0 at the positive peak. None
            lets the current run on.
        wait_s: How long after the earliest possible moment a burst starts.
        burst_s: The length of a burst, in whole cycles. None asks for continuous current.
    """

    current_ma_pp: float
    frequency_hz: float
    phase_deg: float | None = None
    wait_s: float = 0.0
    burst_s: float | None = None


@dataclass(frozen=True)
class Command:
    """From `at_s`, current = ½ · current_ma_pp · cos(2π · frequency_hz · (t − at_s) + phase)."""

    at_s: float
    current_ma_pp: float  # NaN for a trigger
    frequency_hz: float
    phase_rad: float
    fade_s: float  # how long the amplitude takes to get there
    burst_s: float | None = None  # after this long, it ends by itself


@dataclass(frozen=True)
class Receipt:
    """What became of a command, as a stimulator's driver tells it.

    Args:
        command: The command. A stop is a command of no current.
        sent_s: When it was sent, on the driver's clock.
        outcome: Its fate. "unconfirmed" is for a device that never answers.
        reported_ma_pp: The output when the device answered, if it says.
    """

    command: Command
    sent_s: float
    outcome: Literal["acknowledged", "unconfirmed", "skipped", "refused", "lost"]
    reported_ma_pp: float | None = None


class DeviceFault(Exception):
    """The stimulator can't be relied on. The message says why."""


class Stimulator(Protocol):
    """A stimulator's driver, as the safety gate uses it.

    No method but `open` and `close` may wait. Any may raise `DeviceFault`, except `stop`.
    """

    @property
    def lead_s(self) -> float:
        """The time from sending a command to the earliest moment at which it can act."""

    @property
    def delivers(self) -> Delivers: ...

    def open(self) -> None: ...

    def arm(self, cap_ma_pp: float) -> None: ...

    def send(self, command: Command) -> Command | None:
        """A driver that rounds or skips a command returns it as the device will play it."""

    def poll(self) -> list[Receipt]:
        """Keep the line alive, and give the commands whose fate has become known."""

    def stop(self) -> Command | None:
        """Zero the output and disarm, as fast as the device can.

        A driver that knows when the output starts to fade, and for how long, returns that.
        """

    def close(self) -> list[Receipt]:
        """Stop, release the port, and give the receipts still owed."""
