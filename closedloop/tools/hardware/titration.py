"""Titration: current in small steps, until the participant reports phosphenes or discomfort."""

import signal
import sys
from contextlib import ExitStack

from closedloop.drivers.operator import ask, handling_signals, has_terminal, listening
from closedloop.drivers.paced import WallClock
from closedloop.drivers.stimulators.registry import delivers
from closedloop.errors import InputError
from closedloop.launch.stimulator import connection, dose_limits
from closedloop.launch.stimulator.arming_notes import describe_cap, describe_record
from closedloop.protocol import limits
from closedloop.protocol.base import Settings, load
from closedloop.protocol.profile import Profile
from closedloop.protocol.tables.safety import Safety
from closedloop.stimulation.command import DeviceFault
from closedloop.stimulation.dose_log import DoseLog
from closedloop.stimulation.gate import SafetyGate
from closedloop.stimulation.participant import Participant
from closedloop.tools.hardware.steady_current import deliver, steady

_RAMP_MA_PP_PER_S = 0.5


def titrate(
    stimulator: Settings,
    port: str | None,
    participant: str,
    frequency_hz: float,
    step_ma_pp: float,
    hold_s: float,
) -> str:
    """Find and save the most current that a participant tolerates, and return it in words.

    Each question is asked with the current off. With no port, it is a rehearsal and saves nothing.
    """
    profile = load(Profile, stimulator)
    person = Participant(participant)
    _check(profile, frequency_hz)
    caps = dose_limits.strictest(profile, Safety(), person if port else None, personal_cap=False)
    steps = int(caps.current_ma_pp / step_ma_pp + 1e-9)
    if steps < 1 or caps.time_s < hold_s:
        raise InputError(
            "Not one step fits within the profile's cap and what is left of the participant's "
            "daily time. Take smaller steps, or titrate on another day."
        )
    if port:
        plan = (
            f"Steps of {step_ma_pp:g} mA pp at {frequency_hz:g} Hz, {hold_s:g} s each, up to "
            f"{steps * step_ma_pp:g} mA pp. Space or Esc stops the current."
        )
        connection.ask_to_arm(profile, port, [plan, *describe_record(person)], yes=False)

    tolerated = 0.0
    try:
        with ExitStack() as cleanup:
            cleanup.enter_context(handling_signals(signal.default_int_handler))
            gate = connection.connect(profile, port, WallClock(), caps, cleanup)
            if port:
                cleanup.callback(DoseLog(person, gate).close)
            gate.arm()
            for step in range(1, steps + 1):
                if not _is_tolerated(gate, round(step * step_ma_pp, 6), frequency_hz, hold_s):
                    break
                tolerated = round(step * step_ma_pp, 6)
    except InputError as error:
        raise InputError(f"{error} {_nothing_saved(person)}") from None
    except KeyboardInterrupt:
        print(f"\nThe titration was interrupted. {_nothing_saved(person)}", file=sys.stderr)
        raise
    if not port:
        return f"The cap would be {tolerated:g} mA pp. This was a rehearsal, so nothing is saved."
    person.set_cap(tolerated, frequency_hz)
    found = f"{participant}'s cap at {frequency_hz:g} Hz is {tolerated:g} mA pp, from now on."
    if person.cap_ma_pp() == tolerated:
        return found
    return f"{found} A lower one stands, for every frequency: {describe_cap(person)}"


def _nothing_saved(person: Participant) -> str:
    return f"No new cap is saved, so their record stands: {describe_cap(person)}"


def _check(profile: Profile, frequency_hz: float) -> None:
    if delivers(profile) == "triggers":
        raise InputError(
            "A trigger box can't set the current, nor can a sound card. Titrate on the "
            "stimulator itself."
        )
    lowest_hz = 1 / limits.MAX_BURST_S if delivers(profile) == "bursts" else limits.MIN_FREQUENCY_HZ
    if not lowest_hz <= frequency_hz <= profile.max_frequency_hz:
        raise InputError(f"Give --frequency-hz of {lowest_hz:.2f} to {profile.max_frequency_hz:g}.")
    if not has_terminal():
        raise InputError("Titration asks a question after every step. Run it in a terminal.")


def _is_tolerated(gate: SafetyGate, level_ma_pp: float, frequency_hz: float, hold_s: float) -> bool:
    print(f"{level_ma_pp:g} mA pp …", flush=True)
    gate.resume()  # the line has been silent while the question stood
    request = steady(gate, level_ma_pp, frequency_hz)
    ramp_s = level_ma_pp / _RAMP_MA_PP_PER_S
    try:
        with listening(keys=True) as operator:
            delivery = deliver(gate, WallClock(), operator, request, hold_s, max(1.0, ramp_s))
    except DeviceFault as fault:
        raise InputError(f"Titration ended, since {fault}. Start again.") from None
    if delivery.stopped:
        return False
    given = max((each.reported_ma_pp or 0 for each in delivery.receipts), default=0)
    if given < 0.95 * level_ma_pp:
        raise InputError(
            f"The device gave {given:.2f} of {level_ma_pp:g} mA pp, so the step tells nothing. "
            "Give a longer --hold-s."
        )
    # Only a plain no goes higher.
    return ask("Any phosphenes or discomfort? (yes/no) ") in ("n", "no")
