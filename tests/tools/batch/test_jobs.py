"""Jobs on real Dask workers, on loopback."""

import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

from closedloop.errors import InputError
from closedloop.tools.batch import jobs
from closedloop.tools.batch.failure import Failure
from closedloop.tools.batch.jobs import run_jobs
from testbench.rigs.needs import need_module, need_posix
from testbench.rigs.processes import wait_for
from tests.kit.cluster import lab, unused_address


@pytest.fixture(autouse=True)
def _dask():
    need_module("distributed", "batch")


def test_no_job_s_trouble_costs_another_its_result(tmp_path):
    def work(job):
        if job == "deadly" or (job == "unlucky" and not (tmp_path / job).exists()):
            (tmp_path / job).touch()
            os._exit(1)
        if job == "mistaken":
            raise InputError("That is wrong. Mend it.")
        if job == "exits":
            sys.exit(3)
        if job == "unlucky":
            return "at last"
        return threading.Lock() if job == "unpicklable" else 12 / job

    given = [1, "deadly", 2, 0, "unlucky", "mistaken", "exits", "unpicklable", 3]
    finished = list(run_jobs(work, given, workers=1))
    results = dict(finished)
    assert len(finished) == len(given)
    assert [results[job] for job in (1, 2, 3, "unlucky")] == [12, 6, 4, "at last"]
    assert results["mistaken"] == Failure("That is wrong. Mend it.")
    assert results[0].reason == "ZeroDivisionError: division by zero"
    assert "in work" in results[0].traceback
    assert "worker died each time" in results["deadly"].reason
    assert results["exits"].reason == "SystemExit: 3"
    assert "pickle" in results["unpicklable"].reason


def test_a_local_cluster_stays_on_loopback_draws_jobs_as_needed_and_stops_when_left(monkeypatch):
    def work(job):
        return os.getpid(), os.environ["OPENBLAS_NUM_THREADS"]

    def listening(process):
        return {each.laddr for each in process.net_connections() if each.status == "LISTEN"}

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    before, waiting = listening(psutil.Process()), iter(range(10**6))
    results = run_jobs(work, waiting, workers=1)
    _, (process_id, threads) = next(results)
    worker = psutil.Process(process_id)
    opened = (listening(worker) | listening(psutil.Process())) - before
    results.close()
    assert {address.ip for address in opened} == {"127.0.0.1"}
    assert threads == "1"
    assert next(waiting) < 10
    assert not worker.is_running()


UNGUARDED = """
import os, pathlib, tempfile, time
from closedloop.tools.batch.jobs import run_jobs

def work(job):
    tempfile.mkdtemp()
    pathlib.Path("written").write_text(str(os.getpid()))
    os.rename("written", "worker")
    time.sleep(100)

print("began", flush=True)
list(run_jobs(work, [1]))
"""


@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_a_script_needs_no_main_guard_and_leaves_nothing_behind(tmp_path, ending):
    need_posix()
    (tmp_path / "script.py").write_text(UNGUARDED)
    (scratch := tmp_path / "scratch").mkdir()
    script = subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_for((tmp_path / "worker").exists)
        worker = psutil.Process(int((tmp_path / "worker").read_text()))
        script.send_signal(getattr(signal, ending))
        assert script.communicate(timeout=20)[0].split() == [b"began"]
    finally:
        script.kill()
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE, 10)
    assert not list(scratch.glob("closedloop-*"))


def test_a_lab_s_cluster_that_is_unfit_says_why(tmp_path, monkeypatch):
    monkeypatch.setattr("closedloop.tools.batch.cluster.CONNECT_S", 0.3)
    for address in (unused_address(), "tcp://127.0.0.1:port"):
        with pytest.raises(InputError, match=r"Can't reach a Dask scheduler at .*tcp://HOST:8786"):
            list(run_jobs(abs, [1], scheduler=address))
    monkeypatch.undo()

    # Shadows the real package, for the scheduler too.
    (package := tmp_path / "closedloop.py").write_text("raise ImportError")
    with lab(tmp_path, PYTHONPATH=str(tmp_path), PYTHONDONTWRITEBYTECODE="1") as cluster:
        with monkeypatch.context() as patch:
            patch.setattr("closedloop.tools.batch.cluster.PATIENCE_S", 0.2)
            with pytest.raises(InputError, match=r"no workers .* `dask worker"):
                list(run_jobs(abs, [1], scheduler=cluster.address))
        cluster.add_worker()
        with pytest.raises(InputError, match=r"no closedloop on the workers at tcp://127.0.0.1"):
            list(run_jobs(abs, [1], scheduler=cluster.address))
        package.write_text("__version__ = '0.0.1'")
        with pytest.raises(InputError, match=r"closedloop 0\.0\.1 on the workers .* Install"):
            list(run_jobs(abs, [1], scheduler=cluster.address))


def test_a_worker_with_another_version_of_a_library_does_no_job(tmp_path, monkeypatch):
    (record := tmp_path / "scipy-0.1.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: scipy\nVersion: 0.1\n")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    with lab(tmp_path, PYTHONPATH=path) as cluster:
        cluster.add_worker()
        with pytest.raises(InputError, match=r"scipy 0\.1 on the workers .* and scipy 1\..* here"):
            list(run_jobs(abs, [1], scheduler=cluster.address))
        # As if it had joined just after the workers were looked at.
        monkeypatch.setattr("closedloop.tools.batch.cluster._require_our_software", lambda _: None)
        [(_, result)] = run_jobs(abs, [1], scheduler=cluster.address)
        assert "Its worker has scipy 0.1, not scipy 1." in result.reason


def test_a_scheduler_that_is_lost_ends_the_wait(tmp_path):
    with lab(tmp_path) as cluster:
        cluster.add_worker()
        results = run_jobs(time.sleep, [0, 0.5, 0.5, 100], scheduler=cluster.address)
        next(results)
        cluster.scheduler.kill()
        with pytest.raises(InputError, match="was lost"):
            list(results)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "1 or more"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "--workers or --scheduler"),
        ({"scheduler": " "}, "Give an address"),
    ],
)
def test_a_wrong_cluster_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        list(run_jobs(abs, [1], **options))


def test_without_dask_it_names_the_extra(monkeypatch):
    monkeypatch.setattr(jobs, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install "\.\[batch\]"'):
        list(run_jobs(abs, [1]))
