"""Pulses in conditions: their count, their intervals, their gate, and what is logged of them."""

import json
import random

import numpy as np
import pandas as pd
import pytest

import closedloop
from closedloop.protocol.base import load
from closedloop.protocol.schema import Protocol
from closedloop.stimulation.command import Command, Intent, Receipt
from closedloop.stimulation.pulse_schedule import PulseSchedule
from closedloop.stimulation.running_range import RunningRange
from closedloop.store.reader import read_signals
from testbench.measures.pulses import gated_pulses
from testbench.recordings import EYES_CLOSED, eegmmidb
from testbench.truths.phase import analytic, average_referenced, locking
from tests.kit.experiments import PEAK, PULSES, SHAM, TABLES, TROUGH, dry_run, pulses_of
from tests.kit.machine import public_data

RISING = {"label": "rising", "target_deg": 90}
BLOCK = PULSES | {"stimulus": "trigger", "count": 32, "interval_s": [1.2, 1.6], "duration_s": 200}
BLOCK |= {"when": {"size": [50, 100]}, "conditions": [PEAK, TROUGH, RISING, SHAM]}
TMS = {"artifact_ratio": 0, "tms": {"mep_depth": 1, "preferred_deg": 135}}


@pytest.fixture(scope="module")
def tms(tmp_path_factory):
    tables = {"responses": {"mep": {"channel": "EMG"}}}
    rest = {"kind": "rest", "duration_s": 1}
    return dry_run(tmp_path_factory.mktemp("tms"), [BLOCK, rest], TMS, tables, report=True)


def true_rhythm(session, times_s):
    truth = read_signals(session.folder / "truth.vhdr")
    scalp = average_referenced(truth.get_data(session.summary["eeg_channels"]))
    rhythm = analytic(scalp[truth.ch_names.index("O1")], (8, 13), 250)
    phases = np.interp(times_s, truth.times, np.unwrap(np.angle(rhythm)))
    sizes = np.interp(times_s, truth.times, np.abs(rhythm)) / np.median(np.abs(rhythm))
    return phases, sizes


def test_pulses_come_in_whole_rounds_and_the_block_ends_with_the_last(tms):
    pulses = pulses_of(tms)
    rounds = pulses.condition.to_numpy().reshape(8, 4)
    assert all(sorted(each) == ["peak", "rising", "sham", "trough"] for each in rounds)
    assert len({tuple(each) for each in rounds}) > 3
    assert 0.5 < tms.summary["blocks"][2]["onset_s"] - pulses.onset.max() < 0.7


def test_intervals_are_drawn_from_their_range(tms):
    intervals_s = pulses_of(tms).onset.diff().dropna()
    assert 1.2 <= intervals_s.min() < 1.4 < intervals_s.median()


def test_pulses_land_at_their_targets_in_the_stronger_half_despite_their_artifacts(tms):
    pulses = pulses_of(tms)
    phases, sizes = true_rhythm(tms, pulses.onset)
    plv, offset_deg = locking(-phases - np.radians(pulses.target_deg))
    assert plv > 0.9
    assert abs(offset_deg) < 8
    assert np.mean(sizes > 1) > 0.8


def test_the_artifact_reaches_neither_the_cleaned_eeg_nor_the_estimators(tms):
    assert np.abs(tms.raw.get_data("eeg")).max() > 20e-3
    assert np.abs(tms.clean.get_data(tmin=20)).max() < 150e-6
    _, sizes = true_rhythm(tms, tms.biomarkers.onset)
    free = tms.quality.hold.isna() & tms.biomarkers["size"].notna()
    assert (
        np.corrcoef(sizes[free], tms.biomarkers["size"][free])[0, 1] > 0.75
    )  # 0.82 with no artifact
    given = pulses_of(tms).query("condition != 'sham'")
    holds = tms.quality.hold[tms.quality.onset.searchsorted(given.onset + 0.3)]
    assert set(holds) == {"the artifact of a pulse"}
    blanks = tms.events[tms.events.kind == "blank"]
    assert blanks.onset.to_numpy() == pytest.approx(given.onset, abs=0.005)
    assert not tms.summary["faults"]


def test_a_sham_pulse_is_logged_but_reaches_no_device(tms):
    pulses = pulses_of(tms)
    current = np.abs(tms.raw.get_data("tACS")[0])
    flowed = [current[round(250 * at) : round(250 * at) + 10].any() for at in pulses.onset]
    assert flowed == list(pulses.condition != "sham") == list(pulses.outcome != "withheld")


