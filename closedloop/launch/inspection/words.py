"""What was found in a source, as text for a terminal."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.source import Source
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import Event
from closedloop.eeg.units import background_size
from closedloop.errors import listing

_MOST_MARKERS = 20


@dataclass
class Findings:
    """Holds what was learnt of a source. After a refusal, its layout is partial or missing."""

    source: Source
    preview: Array
    layout: Layout | None = None
    notes: list[str] = field(default_factory=list)
    refusal: str = ""
    events: list[Event] = field(default_factory=list)
    heard_s: float = 0.0


def in_words(findings: Findings) -> list[str]:
    """Return the lines that describe a source, with any refusal last."""
    source, layout = findings.source, findings.layout
    header = source.header
    channels = f"{len(header.labels)} channel{'s' * (len(header.labels) != 1)}"
    length = f", for {findings.heard_s:.1f} s" * (source.length is not None)
    lines = [f"{header.name}: {channels} at {header.rate_hz:g} Hz{length}.", ""]
    lines += [*_aligned(_channel_rows(findings)), "", *_event_lines(findings), *source.notes]
    lines += [*(layout or header).notes, *findings.notes]
    if findings.refusal:
        lines += ["", f"A session would be refused: {findings.refusal}"]
    return list(map(_printable, lines))


def _channel_rows(findings: Findings) -> list[Sequence[str]]:
    header, layout = findings.source.header, findings.layout
    rows = [("", "Label", "Declared as", "Read as", "Type", "Size")]
    for column, label in enumerate(header.labels):
        declared = ", ".join(filter(None, [header.types[column], header.units[column]]))
        name, kind = (layout.names[column], layout.kinds[column]) if layout else ("?", "?")
        scale = layout.scales[column] if layout and layout.scales else None
        size = _size(findings.preview[:, [column]], scale, kind, header.rate_hz)
        rows.append((str(column + 1), label, declared or "nothing", name, kind, size))
    if layout and layout.restored:
        rows.append(("", "", "", layout.restored, "eeg", "zero: the amplifier's reference"))
    return list(rows)


def _size(samples: Array, uv_per_unit: float | None, kind: str, rate_hz: float) -> str:
    """Describe one channel's first samples: a voltage by its background, the rest by its range."""
    if not (finite := samples[np.isfinite(samples)]).size:
        return "no numbers"
    if finite.min() == finite.max():
        return f"flat at {finite[0]:g}"
    if uv_per_unit and kind != "misc":
        return f"{background_size(samples, rate_hz) * uv_per_unit:.3g} µV"
    return f"{finite.min():.4g} to {finite.max():.4g}"


def _aligned(rows: list[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _event_lines(findings: Findings) -> list[str]:
    markers = Counter(event.value for event in findings.events if event.kind == "marker")
    counted = (f"'{value}' × {count}" for value, count in markers.most_common())
    lines = [f"Markers in {findings.heard_s:.0f} s: {listing(counted, _MOST_MARKERS) or 'none'}."]
    if gaps := [event.duration_s for event in findings.events if event.kind == "gap"]:
        lines.append(f"Gaps: {len(gaps)}, of {sum(gaps):.2f} s in all.")
    remarks = (event.value for event in findings.events if event.kind in ("source", "clock"))
    return lines + [f"Noticed: {remark}." for remark in dict.fromkeys(remarks)][:_MOST_MARKERS]


def _printable(line: str) -> str:
    """Keep a label or a marker from steering the terminal."""
    return "".join(each if each.isprintable() else " " for each in line)
