"""The cap before a session: where its electrodes lie, and how well each conducts."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from closedloop.arrays import Array
from closedloop.calibration.judging.bad_channels import find_bad_channels, least_correlations
from closedloop.console.messages import Booking, Cap, Contact
from closedloop.console.work.link import Link
from closedloop.drivers.paced import Paced
from closedloop.drivers.source import Source, SourceChanged, SourceEnded
from closedloop.dsp.filters import Filter, band_pass
from closedloop.dsp.ring_buffer import RingBuffer, bridge_gaps
from closedloop.eeg.electrodes.montages import read_electrodes
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import samples_per_chunk
from closedloop.errors import InputError
from closedloop.head.cap.flat import flattened
from closedloop.head.loading import load_head
from closedloop.launch.check import checked_protocol
from closedloop.launch.source import input_checks
from closedloop.launch.source.calibration_input import read_calibration
from closedloop.launch.source.setup import SourceSetup
from closedloop.protocol.schema import Protocol

_JUDGED_S, _JUDGE_EVERY_S = 3, 0.5
_FEWEST_TO_MAP = 19
# Sizes that resting EEG seldom has. They catch a cap on which all is bad, and so none stands out.
_LARGE_UV, _MAINS_UV = 100.0, 25.0


@contextmanager
def opened(booking: Booking) -> Iterator[tuple[Protocol, Source, SourceSetup]]:
    """Open the source as a session would, short of subscribing."""
    plan = checked_protocol(booking.protocol)
    measured = read_electrodes(Path(booking.electrodes)) if booking.electrodes else None
    head = load_head(booking.head) if booking.head else None
    given = read_calibration(booking.calibration, plan.signal) if booking.calibration else None
    source, plan = input_checks.open_source(booking.source, plan, 0)
    try:
        with threadpool_limits(1):
            yield plan, source, SourceSetup(plan, source, given, measured, 0, head)
    finally:
        source.close()


def watch_cap(link: Link, booking: Booking) -> None:
    """Send each electrode's contact until this is cancelled or the source ends. Record nothing."""
    with opened(booking) as (plan, source, setup):
        notes = setup.start()
        layout, positions = setup.layout.as_sampled, setup.placement.positions
        names, rate_hz = layout.eeg_names, layout.rate_hz
        link.send(
            Cap(
                names,
                rate_hz,
                None if positions is None else flattened(positions),
                None if positions is None else positions * 1e3,
                load_head(booking.head).scalp.vertices * 1e3,
                [f"{setup.layout.describe()}.", *notes, *source.notes],
                positions is not None and len(names) >= _FEWEST_TO_MAP,
            )
        )
        clocked = source if source.live else Paced(source)
        passed, last, due = Filter(band_pass(plan.signal.band_hz, rate_hz)), None, 0
        raw, filtered = (RingBuffer(_JUDGED_S * round(rate_hz), len(names)) for _ in range(2))
        try:
            while True:
                if (chunk := clocked.read(samples_per_chunk(50, rate_hz))) is None:
                    continue
                eeg = bridge_gaps(layout.eeg(layout.stored(chunk.data)) * 1e6, last)
                last, new = eeg[-1], passed(eeg)
                raw.push(eeg)
                filtered.push(new)
                if raw.full and raw.count >= due:
                    due = raw.count + round(_JUDGE_EVERY_S * rate_hz)
                    judged = judge(raw.samples, filtered.samples, layout)
                    link.send(Contact(new, *judged))
                else:
                    link.send(Contact(new))
        except SourceChanged as change:
            raise InputError(f"While the cap was shown, {change}. Open the source again.") from None
        except SourceEnded:
            if source.live:
                raise InputError(f"{layout.header.name} has ended. Start it again.") from None


def judge(
    raw_uv: Array, filtered_uv: Array, layout: Layout
) -> tuple[Array, Array, tuple[str, ...]]:
    """Return each channel's RMS, its RMS at the mains frequency, and a verdict."""
    rate_hz = layout.rate_hz
    streamed = slice(-1 if layout.restored else None)
    least_r = least_correlations(layout.eeg_names, layout.wiring)
    bad = find_bad_channels(raw_uv[:, streamed], filtered_uv[:, streamed], rate_hz, least_r)
    taper, times = np.hanning(len(raw_uv)), np.arange(len(raw_uv)) / rate_hz
    mains_uv = np.zeros(raw_uv.shape[1])
    for line_hz in (hz for hz in (50, 60) if hz < rate_hz / 2):
        carrier = taper * np.exp(2j * np.pi * line_hz * times) * np.sqrt(2) / taper.sum()
        mains_uv = np.maximum(mains_uv, np.abs(carrier @ (raw_uv - raw_uv.mean(axis=0))))
    # The quietest second, so that a blink condemns nothing.
    rms_uv = np.min([part.std(axis=0) for part in np.array_split(filtered_uv, _JUDGED_S)], axis=0)

    def verdict(channel: int) -> str:
        if channel in bad:
            return f"bad: {bad[channel]}"
        if rms_uv[channel] > _LARGE_UV:
            return "doubtful: large"
        return "doubtful: mains hum" if mains_uv[channel] > _MAINS_UV else "good"

    return rms_uv, mains_uv, tuple(map(verdict, range(len(rms_uv))))
