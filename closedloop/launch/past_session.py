"""A session that is run again from its folder."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from closedloop.calibration.calibration import Calibration, calibration_of
from closedloop.calibration.loop_filters import derive
from closedloop.calibration.refit import Change
from closedloop.drivers.file_source import FileSource
from closedloop.eeg.labels import standard_label
from closedloop.eeg.layout import Layout, read_labels
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Header, Montage, RateChange, samples_per_chunk
from closedloop.eeg.wiring import Wiring
from closedloop.errors import InputError
from closedloop.feedback.groups import Allocation
from closedloop.feedback.yoked_sham import OwnPast
from closedloop.field.estimate import kept_files
from closedloop.launch.allocation import EVERY_CONDITION, arms_of
from closedloop.launch.assemble import assemble_and_run
from closedloop.launch.check import check_strategies
from closedloop.launch.displays import choose_display, declined_code
from closedloop.launch.host import Host
from closedloop.launch.origin import Beginning, Origin, SessionPlan
from closedloop.launch.outputs import with_osc
from closedloop.launch.prepare_change import fit_change
from closedloop.launch.stimulator.plan import ArmedStimulator, StimulationPlan
from closedloop.protocol.live_changes import changed
from closedloop.protocol.schedule import Step, schedule, until_calibrated
from closedloop.protocol.schema import Protocol
from closedloop.session.equipment import Equipment
from closedloop.session.inputs import Inputs, PresentInputs
from closedloop.session.replay.director import ReplayDirector
from closedloop.session.replay.inputs import LoggedInputs, Sampled
from closedloop.session.replay.log import ReplayLog, read_replay_log
from closedloop.session.steering.director import Director
from closedloop.store.folder import SessionFolder
from closedloop.store.summary import Enrolment, Summary, enrolment_of

_OF_CURRENT = (
    "The EEG holds the original's current. The commands here are made anew, and may differ; the "
    "evidence and the verdict on a lock are the original's."
)


def conduct_replay(folder: Path, out: Path, host: Host, osc: int | str | None = None) -> int | None:
    """Replay a session to its end, and return the signal that interrupted that, if one did."""
    summary = SessionFolder(folder, unsealed=True).read_summary()
    SessionFolder(out).require_free()
    past = SessionFolder(folder.resolve(), unsealed=True)
    return assemble_and_run(partial(PastSession, past, summary, host, osc), out, host)


class PastSession(Origin):
    """Reads a session's folder, and derives the same filters from its calibration."""

    def __init__(
        self,
        folder: SessionFolder,
        summary: Summary,
        host: Host,
        osc: int | str | None,
        cleanup: ExitStack,
    ) -> None:
        # Only the caller says where messages go, since the folder may be anyone's.
        protocol = with_osc(folder.read_protocol(), osc)
        calibration = calibration_of(folder)
        try:
            layout = _layout(folder, summary, protocol, calibration)
            raw = folder.read_samples("raw", len(layout.names))
            self._sampled = None
            if change := layout.rate_change:
                self._sampled = Sampled(change, folder.read_samples("amplifier", len(layout.names)))
            log = read_replay_log(folder, summary, len(raw), protocol.signal.follow_pushes)
            group = _group(folder, protocol, summary)
            steps = _steps(protocol, log, group)
            allocation = _allocation(folder, protocol, summary, steps, group)
        except InputError:
            raise
        except (OSError, LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"{folder} can't be replayed: a file is missing or damaged ({error}). Give a whole "
                "copy of the session's folder."
            ) from None
        if not len(raw):
            raise InputError(f"{folder} holds no EEG, so there is nothing to replay.")
        if calibration is None and np.isfinite(log.calibrated):
            lost = folder.calibration_file.name
            raise InputError(f"{folder} has lost its {lost}. Give a whole copy of the folder.")
        check_strategies(protocol)
        window = choose_display(host.display, protocol, live=False) == "psychopy"
        profile = summary["stimulator"]["profile"] if "stimulator" in summary else None
        stimulation = StimulationPlan(protocol, steps, profile, unrounded=log.commanded is None)

        self._folder = folder
        self._log = log
        self._calibrated = (calibration, derive(calibration, protocol)) if calibration else None
        self._changes = list(_changes(folder, protocol, log))
        self._declined = declined_code(protocol) if window else []
        recording = Recording(layout.header, len(raw), lambda a, b: np.array(raw[a:b]), log.events)
        scenario = folder.read_scenario()  # a simulation's samples reached the loop late
        source = FileSource(
            recording, layout.delay_s + (scenario.delay_ms / 1000 if scenario else 0)
        )
        enrolment: Enrolment = {**enrolment_of(summary), "replay_of": str(folder)}
        self.plan = SessionPlan(
            protocol=protocol,
            steps=steps,
            seed=summary["seed"],
            allocation=allocation,
            enrolment=enrolment,
            source=source,
            clocked=source,
            layout=layout,
            stimulation=stimulation,
            calibrates=calibration is not None,
            forecasts=[],
            field_files=kept_files(folder.path),
            window=window,
            own_code=not self._declined,
            publishes=False,
            recorded=True,
            blanks_pulses="stimulator" in summary
            and summary["stimulator"].get("blanks_pulses", False),
        )

    def begin(self, stimulator: ArmedStimulator, displays: list[str]) -> Beginning:
        notes = [
            f"This is a replay of {self._folder.path.name}.",
            *[_OF_CURRENT] * bool(stimulator.gate),
        ]
        brought = self._calibrated if self._log.brought_calibration else None
        return Beginning(self.plan.layout, brought, notes + self._declined)

    def inputs(self, equipment: Equipment) -> Inputs:
        writer = equipment.writer
        for file in self._folder.files_of("amplifier") if self._sampled else ():
            writer.later(shutil.copyfile, file, writer.folder.path / file.name)
        present = PresentInputs(equipment, self.plan.protocol.signal)
        return LoggedInputs(self._log, equipment.source, present, self._sampled)

    def director(self, equipment: Equipment) -> Director:
        return ReplayDirector(equipment, self._log, self._changes, self._calibrated)


