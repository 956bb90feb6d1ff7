"""EDF, BDF and GDF files, at the rate of their EEG."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mne.io.edf.edf import RawBDF, RawEDF, RawGDF

from closedloop.eeg.labels import kind_from_label, standard_label
from closedloop.eeg.readers.makers.edf_rates import (
    EdfSamples,
    has_several_rates,
    record_counts,
    record_s,
)
from closedloop.eeg.readers.mne_raw import from_raw, header_of, with_annotations_of
from closedloop.eeg.recording import Recording
from closedloop.errors import listing
from closedloop.protocol.tables.signal import Signal

_RECORDS_AT = slice(236, 244)


def read_edf(path: Path, signal: Signal) -> Recording:
    """Open a file as whichever of the three its first bytes say, whatever its ending."""
    with path.open("rb") as file:
        start = file.read(256)
    raw = _opened(path, start)
    if not raw.n_times:
        raise ValueError("it holds no samples")
    recording = _at_eeg_rate(raw, path, signal) if has_several_rates(raw) else None
    recording = recording or from_raw(raw, path.name)
    promised = start[_RECORDS_AT].strip()
    found = int(raw._raw_extras[0]["n_records"])
    if promised.isdigit() and int(promised) > found:
        return recording.noting(
            f"{path.name} is cut short: it has {found} of the {int(promised)} records that its "
            "header promises."
        )
    return recording


def _opened(path: Path, start: bytes) -> Any:
    if start.startswith(b"GDF"):
        return RawGDF(path, verbose="error")
    kind = RawBDF if start.startswith(b"\xff") else RawEDF
    # EDF+ prescribes UTF-8 for annotations, but older software writes a code page.
    try:
        return kind(path, verbose="error")
    except Exception as error:
        if "latin1" not in str(error):
            raise
        return kind(path, encoding="latin1", verbose="error")


def _at_eeg_rate(raw: Any, path: Path, signal: Signal) -> Recording:
    header = header_of(raw, path.name)
    counts = record_counts(raw._raw_extras[0])
    duration_s = record_s(raw._raw_extras[0])
    labels = signal.labels if len(signal.labels) == len(counts) else header.labels
    own = _eeg_count(labels, counts)
    others = [
        f"{label} at {count / duration_s:g} Hz"
        for label, count in zip(labels, counts, strict=True)
        if count != own
    ]
    note = (
        f"The channels of {path.name} have different rates. It is read at the EEG's "
        f"{own / duration_s:g} Hz, to which these were resampled: {listing(others)}."
    )
    samples = EdfSamples(raw, per_record=own)
    header = replace(header, rate_hz=own / duration_s, notes=(note,))
    return with_annotations_of(raw, Recording(header, samples.length, samples))


def _eeg_count(labels: Sequence[str], counts: list[int]) -> int:
    """Return the samples a record of the fastest site, or else of most channels that may be EEG."""
    possible = [
        (re.findall(r"[^\W_]+", label.casefold()), count)
        for label, count in zip(labels, counts, strict=True)
        if count and kind_from_label(label) in (None, "eeg")
    ]
    sites = [
        count
        for words, count in possible
        if standard_label(next((word for word in words if word != "eeg"), ""))
    ]
    if sites:
        return max(sites)
    called = [count for words, count in possible if words and words[0].startswith("eeg")]
    tally = Counter(called or [count for _, count in possible] or counts)
    return max(tally, key=lambda count: (tally[count], count))
