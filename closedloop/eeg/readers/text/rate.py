"""A text recording's sampling rate, from whichever source knows it best."""

import re

from closedloop.eeg.readers.text.columns import TextFormat
from closedloop.eeg.readers.text.stamps import Timeline
from closedloop.errors import InputError
from closedloop.protocol.limits import MIN_RATE_HZ

_NOMINAL_HZ = (
    *(64 * 2**n for n in range(9)),
    *(125 * 2**n for n in range(8)),
    *(50, 100, 120, 160, 200, 220, 240, 300, 400, 600, 800, 1200, 1600, 2400, 2500, 4800, 5000),
    10_000,
)
_CRYSTAL = 0.005  # the share by which a device's clock may differ from its nominal rate
_USABLE_DOUBT = 0.02
# Unseen losses make the rows come more slowly, and nothing makes them come much faster.
_AGREEING = (0.85, 1.05)
_STATE_IT = "State rate_hz under [signal]"


def time_unit_s(period: float, known_hz: float | None) -> float | None:
    """Return the unit of a time column that names none, if its step leaves little doubt."""
    if period <= 0:
        return None
    for unit_s in (1.0, 1e-3, 1e-6):
        if known_hz and _AGREEING[0] < 1 / (period * unit_s * known_hz) < _AGREEING[1]:
            return unit_s
    if abs(period - 1) < 1e-6:
        return None  # it may as well count seconds or samples
    fitting = (unit_s for unit_s in (1.0, 1e-3, 1e-6) if 49 < 1 / (period * unit_s) < 5100)
    return next(fitting, 1.0 if period < 1 else None)


def choose_rate(
    name: str, form: TextFormat, timeline: Timeline | None, unit_s: float, protocol_hz: float | None
) -> tuple[float, list[str]]:
    """Return the rate and notes on it, or raise InputError if it is unknown or in dispute."""
    measured_hz = 1 / (timeline.period * unit_s) if timeline else 0.0
    doubt = timeline.doubt if timeline else 1.0
    if timeline and measured_hz * (1 + doubt) < 0.9 * MIN_RATE_HZ and not protocol_hz:
        raise _too_slow(name, form, measured_hz)
    rate_hz, source = _own_rate(form, timeline, measured_hz)
    if not rate_hz:
        if not protocol_hz:
            raise _no_rate(name, form)
        return protocol_hz, [f"The rate of {protocol_hz:g} Hz is taken from signal.rate_hz."]

    notes = [] if form.stated_hz else [f"The rate of {rate_hz:g} Hz is {source}."]
    if timeline and not timeline.even and not form.stated_hz and rate_hz not in _NOMINAL_HZ:
        notes.append(
            "That is no common rate and the timestamps are uneven, so samples may be missing. If "
            "the device's rate is another, put it in a first line such as '# Sample rate: 256'."
        )
    share = measured_hz / rate_hz
    if timeline and measured_hz * (1 + doubt) < 0.9 * MIN_RATE_HZ and form.other_rows:
        raise _too_slow(name, form, measured_hz)
    if timeline and not _AGREEING[0] - doubt < share < _AGREEING[1] + doubt:
        dispute = (
            f"The rate of {name} is {rate_hz:g} Hz {source}, but its timestamps show "
            f"{measured_hz:.4g} rows a second."
        )
        if not protocol_hz:
            raise InputError(f"{dispute} {_STATE_IT} to say which is right.")
        return protocol_hz, [f"{dispute} signal.rate_hz settles it at {protocol_hz:g} Hz."]
    if timeline and abs(share - 1) > 2 * _CRYSTAL + doubt:
        unseen = ", so samples may be missing at places that can't be told" if share < 1 else ""
        notes.append(
            f"The timestamps show {measured_hz:.4g} rows a second rather than {rate_hz:g}{unseen}."
        )
    if protocol_hz and abs(protocol_hz / rate_hz - 1) > 1e-6:
        notes.append(
            f"signal.rate_hz says {protocol_hz:g} Hz, but the file's own {rate_hz:g} Hz is used."
        )
    return rate_hz, notes


def _own_rate(form: TextFormat, timeline: Timeline | None, measured_hz: float) -> tuple[float, str]:
    """Return the rate that the file itself gives, or zero, and words for where it is from."""
    if form.stated_hz:
        return form.stated_hz, "by its header"
    by_maker = (float(form.fixed_hz[0]), "by the device's design") if form.fixed_hz else (0.0, "")
    if not timeline or timeline.doubt > (0.1 if form.fixed_hz else _USABLE_DOUBT):
        return by_maker
    # Even stamps outweigh the maker's rate: the file has been resampled.
    offered = form.fixed_hz if form.fixed_hz and not timeline.even else _NOMINAL_HZ
    nearest_hz = min(offered, key=lambda hz: abs(measured_hz / hz - 1))
    evident = abs(measured_hz / nearest_hz - 1) < _CRYSTAL + min(timeline.doubt, 2 * _CRYSTAL)
    if form.fixed_hz and (not evident or nearest_hz == form.fixed_hz[0]):
        return by_maker
    if evident and abs(measured_hz / nearest_hz - 1) > 1e-4:
        return float(nearest_hz), f"the nominal one for the time column's {measured_hz:.5g} Hz"
    return float(nearest_hz) if evident else float(f"{measured_hz:.6g}"), "by the time column"


def _too_slow(name: str, form: TextFormat, measured_hz: float) -> InputError:
    return InputError(
        f"{name} has a row every {1 / measured_hz:.2g} s, which is too slow for EEG: at least "
        f"{MIN_RATE_HZ:g} a second are needed. {form.if_slow}"
    )


def _no_rate(name: str, form: TextFormat) -> InputError:
    timed = ", and its time column doesn't settle it" if form.places("time") else ""
    match = re.search(r"(\d+(?:\.\d+)?)[ _-]?hz", name, re.I)
    hint = f": its name suggests rate_hz = {match[1]}" if match else ", as in rate_hz = 250"
    return InputError(f"{name} doesn't state its sampling rate{timed}. {_STATE_IT}{hint}.")
