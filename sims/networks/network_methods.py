"""Networks by band, inverse, grid and kind of ICA, and a group's by one ICA or one each (Liu 2017).

Planted networks are scored as in `network_recovery`. They swell either in all bands at once, or
each in one band. The public recordings have no truth, so there the maps are compared with Yeo's.
Every r with a template is taken in grey matter, so that the grids can be compared.
"""

import argparse
import logging
import pickle
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np

from closedloop.head.loading import load_head
from closedloop.tools.networks.atlas.templates import from_image
from closedloop.tools.networks.cleaning import calibrate, in_bands
from closedloop.tools.networks.components import decompose
from closedloop.tools.networks.envelopes import BANDS, Envelopes, joined
from closedloop.tools.networks.grid import GRIDS, Grid, on_grid
from closedloop.tools.networks.group.concatenated import STEADY_COPIES, joint_ica
from closedloop.tools.networks.inputs import open_runs
from closedloop.tools.networks.matching import match
from closedloop.tools.networks.method import NetworkMethod
from closedloop.tools.networks.person import SourceMeter
from closedloop.tools.networks.run import STEADY_S
from sims.networks.network_recovery import FIRST_SEED, scores
from sims.table import row
from testbench.recordings import EYES_CLOSED, EYES_OPEN, FISTS, SUBJECTS, data, eegmmidb_path
from testbench.truths.planted_networks import NETWORKS, with_truth, write_templates

DURATION_S, RATE_HZ = 180, 200
NARROW = ("delta", "theta", "alpha", "beta", "gamma")
USUAL = {"band": "wide", "ica": "temporal", "grid": "grey-matter", "inverse": "eloreta"}
BY_BAND = {band: {"band": band} for band in ("wide", "broadband", *NARROW)}
OTHERS = {name: {"inverse": name} for name in ("loreta", "mne", "lcmv")} | {
    "auto": {"regularisation": "auto"},
    "whole-brain": {"grid": "whole-brain"},
    "spatial ICA": {"ica": "spatial"},
}
TOGETHER = ("wide", "whole-brain")  # the variants that are also concatenated
COLUMNS = ("found", "worst", "recovered", "false claims", "r", "worst r", "covered", "overlap")


def method_of(variant):
    options = USUAL | {"regularisation": 0.05, "seed": 0} | (BY_BAND | OTHERS)[variant]
    return NetworkMethod.checked(**options)


@cache
def space(kind, atlas):
    head = on_grid(load_head(None), kind)
    grid = Grid(head.sources_mni)
    return head, grid, from_image(*atlas, grid.points)


def in_grey(maps, kind, atlas):
    """Voxels × networks, less the voxels that the grey-matter grid lacks."""
    return maps[space(GRIDS[0], atlas)[1].inside[space(kind, atlas)[1].inside]]


def likeness(maps, atlas):
    wanted = space(GRIDS[0], atlas)[2]
    pairs = zip(maps[wanted.covered].T, wanted.maps[wanted.covered].T, strict=True)
    return np.array([np.corrcoef(*pair)[0, 1] for pair in pairs])


def analysed(files, true_power, atlas, variants):
    """The steps of `closedloop networks`, taken apart so that a cleaning serves many variants."""
    runs = open_runs(files, None, load_head(None))
    copies = int(np.ceil(STEADY_S / sum(run.recording.duration_s for run in runs)))
    calibrations, results = {}, {}
    for variant in variants:
        method = method_of(variant)
        head, grid, wanted = space(method.grid, atlas)
        bands = method.bands_hz("", runs[0].layout.rate_hz)
        meter, parts = SourceMeter(grid, method.inverse, 0), []
        for run in runs:
            if (key := (run.name, bands[-1][1] > 45)) not in calibrations:
                calibrations[key] = calibrate(next(run.stretches()), run.protocol, bands, 0)
            cleaned = in_bands(calibrations[key], bands)
            parts.append(
                meter(cleaned, run.placement.leadfield(run.layout.eeg_names, head), copies)
            )
        random, envelopes = np.random.default_rng(0), joined(parts)
        found = decompose(envelopes, method.ica, None, len(wanted.names), random)
        matches = match(found, wanted, envelopes.spreads, random)
        maps = in_grey(found.maps[:, [each.component for each in matches]], method.grid, atlas)
        truth = true_power[:, 1:-1] if cleaned.notched_hz else true_power
        results[variant] = {"scores": scores(matches, found.courses, truth), "maps": maps}
        if variant in TOGETHER:
            steady = np.concatenate(
                [each.steady[: STEADY_COPIES * len(each.power)] for each in parts]
            )
            kept = Envelopes(envelopes.power, steady, envelopes.spreads)
            results[variant] |= {"envelopes": kept, "truth": truth}
    return results


def own_bands(seed):
    return [NARROW[(number + 2 * seed) % len(NARROW)] for number in range(len(NETWORKS))]


