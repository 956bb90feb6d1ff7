"""The limits that a protocol sets itself."""

from typing import Annotated

from pydantic import Field

from closedloop.protocol import limits
from closedloop.protocol.base import Positive, Table
from closedloop.protocol.tables.stimulation import Carrier, Frequency, PulseInterval, PulseNumber


class Safety(Table):
    """A protocol's limits on stimulation. The strictest of these, the stimulator profile's, the
    participant's and closedloop's own limits holds.
    """

    max_current_ma_pp: Annotated[Positive, Field(le=limits.MAX_CURRENT_MA_PP)] = (
        limits.MAX_CURRENT_MA_PP
    )
    """The highest current that any block may ask for, in milliamps peak to peak."""

    max_slew_ma_pp_per_s: Annotated[Positive, Field(le=limits.MAX_SLEW_MA_PP_PER_S)] = (
        limits.MAX_SLEW_MA_PP_PER_S
    )
    """How fast the current's size may change. A ramp that would be steeper is slowed."""

    max_frequency_hz: Frequency = limits.MAX_FREQUENCY_HZ
    """The highest frequency of the current, or of its envelope if it has a carrier. Once this is
    lowered, no carrier is allowed until `max_carrier_hz` is set too.
    """

    max_carrier_hz: Carrier | None = None
    """The highest carrier frequency. Left out, any carrier is allowed, unless `max_frequency_hz`
    has been lowered.
    """

    max_minutes: Annotated[Positive, Field(le=limits.MAX_STIMULATION_S / 60)] = (
        limits.MAX_STIMULATION_S / 60
    )
    """The longest that a session may stimulate in all. Time counts from the start of a ramp to the
    stop, with pauses and sham. Sounds may go on for 12 hours, unless this is lowered.
    """

    min_interval_s: PulseInterval | None = None
    """The least time between two pulses, which are triggers or bursts. If triggers fire a coil for
    transcranial magnetic stimulation (TMS), set this and `max_pulses`.
    """

    max_pulses: PulseNumber | None = None
    """The most pulses in a session. After the last one, the session goes on without any more."""

    require_titration: Annotated[bool, Field(strict=True)] | None = None
    """Whether real current is refused to anyone who has no personal cap from `closedloop titrate`.
    """


def allowed_carrier_hz(max_carrier_hz: float | None, max_frequency_hz: float) -> float:
    """Return the fastest carrier that two limits allow, or 0.

    Whoever has lowered the limit on frequency has allowed no carrier unless they say so.
    """
    lowered = max_frequency_hz < limits.MAX_FREQUENCY_HZ
    return max_carrier_hz or (0.0 if lowered else limits.MAX_CARRIER_HZ)


def against_carrier(
    carrier_hz: float, max_carrier_hz: float | None, max_frequency_hz: float
) -> str:
    """Return what a table of limits has against a carrier, to follow the table's name, or ""."""
    if carrier_hz <= allowed_carrier_hz(max_carrier_hz, max_frequency_hz):
        return ""
    if max_carrier_hz:
        return f"max_carrier_hz of {max_carrier_hz:g}. Lower it"
    return f"max_frequency_hz of {max_frequency_hz:g}. To allow it, set max_carrier_hz there too"
