"""`closedloop networks`, on EEG whose networks are known."""

import json
import re

import nibabel
import numpy as np
import pandas as pd
import pytest

import closedloop
from testbench.measures.pixels import coloured
from testbench.truths.planted_networks import NETWORKS, regions, simulate, write_templates

PLANTED = ("visual", "somatomotor", "control")


@pytest.fixture(scope="module")
def atlas(tmp_path_factory):
    templates, names = write_templates(tmp_path_factory.mktemp("atlas"))
    names.write_text(names.read_text().replace("salience", "<b>salience"))
    return {"templates": templates, "names": names}


@pytest.fixture(scope="module")
def folder(atlas, tmp_path_factory):
    """Three of the seven are there, among sources that each swell on their own."""
    raw = simulate(64, 150, planted={name: regions()[name] for name in PLANTED})
    raw.annotations.append(20, 10, "BAD_movement")
    closedloop.networks(raw, out=(out := tmp_path_factory.mktemp("networks")), **atlas)
    return out


def test_what_was_planted_is_found_where_it_is_and_nothing_else_is_claimed(folder):
    table = pd.read_csv(folder / "networks.tsv", sep="\t")
    image = nibabel.load(folder / "networks.nii.gz")
    assert table.columns[:3].tolist() == ["name", "component", "r"]
    assert table.component.nunique() == image.shape[3] == len(NETWORKS)
    # The two compact ones look too much like a lone source to be sure of.
    assert {"control"} <= set(table.name[table.match == "good"]) <= set(PLANTED)
    for name in PLANTED:
        volume = image.get_fdata()[..., table.name.tolist().index(name)]
        peak = np.unravel_index(volume.argmax(), volume.shape)
        peak_mm = nibabel.affines.apply_affine(image.affine, peak)
        assert np.linalg.norm(NETWORKS[name] - peak_mm, axis=1).min() < 25


def test_the_report_has_every_map_and_keeps_names_as_text(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert page.count('src="data:image/png') == len(NETWORKS)
    assert "&lt;b&gt;salience" in page
    assert "<b>salience" not in page
    assert "140 s is little EEG" in page  # without the ten that were marked


def test_the_findings_and_the_page_round_each_r_once_and_alike(folder):
    page = (folder / "report.html").read_text("utf-8")
    rows = json.loads((folder / "networks.json").read_text("utf-8"))["networks"]
    assert all(row["r"] != round(row["r"], 6) for row in rows)
    for words in (r": r = (\S+),", r"<figcaption>r = (\S+),"):
        assert re.findall(words, page) == [f"{row['r']:.2f}" for row in rows]
    assert coloured(page) == [row["match"] == "good" for row in rows]


def test_the_wide_band_on_the_whole_brain_finds_a_network(tmp_path, monkeypatch):
    monkeypatch.setattr("closedloop.tools.networks.run.STEADY_S", 400)
    nodes = NETWORKS["somatomotor"]
    one = {"somatomotor": nodes}
    templates, _ = write_templates(tmp_path, one)
    raw = simulate(32, 80, 0, regions(one), rate_hz=160)
    options = {"templates": templates, "band": "wide", "grid": "whole-brain", "components": 4}
    found = closedloop.networks(raw, out=tmp_path / "out", **options)
    [row] = found["networks"]
    assert row["modulation"] > found["steady_limit"]
    assert found["bands_hz"] == [[1, 72]]
    assert "ends at 72 Hz, and not at 80 Hz" in found["caveats"][0]
    image = nibabel.load(tmp_path / "out" / "networks.nii.gz")
    places = nibabel.affines.apply_affine(np.linalg.inv(image.affine), [*nodes, (24, -12, 36)])
    *at_nodes, in_white_matter = image.get_fdata()[tuple(places.round().astype(int).T)]
    assert np.mean(at_nodes) > 1
    assert in_white_matter != 0


def test_a_good_match_serves_as_an_roi_and_a_weak_one_is_refused(folder):
    def check(name):
        roi = {"mask": str(folder / "networks.nii.gz"), "network": name}
        biomarkers, blocks = {"own": {"roi": "own"}}, [{"kind": "rest"}]
        return closedloop.check({"rois": {"own": roi}, "biomarkers": biomarkers, "blocks": blocks})

    assert "control" in check("control")
    with pytest.raises(closedloop.InputError, match="weak"):
        check("auditory")


def test_mistakes_are_named_before_any_work(atlas, folder, tmp_path):
    raw = simulate(19, 80, planted={})
    mistakes = {
        "80 s can be used, and 20 components need at least 200 s": {"components": 20},
        "3 components can't serve 7 templates": {"components": 3},
        "no band 'alfa'.*alpha": {"band": "alfa"},
        "no grid 'brain'": {"grid": "brain"},
        "no inverse 'elorta'.*eloreta": {"inverse": "elorta"},
        "regularisation can't be 'much'": {"regularisation": "much"},
        "too little of the wide band": {"files": raw.copy().resample(64), "band": "wide"},
        "no kind of ICA": {"ica": "both"},
        "Give both, or neither": {"templates": None},
        "never overwritten": {"out": folder},
        "hold the same EEG": {"files": [raw, raw.copy()]},
        "8 EEG channels, too few": {"files": raw.copy().pick(range(8))},
        "too short to be cleaned": {"files": raw.copy().crop(tmax=5)},
    }
    for words, options in mistakes.items():
        with pytest.raises(closedloop.InputError, match=words):
            closedloop.networks(**{"files": raw, "out": tmp_path / "out", **atlas, **options})
    assert not (tmp_path / "out").exists()
