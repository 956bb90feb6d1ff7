"""A protocol in plain words, for `closedloop check`, the arming question and the report."""

from closedloop.protocol.describe_feedback import (
    describe_biomarker,
    describe_control,
    describe_feedback,
    describe_progress,
    describe_trials,
)
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import GUIDED_S, AnyBlock, CalibrationBlock
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.maps import Map
from closedloop.protocol.tables.osc import osc_destination, osc_name
from closedloop.protocol.tables.pads import describe_pads
from closedloop.protocol.tables.questions import RatingBlock, WaitBlock
from closedloop.protocol.tables.signal import Cleaning
from closedloop.protocol.tables.stimulation import StimulationBlock


def describe(protocol: Protocol) -> list[str]:
    signal, cleaning = protocol.signal, protocol.cleaning
    lines = [protocol.description] if protocol.description else []
    chunks = f"in chunks of {signal.chunk_ms:g} ms"
    if signal.follow_pushes:
        chunks = f"as the amplifier sends it, with a row in the tables every {signal.chunk_ms:g} ms"
    lines.append(
        f"EEG is filtered to {signal.band_hz[0]:g}–{signal.band_hz[1]:g} Hz {chunks}. "
        f"BSS-REG is {cleaning.bss_reg}, and AC-REG is {cleaning.ac_reg}."
    )
    if cleaning.buffer_ms != Cleaning().buffer_ms:
        lines.append(f"Cleaning goes by a buffer of {cleaning.buffer_ms:g} ms.")
    if cleaning.muscle_percent == "off":
        lines.append("Muscle in a biomarker causes no hold, so a tense jaw may earn its reward.")
    elif cleaning.muscle_percent != Cleaning().muscle_percent:
        lines.append(f"Muscle may add {cleaning.muscle_percent:g}% to a band before a hold.")
    if cleaning.bad_channels is not None:
        listed = ", ".join(cleaning.bad_channels) or "none"
        lines.append(f"Bad channels are not looked for in the calibration, but listed: {listed}.")
    lines += [
        f"'{name}' is {describe_biomarker(each, protocol)}."
        for name, each in protocol.biomarkers.items()
    ]
    lines += [
        f"The marker '{marker}' is set where the EMG of {label} rises to "
        f"{signal.movement_threshold:g} times its resting size, after {signal.movement_rest_s:g} s "
        "of rest. That channel is no sign of artifacts."
        for label, marker in signal.movement_markers.items()
    ]
    lines += [f"'{name}' maps {_map(each, protocol)}." for name, each in protocol.maps.items()]
    if signal.osc:
        lines.append(_osc(protocol))
    if protocol.pads:
        lines.append(describe_pads(protocol.pads))
    lines += [
        f"{number}. {describe_block(block, protocol)}"
        for number, block in enumerate(protocol.blocks, 1)
    ]
    lines += [
        f"'{name}' is tested against the phase of each pulse or trial: {each.describe()}."
        for name, each in protocol.responses.items()
    ]
    lines += describe_progress(protocol.screen)
    safety = protocol.safety
    pulsing = [block for block in protocol.stimulation_blocks if block.may_pulse]
    if pulsing and (safety.min_interval_s or safety.max_pulses):
        own_s = min((block.pulse_interval_s for block in pulsing), default=0)
        interval_s = max(safety.min_interval_s or 0, own_s)
        lines.append(describe_pulse_limits(interval_s, safety.max_pulses))
    if protocol.stimulation_blocks and safety.require_titration:
        lines.append("Real current flows only for a participant who has been titrated.")
    return [*lines, describe_control(protocol.control)] if protocol.control else lines


def describe_pulse_limits(min_interval_s: float, max_pulses: int | None) -> str:
    apart = f"at least {min_interval_s:g} s apart" if min_interval_s else "NOT kept apart"
    count = f"at most {max_pulses} are given" if max_pulses else "their number has NO limit"
    return f"Pulses (triggers or bursts) are {apart}, and {count} in this session."


