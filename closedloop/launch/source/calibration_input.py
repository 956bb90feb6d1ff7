"""Where a session's calibration comes from: a saved one, a recording, or its own first block."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from closedloop.calibration.calibration import (
    Calibration,
    RestingEeg,
    is_saved_calibration,
    load_calibration,
)
from closedloop.calibration.fit import complete, fit, fit_settings
from closedloop.calibration.loop_filters import LoopFilters, derive
from closedloop.calibration.resting import (
    at_lower_rate,
    columns_for,
    on_channels_of,
    require_length,
    resting_eeg,
)
from closedloop.dsp.resampling.low_pass import LowPass
from closedloop.eeg.labels import same_channel, standard_label
from closedloop.eeg.layout import Layout, read_content, read_labels
from closedloop.eeg.readers.files import read_recording
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Header, Montage
from closedloop.eeg.triggers import Triggers
from closedloop.errors import InputError, listing
from closedloop.head.cap.coregistration import place
from closedloop.head.cap.placement import Placement
from closedloop.head.model import Leadfield
from closedloop.launch.source.input_checks import as_path
from closedloop.launch.source.rate import is_faster
from closedloop.maps.movements import MovementMarkers
from closedloop.progress import tell
from closedloop.protocol.limits import MAX_CALIBRATION_S
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.signal import Signal

_LISTS = ("exclude", "eog", "emg", "movement_emg")
_READ_S = 10
# Among a calibration's settings, if its EEG was resampled: up to where that left it unchanged.
INTACT = "intact_hz"
# Of the rate. An amplifier's own filter passes about as much, and a recording has no delay to mind.
_PASSED_SHARE = 0.4


def read_calibration(given: Any, signal: Signal) -> Calibration | Recording:
    """Open a saved calibration, or a recording (a path or an `mne.io.Raw`) that is long enough."""
    if (path := as_path(given)) and is_saved_calibration(path):
        return load_calibration(path)
    recording = read_recording(given, signal)
    require_length(recording.duration_s, f"of EEG in {recording.header.name}")
    return recording


def resting_from(
    recording: Recording, signal: Signal, session: Layout, electrodes: Montage | None
) -> tuple[RestingEeg, Montage | None]:
    """Read a calibration's recording as the session's EEG is read, and return its positions too."""
    header = recording.header
    signal = _signal_for(header, signal, session)
    # The electrode file is the session's, and need not place what only this recording has.
    file = session.digitised if electrodes else None
    placed = {same_channel(name) for name in file.electrodes} if file else set()
    covers = all(same_channel(name) in placed for name in read_labels(header, signal).eeg_names)
    layout = read_labels(header, signal, file if covers else None, session.eeg_names)
    layout = read_content(layout, signal, recording.preview())
    for note in layout.notes:
        tell(f"Calibration: {note}")
    length, step = (
        min(recording.length, round(MAX_CALIBRATION_S * header.rate_hz)),
        round(_READ_S * header.rate_hz),
    )
    triggers, pieces, events = Triggers(layout), [], []
    movements = MovementMarkers(layout, signal)
    for at in range(0, length, step):
        data = recording.read(at, min(at + step, length))
        pieces.append(layout.stored(data))
        events += triggers.find(
            at, data, (e for e in recording.events if at <= e.sample < at + step)
        )
        events += movements.find(data)
    stored, events = np.concatenate(pieces), events + triggers.remaining()
    events += [each.as_event(header.rate_hz) for each in recording.breaks]
    positions = None if electrodes else place(layout.eeg_names, layout.montage)
    return resting_eeg(stored, events, layout, positions, signal.band_hz), layout.digitised


def rate_of(given: Calibration | Recording) -> float:
    return given.resting.rate_hz if isinstance(given, Calibration) else given.header.rate_hz


def at_rate(
    given: Calibration | RestingEeg, signal: Signal, rate_hz: float, low_pass: LowPass | None
) -> tuple[Calibration | RestingEeg, float]:
    """Return a calibration at the session's rate, and up to which frequency its EEG is intact.

    `low_pass` is the session's own, if it has one. A saved fit is spatial, and holds at any rate.
    """
    top_hz = signal.band_hz[1]
    resting = given.resting if isinstance(given, Calibration) else given
    intact_hz = given.settings.get(INTACT, math.inf) if isinstance(given, Calibration) else math.inf
    if top_hz > intact_hz:
        raise InputError(
            f"The calibration's EEG was resampled, and is intact only up to {intact_hz:.0f} Hz, "
            f"but signal.band_hz reaches {top_hz:g} Hz. Lower that, or calibrate anew."
        )
    if not is_faster(resting.rate_hz, rate_hz):
        return given, intact_hz
    passed_hz = max(_PASSED_SHARE * rate_hz, min(top_hz, 0.49 * rate_hz))
    low_pass = low_pass or LowPass(passed_hz, rate_hz - passed_hz)
    tell(f"Calibration: Its EEG is resampled from {resting.rate_hz:g} to {rate_hz:g} Hz.")
    resting = at_lower_rate(resting, low_pass, rate_hz)
    lower = replace(given, resting=resting) if isinstance(given, Calibration) else resting
    return lower, max(top_hz, min(intact_hz, low_pass.intact_hz))


def prepare(
    given: Calibration | RestingEeg,
    protocol: Protocol,
    layout: Layout,
    placement: Placement,
    leadfield: Leadfield | None,
    seed: int,
) -> tuple[Calibration, LoopFilters]:
    """Fit resting EEG. A saved fit is kept, unless the channels or the settings have changed."""
    resting = on_channels_of(given.resting if isinstance(given, Calibration) else given, layout)
    # Components don't depend on where the electrodes are, but judging them needs some positions.
    first_placed = resting.positions is None and placement.positions is not None
    resting = replace(resting, positions=placement.positions)
    if not isinstance(given, Calibration):
        calibration = fit(resting, protocol, seed)
    elif not (change := _change(given, resting, protocol, first_placed)):
        calibration = complete(_reordered(given, resting), protocol)
    elif isinstance(protocol.cleaning.components, tuple) and protocol.cleaning.components:
        raise InputError(
            f"cleaning.components lists components of the saved calibration, but {change}, and a "
            'new fit numbers them differently. Undo that change, or set components = "criteria".'
        )
    else:
        tell(f"The saved calibration's EEG is fitted again, because {change}.")
        calibration = fit(resting, protocol, seed)
    calibration = calibration.placed(placement, leadfield)
    return calibration, derive(calibration, protocol)


def _signal_for(header: Header, signal: Signal, session: Layout) -> Signal:
    """Adapt the protocol's labels and lists, which speak of the session, to this recording."""
    labels = signal.labels
    if labels and header.labels != session.header.labels:
        renamed = dict(zip(session.header.labels, labels, strict=True))
        same_amplifier = len(renamed) == len(labels) and renamed.keys() >= set(header.labels)
        unlabelled = len(labels) == len(header.labels) and not (
            {same_channel(label) for label in labels} & set(map(same_channel, header.labels))
        )
        if same_amplifier:
            labels = tuple(renamed[label] for label in header.labels)
        elif not unlabelled or any(map(standard_label, header.labels)):
            labels = ()
    plain: dict[str, Any] = {"labels": labels, **dict.fromkeys(_LISTS, ())}
    plain |= dict.fromkeys(("stimulation_reference", "recording_reference"))
    names = read_labels(header, signal.model_copy(update=plain)).names
    present = {same_channel(label) for label in (*names, *(labels or header.labels))}
    kept: dict[str, Any] = {
        key: tuple(label for label in getattr(signal, key) if same_channel(label) in present)
        for key in _LISTS
    }
    if same_channel(signal.stimulation_reference or "") in present:
        kept["stimulation_reference"] = signal.stimulation_reference
    if same_channel(signal.recording_reference or "") not in present:
        kept["recording_reference"] = signal.recording_reference
    return signal.model_copy(update=plain | kept)


def _change(
    saved: Calibration, resting: RestingEeg, protocol: Protocol, placed: bool
) -> str | None:
    before = saved.resting
    if len(before.names) != len(resting.names) or None in columns_for(before, resting.names):
        return f"the session has other channels ({len(resting.names)}, not {len(before.names)})"
    if before.wiring.averageable != resting.wiring.averageable:
        return "these channels are no longer put against their average"
    if before.restored != resting.restored:
        return "signal.recording_reference has changed"
    if keys := [k for k, value in fit_settings(protocol).items() if saved.settings.get(k) != value]:
        return f"{listing(keys)} has changed"
    return "its electrodes had no positions" if placed else None


def _reordered(saved: Calibration, resting: RestingEeg) -> Calibration:
    """Return the same fit for the same channels, in the order and spelling of `resting`."""
    if resting.names == saved.resting.names:
        return replace(saved, resting=resting)
    order = np.array(columns_for(saved.resting, resting.names))
    names = {saved.resting.names[old]: name for old, name in zip(order, resting.names, strict=True)}
    return replace(
        saved,
        resting=resting,
        bad={names[name]: reason for name, reason in saved.bad.items()},
        unmixing=saved.unmixing[order],
        maps=saved.maps[:, order],
    )
