"""Everything that the loop applies, derived from a calibration for one protocol."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Array
from closedloop.biomarkers.estimator import Estimator, Training
from closedloop.biomarkers.kinds import estimator_factory
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.fit import band_passed, calm_samples, first_repair
from closedloop.dsp.ac_reg_anchored import AnchoredAcReg
from closedloop.dsp.ac_reg_published import PublishedAcReg
from closedloop.dsp.analytic import mean_frequency, true_analytic
from closedloop.dsp.bss_reg import Anchor, BssReg
from closedloop.dsp.channel_watch import ChannelWatch
from closedloop.dsp.coherent_part import CoherentPart
from closedloop.dsp.filters import notches
from closedloop.dsp.quality import Quality
from closedloop.eeg.layout import find_channel
from closedloop.head.eloreta import eloreta
from closedloop.head.roi import main_axis, moment_rows, sources_in
from closedloop.protocol.schema import Biomarker, Protocol

_BASELINE_STEP_S = 0.1


@dataclass(frozen=True)
class Readout:
    """One biomarker: from cleaned EEG to its signals, and from those to its value."""

    rows: Array  # channels × signals; volts to µV or nAm
    estimator: Estimator
    baseline: Array  # its values over the calibration
    frequency_hz: float  # of its rhythm, in this person
    band_power: float  # the mean of its signals'
    band_covariance: Array  # of the channels, to judge what AC-REG leaves of it


@dataclass(frozen=True)
class Filters:
    notches: Array
    watch: ChannelWatch
    quality: Quality
    ac_reg: AnchoredAcReg | PublishedAcReg | None
    bss_reg: BssReg | None
    roi_rows: dict[str, Array]  # channels × 3 each; volts to nAm
    readouts: dict[str, Readout]


def derive(calibration: Calibration, protocol: Protocol) -> Filters:
    resting, band_hz = calibration.resting, protocol.signal.band_hz
    rate_hz = resting.rate_hz
    repair = first_repair(resting, calibration.bad)
    eeg = repair(band_passed(resting.eeg, band_hz, calibration.line_hz, rate_hz))
    calm = calm_samples(eeg, rate_hz)
    covariance = _covariance(eeg[calm])

    bss_reg = None
    if removed := calibration.removed(protocol.cleaning.bss_reg):
        unmixing = calibration.unmixing[:, removed]
        anchored = protocol.cleaning.bss_reg == "anchored"
        anchor = Anchor.learn(eeg[calm], unmixing, rate_hz) if anchored else None
        bss_reg = BssReg(unmixing, rate_hz, anchor)
    cleaned = deepcopy(bss_reg)(eeg) if bss_reg else eeg

    roi_rows = _roi_rows(calibration, protocol)
    readouts = {}
    for name, biomarker in protocol.biomarkers.items():
        rows = _rows(name, biomarker, protocol, calibration, roi_rows, cleaned)
        unfiltered = resting.eeg @ (repair(np.eye(len(rows))) @ rows * 1e-6)
        heard = (cleaned if biomarker.kind == "evoked" else eeg) @ rows
        training = Training(biomarker, heard, rate_hz, unfiltered, band_hz[1], resting.markers)
        estimator = estimator_factory(biomarker.kind)(training)
        baseline = _baseline(deepcopy(estimator), cleaned @ rows, rate_hz)
        narrow_hz = band_hz if biomarker.kind == "evoked" else biomarker.band_hz
        in_band = np.empty((0, 0))
        if name in map(protocol.biomarker_of, protocol.stimulation_blocks):
            in_band = _covariance(band_passed(eeg * 1e6, narrow_hz, None, rate_hz)[calm])
        rhythm = true_analytic(cleaned @ rows, biomarker.band_hz, rate_hz)
        readouts[name] = Readout(
            rows,
            estimator,
            baseline,
            mean_frequency(rhythm, rate_hz),
            float(np.mean(np.abs(rhythm) ** 2)) / 2,
            in_band,
        )

    return Filters(
        notches(calibration.line_hz, band_hz, rate_hz),
        ChannelWatch(covariance, repair.bad, resting.restored, rate_hz),
        Quality(resting.eeg[: round(60 * rate_hz)] * 1e-6, cleaned[: round(60 * rate_hz)], rate_hz),
        _ac_reg(protocol, readouts, eeg, covariance, rate_hz),
        bss_reg,
        roi_rows,
        readouts,
    )


def _covariance(eeg: Array) -> Array:
    covariance: Array = eeg.T @ eeg / len(eeg)
    return covariance


def _roi_rows(calibration: Calibration, protocol: Protocol) -> dict[str, Array]:
    leadfield = calibration.leadfield
    if not protocol.rois or leadfield is None:
        return {}
    # Repaired channels stay in, so that an ROI means the same whichever of them are bad.
    gain = leadfield.gain.astype(float)
    kernel = eloreta(gain)
    return {
        name: 1e9 * moment_rows(kernel, gain, sources_in(name, roi, leadfield.points))
        for name, roi in protocol.rois.items()
    }


def _rows(
    name: str,
    biomarker: Biomarker,
    protocol: Protocol,
    calibration: Calibration,
    roi_rows: dict[str, Array],
    cleaned: Array,
) -> Array:
    """A phase has one signal: the channels' mean, or the ROI along its rhythm's main axis."""
    resting = calibration.resting
    if biomarker.roi:
        rows = roi_rows[biomarker.roi]
        if biomarker.kind != "phase":
            return rows
        rhythm = true_analytic(cleaned @ rows, biomarker.band_hz, resting.rate_hz).real
        return np.asarray(rows @ main_axis(rhythm, protocol.rois[biomarker.roi])[:, None])
    key = f"biomarkers.{name}.channels"
    picks = [find_channel(label, resting.names, key) for label in biomarker.channels]
    rows = 1e6 * np.eye(len(resting.names))[:, picks]
    if biomarker.kind == "phase":
        return np.asarray(rows.mean(axis=1, keepdims=True))
    return np.asarray(rows / np.sqrt(len(picks)) if biomarker.kind == "amplitude" else rows)


def _baseline(estimator: Estimator, signals: Array, rate_hz: float) -> Array:
    step = max(1, round(_BASELINE_STEP_S * rate_hz))
    values = np.array([estimator(signals[at : at + step]) for at in range(0, len(signals), step)])
    return np.asarray(values[np.isfinite(values)])


def _ac_reg(
    protocol: Protocol, readouts: dict[str, Readout], eeg: Array, covariance: Array, rate_hz: float
) -> AnchoredAcReg | PublishedAcReg | None:
    if protocol.cleaning.ac_reg != "anchored":
        published = protocol.cleaning.ac_reg == "published"
        return PublishedAcReg(len(covariance), rate_hz) if published else None
    frequency_hz = None
    for block in protocol.stimulation_blocks:
        name = protocol.biomarker_of(block)
        own_hz = block.frequency_hz or (readouts[name].frequency_hz if name else None)
        frequency_hz = frequency_hz or own_hz
        if name and (biomarker := protocol.biomarkers[name]).kind == "phase":
            rhythm = eeg @ readouts[name].rows[:, 0]
            coherent = CoherentPart(rhythm, biomarker.band_hz, protocol.signal.band_hz[1], rate_hz)
            return AnchoredAcReg(covariance, rate_hz, own_hz, coherent)
    return AnchoredAcReg(covariance, rate_hz, frequency_hz)
