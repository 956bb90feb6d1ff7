"""One ICA for a whole group."""

import nibabel
import numpy as np
import pandas as pd
import pytest

import closedloop
from closedloop.tools.networks.atlas.templates import Templates
from closedloop.tools.networks.envelopes import SAMPLED, Envelopes
from closedloop.tools.networks.group import run, statistics
from closedloop.tools.networks.group.concatenated import joint_ica
from closedloop.tools.networks.method import NetworkMethod
from testbench.rigs.needs import need_module
from testbench.truths.planted_networks import NETWORKS, regions, simulate, write_templates


def test_a_network_that_all_have_is_found_and_an_absent_one_is_not(tmp_path, monkeypatch):
    need_module("distributed", "batch")
    monkeypatch.setattr(run, "run_jobs", lambda f, jobs, **_: ((j, f(j)) for j in jobs))
    monkeypatch.setitem(statistics._TFCE, "step", 1)  # for speed
    sought = {name: NETWORKS[name] for name in ("control", "visual")}
    templates, names = write_templates(tmp_path, sought)
    people = [tmp_path / f"P{seed}_raw.fif" for seed in range(5)]
    planted = {"control": regions()["control"]}
    for seed, path in enumerate(people):
        simulate(32, 60, seed, planted, restless=False, rate_hz=64).save(path, verbose="error")
    options = {"templates": templates, "names": names, "band": "alpha", "concatenate": True}
    found = closedloop.group_networks(people, out=(out := tmp_path / "out"), **options)

    there, absent = found["networks"]
    assert (there["match"], absent["match"]) == ("good", "weak")
    image = nibabel.load(out / "networks.nii.gz")
    volume = image.get_fdata()[..., 0]

    def z_at(nodes):
        voxels = nibabel.affines.apply_affine(np.linalg.inv(image.affine), nodes)
        return volume[tuple(voxels.round().astype(int).T)].mean()

    assert z_at(NETWORKS["control"]) > 1
    assert z_at(NETWORKS["visual"]) < 0
    assert volume[volume != 0].std() == pytest.approx(1, abs=0.01)
    shares = pd.read_csv(out / "people.tsv", sep="\t").groupby("name").share
    assert shares.sum().tolist() == pytest.approx([1, 1])

    (tmp_path / "mapped").mkdir()
    (tmp_path / "mapped" / "networks.json").touch()
    with pytest.raises(closedloop.InputError, match="needs the EEG"):
        closedloop.group_networks([*people, tmp_path / "mapped"], out=tmp_path / "new", **options)


def test_a_network_that_only_one_person_has_is_weak():
    random, places = np.random.default_rng(0), np.arange(800)

    def blobs(centres, width):
        return np.exp(-(((places - np.reshape(centres, (-1, 1))) / width) ** 2))

    def person(has):
        swells = has * (3 * random.exponential(size=(100, 2)) - 3)
        steady = random.normal(size=(400, 40)) @ np.cos(np.outer(range(40), places / 255)) / 9
        return Envelopes(swells @ maps + steady[:100], steady[100:, SAMPLED], np.zeros(()))

    maps = blobs([200, 600], 40)
    wanted = Templates(("everyone's", "the third's"), maps.T, places >= 0, "")
    people = [person(np.array([1, number == 2])) for number in range(5)]
    method = NetworkMethod.checked("alpha", "temporal", "grey-matter", "eloreta", 0.05, 0)
    joint = joint_ica(people, blobs(random.uniform(0, 800, 400), 4), wanted, method)
    assert [each.doubts for each in joint.matches] == [(), ("one person has most of its variance",)]
    assert joint.shares[1].argmax() == 2
    assert np.corrcoef(maps[0], joint.maps[0])[0].min() > 0.95
