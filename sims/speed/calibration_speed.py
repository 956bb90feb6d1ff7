"""Time and memory to calibrate on 4 minutes of 128 channels at 1 kHz, beside MNE's ICA alone.

Each runs in a new process, so start-up counts. Linux only, for its account of memory.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import closedloop
from sims.table import row

RECORD = """
import closedloop
protocol = {"blocks": [{"kind": "rest", "duration_s": 240}]}
closedloop.run(protocol, "sim:cap.toml", "rest", report=False)
"""
CALIBRATE = """
import closedloop
protocol = {
    "rois": {"occipital": {"mni_mm": [0, -88, 8]}},
    "biomarkers": {"alpha": {"roi": "occipital"}, "phase": {"kind": "phase", "roi": "occipital"}},
    "blocks": [{"kind": "rest", "duration_s": 0.1}],
}
closedloop.run(protocol, "rest/raw.vhdr", "%s", calibration="rest/raw.vhdr", report=False)
"""
PEER = """
import mne
raw = mne.io.read_raw("rest/raw.vhdr", preload=True, verbose="error").pick("eeg")
raw.filter(1, 45, verbose="error")
mne.preprocessing.ICA(40, method="picard", rng=0).fit(raw, verbose="error")
"""


def measure(program, folder):
    """Seconds and peak gigabytes."""
    environment = os.environ | {
        "CLOSEDLOOP_CACHE": str(folder / "cache"),
        "PYTHONPATH": str(Path(closedloop.__file__).parents[1]),
    }
    began = time.monotonic()
    process = subprocess.Popen([sys.executable, "-c", program], cwd=folder, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.monotonic() - began, usage.ru_maxrss / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "cap.toml").write_text('montage = "biosemi128"\nrate_hz = 1000\n')
        measure(RECORD, folder)
        row("", "seconds", "GB")
        row("first use of a computer", *measure(CALIBRATE % "first", folder))
        row("head model cached", *measure(CALIBRATE % "second", folder))
        row("MNE's ICA alone", *measure(PEER, folder))
