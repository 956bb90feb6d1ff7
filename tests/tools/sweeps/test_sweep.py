"""Sweeps of real sessions, on real Dask workers."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import closedloop
from closedloop import plugins
from closedloop.calibration.calibration import load_calibration
from closedloop.cli import main
from closedloop.head.loading import load_head
from closedloop.tools.sweeps import run as sweeping
from closedloop.tools.sweeps.folder import SweepFolder
from testbench.rigs.needs import need_module
from testbench.rigs.processes import wait_for, write_toml
from testbench.truths.phase import locking
from tests.kit import simulated
from tests.kit.cluster import lab
from tests.kit.eeg import CAP_19, resting, saved

STIMULATION = {"kind": "stimulation", "duration_s": 7, "settle_s": 2, "ramp_s": 1, "verify": False}
LOCKING = {
    "protocol": {
        "signal": {"chunk_ms": 48},
        "cleaning": {"decomposition": "pca"},
        "biomarkers": {"phase": simulated.BIOMARKERS["phase"]},
        "blocks": [{"kind": "calibration", "duration_s": 20}, STIMULATION],
    },
    "seeds": 2,
    "grid": {"blocks.2.target_deg": [0, 90]},
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """With a recording as the brain, which is quicker than a simulated one."""
    folder = tmp_path_factory.mktemp("study")
    saved(resting(28, 125, [*CAP_19[-7:], "Oz"]), folder / "brain_raw.fif")
    scenario = {"recording": "brain_raw.fif", "artifact_ratio": 0}
    return write_toml(folder / "sweep.toml", LOCKING | {"settings": {"scenario": scenario}})


@pytest.fixture(scope="module")
def first(file):
    """The folder of the sweep on one worker."""
    need_module("distributed", "batch")
    out = file.with_name("out")
    closedloop.sweep(file, out, workers=1, keep_sessions=True)
    return out


def table(out):
    return (out / "runs.tsv").read_bytes()


def command(monkeypatch, *arguments):
    monkeypatch.setattr("closedloop.cli.show_progress", lambda: None)
    monkeypatch.setattr(sys, "argv", ["closedloop", "sweep", *map(str, arguments)])
    with pytest.raises(SystemExit) as ended:
        main()
    return ended.value.code


def after_each_run(monkeypatch, action):
    record = SweepFolder.record

    def recorded(self, run, outcomes):
        record(self, run, outcomes)
        action()

    monkeypatch.setattr(SweepFolder, "record", recorded)


@pytest.fixture
def here(monkeypatch):
    """Does runs in this process, where workers are not the point, and lists them."""
    need_module("distributed", "batch")
    done = []

    def run_jobs(work, jobs, **_):
        for job in jobs:
            done.append(job)
            yield job, work(job)

    monkeypatch.setattr(sweeping, "run_jobs", run_jobs)
    return done


def test_rows_are_in_the_grid_s_order_and_scored_against_the_truth(first, monkeypatch):
    runs = pd.read_csv(first / "runs.tsv", sep="\t")
    assert runs[["blocks.2.target_deg", "seed"]].values.tolist() == [
        [0, 0],
        [0, 1],
        [90, 0],
        [90, 1],
    ]
    monkeypatch.setattr(simulated, "RATE_HZ", 125)
    for _, row in runs.iterrows():
        session = closedloop.Session(first / "sessions" / row.run)
        ratio = (simulated.current(session) / simulated.true_alpha(session))[22 * 125 : 26 * 125]
        plv, angle_deg = locking(np.angle(ratio))
        assert row.block2_true_plv == pytest.approx(plv, abs=0.05)
        missed_deg = angle_deg - row["blocks.2.target_deg"]
        assert row.block2_true_offset_deg == pytest.approx(missed_deg, abs=5)
        assert session.summary["seed"] == row.seed
    assert runs.block2_true_plv.mean() > 0.6
    assert (first / "report.html").read_text("utf-8").count("data:image/png") == 1


def test_two_workers_give_the_same_table_and_keep_no_session(file, first, tmp_path, monkeypatch):
    assert command(monkeypatch, file, "--out", tmp_path / "out", "--workers", 2) == 0
    assert table(tmp_path / "out") == table(first)
    assert {each.stem for each in (tmp_path / "out").iterdir()} == {"journal", "report", "runs"}


def test_so_does_a_lab_s_scheduler_with_a_worker_killed_in_the_middle(file, first, tmp_path):
    with lab(tmp_path) as cluster, ThreadPoolExecutor(1) as background:
        doomed = cluster.add_worker()
        swept = background.submit(
            closedloop.sweep, file, tmp_path / "out", scheduler=cluster.address
        )
        journal = tmp_path / "out" / "journal.jsonl"
        wait_for(lambda: swept.done() or (journal.exists() and "outcomes" in journal.read_text()))
        wait_for(lambda: swept.done() or any(tmp_path.glob("closedloop-*/session/raw.eeg")))
        doomed.kill()
        doomed.wait()
        assert journal.read_text().count("outcomes") < 4
        cluster.add_worker()
        swept.result(120)
    assert table(tmp_path / "out") == table(first)


def test_an_interrupted_sweep_goes_on_where_it_stopped(file, first, tmp_path, monkeypatch, here):
    (out := tmp_path / "out").mkdir()
    header, one, two, cut, _ = (first / "journal.jsonl").read_text().split("\n")
    (out / "journal.jsonl").write_text("\n".join([header, one, two, cut[:50]]))
    with monkeypatch.context() as patch:
        after_each_run(patch, lambda: signal.raise_signal(signal.SIGTERM))
        assert command(patch, file, "--out", out) == 130
    assert (table(out).count(b"\tdone\t"), table(out).count(b"\tpending\t")) == (3, 1)
    closedloop.sweep(file, out)
    assert len(here) == 2
    assert table(out) == table(first)


def test_a_failed_run_is_told_and_tried_again_and_costs_no_other(tmp_path, monkeypatch, capsys):
    need_module("distributed", "batch")
    broken, calls = tmp_path / "broken", tmp_path / "calls"

    def fragile(training):
        with calls.open("a") as file:
            file.write(f"{training.settings.options['gain']} ")
        if training.settings.options["gain"] == 2 and broken.exists():
            raise OSError("the <lab's> share\tis gone")
        return lambda chunk: training.settings.options["gain"]

    monkeypatch.setitem(plugins._registered["biomarker"], "fragile", fragile)
    saved(resting(22, 125, CAP_19[-8:]), tmp_path / "rest_raw.fif")
    protocol = LOCKING["protocol"] | {
        "biomarkers": {"own": {"kind": "fragile", "channels": ["O1"]}},
        "blocks": [{"kind": "calibration", "duration_s": 20}, {"kind": "rest"}],
    }
    gain = "biomarkers.own.options.gain"
    conditions = {"=1+1": {gain: 1}, "$\\no$ <b>": {gain: 2}}
    sweep = {"protocol": protocol, "sources": ["rest_raw.fif"], "conditions": conditions}
    file, out = write_toml(tmp_path / "sweep.toml", sweep), tmp_path / "out"

    broken.touch()
    assert command(monkeypatch, file, "--out", out, "--workers", 1) == 1
    runs = pd.read_csv(out / "runs.tsv", sep="\t")
    assert runs.status.tolist() == ["done", "failed"]
    assert runs.condition.tolist() == ["'=1+1", "$\\no$ <b>"]
    assert runs.ended[1] == "OSError: the <lab's> share is gone"
    assert "OSError: the <lab's> share" in capsys.readouterr().out
    assert "in fragile" in (out / "errors.txt").read_text()
    assert "<lab" not in (out / "report.html").read_text("utf-8")

    broken.unlink()
    calls.unlink()
    monkeypatch.setattr(sweeping, "run_jobs", lambda f, jobs, **_: ((j, f(j)) for j in jobs))
    assert closedloop.sweep(file, out)["runs"].block2_mean_own.tolist() == [1, 2]
    assert set(calls.read_text().split()) == {"2"}
    assert not (out / "errors.txt").exists()


def test_runs_get_the_head_calibration_and_profile_and_never_the_real_device(
    file, first, tmp_path, monkeypatch, here
):
    class Real:
        delivers = "waveforms"

        def __init__(self, *_):
            raise AssertionError("a sweep made a real stimulator's driver")

    monkeypatch.setitem(plugins._registered["stimulator"], "real", Real)
    head = Path(__file__).parents[2] / "format-1" / "heads" / "stored"
    sweep = {
        "protocol": LOCKING["protocol"],
        "head": head,
        "calibration": next((first / "sessions").iterdir()),
        "stimulator": {"driver": "real", "latency_ms": 12},
        "settings": {"scenario.recording": str(file.with_name("brain_raw.fif"))},
    }
    with pytest.raises(closedloop.InputError, match=r"over the profile.s limit of 0\.1"):
        closedloop.sweep(sweep | {"grid": {"stimulator.max_current_ma_pp": [2, 0.1]}}, tmp_path)
    [row] = closedloop.sweep(sweep, tmp_path, keep_sessions=True)["runs"].itertuples()
    assert [job.checked.plugins for job in here] == [{("stimulator", "real"): Real}]

    session = closedloop.Session(tmp_path / "sessions" / row.run)
    stimulator = session.summary["stimulator"]
    assert (stimulator["port"], stimulator["emulated"]) == (None, True)
    assert stimulator["profile"]["latency_ms"] == 12
    assert [block["number"] for block in session.summary["blocks"]] == [2]
    assert load_calibration(session.folder).head_identity == load_head(head).identity


def test_feedback_is_scored_towards_the_aim_and_against_what_was_truly_learnt(tmp_path, here):
    feedback = {"kind": "feedback", "duration_s": 10, "direction": "down"}
    protocol = LOCKING["protocol"] | {
        "signal": {"chunk_ms": 200},
        "biomarkers": {"alpha": simulated.AT_OZ},
        "blocks": [{"kind": "calibration", "duration_s": 20}, feedback],
    }
    scenario = {"montage": "biosemi16", "rate_hz": 125, "learner": {"rate": 100}}
    sweep = {"protocol": protocol, "settings": {"scenario": scenario}}
    [row] = closedloop.sweep(sweep, tmp_path / "out")["runs"].itertuples()
    assert row.true_gain < 0.8
    assert row.mean_z > 0
    assert 0.4 < row.on_target_share < 1
