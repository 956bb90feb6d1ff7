"""Each ROI's change of power around trials and markers, by time and frequency (RT-NET fig. 9).

Power is summed over an ROI's three axes and averaged over epochs, and only then divided by the
baseline's (RT-NET eq. 17). Epochs are read one at a time, so a session's length costs no memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import spectrogram

from closedloop.arrays import Array
from closedloop.eeg.marker_routes import spelt_as
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.maps import USUAL_SPANS_S
from closedloop.reports.session.loop_figures import MOST_SHOWN
from closedloop.reports.style import GREY, WIDTH_IN, new_figure
from closedloop.session.blocks.feedback import INHIBIT
from closedloop.store.reader import Session

BANDS_HZ = ((8, 13), (13, 30))
FEWEST_EPOCHS = 5
_MOST_EPOCHS, _MOST_LOCKS = 300, 4
_WINDOW_S, _STEP_S = 0.5, 0.05
_SHOWN_HZ = (4, 45)
# The scale is fixed, so that a weak change looks weak.
_SCALE_PERCENT = 60
_RESAMPLES = 1000
_Spans = tuple[tuple[float, float], tuple[float, float]]  # the window and the baseline


@dataclass(frozen=True)
class RoiErd:
    """Holds the ROIs' change of power in percent, around one kind of marker."""

    name: str
    spans_s: _Spans
    marked: int
    used: int
    rois: list[str]
    times_s: Array
    frequencies_hz: Array
    percent: Array  # ROIs × frequencies × times
    # For each band that the session passed: ROIs × the window's mean and its 95% interval.
    bands: dict[tuple[int, int], Array]


def roi_erds(session: Session, protocol: Protocol) -> list[RoiErd]:
    """Return the change around each ERD map's markers, or else around the commonest ones.

    A network is left out, since its net moment says nothing of its power.
    """
    rois = [name for name, roi in protocol.rois.items() if not roi.is_network][:MOST_SHOWN]
    path = session.files.samples("rois")
    if not (rois and path.exists() and path.stat().st_size):
        return []
    unfit = _unfit_before(session)
    found = []
    for name, spans_s, onsets in _locks(session, protocol):
        if erd := _erd(session, protocol, rois, name, spans_s, onsets, unfit):
            found.append(erd)
        if len(found) == _MOST_LOCKS:
            break
    return found


def _locks(session: Session, protocol: Protocol) -> Iterator[tuple[str, _Spans, Array]]:
    """Yield each set of markers by its name, with its window, its baseline and its samples."""
    events = session.events.dropna(subset="value")
    texts = events.value.where(events.kind == "marker", events.kind + ": " + events.value)
    maps = {
        (each.markers, each.spans_s): None
        for each in protocol.maps.values()
        if each.is_percent_change
    }
    for markers, spans_s in maps:
        own = [spelt_as(text, markers) in markers for text in texts]
        yield " or ".join(markers), spans_s, np.unique(events["sample"][own])
    counts = texts[events.kind.isin(["marker", "trial"])].value_counts(sort=False)
    common = counts[counts >= FEWEST_EPOCHS].sort_values(ascending=False, kind="stable")
    for text in () if maps else common.index:
        yield text, USUAL_SPANS_S["erd"], np.unique(events["sample"][texts == text])


def _unfit_before(session: Session) -> tuple[Array, Array]:
    """Return the last sample of each chunk, and how many chunks before each were unfit.

    What current leaves in the EEG would pass for a change of power. An inhibit spoils nothing.
    """
    quality, events = session.quality, session.events
    ends = np.round(quality.onset.to_numpy(float) * session.summary["rate_hz"])
    held = quality.hold.notna() & ~quality.hold.fillna("").str.startswith(INHIBIT)
    states = events[events.kind == "state"]
    entered = np.searchsorted(states["sample"], ends, "right")
    stimulated = np.array([False, *(states.value == "stimulation")])[entered]
    calibrated = min(events["sample"][events.kind == "calibrated"], default=np.inf)
    return ends, np.cumsum([0, *(held.to_numpy() | stimulated | (ends < calibrated))])


