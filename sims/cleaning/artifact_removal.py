"""The thesis's comparison of tACS cleaning (ch. 3): open loop, on real EEG, once settled.

The figure is the mean over channels of the correlation with the artifact-free EEG.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from sims.table import row
from testbench.measures.artifacts import correlations
from testbench.recordings import SUBJECTS

CAP_19 = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
CAP_32 = [*CAP_19, *"AF3 AF4 FC1 FC2 FC5 FC6 CP1 CP2 CP5 CP6 PO3 PO4 Oz".split()]  # noqa: SIM905
# Frequency, channels, artifact over EEG.
CONDITIONS = [
    *((frequency_hz, None, 1000) for frequency_hz in (1, 6, 10, 20, 40, 70)),
    *((10, cap, 1000) for cap in (CAP_32, CAP_19)),
    *((10, None, ratio) for ratio in (10, 100, 10_000)),
]


def cycle_average(eeg, reference, cycles):
    """Each channel less its mean over the neighbouring cycles, aligned by the reference."""
    rising = np.flatnonzero((reference[:-1] < 0) & (reference[1:] >= 0))
    starts = rising + reference[rising] / (reference[rising] - reference[rising + 1])
    phase = np.interp(np.arange(len(reference)), starts, np.arange(len(starts)))
    period = np.median(np.diff(starts))
    # The mean cycle, as its harmonics, so that a cycle need not be a whole number of samples.
    template = np.zeros_like(eeg)
    for harmonic in range(1, min(10, int(period / 2)) + 1):
        carrier = np.exp(2j * np.pi * harmonic * phase)
        template += 2 * (uniform_filter1d(eeg / carrier, round(cycles * period)) * carrier).real
    return eeg - template


def supma(eeg, reference, rate_hz):
    """Superposition of moving averages (Kohli 2015), over 5% of the cycles. Not causal."""
    cycles = np.count_nonzero(np.diff(np.sign(reference)) > 0)
    return cycle_average(eeg, reference, max(2, round(0.05 * cycles)))


def helfrich(eeg, reference, rate_hz):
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


PEERS = (supma, helfrich)


if __name__ == "__main__":
    row("condition", "anchored", "its worst", "published", "SupMA", "Helfrich")
    for frequency_hz, cap, ratio in CONDITIONS:
        results = np.array([correlations(s, frequency_hz, cap, ratio, PEERS) for s in SUBJECTS])
        name = f"{frequency_hz} Hz, {len(cap or range(64))} ch, {ratio}×"
        row(name, results[:, 0].mean(), results[:, 0].min(), *results[:, 1:].mean(axis=0))
