"""What `process_hz` costs, and what it does to biomarkers and to a closed loop.

Arguments choose among the parts: compute, agreement and locking.
"""

import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from scipy.signal import hilbert

import closedloop
from sims.hardware import print_hardware
from sims.speed.timed_protocol import PHASE_LOCKING
from sims.table import row
from testbench.measures import locking as locks
from testbench.measures.pulses import mu_recording
from testbench.recordings import SUBJECTS, eegmmidb, with_samples
from testbench.sessions import session
from testbench.truths.phase import locking

SLOW_HZ = 250
AMPLIFIER_HZ = 1024
CASES = (
    ("biosemi64", 5000, "anchored"),
    ("biosemi256", 2000, "anchored"),
    ("biosemi64", 5000, "published"),
)
SHORT_S, LONG_S, REPEATS = 14, 44, 2
DRIFT = {"electrode_drift": 0.002}
# Each condition's scenario and block.
CONDITIONS = {
    "no artifact": ({"artifact_ratio": 0}, {}),
    "drift 0.2%": (DRIFT, {}),
    "drift 0.2%, 220 Hz carrier": (DRIFT, {"carrier_hz": 220}),
}


def compute():
    """Print the CPU time of all threads for a second of EEG from a file, under phase-locking.

    It is a long session's less a short one's, so that setting up cancels, and the lesser of two.
    """
    print_hardware()
    row("ms for a second of EEG", "own rate", f"{SLOW_HZ} Hz", "share")
    for montage, rate_hz, form in CASES:
        blocks = [{"kind": "calibration", "duration_s": 20}, _current(LONG_S)]
        protocol = PHASE_LOCKING | {"cleaning": {"decomposition": "pca"}, "blocks": blocks}
        with session(protocol, {"montage": montage, "rate_hz": rate_hz}) as recorded:
            protocol["cleaning"] |= {"ac_reg": form, "bss_reg": form}
            costs = [_cost_ms(protocol, recorded, each) for each in (None, SLOW_HZ)]
        row(f"{montage}, {rate_hz} Hz, {form}", *costs, costs[1] / costs[0])


def _current(duration_s):
    return {"kind": "stimulation", "duration_s": duration_s, "ramp_s": 1, "settle_s": 10}


def _cost_ms(protocol, recorded, process_hz):
    signal = {"stimulation_reference": "tACS"} | ({"process_hz": process_hz} if process_hz else {})
    # The recording can't follow new commands, but it has their artifact and their reference.
    source = recorded.raw.copy().crop(tmin=20).load_data()

    def cpu_s(duration_s):
        tables = protocol | {"signal": signal, "blocks": [_current(duration_s)]}
        with tempfile.TemporaryDirectory() as folder:
            began_s = time.process_time()
            ran = closedloop.run(
                tables, source, Path(folder), calibration=recorded.folder, report=False
            )
            assert not ran.summary["faults"], ran.summary["faults"]
            return time.process_time() - began_s

    short_s, long_s = (min(cpu_s(each) for _ in range(REPEATS)) for each in (SHORT_S, LONG_S))
    return 1000 * (long_s - short_s) / (LONG_S - SHORT_S)


def agreement():
    """Print how the biomarkers of real EEG at a lower rate follow those at its own rate."""
    row("against the own rate", "alpha r", "ratio", "beta r", "ratio", "phase PLV", "offset (°)")
    mu = mu_recording()
    cases = [("mu", "C3", mu.copy().crop(tmax=60), mu.copy().crop(tmin=60), SLOW_HZ)]
    cases += [
        (f"S{each:03}", "POz", eegmmidb(each, 1), eegmmidb(each, 3), 100) for each in SUBJECTS
    ]
    for name, channel, rest, task, process_hz in cases:
        at = {"channels": [channel], "band_hz": [8, 12]}
        biomarkers = {"alpha": at, "beta": at | {"band_hz": [15, 30]}}
        protocol = {"biomarkers": biomarkers | {"phase": at | {"kind": "phase"}}}
        tables = []
        for signal in ({}, {"process_hz": process_hz}):
            # A row for every sample or nearly, so that the two tables can be laid over each other.
            settings = {"signal": signal | {"chunk_ms": 8}, "blocks": [{"kind": "rest"}]}
            with session(protocol | settings, task, calibration=rest) as ran:
                tables.append(ran.biomarkers.dropna().query("onset > 2"))
        own, lower = tables
        cells = []
        for band in biomarkers:
            expected = np.interp(lower.onset, own.onset, own[band])
            cells += [
                np.corrcoef(expected, lower[band])[0, 1],
                lower[band].mean() / expected.mean(),
            ]
        expected = np.interp(lower.onset, own.onset, np.unwrap(np.radians(own.phase)))
        cells += locking(np.radians(lower.phase.to_numpy()) - expected)
        row(f"{name}, {task.info['sfreq']:g} to {process_hz} Hz", *map(float, cells))


def closed_loop():
    """Print the true locking of the current, with five people's EEG on a faster amplifier.

    The current is the one that the amplifier recorded, and the phase is the recording's own, so
    the resampler has no part in the score.
    """
    people = [_on_a_faster_amplifier(person, seed) for seed, person in enumerate(locks.PEOPLE)]
    row("condition", "rate (Hz)", "true PLV", "least", "offset (°)", "farthest", "flowing")
    for name, (scenario, block) in CONDITIONS.items():
        for rate in ({}, {"process_hz": SLOW_HZ}):
            scores = [_lock(*each, rate, scenario, block, seed) for seed, each in enumerate(people)]
            plvs, offsets, flowing = np.array(scores).T
            farthest = offsets[np.nanargmax(np.abs(offsets))]
            figures = np.nanmedian(plvs), np.nanmin(plvs), np.nanmedian(offsets), farthest
            row(name, rate.get("process_hz", AMPLIFIER_HZ), *figures, flowing.min())
            print("  by person:", plvs.round(2), offsets.round())


def _on_a_faster_amplifier(person, seed):
    """Return a calibration and a brain on half of the cap, with 1 µV of an amplifier's noise."""
    random, faster = np.random.default_rng(seed), []
    for raw in locks.recordings_of(person):
        names = raw.ch_names if person == locks.EEGLAB else {*raw.ch_names[::2], "POz"}
        raw = raw.pick(sorted(names)).crop(tmax=min(raw.times[-1], locks.STIMULATION_S + 2))
        samples = raw.resample(AMPLIFIER_HZ).get_data()
        faster.append(with_samples(raw, samples + 1e-6 * random.normal(size=samples.shape)))
    return faster


def _lock(calibration, brain, signal, scenario, block, seed):
    blocks = [{"kind": "stimulation", "duration_s": locks.STIMULATION_S} | block]
    protocol = {"signal": signal, "biomarkers": locks.BIOMARKERS, "blocks": blocks}
    scenario = scenario | {"recording": brain}
    with session(protocol, scenario, seed=seed, calibration=calibration) as ran:
        current = hilbert(ran.amplifier.get_data("tACS")[0])
    if block:
        current = 2 * hilbert(mne.filter.filter_data(np.abs(current), AMPLIFIER_HZ, 4, None))
    span = slice(
        locks.SETTLED_S * AMPLIFIER_HZ, (locks.STIMULATION_S - locks.RAMP_S) * AMPLIFIER_HZ
    )
    return locks.scored(current[span], locks.true_rhythm(brain)[span], 0)


if __name__ == "__main__":
    parts = {"compute": compute, "agreement": agreement, "locking": closed_loop}
    for part in sys.argv[1:] or parts:
        parts[part]()
