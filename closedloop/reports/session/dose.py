"""The current that a session gave, from its log of commands, also after a crash."""

from typing import Any

import numpy as np

from closedloop.protocol.limits import WATCHDOG_S
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.store.reader import Session
from closedloop.store.summary import UNFINISHED, StepSummary


def stimulation_blocks(
    session: Session, protocol: Protocol
) -> list[tuple[int, StimulationBlock, StepSummary]]:
    """Return the number, settings and results of each stimulation block that began."""
    ran = [*session.summary["blocks"], *_cut_off(session, protocol)]
    return [
        (results["number"], block, results)
        for results in ran
        if isinstance(block := protocol.blocks[results["number"] - 1], StimulationBlock)
    ]


def delivered(session: Session) -> Any:
    """Return the commands that the device may have acted on."""
    sent = session.stimulation
    return sent[~sent.outcome.isin(["refused", "skipped"])]


def describe_dose(session: Session, results: StepSummary) -> str:
    """Say how much one block gave: its pulses, its highest current, and for how long it flowed."""
    sent = delivered(session)
    start_s = results["onset_s"]
    during = sent[sent.onset.between(start_s, start_s + results["duration_s"])]
    bursts = int(during.burst_s.notna().sum())
    if session.summary["stimulator"]["delivers"] == "triggers":
        return f"{bursts} triggers"
    most = max(during.current_ma_pp.dropna(), default=0)
    until_next_s = np.minimum(-during.onset.diff(-1).fillna(0), WATCHDOG_S)
    flowed_s = during.burst_s.fillna(until_next_s)[during.current_ma_pp > 0].sum()
    return (
        f"{bursts} bursts, " * bool(bursts) + f"up to {most:.2g} mA pp, for {flowed_s:.1f} s in all"
    )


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
    first = done[-1]["number"] + 1 if done else summary.get("from_block", 1)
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
    results: StepSummary = {
        "kind": block.kind,
        "number": number,
        "condition": "",
        "repeat": 1,
        "onset_s": start_s,
        "duration_s": stop_s - start_s + 1 / rate_hz,
        "strategy": block.strategy,
        "cut_off": True,
    }
    return [results]
