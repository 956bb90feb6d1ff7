"""Figures of the EEG itself: its channels, its spectra, and the components removed from it."""

from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.signal import welch

from closedloop.arrays import Array, Band
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.fit import band_passed, first_repair
from closedloop.calibration.guided import at_rest
from closedloop.eeg.derivations import derivations_of
from closedloop.head.cap.flat import flattened
from closedloop.reports.style import BLUE, GREY, ORANGE, RED, WIDTH_IN, new_figure
from closedloop.store.reader import Session

_SAMPLE_S = 30.0
_PER_ROW = 3


def channel_levels(calibration: Calibration, band_hz: Band) -> Figure:
    resting = at_rest(calibration.resting)
    eeg = band_passed(
        resting.eeg[: round(60 * resting.rate_hz)], band_hz, calibration.line_hz, resting.rate_hz
    )
    if resting.wiring.repairable:  # among a few channels, the median would be one of them
        eeg = eeg - np.median(eeg, axis=1, keepdims=True)
    levels = 1e6 * eeg.std(axis=0)
    bad = np.array([name in calibration.bad for name in resting.names])
    figure = new_figure(2.4)
    axes = figure.subplots()
    ceiling = min(levels.max(), 8 * np.median(levels)) * 1.05
    axes.bar(range(len(levels)), levels, color=np.where(bad, RED, BLUE))
    if bad.any():
        axes.plot(
            np.flatnonzero(bad),
            np.full(bad.sum(), 0.97 * ceiling),
            "x",
            color=RED,
            label="repaired" if resting.wiring.averageable else "left out",
        )
        figure.legend(loc="outside upper right")
    every = len(levels) // 80 + 1
    axes.set_xticks(range(0, len(levels), every), resting.names[::every], rotation=90, fontsize=7)
    axes.set(ylabel="RMS (µV)", ylim=(0, ceiling or 1), xlim=(-1, len(levels)))
    return figure


def spectra(session: Session, spans: dict[str, tuple[float, float]], band_hz: Band) -> Figure:
    """`spans` gives a stretch, in seconds, for each kind of block."""
    rate_hz = session.summary["rate_hz"]
    figure = new_figure(2.9, min(WIDTH_IN, 1.5 + 3.2 * len(spans)))
    columns = [at for at, kind in enumerate(session.summary["channels"].values()) if kind == "eeg"]
    panels = figure.subplots(1, len(spans), sharey=True, squeeze=False)[0]
    for axes, (kind, (start_s, stop_s)) in zip(panels, spans.items(), strict=True):
        first_s = max(start_s, stop_s - 5 - _SAMPLE_S)  # late, so that AC-REG has settled
        start, stop = round(first_s * rate_hz), round(min(stop_s, first_s + _SAMPLE_S) * rate_hz)
        stop = min(stop, session.clean.n_times, session.raw.n_times)
        raw = np.nan_to_num(session.raw.get_data(columns, start, stop))
        signals = (
            ("recorded", _as_referred(session, raw), ORANGE),
            ("cleaned", session.clean.get_data(None, start, stop), BLUE),
        )
        for label, eeg, colour in signals:
            frequencies, power = _spectrum(1e6 * eeg, rate_hz)
            shown = (frequencies >= band_hz[0] / 2) & (frequencies <= max(65, 1.2 * band_hz[1]))
            axes.plot(
                frequencies[shown],
                10 * np.log10(power.mean(axis=0)[shown] + 1e-4),
                color=colour,
                label=label,
            )
        axes.set(title=kind.capitalize(), xlabel="Frequency (Hz)")
    panels[0].set(ylabel="Power (dB re 1 µV²/Hz)")
    panels[-1].legend()
    return figure


def components(calibration: Calibration, numbers: list[int], band_hz: Band) -> Figure:
    resting = calibration.resting
    eeg = band_passed(
        resting.eeg[: round(60 * resting.rate_hz)], band_hz, calibration.line_hz, resting.rate_hz
    )
    sources = first_repair(resting, calibration.bad)(eeg) @ calibration.unmixing[:, numbers]
    frequencies, powers = _spectrum(sources.T, resting.rate_hz)
    shown = (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])
    origins = {verdict.component: verdict.reason.split(":")[0] for verdict in calibration.verdicts}
    rows = -(-len(numbers) // _PER_ROW)
    figure = Figure((WIDTH_IN, 1.6 * rows))
    spacing = {
        "left": 0.01,
        "right": 0.99,
        "top": 1 - 0.17 / rows,
        "bottom": 0.28 / rows,
        "hspace": 0.8,
        "wspace": 0.35,
    }
    grid = figure.add_gridspec(rows, 2 * _PER_ROW, **spacing)
    for at, number in enumerate(numbers):
        scalp, spectrum = figure.add_subplot(grid[2 * at]), figure.add_subplot(grid[2 * at + 1])
        _draw_map(scalp, calibration.maps[number], resting.positions)
        scalp.set_title(f"{number}: {origins[number]}", fontsize=9)
        spectrum.plot(frequencies[shown], 10 * np.log10(powers[at, shown] + 1e-12), color=BLUE)
        spectrum.set_xlabel("Hz", labelpad=0)
        spectrum.set_title("dB", loc="left", fontsize=8, color=GREY)
    return figure


def _as_referred(session: Session, raw: Array) -> Array:
    """Put recorded channels × samples against the same reference as the cleaned EEG."""
    derivations = derivations_of(session.summary)
    unstreamed = len(derivations.names) - len(raw)
    return derivations.from_recorded(np.pad(raw, ((0, unstreamed), (0, 0))).T).T


def _draw_map(axes: Any, weights: Array, positions: Array | None) -> None:
    if positions is None or len(weights) < 8:
        axes.bar(np.arange(len(weights)) + 1, weights, color=BLUE)
        axes.set(yticks=[], xlabel="Channel")
        return
    mne.viz.plot_topomap(
        weights,
        0.095 * flattened(positions),
        axes=axes,
        contours=0,
        res=40,
        sphere=0.095,
        show=False,
    )


def _spectrum(channels: Array, rate_hz: float) -> tuple[Array, Array]:
    frequencies, power = welch(
        channels, rate_hz, nperseg=min(channels.shape[1], round(2 * rate_hz))
    )
    return frequencies, power
