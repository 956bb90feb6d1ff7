"""Each biomarker's way from cleaned EEG to its value, fitted on the calibration."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Array, Band
from closedloop.biomarkers.base import Estimator, MeasuredBiomarker, Training, announce
from closedloop.biomarkers.peak_frequency import resting_peak_hz
from closedloop.calibration.calibration import RestingEeg
from closedloop.calibration.fit import band_passed
from closedloop.calibration.inverses import RoiInverses
from closedloop.dsp.analytic import mean_frequency, true_analytic
from closedloop.eeg.derivations import Derivations
from closedloop.errors import InputError
from closedloop.head.roi import main_axis, outward
from closedloop.protocol.formula import Formula
from closedloop.protocol.schema import Protocol

BASELINE_STEP_S = 0.1
# A slow potential's resting spread is that of trials this long.
_TRIAL_STEPS = 80


@dataclass(frozen=True)
class Readout:
    """One biomarker as fitted to one person: its spatial filter, its estimator, and its rest."""

    rows: Array  # channels × signals; volts to µV or nAm
    estimator: Estimator
    slow: bool  # whether its signals skip the high-pass
    frequency_hz: float  # of its rhythm, in this person
    band_power: float  # the mean of its signals'
    band_covariance: Array  # of the channels, to judge what AC-REG leaves of it
    resting: Array  # its cleaned signals over the calibration, if it drives current


@dataclass(frozen=True)
class Stages:
    """The calibration's EEG in volts, at each stage of the loop."""

    resting: RestingEeg
    derivations: Derivations
    repair: Array  # as a matrix, into the working reference
    heard: Array  # band-passed and repaired
    cleaned: Array
    slow: Array | None
    calm: Array


@dataclass(frozen=True)
class Readouts:
    """All the biomarkers of a protocol as fitted to one person, by name."""

    measured: dict[str, Readout]
    formulas: dict[str, Formula]
    baselines: dict[str, Array]  # values over the calibration
    notes: list[str]


def fit_readouts(protocol: Protocol, stages: Stages, sources: RoiInverses | None) -> Readouts:
    """Fit every biomarker of a protocol, and run each over the calibration for its baseline."""
    rate_hz = stages.resting.rate_hz
    measured: dict[str, Readout] = {}
    formulas: dict[str, Formula] = {}
    notes: list[str] = []
    courses: dict[str, Array] = {}
    for name, biomarker in protocol.biomarkers.items():
        if biomarker.formula:
            formulas[name] = formula = Formula(biomarker.formula)
            moments = zip(*(courses[other] for other in formula.names), strict=True)
            courses[name] = np.array(
                [formula(dict(zip(formula.names, each, strict=True))) for each in moments]
            )
            continue
        assert isinstance(biomarker, MeasuredBiomarker), "a kind with no formula reads EEG"
        rows = _rows(name, biomarker, protocol, stages, sources)
        if biomarker.around_peak_hz:
            peak_rows = measured[biomarker.peak_of].rows if biomarker.peak_of else rows
            band_hz, note = _around_peak(name, protocol, stages.cleaned @ peak_rows, rate_hz)
            notes.append(note)
            biomarker = biomarker.model_copy(update={"band_hz": band_hz})
            rows = _rows(name, biomarker, protocol, stages, sources)
        measured[name] = readout = _readout(name, biomarker, protocol, stages, rows)
        eeg = stages.slow if readout.slow and stages.slow is not None else stages.cleaned
        courses[name] = _course(deepcopy(readout.estimator), eeg @ rows, rate_hz)
    baselines = {name: course[np.isfinite(course)] for name, course in courses.items()}
    return Readouts(measured, formulas, baselines, notes)


