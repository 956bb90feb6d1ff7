"""What a sweep file means, what is refused, and what is reused. No session runs here."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import closedloop
from closedloop.errors import InputError
from closedloop.protocol.base import load
from closedloop.protocol.toml_files import bundled
from closedloop.tools.batch.edition import software
from closedloop.tools.sweeps import run
from closedloop.tools.sweeps.cells import cells
from closedloop.tools.sweeps.schema import Sweep
from closedloop.tools.sweeps.worker import perform
from testbench.rigs.needs import need_module
from testbench.rigs.processes import write_toml
from tests.kit.eeg import CAP_19, resting, saved

BLOCKS = [{"kind": "calibration", "duration_s": 20}, {"kind": "feedback", "duration_s": 2}]
PROTOCOL = {"biomarkers": {"alpha": {"channels": ["O1"]}}, "blocks": BLOCKS}
SMALL = {"montage": "biosemi16", "rate_hz": 125}
TWO = {"conditions": {"real": {}, "sham": {"blocks.2.direction": "down"}}, "seeds": 8}
HEADS = Path(__file__).parents[2] / "format-1" / "heads"
POWER = {"outcome": "change_z", "participants": [10, 50]}


@pytest.fixture
def asked(tmp_path, monkeypatch):
    """In a folder with a protocol, a scenario and a recording: the runs that sweeps ask for."""
    need_module("distributed", "batch")
    monkeypatch.chdir(tmp_path)
    write_toml(tmp_path / "protocol.toml", PROTOCOL)
    write_toml(tmp_path / "small.toml", SMALL)
    saved(resting(22, 125, CAP_19[-8:]), tmp_path / "rest_raw.fif")
    runs = []

    def run_jobs(work, jobs, **_):
        runs[:] = jobs
        for job in jobs:
            block = job.checked.cell.protocol.blocks[1]
            shift = 2 * block.dwell_s * (block.direction == "up")
            change_z = np.random.default_rng(job.seed).normal(size=2)[int(block.direction == "up")]
            yield job, {"change_z": change_z + shift, "ended": "completed"}

    monkeypatch.setattr(run, "run_jobs", run_jobs)
    return runs


def sweep(**keys):
    return closedloop.sweep(
        {"protocol": "protocol.toml", "sources": ["rest_raw.fif"]} | keys, "out"
    )


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("closedloop.tools.sweeps.report.page", lambda *_: "")


SIM = {"sources": ["sim:small.toml"]}


@pytest.mark.parametrize(
    ("keys", "cause", "remedy"),
    [
        ({"format": 2}, "reads format 1", "Upgrade"),
        ({"seed": 3}, "unknown key 'seed'", "'seeds'?"),
        ({"port": "COM3"}, "unknown key 'port'", "only runs dry"),
        ({"stimulator": {"driver": "ni", "port": "Dev1/ao0"}}, "unknown key 'port'", "Choose"),
        ({"profile": "generator"}, "unknown key 'profile'", 'stimulator = "FILE"'),
        ({"stimulator": "generatr"}, "bundled profile", "'generator'?"),
        ({"grid": {"stimulator.latency_ms": [5]}}, "there is none", 'stimulator = "generator"'),
        ({"head": "gone"}, "holds no head", "closedloop head"),
        ({"head": "C:\new"}, "lost a backslash", "single quotes"),
        ({"grid": {"head": [1]}}, "head is 1", "Give a path"),
        ({"calibration": "gone.npz"}, "Can't load the calibration", "Give the folder"),
        (TWO | SIM | {"power": POWER, "calibration": "rest_raw.fif"}, "one person's", "Remove"),
        ({"sources": ["lsl:amp"]}, "only runs dry", "Give a recording"),
        ({"sources": ["brainflow:synthetic"]}, "only runs dry", "Give a recording"),
        ({"sources": ["gone.edf"]}, "no recording", "Check the path"),
        ({"sources": ["C:\new.edf"]}, "lost a backslash", "single quotes"),
        ({"sources": ["sim:defualt"]}, "bundled scenario", "'default'?"),
        ({"seeds": 0}, "seeds: give how many", "seeds = 20"),
        ({"seeds": [1, 1]}, "listed twice", "Remove one"),
        ({"seeds": 60_000, "grid": {"blocks.2.z": [1, 2]}}, "120,000 runs", "Thin the grid"),
        ({"grid": {"blocks.2.z": 1}}, "needs a list", "[settings]"),
        ({"grid": {"blocks.2.z": [1, 1.0]}}, "listed twice", "Remove one"),
        ({"grid": {"blocks.2.z": [1, 11]}}, "blocks.2.z = 11", "less than or equal to 10"),
        ({"grid": {"blocks.3.z": [1]}}, "entries 1 to 2", "blocks.2"),
        ({"grid": {"blocks.2.dwel_s": [1]}}, "unknown key 'dwel_s'", "'dwell_s'?"),
        ({"grid": {"biomarkers.alfa.channels": [["O2"]]}}, "has no 'alfa'", "'alpha'?"),
        ({"grid": {"biomarkers.alpha.channels": [["O2"], ["O11"]]}}, "'O11'", "'O1'"),
        ({"grid": {"signal.band_hz": [[1, 45], [1, 90]]}}, "Nyquist", "Lower"),
        ({"grid": {"scenario.delay_ms": [4]}}, "no effect on a replayed", "scenario.recording"),
        ({"grid": {"blocks.2.z": [1]}, "settings": {"blocks.2.z": 2}}, "overwrite", "Keep one"),
        ({"settings": {"blocs": {}}}, "sets no 'blocs'", "'blocks'?"),
        ({"settings": {"blocks.1.kind": "rest"}}, "calibrat", "calibration block"),
        (SIM | {"grid": {"scenario.pads": [["Cz", "Oz"], ["Cz", "Cz"]]}}, "one site", "Move"),
        (SIM | {"settings": {"blocks.2.duration_s": {}}}, "never ends", "duration_s"),
        ({"power": POWER, "seeds": 8}, "compares two groups", "[conditions.NAME]"),
        (TWO | {"power": POWER, "seeds": 3}, "needs 8", "seeds = 30"),
        (TWO | {"power": POWER}, "a recording is one person", "simulated brain"),
        (TWO | SIM | {"power": POWER | {"outcome": "change"}}, "power.outcome", "'change_z'?"),
    ],
)
def test_a_mistake_anywhere_in_the_grid_is_told_before_anything_runs(asked, keys, cause, remedy):
    with pytest.raises(InputError) as refusal:
        sweep(**keys)
    assert cause in str(refusal.value)
    assert remedy in str(refusal.value)
    assert not asked
    assert not Path("out").exists()


def test_a_folder_that_holds_something_else_is_left_alone(asked):
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        sweep()
    assert Path("out/report.html").read_text() == "mine"


def test_runs_are_reused_until_something_that_they_depend_on_changes(asked, monkeypatch, no_report):
    sweep(grid={"blocks.2.z": [1]})
    grown = {"grid": {"blocks.2.z": [0, 1.0]}, "seeds": 2}
    assert len(sweep(**grown)["runs"]) == 4
    assert len(asked) == 3

    Path("rest_raw.fif").rename("moved_raw.fif")
    sweep(**grown, sources=["moved_raw.fif"])
    assert not asked

    saved(resting(22, 125, CAP_19[-8:], seed=1), Path("rest_raw.fif"))
    changes = [
        lambda: None,
        lambda: write_toml(Path("protocol.toml"), PROTOCOL | {"cleaning": {"bss_reg": "off"}}),
        lambda: monkeypatch.setitem(software(), "scipy", "9.9"),
    ]
    for change in changes:
        change()
        sweep(**grown)
        assert len(asked) == 4

    sweep(**SIM)
    write_toml(Path("small.toml"), SMALL | {"delay_ms": 9})
    sweep(**SIM)
    assert len(asked) == 1


def test_a_head_a_calibration_and_a_profile_count_by_what_they_hold(asked, no_report):
    def replace_head(name):
        shutil.copytree(HEADS / name, "head", dirs_exist_ok=True)

    def calibration(seed):
        Path("calm_raw.fif").unlink(missing_ok=True)
        saved(resting(22, 125, CAP_19[-8:], seed=seed), Path("calm_raw.fif"))

    replace_head("stored")
    calibration(1)
    write_toml(Path("device.toml"), {"driver": "closedloop"})
    keys = {"head": "head", "calibration": "calm_raw.fif", "stimulator": "device.toml"}
    keys["settings"] = {"cleaning.decomposition": "pca"}
    sweep(**keys)
    [first] = asked
    shutil.copytree("head", "moved")
    sweep(**keys | {"head": "moved"})
    assert not asked

    for change in (
        lambda: replace_head("virtual"),
        lambda: calibration(2),
        lambda: write_toml(Path("device.toml"), {"driver": "closedloop", "latency_ms": 5}),
    ):
        change()
        sweep(**keys)
        assert len(asked) == 1
    with pytest.raises(InputError, match="head has changed"):
        perform(first)
    shutil.rmtree("head")
    with pytest.raises(InputError, match=r"can't read .*head.* a disk that they share"):
        perform(first)


def test_a_head_and_a_profile_are_found_from_the_sweep_file_and_can_be_varied(tmp_path):
    write_toml(tmp_path / "device.toml", {"driver": "scpi", "max_current_ma_pp": 1})
    grid = {"head": [{}, "other"], "stimulator.latency_ms": [7]}
    given = {"protocol": PROTOCOL, "head": "own", "stimulator": "device.toml"}
    [own] = cells(load(Sweep, given), tmp_path)
    template, other = cells(load(Sweep, given | {"grid": grid}), tmp_path)
    heads = [each.files.get("head") for each in (own, template, other)]
    assert heads == [tmp_path / "own", None, tmp_path / "other"]
    assert (other.profile.max_current_ma_pp, other.profile.latency_ms) == (1, 7)


def test_a_worker_refuses_a_recording_that_is_not_the_one_checked(asked, no_report):
    sweep()
    Path("rest_raw.fif").unlink()
    with pytest.raises(InputError, match=r"can't read .*rest_raw.fif.* a disk that they share"):
        perform(asked[0])
    saved(resting(22, 125, CAP_19[-8:], seed=1), Path("rest_raw.fif"))
    with pytest.raises(InputError, match="has changed"):
        perform(asked[0])


def test_power_is_given_for_each_place_on_the_grid(asked):
    found = sweep(**SIM, **TWO | {"seeds": 30}, grid={"blocks.2.dwell_s": [0, 0.5]}, power=POWER)
    power = found["power"].set_index(["blocks.2.dwell_s", "participants"])
    assert power.power[0].tolist() == [0.05, 0.05]
    shifted = power.loc[0.5]
    assert shifted.d_low[10] < 1 < shifted.d_high[10]
    assert 0.05 < shifted.power[10] < 0.8 < shifted.power[50]
    assert Path("out/report.html").read_text("utf-8").count("data:image/png") == 2


def test_paths_start_from_the_file_that_holds_them_and_nothing_is_published(tmp_path):
    (tmp_path / "lab").mkdir()
    control = {"control": {"sessions": ["pilot"]}, "signal": {"publish": True}}
    write_toml(tmp_path / "lab" / "protocol.toml", PROTOCOL | control)
    conditions = {
        "as is": {},
        "other": {"control": {"sessions": ["pilot"]}},
        "real": {"control": {}},
    }
    grid = {"blocks.2.adapt_s": [{}, 60]}
    given = {"protocol": "lab/protocol.toml", "conditions": conditions, "grid": grid}
    protocols = [cell.protocol for cell in cells(load(Sweep, given), tmp_path)]
    assert [each.control and Path(*each.control.sessions) for each in protocols[::2]] == [
        tmp_path / "lab" / "pilot",
        tmp_path / "pilot",
        None,
    ]
    assert [each.blocks[1].adapt_s for each in protocols[:2]] == [None, 60]
    assert not any(each.signal.publish for each in protocols)


@pytest.mark.parametrize("name", ["locking-delay", "feedback-power"])
def test_the_bundled_sweeps_are_valid(name):
    design = load(Sweep, name)
    assert design.description
    assert len(list(cells(design, bundled("sweep")[name].parent))) > 1


def test_a_protocol_is_not_taken_for_a_sweep():
    with pytest.raises(InputError, match="this is a protocol"):
        load(Sweep, bundled("protocol")["demo"])
