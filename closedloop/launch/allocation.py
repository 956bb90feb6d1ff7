"""Which group a session's participant is in, and what a sham would show them."""

import zlib
from pathlib import Path

from closedloop.feedback.allocation import REAL, SHAM, read_key
from closedloop.feedback.groups import Allocation
from closedloop.feedback.yoked_sham import Donor
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.store.summary import Enrolment


def assign_group(
    protocol: Protocol, steps: list[Step], participant: str | None, seed: int
) -> tuple[Allocation, Enrolment]:
    """Return the participant's allocation, and what the summary may say of it.

    Both groups are validated alike, so an error can't unblind anyone.
    """
    control = protocol.control
    if control is None:
        return Allocation(), {"participant": participant, "group": REAL}
    group = SHAM
    enrolment: Enrolment = {"participant": participant, "group": SHAM}
    if control.key:
        key = read_key(Path(control.key))
        participant = key.listed(participant)
        group = key.groups()[participant]
        enrolment = {"participant": participant, "group": None, "key_id": key.id}
        if key.opened:
            enrolment["key_opened"] = key.opened
    donor = None
    if control.sessions:
        turn = (zlib.crc32((participant or "").encode()) + seed) % len(control.sessions)
        donor = Donor(Path(control.sessions[turn]), protocol, steps)
        enrolment["donor"] = control.sessions[turn]
    return Allocation(group, donor), enrolment
