"""What BrainFlow's `write_file` and its file streamer write: a board's rows, with no header."""

import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from closedloop.eeg.readers.text.columns import (
    NO_SITES,
    TextColumn,
    TextFormat,
    is_count,
    is_unix_time,
)
from closedloop.eeg.readers.text.table import TextTable
from closedloop.errors import InputError, suggest

_MUSE_SITES = "TP9,AF7,AF8,TP10"
_MUSE_STEP_UV = 125 / 256
# BrainFlow lists sites for these too, but their leads go wherever the user puts them.
_FREE_LEADS = ("cyton", "ganglion", "pieeg", "ntl", "galea")
_SENSORS = ("accel", "gyro", "analog", "ppg", "eda", "temperature", "other")


def _board(
    eeg: range, time: int, rates_hz: tuple[int, ...], sites: str = "", **more: Any
) -> dict[str, Any]:
    """Return a description with the keys of BrainFlow's own."""
    return {
        "eeg_channels": eeg,
        "eeg_names": sites,
        "package_num_channel": 0,
        "timestamp_channel": time,
        "marker_channel": time + 1,
        "sampling_rate": rates_hz[0],
        "other_rates_hz": rates_hz[1:],
    } | more


_BOARDS = {
    "cyton": _board(
        range(1, 9), 22, (250, 500, 1000), accel_channels=range(9, 12), other_channels=range(12, 22)
    ),
    "cyton-daisy": _board(
        range(1, 17),
        30,
        (125, 250, 500, 1000),
        accel_channels=range(17, 20),
        other_channels=range(20, 30),
    ),
    "ganglion": _board(range(1, 5), 13, (200,), accel_channels=range(5, 8)),
    "unicorn": _board(
        range(8),
        17,
        (250,),
        "Fz,C3,Cz,C4,Pz,PO7,Oz,PO8",
        accel_channels=range(8, 11),
        gyro_channels=range(11, 14),
        package_num_channel=15,
    ),
    "muse": _board(range(1, 5), 6, (256,), _MUSE_SITES, other_channels=[5]),
    "muse-2016": _board(range(1, 5), 5, (256,), _MUSE_SITES),
}


def describe(table: TextTable) -> TextFormat | None:
    """Describe the table if its columns are those of a board that can be told by them."""
    if table.titles or table.width < 4:
        return None
    for name, board in _BOARDS.items():
        for skipped in (0, 1):  # pandas puts its row numbers first
            if _fits(table, board, skipped) and _is_like(table, name, board, skipped):
                guess = (
                    f"The board is told by the file's {table.width} columns. If it was another, "
                    f"name it as {table.name}@BOARD."
                )
                return _format(table, name, board, skipped, guess)
    last = table.width - 1
    if (
        is_unix_time(table.values(last - 1))
        and is_marker_column(table, last)
        and _is_whole(table, 0)
    ):
        raise InputError(
            f"{table.name} looks like a file of BrainFlow, but its {table.width} columns don't "
            f"tell the board. Name it, as in {table.name}@crown. If the file is not BrainFlow's, "
            "add a first line with a title for each column."
        )
    return None


def describe_board(table: TextTable, wanted: str) -> TextFormat:
    """Describe the table as a file of the board with that name or number."""
    name = _plain_name(wanted)
    name, board = (name, _BOARDS[name]) if name in _BOARDS else _from_brainflow(name)
    for skipped in (0, 1):
        if _fits(table, board, skipped):
            return _format(table, name, board, skipped)
    raise InputError(
        f"The {table.width} columns of {table.name} are not those of BrainFlow's board {name}, "
        f"which has its timestamps in column {board['timestamp_channel'] + 1}. Name the board that "
        "recorded it."
    )


def is_marker_column(table: TextTable, at: int) -> bool:
    values = table.values(at)
    return len(values) > 0 and bool(np.mean(values == 0) > 0.5)


