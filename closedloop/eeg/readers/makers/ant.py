"""ANT Neuro's .cnt files, through antio.

MNE also asks antio for the patient's date of birth, which crashes Python if a file has none.
"""

import re
from pathlib import Path

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.readers.annotations import Annotation, annotated, with_breaks
from closedloop.eeg.recording import Break, Recording
from closedloop.eeg.stream import Header
from closedloop.eeg.units import microvolts_in

_AT_AN_END_S = 0.1


def read_ant(path: Path) -> Recording:
    """Open a file in volts, with the markers of the .evt or .trg file beside it."""
    from antio import read_cnt
    from antio.parser import read_info, read_triggers

    file = read_cnt(path)
    labels, units, *_ = read_info(file)
    rate_hz = float(file.get_sample_frequency())
    length = int(file.get_sample_count())
    sizes_uv = [microvolts_in(unit) for unit in units]
    scales = np.array([size * 1e-6 if size else 1.0 for size in sizes_uv])
    header = Header(
        path.name,
        rate_hz,
        tuple(labels),
        types=tuple("misc" if re.fullmatch(r"BIP\d+", label) else "eeg" for label in labels),
        units=tuple("V" if size else unit for size, unit in zip(sizes_uv, units, strict=True)),
        converted=True,
    )

    def read(start: int, stop: int) -> Array:
        # antio's faster way, into an array, never frees what it has read.
        samples: Array = np.reshape(file.get_samples(start, stop), (stop - start, -1)) * scales
        return samples

    onsets, durations, texts, _, lost = read_triggers(file)
    annotations = [
        Annotation(onset / rate_hz, duration / rate_hz, text)
        for onset, duration, text in zip(onsets, durations, texts, strict=True)
    ]
    # No EEG is taken while impedances are measured, as they are at a recording's two ends.
    margin = _AT_AN_END_S * rate_hz
    measured = (at for at, text in zip(onsets, texts, strict=True) if text == "impedance")
    breaks = [Break(at) for at in measured if margin < at < length - margin]
    breaks += map(Break, lost["stop"])
    for start in lost["start"]:
        stop = min((at for at in lost["stop"] if at >= start), default=start)
        breaks.append(Break(start, padding=stop - start))
    return with_breaks(annotated(Recording(header, length, read), annotations), breaks)
