"""Make interface.json and the stored files in tests/format-1, with the first release's own code.

    git worktree add /tmp/release 8bad37f
    PYTHONPATH=/tmp/release python tests/released/make_files.py

Every import here is of that commit, and must not follow a module that moves. Only what is missing
is added. Inputs and meshes are shrunk, but no output is edited.
"""

import json
import os
import shutil
import time
from datetime import date
from pathlib import Path
from typing import Literal, get_args, get_origin
from unittest.mock import patch

import examples
import interface
import mne
import nibabel
import numpy as np
from closedloop.analysis.networks.components import KINDS
from closedloop.analysis.networks.envelopes import BANDS
from closedloop.api import displays, heads
from closedloop.control import allocation, participant
from closedloop.protocol.feedback import DISPLAYS
from closedloop.protocol.settings import load
from closedloop.protocol.sweep import Sweep
from closedloop.protocol.tissues import BUILT_IN, S_PER_M, TissueTable

import closedloop
from closedloop.cli.commands import app
from closedloop.console.memory import Memory, Person
from closedloop.drivers import stimulators
from closedloop.head import bem, field, template
from closedloop.head.anatomy import shapes, sources
from closedloop.head.fem import building, spline, tissues
from closedloop.head.warp import Warp, carry
from closedloop.protocol import biomarkers, blocks, files, formula, rois
from closedloop.protocol.profile import Profile
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.schema import Protocol
from tests.kit.eeg import resting
from tests.kit.steering import steer

STORED = Path(__file__).resolve().parents[1] / "format-1"
# Sessions record absolute paths, so they are made where the path names nobody.
STUDY = Path("/tmp/study")
SCHEMAS = {each.__name__.lower(): each for each in (Protocol, Profile, Scenario, Sweep)}
SCHEMAS["tissues"] = TissueTable
FOUR = ["Fz", "Cz", "O1", "O2"]
OCCIPITAL_M = np.array([0, -0.088, 0.008])
ALL_SOURCES = sources.template_sources


def literals(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [value for each in get_args(annotation) for value in literals(each)]


def describe_table(example):
    """Return a table's keys, less those that have no effect on its kind or strategy."""
    table = SCHEMAS[example.kind].model_validate(example.document)
    for key in example.place:
        table = table[key] if isinstance(table, dict | tuple) else getattr(table, key)
    values, fields, idle = table.model_dump(mode="json"), type(table).model_fields, set()
    for key, read in (("kind", biomarkers._KEYS), ("strategy", blocks._STRATEGY_KEYS)):
        if values.get(key) in read and "recent" not in values:
            idle = {"options"}.union(*read.values()) - read[values[key]]
    idle |= {
        "expression": {"roi", "rois", "channels", "inverse"},
        "power": {"markers", "window_s", "baseline_s"},
    }.get(values.get("kind"), set())
    given = example.table_in(example.document)
    defaults = {key: values[key] for key in values if key not in {*idle, *given}}
    choices = {
        key: list(DISPLAYS) if key == "display" else literals(fields[key].annotation)
        for key in defaults
    }
    choices = {key: each for key, each in choices.items() if each}
    return {"given": list(given), "defaults": defaults, "choices": choices}


def describe_release():
    errors = [name for name in closedloop.__all__ if name in ("DeviceFault", "InputError")]
    called = [name for name in closedloop.__all__ if name not in errors]
    session = closedloop.Session(STORED / "session")
    return {
        "parameters": {name: interface.describe_parameters(name) for name in called},
        "errors": {name: getattr(closedloop, name).__base__.__name__ for name in errors},
        "session": {
            name: type(getattr(session, name)).__name__.replace("Posix", "")
            for name in dir(session)
            if not name.startswith("_")
        },
        "commands": interface.describe_commands(app),
        "tables": {name: describe_table(each) for name, each in examples.TABLES.items()},
        "bundled": {kind: list(files.bundled(kind)) for kind in files._FOLDERS},
        "names": {
            "driver": list(stimulators._BUILT_IN),
            "display": list(displays._CHOICES),
            "solver": list(heads._SOLVERS),
            "sources": list(heads._SOURCES),
            "band": list(BANDS),
            "ica": list(KINDS),
        },
        "formula": {name: count for name, (_, count) in formula._FUNCTIONS.items()},
        "rois_mni_mm": rois.NAMED,
        "tissues_s_per_m": S_PER_M,
        "tissue_labels": {
            base: {t: [n for n in labels if labels[n] == t] for t in dict.fromkeys(labels.values())}
            for base, labels in BUILT_IN.items()
        },
    }


def as_json(value, indent=""):
    """Put on one line whatever fits there."""
    line, inner = json.dumps(value, ensure_ascii=False), indent + "  "
    if len(indent + line) <= 160 or not isinstance(value, dict | list):
        return line
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + as_json(each, inner) for each in value) + f"\n{indent}]"
    rows = (f'{inner}"{key}": {as_json(each, inner)}' for key, each in value.items())
    return "{\n" + ",\n".join(rows) + f"\n{indent}}}"


