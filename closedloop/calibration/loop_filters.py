"""Everything that the loop applies, derived from a calibration for one protocol."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.cleaned import clean_calibration, sections_of
from closedloop.calibration.fit import first_repair
from closedloop.calibration.forecast import LockForecast, followed_phases, forecast_lock
from closedloop.calibration.guided import at_rest
from closedloop.calibration.inverses import RoiInverses
from closedloop.calibration.muscle_limits import watch_muscle
from closedloop.calibration.readouts import Readout, Readouts, Stages, course_step, fit_readouts
from closedloop.calibration.remarks import calibration_remarks
from closedloop.dsp.ac_reg.anchor import Followed, RestingAnchor
from closedloop.dsp.ac_reg.anchored import AnchoredAcReg
from closedloop.dsp.ac_reg.published import PublishedAcReg
from closedloop.dsp.bss_reg import BssReg
from closedloop.dsp.filters import stop_sections
from closedloop.dsp.quality.channel_watch import ChannelWatch
from closedloop.dsp.quality.flags import BLINK_TOP_HZ, HOLD_S, Quality
from closedloop.dsp.quality.muscle import MuscleWatch
from closedloop.dsp.slow_path import SlowPath
from closedloop.eeg.derivations import Derivations
from closedloop.eeg.wiring import FEWEST_TO_SEPARATE, Wiring
from closedloop.errors import InputError
from closedloop.protocol.schema import Protocol

_FEWEST_BASELINE_VALUES = 20
# The waves of sleep dwarf waking EEG, and nothing under this size is taken for an artifact there.
_LARGEST_WAVE_V = 500e-6


@dataclass(frozen=True)
class LoopFilters:
    """The processors that the loop applies once it is calibrated. Each keeps its running state."""

    stops: Array  # sections behind the band-pass
    watch: ChannelWatch
    quality: Quality
    muscle: dict[str, MuscleWatch]  # by biomarker
    ac_reg: AnchoredAcReg | PublishedAcReg | None
    bss_reg: BssReg | None
    slow_path: SlowPath | None
    sources: RoiInverses | None
    roi_rows: dict[str, Array]  # channels × 3 each; volts to nAm
    readouts: Readouts
    irreplaceable: frozenset[int]  # the channels without which the biomarkers mean nothing
    forecasts: dict[str, LockForecast]  # of each phase that current follows
    resting_holds: Array  # with feedback: whether each step of the readouts' courses was held
    remarks: list[str]  # for the operator, on what is amiss with the calibration


def derive(calibration: Calibration, protocol: Protocol) -> LoopFilters:
    """Return fresh filters for the loop. The same inputs always give the same filters."""
    resting, band_hz = at_rest(calibration.resting), protocol.signal.band_hz
    rate_hz = resting.rate_hz
    derivations = Derivations(resting.names, resting.wiring, protocol.signal.reference)
    averaged = derivations.works_averaged
    repair = first_repair(resting, calibration.bad, averaged)
    irreplaceable = _irreplaceable(calibration, protocol, derivations)
    cleaning = clean_calibration(calibration, protocol, averaged)
    eeg, cleaned, calm = cleaning.heard, cleaning.cleaned, cleaning.calm
    covariance = _covariance(cleaning.learnt_from)
    removed = calibration.removed(protocol.cleaning.bss_reg)

    slow_path = slow = None
    if any(each.slow for each in protocol.biomarkers.values()) or any(
        each.averages_signal for each in protocol.maps.values()
    ):
        maps = calibration.maps
        if resting.wiring.averageable and not averaged:  # they lack what all channels share
            learnt_from = cleaning.learnt_from
            maps = np.linalg.lstsq(learnt_from @ calibration.unmixing, learnt_from)[0]
        slow_path = SlowPath(calibration.unmixing[:, removed], maps[removed])
        slow = deepcopy(slow_path)(resting.eeg.astype(float) * 1e-6, repair)

    sources = None if averaged else resting_sources(calibration, protocol)
    if averaged and protocol.needs_sources and calibration.leadfield:
        sources = RoiInverses(calibration.leadfield, _covariance(cleaned[calm]), protocol)
    if sources:
        for each in protocol.maps.values():
            sources.kernel(each.inverse)  # now, so that no session has to wait for it
    roi_rows = {name: sources.moments(name) for name in protocol.rois} if sources else {}
    roi_rows = {name: rows - rows.mean(axis=0) for name, rows in roi_rows.items()}
    stages = Stages(resting, derivations, repair(np.eye(len(covariance))), eeg, cleaned, slow, calm)
    readouts = fit_readouts(protocol, stages, sources)
    _require_baselines(protocol, readouts)
    muscle, unwatched = watch_muscle(protocol, readouts.measured, stages, cleaning.subtraction)

    listed = protocol.cleaning.bad_channels is not None
    minute = round(60 * rate_hz)
    holds_blinks = blinks_are_held(protocol, resting.wiring, len(resting.names))
    quality = Quality(
        resting.eeg[:minute] * 1e-6,
        cleaned[:minute],
        rate_hz,
        holds_blinks and not removed,
        _LARGEST_WAVE_V * any(each.wave for each in protocol.biomarkers.values()),
        cleaning.subtraction.has_muscle,
    )
    holds = np.empty(0)
    if readouts.courses:
        shares = cleaning.subtraction.shares
        holds = _holds(*deepcopy((quality, muscle)), stages, shares, not calibration.bad)
    return LoopFilters(
        stop_sections(band_hz, calibration.line_hz, rate_hz, protocol.carriers_hz),
        ChannelWatch(covariance, repair, resting.restored, rate_hz, listed),
        quality,
        muscle,
        _ac_reg(protocol, readouts.measured, eeg, calm, calibration),
        cleaning.bss_reg,
        slow_path,
        sources,
        roi_rows,
        readouts,
        irreplaceable,
        {
            name: forecast_lock(name, readouts.measured[name], protocol, stages)
            for name in followed_phases(protocol)
        },
        holds,
        [*calibration_remarks(calibration), *unwatched],
    )


def _holds(
    quality: Quality, muscle: dict[str, MuscleWatch], stages: Stages, shares: Array, trust_raw: bool
) -> Array:
    """Return whether the loop would have been held, at each step of the calibration's courses."""
    raw, rate_hz = stages.resting.eeg * np.float64(1e-6), stages.resting.rate_hz
    step = course_step(rate_hz)
    flags = []
    for cut in (slice(at, at + step) for at in range(0, len(raw), step)):
        clean = stages.cleaned[cut]
        tense = [watch(raw[cut], clean, shares[cut], False) for watch in muscle.values()]
        flags.append(bool(quality(raw[cut], clean, trust_raw)) or any(tense))
    return np.convolve(flags, np.ones(round(HOLD_S * rate_hz / step)))[: len(flags)] > 0


