"""The `[signal]` lines that state what was understood of a source, for a user to correct."""

from typing import Any

import tomli_w

from closedloop.eeg.layout import Layout
from closedloop.launch.inspection.words import Findings
from closedloop.protocol.tables.signal import Signal

_WIDTH = 96
_UNITS = {1e6: "V", 1e3: "mV", 1.0: "uV", 1e-3: "nV"}
_LISTS = (
    ("eog", "eog", "Channels at the eyes."),
    ("emg", "emg", "Channels on muscles."),
    ("movement_emg", "movement", "Channels on a limb's muscles, whose movements become markers."),
    ("exclude", "excluded", "Channels that are only recorded, such as those under a pad."),
)


def correcting_lines(findings: Findings, signal: Signal) -> list[str]:
    """Return a table that, as it stands, makes a session read the source just as it was read."""
    source, layout = findings.source, findings.layout
    labels = signal.labels or source.header.labels
    lines = ["# To correct any of this, change its line and put it in your protocol.", "[signal]"]
    lines += _setting("labels", labels, "One for each channel, in the source's order.")
    if layout:
        for key, kind, hint in _LISTS:
            lines += _setting(key, [labels[column] for column in layout.columns(kind)], hint)
        reference = signal.reference or layout.wiring.usual_reference
        lines += _setting("reference", reference, '"average", "recorded", or such as ["A1", "A2"].')
    lines += _unit_lines(layout, signal)
    if source.marker_streams:
        lines += _setting("marker_streams", source.marker_streams, "The marker streams to join.")
    for key in ("rate_hz", "montage", "recording_reference", "stimulation_reference"):
        if value := getattr(signal, key):
            lines += _setting(key, value, "As the protocol has it.")
    return lines


def _unit_lines(layout: Layout | None, signal: Signal) -> list[str]:
    if signal.uv_per_count:
        return _setting("uv_per_count", signal.uv_per_count, "The size of one raw count.")
    hint = 'The numbers are in "V", "mV", "uV" or "nV". For raw counts, give uv_per_count instead.'
    if signal.unit:
        return _setting("unit", signal.unit, hint)
    # Left as a comment, since a file's unit would mislead on the amplifier that made it.
    scale = layout.scales[layout.columns("eeg")[0]] if layout and layout.scales else None
    return [f"# {hint}", f'# unit = "{_UNITS.get(scale or 1.0, "uV")}"']


def _setting(key: str, value: Any, hint: str) -> list[str]:
    if not isinstance(value, list | tuple):
        return [f"# {hint}", f"{key} = {_spelt(value)}"]
    items = list(map(_spelt, value))
    if len(whole := f"{key} = [{', '.join(items)}]") <= _WIDTH:
        return [f"# {hint}", whole]
    rows = [" "]
    for item in items:
        if len(rows[-1]) + len(item) > _WIDTH:
            rows.append(" ")
        rows[-1] += f" {item},"
    return [f"# {hint}", f"{key} = [", *rows, "]"]


def _spelt(value: str | float) -> str:
    return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip()
