import json

import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

import closedloop
from closedloop.tools.networks.group import statistics
from testbench.measures.pixels import coloured
from testbench.rigs.needs import need_module

SHAPE, AFFINE = (12, 14, 10), nibabel.affines.from_matvec(8 * np.eye(3), [-44, -70, -10])
SHARED = np.exp(-((np.indices(SHAPE).T - (8, 3, 4)) ** 2).sum(axis=-1).T / 4)
NAMES = ["<b>shared", "apart", "rare"]


def noise(random):
    smooth = gaussian_filter(random.normal(size=SHAPE), 1.2, mode="wrap")
    return smooth / smooth.std()


def person(folder, seed, most_like=None, **summary):
    """As `networks` leaves them: a map that all share, one of noise, and one picked from noise.

    The last is alike in all, as picking makes it, but beats chance in one person only.
    """
    random = np.random.default_rng(seed)
    maps = np.stack([6 * SHARED + noise(random), noise(random), 6 * SHARED + noise(random)], -1)
    rows = [
        {"name": name, "r": 0.5, "p": p, "modulation": 5, "match": "weak" if p > 0.05 else "good"}
        | {"most_like": most_like or name}
        for name, p in zip(NAMES, (0.08, 0.001, 0.5 if seed else 0), strict=True)
    ]
    facts = {"format": 1, "networks": rows, "templates": "own", "band": "alpha", "ica": "temporal"}
    facts |= {"steady_limit": 2}
    folder.mkdir(parents=True)
    nibabel.Nifti1Image(maps, AFFINE).to_filename(folder / "networks.nii.gz")
    (folder / "networks.json").write_text(json.dumps(facts | summary))
    return folder


def test_a_group_agrees_only_where_its_people_do_and_one_failure_loses_nobody_else(tmp_path):
    need_module("distributed", "batch")
    people = [person(tmp_path / f"P{seed}" / "nets", seed) for seed in range(7)]
    (broken := tmp_path / "P7" / "rest.edf").parent.mkdir()
    broken.write_text("no EEG")
    found = closedloop.group_networks([*people, broken], out=tmp_path / "out", workers=1)

    table = pd.read_csv(tmp_path / "out/networks.tsv", sep="\t")
    assert table.name.tolist() == NAMES
    assert table.people.tolist() == [0, 7, 1]
    assert table.match.tolist() == ["good", "weak", "weak"]
    assert table.p[0] == pytest.approx(1 / 2**7)
    p = nibabel.load(tmp_path / "out/p.nii.gz").get_fdata()
    assert (p[..., 0][SHARED > 0.7] < 0.05).all()
    assert (p[..., 0][SHARED < 0.002] > 0.05).all()
    assert found["failed"] == ["P7-rest.edf"]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "read" in page.partition("P7-rest.edf is left out")[2][:40]
    assert "<b>shared" not in page
    assert coloured(page) == [True, False]  # the maps of "apart" agree nowhere, so it has none

    roi = {"mask": str(tmp_path / "out/networks.nii.gz"), "network": NAMES[0], "node": 1}
    protocol = {
        "rois": {"it": roi},
        "biomarkers": {"b": {"roi": "it"}},
        "blocks": [{"kind": "rest"}],
    }
    assert "around MNI 20, -46, 22" in closedloop.check(protocol)


def test_power_that_is_steady_counts_for_nothing(tmp_path):
    people = [
        statistics.PersonMaps.read("", person(tmp_path / f"{seed}", seed, steady_limit=6))
        for seed in range(5)
    ]
    assert statistics.chance_q(people).tolist() == [1, 1, 1]


def test_pieces_of_another_network_do_not_add_up(tmp_path):
    folders = [person(tmp_path / f"{seed}", seed, most_like=NAMES[0]) for seed in range(5)]
    q = statistics.chance_q([statistics.PersonMaps.read("", folder) for folder in folders])
    assert q[0] < 0.05
    assert q[1] == 1


def test_five_people_who_agree_reach_one_in_32():
    random = np.random.default_rng(0)
    maps = np.array([(6 * SHARED + noise(random)).ravel() for _ in range(5)])
    t, p = statistics.t_and_p(statistics.NetworkTest(0, maps, np.ones(SHAPE, bool), 100, 0))
    assert p[SHARED.argmax()] == 1 / 32
    assert p[t < 0].min() == 1


def test_noise_is_seldom_significant():
    random, mask = np.random.default_rng(0), np.ones(SHAPE, bool)
    groups = [np.array([noise(random).ravel() for _ in range(5)]) for _ in range(10)]
    least = [
        statistics.t_and_p(statistics.NetworkTest(0, maps, mask, 100, 0))[1].min()
        for maps in groups
    ]
    assert sum(p < 0.05 for p in least) <= 2
    assert 0.3 < np.mean(least) < 0.7


def test_people_who_cannot_be_compared_are_named(tmp_path):
    need_module("distributed", "batch")
    people = [person(tmp_path / f"P{seed}", seed) for seed in range(4)]
    (tmp_path / "empty").mkdir()
    fifths = {
        "4 different people among the 5": people[0],
        "P0 and beta were mapped with different band": person(tmp_path / "beta", 5, band="beta"),
        "different grid .grey-matter and whole": person(tmp_path / "all", 8, grid="whole-brain"),
        "P1 and copy have the very same maps": person(tmp_path / "copy", 1),
        "newer closedloop": person(tmp_path / "newer", 6, format=2),
        "damaged": person(tmp_path / "cut", 7, networks=[{}]),
        "holds no recording": tmp_path / "empty",
        "There is no": tmp_path / "absent",
    }
    for words, fifth in fifths.items():
        with pytest.raises(closedloop.InputError, match=words):
            closedloop.group_networks([*people, fifth], out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
