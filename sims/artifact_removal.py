"""The thesis's comparison of tACS cleaning (ch. 3): open loop, on real EEG, once settled.

The figure is the mean over channels of the correlation with the artifact-free EEG.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from sims.bench import EYES_OPEN, SUBJECTS, eegmmidb, row, session, with_samples

CAP_19 = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
CAP_32 = [*CAP_19, *"AF3 AF4 FC1 FC2 FC5 FC6 CP1 CP2 CP5 CP6 PO3 PO4 Oz".split()]  # noqa: SIM905
STIMULATION_S, SETTLED_S, RAMP_S = 40, 20, 5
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


def correlations(subject, frequency_hz, cap, ratio, peers=True):
    brain, calibration = (eegmmidb(subject, run).resample(500) for run in (3, EYES_OPEN))
    brain, calibration = (raw.pick(cap or raw.ch_names) for raw in (brain, calibration))
    brain.crop(tmax=STIMULATION_S + RAMP_S)
    settings = {"band_hz": [0.5 if frequency_hz < 2 else 1, max(45, frequency_hz + 10)]}
    settings["chunk_ms"] = 20

    def cleaned(source, mode, block):
        cleaning = {"ac_reg": mode, "bss_reg": "off", "decomposition": "pca"}  # none is used
        protocol = {"signal": settings, "cleaning": cleaning}
        with session(protocol | {"blocks": [block]}, source, calibration=calibration) as ran:
            span = {"tmin": SETTLED_S, "tmax": STIMULATION_S - RAMP_S}
            return ran.clean.get_data(**span), ran.raw.get_data(ran.raw.ch_names[-1], **span)[0]

    stimulation = {"kind": "stimulation", "strategy": "open-loop", "duration_s": STIMULATION_S}
    stimulation |= {"frequency_hz": frequency_hz, "ramp_s": RAMP_S}
    scenario = {"recording": brain, "artifact_ratio": ratio}
    truth, _ = cleaned(with_samples(brain, brain.get_data()), "off", {"kind": "rest"})
    results = [cleaned(scenario, "anchored", stimulation)[0]]
    if peers:
        dirty, reference = cleaned(scenario, "off", stimulation)
        results.append(cleaned(scenario, "published", stimulation)[0])
        results += [method(dirty, reference, 500) for method in (supma, helfrich)]
    pairs = ([np.corrcoef(*pair)[0, 1] for pair in zip(eeg, truth, strict=True)] for eeg in results)
    return [np.mean(each) for each in pairs]


if __name__ == "__main__":
    row("condition", "anchored", "its worst", "published", "SupMA", "Helfrich")
    for frequency_hz, cap, ratio in CONDITIONS:
        results = np.array([correlations(s, frequency_hz, cap, ratio) for s in SUBJECTS])
        name = f"{frequency_hz} Hz, {len(cap or range(64))} ch, {ratio}×"
        row(name, results[:, 0].mean(), results[:, 0].min(), *results[:, 1:].mean(axis=0))
