"""The thesis's comparison of tACS cleaning (ch. 3): open loop, on real EEG, once settled.

The figure is the mean over channels of the correlation with the artifact-free EEG.
"""

import sys

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import uniform_filter1d

from sims.table import in_parallel, row
from testbench.measures.artifacts import correlations
from testbench.recordings import SUBJECTS

CAP_19 = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
CAP_4 = ["Fz", "C3", "C4", "POz"]
DRIFT = {"electrode_drift": 0.002}
AT_100 = DRIFT | {"artifact_ratio": 100}
ONE_PATTERN = {"artifact_ratio": 100, "lag_deg": 0, "drift": 0, "sidebands": 0, "harmonics": 0}
# Unless stated: 10 Hz, 64 channels, and 1000 times the EEG.
CONDITIONS = {
    "the thesis's kind, 100×": ONE_PATTERN,
    "drift 0.2%": DRIFT,
    "19 channels": DRIFT | {"cap": CAP_19},
    "4 channels": DRIFT | {"cap": CAP_4},
    "1 channel, 100×": AT_100 | {"cap": ["POz"]},
}


def cycle_average(eeg, reference, cycles):
    """Each channel less its mean over the neighbouring cycles of a steady reference."""
    rising = np.flatnonzero((reference[:-1] < 0) & (reference[1:] >= 0))
    starts = rising + reference[rising] / (reference[rising] - reference[rising + 1])
    period = np.polyfit(np.arange(len(starts)), starts, 1)[0]
    phase = np.arange(len(reference)) / period

    def nearby(values):
        return uniform_filter1d(values, round(cycles * period), mode="constant")

    # The mean cycle is fitted as its harmonics, by least squares, so that neither a cycle nor the
    # window need be whole. A plain mean would leave much of the artifact at the recording's ends.
    for harmonic in range(1, min(10, int(period / 2.1)) + 1):
        wave = np.exp(2j * np.pi * harmonic * phase)
        along, count, image = nearby(eeg / wave), nearby(np.ones(len(wave))), nearby(wave**-2)
        gain = (count * along - image * along.conj()) / (count**2 - np.abs(image) ** 2)
        eeg = eeg - 2 * (gain * wave).real
    return eeg


def supma(eeg, reference, rate_hz, resting):
    """Superposition of moving averages (Kohli 2015), over 5% of the cycles. Not causal."""
    cycles = np.count_nonzero(np.diff(np.sign(reference)) > 0)
    return cycle_average(eeg, reference, max(2, round(0.05 * cycles)))


def helfrich(eeg, reference, rate_hz, resting):
    """A template of 10 cycles, then PCA (Helfrich 2014). Not causal.

    The paper picks components by eye. Here those go that hold most of their power at the
    stimulation frequency.
    """
    eeg = cycle_average(eeg, reference, 10)
    axes = np.linalg.eigh(eeg @ eeg.T)[1]
    power = np.abs(np.fft.rfft(axes.T @ eeg)) ** 2
    frequencies = np.fft.rfftfreq(len(reference), 1 / rate_hz)
    near = np.abs(frequencies - frequencies[np.abs(np.fft.rfft(reference)).argmax()]) < 3
    artifact = axes[:, power[:, near].sum(axis=1) > 0.6 * power.sum(axis=1)]
    return eeg - artifact @ (artifact.T @ eeg)


def sass(eeg, reference, rate_hz, resting):
    """Stimulation artifact source separation (Haslacher 2021). Not causal.

    Components are ordered by their power under current over that without. As many are removed as
    brings the channels' powers nearest to those without. The paper does so in a narrow band; here
    it is the whole band, which the score is of.
    """
    without = np.atleast_2d(np.cov(resting))
    floor = 1e-6 * np.trace(without) / len(without) * np.eye(len(without))
    filters = eigh(np.atleast_2d(np.cov(eeg)), without + floor)[1]
    patterns, components = np.linalg.inv(filters).T, filters.T @ eeg
    choices = (patterns[:, :kept] @ components[:kept] for kept in range(1, len(eeg) + 1))
    return min(choices, key=lambda each: np.sum((each.var(axis=1) - without.diagonal()) ** 2))


PEERS = (sass, supma, helfrich)


if __name__ == "__main__":
    row("condition", "anchored", "its worst", "published", "SASS", "SupMA", "Helfrich")
    for name in sys.argv[1:] or CONDITIONS:
        cases = [CONDITIONS[name] | {"subject": n, "seed": n, "peers": PEERS} for n in SUBJECTS]
        results = np.array(in_parallel(correlations, cases))
        row(name, results[:, 0].mean(), results[:, 0].min(), *results[:, 1:].mean(axis=0))
