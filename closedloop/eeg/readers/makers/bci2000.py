"""BCI2000's .dat files: a header of text, then each sample's channels and its states.

MNE loads these whole, and leaves out their gains, offsets and labels.
"""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.readers.on_disk import frames_in
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Header
from closedloop.eeg.units import microvolts_in

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(\D*)")
_CODE_STATES = ("StimulusCode", "TargetCode")


def is_bci2000(start: bytes) -> bool:
    return start.startswith((b"BCI2000V", b"HeaderLen"))


def read_bci2000(path: Path) -> Recording:
    """Open a file in µV, with a trigger channel for each state that holds the task's codes."""
    with path.open("rb") as file:
        first = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(1000).decode("latin1").lower()))
        try:
            data_at = int(first["headerlen"])
            channels = int(first["sourcech"])
            state_bytes = int(first.get("statevectorlen") or first["statevectorlength"])
            dtype = np.dtype(_FORMATS[first.get("dataformat", "int16")])
        except (KeyError, ValueError):
            raise ValueError("the first line of its BCI2000 header is damaged") from None
        file.seek(0)
        text = file.read(data_at).decode("latin1")
    signal_bytes = channels * dtype.itemsize
    frames = frames_in(path, data_at, "u1", signal_bytes + state_bytes)
    gains = [_gain_uv(word) for word in _values(text, "SourceChGain")[:channels]]
    offsets = [_quantity(word)[0] for word in _values(text, "SourceChOffset")[:channels]]
    scaled = len(gains) == channels and all(gains)
    scale = np.array(gains, float) if scaled else 1.0
    zero = np.array(offsets, float) if len(offsets) == channels and None not in offsets else 0.0
    states = {name: place for name in _CODE_STATES if (place := _state(text, name))}

    def read(start: int, stop: int) -> Array:
        content = frames[start:stop]
        samples = (content[:, :signal_bytes].copy().view(dtype).astype(float) - zero) * scale
        bits = np.unpackbits(content[:, signal_bytes:], axis=1, bitorder="little")
        codes = [bits[:, at : at + size] @ 2.0 ** np.arange(size) for at, size in states.values()]
        return np.column_stack([samples, *codes])

    names = [unquote(word, "latin1").strip("%") for word in _values(text, "ChannelNames")]
    names += [""] * channels
    labels = [names[column] or f"Ch{column + 1}" for column in range(channels)]
    unit = "µV" if scaled else "counts" if dtype.kind == "i" else ""
    kept = f"all but {' and '.join(states)}" if states else "all"
    header = Header(
        path.name,
        _rate_hz(text),
        labels=(*labels, *states),
        types=("eeg",) * channels + ("stim",) * len(states),
        units=(unit,) * channels + ("",) * len(states),
        notes=(f"Of BCI2000's states in {path.name}, {kept} are left out.",),
    )
    return Recording(header, frames.shape[0], read)


def _words(text: str, name: str) -> list[str]:
    found = re.search(rf"^\S+\s+\S+\s+{name}=(.*?)(//|$)", text, re.M | re.I)
    return found[1].split() if found else []


def _values(text: str, name: str) -> list[str]:
    """Return a list's values. Before them stands their number, or their names in braces."""
    words = _words(text, name)
    if named := re.fullmatch(r"[{\[](.*?)[}\]](.*)", " ".join(words)):
        return named[2].split()[: len(named[1].split())]
    return words[1 : 1 + int(words[0])] if words and words[0].isdigit() else []


def _quantity(word: str) -> tuple[float | None, str]:
    found = _QUANTITY.fullmatch(word)
    return (float(found[1]), found[2]) if found else (None, "")


def _gain_uv(word: str) -> float | None:
    number, unit = _quantity(word)
    return number and number * (microvolts_in(unit) or 1.0)


def _rate_hz(text: str) -> float:
    number, unit = _quantity("".join(_words(text, "SamplingRate")[:1]))
    if not number:
        raise ValueError("its BCI2000 header gives no SamplingRate")
    return number * (1000 if unit.casefold() == "khz" else 1)


def _state(text: str, name: str) -> tuple[int, int] | None:
    """Return a state's first bit and its number of bits."""
    found = re.search(rf"^{name}\s+(\d+)\s+\d+\s+(\d+)\s+(\d+)", text, re.M)
    return (8 * int(found[2]) + int(found[3]), int(found[1])) if found else None
