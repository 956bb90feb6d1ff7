"""What the operator must know before arming: whose record applies, and which guards are absent."""

import math

from closedloop.eeg.layout import Layout
from closedloop.errors import listing
from closedloop.protocol.describe import describe_pulse_limits
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.session.blocks.stimulation.current_checks import NO_REFERENCE, reference_scale_ma
from closedloop.stimulation.carrier_meter import is_recorded
from closedloop.stimulation.command import Delivers
from closedloop.stimulation.gate import Limits
from closedloop.stimulation.participant import Participant, similar_ids
from closedloop.stimulation.strategies.base import Forecast


def describe_cap(person: Participant) -> str:
    if titration := person.titration():
        return (
            f"{person.name} was titrated on {titration.date}, and their cap is "
            f"{titration.cap_ma_pp:g} mA pp, found at {titration.frequency_hz:g} Hz."
        )
    return f"{person.name} is NOT titrated, so no personal cap applies."


def describe_record(person: Participant) -> list[str]:
    """Say whether this person was titrated, and how their record could have been missed."""
    others = person.others()
    lines = [describe_cap(person)]
    if person.folder.is_dir():
        lines.append(f"Their record is in {person.folder}.")
    else:
        lines.append(f"They have no record yet in {person.folder.parent}.")
    if not (others or person.titration()):
        lines.append(
            "Nobody else has a record there. If you expected some, a shared folder may not be "
            "mounted, or this may be another login: check CLOSEDLOOP_HOME."
        )
    if similar := similar_ids(person.name, others):
        lines.append(f"Similar ids have records of their own: {listing(similar)}.")
    return lines


def participant_notes(
    person: Participant | None, blocks: list[StimulationBlock], device: Delivers
) -> list[str]:
    if person is None:
        return ["With no --participant, no daily total or personal cap applies."]
    had_minutes = person.stimulated_today_s() / 60
    notes = describe_record(person)
    notes.append(f"{person.name} has had {had_minutes:.1f} minutes of stimulation today.")
    cap = person.cap_ma_pp()
    if cap and device == "triggers":
        notes.append("Set their cap on the stimulator: a trigger can't.")
    elif cap and cap < max(block.current_ma_pp for block in blocks):
        notes.append(f"The current is held to their personal cap of {cap:g} mA pp.")
    return notes


def pulse_notes(
    blocks: list[tuple[StimulationBlock, Forecast]], caps: Limits, device: Delivers, sounds: bool
) -> list[str]:
    """State the interval and the count that hold, and where they cut into the protocol."""
    intervals_s = []
    most = 0.0
    for block, forecast in blocks:
        if forecast.pulse_interval_s is None:
            continue
        intervals_s.append(forecast.pulse_interval_s)
        interval_s = max(forecast.pulse_interval_s, caps.min_interval_s)
        room = math.ceil(block.duration_s / interval_s) if interval_s else math.inf
        most += min(forecast.pulse_count or room, room)
    if not intervals_s:
        return []
    notes = [describe_pulse_limits(max(min(intervals_s), caps.min_interval_s), caps.max_pulses)]
    if 0 < min(intervals_s) < caps.min_interval_s:
        notes.append(
            f"The protocol asks for pulses {min(intervals_s):g} s apart, which the limit overrules."
        )
    if caps.max_pulses and most > caps.max_pulses:
        notes.append(f"After pulse {caps.max_pulses}, the session goes on without any more.")
    elif math.isfinite(most):
        notes.append(f"The blocks have time for {most:.0f} pulses at most.")
    if device == "triggers" and not sounds and not (caps.min_interval_s and caps.max_pulses):
        notes.append(
            "If the triggers fire a TMS coil, set min_interval_s and max_pulses, or use the "
            'profile "tms-single-pulse".'
        )
    return notes


def block_notes(protocol: Protocol, block: StimulationBlock) -> list[str]:
    """Say where a block will not do what its keys suggest, or goes without a check."""
    notes = []
    band_hz = protocol.stimulation_band_hz(block)
    if block.on_s and block.current == "pulses":
        notes.append(f'With on_s and off_s, "{block.strategy}" gives no pulse at all. Remove them.')
    elif block.on_s and band_hz and block.on_s * band_hz[0] < 1:
        notes.append(
            f"on_s = {block.on_s:g} is less than a cycle at {band_hz[0]:g} Hz, which would be "
            f"direct current. The current stays on for one whole cycle, {1 / band_hz[0]:.2g} s."
        )
    if block.needs and block.current == "unknown" and not protocol.follows_phase(block):
        notes.append(
            f"'{block.strategy}' is given no biomarker of kind \"phase\", so nothing checks that "
            "there is a rhythm for it to follow."
        )
    return notes


def guard_notes(
    layout: Layout, calibrated: bool, device: Delivers, carrier_hz: float = 0.0
) -> list[str]:
    """Name the checks that this session's inputs don't allow, up to its fastest carrier."""
    notes = []
    if not calibrated:
        notes.append(
            "With no calibration, only saturated, flat or missing EEG stops the current. Loose "
            "electrodes and large artifacts go unnoticed."
        )
    if device == "triggers":
        return notes
    if not len(columns := layout.columns("reference")):
        notes.append(NO_REFERENCE)
    elif reference_scale_ma(layout) is None:
        notes.append(
            f"The reference '{layout.header.labels[columns[0]]}' is not in mA, so only its "
            "frequency is checked. A wrong size or direct current would go unnoticed."
        )
    rate_hz = layout.as_sampled.rate_hz
    if len(columns) and not is_recorded(carrier_hz, rate_hz):
        notes.append(
            f"At {rate_hz:g} Hz, the amplifier doesn't record a {carrier_hz:g} Hz carrier "
            "at its true size, so the reference can't confirm that it flows, or how large it is."
        )
    return notes
