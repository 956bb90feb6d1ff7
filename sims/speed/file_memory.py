"""Peak memory for an hour of 128 channels at 1 kHz, from a file of each format.

Linux only. It needs about 8 GB in the temporary folder, and 6 GB of memory to write the files.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import mne
import numpy as np

import closedloop
from closedloop.eeg.readers.files import read_recording
from sims.hardware import print_hardware
from sims.table import row
from testbench.formats import makers, matlab, records, xdf

RATE_HZ = 1000
PIECE_S = 10
LABELS = [f"E{number}" for number in range(1, 129)]
NEEDED_BYTES = 8e9
PROTOCOL = {
    "format": 1,
    "signal": {"chunk_ms": 1000},
    "biomarkers": {"alpha": {"channels": ["E75"], "band_hz": [8, 12]}},
    "cleaning": {"decomposition": "pca"},
    "blocks": [{"kind": "calibration", "duration_s": 30}, {"kind": "feedback"}],
}


def in_records(write, path, microvolts, labels, rate_hz, **options):
    return write(path, records.signals_of(microvolts, labels, rate_hz), **options)


def with_faster_ecg(path, microvolts, labels, rate_hz, repeats):
    ecg = ("ECG", 2 * rate_hz, np.repeat(microvolts[:, 0], 2))
    signals = [*records.signals_of(microvolts, labels, rate_hz), ecg]
    return records.write_edf(path, signals, repeats=repeats)


def with_reference(path, microvolts, labels, rate_hz, repeats):
    padded = np.pad(microvolts, ((0, 0), (0, 1)))
    return makers.write_mff(path, padded, labels, rate_hz, events=[(1, "stim")], repeats=repeats)


def as_eeglab(path, microvolts, labels, rate_hz, repeats, **options):
    return matlab.write_eeglab(path, np.tile(microvolts, (repeats, 1)), labels, rate_hz, **options)


def as_matrix(path, microvolts, labels, rate_hz, repeats, version):
    variables = {"eeg": np.tile(microvolts, (repeats, 1)), "fs": float(rate_hz)}
    return matlab.write_mat(path, variables, version)


def as_fif(path, microvolts, labels, rate_hz, repeats):
    source = makers.write_brainvision(
        path.with_name("b.vhdr"), microvolts, labels, rate_hz, (), repeats
    )
    mne.io.read_raw(source, verbose="error").save(path, verbose="error")


FORMATS = {
    "BrainVision": ("a.vhdr", makers.write_brainvision),
    "EDF": ("a.edf", partial(in_records, records.write_edf)),
    "EDF, two rates": ("a.edf", with_faster_ecg),
    "BDF": ("a.bdf", partial(in_records, records.write_edf, width=3)),
    "GDF": ("a.gdf", partial(in_records, records.write_gdf)),
    "FIF": ("a_raw.fif", as_fif),
    "XDF": ("a.xdf", partial(xdf.write_chunked_xdf, chunk=500)),
    "XDF, one chunk": ("a.xdf", partial(xdf.write_chunked_xdf, chunk=10**7)),
    "XDF, compressed": ("a.xdfz", partial(xdf.write_chunked_xdf, chunk=500)),
    "EEGLAB, .fdt": ("a.set", partial(as_eeglab, fdt=True)),
    "EEGLAB 7": ("a.set", as_eeglab),
    "EEGLAB 7.3": ("a.set", partial(as_eeglab, version=7.3)),
    "MATLAB 6": ("a.mat", partial(as_matrix, version=6)),
    "MATLAB 7.3": ("a.mat", partial(as_matrix, version=7.3)),
    "EGI .mff": ("a.mff", with_reference),
    "EGI .raw": ("a.raw", makers.write_egi_raw),
    "ANT": ("a.cnt", makers.write_ant),
    "Neuroscan": ("a.cnt", partial(makers.write_neuroscan, width=4)),
    "Curry": ("a.cdt", makers.write_curry),
    "BCI2000": ("a.dat", makers.write_bci2000),
    "NEDF": ("a.nedf", makers.write_nedf),
    "Nihon Kohden": ("a.eeg", makers.write_nihon_kohden),
    "Persyst": ("a.lay", makers.write_persyst),
    "Nicolet": ("a.data", makers.write_nicolet),
}


def measure(task, path):
    """Run in a fresh process, so that its peak is the task's alone."""
    start = time.perf_counter()
    if task == "read":
        recording = read_recording(path)
        step = PIECE_S * RATE_HZ
        for at in range(0, recording.length, step):
            recording.read(at, min(at + step, recording.length))
    else:
        closedloop.run(PROTOCOL, path, path.with_name("session"), report=task == "report")
    status = Path("/proc/self/status").read_text()
    peak_kib = int(status.partition("VmHWM:")[2].split()[0])
    print(f"{peak_kib * 1024 / 1e9:.2f} GB, {time.perf_counter() - start:.0f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", default=list(FORMATS), help=", ".join(FORMATS))
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument(
        "--task",
        choices=("read", "run", "report"),
        default="read",
        help="read all samples in pieces; run a session; or run one and write its report",
    )
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        measure(options.task, options.measure)
        return
    if shutil.disk_usage(tempfile.gettempdir()).free < NEEDED_BYTES * options.minutes / 60:
        sys.exit("The temporary folder has too little room. Name another in TMPDIR.")
    print_hardware()
    noise = np.random.default_rng(0).normal(0, 30, (PIECE_S * RATE_HZ, len(LABELS)))
    for name in options.formats:
        file, write = FORMATS[name]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, file)
            repeats = options.minutes * 60 // PIECE_S
            write(path, noise.round().astype("f4"), LABELS, RATE_HZ, repeats=repeats)
            command = [
                sys.executable,
                "-m",
                __spec__.name,
                "--task",
                options.task,
                "--measure",
                path,
            ]
            said = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
            row(name, said.splitlines()[-1])


if __name__ == "__main__":
    main()
