"""The .easy files of Enobio and Starstim, whose sites and rate are in an .info file beside them."""

import re
from pathlib import Path

from closedloop.eeg.readers.text.columns import (
    NO_SITES,
    TextColumn,
    TextFormat,
    accelerometer,
    numbered_eeg,
    stated_rate_hz,
)
from closedloop.eeg.readers.text.lines import line_blocks
from closedloop.eeg.readers.text.table import TextTable
from closedloop.errors import InputError

_CHANNELS = (8, 20, 32)
_NOT_EEG = re.compile(r"e[omck]g.*", re.I)


def describe(table: TextTable) -> TextFormat | None:
    """Describe the table if it is an .easy file: EEG, other sensors, a marker and the time."""
    stem, easy = re.subn(r"\.easy(\.gz)?$", "", table.name, flags=re.I)
    info = _info(table.path.with_name(stem if easy else table.path.stem))
    if table.titles or not (easy or "EEG sampling rate" in info):
        return None
    unit = re.search(r"EEG units:\s*(\w+)", info)
    # A Starstim's file goes on to list the channels of its stimulation.
    of_eeg = re.split(r"(?im)^\s*stimulation\b", info[max(0, info.find("EEG Settings")) :])[0]
    sites = dict(re.findall(r"(?m)^\s*Channel (\d+):[ \t]*(\S+)", of_eeg)[::-1])
    count = _count(table, info, len(sites))
    columns = [
        TextColumn(
            site := sites.get(str(number), column.label),
            "misc" if _NOT_EEG.fullmatch(site) else "eeg",
            column.unit,
        )
        for number, column in enumerate(numbered_eeg(count, unit[1] if unit else "nV"), 1)
    ]
    others = table.width - count - 2
    columns += accelerometer() if others >= 3 else []
    columns += [TextColumn("Aux", "misc")] * (others % 3)
    columns += [TextColumn("Marker", "marker"), TextColumn("Timestamp", "time", "ms")]

    notes = [] if sites else [NO_SITES]
    if not info:
        notes.insert(
            0, f"There is no {stem}.info beside it, so {count} channels in nV are assumed."
        )
    if lost := re.search(r"packets lost:\s*([1-9]\d*)", info):
        notes.append(f"Its .info file says that packets were lost ({lost[1]}).")
    stated_hz = stated_rate_hz(line for line in info.split("\n") if "EEG sampling" in line)
    return TextFormat(
        "a recording of Neuroelectrics", tuple(columns), stated_hz, (500,), tuple(notes)
    )


def _info(stem: Path) -> str:
    for ending in (".info", ".INFO"):
        if (path := stem.with_name(stem.name + ending)).is_file():
            return "\n".join(next(line_blocks(path), []))
    return ""


def _count(table: TextTable, info: str, listed: int) -> int:
    """Return how many columns are electrodes. An accelerometer and one more input may follow."""
    stated = re.findall(r"(?:Number of EEG|Total number of) channels:\s*(\d+)", info)
    offered = [count for count in (listed, *map(int, stated[::-1])) if count] or _CHANNELS
    for count in offered:
        if table.width - count - 2 in (0, 1, 3, 4):
            return count
    raise InputError(
        f"{table.name} has {table.width} columns, which doesn't fit "
        f"{' or '.join(map(str, dict.fromkeys(offered)))} channels with a marker and a time. Put "
        "the recording's own .info file beside it, under the same name."
    )
