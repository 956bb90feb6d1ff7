"""What the calibration says, before any current, of how well a rhythm can be followed."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from closedloop.arrays import Array, Band
from closedloop.calibration.readouts import Readout, Stages
from closedloop.dsp.analytic import fit_taps, true_analytic
from closedloop.dsp.band_spectrum import MEMORY_S, MIN_PROMINENCE, BandSpectrum
from closedloop.protocol.schema import Protocol

_FOLDS = 3
_LONGEST_S = 120.0
# From the newest sample to the middle of the current that it sets, in a usual set-up.
_AHEAD_S = 0.02
# Under an artifact 1000 times the EEG, with electrodes that drift by 0.2%, the phase error grows
# by this factor in variance, and then by this many rad² (sims.lock_forecast).
_UNDER_CURRENT = (1.3, 0.18)
_STEADY_SHARE = 0.8
_GOOD_PLV = 0.65
# The best of many channels or bands stands out a little by chance.
_WORTH_TRYING = 1.5
_ALPHA_HZ = (7.0, 14.0)
_SEARCHED_HZ = (4, 30)


@dataclass(frozen=True)
class LockForecast:
    """How well one phase biomarker can be followed in this person."""

    biomarker: str
    band_hz: Band
    frequency_hz: float
    prominence: float  # the band's power over the 1/f background
    present_share: float  # of the time, by the rule that holds the current
    best_plv: float  # with no artifact
    plv: float  # under a usual artifact
    remedies: tuple[str, ...]
    only_pulses: bool  # whether no continuous current follows it

    @property
    def has_rhythm(self) -> bool:
        return self.present_share >= 0.5

    def __str__(self) -> str:
        low_hz, high_hz = self.band_hz
        size = f"{self.prominence:.1f} times the background"
        if not self.has_rhythm:
            text = (
                f"'{self.biomarker}' has NO rhythm to follow at {low_hz:g}–{high_hz:g} Hz ({size}, "
                f"where {MIN_PROMINENCE:g} is needed). Expect a hold, and no lock"
            )
        else:
            text = f"'{self.biomarker}' has a rhythm at {self.frequency_hz:.1f} Hz, {size}"
            if self.present_share < _STEADY_SHARE:
                text += ", but it comes and goes, so expect holds"
            if self.only_pulses:  # they wait for the moments at which the phase is surest
                text += f". Expect pulses to land with a PLV of {self.best_plv:.2f} or more"
            else:
                text += (
                    f". Expect continuous current to lock with a PLV of about {self.plv:.2f}, or "
                    f"{self.best_plv:.2f} with no artifact"
                )
        return f"{text}. It may help to {', or to '.join(self.remedies)}" if self.remedies else text


def followed_phases(protocol: Protocol) -> list[str]:
    """Return the phase biomarkers that some block's current follows."""
    blocks = filter(protocol.follows_phase, protocol.stimulation_blocks)
    names = dict.fromkeys(filter(None, map(protocol.biomarker_of, blocks)))
    # Waves come later, in sleep, so the calibration says nothing of them.
    return [name for name in names if not protocol.biomarkers[name].wave]


def forecast_lock(name: str, readout: Readout, protocol: Protocol, stages: Stages) -> LockForecast:
    """Judge a phase biomarker's rhythm on the calibration, and look for a better one."""
    rate_hz, passed_hz = stages.resting.rate_hz, protocol.signal.band_hz
    band_hz, newest = protocol.biomarkers[name].band_hz, slice(-round(_LONGEST_S * rate_hz), None)
    signal = readout.resting[newest]
    spectrum = BandSpectrum(band_hz, passed_hz, rate_hz)
    density = spectrum.density(signal)
    prominence = spectrum.prominence(density)
    length = min(len(signal), round(MEMORY_S * rate_hz))
    stretches = (
        signal[at : at + length] for at in range(0, len(signal) - length + 1, round(rate_hz))
    )
    present = [spectrum.prominence(spectrum.density(each)) >= MIN_PROMINENCE for each in stretches]

    unfiltered = stages.resting.eeg[newest] @ (stages.repair @ readout.rows * 1e-6)
    best_plv = _held_out_plv(signal, unfiltered, band_hz, passed_hz[1], rate_hz)
    factor, added = _UNDER_CURRENT
    plv = best_plv**factor * float(np.exp(-added / 2))  # a PLV is about exp(−variance / 2)

    remedies: list[str] = []
    if np.mean(present) < _STEADY_SHARE or plv < _GOOD_PLV:
        if band_hz[0] < _ALPHA_HZ[1] and band_hz[1] > _ALPHA_HZ[0]:
            remedies.append("close the eyes, if they were open and the rhythm is occipital alpha")
        to_beat = _WORTH_TRYING * max(prominence, MIN_PROMINENCE)
        channels = stages.derivations.rereferenced(stages.cleaned[newest])
        remedies += _better_place(channels, stages.resting.names, spectrum, to_beat)
        remedies += _better_band(signal, band_hz, passed_hz, rate_hz, to_beat)
    return LockForecast(
        name,
        band_hz,
        spectrum.peak_hz(density),
        prominence,
        float(np.mean(present)),
        best_plv,
        plv,
        tuple(remedies),
        all(block.current == "pulses" for block in protocol.stimulation_blocks if block.needs),
    )


def _held_out_plv(
    signal: Array, unfiltered: Array, band_hz: Band, top_hz: float, rate_hz: float
) -> float:
    """Return how well the phase is predicted on parts of the calibration that the fit left out."""
    truth = np.roll(true_analytic(unfiltered, band_hz, rate_hz), -round(_AHEAD_S * rate_hz), axis=0)
    turns = []
    for fold in np.array_split(np.arange(len(signal)), _FOLDS):
        taps = fit_taps(
            np.delete(signal, fold, 0), np.delete(truth, fold, 0), band_hz, top_hz, rate_hz
        )
        ends = fold[(fold >= taps.span) & (fold < len(signal) - taps.span)][:: taps.stride]
        past = sliding_window_view(signal[:, 0], taps.span)[ends - taps.span + 1, :: taps.stride]
        turns.append(np.angle(past @ taps.weights * truth[ends, 0].conj()))
    angles = np.concatenate(turns)
    return float(abs(np.exp(1j * angles).mean())) if len(angles) else 0.0


def _better_place(
    channels: Array, names: tuple[str, ...], spectrum: BandSpectrum, to_beat: float
) -> list[str]:
    found = [spectrum.prominence(spectrum.density(each[:, None])) for each in channels.T]
    best = int(np.argmax(found))
    return [f"follow {names[best]} ({found[best]:.1f} times)"] if found[best] > to_beat else []


def _better_band(
    signal: Array, band_hz: Band, passed_hz: Band, rate_hz: float, to_beat: float
) -> list[str]:
    found = {}
    for low_hz in range(*_SEARCHED_HZ):
        band = (low_hz, low_hz + max(3, round(low_hz / 2.5)))
        # Both flanks must have passed the band-pass, or they are no measure of the background.
        if passed_hz[0] <= 0.45 * band[0] and 1.8 * band[1] <= passed_hz[1] and band != band_hz:
            spectrum = BandSpectrum(band, passed_hz, rate_hz)
            found[band] = spectrum.prominence(spectrum.density(signal))
    best = max(found, key=found.__getitem__, default=None)
    if best is None or found[best] <= to_beat:
        return []
    return [f"follow {best[0]}–{best[1]} Hz ({found[best]:.1f} times)"]
