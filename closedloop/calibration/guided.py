"""A guided calibration: artifacts that are made on cue, beside the rest (thesis §2.4.1).

Only its markers say which seconds are which, so a lab's own recording can be a guided one too.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import RestingEeg
from closedloop.calibration.resting import require_length
from closedloop.dsp.filters import Filter, narrow_band
from closedloop.protocol.tables.blocks import AT_REST, GUIDED, MUSCLE_CUES

_MUSCLE_BAND_HZ = (20.0, 45.0)
# A component that rises less than this holds much brain too, which would go with it.
CLEARLY_MUSCLE = 8.0
CUED_MUSCLE = "muscle: its power rose"  # begins the verdict on such a component
_SHORTEST_CUE_S = 2.0


def resting_span(recorded: RestingEeg) -> slice:
    """Return the longest stretch in which no artifact was asked for. Unguided, that is all."""
    spans = cued_spans(recorded.markers, len(recorded.eeg))
    rests = [slice(start, stop) for cue, start, stop in spans if cue == AT_REST]
    return max(rests, key=lambda span: span.stop - span.start)


def at_rest(recorded: RestingEeg) -> RestingEeg:
    """Return a calibration's `resting_span` alone, and refuse one that is too short."""
    span = resting_span(recorded)
    start, stop = span.start, span.stop
    if stop - start == len(recorded.eeg):
        return recorded
    require_length((stop - start) / recorded.rate_hz, "of rest beside its guided artifacts")
    return replace(
        recorded,
        eeg=recorded.eeg[span],
        eog=recorded.eog[span],
        emg=recorded.emg[span],
        markers=tuple(
            (sample - start, text)
            for sample, text in recorded.markers
            if start <= sample < stop and _cue_of(text) is None
        ),
    )


def during(recorded: RestingEeg, cues: Collection[str]) -> Array:
    """Return for each sample whether one of these cues was being shown."""
    shown = np.zeros(len(recorded.eeg), bool)
    for cue, start, stop in cued_spans(recorded.markers, len(shown)):
        shown[start:stop] = cue in cues
    return shown


def rises_on_cue(recorded: RestingEeg, signals: Array, every: int = 1) -> Array:
    """Return how many times each signal's power at 20–45 Hz rose when muscle was asked for.

    `signals` has a column for each, and a row for every `every`th sample. Unguided, all are 1.
    """
    rate_hz = recorded.rate_hz / every
    cued = (during(recorded, [cue])[::every] for cue in MUSCLE_CUES)
    if not (shown := [each for each in cued if each.sum() >= _SHORTEST_CUE_S * rate_hz]):
        return np.ones(signals.shape[1])
    band_hz = np.minimum(_MUSCLE_BAND_HZ, [0.25 * rate_hz, 0.45 * rate_hz])
    power = Filter(narrow_band((band_hz[0], band_hz[1]), rate_hz, order=4))(signals) ** 2
    resting = power[during(recorded, [AT_REST])[::every]]
    seconds = np.array_split(resting, round(len(resting) / rate_hz))
    usual = np.median([second.mean(axis=0) for second in seconds], axis=0)
    highest = np.max([power[each].mean(axis=0) for each in shown], axis=0)
    return np.asarray(highest / (usual + 1e-100))


def cued_spans(markers: Iterable[tuple[int, str]], length: int) -> list[tuple[str, int, int]]:
    """Return each cue with its first sample and its end. What comes before any is rest."""
    markers = sorted(markers, key=lambda each: each[0])
    cues = [(0, AT_REST)]
    cues += [(at, cue) for at, text in markers if (cue := _cue_of(text)) is not None]
    stops = [*(at for at, _ in cues[1:]), length]
    return [(cue, start, stop) for (start, cue), stop in zip(cues, stops, strict=True)]


def _cue_of(marker: str) -> str | None:
    text = marker.rpartition("/")[2]  # BrainVision puts a marker's type before its text
    return text.removeprefix(GUIDED) if text.startswith(GUIDED) else None
