"""`replay`: a session once more, from its folder alone."""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from closedloop.calibration.calibration import FILE_NAME, Calibration, load_calibration
from closedloop.calibration.loop_filters import LoopFilters, derive
from closedloop.drivers.display import Display
from closedloop.drivers.file_source import FileSource
from closedloop.drivers.operator import listening, pass_on
from closedloop.drivers.terminal import Terminal
from closedloop.eeg.labels import standard_label
from closedloop.eeg.layout import Layout, read_labels
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Header, Montage, samples_per_chunk
from closedloop.errors import InputError
from closedloop.feedback.allocation import REAL, SHAM
from closedloop.feedback.yoked_sham import OwnPast
from closedloop.field.estimate import kept_files
from closedloop.launch import outputs
from closedloop.launch.displays import choose_display, declined_code, displays_shown, open_window
from closedloop.launch.prepare_change import Change, fit_change
from closedloop.launch.run import Guest
from closedloop.launch.stimulator.plan import StimulationPlan
from closedloop.protocol.base import load
from closedloop.protocol.live_changes import changed
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.schedule import Step, schedule
from closedloop.protocol.schema import Protocol
from closedloop.reports.session.page import report as write_report
from closedloop.session.blocks.feedback import Allocation
from closedloop.session.loop import Equipment
from closedloop.session.recorder import require_free
from closedloop.session.replay.director import Rewalk
from closedloop.session.replay.log import ReplayLog, read_frames, read_replay_log
from closedloop.stimulation.strategies.registry import strategy_factory
from closedloop.store.reader import Session
from closedloop.store.tsv import read_rows

_KEPT_FACTS = (
    "participant",
    "group",
    "key_id",
    "key_opened",
    "donor",
    "from_block",
    "only_calibration",
)
_OF_CURRENT = (
    "The EEG holds the original's current. The commands here are made anew, and may differ; the "
    "evidence and the verdict on a lock are the original's."
)


def replay(
    folder: str | Path, out: str | Path, *, display: str = "none", report: bool = True
) -> Session:
    """Reproduce a session from its folder, with its pauses, skips and changes, in `out`.

    Commands go to an emulator, never to a port. A display that is a Python file in the folder
    runs only if a person at the terminal agrees.
    """
    interrupted = conduct_replay(Path(folder), Path(out), display)
    try:
        if report:
            write_report(out)
    finally:
        pass_on(interrupted)
    return Session(out)


def conduct_replay(folder: Path, out: Path, display: str | Guest) -> int | None:
    """Replay a session to its end, and return the signal that interrupted that, if one did."""
    folder, summary = folder.resolve(), Session(folder).summary
    require_free(out)
    plan = load(Protocol, folder / "protocol.toml")
    calibration = load_calibration(folder) if (folder / FILE_NAME).exists() else None
    try:
        layout = _layout(folder, summary, plan, calibration)
        raw = read_frames(folder / "raw.eeg", len(layout.names))
        script = read_replay_log(folder, summary, len(raw))
        steps = _steps(plan, script)
        allocation = _allocation(folder, plan, summary, steps)
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{folder} can't be replayed: a file is missing or damaged ({error}). Give a whole "
            "copy of the session's folder."
        ) from None
    if not len(raw):
        raise InputError(f"{folder} holds no EEG, so there is nothing to replay.")
    if calibration is None and np.isfinite(script.calibrated):
        raise InputError(f"{folder} has lost its {FILE_NAME}. Give a whole copy of the folder.")
    for block in plan.stimulation_blocks:
        strategy_factory(plan, block)
    guest = display if isinstance(display, Guest) else None
    shown = choose_display(display if isinstance(display, str) else display.display, plan, False)
    profile = summary.get("stimulator", {}).get("profile")
    blocks = [step.block for step in steps]
    unrounded = script.commanded is None
    stimulation = StimulationPlan(plan, blocks, profile, None, None, unrounded=unrounded)

    with threadpool_limits(1), ExitStack() as cleanup:
        fitted = (calibration, derive(calibration, plan)) if calibration else None
        changes = list(_changes(folder, plan, script))

        def calibrate(*_: Any) -> tuple[Calibration, LoopFilters]:
            assert fitted, "the script has a calibration"
            return fitted

        recording = Recording(
            layout.header, len(raw), lambda a, b: np.array(raw[a:b]), script.events
        )
        source = FileSource(recording, _delay_s(folder))
        declined = declined_code(plan) if shown == "psychopy" else []
        window = open_window(plan, cleanup, not declined) if shown == "psychopy" else None
        stimulation.arm(source, layout, calibration is not None, False, cleanup)
        notes = [f"This is a replay of {folder.name}.", *[_OF_CURRENT] * bool(stimulation.gate)]
        notes += declined
        facts = {key: summary[key] for key in _KEPT_FACTS if key in summary}
        facts |= outputs.facts(layout, source, notes) | stimulation.facts()
        facts["replay_of"] = str(folder)
        facts["displays"] = displays_shown(window, by_a_script=False)

        operator = guest.operator if guest else cleanup.enter_context(listening(shown != "none"))
        recorder = outputs.open_folder(
            out, plan, layout, source, False, allocation.group, kept_files(folder)
        )
        cleanup.callback(recorder.close)
        if window:
            window.session = out
        terminal = Terminal(plan.blinded, emulated=True) if shown != "none" and not guest else None
        displays: list[Display] = [each for each in (window, terminal, guest) if each]
        monitor = guest.monitor if guest else None
        rig = Equipment(
            source,
            layout,
            recorder,
            operator,
            displays,
            stimulation.gate,
            monitor=monitor,
            recorded=True,
        )
        walk = Rewalk(plan, rig, calibrate, allocation, facts, script, changes)
        if guest:
            guest.attend(walk, layout)
        watched = bool(window or guest) or (display == "terminal" and operator.present)
        walk.run(steps, fitted if script.brought_calibration else None, paced=watched)
    outputs.require_written(recorder)
    return operator.interrupted