def few_sources(kind):
    mni, cortex = ALL_SOURCES(kind)
    if cortex is not None:
        return mni[::2000], cortex[::2000]
    near = np.linalg.norm(mni - OCCIPITAL_M, axis=1) < 0.008
    return mni[near | (np.arange(len(mni)) % 200 == 0)], None


def layered():
    """Return the template's three layers in 4 mm voxels, their centres and their affine."""
    shape, to_head = tissues.box(template.scalp().vertices, 0.008, 0.004)
    centres = carry(to_head, np.indices(shape).reshape(3, -1).T)
    layers = np.zeros(len(centres), np.uint8)
    for inset_m in (0, 0.008, 0.016):
        radii_m = np.array([0.085, 0.105, 0.095]) - inset_m
        layers += np.linalg.norm((centres - template.CENTRE) / radii_m, axis=1) < 1
    return layers.reshape(shape), centres, to_head


def small_shape(*_):
    """Stand in for the segmentation of a T1."""
    layers, _, to_head = layered()
    image = nibabel.Nifti1Image(layers, np.linalg.inv(tissues.MILLI) @ to_head)
    warp = Warp(shifts=np.full((3, 2, 2, 2), 0.001))
    surfaces, marks = template.layers((42, 42, 42)), template.fiducials()
    name = "the participant's head, from a T1 image"
    return shapes.Shape(name, surfaces, template.scalp(), marks, warp, image, image, np.eye(4))


def small_anatomy(shape, *_):
    """Grey matter lies only around the sources, which keeps the map of the field small."""
    layers, centres, to_head = layered()
    codes = np.array([tissues.CODES[n] for n in ("air", "skin", "skull", "csf")], np.uint8)[layers]
    away_m = np.linalg.norm(centres[:, None] - few_sources("volume")[0], axis=2).min(axis=1)
    codes[(away_m.reshape(layers.shape) < 0.006) & (layers == 3)] = tissues.CODES["grey"]
    return shape, tissues.Tissues(codes, to_head, layers == 3, np.zeros(layers.shape, bool))


@patch.object(template, "scalp", lambda: template.about_centre(template.scalp_radii, 400))
@patch.object(heads, "head_page", lambda *_: "")
@patch.object(heads, "_shape", small_shape)
@patch.object(sources, "template_sources", few_sources)
@patch.multiple(building, template_sources=few_sources, anatomy=small_anatomy, VOXEL_MM=4.0)
@patch.object(spline, "SITES", 32)
def make_heads():
    closedloop.make_head("t1.nii", out="heads/stored", skull_s_per_m=0.02)
    closedloop.make_head("t1.nii", out="heads/virtual", solver="openmeeg", sources="surface")
    closedloop.make_head("t1.nii", out="heads/fem", solver="fem")
    info = mne.create_info(["Fz", "Cz", "C3", "C4", "T7", "T8", "O1", "O2"], 64, "eeg")
    info.set_montage("fsaverage_1005")
    points = few_sources("volume")[0][::4]
    space = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})
    conductor = bem.solve(template.layers((162, 162, 162)), bem.Conductivities())
    mne.make_forward_solution(info, "fsaverage", space, conductor).save("own-fwd.fif")
    closedloop.make_head(forward="own-fwd.fif", out="heads/imported")


def make_settings():
    Path("settings").mkdir()
    measured = load(Profile, "generator").model_copy(update={"gain_ma_per_v": 1.9, "latency_ms": 7})
    for name, document in {
        "protocol": Protocol.model_validate(examples.EVERY_KIND),
        "profile": measured,
        "scenario": Scenario.model_validate(examples.SCENARIO),
        "sweep": Sweep.model_validate(examples.SWEEP),
        "tissues": TissueTable.model_validate(examples.TISSUES),
    }.items():
        Path(f"settings/{name}.toml").write_text(document.to_toml(), "utf-8")