def describe_block(block: AnyBlock, protocol: Protocol) -> str:
    if isinstance(block, WaitBlock | RatingBlock):
        return _prompt(block)
    length = "until the source ends" if block.duration_s is None else f"for {block.duration_s:g} s"
    text = f"{block.kind.capitalize()} {length}"
    if isinstance(block, FeedbackBlock):
        text += describe_trials(block, block.trials, len(block.conditions))
        text += describe_feedback(block, protocol)
    elif isinstance(block, StimulationBlock):
        text += _conditions(block, protocol)
    elif isinstance(block, CalibrationBlock):
        if block.guided:
            text += f", of which {GUIDED_S} s ask for blinks, eye movements and a tense face"
        if block.cues:
            text += f", with the cues {', '.join(block.cues)} in turn, for {block.cue_s:g} s each"
    return text + "."


def _osc(protocol: Protocol) -> str:
    text = "Feedback goes over OSC to {}, port {}".format(*osc_destination(protocol.signal.osc))
    if sent := [f"/closedloop/biomarker/{osc_name(name)}" for name in protocol.osc_biomarkers]:
        return f"{text}, with {', '.join(sent)}."
    return (
        text + ", without biomarkers, which would undo the sham" * bool(protocol.biomarkers) + "."
    )


def _prompt(block: WaitBlock | RatingBlock) -> str:
    limit = f", for {block.duration_s:g} s at most" if block.duration_s else ""
    if isinstance(block, WaitBlock):
        return f"Wait for a key{limit}."
    names = ", ".join(each.name for each in block.asked)
    return f"Questions: {names}{limit and f'{limit} each'}."


def _conditions(block: StimulationBlock, protocol: Protocol) -> str:
    """Return the rest of a sentence that begins "Stimulation for 10 s"."""
    allocated, count = protocol.is_allocated(block), len(block.conditions)
    trials = round(protocol.stimulation_s(block) / block.duration_s)
    text = " at most" * bool(block.count)
    text += describe_trials(block, trials, 0 if allocated or block.pulse_by_pulse else count)
    if allocated:
        text += ", in ONE of these conditions"
    elif block.pulse_by_pulse and count > 1:
        text += f", pulse by pulse in {block.order} order"
    each = (
        f"({label}) " * bool(label) + _stimulation(variant, protocol)
        for label, variant in block.variants().items()
    )
    text += f": {'; '.join(each)}"
    if trials > 1 and any(each.needs and not each.may_pulse for each in block.variants().values()):
        text += ". Once current has flowed for so long, later trials skip the open loop"
    if block.count:
        text += f". It ends with pulse {block.count}"
    if block.interval_s and block.interval_s[0] < block.interval_s[1]:
        text += ". The least wait after a pulse is drawn from {:g}–{:g} s".format(*block.interval_s)
    for name, (lowest, highest) in (block.when or {}).items():
        text += (
            f". A pulse needs '{name}' between its running percentiles {lowest:g} and {highest:g}"
        )
    if block.feedback:
        text += f". Feedback meanwhile{describe_feedback(block.feedback, protocol)}"
    return text


def _map(settings: Map, protocol: Protocol) -> str:
    return f"{settings.describe()}, by {(settings.inverse or protocol.inverse).describe()}"


def _stimulation(block: StimulationBlock, protocol: Protocol) -> str:
    name = protocol.biomarker_of(block)
    if block.pulse_by_pulse and not block.current_ma_pp:
        return "timed like a pulse and logged, but not given (sham)"
    if block.stimulus:
        return block.describe(name)
    frequency = (
        f" at {block.frequency_hz:g} Hz"
        if block.frequency_hz
        else " at the rhythm's own frequency" * bool(name)
    )
    dose = f"up to {block.current_ma_pp:g} mA peak to peak{frequency}"
    if block.carrier_hz:
        dose += f", as the envelope of a {block.carrier_hz:g} Hz carrier"
    text = f"{dose}, {block.describe(name)}, with ramps of {block.ramp_s:g} s"
    if block.on_s:
        return (
            f"{text}. It is on for {block.on_s:g} s, in whole cycles, then off for "
            f"{block.off_s:g} s to read EEG"
        )
    if block.needs and not block.may_pulse:
        text += f". The first {block.settle_s:g} s are open loop"
    if protocol.pauses_to_verify(block):
        when = ". If it is continuous" if block.may_pulse else "; after that"
        text += f"{when}, short pauses (7% of the time) test the biomarker"
    return text
