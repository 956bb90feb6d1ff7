"""Locking in real time, over LSL and a pty, under an artifact that owes nothing to the simulator.

Here the pads are point sources, a lag is a delay, harmonics come from a bent gain, and drift is a
sum of slow waves. Each run takes a minute, and two run at once.
"""

import os
import tempfile
from pathlib import Path

import mne
import numpy as np
from scipy.signal import hilbert

import closedloop
from sims.table import in_parallel, row
from testbench.loopback import LOOPBACK_CFG
from testbench.measures import locking
from testbench.rigs import processes
from testbench.rigs.lab import Amplifier, PtyStimulator

RATE_HZ, DURATION_S = 250, 60
# The artifact over the EEG, and the SD of each electrode's gain.
CONDITIONS = {"no artifact": (0, 0), "drift 0.2%": (1000, 0.002), "drift 1%": (1000, 0.01)}
DRIFT_HZ = np.geomspace(0.003, 1.5, 40)


class Scalp:
    """Adds the artifact of a generator's current to chunks, and records that current beside it."""

    def __init__(self, brain, generator, ratio, drift, seed):
        self._generator, self._drift, self.current_ma = generator, drift, []
        self._random = random = np.random.default_rng(seed)
        sites = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
        sites = {label.lower(): place for label, place in sites.items()}
        places = np.array([sites.get(label.lower(), sites["fpz"]) for label in brain.ch_names])
        self._pads = np.array(
            [
                sign / (np.linalg.norm(places - sites[pad], axis=1) + 0.025)
                for pad, sign in (("cz", 1), ("oz", -1))
            ]
        )
        self._pads -= self._pads.mean(axis=1, keepdims=True)
        eeg_uv = 1e6 * brain.copy().filter(1, None).get_data().std()
        self._pads *= ratio * eeg_uv / (self._pads.sum(axis=0).std() * 0.5 / np.sqrt(2))
        channels = len(places)
        self._lags_s = random.normal(0, 0.0005, channels)
        self._bends = random.normal(0, 0.01, (2, channels))
        self._pulses = random.normal(0.002, 0.001, channels)
        # Each electrode's gain and lag, and each pad. They change by 0.17 of their SD in a second.
        self._phases = random.uniform(0, 2 * np.pi, (len(DRIFT_HZ), 2 * channels + 2))
        sizes = np.sqrt(DRIFT_HZ / (DRIFT_HZ**2 + 0.002**2) / (1 + DRIFT_HZ**2))
        self._sizes = sizes * np.sqrt(2 / np.sum(sizes**2))

    def __call__(self, chunk, times):
        around = times[:, None] + [-0.002, -0.001, 0]
        with self._generator.lock:
            before, now, after = (
                self._generator.emulator.current(around.ravel()).real.reshape(-1, 3).T
            )
        self.current_ma.extend(after)
        turns = 2 * np.pi * DRIFT_HZ[:, None] * times[[0, -1]]
        ends = (self._sizes * np.cos(turns.T)) @ np.cos(self._phases)
        ends -= (self._sizes * np.sin(turns.T)) @ np.sin(self._phases)
        wander = np.linspace(*ends, len(times))
        gains, lags = np.split(self._drift * wander[:, :-2], 2, axis=1)
        slope = (after - before)[:, None] / 0.002
        current = now[:, None] - slope * (self._lags_s + 0.3 * lags / (2 * np.pi * 10))
        current = current + self._bends[0] * current**2 + self._bends[1] * current**3
        pulse = np.sin(2 * np.pi * 1.05 * times)[:, None] * self._pulses
        artifact = current * ((1 + 0.01 * wander[:, -2:]) @ self._pads) * (1 + gains + pulse)
        monitor = 1e3 * (after + self._random.normal(0, 3e-4, len(times)))
        return np.column_stack([chunk[:, :-1] + artifact, monitor])


def live_lock(person, ratio, drift, seed):
    os.environ["LSLAPICFG"] = str(LOOPBACK_CFG)
    calibration, brain = (raw.resample(RATE_HZ) for raw in locking.recordings_of(person))
    streamed = np.column_stack([1e6 * brain.get_data().T, np.zeros(brain.n_times)])
    block = {"kind": "stimulation", "duration_s": DURATION_S, "target_deg": 90 * (seed % 4)}
    protocol = {"signal": {"stimulation_reference": "Monitor"}, "biomarkers": locking.BIOMARKERS}
    with (
        tempfile.TemporaryDirectory() as name,
        Amplifier(streamed, [*brain.ch_names, "Monitor"], RATE_HZ) as amplifier,
        PtyStimulator("generator") as generator,
    ):
        folder = Path(name)
        amplifier.alter = scalp = Scalp(brain, generator, ratio, drift, seed)
        calibration.save(folder / "rest_raw.fif")
        done = processes.closedloop(
            "run",
            processes.write_toml(folder / "protocol.toml", protocol | {"blocks": [block]}),
            *("--source", f"lsl:{amplifier.name}", "--calibration", folder / "rest_raw.fif"),
            *("--stimulator", "generator", "--port", generator.port, "--yes"),
            *("--out", folder / "out"),
        )
        assert done.returncode == 0, done.stdout + done.stderr
        verified = closedloop.Session(folder / "out").summary["blocks"][-1]["lock_verified"]
    first = np.flatnonzero(scalp.current_ma)[0]
    settled = slice(
        first + locking.SETTLED_S * RATE_HZ, first + (DURATION_S - locking.RAMP_S) * RATE_HZ
    )
    current, rhythm = hilbert(scalp.current_ma)[settled], locking.true_rhythm(brain)[settled]
    return *locking.scored(current, rhythm, block["target_deg"]), verified


if __name__ == "__main__":
    cases = [
        {"person": person, "ratio": ratio, "drift": drift, "seed": seed}
        for seed, ((ratio, drift), person) in enumerate(
            (each, person) for each in CONDITIONS.values() for person in locking.PEOPLE
        )
    ]
    results = np.reshape(in_parallel(live_lock, cases), (len(CONDITIONS), len(locking.PEOPLE), -1))
    row("condition", "true PLV", "least", "of best", "least", "offset (°)", "flowing", "verified")
    for name, (plvs, offsets, flowing, verified) in zip(
        CONDITIONS, results.swapaxes(1, 2), strict=True
    ):
        shares = plvs / results[0, :, 0]
        row(
            name,
            *(f(each) for each in (plvs, shares) for f in (np.median, np.min)),
            offsets[np.abs(offsets).argmax()],
            flowing.min(),
            f"{verified.sum():.0f} of {len(verified)}",
        )
        print("  PLV by person:", plvs.round(2), "offsets:", offsets.round())
