"""Trigger channels as connectors send them, and markers that come by two routes."""

import mne
import numpy as np
import pytest

import closedloop
from closedloop.calibration.calibration import load_calibration
from closedloop.eeg.layout import Layout
from closedloop.eeg.markers import MarkerReader, is_marker_stream
from closedloop.eeg.stream import Event, Header
from closedloop.eeg.triggers import Triggers
from tests.kit.streams import CAP_8, as_raw, markers_of, microvolts

RATE_HZ = 100
SENT = [(150, "1"), (200, "2"), (250, "2"), (400, "12")]


def pulses(idle, level_of=None, sent=SENT):
    values = np.full(600, float(idle))
    for sample, code in sent:
        values[sample : sample + 3] = level_of(int(code)) if level_of else idle + int(code)
    return values


def found(values, chunk, label="TRIG", others=(), late=0, kind="marker"):
    """`others` come by another route, `late` samples after their own."""
    header = Header("amp", RATE_HZ, (label,), ("",), ("",))
    triggers, events = Triggers(Layout(header, (label,), ("trigger",), None, None)), []
    for at in range(0, len(values), chunk):
        along = [Event(n, "marker", text) for n, text in others if at <= n + late < at + chunk]
        events += triggers.find(at, values[at : at + chunk, None], along)
    events += triggers.remaining()
    return sorted((event.sample, event.value) for event in events if event.kind == kind)


def changes_only(values):
    """Brain Products' connectors send -1 while the port stays as it is."""
    return np.where(np.diff(values, prepend=values[0]) != 0, values, -1)


BATTERY_LOW = 2**22 * (np.arange(600) > 201)
CHANNELS = {
    "BioSemi": pulses(-8192000),
    "BioSemi with its status changing": pulses(0x160000) + BATTERY_LOW,
    "BioSemi with open inputs": pulses(-8192000 + 0xFF00) + BATTERY_LOW,
    "BioSemi as volts": (pulses(0x160000) + BATTERY_LOW) * 1e-6,
    "BioSemi as volts in float32": (pulses(-8192000) * 1e-6).astype(np.float32),
    "beyond float32": pulses(2**30),
    "an offset": pulses(100),
    "a negative offset": pulses(-32768),
    "an input stuck high": pulses(128, lambda code: 128 | code),
    "active low": pulses(255, lambda code: 255 ^ code),
    "active low, 16 bits": pulses(65535, lambda code: 65535 ^ code),
    "active low, signed": pulses(-1, lambda code: ~code),
    "changes only": changes_only(pulses(0)),
}


@pytest.mark.parametrize("chunk", [1, 7, 600])
@pytest.mark.parametrize("kind", CHANNELS)
def test_each_code_comes_once_at_its_sample_whatever_the_idle_value(kind, chunk):
    assert found(CHANNELS[kind], chunk) == SENT


@pytest.mark.parametrize("chunk", [1, 600])
@pytest.mark.parametrize("idle", [0, 100, -8192000])
def test_a_pulse_at_the_first_sample_is_a_marker_and_not_the_idle_value(idle, chunk):
    sent = [(0, "5"), *SENT]
    assert found(pulses(idle, sent=sent), chunk) == sent


def test_one_active_low_line_marks_where_it_falls():
    assert found(pulses(1, lambda _: 0), 5) == [(sample, "1") for sample, _ in SENT]


@pytest.mark.parametrize("chunk", [1, 600])
def test_a_port_that_holds_each_code_gives_them_as_they_are(chunk):
    held = np.repeat([5.0, 7, 5, 3], 150)
    assert found(held, chunk) == [(150, "7"), (300, "5"), (450, "3")]


def test_an_idle_value_that_is_taken_off_is_reported():
    said = found(pulses(100), 10, kind="source")
    assert said == [(0, "TRIG rests at 100, and codes are counted from that")]


@pytest.mark.parametrize(("chunk", "late"), [(1, 0), (1, 80), (7, 0), (600, 0)])
@pytest.mark.parametrize("apart", [-4, 0, 6])
@pytest.mark.parametrize("spelling", ["{}", "S{:>3}", "Stimulus/S{:>3}"])
def test_a_marker_by_two_routes_counts_once_on_the_triggers_sample(spelling, apart, chunk, late):
    copies = [(sample + apart, spelling.format(code)) for sample, code in SENT]
    offs = [(sample + 3 + apart, "0") for sample, _ in SENT]
    assert found(changes_only(pulses(0)), chunk, others=sorted(copies + offs), late=late) == SENT


def test_repeats_and_markers_with_no_twin_stay():
    sent = [(100, "1"), (106, "1")]
    own = [(103, "Response/R  1"), (104, "2"), (109, "1"), (300, "1"), (350, "0"), (599, "7")]
    others = sorted([(101, "1"), (107, "1"), *own])
    assert found(pulses(0, sent=sent), 2, others=others) == sorted(sent + own)


def test_a_session_its_calibration_and_its_replay_have_each_marker_once(tmp_path):
    def recording(duration_s, *own):
        eeg = microvolts(duration_s)
        trigger = np.full(len(eeg), 2.0**30)
        trigger[250:255] += 1
        raw = as_raw(np.c_[eeg, 1e6 * trigger], [*CAP_8, "Trig1"], types=["eeg"] * 8 + ["stim"])
        onsets, texts = zip((0.98, "Stimulus/S  1"), *own, strict=True)
        return raw.set_annotations(mne.Annotations(onsets, 0, texts))

    protocol = {"cleaning": {"decomposition": "pca"}, "blocks": [{"kind": "rest"}]}
    source, options = recording(2, (1.992, "9")), {"report": False}
    session = closedloop.run(protocol, source, tmp_path / "a", calibration=recording(20), **options)
    assert markers_of(session) == [(250, "1"), (498, "9")]
    assert load_calibration(session.folder).resting.markers == ((250, "1"),)
    again = closedloop.replay(session.folder, tmp_path / "b", **options)
    for name in ("raw.vmrk", "clean.eeg"):
        assert (again.folder / name).read_bytes() == (session.folder / name).read_bytes()


def test_annotations_are_named_by_their_channels():
    assert is_marker_stream("annotations", False, 0, 2)
    read = MarkerReader(0, ["left", "right"])
    durations = np.array([[0, 1.5], [-1, 0], [2, 2]])
    assert read([1, 2, 3], durations) == [(1, "right"), (2, "left"), (3, "left"), (3, "right")]
    assert MarkerReader(0, ["description"])([1], [["rest"]]) == [(1, "rest")]
