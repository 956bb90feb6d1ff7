"""A calibration's own EEG, taken through the loop's filters and BSS-REG."""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.fit import calm_samples, first_repair
from closedloop.calibration.guided import CLEARLY_MUSCLE, during, resting_span, rises_on_cue
from closedloop.dsp.bss_reg import Anchor, BssReg
from closedloop.dsp.filters import Filter, loop_sections
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import MUSCLE_CUES


@dataclass(frozen=True)
class Subtraction:
    """Describes what BSS-REG takes out of the calibration's resting EEG."""

    unmixing: Array  # channels × components
    maps: Array  # components × channels
    shares: Array  # samples × components: how much of each it subtracted
    has_muscle: bool = False  # whether a guided calibration has shown one to be muscle


@dataclass(frozen=True)
class CleanedCalibration:
    """Holds the calibration's EEG (samples × channels, volts) before and after BSS-REG.

    All but `learnt_from` is of the resting seconds alone.
    """

    learnt_from: Array  # band-passed and repaired, with any guided artifacts, less any upheaval
    heard: Array  # band-passed and repaired
    cleaned: Array
    calm: Array  # whether each sample is free of upheaval
    bss_reg: BssReg | None  # a fresh one, if there is anything to remove
    subtraction: Subtraction


def clean_calibration(
    calibration: Calibration, protocol: Protocol, averaged: bool
) -> CleanedCalibration:
    """Clean a calibration as the loop will, against the average if `averaged`."""
    recorded, settings = calibration.resting, protocol.cleaning
    rate_hz, rest = recorded.rate_hz, resting_span(recorded)
    filtered = Filter(sections_of(calibration, protocol))(recorded.eeg.astype(float) * 1e-6)
    eeg = first_repair(recorded, calibration.bad, averaged)(filtered)
    calm = calm_samples(eeg, rate_hz) | during(recorded, MUSCLE_CUES)
    learnt_from, heard = eeg[calm], eeg[rest]
    unmixing = calibration.unmixing[:, calibration.removed(settings.bss_reg)]
    if not unmixing.size:
        nothing = Subtraction(unmixing, unmixing.T, np.empty((len(heard), 0)))
        return CleanedCalibration(learnt_from, heard, heard, calm[rest], None, nothing)

    is_muscle = rises_on_cue(recorded, eeg @ unmixing) > CLEARLY_MUSCLE
    resting = np.zeros(len(eeg), bool)
    resting[rest] = True
    anchor = Anchor.learn(learnt_from, unmixing, rate_hz, resting[calm])
    anchored = replace(anchor, is_muscle=is_muscle) if settings.bss_reg == "anchored" else None
    bss_reg = BssReg(unmixing, rate_hz, anchored, settings.buffer_ms / 1000)
    used = deepcopy(bss_reg)
    cleaned = used(heard)
    with_channels = unmixing.T @ anchor.covariance
    maps = np.linalg.lstsq(with_channels @ unmixing, with_channels)[0]
    subtraction = Subtraction(unmixing, maps, used.shares, bool(is_muscle.any()))
    return CleanedCalibration(learnt_from, heard, cleaned, calm[rest], bss_reg, subtraction)


def sections_of(calibration: Calibration, protocol: Protocol) -> Array:
    """Return all that a session filters its EEG by, as second-order sections."""
    band_hz, rate_hz = protocol.signal.band_hz, calibration.resting.rate_hz
    return loop_sections(band_hz, calibration.line_hz, rate_hz, protocol.carriers_hz)