def _erd(
    session: Session,
    protocol: Protocol,
    rois: list[str],
    name: str,
    spans_s: _Spans,
    onsets: Array,
    unfit: tuple[Array, Array],
) -> RoiErd | None:
    recording, rate_hz = session.rois, session.summary["rate_hz"]
    assert recording is not None
    (start_s, stop_s), (early_s, late_s) = spans_s
    # The baseline's windows end with it, or they would reach into what follows.
    late_s -= _WINDOW_S / 2
    early_s = min(early_s, late_s - _STEP_S)
    length, step = round(_WINDOW_S * rate_hz), round(_STEP_S * rate_hz)
    first = round(min(start_s, early_s) * rate_hz) - length // 2
    last = round(max(stop_s, late_s) * rate_hz) + length // 2 + step
    ends, unfit_before = unfit
    recorded = min(recording.n_times, ends.max(initial=0))
    kept = onsets[(onsets + first >= 0) & (onsets + last <= recorded)]
    chunks = np.searchsorted(ends, kept + first), np.searchsorted(ends, kept + last - 1) + 1
    kept = kept[unfit_before[chunks[0]] == unfit_before[chunks[1]]]
    low_hz, high_hz = np.clip(_SHOWN_HZ, *protocol.signal.band_hz)
    if len(kept) < FEWEST_EPOCHS or high_hz - low_hz < 2:
        return None
    kept = kept[np.unique(np.linspace(0, len(kept) - 1, _MOST_EPOCHS).round().astype(int))]

    picks = [3 * list(protocol.rois).index(roi) + axis for roi in rois for axis in range(3)]
    total: Array | float = 0.0
    means = []  # epochs × (window, baseline) × ROIs × frequencies
    for onset in kept.tolist():
        moments = recording.get_data(picks, onset + first, onset + last)
        hz, times_s, power = spectrogram(
            moments, rate_hz, "hann", length, length - step, round(rate_hz)
        )
        shown, times_s = (hz > low_hz - 0.5) & (hz < high_hz + 0.5), times_s + first / rate_hz
        power = power[:, shown].reshape(len(rois), 3, -1, len(times_s)).sum(axis=1)
        total = total + power
        parts = (_within(times_s, start_s, stop_s), _within(times_s, early_s, late_s))
        means.append([power[..., part].mean(axis=-1) for part in parts])
    each, hz = np.array(means), hz[shown]
    percent = 100 * (total / each[:, 1].sum(axis=0)[..., None] - 1)
    bands = {
        (low, high): _change(each[..., (hz.round() >= low) & (hz.round() <= high)].sum(axis=-1))
        for low, high in BANDS_HZ
        if low_hz <= low and high <= high_hz
    }
    return RoiErd(name, spans_s, len(onsets), len(kept), rois, times_s, hz, percent, bands)


def _within(times_s: Array, start_s: float, stop_s: float) -> Array:
    """Return which times lie in a span. One shorter than a step gets the nearest."""
    away_s = np.abs(times_s - times_s.clip(start_s, stop_s))
    return np.asarray(away_s <= away_s.min() + 1e-9)


def _change(powers: Array) -> Array:
    """Return each ROI's change and its 95% interval, from epochs × (window, baseline) × ROIs."""
    draws = np.random.default_rng(0).integers(len(powers), size=(_RESAMPLES, len(powers)))
    during, before = powers.sum(axis=0)
    drawn = np.array([powers[draw].sum(axis=0) for draw in draws])
    interval = np.percentile(drawn[:, 0] / drawn[:, 1], [2.5, 97.5], axis=0)
    return np.asarray(100 * (np.vstack([during / before, interval]).T - 1))


def erd_figure(erds: list[RoiErd]) -> Figure:
    """Draw a row for each ROI, and a column for each kind of marker."""
    rois = erds[0].rois
    figure = new_figure(0.7 + 1.4 * len(rois), min(WIDTH_IN, 2 + 3.75 * len(erds)))
    grid = figure.subplots(len(rois), len(erds), sharex="col", sharey=True, squeeze=False)
    for column, erd in zip(grid.T, erds, strict=True):
        for axes, percent in zip(column, erd.percent, strict=True):
            drawn = axes.pcolormesh(erd.times_s, erd.frequencies_hz, percent, cmap="RdBu_r")
            drawn.set_clim(-_SCALE_PERCENT, _SCALE_PERCENT)
            axes.axvline(0, color=GREY, ls="--", lw=1)
        column[0].set_title(f"{erd.name[:30]} ({erd.used} epochs)")
        column[-1].set_xlabel("Time from the marker (s)")
    for axes, roi in zip(grid[:, 0], rois, strict=True):
        axes.set_ylabel(f"{roi[:20]}\nHz")
    figure.colorbar(drawn, ax=grid, label="Change of power (%)", extend="both", aspect=30)
    return figure