def _layout(
    folder: SessionFolder, summary: Summary, protocol: Protocol, calibration: Calibration | None
) -> Layout:
    """Return the channels as the session understood them, so that no unit is guessed again."""
    text = folder.header("raw").read_text("utf-8")
    found = re.findall(r"^Ch\d+=(.*),,1,(.*)$", text, re.M)
    labels, units = tuple(label.replace(r"\1", ",") for label, _ in found), [u for _, u in found]
    kinds = tuple(summary["channels"].values())
    header = Header(summary["source"]["name"], summary["rate_hz"], labels, kinds, tuple(units))
    if len(kinds) != len(labels):  # the summary has one entry for channels that share a label
        header = replace(header, types=tuple(summary["channels"][label] for label in labels))
        kinds = read_labels(header, protocol.signal).kinds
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
    restored = next(left, None) if protocol.signal.recording_reference else None
    layout = Layout(
        header,
        names,
        kinds,
        restored,
        montage,
        scales,
        wired_as=Wiring(**summary.get("wiring", {})),
    )
    if list(layout.eeg_names) != eeg_names:
        raise ValueError("its recording and its summary disagree about the channels")
    if resampling := summary.get("resampling"):
        change = RateChange(resampling["from_hz"], layout.rate_hz, resampling["delay_s"])
        return layout.resampled(change)
    return layout


def _steps(protocol: Protocol, log: ReplayLog, group: str) -> list[Step]:
    summary = log.summary
    first = summary.get("from_block") or next((each["number"] for each in summary["blocks"]), 1)
    steps = schedule(protocol, summary["seed"], first, summary.get("shuffled_by", ""), group)
    if summary.get("only_calibration"):
        return until_calibrated(steps)
    return [s for s in steps if not (log.brought_calibration and s.block.kind == "calibration")]


def _group(folder: SessionFolder, protocol: Protocol, summary: Summary) -> str:
    """Return the group without the key, in the same way for every group."""
    group = folder.group_file.read_text("utf-8").strip() if protocol.blinded else summary["group"]
    if group is None or group not in (arms_of(protocol) or [EVERY_CONDITION]):
        raise ValueError("its group is none of the protocol's")
    if protocol.seals_stimulation and not folder.unsealed:
        raise ValueError("its sealed summary is gone")
    return group


def _allocation(
    folder: SessionFolder, protocol: Protocol, summary: Summary, steps: list[Step], group: str
) -> Allocation:
    if not (protocol.control and protocol.control.sessions):
        return Allocation(group)
    signal, rate_hz = protocol.signal, summary["rate_hz"]
    chunk_s = (1 if signal.follow_pushes else samples_per_chunk(signal.chunk_ms, rate_hz)) / rate_hz
    return Allocation(
        group, OwnPast(folder.read_rows("feedback", protocol.blinded), steps, chunk_s)
    )


def _changes(folder: SessionFolder, first: Protocol, log: ReplayLog) -> Iterator[Change]:
    protocol = first
    for act in log.interventions:
        if act.event.kind == "change":
            key, _, text = act.event.value.rpartition(" = ")
            try:
                value = json.loads(text)
            except ValueError:
                raise InputError(
                    f"The change '{act.event.value}' in {folder.table('events')} can't be read. "
                    "Restore the file."
                ) from None
            yield fit_change(folder.path, protocol, first, key, value)
            protocol = changed(protocol, key, value, first)