def planted(atlas, variants, seed, **settings):
    raw, true_power = with_truth(64, DURATION_S, FIRST_SEED + seed, rate_hz=RATE_HZ, **settings)
    return analysed(raw, true_power, atlas, variants)


def public(atlas, subject):
    files = [eegmmidb_path(subject, run) for run in (EYES_OPEN, EYES_CLOSED, FISTS[0])]
    return analysed(files, np.empty((0, 0)), atlas, BY_BAND | OTHERS)


def kept_in(folder, name, compute):
    if not (path := folder / f"{name}.pickle").exists():
        path.write_bytes(pickle.dumps(compute()))
    return pickle.loads(path.read_bytes())


def show(title, people, atlas):
    """Without a truth, every good match stands under `false claims`."""
    row(title, *COLUMNS)
    for variant in people[0]:
        counts = np.array([each[variant]["scores"][:3].sum(axis=1) for each in people])
        r = [likeness(each[variant]["maps"], atlas).mean() for each in people]
        drawn = np.array([(each[variant]["maps"] > 1).sum(axis=1) for each in people])
        found, recovered, claims = counts.mean(axis=0)
        extent = (drawn > 0).mean(), (drawn > 1).mean()
        row(variant, found, counts[:, 0].min(), recovered, claims, np.mean(r), min(r), *extent)


def together(title, people, atlas, variants=TOGETHER):
    row(title, "r, one each", "r, one ICA", "found", "good", "top share")
    for variant in variants:
        own, method = [each[variant] for each in people], method_of(variant)
        envelopes = [each["envelopes"] for each in own]
        spreads = sum(each.spreads for each in envelopes)
        joint = joint_ica(envelopes, spreads, space(method.grid, atlas)[2], method)
        apart = likeness(np.mean([each["maps"] for each in own], axis=0), atlas)
        maps = joint.components.maps[:, [each.component for each in joint.matches]]
        as_one = likeness(in_grey(maps, method.grid, atlas), atlas)
        truth = np.empty((0, 0))
        if all(len(each["truth"]) for each in own):
            truth = np.hstack(
                [each["truth"] / each["truth"].mean(1, keepdims=True) for each in own]
            )
        found = scores(joint.matches, joint.components.courses, truth)[0].sum()
        good = sum(not each.doubts for each in joint.matches)
        row(variant, apart.mean(), as_one.mean(), found, good, joint.shares.max())


def in_all_bands(folder, atlas):
    measure = partial(planted, atlas, BY_BAND | OTHERS)
    people = [kept_in(folder, f"all-{seed}", partial(measure, seed)) for seed in range(5)]
    show("Swelling in all bands", people, atlas)
    together("As a group", people, atlas)


def in_one_band(folder, atlas):
    people = []
    for seed in range(3):
        bands_hz = [BANDS[band][0] for band in own_bands(seed)]
        measure = partial(planted, atlas, BY_BAND, seed + 10, bands_hz=bands_hz)
        people.append(kept_in(folder, f"one-{seed}", measure))
    show("Swelling in one band", people, atlas)
    bands = np.concatenate([own_bands(seed) for seed in range(len(people))])
    row("Found, of those in", *(f"{band}: {(bands == band).sum()}" for band in NARROW))
    for variant in BY_BAND:
        found = np.concatenate([each[variant]["scores"][0] for each in people])
        row(variant, *(found[bands == band].sum() for band in NARROW))


def with_none(folder, atlas):
    """Unrelated swells, in which every good match is false; and one person who differs."""
    measure = partial(planted, atlas, ["wide"], planted={})
    people = [kept_in(folder, f"none-{seed}", partial(measure, seed + 20)) for seed in range(5)]
    show("No networks", people, atlas)
    together("As a group", people, atlas, ["wide"])
    odd = kept_in(folder, "all-0", partial(planted, atlas, BY_BAND | OTHERS, 0))
    together("One of five has them", [odd, *people[1:]], atlas, ["wide"])


def recorded(folder, _):
    atlas = data("atlas/TY7.nii.gz"), data("atlas/TY7_names.txt")
    people = [kept_in(folder, f"S{each}", partial(public, atlas, each)) for each in SUBJECTS]
    show("eegmmidb", people, atlas)
    row("r by network", *(name[:12] for name in space(GRIDS[0], atlas)[2].names))
    for variant in people[0]:
        row(variant, *np.mean([likeness(each[variant]["maps"], atlas) for each in people], axis=0))
    together("As a group", people, atlas)


PARTS = {"all": in_all_bands, "one": in_one_band, "none": with_none, "public": recorded}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--keep", type=Path, help="a folder that keeps each person's results")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        (folder := options.keep or Path(scratch)).mkdir(exist_ok=True)
        for part in options.parts:
            PARTS[part](folder, write_templates(Path(scratch)))
