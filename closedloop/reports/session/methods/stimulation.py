"""A session's stimulation: its device, its strategies, the dose that was given, and its tests."""

from collections.abc import Iterator
from statistics import fmean

from closedloop.protocol.tables.pads import Pad, shares
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.reports.session.dose import ConditionRun, condition_runs, given_in
from closedloop.reports.session.field import SessionField
from closedloop.reports.session.learning import active_s
from closedloop.reports.session.methods.blinding import blinding
from closedloop.reports.session.methods.conduct import Conduct
from closedloop.reports.session.methods.phrases import (
    capitalised,
    counted,
    lasting,
    named,
    series,
    span,
    was,
)
from closedloop.reports.session.methods.procedure import by_block
from closedloop.stimulation.gate import LONG_HOLD_S

_DEVICES = {
    "closedloop": "a serially controlled waveform generator",
    "ni": "a National Instruments analog output card",
    "scpi": "a function generator",
    "trigger-box": "a trigger box",
    "sound": "the computer's sound card",
}


def stimulation(conduct: Conduct, field: SessionField | None) -> Iterator[str]:
    if not conduct.stimulation:
        return
    protocol = conduct.protocol
    yield from _device(conduct, field)
    ran = condition_runs(conduct.session, protocol)
    for block_run, whole in conduct.stimulation:
        runs = {run.label: run for run in ran if run.number == block_run.number}
        for label, block in whole.variants().items():
            if conduct.sealed or label in runs:
                where = [f"the condition '{label}'"] * bool(label)
                where += [f"block {block_run.place}"] * (len(conduct.stimulation) > 1)
                opening = f"in {' of '.join(where)}, " * bool(where)
                yield f"{capitalised(opening + _condition(conduct, block, runs.get(label)))}."
    yield from by_block([(run, _manner(conduct, whole)) for run, whole in conduct.stimulation])
    yield from _verification(conduct, ran)
    for name, response in protocol.responses.items():
        unit = "pulse" if any(each.pulse_by_pulse for _, each in conduct.stimulation) else "trial"
        yield f"The outcome '{name}' of each {unit} was {response.describe()}."
    yield from _control(conduct)


def _device(conduct: Conduct, field: SessionField | None) -> Iterator[str]:
    protocol, stimulator = conduct.protocol, conduct.summary["stimulator"]
    profile = stimulator["profile"]
    device = _DEVICES.get(profile["driver"], f"the laboratory's own driver '{profile['driver']}'")
    what = "Transcranial alternating current stimulation (tACS)"
    if conduct.gave_triggers:
        what = "Auditory stimulation" if protocol.stimulus == "sound" else "Triggered stimulation"
    if stimulator["emulated"]:
        yield f"{what} was a dry run: the commands went to an emulator, and nobody was stimulated."
    elif protocol.stimulus == "sound":
        yield f"{what} was given through {device}."
    elif conduct.gave_triggers:
        yield f"{what} was given through {device}, to a stimulator that set the intensity itself."
    else:
        yield (
            f"{what} was controlled through {device}, into a stimulator with a gain of "
            f"{profile['gain_ma_per_v']:g} mA/V."
        )
        yield (
            "The stimulator's output was recorded with the EEG; currents are given as commanded."
            if conduct.records_current
            else "The stimulator's output was not recorded, so currents are given as commanded."
        )
    if not stimulator["emulated"] and (latency_ms := profile.get("latency_ms")):
        yield f"Commands were timed to allow for a hardware latency of {latency_ms:g} ms."
    if protocol.pads:
        pads = list(zip(protocol.pads, shares(protocol.pads), strict=True))
        one, other = (series(_pad(pad) for pad, at in pads if at * sign > 0) for sign in (1, -1))
        yield f"The protocol placed the stimulation electrodes at {one} against {other}."
    if field and conduct.gave_current:
        means = series(field.means)
        yield (
            f"For {field.strengths.current_ma_pp:.3g} mA peak to peak, a finite-element model "
            f"({field.strengths.head}) estimated a mean peak electric field of {means}."
        )


def _pad(pad: Pad) -> str:
    if isinstance(pad.size_mm, tuple):
        return "{} ({:g} × {:g} mm)".format(pad.label, *pad.size_mm)
    return f"{pad.label} (a disc of {pad.size_mm:g} mm)"


def _condition(conduct: Conduct, block: StimulationBlock, run: ConditionRun | None) -> str:
    """Return a clause on one condition's stimulus: as it was given, or with no `run` as planned."""
    name = conduct.protocol.biomarker_of(block)
    given = given_in(conduct.session, run) if run else None
    if block.pulse_by_pulse and not block.current_ma_pp:
        pulses = counted(given.withheld, "pulse") if given else "pulses"
        verb = was(given.withheld if given else 2)
        return f"{pulses} {verb} timed and logged like the others, but withheld (sham)"
    late = f" ({given.late} late)" if given and given.late else ""
    if conduct.gave_triggers:
        sent = f"; {given.pulses or 'none'} {was(given.pulses or 1)} sent{late}" if given else ""
        return block.account(name, f"{block.stimulus or 'trigger'}s") + sent
    most_ma_pp = (given and given.most_ma_pp) or block.current_ma_pp
    sizes = [*_frequency(block, name, run), f"up to {round(most_ma_pp, 2):g} mA peak to peak"]
    text = f"{block.account(name, None)}, at {series(sizes)}"
    if given is None:
        return text
    if not given.most_ma_pp:
        return f"{text}, but in this session none was commanded"
    bursts = f"{counted(given.pulses, 'burst')}{late} and " * bool(given.pulses)
    return f"{text}, for {bursts}{lasting(given.flowed_s)} in all"


