"""EEG that was cleaned of a tACS artifact is correlated with the same EEG without one."""

import numpy as np

from testbench.recordings import EYES_OPEN, eegmmidb, with_samples
from testbench.sessions import session

STIMULATION_S, SETTLED_S, RAMP_S = 40, 20, 5


def correlations(subject, frequency_hz, cap, ratio, peers=()):
    """Mean correlations: of anchored AC-REG and, given `peers`, of the published one and each peer.

    A peer takes the uncleaned EEG (channels × samples), the reference and the rate in Hz.
    """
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
        results += [method(dirty, reference, 500) for method in peers]
    pairs = ([np.corrcoef(*pair)[0, 1] for pair in zip(eeg, truth, strict=True)] for eeg in results)
    return [np.mean(each) for each in pairs]
