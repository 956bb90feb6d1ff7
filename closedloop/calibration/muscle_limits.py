"""How much muscle each biomarker may have in it, by this person's resting EEG."""

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.cleaned import Subtraction
from closedloop.calibration.readouts import Readout, Stages
from closedloop.dsp.filters import Filter, band_pass, narrow_band
from closedloop.dsp.quality.muscle import (
    MuscleMeter,
    MuscleWatch,
    highest_recorded_hz,
    listening_band,
    listening_sections,
    muscle_passed_hz,
)
from closedloop.protocol.schema import Protocol

# Untouched EEG comes near to doubling its high frequencies from one half second to the next.
_LEAST_RISE = 2.0
# Current alone can raise the floor at 32–48 Hz by 6 dB, as on a forearm's recording.
_LEAST_RISE_UNDER_CURRENT = 4 * _LEAST_RISE
# Muscle shifts a level, but only scatters a phase.
_MORE_FOR_A_PHASE = 3.0
_SHORTEST_MEMORY_S = 0.25


def watch_muscle(
    protocol: Protocol, measured: dict[str, Readout], stages: Stages, subtraction: Subtraction
) -> tuple[dict[str, MuscleWatch], list[str]]:
    """Return a watch for each biomarker that is acted on, and a remark on each that can't work."""
    percent = protocol.cleaning.muscle_percent
    acted_on = protocol.acted_on
    names = [name for name, each in measured.items() if name in acted_on and not each.slow]
    if percent == "off" or not names:
        return {}, []
    rate_hz, passed_hz = stages.resting.rate_hz, protocol.signal.band_hz
    raw = stages.resting.eeg * np.float64(1e-6)
    top_hz = highest_recorded_hz(raw[: round(60 * rate_hz)] @ stages.repair, rate_hz)
    watches, remarks = {}, []
    for name in names:
        biomarker, readout = protocol.biomarkers[name], measured[name]
        rows = readout.rows
        bands = [each for each in (readout.band_hz, biomarker.over_hz) if each]
        above_hz = readout.band_hz[1] if readout.band_hz else 0.0
        # The density of muscle at which the first of its bands has too much.
        allowed = (percent / 100 * (_MORE_FOR_A_PHASE if biomarker.gives_phase else 1)) * min(
            _usual(Filter(each)(stages.cleaned @ rows) ** 2, rate_hz)
            / muscle_passed_hz(each, rate_hz)
            for each in (narrow_band(band, rate_hz, order=4) for band in bands or [passed_hz])
        )
        if biomarker.over_hz and biomarker.over_hz[1] < passed_hz[1]:
            above_hz = max(above_hz, biomarker.over_hz[1])

        direct = under_current = None
        if band := listening_band(top_hz, above_hz):
            sections = listening_sections(band, rate_hz)
            meter = MuscleMeter(sections, rows, subtraction.unmixing, subtraction.maps @ rows)
            meter.remap(stages.repair)
            usual = _usual(meter(raw, subtraction.shares), rate_hz)
            limit = usual + allowed * muscle_passed_hz(sections, rate_hz)
            direct = meter, max(limit, _LEAST_RISE * usual, 1e-30)
            meter.restart()
        else:
            remarks.append(
                f"Muscle in '{name}' can't be told from the brain, since the EEG ends at "
                f"{top_hz:.0f} Hz. Record at a higher rate and with no low-pass, or add an inhibit"
            )
        band = listening_band(min(top_hz, passed_hz[1]), above_hz)
        if band and name in protocol.under_current:
            sections = listening_sections(band, rate_hz)
            meter = MuscleMeter(sections, rows, rows[:, :0], rows[:0])
            usual = _usual(meter(stages.cleaned, subtraction.shares), rate_hz)
            whole = np.vstack([band_pass(passed_hz, rate_hz), sections])
            limit = usual + allowed * muscle_passed_hz(whole, rate_hz)
            under_current = meter, max(limit, _LEAST_RISE_UNDER_CURRENT * usual, 1e-30)
        elif direct and name in protocol.under_current:
            remarks.append(
                f"Muscle in '{name}' is not looked for while current flows, since signal.band_hz "
                "leaves no room above its band. Raise the upper edge"
            )
        memory_s = max(_SHORTEST_MEMORY_S, biomarker.memory_s / 2 * biomarker.has_span)
        watches[name] = MuscleWatch((direct, under_current), memory_s, rate_hz)
    return watches, remarks


def _usual(power: Array, rate_hz: float) -> float:
    """Return the power (samples × signals) of the median second, summed over the signals."""
    seconds = np.array_split(power.sum(axis=1), round(len(power) / rate_hz))
    return float(np.median([second.mean() for second in seconds]))
