"""Connecting a session to a stimulator or its emulator, behind the safety gate."""

import sys
from functools import partial

from closedloop.control.command import DeviceFault
from closedloop.control.gate import Limits, SafetyGate
from closedloop.drivers.serial_line import SerialLine, open_port
from closedloop.drivers.source import Source
from closedloop.drivers.stimulators import make_stimulator
from closedloop.errors import InputError
from closedloop.protocol.describe import describe_block
from closedloop.protocol.profile import Profile
from closedloop.protocol.schema import Protocol
from closedloop.simulation.generator import GeneratorEmulator
from closedloop.simulation.port import EmulatedPort
from closedloop.simulation.source import Simulation


def check_real_port(protocol: Protocol, source: Source, port: str, yes: bool) -> None:
    if not source.live or getattr(source, "is_playback", False):
        raise InputError(
            f"The EEG is replayed or simulated, so current from {port} would follow no brain. "
            "Leave out --port for a dry run."
        )
    if not yes and not (sys.stdin and sys.stdin.isatty()):
        raise InputError(
            "A person must arm a real stimulator. Run this in a terminal, or give --yes."
        )


def connect(
    protocol: Protocol, profile: Profile, port: str | None, source: Source, yes: bool
) -> SafetyGate:
    """An armed gate. With no port, the far end of the line is an emulator."""
    for block in protocol.stimulation_blocks:
        if block.current_ma_pp > profile.max_current_ma_pp:
            raise InputError(
                f"current_ma_pp = {block.current_ma_pp:g} is over the profile's limit of "
                f"{profile.max_current_ma_pp:g}. Lower it."
            )
    if port:
        _ask_to_arm(protocol, profile, port, yes)
        line = SerialLine(partial(open_port, port, profile.baud), profile.baud)
    else:
        simulated = source if isinstance(source, Simulation) else None
        emulator = GeneratorEmulator(
            profile.gain_ma_per_v, simulated.scenario.clock_ppm if simulated else 0
        )
        emulated = EmulatedPort(emulator, source, profile.baud)
        if simulated:
            simulated.connect(emulated, profile.latency_ms / 1000)
        line = SerialLine(lambda: emulated, profile.baud)
    stimulator = make_stimulator(profile, line, source)
    try:
        stimulator.open()
    except DeviceFault as fault:
        stimulator.close()
        raise InputError(
            f"On {port}, {fault}. Check the cable, the port's name and the profile."
        ) from None
    safety = protocol.safety
    caps = Limits(
        min(safety.max_current_ma_pp, profile.max_current_ma_pp),
        safety.max_minutes * 60,
        safety.max_slew_ma_pp_per_s,
        max_frequency_hz=safety.max_frequency_hz,
    )
    gate = SafetyGate(stimulator, source.now, caps)
    gate.arm()
    return gate


def _ask_to_arm(protocol: Protocol, profile: Profile, port: str, yes: bool) -> None:
    print(
        f"Real current will flow, through {port} at {profile.gain_ma_per_v:g} mA/V:",
        file=sys.stderr,
    )
    for block in protocol.stimulation_blocks:
        print(f"  {describe_block(block, protocol)}", file=sys.stderr)
    if not yes:
        print("Type 'arm' to go on: ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().casefold() != "arm":
            raise InputError("The stimulator was not armed, so nothing was started.")
