import json
import os
import re
import subprocess
import sys
import zipfile

import pytest

import closedloop
from closedloop.protocol.toml_files import bundled
from testbench.rigs.processes import closedloop as command
from tests.kit.machine import ROOT


def test_the_wheel_runs_the_demo_away_from_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    home = [sys.executable, "-c", "import closedloop; print(closedloop.__file__)"]
    assert subprocess.check_output(home, text=True, **away).startswith(str(tmp_path))

    done = command("demo", "--display", "none", "--out", "tour", **away)
    summary = json.loads((tmp_path / "tour" / "summary.json").read_text("utf-8"))
    assert done.returncode == 0, done.stderr
    assert summary["states"] == ["setup", "calibration", "feedback", "stimulation", "done"]
    assert "the lock is verified" in done.stdout
    assert done.stdout.splitlines()[-1] == f"Report: tour{os.sep}report.html"


@pytest.mark.parametrize("name", bundled("protocol"))
def test_every_bundled_protocol_is_valid_and_described(name):
    assert re.search(r"^[12]\. Calibration for", closedloop.check(name), re.M)
