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
from closedloop.calibration.spatial_filters import SpatialFilter, fit_spatial_filter
from closedloop.dsp.analytic import mean_frequency, true_analytic
from closedloop.eeg.derivations import Derivations
from closedloop.errors import InputError
from closedloop.head.roi import main_axis, outward
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.biomarkers import Biomarker
from closedloop.protocol.tables.formula import Formula

BASELINE_STEP_S = 0.1
# A wide band's envelope changes within a baseline's step, which a reward rule notices.
_COURSE_STEP_S = 0.04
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
    band_hz: Band | None  # if it has one, which may lie around this person's peak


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
    # Those on which a reward depends, at every `course_step`th sample, with NaN for no value.
    courses: dict[str, Array]
    spatial_filters: dict[str, SpatialFilter]


def course_step(rate_hz: float) -> int:
    return max(1, round(_COURSE_STEP_S * rate_hz))


def fit_readouts(protocol: Protocol, stages: Stages, sources: RoiInverses | None) -> Readouts:
    """Fit every biomarker of a protocol, and run each over the calibration for its baseline."""
    rate_hz = stages.resting.rate_hz
    measured: dict[str, Readout] = {}
    formulas: dict[str, Formula] = {}
    notes: list[str] = []
    spatial_filters: dict[str, SpatialFilter] = {}
    courses: dict[str, Array] = {}
    fine: dict[str, Array] = {}
    rewarded = protocol.with_inputs(protocol.reward_names)
    step = max(1, round(BASELINE_STEP_S * rate_hz))
    for name, biomarker in protocol.biomarkers.items():
        if biomarker.formula:
            formulas[name] = Formula(biomarker.formula)
            courses[name] = _of_formula(formulas[name], courses)
            if name in rewarded:
                fine[name] = _of_formula(formulas[name], fine)
            continue
        assert isinstance(biomarker, MeasuredBiomarker), "a kind with no formula reads EEG"
        rows = _rows(name, biomarker, protocol, stages, sources)
        if biomarker.spatial_filter:
            offered = (stages.cleaned @ rows, stages.calm, stages.resting.markers)
            spatial_filters[name] = fit_spatial_filter(name, biomarker, *offered, rate_hz)
            rows = rows @ spatial_filters[name].weights[:, None]
            notes.append(_describe_filter(name, biomarker, spatial_filters[name], stages))
        if biomarker.around_peak_hz:
            peak_rows = measured[biomarker.peak_of].rows if biomarker.peak_of else rows
            band_hz, note = _around_peak(name, protocol, stages.cleaned @ peak_rows, rate_hz)
            notes.append(note)
            biomarker = biomarker.model_copy(update={"band_hz": band_hz})
            rows = _rows(name, biomarker, protocol, stages, sources)
        measured[name] = readout = _readout(name, biomarker, protocol, stages, rows)
        eeg = stages.slow if readout.slow and stages.slow is not None else stages.cleaned
        courses[name] = _course(deepcopy(readout.estimator), eeg @ rows, step)
        if name in rewarded and (biomarker.has_span or not biomarker.has_band):  # it is slow
            fine[name] = courses[name][np.arange(0, len(eeg), course_step(rate_hz)) // step]
        elif name in rewarded:
            fine[name] = _course(deepcopy(readout.estimator), eeg @ rows, course_step(rate_hz))
    baselines = {name: course[np.isfinite(course)] for name, course in courses.items()}
    return Readouts(measured, formulas, baselines, notes, fine, spatial_filters)


def _of_formula(formula: Formula, courses: dict[str, Array]) -> Array:
    moments = zip(*(courses[other] for other in formula.names), strict=True)
    return np.array([formula(dict(zip(formula.names, each, strict=True))) for each in moments])


def _describe_filter(name: str, biomarker: Biomarker, found: SpatialFilter, stages: Stages) -> str:
    peak = (biomarker.channels or stages.resting.names)[int(found.pattern.argmax())]
    return f"'{name}' is read through a personal spatial filter, whose pattern peaks at {peak}"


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
    if name in protocol.under_current:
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
        band_hz if biomarker.has_band else None,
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
    if biomarker.spatial_filter:  # the channels that it is offered
        if biomarker.labels:
            return 1e6 * stages.derivations.rows(name, biomarker)
        return 1e6 * stages.derivations.rereferenced(np.eye(len(resting.names)))
    if biomarker.labels:
        return biomarker.as_signals(1e6 * stages.derivations.rows(name, biomarker))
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


def _course(estimator: Estimator, signals: Array, step: int) -> Array:
    values = []
    for number, start in enumerate(range(0, len(signals), step)):
        if number % _TRIAL_STEPS == 0:
            announce(estimator, "feedback")
        values.append(estimator(signals[start : start + step]))
    return np.array(values, float)
