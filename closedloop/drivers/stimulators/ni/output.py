"""One analog output as a stream of samples, whose future can be rewritten.

This and cards.py are the only files that call `nidaqmx`.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from closedloop.arrays import Array
from closedloop.drivers.source import Clock
from closedloop.drivers.stimulators.ni.cards import HIGHEST_RATE_HZ, Daqmx, card_of, first_line
from closedloop.eeg.clock import Line
from closedloop.errors import InputError
from closedloop.protocol.base import Document, Positive, validate
from closedloop.protocol.profile import Profile
from closedloop.stimulation.command import DeviceFault

SAMPLES_A_CYCLE = 10
# Each divides the timebase of NI's cards. The lowest that suits the carrier is the least work.
_RATES_HZ = (10_000.0, 25_000.0, HIGHEST_RATE_HZ)
_BUFFER_S = 2.0
_FIRST_ZEROS_S = 0.5
_COARSEST_STEP_MA = 0.005
_ALREADY_SENT = -200289  # DAQmxErrors.SAMPLES_NO_LONGER_WRITEABLE
_REHEARSALS = 40
_REHEARSAL_S = 0.001618  # no whole number of samples, so that the counter's rounding averages out
_MOST_REFUSED_REHEARSALS = 4  # a busy computer may be late now and then
_SPARE = 0.2  # of `ahead_s`, for computing the samples
_CLOCK_MEMORY = 250
_SLOWEST_READING = 0.1  # of `ahead_s`. One that took longer was held up, and tells too little
_MOST_CLOCK_ERROR_S = 0.005


class NiOptions(Document):
    """The `options` of a profile whose driver is `"ni"`, for a National Instruments card."""

    ahead_ms: Annotated[Positive, Field(ge=2, le=50)] = 10
    """How long before its time a sample is final. Commands are planned this and 5 ms ahead. Raise
    it if the card is refused because it fetches its samples earlier.
    """


@dataclass(frozen=True)
class OutputSettings:
    """Says which output to use, and how. A sample is final from `ahead_s` before its time."""

    channel: str
    rate_hz: float
    ahead_s: float
    latency_s: float
    gain_ma_per_v: float
    peak_v: float

    @classmethod
    def of(cls, profile: Profile, channel: str, carrier_hz: float = 0.0) -> "OutputSettings":
        options = validate(NiOptions, profile.options, "The profile's options")
        fast_enough = (rate for rate in _RATES_HZ if rate >= SAMPLES_A_CYCLE * carrier_hz)
        return cls(
            channel,
            next(fast_enough, HIGHEST_RATE_HZ),
            options.ahead_ms / 1000,
            profile.latency_ms / 1000,
            profile.gain_ma_per_v,
            profile.max_current_ma_pp / 2 / profile.gain_ma_per_v,
        )


class AlreadySent(Exception):
    """The card has fetched a sample that a write was to replace, so nothing was written."""


class AnalogOutput:
    """Runs a task that never repeats a sample, and knows when each sample will reach the head.

    Times are on `clock`, and include the profile's latency. Samples are numbered from the start.
    """

    def __init__(self, daqmx: Daqmx, settings: OutputSettings, clock: Clock) -> None:
        self._daqmx = daqmx
        self._settings = settings
        self._clock = clock
        self._task: Any = None
        self._range_v = 0.0
        self._count_at = Line(settings.rate_hz, trust=0.1, memory=_CLOCK_MEMORY)
        self._end = 0  # the first sample that has never been written
        self.step_ma = 0.0
        self.unzeroed = False  # whether a task of ours has run since the last 0 V

    @property
    def running(self) -> bool:
        return self._task is not None

    def start(self) -> None:
        """Put out 0 V, and try on zeros all that the fade relies on. Raises `InputError`."""
        try:
            self.zero()  # an earlier user may have left a voltage
            self._configure()
            self._rehearse()
        except BaseException as error:
            self.close()
            if not isinstance(error, self._daqmx.errors.Error | DeviceFault):
                raise
            raise InputError(
                f"{self._settings.channel} can't be started ({first_line(error)}). Close any other "
                "program that uses the card, and test it in NI MAX."
            ) from None

    def zero(self) -> None:
        """End the task, which leaves its last sample on the output, and put out 0 V at once."""
        task, self._task = self._task, None
        if task is not None:
            with suppress(self._daqmx.errors.Error):
                task.close()
        self._range_v = self._range_v or self._narrowest_range_v()
        with self._daqmx.Task() as on_demand:
            self._add_channel(on_demand)
            on_demand.write(0.0, auto_start=True)
        self.unzeroed = False

    def close(self) -> None:
        with suppress(self._daqmx.errors.Error, InputError):  # the card may have gone
            self.zero()

    def first_open_sample(self) -> int:
        """Return the earliest sample that a write can still replace."""
        return math.ceil(self._count_at(self._now() + self._settings.ahead_s))

    def time_s(self, sample: float) -> float:
        """Return the time at which a sample begins."""
        now_s = self._now()
        return now_s + (sample - self._count_at(now_s)) / self._count_at.slope

    def middles_s(self, first: int, duration_s: float) -> Array:
        """Return the middle of each sample for a write, which leaves nothing of earlier ones."""
        end = max(self._end, first + math.ceil(duration_s * self._settings.rate_hz))
        return np.asarray(self.time_s(first + 0.5) + np.arange(end - first) / self._count_at.slope)

    def write(self, first: int, current_ma: Array) -> None:
        """Replace all samples from `first` on by the real part of an analytic current."""
        stream = self._task.out_stream
        stream.offset = first - stream.curr_write_pos
        volts = current_ma.real / self._settings.gain_ma_per_v
        try:
            self._task.write(volts, auto_start=False, timeout=0.0)
        except self._daqmx.errors.DaqError as error:
            if error.error_code == _ALREADY_SENT:
                raise AlreadySent from None
            raise
        self._end = first + len(volts)

    def follow_clock(self) -> None:
        """Compare the card's count of samples with our clock, and raise if it has left it."""
        before_s = self._now()
        count = self._task.out_stream.total_samp_per_chan_generated
        after_s = self._now()
        slack = _MOST_CLOCK_ERROR_S * self._settings.rate_hz
        line = self._count_at
        if len(line) and not line(before_s) - slack <= count <= line(after_s) + slack:
            raise DeviceFault("its sample clock has stopped or jumped")
        if after_s - before_s < _SLOWEST_READING * self._settings.ahead_s:
            line.add((before_s + after_s) / 2, count - 0.5)  # the last one counted is half done

    def plays_to_the_end(self) -> bool:
        """Return whether the card is still on its way through the last whole write."""
        if not self.running:
            return False
        try:
            self.follow_clock()
            written = self._task.out_stream.curr_write_pos == self._end
        except Exception:
            return False
        return bool(written and self._count_at(self._now()) < self._end)

    def _now(self) -> float:
        return self._clock.now() + self._settings.latency_s

    def _narrowest_range_v(self) -> float:
        settings = self._settings
        ends = card_of(self._daqmx, settings.channel).ao_voltage_rngs
        reaches = [min(-low, high) for low, high in zip(ends[::2], ends[1::2], strict=True)]
        if not (wide_enough := [reach for reach in reaches if reach >= settings.peak_v]):
            raise InputError(
                f"{settings.channel} can't put out the ±{settings.peak_v:g} V that the profile "
                "needs. Check gain_ma_per_v, or lower max_current_ma_pp."
            )
        return float(min(wide_enough))

    def _add_channel(self, task: Any) -> Any:
        return task.ao_channels.add_ao_voltage_chan(
            self._settings.channel, min_val=-self._range_v, max_val=self._range_v
        )

    def _configure(self) -> None:
        settings, names = self._settings, self._daqmx.constants
        self._task = task = self._daqmx.Task()
        channel, stream = self._add_channel(task), task.out_stream
        size = round(_BUFFER_S * settings.rate_hz)
        task.timing.cfg_samp_clk_timing(
            settings.rate_hz, sample_mode=names.AcquisitionType.CONTINUOUS, samps_per_chan=size
        )
        only_when_needed = names.OutputDataTransferCondition.ON_BOARD_MEMORY_EMPTY
        needed = (
            (stream, "output_buf_size", size),
            (stream, "regen_mode", names.RegenerationMode.DONT_ALLOW_REGENERATION),
            (stream, "relative_to", names.WriteRelativeTo.CURRENT_WRITE_POSITION),
            (channel, "ao_data_xfer_mech", names.DataTransferActiveTransferMode.DMA),
            (channel, "ao_data_xfer_req_cond", only_when_needed),
        )
        for owner, name, value in needed:
            setattr(owner, name, value)
        if ignored := [name for owner, name, value in needed if getattr(owner, name) != value]:
            raise InputError(
                f"{settings.channel} doesn't keep the setting {ignored[0]}, so a computer that "
                "fails could leave current on. Use another card."
            )
        self.step_ma = 2 * self._range_v / 2**channel.ao_resolution * settings.gain_ma_per_v
        if self.step_ma > _COARSEST_STEP_MA:
            raise InputError(
                f"At {settings.gain_ma_per_v:g} mA/V, {settings.channel} has steps of "
                f"{1000 * self.step_ma:.0f} µA, and its offset would be direct current. Lower the "
                "stimulator's gain, or put a divider before it, and correct gain_ma_per_v."
            )
        self._count_at = Line(task.timing.samp_clk_rate, trust=0.1, memory=_CLOCK_MEMORY)
        self._end = round(_FIRST_ZEROS_S * settings.rate_hz)
        task.write(np.zeros(self._end), auto_start=False)
        self.unzeroed = True
        task.start()

    def _rehearse(self) -> None:
        """Find the card's clock, and see that it lets samples be replaced as late as we will."""
        spare = round(_SPARE * self._settings.ahead_s * self._settings.rate_hz)
        refused = 0
        for _ in range(_REHEARSALS):
            self._clock.sleep(_REHEARSAL_S)
            self.follow_clock()
            if not len(self._count_at):
                refused += 1
                continue
            first = self.first_open_sample() - spare
            try:
                self.write(first, np.zeros(len(self.middles_s(first, _FIRST_ZEROS_S))))
            except AlreadySent:
                refused += 1
        if refused > _MOST_REFUSED_REHEARSALS:
            raise InputError(
                f"{self._settings.channel} fetches its samples over "
                f"{1000 * self._settings.ahead_s:g} ms ahead, or the computer is too busy. Raise "
                "ahead_ms under the profile's [options], or use another card."
            )