def _plain_name(name: str) -> str:
    return name.casefold().replace("_board", "").replace("_", "-").removesuffix("-board")


def _from_brainflow(name: str) -> tuple[str, Mapping[str, Any]]:
    try:
        shim = importlib.import_module("brainflow.board_shim")
    except ImportError:
        raise InputError(
            f"The board '{name}' is not known without the package brainflow. Install that with "
            f"pip install brainflow. {suggest(name, _BOARDS)}"
        ) from None
    numbers = {_plain_name(board.name): board.value for board in shim.BoardIds if board.value > -2}
    name = next((known for known, number in numbers.items() if str(number) == name), name)
    if name not in numbers:
        raise InputError(f"BrainFlow has no board '{name}'. {suggest(name, numbers)}")
    board: Mapping[str, Any] = shim.BoardShim.get_board_descr(numbers[name])
    if not board.get("eeg_channels"):
        raise InputError(f"BrainFlow's board {name} records no EEG. Name the board of the file.")
    return name, board


def _fits(table: TextTable, board: Mapping[str, Any], skipped: int) -> bool:
    time = board["timestamp_channel"] + skipped
    # Early versions wrote no marker column after the time.
    widths = (time + 1, time + 2, board.get("num_rows", 0) + skipped)
    numbered = not skipped or is_count(table.values(0))
    return table.width in widths and numbered and is_unix_time(table.values(time))


def _is_whole(table: TextTable, at: int) -> bool:
    values = table.values(at)
    return len(values) > 0 and bool(((values >= 0) & (values % 1 == 0)).all())


def _is_like(table: TextTable, name: str, board: Mapping[str, Any], skipped: int) -> bool:
    """Return whether the numbers bear a board out, since any table may have as many columns."""
    if not _is_whole(table, board["package_num_channel"] + skipped):
        return False
    eeg = table.numbers[:, [at + skipped for at in board["eeg_channels"]]]
    if name.startswith("muse"):
        steps = eeg[np.isfinite(eeg)] / _MUSE_STEP_UV
        marked = table.width == board["marker_channel"] + skipped + 1
        return marked and bool(np.mean(np.abs(steps - np.round(steps)) < 0.05) > 0.95)
    motion = np.nan_to_num(table.numbers[:, [at + skipped for at in board["accel_channels"]]])
    return bool(np.abs(motion).max() <= 16)  # in g, where more EEG would be far larger


def _format(
    table: TextTable, name: str, board: Mapping[str, Any], skipped: int, *notes: str
) -> TextFormat:
    known: dict[int, TextColumn] = {}
    for sensor in _SENSORS:
        for number, at in enumerate(board.get(f"{sensor}_channels", ()), 1):
            known[at] = TextColumn(
                f"{'Aux' if sensor == 'other' else sensor.title()} {number}", "misc"
            )
    sites = [] if name.startswith(_FREE_LEADS) else board.get("eeg_names", "").split(",")
    if len(sites) != len(board["eeg_channels"]) or not sites[0]:
        sites = [f"Ch{number + 1}" for number in range(len(board["eeg_channels"]))]
        notes = (*notes, NO_SITES)
    for at, site in zip(board["eeg_channels"], sites, strict=True):
        known[at] = TextColumn(site, "eeg", "µV")
    known[board["package_num_channel"]] = TextColumn("Package", "counter")
    known[board["timestamp_channel"]] = TextColumn("Timestamp", "time")
    known[board["marker_channel"]] = TextColumn("Marker", "marker")
    if name == "unicorn":
        known[16] = TextColumn("Validation", "valid")
    columns = (
        known.get(at - skipped, TextColumn(f"column {at + 1}", "unused"))
        for at in range(table.width)
    )
    return TextFormat(
        f"BrainFlow's file of the board {name}",
        tuple(columns),
        fixed_hz=(board["sampling_rate"], *board.get("other_rates_hz", ())),
        notes=notes,
    )
