"""The field's standard experiments, as bundled, run dry from end to end with a report."""

import pytest

import closedloop
from closedloop.protocol.toml_files import bundled, read_toml
from testbench.rigs.processes import write_toml

# The scenario of each, and what its report must say.
EXPERIMENTS = {
    "smr-training": ("default", "against the mean of A1 and A2"),
    "frontal-asymmetry": ("default", "0 of 3 questions were answered"),
    "mu-tms": ("mu-tms", "Stimulation (&#39;trough&#39;, phase-trigger): 1 triggers"),
    "blinded-tacs": ("default", "Stimulation is sealed: 3 trial(s)"),
    "tacs-feedback": ("default", "Feedback on &#39;beta&#39;"),
    "slow-wave-sound": ("sleep", "sham pulses, which were not given"),
}


def shortened(block):
    if "duration_s" not in block:
        return block
    if block["kind"] == "calibration" or block.get("stimulus"):
        return block | {"duration_s": 20} | ({"count": 3} if "count" in block else {})
    return block | {"duration_s": 3, "repeats": 1, "rest_s": 1}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_it_runs_shortened_on_a_small_cap(name, tmp_path):
    scenario, said = EXPERIMENTS[name]
    small = read_toml(bundled("scenario")[scenario]) | {"montage": "biosemi32", "rate_hz": 125}
    protocol = read_toml(bundled("protocol")[name])
    protocol["blocks"] = list(map(shortened, protocol["blocks"]))
    protocol["signal"] = protocol.get("signal", {}) | {"chunk_ms": 40}
    source = f"sim:{write_toml(tmp_path / 'small.toml', small)}"
    session = closedloop.run(protocol, source, tmp_path / "session")
    assert session.summary["ended"] == "completed"
    assert said in (session.folder / "report.html").read_text("utf-8")
