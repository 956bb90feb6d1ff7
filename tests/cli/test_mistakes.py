"""Each mistake ends the command with one message, before anything is recorded."""

import sys

import pytest

from closedloop.cli import main
from closedloop.drivers.lsl import streams
from testbench.rigs.processes import closedloop, write_toml
from tests.kit.eeg import saved
from tests.kit.streams import as_raw, microvolts

BLOCKS = [{"kind": "calibration", "duration_s": 20}, {"kind": "rest"}]
PROTOCOLS = {
    "good": {},
    "key": {"signal": {"bandhz": [1, 40]}},
    "channel": {"biomarkers": {"alpha": {"channels": ["O11"]}}},
    "roi": {"rois": {"nose": {"mni_mm": [0, 150, -40]}}},
    "band": {"signal": {"band_hz": [1, 130]}},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    for name, tables in PROTOCOLS.items():
        write_toml(folder / f"{name}.toml", tables | {"blocks": BLOCKS})
    saved(as_raw(microvolts(21)), folder / "long_raw.fif")
    saved(as_raw(microvolts(5)), folder / "short_raw.fif")
    (folder / "broken.edf").write_text("not EEG")
    (folder / "used").mkdir()
    (folder / "used" / "summary.json").write_text("{}")
    return folder


@pytest.mark.parametrize(
    ("arguments", "cause", "remedy"),
    [
        ("gone.toml --source long_raw.fif", "'gone.toml' is neither a file", "Check the path"),
        ("learner --source long_raw.fif", "It is a bundled scenario", "closedloop list"),
        ("long_raw.fif --source good.toml", "long_raw.fif", "Save the file as UTF-8"),
        ("key.toml --source long_raw.fif", "key.toml: signal: unknown key 'bandhz'", "'band_hz'?"),
        ("channel.toml --source long_raw.fif", "no such channel as 'O11'", "Did you mean 'O1'"),
        ("roi.toml --source long_raw.fif", "outside the brain", "Give MNI coordinates"),
        ("band.toml --source long_raw.fif", "Nyquist frequency, 125 Hz", "Lower"),
        ("good.toml --source gone.edf", "no recording gone.edf", "Check the path"),
        ("good.toml --source broken.edf", "Can't read broken.edf", "Give a whole recording"),
        ("good.toml --source short_raw.fif", "it has 5.0 s", "at least 20 s"),
        ("good.toml --source lsl:nowhere", "named 'nowhere'", "closedloop streams"),
        ("good.toml --source lsl:", "needs a stream's name", "closedloop streams"),
        ("good.toml --source sim:defualt", "bundled scenario", "Did you mean 'default'"),
        ("good.toml --source long_raw.fif --calibration short_raw.fif", "5.0 s", "at least 20 s"),
        (
            "good.toml --source long_raw.fif --calibration used",
            "doesn't exist",
            "resting recording",
        ),
        ("good.toml --source long_raw.fif --out used", "already holds a session", "another folder"),
    ],
)
def test_a_mistake_names_its_cause_and_its_remedy(folder, monkeypatch, arguments, cause, remedy):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(streams, "SEARCH_S", 0.1)
    monkeypatch.setattr("closedloop.cli.show_progress", lambda: None)
    monkeypatch.setattr(sys, "argv", ["closedloop", "run", "--out", "new", *arguments.split()])
    with pytest.raises(SystemExit) as ended:
        main()
    assert cause in ended.value.code
    assert remedy in ended.value.code
    assert not (folder / "new").exists()
    assert (folder / "used" / "summary.json").read_text() == "{}"


def test_the_process_prints_the_message_alone_and_fails(folder):
    ended = closedloop("play", "broken.edf", cwd=folder)
    assert ended.returncode == 1
    assert ended.stderr.startswith("Error: Can't read broken.edf")
    assert (ended.stdout, ended.stderr.count("\n")) == ("", 1)