def blinks_are_held(protocol: Protocol, wiring: Wiring, channels: int) -> bool:
    """Whether a hold takes the place of BSS-REG, on a cap too small for that.

    To so few channels a slow wave looks like a blink, so a protocol that follows those gets none.
    """
    follows_slow_waves = any(
        each.slow or (each.has_band and sum(each.band_hz) / 2 < BLINK_TOP_HZ)
        for each in protocol.biomarkers.values()
    )
    small = channels < FEWEST_TO_SEPARATE and not wiring.repairable
    return small and protocol.cleaning.bss_reg != "off" and not follows_slow_waves


def _irreplaceable(
    calibration: Calibration, protocol: Protocol, derivations: Derivations
) -> frozenset[int]:
    """Return the biomarkers' own channels if no repair can make them up, and refuse a bad one."""
    resting = calibration.resting
    if resting.wiring.repairable:
        return frozenset()
    columns: set[int] = set()
    for name, biomarker in protocol.biomarkers.items():
        if not biomarker.labels:
            continue
        own = np.flatnonzero(derivations.weights(name, biomarker).any(axis=1)).tolist()
        if not resting.wiring.averageable and derivations.reference == "average":
            own = list(range(len(resting.names)))
        for column in (*own, *derivations.reference_columns):
            if reason := calibration.bad.get(label := resting.names[column]):
                raise InputError(
                    f"'{name}' needs {label}, which is bad in the calibration ({reason}), and the "
                    "other channels can't stand in for it. Mend that lead, and calibrate again."
                )
            columns.add(column)
    return frozenset(columns)


def _require_baselines(protocol: Protocol, readouts: Readouts) -> None:
    names: list[str | None] = [*sorted(protocol.reward_names)]
    names += [protocol.biomarker_of(b) for b in protocol.stimulation_blocks if b.uses_baseline]
    for name in filter(None, names):
        if len(readouts.baselines[name]) < _FEWEST_BASELINE_VALUES:
            raise InputError(
                f"'{name}' has hardly a value in the calibration, so no threshold can be set on "
                "it. Check its formula, shorten its span_s, or calibrate for longer."
            )


def _covariance(eeg: Array) -> Array:
    covariance: Array = eeg.T @ eeg / len(eeg)
    return covariance


def resting_sources(calibration: Calibration, protocol: Protocol) -> RoiInverses | None:
    """Return the inverse operators as the session had them, without deriving all its filters."""
    if not (protocol.needs_sources and calibration.leadfield):
        return None
    cleaning = clean_calibration(calibration, protocol, averaged=True)
    covariance = _covariance(cleaning.cleaned[cleaning.calm])
    return RoiInverses(calibration.leadfield, covariance, protocol)


def ac_reg_biomarkers(protocol: Protocol) -> set[str]:
    """Return what AC-REG is fitted to: the first phase that current follows, if there is one."""
    blocks = protocol.stimulation_blocks if protocol.cleaning.ac_reg == "anchored" else []
    for name in filter(None, map(protocol.biomarker_of, blocks)):
        if protocol.biomarkers[name].gives_phase:
            return {name}
    return set()


def _ac_reg(
    protocol: Protocol,
    readouts: dict[str, Readout],
    eeg: Array,
    calm: Array,
    calibration: Calibration,
) -> AnchoredAcReg | PublishedAcReg | None:
    rate_hz, band_hz = calibration.resting.rate_hz, protocol.signal.band_hz
    if protocol.cleaning.ac_reg != "anchored":
        published = protocol.cleaning.ac_reg == "published"
        buffer_s = protocol.cleaning.buffer_ms / 1000
        return PublishedAcReg(eeg.shape[1], rate_hz, buffer_s) if published else None
    followed = None
    for name in ac_reg_biomarkers(protocol):
        readout = readouts[name]
        band = protocol.biomarkers[name].band_hz
        followed = Followed(eeg @ readout.rows[:, 0], band, readout.frequency_hz)
    top_hz = max([band_hz[1], *(block.frequency_hz or 0 for block in protocol.stimulation_blocks)])
    sections = sections_of(calibration, protocol)
    return AnchoredAcReg(RestingAnchor(eeg, calm, rate_hz, top_hz, followed), sections)
