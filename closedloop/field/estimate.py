"""The field of a protocol's pads, for `check` and for a session. Without pads, nothing is done."""

from collections.abc import Iterable
from pathlib import Path

from closedloop.field import strengths as files
from closedloop.field.describe import ESTIMATE, Dose, describe_doses, describe_field
from closedloop.field.footprints import footprints
from closedloop.field.solver import ElectricField, field_in
from closedloop.head.model import Head
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import AnyBlock
from closedloop.protocol.tables.stimulation import StimulationBlock


def field_in_words(protocol: Protocol, head: Head, folder: str | Path | None) -> list[str]:
    field, notes = _estimate(protocol, head, folder)
    if not field:
        return notes
    doses: list[Dose] = [
        (number, variant, variant.current_ma_pp)
        for number, block in enumerate(protocol.blocks, 1)
        if isinstance(block, StimulationBlock)
        for variant in block.variants().values()
    ]
    most = _highest_ma_pp(protocol.blocks)
    why = "the most that this protocol gives" if most else "since this protocol sets no current"
    strengths = files.strengths_of(field, head, protocol.rois).at(most or 1)
    lines = describe_field(strengths, why) + describe_doses(doses, strengths.current_ma_pp)
    if any(block.current == "pulses" for _, block, _ in doses):
        lines.append("With a trigger box, the stimulator's own setting decides the current.")
    return [*lines, ESTIMATE]


def field_files(
    protocol: Protocol,
    head: Head,
    folder: str | Path | None,
    blocks: Iterable[AnyBlock],
    cap_ma_pp: float | None,
) -> tuple[dict[str, bytes], list[str]]:
    """Return a session's files, or else a note, for the most that its blocks may give.

    With no cap, the current is not ours to set.
    """
    field, notes = _estimate(protocol, head, folder)
    if not field:
        return {}, notes
    most = min(_highest_ma_pp(blocks), cap_ma_pp or 0)
    strengths = files.strengths_of(field, head, protocol.rois).at(most or 1)
    return files.as_files(strengths, files.map_of(field, head)), notes


def kept_files(session: Path) -> dict[str, bytes]:
    """Return a session's files for its replay, which has no head to compute them from."""
    paths = {name: session / name for name in (files.MAP_FILE, files.STRENGTHS_FILE)}
    return {name: path.read_bytes() for name, path in paths.items() if path.is_file()}


def _estimate(
    protocol: Protocol, head: Head, folder: str | Path | None
) -> tuple[ElectricField | None, list[str]]:
    if not protocol.pads:
        return None, []
    pads = footprints(protocol.pads, head)  # a mistake here is the protocol's, and stops it
    try:
        return field_in(Path(folder) if folder else None, pads), []
    except (ValueError, OSError, MemoryError) as error:  # no session needs its field
        why = "There is too little memory." if isinstance(error, MemoryError) else error
        return None, [f"The pads' electric field is not estimated. {why}"]


def _highest_ma_pp(blocks: Iterable[AnyBlock]) -> float:
    currents = (block.highest_ma_pp for block in blocks if isinstance(block, StimulationBlock))
    return max(currents, default=0)
