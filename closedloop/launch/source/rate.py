"""The rate at which a session runs: the amplifier's own, or a lower one behind a low-pass."""

import math

from closedloop.dsp.filters import CARRIER_STOP_DB, SIDEBAND_SHARE
from closedloop.dsp.resampling.low_pass import LowPass
from closedloop.eeg.stream import Header
from closedloop.errors import InputError
from closedloop.protocol.limits import MIN_RATE_HZ
from closedloop.protocol.schema import Protocol

# Any closer to half the rate, and the filter's delay grows without bound.
_HIGHEST_SHARE = 0.45
_LONGEST_UNDER_CURRENT_S = 0.05
_SAME_RATE = 1e-3


def is_faster(rate_hz: float, than_hz: float) -> bool:
    """Whether a rate is higher by more than two clocks may differ."""
    return rate_hz / than_hz - 1 > _SAME_RATE


def low_pass_for(protocol: Protocol, rate_hz: float) -> LowPass:
    """Return the shortest filter that keeps what the protocol needs unharmed at a lower rate.

    Raises:
        InputError: The rate is too low for the protocol.
    """
    top_hz, what = protocol.signal.band_hz[1], "signal.band_hz"
    for block in protocol.stimulation_blocks:
        if block.frequency_hz and block.frequency_hz > top_hz:
            top_hz, what = block.frequency_hz, "frequency_hz"
    if top_hz > _HIGHEST_SHARE * rate_hz:
        raise InputError(
            f"{what} reaches {top_hz:g} Hz, which needs a rate of "
            f"{math.ceil(top_hz / _HIGHEST_SHARE)} Hz or more. Lower it, or raise the rate."
        )
    low_pass = LowPass(top_hz, rate_hz - top_hz)
    if carrier_hz := min(protocol.carriers_hz, default=0):  # taken out whole, wherever it aliases
        stop_hz = min(low_pass.stop_hz, (1 - SIDEBAND_SHARE) * carrier_hz)
        shortest = LowPass(top_hz, stop_hz, CARRIER_STOP_DB)
        if stop_hz < low_pass.stop_hz and not (stop_hz > top_hz and _is_prompt(shortest)):
            raise InputError(
                f"the carrier of {carrier_hz:g} Hz lies too close to the {top_hz:g} Hz of {what} "
                "to be filtered out in time. Raise carrier_hz, or keep the amplifier's own rate."
            )
        low_pass = shortest
    if protocol.stimulation_blocks and not _is_prompt(low_pass):
        raise InputError(
            f"keeping aliases out of {what} would delay the EEG by {1000 * low_pass.delay_s:.0f} "
            f"ms, and stimulation allows {1000 * _LONGEST_UNDER_CURRENT_S:.0f} ms. Lower it from "
            f"{top_hz:g} Hz, or raise the rate."
        )
    return low_pass


def asked_low_pass(protocol: Protocol) -> LowPass | None:
    """Return the filter for the protocol's `process_hz`, or None if it states none."""
    if (rate_hz := protocol.signal.process_hz) is None:
        return None
    try:
        return low_pass_for(protocol, rate_hz)
    except InputError as error:
        raise InputError(f"signal.process_hz = {rate_hz:g} can't be used: {error}") from None


def rate_in_words(protocol: Protocol) -> list[str]:
    """Return what `check` says of `process_hz`."""
    if (low_pass := asked_low_pass(protocol)) is None:
        return []
    return [
        f"A faster amplifier's EEG is stored whole, and for all else it is resampled to "
        f"{protocol.signal.process_hz:g} Hz. That leaves it unchanged up to {low_pass.pass_hz:g} "
        f"Hz, and delays it by {1000 * low_pass.delay_s:.0f} ms."
    ]


def at_a_common_rate(
    protocol: Protocol, source: Header, calibration_hz: float | None
) -> tuple[Protocol, list[str]]:
    """Return the protocol with the `process_hz` that a slower calibration needs, and any note.

    A calibration is never taken up to a higher rate. It would lack the fast activity that the
    session has, and all of that would then pass for muscle.
    """
    asked_hz = protocol.signal.process_hz
    notes = []
    if asked_hz and is_faster(asked_hz, source.rate_hz):
        notes.append(f"The source is slower than process_hz = {asked_hz:g}, and keeps its rate.")
    session_hz = min(asked_hz or math.inf, source.rate_hz)
    if calibration_hz is None or not is_faster(session_hz, calibration_hz):
        return protocol, notes
    clash = f"The calibration was recorded at {calibration_hz:g} Hz"
    if asked_hz or calibration_hz < MIN_RATE_HZ:
        lower = f", or set signal.process_hz to {calibration_hz:g}" * (
            calibration_hz >= MIN_RATE_HZ
        )
        raise InputError(
            f"{clash}, but the session runs at {session_hz:g} Hz. Calibrate at that rate{lower}."
        )
    try:
        low_pass_for(protocol, calibration_hz)
    except InputError as error:
        raise InputError(
            f"{clash}, and the session can't come down to that from {session_hz:g} Hz: {error} "
            f"A calibration at {session_hz:g} Hz would serve."
        ) from None
    signal = protocol.signal.model_copy(update={"process_hz": calibration_hz})
    return protocol.model_copy(update={"signal": signal}), [
        f"{clash}, so the session runs at that."
    ]


def _is_prompt(low_pass: LowPass) -> bool:
    return low_pass.delay_s <= _LONGEST_UNDER_CURRENT_S
