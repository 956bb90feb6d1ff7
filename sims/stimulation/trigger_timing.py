"""When trigger bytes really arrive: live over LSL and a pty, on eyes-closed EEG at 500 Hz."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np

from sims.table import row
from testbench.loopback import LOOPBACK_CFG
from testbench.recordings import EYES_CLOSED, eegmmidb
from testbench.rigs.lab import Amplifier, PtyStimulator
from testbench.rigs.processes import closedloop, write_toml
from testbench.truths.phase import analytic, average_referenced, locking

RATE_HZ, CALIBRATION_S, BAND_HZ = 500, 30, [8, 12]
BLOCK = {"kind": "stimulation", "duration_s": 28, "strategy": "phase-trigger"}
PROTOCOL = {
    "biomarkers": {"phase": {"kind": "phase", "channels": ["POz"], "band_hz": BAND_HZ}},
    "blocks": [BLOCK | {"min_interval_s": 0.25}],
}


def arrivals_s(raw, folder):
    """From the first streamed sample."""
    os.environ["LSLAPICFG"] = str(LOOPBACK_CFG)
    raw.copy().crop(tmax=CALIBRATION_S).save(calibration := folder / "rest_raw.fif")
    streamed = 1e6 * raw.get_data(tmin=CALIBRATION_S).T
    with (
        Amplifier(streamed, raw.ch_names, RATE_HZ) as amplifier,
        PtyStimulator("trigger-box") as box,
    ):
        flags = ["--source", f"lsl:{amplifier.name}", "--calibration", calibration]
        flags += [
            "--stimulator",
            "trigger-box",
            "--port",
            box.port,
            "--yes",
            "--out",
            folder / "out",
        ]
        done = closedloop("run", write_toml(folder / "protocol.toml", PROTOCOL), *flags)
        assert done.returncode == 0, done.stdout + done.stderr
        time.sleep(0.1)
    return np.array([at_s for at_s, data in box.received if any(data)]) - amplifier.origin_s


if __name__ == "__main__":
    raw = eegmmidb(4, EYES_CLOSED).resample(RATE_HZ)
    poz = average_referenced(raw.get_data())[raw.ch_names.index("POz")]
    with tempfile.TemporaryDirectory() as folder:
        times = CALIBRATION_S + arrivals_s(raw, Path(folder))
    phases = np.angle(np.interp(times, raw.times, analytic(poz, BAND_HZ, RATE_HZ)))
    row("", "triggers", "true PLV", "offset (°)", "to chunks")
    row("S004R02", len(times), *locking(phases), locking(2 * np.pi * times / 0.01)[0])
