"""Real tACS artifacts beside the simulator's, and the cleaning of one that is laid over EEG."""

import tomllib
from itertools import combinations
from pathlib import Path

import mne
import numpy as np
from scipy import signal

from sims.table import in_parallel, row
from testbench.measures.artifacts import FOREARM_HZ, forearm, under_a_real_artifact
from testbench.recordings import SUBJECTS, data
from testbench.sessions import session

SCENARIOS = Path(__file__).parents[1] / "scenarios"
LAGS_S = (0.25, 1, 5)


def simulated(name, **changes):
    """The artifact alone in eight channels, over two minutes, in volts at 500 Hz."""
    scenario = tomllib.loads((SCENARIOS / f"{name}.toml").read_text("utf-8")) | changes
    block = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": FOREARM_HZ}
    protocol = {"signal": {"chunk_ms": 40}, "blocks": [block | {"duration_s": 145}]}
    with session(protocol, scenario | {"montage": "biosemi16"}) as ran:
        span = {"picks": ["Fp1", "Fz", "C3", "Cz", "C4", "Pz", "O1", "O2"], "tmin": 7, "tmax": 138}
        return ran.raw.get_data(**span) - mne.io.read_raw(ran.folder / "truth.vhdr").get_data(
            **span
        )


def spectrum(samples, rate_hz):
    return signal.welch(samples, rate_hz, "blackmanharris", round(8 * rate_hz))


def differences(channels):
    return np.array([other - one for one, other in combinations(channels, 2)])


def properties(channels, rate_hz, frequency_hz, without=None):
    """Medians over pairs of channels. `without` is the same channels with no current.

    Harmonics and noise are those of each pair's difference, in which a heartbeat cancels.
    """
    wave = np.exp(2j * np.pi * frequency_hz * np.arange(channels.shape[1]) / rate_hz)
    low_pass = signal.butter(4, 0.7, fs=rate_hz, output="sos")
    centred = signal.detrend(channels)
    gains = signal.sosfiltfilt(low_pass, centred / wave)[:, 4 * rate_hz : -4 * rate_hz]
    ratios = np.array([one / other for one, other in combinations(gains, 2)])
    ratios /= ratios.mean(axis=1, keepdims=True)
    sizes = np.abs(ratios)
    lags = (round(lag_s * rate_hz) for lag_s in LAGS_S)
    changes = [
        np.median((sizes[:, n:] - sizes[:, :-n]).std(axis=1) / sizes.std(axis=1)) for n in lags
    ]

    at, power = spectrum(differences(centred), rate_hz)
    lines = np.array([power[:, abs(at - n * frequency_hz) < 0.5].sum(axis=1) for n in range(1, 10)])
    harmonics = 100 * np.sqrt(lines / lines[0])
    floor = np.nan
    if without is not None:
        high = (at > 32) & (at < 48)
        resting = spectrum(differences(without), rate_hz)[1]
        rise = np.median(power[:, high], axis=1) - np.median(resting[:, high], axis=1)
        floor = 100 * np.median(np.sqrt(50 * rise.clip(0) / (lines[0] * at[1])))
    return (
        100 * np.median(sizes.std(axis=1)),
        np.median(np.angle(ratios, deg=True).std(axis=1)),
        *changes,
        np.median(harmonics[1:3]),
        np.median(harmonics[3:]),
        floor,
    )


def what_a_fixed_gain_leaves():
    """The RMS in µV of the forearm's UL2 − UL1 at 1–44 Hz, by part, beyond a steady sine."""
    difference = 1e6 * np.diff(forearm(), axis=0)[0]
    wave = np.exp(2j * np.pi * FOREARM_HZ * np.arange(len(difference)) / 1000)
    at, power = spectrum(difference - 2 * (np.mean(difference / wave) * wave).real, 1000)
    away = np.abs(at - FOREARM_HZ)
    harmonic = (np.abs(at - FOREARM_HZ * np.round(at / FOREARM_HZ)) < 0.5) & (away > 5)
    parts = {"drift within 0.5 Hz": away <= 0.5, "drift of 0.5–3 Hz": (away > 0.5) & (away <= 3)}
    parts |= {"harmonics": harmonic, "spurs and noise": (away > 3) & ~harmonic}
    passed = (at >= 1) & (at <= 44.5)
    return {name: np.sqrt(power[part & passed].sum() * at[1]) for name, part in parts.items()}


if __name__ == "__main__":
    row("", "gain SD (%)", "lag SD (°)", *LAGS_S, "2–3 (%)", "4–9 (%)", "noise (%)")
    row("forearm", *properties(forearm(), 1000, FOREARM_HZ, forearm("clean_post")))
    gelatin = np.loadtxt(data("tacs/gelatin_phantom_3ch.txt")).T
    row("gelatin head", *properties(gelatin, 500, 5))
    for name, changes in (
        ("default", {}),
        ("real-lab", {}),
        ("real-lab", {"electrode_drift": 0.01}),
    ):
        artifact = simulated(name, **changes)
        row(
            f"{name} {'at 1%' * bool(changes)}",
            *properties(artifact, 500, FOREARM_HZ, 0 * artifact),
        )

    row("\nUL2 − UL1", "RMS (µV)")
    for name, size_uv in what_a_fixed_gain_leaves().items():
        row(name, size_uv)
    row("\nover POz of", "anchored", "fixed gain")
    results = in_parallel(under_a_real_artifact, [{"subject": subject} for subject in SUBJECTS])
    for subject, each in zip(SUBJECTS, results, strict=True):
        row(f"S{subject:03}R02", *each)
