"""Where a session's calibration comes from: a saved one, a recording, or its own first block."""

from dataclasses import replace
from typing import Any

import numpy as np

from closedloop.api.inputs import as_path
from closedloop.arrays import Array
from closedloop.calibration.calibration import (
    Calibration,
    RestingEeg,
    is_saved_calibration,
    load_calibration,
)
from closedloop.calibration.filters import Filters, derive
from closedloop.calibration.fit import complete, fit, fit_settings
from closedloop.calibration.resting import on_channels_of, require_length, resting_eeg
from closedloop.eeg.labels import same_channel
from closedloop.eeg.layout import Layout, read_content, read_labels
from closedloop.eeg.recording import read_recording
from closedloop.eeg.triggers import Triggers
from closedloop.head.coregistration import place
from closedloop.protocol.limits import MAX_CALIBRATION_S
from closedloop.protocol.schema import Protocol

_READ_S = 10


def read_calibration(given: Any, protocol: Protocol) -> Calibration | RestingEeg:
    """A saved calibration, or the EEG of a recording (a path or an `mne.io.Raw`)."""
    if (path := as_path(given)) and is_saved_calibration(path):
        return load_calibration(path)
    recording = read_recording(given)
    require_length(recording.duration_s, f"of EEG in {recording.header.name}")
    header, signal = recording.header, protocol.signal

    # The protocol's channel lists speak of the session; this recording need not have them all.
    labels = signal.labels if len(signal.labels) == len(header.labels) else ()
    present = {same_channel(label) for label in labels or header.labels}
    lists = {
        key: tuple(x for x in getattr(signal, key) if same_channel(x) in present)
        for key in ("exclude", "eog", "emg")
    }
    has_reference = same_channel(signal.stimulation_reference or "") in present
    reference = signal.stimulation_reference if has_reference else None
    signal = signal.model_copy(
        update=lists | {"labels": labels, "stimulation_reference": reference}
    )

    layout = read_content(read_labels(header, signal), signal, recording.preview())
    length, step = (
        min(recording.length, round(MAX_CALIBRATION_S * header.rate_hz)),
        round(_READ_S * header.rate_hz),
    )
    stored = np.concatenate(
        [layout.stored(recording.read(at, min(at + step, length))) for at in range(0, length, step)]
    )
    events = [*recording.events, *Triggers(layout).find(0, stored)]
    return resting_eeg(
        stored, events, layout, place(layout.eeg_names, layout.montage), signal.band_hz
    )


def prepare(
    given: Calibration | RestingEeg,
    protocol: Protocol,
    layout: Layout,
    positions: Array | None,
    seed: int,
) -> tuple[Calibration, Filters]:
    """A saved calibration is used as it is, unless the channels or the settings have changed."""
    saved = given if isinstance(given, Calibration) else None
    resting = on_channels_of(given.resting if isinstance(given, Calibration) else given, layout)
    if positions is not None and (
        resting.positions is None or (positions != resting.positions).any()
    ):
        resting = replace(resting, positions=positions)
    if (
        saved
        and resting is saved.resting
        and fit_settings(protocol).items() <= saved.settings.items()
    ):
        calibration = complete(saved, protocol)
    else:
        calibration = fit(resting, protocol, seed)
    return calibration, derive(calibration, protocol)
