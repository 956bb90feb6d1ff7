"""`inspect`, on sources whose every channel and marker is known."""

import re
import time
import tomllib

import numpy as np
import pylsl
import pytest
from typer.testing import CliRunner

import closedloop
from closedloop.cli.commands import app
from tests.kit.eeg import saved
from tests.kit.streams import (
    CAP_8,
    as_raw,
    eeg_outlet,
    marker_outlet,
    microvolts,
    once_subscribed,
    push,
    unique_name,
)

REST = [{"kind": "rest"}]


def table(text):
    """Each channel's label, name and type."""
    rows = (re.split(r"\s{2,}", line) for line in text.splitlines() if re.match(r"\d+ ", line))
    return [(label, name, kind) for _, label, _, name, kind, _ in rows]


def offered(text):
    return tomllib.loads(text[text.index("[signal]\n") :])


def clinical():
    eeg = microvolts(30, labels=["C3", "T7", "Fp1"])
    codes = np.zeros(len(eeg))
    for at, code in ((500, 3), (1500, 3), (7000, 9)):
        codes[at : at + 5] = code * 1e6
    labels = ["EEG C3-REF", "EEG T3-REF", "VEOG", "TRIG"]
    return as_raw(np.column_stack([eeg, codes]), labels, types=["eeg", "eeg", "eeg", "stim"])


def test_a_recording_is_described_to_its_end_and_nothing_is_written(tmp_path, monkeypatch):
    file = saved(clinical(), tmp_path / "clinic_raw.fif")
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(app, ["inspect", str(file)])
    assert result.exit_code == 0
    assert "4 channels at 250 Hz, for 30.0 s." in result.output
    assert table(result.output) == [
        ("EEG C3-REF", "C3", "eeg"),
        ("EEG T3-REF", "T7", "eeg"),
        ("VEOG", "VEOG", "eog"),
        ("TRIG", "TRIG", "trigger"),
    ]
    assert "Markers in 30 s: '3' × 2, '9' × 1." in result.output
    assert "the reference is kept as recorded" in result.output
    assert list(tmp_path.iterdir()) == [file]


def test_the_offered_lines_change_nothing_until_they_are_corrected():
    first = closedloop.inspect(clinical())
    protocol = offered(first) | {"blocks": REST}
    assert table(closedloop.inspect(clinical(), protocol)) == table(first)
    protocol["signal"] |= {"labels": ["Oz", "Pz", "VEOG", "TRIG"], "exclude": ["Pz"]}
    corrected = closedloop.inspect(clinical(), protocol)
    assert [row[1:] for row in table(corrected)[:2]] == [("Oz", "eeg"), ("Pz", "excluded")]
    assert offered(corrected)["signal"] == protocol["signal"]


def test_labels_stay_text_in_the_terminal_and_in_the_offered_lines():
    labels = ['a"]\\', "b\x1b[2J", "c\nunit = 1"]
    text = closedloop.inspect(as_raw(microvolts(labels=CAP_8[:3]), labels))
    assert "\x1b" not in text
    assert offered(text)["signal"]["labels"] == labels


@pytest.mark.parametrize(
    ("raw", "protocol", "cause"),
    [
        (as_raw(microvolts(), volts_per_unit=1e3), {}, "doesn't settle the unit"),
        (as_raw(microvolts()), {"signal": {"exclude": ["Cz"]}}, "signal.exclude.*'Cz'"),
        (as_raw(microvolts()), {"biomarkers": {"a": {"channels": ["C4-A1"]}}}, "'C4-A1'"),
    ],
)
def test_a_source_that_a_session_would_refuse_is_still_shown(raw, protocol, cause):
    text = closedloop.inspect(raw, protocol | {"blocks": REST})
    assert [row[0] for row in table(text)] == CAP_8
    assert re.search(f"A session would be refused: .*{cause}", text)
    assert offered(text)["signal"]["labels"] == CAP_8


def test_a_stream_shows_its_push_size_its_delay_and_its_markers():
    name, data = unique_name(), microvolts(9)
    outlet, markers = eeg_outlet(name, unit=""), marker_outlet(f"{name}-cues")

    def send(began_s):
        for start in range(0, len(data), 50):
            time.sleep(max(0, began_s + (start + 50) / 250 - pylsl.local_clock()))
            push(outlet, data[start : start + 50], began_s + start / 250 - 0.3)
            if start == 1000:
                markers.push_sample(["cue"])
            if not outlet.have_consumers():
                return

    protocol = {"signal": {"marker_streams": [f"{name}-cues"]}, "blocks": REST}
    with once_subscribed(outlet, send):
        text = closedloop.inspect(f"lsl:{name}", protocol)
    delay_ms = re.search(r"pushes of 50 \(200 ms\), with a delay of (\d+) ms", text)
    assert int(delay_ms[1]) >= 300
    assert "'cue' × 1" in text
    assert "has no unit, but its size is that of µV" in text
    assert offered(text)["signal"]["marker_streams"] == [f"{name}-cues"]