def _readout(
    name: str, biomarker: MeasuredBiomarker, protocol: Protocol, stages: Stages, rows: Array
) -> Readout:
    resting, passed_hz, cleaned = stages.resting, protocol.signal.band_hz, stages.cleaned @ rows
    training = Training(
        biomarker,
        stages.heard @ rows,
        resting.rate_hz,
        cleaned,
        resting.eeg @ (stages.repair @ rows * 1e-6),
        passed_hz[1],
        resting.markers,
    )
    band_hz = biomarker.band_hz if biomarker.has_band else passed_hz
    in_band = at_rest = np.empty((0, 0))
    if name in map(protocol.biomarker_of, protocol.stimulation_blocks):
        narrow = band_passed(stages.heard * 1e6, band_hz, None, resting.rate_hz)[stages.calm]
        in_band = narrow.T @ narrow / len(narrow)
        at_rest = cleaned
    rhythm = true_analytic(cleaned, band_hz, resting.rate_hz)
    return Readout(
        rows,
        biomarker.fit(training),
        biomarker.slow,
        mean_frequency(rhythm, resting.rate_hz),
        float(np.mean(np.abs(rhythm) ** 2)) / 2,
        in_band,
        at_rest,
    )


def _rows(
    name: str,
    biomarker: MeasuredBiomarker,
    protocol: Protocol,
    stages: Stages,
    sources: RoiInverses | None,
) -> Array:
    """Return the matrix (channels × signals) that takes cleaned volts to a biomarker's signals."""
    resting = stages.resting
    if biomarker.labels:
        rows = 1e6 * stages.derivations.rows(name, biomarker)
        if biomarker.channels_as == "mean":
            return np.asarray(rows.mean(axis=1, keepdims=True))
        return np.asarray(rows / np.sqrt(rows.shape[1]) if biomarker.channels_as == "rms" else rows)
    assert sources, "a protocol with ROIs is given a leadfield"
    places = []
    for region in biomarker.regions:
        rows, roi = sources.rows(region, biomarker.inverse), protocol.rois[region]
        if not stages.derivations.works_averaged:
            rows = rows - rows.mean(axis=0)  # an inverse is of EEG against the average
        if biomarker.roi_along == "rhythm":
            rhythm = true_analytic(stages.cleaned @ rows, biomarker.band_hz, resting.rate_hz).real
            rows = rows @ main_axis(rhythm, roi)
        places.append(rows @ outward(roi) if biomarker.roi_along == "outward" else rows)
    return np.column_stack(places)


def _around_peak(name: str, protocol: Protocol, signals: Array, rate_hz: float) -> tuple[Band, str]:
    """Return a biomarker's band around this person's peak, and a note that says what was found."""
    biomarker, (lowest_hz, highest_hz) = protocol.biomarkers[name], protocol.signal.band_hz
    searched_hz = protocol.biomarkers[biomarker.peak_of or name].band_hz
    peak_hz = resting_peak_hz(signals, searched_hz, rate_hz)
    centre_hz = peak_hz or sum(searched_hz) / 2
    low_hz, high_hz = (centre_hz + offset for offset in biomarker.around_peak_hz or (0, 0))
    if low_hz < lowest_hz or high_hz > highest_hz:
        raise InputError(
            f"biomarkers.{name}: around this person's peak, the band is {low_hz:.1f}–{high_hz:.1f} "
            "Hz, outside signal.band_hz. Change around_peak_hz, or widen that."
        )
    found = "this person's peak" if peak_hz else "the band's middle, since NO clear peak was found"
    note = f"'{name}' is {low_hz:.1f}–{high_hz:.1f} Hz, from {centre_hz:.1f} Hz: {found}"
    return (low_hz, high_hz), note


def _course(estimator: Estimator, signals: Array, rate_hz: float) -> Array:
    step, values = max(1, round(BASELINE_STEP_S * rate_hz)), []
    for number, start in enumerate(range(0, len(signals), step)):
        if number % _TRIAL_STEPS == 0:
            announce(estimator, "feedback")
        values.append(estimator(signals[start : start + step]))
    return np.array(values, float)
