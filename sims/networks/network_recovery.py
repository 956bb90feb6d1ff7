"""Planted networks: how many are found, and what channels and the head model do to that.

A network is *found* if its component's time course follows that network's true power, which the
analysis never sees: at r ≥ 0.5, and better than it follows any other's. It is *recovered* if the
match is also called good. Any other match that is called good is a false claim.
"""

import argparse
import logging
import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import closedloop
from closedloop.head.cap.placement import from_template
from closedloop.head.eloreta import eloreta
from closedloop.head.loading import load_head
from closedloop.simulation.sphere import sphere_gain
from closedloop.tools.networks.atlas.templates import from_image
from closedloop.tools.networks.chance import Probes
from closedloop.tools.networks.cleaning import clean
from closedloop.tools.networks.components import decompose
from closedloop.tools.networks.envelopes import BANDS, measure
from closedloop.tools.networks.grid import Grid
from closedloop.tools.networks.inputs import open_runs
from closedloop.tools.networks.matching import match
from sims.table import row
from testbench.recordings import data
from testbench.truths.planted_networks import NETWORKS, cap, with_truth, write_templates

FIRST_SEED = 100  # lower ones were in view when the method was chosen
COLUMNS = ("found", "recovered", "false claims", "r, template", "r, true power")
STEADY_COPIES = 7  # as `closedloop networks` makes of 300 s


def gain_of(head, electrodes, points):
    """For electrodes on the template's scalp, at the head's sources nearest to MNI points."""
    gain = from_template(electrodes, head).leadfield([""] * len(electrodes), head).gain
    return gain[:, KDTree(head.sources_mni).query(points)[1]]


class Analysis:
    """The steps of `closedloop networks`, taken apart so that one cleaning serves several heads."""

    def __init__(self, gain, channels, folder):
        points = Grid(load_head(None).sources_mni).points
        self._gain = gain(cap(channels)[1], points)
        self._kernel = eloreta(self._gain)
        self._templates = from_image(*write_templates(folder), points)

    def __call__(self, cleaned, true_power, kinds=("temporal",)):
        random, probes = np.random.default_rng(0), Probes.at_random(self._gain, self._kernel, 0)
        envelopes = measure(cleaned, self._kernel, probes, STEADY_COPIES, random)
        for kind in kinds:
            components = decompose(envelopes, kind, None, len(NETWORKS), random)
            matches = match(components, self._templates, envelopes.spreads, random)
            yield kind, scores(matches, components.courses, true_power)


def scores(matches, courses, true_power):
    """COLUMNS × networks."""
    good, r = np.array([not each.doubts for each in matches]), [each.r for each in matches]
    found, own = np.zeros(len(good), bool), np.full(len(good), np.nan)
    if len(true_power):
        chosen = courses[:, [each.component for each in matches]]
        follows = np.corrcoef(chosen.T, true_power)[: len(good), len(good) :]
        own = follows.diagonal()
        found = (own >= 0.5) & (own == follows.max(axis=1))
    return np.array([found, found & good, good & ~found, r, own])


def recorded(channels, seed, **settings):
    raw, true_power = with_truth(channels, seed=FIRST_SEED + seed, **settings)
    (run,) = open_runs(raw, None, load_head(None))
    return clean(next(run.stretches()), run.protocol, BANDS["broadband"], 0), true_power


def show(name, runs):
    each = np.mean(runs, axis=0)
    row(name, *each[:3].sum(axis=1), *each[3:].mean(axis=1))


def recovery(folder, options):
    analyse, runs = Analysis(partial(gain_of, load_head(None)), 64, folder), []
    row("64 channels, spheres", *COLUMNS)
    for seed in range(options.seeds):
        runs.append(dict(analyse(*recorded(64, seed)))["temporal"])
        show(f"person {seed + 1}", runs[-1:])
    for name, each in zip(NETWORKS, np.transpose(runs, (2, 0, 1)), strict=True):
        show(name, each[..., None])
    for name, restless in (("steady noise", False), ("unrelated swells", True)):
        noise = [recorded(64, seed, planted={}, restless=restless) for seed in range(options.seeds)]
        claims = sum(dict(analyse(*each))["temporal"][2].sum() for each in noise)
        print(f"{name}: {claims:.0f} claims in {options.seeds} recordings", flush=True)


def comparison(folder, options):
    """The true head is BrainWeb's, which is Colin27: so his T1 gives the same person's BEM."""
    if not (fem := options.fem or folder / "fem").exists():
        closedloop.make_head(labels=data("mri/brainweb_discrete.mat"), solver="fem", out=fem)
    closedloop.make_head(data("mri/ch2.nii.gz"), out=folder / "bem")
    folders = {"own FEM": fem, "own BEM": folder / "bem", "template BEM": None}
    heads = {name: partial(gain_of, load_head(each)) for name, each in folders.items()}
    heads["spheres"] = sphere_gain
    row("True head: BrainWeb", *COLUMNS)
    for channels in (19, 32, 64, 128, 256):
        people = [recorded(channels, seed, gain=heads["own FEM"]) for seed in range(options.people)]
        for name in heads if channels in (64, 256) else ["template BEM"]:
            analyse, runs = Analysis(heads[name], channels, folder), defaultdict(list)
            kinds = ("temporal", "spatial") if name == "template BEM" else ("temporal",)
            for person in people:
                for kind, scored in analyse(*person, kinds):
                    runs[kind].append(scored)
            for kind, scored in runs.items():
                show(f"{channels}, {name}, {kind[0]}ICA", scored)


PARTS = {"recovery": recovery, "comparison": comparison}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=5, help="recordings of each kind, in recovery")
    parser.add_argument("--people", type=int, default=2, help="for each cap, in comparison")
    parser.add_argument("--fem", type=Path, help="a head from sims.fem_speed --out, to save time")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        for part in options.parts:
            PARTS[part](Path(scratch), options)
