"""A session's biomarkers as they were fitted: their weights, and the patterns of their filters."""

from weakref import WeakKeyDictionary

import mne
import numpy as np
from matplotlib.figure import Figure

from closedloop.arrays import Array
from closedloop.biomarkers.base import MeasuredBiomarker
from closedloop.calibration.calibration import Calibration, load_calibration
from closedloop.calibration.loop_filters import derive
from closedloop.calibration.readouts import Readouts
from closedloop.eeg.derivations import derivations_of
from closedloop.head.cap.flat import flattened
from closedloop.protocol.schema import Protocol
from closedloop.reports.style import BLUE, new_figure
from closedloop.store.reader import Session

_FEWEST_FOR_A_MAP = 8
_MOST_SHOWN = 4
# Deriving takes seconds, and a report asks many times.
_derived: WeakKeyDictionary[Session, dict[str, Readouts]] = WeakKeyDictionary()


def biomarker_weights(session: Session, protocol: Protocol, name: str) -> Array:
    """Return channels × signals, which takes the session's cleaned volts to a biomarker's unit."""
    biomarker, derivations = protocol.biomarkers[name], derivations_of(session.summary)
    if biomarker.labels and not biomarker.spatial_filter:
        assert isinstance(biomarker, MeasuredBiomarker)
        return biomarker.as_signals(1e6 * derivations.weights(name, biomarker))
    rows = _readouts(session, protocol).measured[name].rows
    if biomarker.regions:
        return np.asarray(rows - rows.mean(axis=0))
    return np.asarray(np.linalg.lstsq(derivations.rereferenced(np.eye(len(rows))), rows, 1e-9)[0])


def patterns_figure(
    session: Session, protocol: Protocol, calibration: Calibration
) -> Figure | None:
    """Draw how each personal spatial filter's rhythm spreads over the channels."""
    if not any(each.spatial_filter for each in protocol.biomarkers.values()):
        return None
    filters = list(_readouts(session, protocol).spatial_filters.items())[:_MOST_SHOWN]
    figure = new_figure(3.0, max(4.5, 2.4 * len(filters)))
    resting, derivations = calibration.resting, derivations_of(session.summary)
    for axes, (name, found) in zip(
        figure.subplots(1, len(filters), squeeze=False)[0], filters, strict=True
    ):
        biomarker = protocol.biomarkers[name]
        labels = biomarker.channels or resting.names
        axes.set_title(f"{name} ({str(biomarker.spatial_filter).upper()})")
        if resting.positions is None or len(labels) < _FEWEST_FOR_A_MAP:
            axes.bar(range(len(labels)), found.pattern, color=BLUE)
            axes.set_xticks(range(len(labels)), labels, rotation=90)
            continue
        columns = (
            derivations.weights(name, biomarker).argmax(axis=0)
            if biomarker.channels
            else slice(None)
        )
        places = 0.095 * flattened(resting.positions)[columns]
        image, _ = mne.viz.plot_topomap(
            found.pattern, places, axes=axes, vlim=(-1, 1), cmap="RdBu_r", sphere=0.095, show=False
        )
        figure.colorbar(image, ax=axes, shrink=0.6, ticks=[-1, 0, 1])
    return figure


def _readouts(session: Session, protocol: Protocol) -> Readouts:
    known = _derived.setdefault(session, {})
    if (key := protocol.model_dump_json()) not in known:
        known[key] = derive(load_calibration(session.folder), protocol).readouts
    return known[key]
