"""Opens a source as a session would, and reads enough of it to say what it carries."""

from contextlib import closing, suppress

from closedloop.drivers.source import Source, SourceEnded, usual_push_s
from closedloop.eeg.layout import Layout, read_content, read_labels
from closedloop.eeg.readers.files import EegInput
from closedloop.eeg.stream import Event, samples_per_chunk
from closedloop.eeg.triggers import Triggers
from closedloop.errors import InputError
from closedloop.launch.inspection.corrections import correcting_lines
from closedloop.launch.inspection.words import Findings, in_words
from closedloop.launch.source.derivation_checks import check_derivations
from closedloop.launch.source.input_checks import open_source
from closedloop.protocol.base import Settings, load
from closedloop.protocol.schema import Protocol

# A band that any sampling rate allows, so that nothing but the source itself can be at fault.
_ANY_PROTOCOL = {"signal": {"band_hz": [1, 20]}, "blocks": [{"kind": "rest", "duration_s": 1}]}
_LISTEN_S = 5.0
_LIVE_PIECE_MS, _FILE_PIECE_MS = 20, 1000


def inspect(source: EegInput, protocol: Settings | None = None) -> str:
    """Say how a source of EEG is understood, without recording it.

    Args:
        source: A recording's path, an `mne.io.Raw`, "lsl:NAME", "brainflow:BOARD" or
            "sim:SCENARIO". A recording is read to its end, and any other source for 5 s.
        protocol: A bundled protocol's name, a TOML file, or a dictionary with the same keys. Its
            `[signal]` table is applied, and its biomarkers' channels are looked for.

    Returns:
        The channels, their types and unit, the rate, the markers, a stream's delay and push size,
        and the protocol lines that would correct them. It also says why a session would be refused.

    Raises:
        InputError: The protocol has a mistake, or the source can't be opened at all.
    """
    opened, plan = open_source(source, load(Protocol, protocol or _ANY_PROTOCOL), 0)
    with closing(opened):
        findings = _examine(opened, plan)
        return "\n".join([*in_words(findings), "", *correcting_lines(findings, plan.signal)])


def _examine(source: Source, protocol: Protocol) -> Findings:
    findings = Findings(source, source.start())
    signal = protocol.signal
    try:  # what was understood before a refusal is still shown
        findings.layout = layout = read_labels(source.header, signal, None, protocol.channel_labels)
        findings.layout = layout = read_content(layout, signal, findings.preview)
        findings.notes = check_derivations(protocol, layout)
    except InputError as error:
        findings.refusal = str(error)
    findings.events, findings.heard_s = _listen(source, findings.layout)
    return findings


def _listen(source: Source, layout: Layout | None) -> tuple[list[Event], float]:
    """Return the events of a whole recording or of a few live seconds, and the time they span."""
    rate_hz = source.header.rate_hz
    triggers = Triggers(layout, usual_push_s(source)) if layout else None
    piece = samples_per_chunk(_FILE_PIECE_MS if source.length else _LIVE_PIECE_MS, rate_hz)
    events: list[Event] = []
    heard, until_s = 0, source.now() + _LISTEN_S
    with suppress(SourceEnded):
        while source.length is not None or source.now() < until_s:
            if chunk := source.read(piece):
                heard = chunk.stop
                found = chunk.events
                events += triggers.find(chunk.start, chunk.data, found) if triggers else found
    return [*events, *(triggers.remaining() if triggers else ())], heard / rate_hz
