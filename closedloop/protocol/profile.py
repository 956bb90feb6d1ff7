"""The stimulator profile: the driver, its serial line, and the analog chain behind it."""

from typing import Annotated, Any

from pydantic import Field

from closedloop.protocol import limits
from closedloop.protocol.base import Document, NonNegative, Number, Positive, Text
from closedloop.protocol.tables.stimulation import Carrier, Frequency, PulseInterval, PulseNumber


class Profile(Document):
    """A stimulator as your lab has wired it, with the limits that your lab sets for it. The
    strictest of these, the protocol's, the participant's and closedloop's own limits holds.
    """

    description: Text | None = None
    """One line that says which device this is."""

    driver: Text
    """The kind of device. `"closedloop"` is our own waveform generator, `"ni"` a National
    Instruments card, `"scpi"` a bench function generator, `"trigger-box"` a box that turns a byte
    into a trigger, and `"sound"` the sound card. It may also be a driver that your lab has
    registered.
    """

    baud: Annotated[int, Field(strict=True, ge=1200, le=limits.MAX_COUNT)] = 115200
    """The speed of the serial line, which has 8 data bits, no parity, 1 stop bit and no handshake.
    """

    latency_ms: Annotated[NonNegative, Field(le=200)] = 0
    """All delay that timestamps don't show: that of the device, the stimulator and the amplifier.
    At 10 Hz each millisecond is 3.6° of phase. `closedloop device` measures it; do so again when
    any of the three changes.
    """

    gain_ma_per_v: Annotated[Number, Field(ge=0.001)] = 2
    """The current that the stimulator gives for each volt at its analog input. It is 2 for a
    neuroConn REMOTE input, and 1 to 50 on a Digitimer DS5. A wrong gain scales every limit unseen,
    so check it on a resistor with `closedloop device`.
    """

    max_current_ma_pp: Annotated[Positive, Field(le=limits.MAX_CURRENT_MA_PP)] = 2
    """The highest current, in milliamps peak to peak. A protocol that asks for more is refused."""

    max_slew_ma_pp_per_s: Annotated[Positive, Field(le=limits.MAX_SLEW_MA_PP_PER_S)] = (
        limits.MAX_SLEW_MA_PP_PER_S
    )
    """How fast the current's size may change. A ramp that would be steeper is slowed."""

    max_frequency_hz: Frequency = limits.MAX_FREQUENCY_HZ
    """The highest frequency of the current, or of its envelope if it has a carrier. Once this is
    lowered, no carrier is allowed until `max_carrier_hz` is set too.
    """

    max_carrier_hz: Carrier | None = None
    """The highest carrier frequency. Left out, any that the device can play is allowed, unless
    `max_frequency_hz` has been lowered.
    """

    max_minutes: Annotated[Positive, Field(le=limits.MAX_STIMULATION_S / 60)] = (
        limits.MAX_STIMULATION_S / 60
    )
    """The longest that a session may stimulate in all. Time counts from the start of a ramp to the
    stop, with pauses and sham.
    """

    min_interval_s: PulseInterval | None = None
    """The least time between two pulses, which are triggers or bursts. If triggers fire a coil for
    transcranial magnetic stimulation (TMS), set this and `max_pulses`.
    """

    max_pulses: PulseNumber | None = None
    """The most pulses in a session. After the last one, the session goes on without any more."""

    trigger_code: Annotated[int, Field(strict=True, ge=1, le=255)] = 1
    """The byte that a trigger box is sent for each trigger."""

    pulse_ms: Annotated[Positive, Field(le=40)] = 10
    """How long after that byte a trigger box is sent a zero."""

    options: dict[str, Any] = Field(default_factory=dict)
    """Settings of the driver. `"ni"` and `"sound"` have tables of their own. `"scpi"` takes a
    `family` of instruments: `"keysight-33500"`, `"rigol-dg1000z"`, or by default
    `"keysight-33200"`. Your lab's own driver is handed whatever you put here.
    """
