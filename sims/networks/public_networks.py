"""`closedloop networks` on each eegmmidb subject's five runs, with Yeo's seven networks."""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

from sims.table import row
from testbench.recordings import EYES_CLOSED, EYES_OPEN, FISTS, SUBJECTS, data, eegmmidb_path
from testbench.rigs.processes import COMMAND

COLUMNS = ("r", "chance_r", "p", "match", "most_like", "peak_x_mm", "peak_y_mm", "peak_z_mm")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a folder that keeps the results")
    options = parser.parse_args()
    atlas = ["--templates", data("atlas/TY7.nii.gz"), "--names", data("atlas/TY7_names.txt")]
    with tempfile.TemporaryDirectory() as scratch:
        for subject in SUBJECTS:
            files = [eegmmidb_path(subject, run) for run in (EYES_OPEN, EYES_CLOSED, *FISTS)]
            out, began_s = (options.out or Path(scratch)) / f"S{subject}", time.monotonic()
            command = [*COMMAND, "networks", *files, *atlas, "--out", out]
            subprocess.run(command, check=True, capture_output=True)
            row(f"Subject {subject}, {time.monotonic() - began_s:.0f} s", *COLUMNS)
            for each in json.loads((out / "networks.json").read_text("utf-8"))["networks"]:
                row(each["name"], *(each[column] for column in COLUMNS))
