"""Compute per 10 ms chunk at 256 channels and 1 kHz, on one core, beside the papers' own loops."""

import platform
import time

import numpy as np
from threadpoolctl import threadpool_limits

from closedloop.calibration.calibration import load_calibration
from sims.bench import OCCIPITAL, row, session
from sims.literal import ac_reg_sample, bss_reg_sample

BUFFER, CHUNK, CHUNKS = 500, 10, 20


def protocol(mode):
    return {
        "cleaning": {"bss_reg": mode, "ac_reg": mode},
        "rois": {"occipital": OCCIPITAL},
        "biomarkers": {
            "alpha": {"roi": "occipital"},
            "phase": {"kind": "phase", "roi": "occipital", "band_hz": [8, 12]},
        },
        "blocks": [
            {"kind": "calibration", "duration_s": 30},
            {"kind": "feedback", "duration_s": 15},
            {"kind": "stimulation", "duration_s": 40},
        ],
    }


def literal_ms(samples, unmixing):
    """Both cleaners alone, with a regression and a decomposition for every sample."""
    times = []
    for chunk in range(CHUNKS):
        began = time.perf_counter()
        for start in range(chunk * CHUNK, (chunk + 1) * CHUNK):
            buffer = samples[:, start : start + BUFFER]
            ac_reg_sample(buffer[:-1], buffer[-1])
            bss_reg_sample(buffer[:-1], unmixing)
        times.append(1000 * (time.perf_counter() - began))
    return np.percentile(times, [50, 99])


if __name__ == "__main__":
    print(platform.platform(), platform.python_version())
    row("ms a chunk", "median", "p99")
    for mode in ("anchored", "published"):
        with session(protocol(mode), "sim:high-density") as ran:
            for state in ("feedback", "stimulation"):
                times = ran.summary["compute_ms"][state]
                row(f"{mode}, {state}", times["p50"], times["p99"])
            samples, calibration = ran.raw.get_data(tmin=55, tmax=56), load_calibration(ran.folder)
    with threadpool_limits(1):
        unmixing = calibration.unmixing[:, calibration.removed("published")].T
        row("as printed, cleaning only", *literal_ms(samples, unmixing))
