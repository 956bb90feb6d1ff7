"""What may be delivered: the strictest of product, profile, protocol and participant."""

from closedloop.control.command import Delivers
from closedloop.control.control_strategies import Replay
from closedloop.control.gate import Limits
from closedloop.control.participant import Participant
from closedloop.drivers.stimulators import delivers
from closedloop.errors import InputError
from closedloop.protocol import limits
from closedloop.protocol.blocks import StimulationBlock
from closedloop.protocol.profile import Profile
from closedloop.protocol.schema import Protocol, Safety


def strictest(
    profile: Profile, safety: Safety, participant: Participant | None, personal_cap: bool = True
) -> Limits:
    time_s = 60 * min(profile.max_minutes, safety.max_minutes)
    current_ma_pp = min(profile.max_current_ma_pp, safety.max_current_ma_pp)
    if participant:
        time_s = min(time_s, limits.MAX_STIMULATION_S - participant.stimulated_today_s())
        if personal_cap and (own := participant.cap_ma_pp()) is not None:
            current_ma_pp = min(current_ma_pp, own)
    return Limits(
        current_ma_pp,
        time_s,
        min(profile.max_slew_ma_pp_per_s, safety.max_slew_ma_pp_per_s),
        max_frequency_hz=min(profile.max_frequency_hz, safety.max_frequency_hz),
    )


def check_dose(
    protocol: Protocol,
    blocks: list[StimulationBlock],
    profile: Profile,
    participant: Participant | None,
) -> list[str]:
    """Refuses blocks that the device or the limits don't allow; gives notes on what is reduced."""
    for block in blocks:
        _check_device(protocol, block, delivers(profile))
        _check_profile(protocol, block, profile)
    minutes = sum(block.duration_s for block in blocks) / 60
    if minutes > profile.max_minutes:
        raise InputError(
            f"Stimulation adds up to {minutes:.1f} minutes, over the profile's limit of "
            f"{profile.max_minutes:g}. Shorten it."
        )
    if not (participant and blocks):
        return []
    had = participant.stimulated_today_s() / 60
    if had + minutes > (daily := limits.MAX_STIMULATION_S / 60):
        raise InputError(
            f"{participant.name} has had {had:.1f} minutes of stimulation today, and {minutes:.1f} "
            f"more would pass the daily limit of {daily:g}. Shorten it, or go on another day."
        )
    notes = [f"{participant.name} has had {had:.1f} minutes of stimulation today."]
    cap = participant.cap_ma_pp()
    if cap == 0:
        raise InputError(f"{participant.name} tolerated no current. Titrate again, or don't run.")
    if cap and delivers(profile) == "triggers":
        notes.append(f"Their cap is {cap:g} mA pp. Set that on the stimulator: a trigger can't.")
    elif cap and cap < max(block.current_ma_pp for block in blocks):
        notes.append(f"The current is held to their personal cap of {cap:g} mA pp.")
    return notes


def _check_device(protocol: Protocol, block: StimulationBlock, device: Delivers) -> None:
    # What a lab's own strategy will ask for can't be known; the gate refuses it when it does.
    bursts = block.strategy == "phase-trigger" or block.needs == "any"
    if block.strategy == "replay":
        bursts = Replay(block, protocol.stimulation_number(block)).bursts_only
    if device != "waveforms" and not bursts:
        raise InputError(
            f'"{block.strategy}" needs continuous current, but this stimulator gives only '
            f'{device}. Use strategy = "phase-trigger", or the profile "generator".'
        )
    band_hz = protocol.stimulation_band_hz(block)
    timed = device != "triggers" and block.strategy == "phase-trigger"
    if timed and band_hz and block.burst_cycles / band_hz[0] > limits.MAX_BURST_S:
        raise InputError(
            f"A burst may last {limits.MAX_BURST_S:g} s at most. Lower burst_cycles, set a "
            'higher frequency_hz, or use the profile "trigger-box".'
        )


def _check_profile(protocol: Protocol, block: StimulationBlock, profile: Profile) -> None:
    if block.current_ma_pp > profile.max_current_ma_pp:
        raise InputError(
            f"current_ma_pp = {block.current_ma_pp:g} is over the profile's limit of "
            f"{profile.max_current_ma_pp:g}. Lower it."
        )
    if (band_hz := protocol.stimulation_band_hz(block)) and band_hz[1] > profile.max_frequency_hz:
        raise InputError(
            f"Stimulation may reach {band_hz[1]:g} Hz, over the profile's limit of "
            f"{profile.max_frequency_hz:g}. Lower frequency_hz or the biomarker's band."
        )