def test_every_pulse_is_an_event_with_its_condition_and_its_angles(tms):
    events, pulses = tms.events[tms.events.kind == "pulse"], pulses_of(tms)
    told = pd.DataFrame(map(json.loads, events.value))
    assert list(told.condition) == list(pulses.condition)
    assert events.onset.to_numpy() == pytest.approx(pulses.onset, abs=0.0021)
    assert locking(np.radians(told.estimated_deg - told.target_deg))[0] > 0.999


def test_the_report_finds_each_pulses_phase_and_the_planted_effect(tms):
    trials = pd.read_csv(tms.folder / "trials.tsv", sep="\t")
    phases, _ = true_rhythm(tms, trials.onset)
    misses = -phases - np.radians(trials.achieved_deg)
    assert locking(misses[trials.given == 0])[0] > 0.98
    assert locking(misses)[0] == pytest.approx(trials.plv.mean(), abs=0.04)
    assert list(trials.interpolated) == list(trials.given)
    assert trials.mep[trials.given == 0].max() < 40 < trials.mep[trials.given == 1].median()
    [test] = pd.read_csv(tms.folder / "responses.tsv", sep="\t").itertuples()
    assert test.p < 0.05
    assert abs(test.preferred_deg - 135) < 45
    assert "depends on the phase" in (tms.folder / "report.html").read_text("utf-8")


def test_a_replay_blanks_the_same_samples_and_ends_the_block_at_the_same_one(tms, tmp_path):
    again = closedloop.replay(tms.folder, tmp_path, report=False)
    assert again.biomarkers.equals(tms.biomarkers)
    assert again.summary["blocks"][2]["onset_s"] == tms.summary["blocks"][2]["onset_s"]


def test_bursts_take_each_conditions_current_and_frequency(tmp_path):
    weak = PEAK | {"current_ma_pp": 0.4, "frequency_hz": 20}
    block = PULSES | {"count": 6, "ramp_s": 0.5, "conditions": [weak, TROUGH]}
    bursts = pulses_of(dry_run(tmp_path, [block], {"artifact_ratio": 0}))[2:]
    assert dict(bursts.groupby("condition").current_ma_pp.mean()) == {"peak": 0.4, "trough": 1}
    assert list(bursts.frequency_hz == 20) == list(bursts.condition == "peak")


@pytest.mark.parametrize("stimulus", ["trigger", "sound"])
def test_a_protocol_of_triggers_or_sounds_never_reaches_a_generator(stimulus, tmp_path):
    with pytest.raises(closedloop.InputError, match="this stimulator would give current"):
        dry_run(tmp_path, [PULSES | {"stimulus": stimulus}], stimulator="generator")


def test_a_pulse_that_the_device_skipped_is_owed_again():
    [block] = load(Protocol, TABLES | {"blocks": [BLOCK | {"count": 1}]}).blocks
    pulses = PulseSchedule(block, random.Random(0), {})
    first = pulses.condition
    pulse = Command(1.0, 1.0, 10.0, 0.0, 0.0, 0.1, Intent(first, 0, 1, 0, 10))
    pulses.note(pulse, 0)
    assert not pulses.allows(9, {})
    pulses.hear(Receipt(pulse, 1.0, "skipped"))
    assert pulses.allows(9, {})
    assert pulses.condition == first


@pytest.mark.parametrize("calibrated_at", [10, 2])
def test_a_range_is_of_the_present_values_whatever_the_calibration_read(calibrated_at):
    baseline, values = np.random.default_rng(0).normal([[calibrated_at], [10]], 1, (2, 600))
    middle = RunningRange((25, 75), baseline)
    assert not middle.holds(10)
    for value in values[:200]:
        middle.add(value, 0.1)
    assert [middle.holds(each) for each in (9.3, 9.7, 10.3, 10.7)] == [False, True, True, False]


def test_sixty_gated_pulses_on_real_eeg():
    public_data("eegmmidb/S002R02.edf")
    raw = eegmmidb(2, EYES_CLOSED).pick(["POz", "Fz", "C3", "C4", "T7", "T8", "Fp1", "Cz"])
    landing = gated_pulses(raw, raw, "POz", (0.2, 0.4))
    assert list(landing.counts.values()) == [20, 20, 20]
    assert landing.plv >= 0.85
    assert max(map(abs, landing.offsets_deg.values())) <= 12
    assert landing.stronger_share >= 0.8
