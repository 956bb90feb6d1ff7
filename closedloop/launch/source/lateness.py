"""Refuses stimulation on a stream whose samples come too late for the safety gate."""

import math

from closedloop.drivers.source import Source
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import samples_per_chunk
from closedloop.errors import InputError
from closedloop.protocol.tables.signal import Signal
from closedloop.session.blocks.stimulation.command import FRESH_S
from closedloop.stimulation.gate import STALE_S

# The rest is left for computing, and for the jitter that any stream has.
_OLDEST_S = 0.9 * STALE_S


def require_prompt(source: Source, signal: Signal, layout: Layout) -> None:
    """Raise `InputError` if a started source's usual timing would trip the gate."""
    if (timing := source.timing) is None:
        return
    rate_hz = source.header.rate_hz
    push = timing.push_samples
    chunk = 1 if signal.follow_pushes else samples_per_chunk(signal.chunk_ms, layout.rate_hz)
    shared = math.gcd(push, chunk)
    if change := layout.rate_change:  # its chunks don't keep step with the pushes
        chunk, shared = math.ceil(chunk * change.step), 1
    delay_s = timing.delay_s + layout.delay_s
    # A sample is the newest that the loop has until a push completes the next chunk.
    oldest_s = delay_s + (push + chunk - shared) / rate_hz
    if oldest_s <= _OLDEST_S and delay_s < FRESH_S:
        return
    remedies = {
        "Make the connector send smaller chunks, of 50 ms or less": timing.push_s,
        "Shorten the delay, as by a cable in place of a radio or a relay, or correct the "
        "connector's timestamps": timing.delay_s,
        "Lower signal.chunk_ms": chunk / rate_hz,
        "Process at a higher rate, by signal.process_hz": layout.delay_s,
    }
    raise InputError(
        f"The EEG of {source.header.name} comes too late for stimulation: {timing.in_words()}. "
        f"It would get {1000 * oldest_s:.0f} ms old, and current stops at {1000 * STALE_S:.0f} ms. "
        f"{max(remedies, key=remedies.__getitem__)}; or run a protocol without stimulation."
    )