def _frequency(block: StimulationBlock, name: str | None, run: ConditionRun | None) -> list[str]:
    if block.frequency_hz:
        return [f"{block.frequency_hz:g} Hz"]
    if not name or block.current == "unknown":
        return []
    found_hz = run.results.get("frequency_hz") if run else None
    at_rest = f" ({found_hz:.1f} Hz in the calibration)" if found_hz else ""
    return [f"the rhythm's own frequency{at_rest}"]


def _manner(conduct: Conduct, whole: StimulationBlock) -> Iterator[str]:
    """Give the clauses on what a block's conditions share."""
    variants = whole.variants().values()
    if conduct.gave_current and whole.current != "unknown":
        profile = conduct.summary["stimulator"]["profile"]
        slew = min(profile["max_slew_ma_pp_per_s"], conduct.protocol.safety.max_slew_ma_pp_per_s)
        ramp_s = max(whole.ramp_s, whole.highest_ma_pp / slew)
        yield f"the ramps between zero and the full current took {ramp_s:.3g} s"
    if whole.carrier_hz:
        yield (
            f"the waveform was the envelope of a {whole.carrier_hz:g} Hz carrier "
            "(amplitude-modulated tACS)"
        )
    if whole.on_s:
        yield (
            f"the current was on for the whole cycles that fit in {whole.on_s:g} s and then off "
            f"for {whole.off_s:g} s, and the EEG was read only while it was off"
        )
    if any(each.needs and not each.may_pulse for each in variants):
        if whole.settle_s and not whole.on_s:
            yield (
                f"the loop was closed only after the first {whole.settle_s:g} s of current, in "
                "which the artifact removal adapted"
            )
        yield (
            "whenever the EEG or the biomarker was unreliable, the current kept its last setting, "
            f"and it ramped down if that lasted over {LONG_HOLD_S:g} s"
        )
    if whole.interval_s and whole.interval_s[0] < whole.interval_s[1]:
        yield f"the least wait after each pulse was drawn from {span(whole.interval_s, 's')}"
    elif whole.pulse_by_pulse and whole.pulse_interval_s:
        least_s = max(whole.pulse_interval_s, conduct.protocol.safety.min_interval_s or 0)
        yield f"pulses were at least {least_s:g} s apart"
    for name, (lowest, highest) in (whole.when or {}).items():
        yield (
            f"a pulse was given only while '{name}' lay between percentiles {lowest:g} and "
            f"{highest:g} of its latest minute"
        )
    if whole.needs and whole.pulse_by_pulse:
        yield "no pulse was given while the EEG or the biomarker was unreliable"


def _never_closed(run: ConditionRun) -> bool:
    """Whether it was over before its current had begun to follow the EEG."""
    block = run.block
    if not block.needs or block.may_pulse or block.on_s:
        return False
    return all(step.get("settling_s", block.settle_s) > active_s(step) - 0.2 for step in run.steps)


def _verification(conduct: Conduct, runs: list[ConditionRun]) -> Iterator[str]:
    protocol = conduct.protocol
    test = (
        "to test that the biomarker followed the brain and not a residue of the artifact, since a "
        "true rhythm runs on through a pause"
    )
    if conduct.sealed:
        variants = (each for _, whole in conduct.stimulation for each in whole.variants().values())
        if any(map(protocol.pauses_to_verify, variants)):
            yield f"Closed-loop current was paused briefly from time to time, {test}."
        return
    tested = (step for run in runs if protocol.pauses_to_verify(run.block) for step in run.steps)
    if pauses_s := [stop - start for step in tested for start, stop in step.get("pauses_s", [])]:
        yield (
            f"The current had {counted(len(pauses_s), 'pause')} of about "
            f"{1e3 * round(fmean(pauses_s), 2):.0f} ms, {test}."
        )
    if unclosed := [run for run in runs if _never_closed(run)]:
        where = f" in {series(_name(conduct, run) for run in unclosed)}" * (len(runs) > 1)
        yield f"The stimulation{where} ended before the loop had been closed."
    judged = [run for run in runs if "lock_verified" in run.results]
    for verdict, words in ((True, "was"), (False, "could not be")):
        if own := [run for run in judged if run.results["lock_verified"] == verdict]:
            where = f" in {series(_name(conduct, run) for run in own)}" * (len(runs) > 1)
            yield f"The phase lock {words} verified{where}."


def _name(conduct: Conduct, run: ConditionRun) -> str:
    places = (each.place for each, _ in conduct.stimulation if each.number == run.number)
    block = f"block {next(places, run.number)}"
    if not run.label:
        return block
    return f"'{run.label}'" + f" of {block}" * (len(conduct.stimulation) > 1)


def _control(conduct: Conduct) -> Iterator[str]:
    protocol = conduct.protocol
    if not protocol.seals_stimulation:
        return
    allocated = [block for _, block in conduct.stimulation if protocol.is_allocated(block)]
    if not allocated:
        yield blinding(conduct, "The order of the conditions")
        return
    period = conduct.summary.get("period")
    which = f", and this was period {period} of a crossover" if period else ""
    yield f"Each session had only one of the conditions {named(allocated[0].variants())}{which}."
    yield blinding(conduct, "The allocation")
