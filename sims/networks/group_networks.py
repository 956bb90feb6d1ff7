"""A group's maps: six simulated people who have three of seven networks, mapped on Dask."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import closedloop
from sims.table import row
from testbench.truths.planted_networks import NETWORKS, regions, simulate, write_templates

PLANTED, PEOPLE = ("visual", "somatomotor", "default"), 6

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a folder that keeps the result")
    # Seeds below 100 were in view when the method was chosen.
    parser.add_argument("--seed", type=int, default=100, help="the first person's")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, planted = Path(scratch), {name: regions()[name] for name in PLANTED}
        templates, names = write_templates(folder)
        people = [folder / f"P{number}_raw.fif" for number in range(PEOPLE)]
        for seed, path in enumerate(people, options.seed):
            simulate(seed=seed, planted=planted).save(path)
        out = options.out or folder / "group"
        found = closedloop.group_networks(people, out=out, templates=templates, names=names)
    row("", "planted", "good matches", "group", "q", "voxels", "peak off, mm")
    for each in found["networks"]:
        name, peak = each["name"], [each[f"peak_{axis}_mm"] for axis in "xyz"]
        off_mm = np.linalg.norm(np.subtract(NETWORKS[name], np.array(peak, float)), axis=1).min()
        row(name, name in PLANTED, *map(each.get, ("people", "match", "q", "voxels")), off_mm)
