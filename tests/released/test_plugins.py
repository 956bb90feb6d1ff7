"""A lab's own code is handed all that the first release's manual promised it."""

import math
import time
from pathlib import Path

import numpy as np
import pytest

import closedloop
from tests.released.examples import AT_O1, FEEDBACK, SIGNAL, STIMULATION

# Four channels at 64 Hz, calibrated on 20 s; a chunk is three samples.
SESSION = Path(__file__).parents[1] / "format-1" / "trial" / "plugins"
CHUNK_S = 3 / 64


def stimulate(out, strategy, **options):
    block = STIMULATION | {"strategy": strategy, "duration_s": 1, "ramp_s": 0.5}
    block |= {"current_ma_pp": 0.5, "frequency_hz": 10, "settle_s": 0.5}
    block |= options.pop("keys", {})
    tables = {"biomarkers": {"own": AT_O1 | options.pop("biomarker", {})}, "blocks": [block]}
    protocol = {"signal": SIGNAL} | tables
    return closedloop.run(protocol, SESSION, out, calibration=SESSION, report=False, **options)


def test_a_biomarker_and_a_strategy_are_handed_what_they_read(tmp_path):
    trainings, shapes, setups, moments = [], set(), [], []

    def seven(training):
        trainings.append(training)
        return lambda chunk: shapes.add(chunk.shape) or 7.0

    def steady(setup):
        setups.append(setup)
        return lambda moment: moments.append(moment) or closedloop.Request(0.5, 10)

    closedloop.register("biomarker", "released-seven", seven)
    closedloop.register("strategy", "released-steady", steady)
    biomarker = {"kind": "released-seven", "band_hz": [9, 12], "options": {"a": 1}}
    session = stimulate(
        tmp_path, "released-steady", biomarker=biomarker, keys={"options": {"b": 2}}
    )

    training, (setup,) = trainings[0], setups
    assert (training.rate_hz, training.signals.shape[1]) == (64, 1)
    assert 5 < training.signals.std() < 20  # µV
    assert (tuple(training.settings.band_hz), training.settings.options) == ((9, 12), {"a": 1})
    assert (3, 1) in shapes

    block = setup.block
    assert (block.current_ma_pp, block.min_interval_s, block.options) == (0.5, 1, {"b": 2})
    assert (setup.frequency_hz, setup.baseline.mean()) == (10, 7)
    assert isinstance(setup.random, np.random.Generator)

    assert {(each.value, each.chunk_s) for each in moments} == {(7, CHUNK_S)}
    assert np.diff([each.elapsed_s for each in moments]) == pytest.approx(CHUNK_S)
    assert all(0 <= each.ahead_s < 0.1 for each in moments)
    assert moments[0].settling
    assert not moments[-1].settling
    assert session.stimulation.current_ma_pp.max() > 0.4


def test_a_stimulator_is_handed_its_line_its_clock_and_its_commands(tmp_path):
    seen, commands = {}, []

    class Echoing:
        """A driver with the documented members only, whose `send` and `stop` return nothing."""

        delivers, lead_s = "waveforms", 0.005

        def __init__(self, line, profile, clock):
            self._line, self._clock, self._owed = line, clock, []
            seen["options"] = profile.options

        def open(self):
            self._line.open()
            self._line.write(b"hello")
            self._clock.call_at(self._clock.now(), lambda: seen.update(called=True))
            self._clock.sleep(0.05)
            seen["echo"] = self._line.read()

        def arm(self, cap_ma_pp):
            seen["cap_ma_pp"] = cap_ma_pp

        def send(self, command):
            commands.append(command)
            self._owed.append(closedloop.Receipt(command, self._clock.now(), "unconfirmed", 0.25))

        def poll(self):
            owed, self._owed = self._owed, []
            return owed

        def stop(self):
            self._clock.cancel()

        def close(self):
            self._line.close()
            return self.poll()

    closedloop.register("stimulator", "released-echoing", Echoing)
    profile = {"driver": "released-echoing", "options": {"c": 3}}
    # pyserial's loop:// hands back what is written, within this process.
    bench = {"stimulator": profile, "port": "loop://", "bench": True, "yes": True}
    session = stimulate(tmp_path, "open-loop", **bench)

    assert 0.5 <= seen.pop("cap_ma_pp") <= 2
    assert seen == {"options": {"c": 3}, "called": True, "echo": b"hello"}
    first = commands[0]
    assert (first.frequency_hz, first.burst_s) == (10, None)
    assert all(map(math.isfinite, (first.at_s, first.current_ma_pp, first.phase_rad, first.fade_s)))
    logged = session.stimulation.iloc[0]
    assert (logged.outcome, logged.reported_ma_pp) == ("unconfirmed", 0.25)


def test_a_script_beside_the_loop_sees_its_view_and_adds_its_markers(tmp_path):
    block = FEEDBACK | {"instruction": "Relax", "conditions": [{"label": "up"}]}
    protocol = {"signal": SIGNAL, "biomarkers": {"alpha": AT_O1}, "blocks": [block]}
    shown = []
    with closedloop.start(protocol, SESSION, tmp_path, calibration=SESSION, report=False) as live:
        live.mark("begun")
        while live.running and len({view.remaining_s for view in shown}) < 5:
            if (view := live.view).level is not None and math.isfinite(view.values["alpha"]):
                shown.append(view)
            time.sleep(0.01)
            live.flipped()

    view = shown[-1]
    assert (view.state, view.instruction, view.condition) == ("feedback", "Relax", "up")
    assert 0 <= view.remaining_s < 2
    assert 0 <= view.level <= 1
    assert view.rewarded in (True, False)
    assert view.score >= 0
    assert not live.running
    assert "begun" in list(closedloop.Session(tmp_path).events.trial_type)
    assert (tmp_path / "flips.tsv").exists()
