"""Where a session's EEG came from, and which software processed it."""

from collections import Counter
from collections.abc import Iterator

from closedloop.eeg.stream import samples_per_chunk
from closedloop.reports.session.methods.conduct import Conduct
from closedloop.reports.session.methods.phrases import counted, series

_MOST_LISTED = 8
_OTHER_CHANNELS = {"eog": "EOG", "emg": "EMG", "movement": "limb EMG", "ecg": "ECG"}
_PACKAGES = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "mne": "MNE-Python"}


def recording(conduct: Conduct) -> Iterator[str]:
    summary, signal = conduct.summary, conduct.protocol.signal
    rate_hz, versions = summary["rate_hz"], summary["versions"]
    verb = "recorded"
    if summary.get("replay_of"):
        yield (
            "This was a replay: an earlier session's recording was processed again, with no "
            "participant present, so nothing that the software did could affect the EEG."
        )
        verb = "replayed"
    elif conduct.session.files.scenario_file.exists():
        yield "This session was a simulation, and no person took part."
        verb = "simulated"
    elif not summary["source"]["live"] or summary.get("played_back"):
        yield (
            "This session was a dry run on EEG that was played back, with no participant present, "
            "so nothing that the software did could affect the EEG."
        )
        verb = "played back"
    yield f"Electroencephalography (EEG) was {verb} {_channels(conduct)}."
    if resampling := summary.get("resampling"):
        yield (
            f"It was resampled to {rate_hz:g} Hz behind a linear-phase low-pass filter (a sinc "
            f"with a Kaiser window), whose delay of {1e3 * resampling['delay_s']:.0f} ms was "
            "allowed for in the times of samples and markers."
        )

    samples = samples_per_chunk(signal.chunk_ms, rate_hz)
    chunks = f"in chunks of {counted(samples, 'sample')} ({1e3 * samples / rate_hz:.3g} ms)"
    if signal.follow_pushes and summary["source"]["live"]:
        chunks = "in the chunks that the amplifier sent"
    packages = [f"{name} {versions[key]}" for key, name in _PACKAGES.items() if key in versions]
    yield (
        f"It was processed causally, {chunks}, with closedloop {versions['closedloop']}, which ran "
        f"on {series(packages)} (Gramfort et al., 2014)."
    )


def _channels(conduct: Conduct) -> str:
    summary = conduct.summary
    kinds = Counter(summary["channels"].values())
    names = summary["eeg_channels"]
    against = conduct.protocol.signal.recording_reference
    if against and len(names) > kinds["eeg"]:  # the last one is that reference, restored
        names = names[:-1]
    rate_hz = summary["resampling"]["from_hz"] if "resampling" in summary else summary["rate_hz"]
    text = f"at {rate_hz:g} Hz from {counted(len(names), 'channel')}"
    if len(names) <= _MOST_LISTED:
        text += f" ({series(names)})"
    if against:
        text += f" against {against}"
    others = [
        counted(kinds[kind], f"{name} channel")
        for kind, name in _OTHER_CHANNELS.items()
        if kinds[kind]
    ]
    if others:
        text += f", together with {series(others)}"
    if excluded := [label for label, kind in summary["channels"].items() if kind == "excluded"]:
        text += f", not counting {series(excluded)}, which the protocol excluded"
    return text
