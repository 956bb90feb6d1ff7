"""What the numbers of a source mean, judged by what it declares and by their size."""

import numpy as np
from scipy.signal import detrend, welch

from closedloop.arrays import Array
from closedloop.errors import InputError

_MICROVOLTS = {"V": 1e6, "mV": 1e3, "µV": 1.0, "nV": 1e-3}
_SPELLINGS = {
    "V": ("v", "volt", "volts", "0"),
    "mV": ("mv", "millivolt", "millivolts", "-3"),
    "µV": ("uv", "μv", "microvolt", "microvolts", "muv", "-6"),
    "nV": ("nv", "nanovolt", "nanovolts", "-9"),
}
_CURRENTS = {
    1e3: ("a", "amp", "amps", "ampere", "amperes"),
    1.0: ("ma", "milliamp", "milliamps", "milliampere", "milliamperes"),
    1e-3: ("ua", "μa", "microamp", "microamps", "microampere", "microamperes"),
}
_COUNTS = ("count", "counts", "raw", "adc", "adu", "bits", "lsb", "digital")
# Background EEG, as `background_size` measures it, is about 3 to 30 µV. A declared unit is believed
# over three decades; a guess must land well within them.
BELIEVABLE_UV = (0.3, 300.0)
_CONVINCING_UV = (0.5, 100.0)
_SLOW_WAVES_UV = (4.0, 100.0)  # as an SD
_SLOW_WAVES_HZ = (0.4, 4.0)
_REMEDY = 'State it under [signal], as unit = "uV" or, for raw counts, as uv_per_count = 0.0224.'


def microvolts_in(unit: str) -> float | None:
    """Return the µV in one of `unit`, or None if it is no voltage.

    mne-lsl writes units as powers of ten, such as "-6".
    """
    spelt = unit.strip().casefold()
    return next((_MICROVOLTS[name] for name, ways in _SPELLINGS.items() if spelt in ways), None)


def milliamperes_in(unit: str) -> float | None:
    """Return the mA in one of `unit`, or None if it is no current."""
    spelt = unit.strip().casefold()
    return next((size for size, ways in _CURRENTS.items() if spelt in ways), None)


def background_size(eeg: Array, rate_hz: float) -> float:
    """Return the size of the background in `eeg` (samples × channels), in its own unit.

    This is the RMS that a flat 2–40 Hz spectrum at the median level would have, in the median
    channel. Medians ignore offsets, mains, blinks and a stimulator's spectral line. The result is
    zero if all is flat.
    """
    usable = np.isfinite(eeg).mean(axis=0) > 0.5
    eeg = eeg[:, usable][np.isfinite(eeg[:, usable]).all(axis=1)].astype(float)
    if len(eeg) < 16 or not (moving := np.ptp(eeg, axis=0) > 0).any():
        return 0.0
    length = min(len(eeg), round(rate_hz))
    frequencies, power = welch(
        eeg[:, moving], rate_hz, ("kaiser", 12), length, detrend="linear", axis=0, average="median"
    )
    band = (frequencies >= 2) & (frequencies <= max(40, frequencies[2]))
    return float(np.sqrt(38 * np.median(np.median(power[band], axis=0))))


def size_for_unit(eeg: Array, rate_hz: float, unit_uv: float) -> float:
    """Return `background_size`, unless the EEG was low-passed and so has next to no background.

    That is taken to be so if, at `unit_uv` µV a unit, only its slow waves have the size of EEG.
    """
    size = background_size(eeg, rate_hz)
    finite = eeg[:, np.isfinite(eeg).all(axis=0)]
    if not (0 < size * unit_uv < _CONVINCING_UV[0] and finite.size):
        return size
    waves = detrend(finite.astype(float), axis=0)
    swing = float(np.median(waves.std(axis=0)))
    if not _SLOW_WAVES_UV[0] <= swing * unit_uv <= _SLOW_WAVES_UV[1]:
        return size
    # Millivolts of drift are slower than this, and most of a stimulator's are faster.
    mean_hz = np.median(np.diff(waves, axis=0).std(axis=0)) / swing * rate_hz / (2 * np.pi)
    return swing if _SLOW_WAVES_HZ[0] <= mean_hz <= _SLOW_WAVES_HZ[1] else size


def infer_scale(
    declared: str, size: float, stimulated: bool, stated: float | None, converted: bool
) -> tuple[float, str | None]:
    """Return the µV per unit of the source, and a note if that isn't what it declared.

    `declared` is the source's own unit, and `size` its `background_size`. `stated` is the
    protocol's µV per unit. See `Header` for `converted`. The note is for the operator.
    """
    scale = microvolts_in(declared)
    if converted and scale and scale != _MICROVOLTS["V"]:  # `play` sends MNE's volts as µV
        volts = scale / _MICROVOLTS["V"]
        per_volt, note = infer_scale("V", size * volts, stimulated, stated, converted)
        return (scale if per_volt == _MICROVOLTS["V"] else per_volt * volts), note
    if stated:
        return _stated_scale(stated, size, stimulated, converted and scale is not None)
    if declared.strip().casefold() in _COUNTS:
        raise InputError(f"The EEG is in raw counts, whose size in µV is unknown. {_REMEDY}")
    if scale and _believable(size * scale, stimulated):
        return scale, None
    claim = f"is labelled '{declared}'" if declared.strip() else "has no unit"
    # Nanovolts are never guessed: numbers that large are far more often raw counts.
    for name in ("V", "mV", "µV"):
        if _CONVINCING_UV[0] <= size * _MICROVOLTS[name] <= _CONVINCING_UV[1] and not stimulated:
            doubt = " If these are raw counts, state signal.uv_per_count." if name == "µV" else ""
            note = f"The EEG {claim}, but its size is that of {name}, so it is read as such."
            return _MICROVOLTS[name], note + doubt
    raise InputError(
        f"The EEG {claim}, and its size (about {size:.2g}) doesn't settle the unit. {_REMEDY}"
    )


def _believable(size_uv: float, stimulated: bool) -> bool:
    # A closed-loop current's artifact is broad, so under it the EEG may look 100 times its size.
    largest = BELIEVABLE_UV[1] * (100 if stimulated else 1)
    return size_uv == 0 or BELIEVABLE_UV[0] <= size_uv <= largest


def _stated_scale(
    stated: float, size: float, stimulated: bool, in_volts: bool
) -> tuple[float, str | None]:
    """Return the µV per unit, and perhaps a note, where the protocol states a unit.

    A protocol states its amplifier's unit, and is also run on files already in volts.
    """
    if _believable(size * stated, stimulated):
        return stated, None
    if in_volts and _believable(size * 1e6, stimulated):
        ignored = "The recording has a believable unit of its own, so the protocol's is not used."
        return 1e6, None if stated == 1 else ignored
    if in_volts and _believable(size * 1e6 * stated, stimulated):
        return 1e6 * stated, None  # counts that the file calls µV
    return stated, (
        f"In the unit that the protocol states, the EEG is about {size * stated:.2g} µV, where "
        "3 to 30 is usual. Check signal.unit or signal.uv_per_count."
    )
