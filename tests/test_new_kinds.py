"""The examples of docs/architecture.md: a new kind is one file, and one line that lists it."""

import re
import sys

import numpy as np
import pytest

import closedloop
from closedloop import built_in
from tests.kit.eeg import resting
from tests.kit.machine import ROOT

PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
CALIBRATION = {"kind": "calibration", "duration_s": 20}


@pytest.fixture
def add_kind(tmp_path, monkeypatch):
    """Puts the page's file and its line in place, without touching the package on disk."""

    def add_kind(listed, kind):
        module, name = re.search(rf'"{kind}": "([\w.]+):(\w+)"', PAGE).groups()
        [code] = [
            each
            for each in re.findall(r"```python\n(.*?)```", PAGE, re.S)
            if f"class {name}" in each
        ]
        package, _, file = module.rpartition(".")
        (tmp_path / f"{file}.py").write_text(code, "utf-8")
        parent = __import__(package, fromlist=["_"])
        monkeypatch.setattr(parent, "__path__", [*parent.__path__, str(tmp_path)])
        monkeypatch.delitem(sys.modules, module, raising=False)
        monkeypatch.setitem(listed, kind, f"{module}:{name}")

    return add_kind


def test_a_new_biomarker_is_checked_described_run_and_replayed(add_kind, tmp_path):
    add_kind(built_in.BIOMARKERS, "peak-to-peak")
    swing = {"kind": "peak-to-peak", "channels": ["O1"], "span_s": 0.4, "trim_percent": 5}
    blocks = [CALIBRATION, {"kind": "feedback", "duration_s": 3}]
    protocol = {"biomarkers": {"swing": swing}, "blocks": blocks}
    assert "'swing' is the peak-to-peak size over 0.4 s at O1, against" in closedloop.check(
        protocol
    )
    for wrong, why in [({"trim_percent": 50}, "less than 50"), ({"over_hz": [1, 4]}, "no effect")]:
        with pytest.raises(closedloop.InputError, match=f"biomarkers.swing.*{why}"):
            closedloop.check(protocol | {"biomarkers": {"swing": swing | wrong}})

    session = closedloop.run(protocol, resting(23), tmp_path / "first", report=False)
    last = session.clean.get_data("O1", units="uV")[0, -round(0.4 * session.clean.info["sfreq"]) :]
    expected = np.ptp(np.percentile(last, [5, 95]))
    assert session.biomarkers.swing.iloc[-1] == pytest.approx(expected, rel=0.15)
    again = closedloop.replay(session.folder, tmp_path / "second", report=False)
    assert again.biomarkers.equals(session.biomarkers)


def test_a_new_strategy_gets_its_own_keys_and_every_check(add_kind, tmp_path):
    add_kind(built_in.STRATEGIES, "swell")
    block = {"kind": "stimulation", "strategy": "swell", "duration_s": 9, "frequency_hz": 10}
    protocol = {"blocks": [block | {"period_s": 4, "ramp_s": 0.5}]}
    assert "at 10 Hz, swelling and fading every 4 s" in closedloop.check(protocol)
    with pytest.raises(closedloop.InputError, match="needs continuous current"):
        closedloop.run(protocol, resting(9), tmp_path / "box", stimulator="trigger-box")
    with pytest.raises(closedloop.InputError, match="unknown key 'period_s'"):
        closedloop.check({"blocks": [block | {"strategy": "sham", "period_s": 4}]})

    sent = closedloop.run(protocol, resting(9), tmp_path / "out", report=False).stimulation
    levels = np.interp([1, 2, 4, 6], sent.onset, sent.current_ma_pp)
    np.testing.assert_allclose(levels, [0.5, 1, 0, 1], atol=0.02)
    assert "period_s = 4" in (tmp_path / "out" / "protocol.toml").read_text("utf-8")
