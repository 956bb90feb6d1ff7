"""Turns a table that has a channel in each line into one that has a sample in each."""

from collections.abc import Callable, Iterable, Iterator

from closedloop.eeg.readers.text.cells import Notation, is_value
from closedloop.eeg.readers.text.spill import SpillFile
from closedloop.errors import InputError
from closedloop.protocol.limits import MAX_CHANNELS

_CELLS_A_PART = 2000
_FEWEST_SAMPLES = 16


def turned(
    name: str, blocks: Iterable[list[str]], notation: Notation
) -> tuple[tuple[str, ...], Callable[[], Iterator[list[str]]]]:
    """Return the lines above the table, and a source of its columns as lines with tabs."""
    spill = SpillFile()
    above: list[str] = []
    channels: list[list[tuple[int, int]]] = []  # where each part of each channel is
    lengths = set()
    for line in (line for block in blocks for line in block):
        cells = notation.split(line.rstrip(notation.separator + " "))
        if sum(map(is_value, cells[:_CELLS_A_PART])) < _FEWEST_SAMPLES:
            above.append(line[:1000])
            continue
        lengths.add(len(cells))
        if len(lengths) > 1 or len(channels) > MAX_CHANNELS:
            raise InputError(
                f"{name} seems to have a channel in each line, but its lines are too many or "
                "differ in length. Save it with a row for each sample."
            )
        parts = (cells[at : at + _CELLS_A_PART] for at in range(0, len(cells), _CELLS_A_PART))
        channels.append([spill.append("\t".join(part).encode()) for part in parts])

    def across() -> Iterator[list[str]]:
        for places in zip(*channels, strict=True):
            columns = [spill.read(*place).decode().split("\t") for place in places]
            yield ["\t".join(row) for row in zip(*columns, strict=False)]
        yield [""]

    return tuple(above), across
