"""The current that a session gave, from its log of commands, also after a crash."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from closedloop.protocol.limits import WATCHDOG_S
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.stimulation.command import NOT_GIVEN
from closedloop.store.reader import Session
from closedloop.store.summary import UNFINISHED, StepSummary


@dataclass(frozen=True)
class ConditionRun:
    """One condition of a stimulation block, with the steps in which it ran."""

    number: int  # of the block, from 1
    label: str  # empty in a block with no conditions
    block: StimulationBlock  # as this condition has it
    steps: list[StepSummary]

    @property
    def results(self) -> StepSummary:
        """Those of its last trial, whose evidence is of all its trials."""
        return self.steps[-1]

    @property
    def key(self) -> str:
        return f"{self.number}_{self.label}" if self.label else str(self.number)

    def among(self, commands: Any) -> Any:
        """Return the rows of a log of commands that are its own."""
        inside = np.zeros(len(commands), bool)
        for step in self.steps:
            inside |= commands.onset.between(step["onset_s"], step["onset_s"] + step["duration_s"])
        own = commands.condition.isna() | (commands.condition == self.label)  # a stop has none
        return commands[inside & own]


def condition_runs(session: Session, protocol: Protocol) -> list[ConditionRun]:
    """Return each condition that began, in the protocol's order. A sealed session has none."""
    ran = [each for each in session.summary["blocks"] if "strategy" in each]
    if is_open(session, protocol):
        ran += _cut_off(session, protocol)
    found = []
    for number, block in enumerate(protocol.blocks, 1):
        for label, variant in (
            block.variants().items() if isinstance(block, StimulationBlock) else ()
        ):
            own = (each for each in ran if each["number"] == number)
            if steps := [each for each in own if each.get("condition", "") in (label, "")]:
                found.append(ConditionRun(number, label, variant, steps))
    return found


def is_open(session: Session, protocol: Protocol) -> bool:
    """Whether what its stimulation did may be told."""
    return session.files.unsealed or not protocol.seals_stimulation


def delivered(session: Session) -> Any:
    """Return the commands that the device may have acted on."""
    sent = session.stimulation
    return sent[~sent.outcome.isin(NOT_GIVEN)]


class Given(NamedTuple):
    """What one condition gave, by the log of commands. A pulse is a burst or a trigger."""

    pulses: int
    late: int  # of those
    withheld: int  # sham pulses
    most_ma_pp: float
    flowed_s: float


def given_in(session: Session, run: ConditionRun) -> Given:
    during = run.among(delivered(session))
    until_next_s = np.minimum(-during.onset.diff(-1).fillna(0), WATCHDOG_S)
    return Given(
        int(during.burst_s.notna().sum()),
        int((during.outcome == "late").sum()),
        int((run.among(session.stimulation).outcome == "withheld").sum()),
        max(during.current_ma_pp.dropna(), default=0),
        during.burst_s.fillna(until_next_s)[during.current_ma_pp > 0].sum(),
    )


def describe_dose(session: Session, run: ConditionRun) -> str:
    """Say how much a condition gave: its pulses, its highest current, and how long it flowed."""
    given = given_in(session, run)
    if given.withheld:
        return f"{given.withheld} sham pulses, which were not given"
    of_them = f" ({given.late} of them late)" * bool(given.late)
    if session.summary["stimulator"]["delivers"] == "triggers":
        return f"{given.pulses} {run.block.stimulus or 'trigger'}s{of_them}"
    carrier = f" on a {run.block.carrier_hz:g} Hz carrier" if run.block.carrier_hz else ""
    dose = f"up to {given.most_ma_pp:.2g} mA pp{carrier}, for {given.flowed_s:.1f} s in all"
    return f"{given.pulses} bursts{of_them}, " * bool(given.pulses) + dose


def describe_cut(session: Session) -> str:
    """Say what the stimulator was doing when the log of a session that was cut off ends."""
    sent = delivered(session)
    if sent.empty:
        return "No command is on record, but the last tenth of a second may be missing."
    last = sent.iloc[-1]
    what = "was a pulse" if last.burst_s > 0 else f"asked for {last.current_ma_pp:.2g} mA pp"
    return (
        f"The last command on record, at {last.onset:.1f} s, {what}. Those of the last tenth of a "
        "second may be missing."
    )


def _cut_off(session: Session, protocol: Protocol) -> list[StepSummary]:
    """A block enters the summary at its end, so one that never ended is found by its event."""
    summary = session.summary
    done = summary["blocks"]
    first = done[-1]["number"] if done else summary.get("from_block", 1)
    if done:  # its block may have trials left
        last = protocol.blocks[first - 1]
        begun = sum(each["number"] == first and each["kind"] == "stimulation" for each in done)
        left_s = (
            isinstance(last, StimulationBlock)
            and protocol.stimulation_s(last) - begun * last.duration_s
        )
        first += left_s < 1e-6
    later = enumerate(protocol.blocks[first - 1 :], first)
    number, block = next(((n, b) for n, b in later if isinstance(b, StimulationBlock)), (0, None))
    if summary["ended"] != UNFINISHED or block is None:
        return []
    rate_hz = summary["rate_hz"]
    since = round((done[-1]["onset_s"] + done[-1]["duration_s"]) * rate_hz) if done else 0
    events = session.events
    began = events[
        (events.kind == "state") & (events.value == "stimulation") & (events["sample"] >= since)
    ]
    if began.empty:
        return []
    start_s = float(began.onset.iloc[0])
    stop_s = max([start_s, *session.quality.onset.tail(1), *session.stimulation.onset.tail(1)])
    labels = events.value[(events.kind == "trial") & (events["sample"] >= since)]
    results: StepSummary = {
        "kind": block.kind,
        "number": number,
        "condition": next((each for each in labels if each in block.variants()), ""),
        "repeat": 1,
        "onset_s": start_s,
        "duration_s": stop_s - start_s + 1 / rate_hz,
        "strategy": block.strategy,
        "cut_off": True,
    }
    return [results]
