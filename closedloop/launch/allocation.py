"""Which arm of its study a session is in, and what a sham would show its participant."""

import zlib
from pathlib import Path

from closedloop.errors import InputError, listing
from closedloop.feedback.allocation import REAL, SHAM, Key, read_key
from closedloop.feedback.groups import Allocation
from closedloop.feedback.yoked_sham import Donor
from closedloop.protocol.schedule import schedule
from closedloop.protocol.schema import Protocol
from closedloop.store.summary import Enrolment

EVERY_CONDITION = "every condition"


def assign_group(
    protocol: Protocol,
    participant: str | None,
    period: int | None = None,
    seed: int = 0,
    from_block: int = 1,
) -> tuple[Allocation, Enrolment]:
    """Return the participant's allocation, and what the summary may say of it.

    All groups are validated alike, so an error can't unblind anyone.
    """
    if period is not None and period < 1:
        raise InputError(f"--period is {period}, but periods count from 1.")
    control, key = protocol.control, key_of(protocol)
    group = REAL if control is None else SHAM
    enrolment: Enrolment = {"participant": participant, "group": group}
    whose = (participant or "").strip().casefold() + (f" {period}" if period else "")
    if key:
        participant = key.listed(participant)
        group = key.arm_of(participant, period) if arms_of(protocol) else EVERY_CONDITION
        whose = key.order_of(participant, period) if protocol.seals_stimulation else whose
        enrolment = {"participant": participant, "group": None, "key_id": key.id}
        if key.opened:
            enrolment["key_opened"] = key.opened
    elif protocol.seals_stimulation:  # a rehearsal, in which the seed takes the key's place
        arms = arms_of(protocol) or [EVERY_CONDITION]
        group = arms[(zlib.crc32(whose.encode()) + seed) % len(arms)]
        enrolment["group"] = None
    if period:
        enrolment["period"] = period
    if whose and any(getattr(each, "order", "") == "per-participant" for each in protocol.blocks):
        enrolment["shuffled_by"] = whose
    donor = None
    if control and control.sessions:
        turn = (zlib.crc32((participant or "").encode()) + seed) % len(control.sessions)
        donor = Donor(Path(control.sessions[turn]), protocol, schedule(protocol, seed, from_block))
        enrolment["donor"] = control.sessions[turn]
    return Allocation(group, donor, whose), enrolment


def arms_of(protocol: Protocol) -> list[str]:
    """Return the arms of which a session is in one. There are none if each has every condition."""
    if not protocol.seals_stimulation:
        return [REAL, SHAM]
    allocated = filter(protocol.is_allocated, protocol.whole_stimulation_blocks)
    return next((list(each.variants()) for each in allocated), [])


def key_of(protocol: Protocol) -> Key | None:
    """Return the protocol's key, and refuse one that was made for other arms."""
    if not (protocol.control and protocol.control.key):
        return None
    key, arms = read_key(Path(protocol.control.key)), arms_of(protocol)
    if arms and set(arms) != set(key.arms):
        raise InputError(
            f"The key's arms are {listing(key.arms)}, but the protocol's are {listing(arms)}. Make "
            f"a key with `closedloop allocate --arms {','.join(arms)}`."
        )
    if key.crossover and not arms:
        raise InputError(
            'With stimulation = "shuffled" each session has every condition, so a crossover key '
            'has no effect. Use "allocated", or make the key without --crossover.'
        )
    return key
