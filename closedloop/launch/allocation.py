"""Which group a session's participant is in, and what a sham would show them."""

import zlib
from pathlib import Path
from typing import Any

from closedloop.feedback.allocation import REAL, SHAM, read_key
from closedloop.feedback.yoked_sham import Donor
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.session.blocks.feedback import Allocation


def assign_group(
    protocol: Protocol, steps: list[Step], participant: str | None, seed: int
) -> tuple[Allocation, dict[str, Any]]:
    """Also what the summary may say of it. No check depends on the group, or it would tell."""
    control, facts = protocol.control, {"participant": participant}
    if control is None:
        return Allocation(), facts | {"group": REAL}
    group, facts = SHAM, facts | {"group": SHAM}
    if control.key:
        key = read_key(Path(control.key))
        participant = key.listed(participant)
        group = key.groups()[participant]
        facts = {"participant": participant, "group": None, "key_id": key.id}
        facts |= {"key_opened": key.opened} if key.opened else {}
    donor = None
    if control.sessions:
        turn = (zlib.crc32((participant or "").encode()) + seed) % len(control.sessions)
        donor = Donor(Path(control.sessions[turn]), protocol, steps)
        facts["donor"] = control.sessions[turn]
    return Allocation(group, donor), facts