@patch.object(field, "VOXEL_MM", 4.0)
def make_simulated_session():
    affine = np.diag([8.0, 8, 8, 1])
    affine[:3, 3] = OCCIPITAL_M * 1e3 - 8
    nibabel.Nifti1Image(np.ones((3, 3, 3), np.uint8), affine).to_filename("mask.nii.gz")
    sites = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    labels = mne.channels.make_standard_montage("biosemi16").ch_names
    rows = ["\t".join([name, *(f"{at:.4f}" for at in sites[name])]) for name in labels]
    Path("electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]), "utf-8")
    source, anatomy = "sim:settings/scenario.toml", {"head": "heads/fem"}
    anatomy["electrodes"] = "electrodes.tsv"
    rest = examples.SIMULATED | {"blocks": [{"kind": "calibration", "duration_s": 24}]}
    closedloop.run(rest, source, "rest", report=False, **anatomy)
    acts = {2: [("blocks.1.success_percent", 60)]}
    steer(examples.SIMULATED, source, Path("trial/simulated"), acts, calibration="rest", **anatomy)


def make_blinded_session():
    key = allocation.seal(Path("trial/opened.key"), 4, "P", secret="0123456789abcdef")
    sham = next(name for name, group in key.groups().items() if group == "sham")
    options = {"calibration": resting(20, 64, FOUR), "report": False}
    closedloop.run(examples.PILOT, resting(3, 64, FOUR, seed=1), "pilot", **options)
    eeg = resting(3, 64, FOUR, seed=2)
    closedloop.run(examples.BLINDED, eeg, "trial/blinded", participant=sham, **options)
    allocation.unblind(Path("trial/opened.key"))


def make_session_of_a_lab():
    def bursts(setup):
        due_s = list(np.arange(0.5, 2, setup.block.options["every_s"]))

        def strategy(moment):
            if due_s and moment.elapsed_s >= due_s[0]:
                del due_s[0]
                return closedloop.Request(0.5, 10, burst_s=0.1)
            return None

        return strategy

    closedloop.register("biomarker", "lab-spread", lambda _: lambda chunk: 2 * chunk.std())
    closedloop.register("strategy", "lab-bursts", bursts)
    eeg, options = resting(4, 64, FOUR, seed=3), {"calibration": "pilot", "report": False}
    with closedloop.start(examples.OF_A_LAB, eeg, "trial/plugins", **options) as live:
        live.mark("=begun")
        while live.running:
            assert live.view
            time.sleep(0.05)
            live.flipped()


def make_networks():
    places = ALL_SOURCES("volume")[0] * 1e3
    labels, affine = np.zeros((29, 35, 30), np.uint8), np.diag([6.0, 6, 6, 1])
    affine[:3, 3] = (-84, -120, -78)
    voxels = np.rint(carry(np.linalg.inv(affine), places)).astype(int)
    labels[tuple(voxels.T)] = (places[:, 1] < -70) + 2 * (places[:, 1] > -10)
    nibabel.Nifti1Image(labels, affine).to_filename("atlas.nii.gz")
    Path("names.txt").write_text("Visual\nFrontal\n", "utf-8")
    options = {"templates": "atlas.nii.gz", "names": "names.txt", "band": "alpha"}
    people = ["networks/person", *(f"others/P0{number}" for number in range(2, 6))]
    for seed, out in enumerate(people):
        closedloop.networks(resting(90, 64, seed=seed), out=out, head="heads/stored", **options)
    closedloop.group_networks(people, out="networks/group", permutations=100, workers=1, **options)


def make_records():
    person = participant.Participant("P01")
    person.set_cap(0.8, 10)
    person.set_cap(1.2, 40)
    # A dose counts until its date has passed, so this one counts whenever the tests run.
    with patch.object(participant, "date", **{"today.return_value": date(2999, 1, 1)}):
        participant.DoseLog(person, lambda: 1234.5).close()
    own = {"study/P01": Person(head="heads/P01", electrodes="P01.tsv")}
    Memory(folder="study", protocol="alpha-tacs", port="COM3", people=own).keep()


def main():
    if not interface.SNAPSHOT.exists():
        interface.SNAPSHOT.write_text(as_json(describe_release()) + "\n", "utf-8")
    for folder in (STUDY, STUDY / "trial"):
        folder.mkdir()
    os.chdir(STUDY)
    os.environ |= {"CLOSEDLOOP_HOME": str(STUDY / "home"), "CLOSEDLOOP_CACHE": str(STUDY / "cache")}
    make_heads()
    make_settings()
    make_simulated_session()
    make_blinded_session()
    make_session_of_a_lab()
    make_networks()
    make_records()
    closedloop.sweep("settings/sweep.toml", "sweep", workers=1)
    for name in ("heads", "settings", "trial", "networks", "home", "sweep"):
        if not (STORED / name).exists():
            shutil.copytree(name, STORED / name, ignore=shutil.ignore_patterns("report.html"))


if __name__ == "__main__":
    main()
