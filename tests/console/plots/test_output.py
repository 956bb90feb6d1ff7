"""The current that the console shows is what the emulated device really puts out."""

import math
import pickle

import numpy as np
import pytest

from closedloop.console.work.output import OutputWatch
from closedloop.launch.new_session import RunFlags, conduct
from closedloop.simulation.source import Simulation
from closedloop.stimulation.command import Command, Receipt
from closedloop.stimulation.waveform import Waveform
from testbench.rigs.processes import write_toml
from tests.kit.experiments import CALIBRATION, SMALL_HEAD, TABLES
from tests.kit.steering import Steering

pytest.importorskip("pyqtgraph")
from closedloop.console.plots.current import OutputHistory

CURRENT = {"kind": "stimulation", "duration_s": 14, "ramp_s": 1, "current_ma_pp": 0.8}
LOCKED = CURRENT | {"settle_s": 2}
BURSTS = CURRENT | {"strategy": "phase-trigger", "min_interval_s": 0.7}
REST = {"kind": "rest", "duration_s": 1}


class Plotting(Steering):
    """Passes the output on as the console's feed does, but on the session's own thread."""

    def watch(self, opening):
        self.output, self.history = OutputWatch(opening.playing), OutputHistory()
        return super().watch(opening)

    def pulse(self, receipt):
        self.output.hear(receipt)

    def show(self, view):
        super().show(view)
        self.history.push(pickle.loads(pickle.dumps(self.output.news())))


def played_and_shown(folder, monkeypatch, block, acts=None, stimulator=None):
    """The times and sizes of what the emulator gave the head, and the console's record."""
    record, connect = [], Simulation.connect

    def recording(simulation, current, latency_s):
        def recorded(times_s):
            record.append((times_s + latency_s, 2 * np.abs(analytic := current(times_s))))
            return analytic

        connect(simulation, recorded, latency_s)

    monkeypatch.setattr(Simulation, "connect", recording)
    host, source = Plotting(acts or {}), f"sim:{write_toml(folder / 'head.toml', SMALL_HEAD)}"
    protocol = TABLES | {"blocks": [CALIBRATION, block, REST]}
    conduct(protocol, source, folder / "out", host, RunFlags(stimulator=stimulator))
    times_s, sizes = (np.concatenate(each) for each in zip(*record, strict=True))
    times_s, first = np.unique(times_s, return_index=True)
    shown = times_s > host.history.now_s - 19.9
    return times_s[shown], sizes[first][shown], host.history


def stretches(flowing):
    return np.count_nonzero(np.diff(flowing.astype(int)) > 0)


def fail(host):
    host.fault = "the window died"


@pytest.mark.parametrize(
    ("block", "acts", "stimulator", "fewest"),
    [
        (LOCKED, {}, None, 4),
        (LOCKED, {}, "ni-card", 4),
        (
            LOCKED | {"verify": False},
            {23: ["pause"], 24: ["resume"], 27: [fail], 28: ["resume"]},
            None,
            3,
        ),
        (CURRENT | {"on_s": 1, "off_s": 1}, {}, None, 6),
        (BURSTS, {}, None, 8),
        (BURSTS, {}, "keysight-33500", 5),
    ],
    ids=["test pauses", "on a card", "pause and fault", "on and off", "bursts", "on an instrument"],
)
def test_every_pause_and_burst_is_shown(tmp_path, monkeypatch, block, acts, stimulator, fewest):
    times_s, played, history = played_and_shown(tmp_path, monkeypatch, block, acts, stimulator)
    shown = history.sizes_ma_pp(times_s)
    assert played.max() == pytest.approx(0.8, abs=0.02)
    assert stretches(shown > 0.1) == stretches(played > 0.1) >= fewest
    # An edge may be off by a few milliseconds, which is a twentieth of a pixel.
    nearby = [history.sizes_ma_pp(times_s + shift_s) for shift_s in (-0.005, 0, 0.005)]
    assert (played > np.min(nearby, axis=0) - 0.02).all()
    assert (played < np.max(nearby, axis=0) + 0.02).all()


def test_each_trigger_that_fired_has_a_tick_and_a_withheld_one_has_none(tmp_path, monkeypatch):
    block = {"kind": "stimulation", "strategy": "phase-trigger", "stimulus": "trigger"}
    block |= {"duration_s": 12, "min_interval_s": 0.7}
    block["conditions"] = [{"label": "real"}, {"label": "sham", "strategy": "sham"}]
    times_s, played, history = played_and_shown(tmp_path, monkeypatch, block, {}, "trigger-box")
    onsets_s = times_s[1:][np.diff((played > 0).astype(int)) > 0]
    assert history.pulses == len(onsets_s) >= 3
    np.testing.assert_allclose(history.pulses_s, onsets_s, atol=0.005)


class Bench:
    """A waveform on a clock that the test sets, and the console's record of it."""

    def __init__(self):
        self.now_s, self.waveform, self.history = 0.0, Waveform(), OutputHistory()
        self.watch = OutputWatch(lambda: (self.now_s, self.waveform.segments()))

    def shown_at(self, now_s, *times_s):
        self.now_s = now_s
        self.history.push(self.watch.news())
        return self.history.sizes_ma_pp(np.array(times_s)).tolist()


def test_a_burst_that_the_device_skipped_is_taken_back():
    bench, bursts = Bench(), [Command(at_s, 1.0, 10, 0, 0, 0.3) for at_s in (1, 2)]
    for burst in bursts:
        bench.waveform.apply(burst)
    assert bench.shown_at(2.2, 1.1, 1.5, 2.1) == [1, 0, 1]
    for burst, outcome in zip(bursts, ("acknowledged", "skipped"), strict=True):
        bench.watch.hear(Receipt(burst, 0, outcome))
    assert bench.shown_at(2.4, 1.1, 1.5, 2.1) == [1, 0, 0]


def test_a_stop_that_is_learnt_late_corrects_the_past():
    """The device's watchdog ends the current while the session is frozen."""
    bench = Bench()
    bench.waveform.apply(Command(1, 1.0, 10, 0, 0))
    assert bench.shown_at(6, 1.5, 5) == [1, 1]
    bench.waveform.stop(2, 0.1)
    assert bench.shown_at(6.1, 1.5, 2.05, 5) == pytest.approx([1, 0.5, 0])


def test_what_was_forgotten_before_it_was_sent_is_left_blank():
    bench = Bench()
    bench.waveform.apply(Command(1, 1.0, 10, 0, 0))
    bench.shown_at(1.5, 1.2)
    for at_s, size in ((2, 0.0), (8, 0.5)):
        bench.waveform.apply(Command(at_s, size, 10, 0, 0))
    bench.waveform.forget_before(8.5)
    assert bench.shown_at(9, 1.2, 5, 8.5) == pytest.approx([1, math.nan, 0.5], nan_ok=True)