def _layout(
    folder: Path, summary: dict[str, Any], plan: Protocol, calibration: Calibration | None
) -> Layout:
    """As the session understood its channels. Nothing is guessed again, least of all the unit."""
    found = re.findall(r"^Ch\d+=(.*),,1,(.*)$", (folder / "raw.vhdr").read_text("utf-8"), re.M)
    labels, units = tuple(label.replace(r"\1", ",") for label, _ in found), [u for _, u in found]
    kinds = tuple(summary["channels"].values())
    header = Header(summary["source"]["name"], summary["rate_hz"], labels, kinds, tuple(units))
    if len(kinds) != len(labels):  # the summary has one entry for channels that share a label
        header = replace(header, types=tuple(summary["channels"][label] for label in labels))
        kinds = read_labels(header, plan.signal).kinds
    eeg_names = summary["eeg_channels"]
    left = iter(eeg_names)
    names = tuple(
        next(left, "") if kind == "eeg" else label
        for label, kind in zip(labels, kinds, strict=True)
    )
    positions, montage = calibration.resting.positions if calibration else None, None
    if positions is not None and not all(map(standard_label, eeg_names)):
        montage = Montage(dict(zip(eeg_names, positions, strict=True)))
    scales = tuple(1.0 if unit == "µV" else None for unit in units)
    restored = next(left, None) if plan.signal.recording_reference else None
    layout = Layout(header, names, kinds, restored, montage, scales)
    if list(layout.eeg_names) != eeg_names:
        raise ValueError("raw.vhdr and summary.json disagree about the channels")
    return layout


def _steps(plan: Protocol, script: ReplayLog) -> list[Step]:
    summary = script.summary
    first = summary.get("from_block") or next((each["number"] for each in summary["blocks"]), 1)
    steps = schedule(plan, summary["seed"], first)
    if summary.get("only_calibration"):
        return steps[: [step.block.kind for step in steps].index("calibration") + 1]
    return [s for s in steps if not (script.brought_calibration and s.block.kind == "calibration")]


def _allocation(
    folder: Path, plan: Protocol, summary: dict[str, Any], steps: list[Step]
) -> Allocation:
    """It needs neither the key nor the donor, and does the same for either group."""
    place = folder / "sealed" if plan.blinded else folder
    group = (place / "group.txt").read_text("utf-8").strip() if plan.blinded else summary["group"]
    if group not in (REAL, SHAM):
        raise ValueError("the group is neither real nor sham")
    if not (plan.control and plan.control.sessions):
        return Allocation(group)
    chunk_s = samples_per_chunk(plan.signal.chunk_ms, summary["rate_hz"]) / summary["rate_hz"]
    return Allocation(group, OwnPast(read_rows(place / "feedback.tsv"), steps, chunk_s))


def _changes(folder: Path, first: Protocol, script: ReplayLog) -> Iterator[Change]:
    protocol = first
    for act in script.acts:
        if act.event.kind == "change":
            key, _, text = act.event.value.rpartition(" = ")
            try:
                value = json.loads(text)
            except ValueError:
                raise InputError(
                    f"The change '{act.event.value}' in {folder / 'events.tsv'} can't be read. "
                    "Restore the file."
                ) from None
            yield fit_change(folder, protocol, first, key, value)
            protocol = changed(protocol, key, value, first)


def _delay_s(folder: Path) -> float:
    """A simulation's samples reached the loop this late."""
    path = folder / "scenario.toml"
    return load(Scenario, path).delay_ms / 1000 if path.exists() else 0.0
