"""The settings that were changed while a session ran, and the parts into which they cut it."""

import re
from collections.abc import Iterator
from itertools import pairwise

from closedloop.protocol.live_changes import changed, remapped
from closedloop.protocol.schema import Protocol
from closedloop.store.reader import Session
from closedloop.store.summary import ChangeSummary, PartResults, StepSummary


def changes(session: Session) -> list[ChangeSummary]:
    return list(session.summary.get("changes", []))


def told(change: ChangeSummary) -> str:
    old, new = (re.sub(r"\.0\b", "", str(each)) for each in (change["from"], change["value"]))
    return f"At {change['onset_s']:.1f} s, {change['key']} was changed from {old} to {new}."


def history(session: Session, first: Protocol) -> list[tuple[float, Protocol]]:
    """Return each protocol that was in force, and from when."""
    stages = [(0.0, first)]
    for each in changes(session):
        stages.append((each["onset_s"], changed(stages[-1][1], each["key"], each["value"], first)))
    return stages


def parts(block: StepSummary) -> Iterator[tuple[float, float, PartResults]]:
    """Give the start, stop and results of each stretch of a block with no change of settings."""
    each: list[PartResults] = block.get("parts") or [block]
    edges = [*(part["onset_s"] for part in each), block["onset_s"] + block["duration_s"]]
    return zip(edges, edges[1:], each, strict=False)


def map_parts(stages: list[tuple[float, Protocol]], name: str) -> list[tuple[float, Protocol]]:
    """Return the stages with which a map began anew."""
    later = (new for old, new in pairwise(stages) if name in remapped(old[1], new[1]))
    return [stages[0], *later]
