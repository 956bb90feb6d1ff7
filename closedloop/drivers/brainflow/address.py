"""What follows `brainflow:` in a source: a board, and the settings of its connection."""

import os
import re
from collections.abc import Mapping

from closedloop.errors import InputError, suggest

# For a list to choose from. Every board that BrainFlow knows can be named.
COMMON_BOARDS = (
    *("synthetic", "cyton?serial_port=", "cyton-daisy?serial_port=", "ganglion-native"),
    *("muse-2", "muse-s", "unicorn", "brainbit", "crown"),
)
_EXAMPLE = "brainflow:cyton?serial_port=COM3"


def split_address(address: str) -> tuple[str, dict[str, str]]:
    """Return the board's name and the settings in `BOARD?KEY=VALUE&KEY=VALUE`."""
    board, _, query = address.partition("?")
    if not board.strip():
        raise InputError(f"brainflow: needs a board's name, as in {_EXAMPLE}.")
    settings = {}
    for setting in filter(None, query.split("&")):
        key, _, value = (part.strip() for part in setting.partition("="))
        if not value:
            raise InputError(
                f"The board's setting '{key}' has no value. Write it as in {_EXAMPLE}."
            )
        settings[key.casefold().replace("-", "_")] = value
    return board.strip(), settings


def find_board(wanted: str, ids: Mapping[str, int]) -> tuple[str, int]:
    """Return our name and the id of a board, given its id or its name in any spelling.

    `ids` goes by BrainFlow's own names, such as CYTON_DAISY_BOARD.
    """
    boards = {name.replace("_BOARD", "").lower().replace("_", "-"): n for name, n in ids.items()}
    boards.pop("no", None)
    for name, number in boards.items():
        if wanted == str(number) or _letters(wanted) == _letters(name):
            return name, number
    if _letters(wanted) == "playback":
        return find_board("playback-file", ids)
    raise InputError(f"BrainFlow has no board '{wanted}'. {suggest(wanted, boards)}")


def require_own_port(source: object, stimulator_port: str | None) -> None:
    """Refuse a board on the stimulator's port, to which BrainFlow would write its own commands."""
    if not (stimulator_port and isinstance(source, str) and source.startswith("brainflow:")):
        return
    port = split_address(source.removeprefix("brainflow:"))[1].get("serial_port")
    if port and os.path.realpath(port).casefold() == os.path.realpath(stimulator_port).casefold():
        raise InputError(
            f"The board and the stimulator are both given the port {port}. Give each its own; "
            "`closedloop device` lists the ports."
        )


def _letters(name: str) -> str:
    return re.sub(r"[\W_]|boardids|board|^openbci", "", name.casefold())
