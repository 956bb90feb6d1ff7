"""A protocol's main settings, as the text of fields."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from closedloop.console import typed
from closedloop.console.designer.places import Place, at
from closedloop.console.messages import as_dict
from closedloop.errors import InputError
from closedloop.protocol.base import load
from closedloop.protocol.keys import Takes
from closedloop.protocol.live_changes import changeable
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.stimulation import StimulationBlock

_LABELS = {
    "band_hz": "Band (Hz)",
    "count": "Pulses",
    "current_ma_pp": "Current (mA pp)",
    "display": "Display",
    "duration_s": "Duration (s)",
    "frequency_hz": "Frequency (Hz)",
    "osc": "OSC to (port or host:port)",
    "percentile": "Threshold (percentile)",
    "recent": "Average (epochs)",
    "regularisation": "Regularisation",
    "repeats": "Repeats",
    "smooth_s": "Smoothing (s)",
    "span_s": "Window (s)",
    "stimulation_reference": "Stimulation reference",
    "success_percent": "Threshold (% success)",
    "target_deg": "Target phase (°)",
    "threshold_uv": "Threshold (µV)",
    "z": "Threshold (z)",
}
_BAND = Takes("list", (Takes("number"),))
_TEXTS = ("display", "osc", "stimulation_reference")


def main_settings(protocol: Protocol) -> dict[str, Any]:
    """Return the settings that the setup step offers, by keys such as `blocks.2.duration_s`."""
    found: dict[str, Any] = {"signal.band_hz": protocol.signal.band_hz}
    if protocol.stimulation_blocks:
        found["signal.stimulation_reference"] = protocol.signal.stimulation_reference
    found["signal.osc"] = protocol.signal.osc
    live = changeable(protocol)
    found |= {key: value for key, value in live.items() if not key.startswith("blocks.")}
    for number, block in enumerate(protocol.blocks, 1):
        keys = ["duration_s"]
        if isinstance(block, FeedbackBlock):
            keys += ["display", *["repeats"] * (block.trials > 1)]
        elif isinstance(block, StimulationBlock):
            keys += ["current_ma_pp"] * (not block.stimulus)
            keys += [key for key in ("frequency_hz", "count") if getattr(block, key)]
            keys += ["target_deg"] * (block.aims and not block.conditions)
            keys += ["repeats"] * (block.trials > 1)
        found |= {f"blocks.{number}.{key}": getattr(block, key) for key in keys}
        found |= {key: live[key] for key in live if key.startswith(f"blocks.{number}.")}
    return found


def heading(key: str, protocol: Protocol) -> str:
    """Return the heading under which a dotted key's field stands."""
    table, name = _split(key)[:2]
    if table == "blocks":
        return f"Block {name}: {protocol.blocks[int(name) - 1].kind}"
    named = {"biomarkers": f"Biomarker {name}", "maps": f"Map {name}"}
    return named.get(table, "Sources" if table == "inverse" else "Signal")


def label(key: str) -> str:
    return _LABELS[_split(key)[2]]


def said(key: str, content: str, protocol: Protocol) -> str:
    """Return a setting in a few words, as in "Block 2: feedback, Duration (s) = 30"."""
    return f"{heading(key, protocol)}, {label(key)} = {content or 'nothing'}"


def differences(ran: Protocol, planned: Protocol) -> list[str]:
    """Say which main settings of the protocol that a session `ran` were not as `planned`."""
    if [block.kind for block in ran.blocks] != [block.kind for block in planned.blocks]:
        return ["other blocks than the protocol's"]
    had = main_settings(ran)
    # A simulation brings its own reference, and a session keeps its own copy of a display's file.
    return [
        said(key, typed.spelt(had.get(key)), planned)
        for key, value in main_settings(planned).items()
        if not key.endswith("stimulation_reference")
        and Path(typed.spelt(had.get(key))).name != Path(typed.spelt(value)).name
    ]


def parsed(key: str, text: str) -> Any:
    """Return the value that a field's text stands for, or None if it is empty."""
    takes = (
        _BAND if key.endswith("band_hz") else Takes("text" if key.endswith(_TEXTS) else "number")
    )
    return typed.parsed(text, takes)


def by_place(texts: Mapping[str, str]) -> dict[Place, Any]:
    """Return the values of fields, by their places in the protocol's file."""
    found: dict[Place, Any] = {}
    for key, text in texts.items():
        table, name, last = _split(key)
        within = [int(name) - 1 if table == "blocks" else name] if name else []
        found[table, *within, last] = parsed(key, text)
    return found


def edited(protocol: Protocol, texts: Mapping[str, str]) -> Protocol:
    """Return the protocol with the fields' texts applied, or raise `InputError`."""
    document = as_dict(protocol)
    for place, value in by_place(texts).items():
        # An emptied number must not fall back on a default, such as 1 mA, that nobody sees.
        optional = place[-1] in ("duration_s", "osc", "stimulation_reference")
        at(document, place[:-1])[place[-1]] = "" if value is None and not optional else value
    return load(Protocol, document)


def culprit(protocol: Protocol, texts: Mapping[str, str], last: str) -> str:
    """Return the key of the field to blame for a refused protocol.

    It is one whose undoing changes the refusal. The field edited `last` is tried first, and is
    blamed if no field is found.
    """

    def refusal(without: str | None) -> str | None:
        try:
            edited(protocol, {key: text for key, text in texts.items() if key != without})
        except InputError as error:
            return str(error)
        return None

    return next((key for key in (last, *texts) if refusal(key) != refusal(None)), last)


def _split(key: str) -> tuple[str, str, str]:
    table, _, rest = key.partition(".")
    name, _, last = rest.rpartition(".")
    return table, name, last
