"""Pulses and sounds on real recordings, scored against a phase that the loop never sees."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy.io import loadmat

from testbench.recordings import data
from testbench.sessions import session
from testbench.truths.phase import analytic

TARGETS_DEG = {"peak": 0, "rising": 90, "trough": 180}
COUNT = 60


@dataclass(frozen=True)
class Landing:
    counts: dict
    plv: float  # of the true angle less the target, over all pulses
    offsets_deg: dict  # by condition
    stronger_share: float


def one_channel(volts, label, rate_hz):
    return mne.io.RawArray(volts[None], mne.create_info([label], rate_hz, "eeg"))


def mu_recording():
    """The file states no unit, so it is given the size of EEG."""
    samples = loadmat(data("mu/eg_muRhythmData.mat"))["data"][0]
    return one_channel(5e-6 * samples / samples.std(), "C3", 1000)


def sleep_trace():
    """Return the trace, and the times of the troughs that are marked in its file."""
    stored = loadmat(
        data("sleep/swaFile_5min_example.mat"), squeeze_me=True, struct_as_record=False
    )
    troughs_s = np.array([wave.Ref_PeakInd - 1 for wave in stored["SW"]]) / 200
    return one_channel(1e-6 * stored["Data"].SWRef, "Fz", 200), troughs_s


def gated_pulses(raw, calibration, channel, interval_s, band_hz=(8, 13), seed=0):
    """Give pulses at three phases while the rhythm is in its stronger half, and score them."""
    place = {"channels": [channel], "band_hz": list(band_hz)}
    block = {"kind": "stimulation", "strategy": "phase-trigger", "biomarker": "phase"}
    block |= {"duration_s": raw.times[-1], "count": COUNT, "interval_s": list(interval_s)}
    block["when"] = {"size": [50, 100]}
    block["conditions"] = [{"label": k, "target_deg": v} for k, v in TARGETS_DEG.items()]
    protocol = {
        "biomarkers": {"phase": place | {"kind": "phase"}, "size": place},
        "blocks": [block],
    }
    with session(
        protocol, raw, calibration=calibration, stimulator="trigger-box", seed=seed
    ) as ran:
        pulses = ran.stimulation.query("outcome == 'unconfirmed' and burst_s > 0")
    samples = raw.get_data()
    signal = samples[raw.ch_names.index(channel)] - (len(samples) > 2) * samples.mean(axis=0)
    rhythm = analytic(signal, band_hz, raw.info["sfreq"])
    phases = np.interp(pulses.onset, raw.times, np.unwrap(np.angle(rhythm)))
    misses = np.exp(-1j * (phases + np.radians(pulses.condition.map(TARGETS_DEG).to_numpy(float))))
    sizes = np.interp(pulses.onset, raw.times, np.abs(rhythm))
    return Landing(
        pulses.condition.value_counts().to_dict(),
        abs(misses.mean()),
        {k: np.angle(misses[pulses.condition == k].mean(), deg=True) for k in TARGETS_DEG},
        np.mean(sizes > np.median(np.abs(rhythm))),
    )


def sounds_on_slow_waves(raw, calibration, kind="slow-wave", **keys):
    """Return the time of each sound, and the true phase then, in radians from the up-state."""
    block = {"kind": "stimulation", "strategy": "phase-trigger", "stimulus": "sound"}
    block |= {"duration_s": raw.times[-1], "min_interval_s": 2.5}
    wave = {"kind": kind, "channels": ["Fz"], "band_hz": [0.5, 2]} | keys
    protocol = {"signal": {"band_hz": [0.25, 30]}, "biomarkers": {"wave": wave}, "blocks": [block]}
    with session(protocol, raw, calibration=calibration) as ran:
        times_s = ran.stimulation.onset[ran.stimulation.outcome == "unconfirmed"].to_numpy()
    rhythm = analytic(raw.get_data()[0], (0.5, 2), raw.info["sfreq"])
    return times_s, np.interp(times_s, raw.times, np.unwrap(np.angle(rhythm)))
