"""How the current stood to the rhythm: by the loop's own estimate and, in a simulation, truly."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import hilbert

from closedloop.arrays import Array
from closedloop.calibration.calibration import load_calibration
from closedloop.calibration.loop_filters import derive
from closedloop.dsp.analytic import true_analytic
from closedloop.eeg.derivations import derivations_of
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.reports.session.changes import history, parts
from closedloop.reports.session.dose import delivered, stimulation_blocks
from closedloop.simulation.source import REFERENCE
from closedloop.stimulation.command import Command
from closedloop.stimulation.waveform import Waveform
from closedloop.store.folder import SessionFolder
from closedloop.store.reader import Session, read_signals
from closedloop.store.summary import StepSummary

_SAME_SOURCE_MM = 10.0
_MARGIN_S = 2.0


@dataclass(frozen=True)
class Angles:
    """The current's phase minus the rhythm's, in radians, whenever current flowed."""

    values: Array

    @property
    def plv(self) -> float:
        return float(np.abs(np.exp(1j * self.values).mean()))

    @property
    def mean_deg(self) -> float:
        return float(np.degrees(np.angle(np.exp(1j * self.values).mean())))


@dataclass(frozen=True)
class Locking:
    """How one block's current stood to the rhythm: by the loop's `own` phase, and truly."""

    number: int  # of the block, from 1
    block: StimulationBlock
    results: StepSummary
    own: Angles
    true: Angles | None
    flowing_share: float | None


def lockings(session: Session, protocol: Protocol) -> list[Locking]:
    found, stages = [], history(session, protocol)
    for number, block, results in stimulation_blocks(session, protocol):
        name = protocol.biomarker_of(block)
        if name and protocol.biomarkers[name].gives_phase:
            locking = block.locks or "lock_verified" in results
            settle_s = block.settle_s if locking else 0
            last_s = results["onset_s"] + results["duration_s"] - block.ramp_s
            measured = []
            for start_s, stop_s, _ in parts(results):
                then = [each for since_s, each in stages if since_s <= start_s][-1]
                span_s = (start_s + settle_s, min(stop_s, last_s))
                if part := _measure(session, then, block, name, span_s):
                    measured.append((*part, span_s[1] - span_s[0]))
            if measured:
                found.append(Locking(number, block, results, *_pooled(measured)))
    return found


def _pooled(measured: list[Any]) -> tuple[Angles, Angles | None, float | None]:
    own, true, shares, lengths_s = zip(*measured, strict=True)
    return (
        Angles(np.concatenate([each.values for each in own])),
        Angles(np.concatenate([each.values for each in true])) if all(true) else None,
        None if None in shares else float(np.average(shares, weights=lengths_s)),
    )


def _measure(
    session: Session,
    protocol: Protocol,
    block: StimulationBlock,
    name: str,
    span_s: tuple[float, float],
) -> tuple[Angles, Angles | None, float | None] | None:
    rate_hz = session.summary["rate_hz"]
    rows = session.biomarkers[session.biomarkers.onset.between(*span_s)].dropna(subset=name)
    sent = delivered(session)
    commands = sent[sent.onset.between(*span_s)].dropna(subset="frequency_hz")
    if len(rows) < 2 or (commands.current_ma_pp == 0).all():
        return None
    start = max(0, round((span_s[0] - _MARGIN_S) * rate_hz))
    stop = min(session.raw.n_times, round((span_s[1] + _MARGIN_S) * rate_hz))
    axis = np.arange(start, stop) / rate_hz
    simulated = SessionFolder(session.folder).has_truth

    if commands.burst_s.notna().any():
        times, phases, share = (
            commands.onset.to_numpy(),
            np.radians(commands.phase_deg.to_numpy()),
            None,
        )
    else:
        times = rows.onset.to_numpy()
        if simulated:
            current = np.interp(
                times, axis, hilbert(session.raw.get_data([REFERENCE], start, stop)[0])
            )
        else:
            current = _commanded(commands).render(times)
        flowing = np.abs(current) > block.current_ma_pp / 4
        times, phases, share = times[flowing], np.angle(current[flowing]), float(flowing.mean())
    if not len(times):
        return None

    own = np.interp(times, rows.onset, np.unwrap(np.radians(rows[name])))
    true = None
    if simulated:
        rhythm = true_analytic(
            _true_signal(session, protocol, name, start, stop),
            protocol.biomarkers[name].band_hz,
            rate_hz,
        )
        true = Angles(phases - np.angle(np.interp(times, axis, rhythm)))
    return Angles(phases - own), true, share


def _commanded(commands: Any) -> Waveform:
    waveform = Waveform()
    for row in commands.itertuples():
        waveform.apply(
            Command(row.onset, row.current_ma_pp, row.frequency_hz, np.radians(row.phase_deg), 0.01)
        )
    return waveform


def _true_signal(session: Session, protocol: Protocol, name: str, start: int, stop: int) -> Array:
    """Return the simulated source in the ROI, or else the biomarker's EEG with no artifact."""
    files = SessionFolder(session.folder)
    truth = read_signals(files.header("truth"))
    scenario = files.read_scenario()
    biomarker = protocol.biomarkers[name]
    if biomarker.roi and scenario and not scenario.recording:
        roi = protocol.rois[biomarker.roi]
        for number, rhythm in enumerate(scenario.rhythms, start=1):
            near = (
                np.linalg.norm(np.subtract(rhythm.mni_mm, roi.mni_mm))
                <= roi.radius_mm + _SAME_SOURCE_MM
            )
            if near and biomarker.band_hz[0] <= rhythm.frequency_hz <= biomarker.band_hz[1]:
                return np.asarray(truth.get_data([f"rhythm {number}"], start, stop)[0])

    names = session.summary["eeg_channels"]
    if biomarker.roi:
        weights = (
            derive(load_calibration(session.folder), protocol).readouts.measured[name].rows[:, 0]
        )
        weights = weights - weights.mean()
    else:
        derivations = derivations_of(session.summary)
        mixing = derivations.from_recorded(np.eye(len(names)))
        weights = (mixing @ derivations.weights(name, biomarker)).mean(axis=1)
    streamed = [at for at, label in enumerate(names) if label in truth.ch_names]
    picks, step = [names[at] for at in streamed], 10_000
    parts = (truth.get_data(picks, at, min(at + step, stop)) for at in range(start, stop, step))
    return np.concatenate([weights[streamed] @ np.nan_to_num(part) for part in parts])
