"""Choosing the EEG that a calibration is fitted on, and matching it to a session's channels."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from closedloop.arrays import Array, Band
from closedloop.calibration.calibration import RestingEeg
from closedloop.dsp.filters import Filter, band_pass
from closedloop.dsp.reference import ReferenceMonitor
from closedloop.dsp.resampling.low_pass import LowPass
from closedloop.dsp.resampling.resampler import resampled
from closedloop.dsp.ring_buffer import bridge_gaps
from closedloop.eeg.labels import same_channel, site_pair
from closedloop.eeg.layout import Layout
from closedloop.eeg.recording import is_break
from closedloop.eeg.stream import Event
from closedloop.errors import InputError, listing
from closedloop.protocol.limits import MIN_CALIBRATION_S

# A noisy reference counts as active until its noise is known, and for a hangover after that.
_DOUBT_S = 3.5


def resting_eeg(
    stored: Array, events: Iterable[Event], layout: Layout, positions: Array | None, band_hz: Band
) -> RestingEeg:
    """Return the longest stretch of a recording during which no current flowed.

    `stored` is samples × all channels, as `Layout.stored` gives them.
    """
    if len(stored) and not np.isfinite(stored).all():
        stored = bridge_gaps(stored, None)
    stored, events = _across_breaks(stored, list(events), layout)
    require_length(len(stored) / layout.rate_hz)
    start, stop = 0, len(stored)
    for column in layout.columns("reference"):
        start, stop = _longest_silence(stored[:, [column]].astype(float), band_hz, layout.rate_hz)
        require_length((stop - start) / layout.rate_hz, "of EEG without stimulation")
    stored = stored[start:stop]
    eeg = np.zeros((len(stored), len(layout.eeg_names)), np.float32)
    eeg[:, : len(layout.columns("eeg"))] = stored[:, layout.columns("eeg")]
    eog, emg = (stored[:, layout.columns(kind)] for kind in ("eog", "emg"))
    markers = tuple(
        (event.sample - start, event.value)
        for event in events
        if event.kind == "marker" and start <= event.sample < stop
    )
    restored = bool(layout.restored)
    return RestingEeg(
        layout.eeg_names, layout.rate_hz, eeg, eog, emg, positions, restored, markers, layout.wiring
    )


def _across_breaks(stored: Array, events: list[Event], layout: Layout) -> tuple[Array, list[Event]]:
    """Cut out the zeros that pad a break, and level the step that the electrodes' offsets make."""
    gaps = (event for event in events if is_break(event.kind, event.value))
    if not (breaks := sorted({gap.sample for gap in gaps if 0 <= gap.sample < len(stored)})):
        return stored, events
    body = np.concatenate([layout.columns(kind) for kind in ("eeg", "eog", "emg")])
    recorded = np.flatnonzero(stored[:, layout.columns("eeg")].any(axis=1))
    kept = np.ones(len(stored), bool)
    for at in breaks:
        after = recorded[recorded.searchsorted(at) :]
        kept[at : after[0] if len(after) else None] = False
    moved = np.cumsum(kept) - kept
    joined = stored[kept]
    edges = [at for at in np.unique(moved[breaks]).tolist() if 0 < at < len(joined)]
    for begin, end in pairwise([*edges, len(joined)]):
        joined[begin:end, body] -= joined[begin, body] - joined[begin - 1, body]
    inside = (event for event in events if 0 <= event.sample < len(stored))
    return joined, [replace(event, sample=int(moved[event.sample])) for event in inside]


def require_length(duration_s: float, what: str = "of EEG") -> None:
    if duration_s < MIN_CALIBRATION_S - 0.05:
        raise InputError(
            f"The calibration is too short: it has {duration_s:.1f} s {what}. "
            f"Record at least {MIN_CALIBRATION_S:g} s; 60 s is usual."
        )


def at_lower_rate(resting: RestingEeg, low_pass: LowPass, rate_hz: float) -> RestingEeg:
    """Return the calibration's EEG, EOG, EMG and markers resampled."""
    eeg, eog, emg = (
        resampled(each, low_pass, resting.rate_hz, rate_hz)
        for each in (resting.eeg, resting.eog, resting.emg)
    )
    markers = tuple(
        (min(round(sample * rate_hz / resting.rate_hz), len(eeg) - 1), text)
        for sample, text in resting.markers
    )
    return replace(resting, rate_hz=rate_hz, eeg=eeg, eog=eog, emg=emg, markers=markers)


def columns_for(resting: RestingEeg, names: Iterable[str]) -> list[int | None]:
    """Return the calibration's column for each name, however it is spelt, or None if absent."""
    columns = {same_channel(name): column for column, name in enumerate(resting.names)}
    # The first release saved a channel such as C4-A1 under its first site.
    older = columns if resting.stated_wiring is None else {}
    return [
        columns.get(same_channel(name), older.get((site_pair(name) or [""])[0])) for name in names
    ]


def on_channels_of(resting: RestingEeg, layout: Layout) -> RestingEeg:
    """Return the calibration's EEG in the session's order, less channels the session lacks."""
    names = layout.eeg_names
    restored = bool(layout.restored)
    if (resting.names, resting.restored) == (names, restored):
        return replace(resting, stated_wiring=layout.wiring)
    columns = dict(zip(names, columns_for(resting, names), strict=True))
    if missing := [n for n, column in columns.items() if column is None and n != layout.restored]:
        raise InputError(
            f"The calibration lacks the session's channels {listing(missing)}. Calibrate with the "
            "same cap, or list them in signal.exclude."
        )
    order = [column for column in columns.values() if column is not None]
    eeg = np.zeros((len(resting.eeg), len(names)), resting.eeg.dtype)
    eeg[:, : len(order)] = resting.eeg[:, order]
    if restored:  # against the session's reference, whichever the calibration was recorded with
        eeg -= eeg[:, -1:].copy()
    positions = resting.positions if len(order) == len(names) else None
    positions = None if positions is None else positions[order]
    return replace(
        resting,
        names=names,
        eeg=eeg,
        positions=positions,
        restored=restored,
        stated_wiring=layout.wiring,
    )


def _longest_silence(reference: Array, band_hz: Band, rate_hz: float) -> tuple[int, int]:
    filtered = Filter(band_pass(band_hz, rate_hz))(reference)
    active = ReferenceMonitor(rate_hz)(reference[:, 0], filtered[:, 0]).active
    doubt = round(_DOUBT_S * rate_hz)
    active[:doubt] &= active[doubt]
    edges = np.flatnonzero(np.concatenate([[True], active, [True]]))
    longest = int(np.diff(edges).argmax())
    return int(edges[longest]), int(edges[longest + 1]) - 1
