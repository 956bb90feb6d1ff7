"""EEG that was cleaned of a tACS artifact is correlated with the same EEG without one."""

import mne
import numpy as np
from scipy import signal

from testbench.recordings import EYES_CLOSED, EYES_OPEN, data, eegmmidb, with_samples
from testbench.sessions import session
from testbench.truths.phase import average_referenced

RATE_HZ, STIMULATION_S, SETTLED_S, RAMP_S = 250, 40, 20, 5
FOREARM_HZ = 11
ONLY_AC_REG = {"bss_reg": "off", "decomposition": "pca"}  # no decomposition is used


def mean_correlation(one, other):
    return np.mean([np.corrcoef(*pair)[0, 1] for pair in zip(one, other, strict=True)])


def correlations(subject, frequency_hz=10, cap=None, peers=(), seed=0, **scenario):
    """Mean correlations: of anchored AC-REG and, given `peers`, of the published one and each peer.

    A peer takes the uncleaned EEG (channels × samples), the reference, the rate in Hz, and earlier
    EEG with no current.
    """
    brain, calibration = (eegmmidb(subject, run).resample(RATE_HZ) for run in (3, EYES_OPEN))
    brain, calibration = (raw.pick(cap or raw.ch_names) for raw in (brain, calibration))
    brain.crop(tmax=STIMULATION_S + RAMP_S)
    settings = {"band_hz": [0.5 if frequency_hz < 2 else 1, max(45, frequency_hz + 10)]}
    settings["chunk_ms"] = 40
    settled = slice(SETTLED_S * RATE_HZ, (STIMULATION_S - RAMP_S) * RATE_HZ)

    def cleaned(source, mode, block):
        protocol = {"signal": settings, "cleaning": ONLY_AC_REG | {"ac_reg": mode}}
        options = {"calibration": calibration, "seed": seed}
        with session(protocol | {"blocks": [block]}, source, **options) as ran:
            return ran.clean.get_data(), ran.raw.get_data(ran.raw.ch_names[-1])[0]

    stimulation = {"kind": "stimulation", "strategy": "open-loop", "duration_s": STIMULATION_S}
    stimulation |= {"frequency_hz": frequency_hz, "ramp_s": RAMP_S}
    scenario["recording"] = brain
    truth, _ = cleaned(with_samples(brain, brain.get_data()), "off", {"kind": "rest"})
    results = [cleaned(scenario, "anchored", stimulation)[0][:, settled]]
    if peers:
        dirty, reference = cleaned(scenario, "off", stimulation)
        results.append(cleaned(scenario, "published", stimulation)[0][:, settled])
        given = (dirty[:, settled], reference[settled], RATE_HZ, truth[:, : settled.start])
        results += [method(*given) for method in peers]
    return [mean_correlation(eeg, truth[:, settled]) for eeg in results]


def forearm(name="11Hz"):
    """The two channels on a real forearm, in volts at 1 kHz: under tACS, or in "clean_post"."""
    return mne.io.read_raw(data(f"tacs/{name}.vhdr")).get_data(["UL1", "UL2"])


def under_a_real_artifact(subject):
    """Correlations with one channel of eyes-closed EEG: of anchored AC-REG, and of a fixed gain.

    The forearm's artifact is added to it, and the reference is a plain sine.
    """
    raw = eegmmidb(subject, EYES_CLOSED).resample(RATE_HZ)
    poz = average_referenced(raw.get_data())[raw.ch_names.index("POz")]
    resting, later = poz[: 30 * RATE_HZ], poz[30 * RATE_HZ :]
    eeg = np.concatenate([later, later[::-1]] * 2)[: 120 * RATE_HZ]
    low_pass = signal.butter(8, 44, fs=1000, output="sos")
    artifact = signal.sosfiltfilt(low_pass, np.diff(forearm(), axis=0)[0])
    artifact = artifact[1000 :: 1000 // RATE_HZ][: len(eeg)]
    wave = np.exp(2j * np.pi * FOREARM_HZ * np.arange(len(eeg)) / RATE_HZ)
    fixed = artifact - 2 * (np.mean(artifact / wave) * wave).real

    def recording(poz, monitor):
        info = mne.create_info(["POz", "Monitor"], RATE_HZ, ["eeg", "misc"])
        return mne.io.RawArray([poz, monitor], info)

    def cleaned(poz, monitor):
        protocol = {"signal": {"stimulation_reference": "Monitor", "chunk_ms": 40}}
        protocol |= {"cleaning": ONLY_AC_REG, "blocks": [{"kind": "rest"}]}
        calibration = recording(resting, 0 * resting)
        with session(protocol, recording(poz, monitor), calibration=calibration) as ran:
            return ran.clean.get_data(tmin=SETTLED_S)

    truth = cleaned(eeg, 0 * eeg)
    results = cleaned(eeg + artifact, wave.real), cleaned(eeg + fixed, 0 * eeg)
    return [mean_correlation(each, truth) for each in results]
