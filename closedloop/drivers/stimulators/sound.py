"""Sound as a stimulus: a burst of pink noise, placed in the sound card's buffer at its moment."""

import math
from collections import deque
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from closedloop.arrays import Array
from closedloop.protocol.base import Document, Positive, validate
from closedloop.protocol.limits import MAX_TRIGGER_LATENESS_S
from closedloop.protocol.profile import Profile
from closedloop.stimulation.command import Command, Delivers, DeviceFault, Receipt, SoundOnly

DEFAULT_DEVICE = "default"
_FADE_S = 0.005
_LOWEST_HZ = 50.0
_ASKED_LATENCY_S = 0.02
# The card asks for each block this long before its latency, at most.
_BLOCK_S = 0.005
_MARGIN_S = 2 * _BLOCK_S
_SILENT_CARD_S = 0.5


class SoundOptions(Document):
    """The `options` of a profile whose driver is `"sound"`, which plays bursts of pink noise."""

    duration_ms: Annotated[Positive, Field(ge=10, le=2000)] = 50
    """How long each burst of noise lasts."""

    volume: Annotated[Positive, Field(le=1)] = 0.1
    """The burst's peak, as a share of full scale. Set the level at the ear with a meter."""


def pink_noise(options: SoundOptions, rate_hz: float) -> Array:
    """Return the sound. It is the same each time, so that its evoked responses can be averaged."""
    count = round(options.duration_ms / 1000 * rate_hz)
    frequencies = np.fft.rfftfreq(count, 1 / rate_hz)
    sizes = (frequencies >= _LOWEST_HZ) / np.sqrt(frequencies.clip(_LOWEST_HZ))
    noise = np.fft.irfft(
        sizes * np.exp(2j * np.pi * np.random.default_rng(0).random(len(sizes))), count
    )
    edge = np.minimum(np.arange(count), np.arange(count)[::-1]) / (_FADE_S * rate_hz)
    noise *= edge.clip(0, 1)
    return np.asarray(options.volume * noise / np.abs(noise).max())


class SoundPlayer(SoundOnly):
    """Plays each trigger as a sound. With no device it only keeps the times, for a dry run."""

    delivers: Delivers = "triggers"

    def __init__(self, device: str | None, profile: Profile, now: Callable[[], float]) -> None:
        self._options = validate(SoundOptions, profile.options, "The profile's options")
        self._device = device
        self._now = now
        self._beyond_s = profile.latency_ms / 1000  # from the card's output to the ear
        self._latency_s = _ASKED_LATENCY_S
        self._stream: Any = None
        self._rate_hz = 0.0
        self._sound = self._rest = np.empty(0)
        self._waiting: deque[Command] = deque()
        self._receipts: deque[Receipt] = deque()
        self._filled_s = math.inf

    @property
    def lead_s(self) -> float:
        return self._latency_s + _MARGIN_S + self._beyond_s

    def open(self) -> None:
        self._close_stream()
        if self._device is None:
            return
        try:
            import sounddevice

            device = None if self._device == DEFAULT_DEVICE else self._device
            self._rate_hz = sounddevice.query_devices(device, "output")["default_samplerate"]
            self._sound = pink_noise(self._options, self._rate_hz)
            self._stream = sounddevice.OutputStream(
                self._rate_hz,
                round(_BLOCK_S * self._rate_hz),
                device,
                channels=1,
                latency=_ASKED_LATENCY_S,
                callback=self._fill,
            )
            self._latency_s = self._stream.latency
            self._filled_s = self._now()
            self._stream.start()
        except Exception as error:  # PortAudio's own, or that it or its library is missing
            raise DeviceFault(f"no sound can be played ({error})") from None

    def arm(self, cap_ma_pp: float) -> None:
        pass

    def send(self, command: Command) -> None:
        self._waiting.append(command)

    def poll(self) -> list[Receipt]:
        while not self._device and self._waiting and self._waiting[0].at_s <= self._now():
            command = self._waiting.popleft()
            self._receipts.append(Receipt(command, command.at_s - self._latency_s, "unconfirmed"))
        if self._device and self._now() - self._filled_s > _SILENT_CARD_S:
            raise DeviceFault("the sound device has stopped playing")
        return [self._receipts.popleft() for _ in range(len(self._receipts))]

    def stop(self) -> None:
        self._rest = self._sound[:0]
        while command := self._next(math.inf):
            self._receipts.append(Receipt(command, self._now(), "skipped"))

    def close(self) -> list[Receipt]:
        self.stop()
        self._close_stream()
        return [self._receipts.popleft() for _ in range(len(self._receipts))]

    def _close_stream(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()

    def _next(self, before_s: float) -> Command | None:
        try:
            return self._waiting.popleft() if self._waiting[0].at_s < before_s else None
        except IndexError:  # the loop's thread and the card's both take from here
            return None

    def _fill(self, out: Array, count: int, times: Any, status: Any) -> None:
        """Give the card its next block. Some of PortAudio's back ends report no times."""
        self._filled_s = now_s = self._now()
        ahead_s = times.outputBufferDacTime - times.currentTime
        timed = times.currentTime and 0 < ahead_s < 1
        heard_s = now_s + (ahead_s if timed else self._latency_s) + self._beyond_s
        rest = self._rest
        if command := self._next(heard_s + count / self._rate_hz):
            in_time = heard_s - command.at_s <= MAX_TRIGGER_LATENESS_S
            self._receipts.append(Receipt(command, now_s, "unconfirmed" if in_time else "skipped"))
            if in_time:
                silence = np.zeros(max(0, round((command.at_s - heard_s) * self._rate_hz)))
                rest = np.concatenate([silence, self._sound])
        out[:] = 0
        out[: len(rest), 0], self._rest = rest[:count], rest[count:]
