"""A person's network as a protocol's ROI."""

import shutil

import numpy as np
import pytest

import closedloop
from closedloop.feedback.yoked_sham import design
from closedloop.head.leadfield import source_grid
from closedloop.launch.check import checked_protocol
from closedloop.maps.files import SourceVoxels
from testbench.rigs.processes import write_toml

LEFT, RIGHT, FRONT, BACK = (-48, -66, 30), (48, -66, 30), (0, 48, 0), (0, -90, 6)
MAPS = {
    ("Visual", "good"): {BACK: 1},
    ("Default", "good"): {RIGHT: 1, LEFT: 0.8, FRONT: 0.2},
    ("Limbic", "weak"): {FRONT: 1},
}
WITHIN = {"kind": "connectivity", "roi": "own", "band_hz": [8, 12], "span_s": 4}


def found(folder, maps=MAPS):
    """A folder as `closedloop networks` leaves it, with a blob at each place."""
    grid_mm = 1e3 * source_grid()
    blobs = [
        sum(size * np.exp(-((grid_mm - at) ** 2).sum(1) / 400) for at, size in places.items())
        for places in maps.values()
    ]
    scores = np.transpose([(each - each.mean()) / each.std() for each in blobs])
    folder.mkdir()
    SourceVoxels(source_grid()).image(scores).to_filename(folder / "networks.nii.gz")
    rows = [f"{name}\t{at}\t0.5\t{match}\n" for at, (name, match) in enumerate(maps)]
    (folder / "networks.tsv").write_text("".join(["name\tcomponent\tr\tmatch\n", *rows]))
    return str(folder / "networks.nii.gz")


def protocol(mask, biomarker, **roi):
    return {
        "signal": {"chunk_ms": 50},
        "cleaning": {"bss_reg": "off"},
        "rois": {"own": {"mask": mask, "network": "Default"} | roi},
        "biomarkers": {"value": biomarker},
        "blocks": [
            {"kind": "calibration", "duration_s": 20},
            {"kind": "feedback", "duration_s": 15},
        ],
    }


def run(settings, folder, **follower):
    alpha = {"frequency_hz": 10, "moment_nam": 60, "bandwidth_hz": 2}
    rhythms = [alpha | {"mni_mm": LEFT}, alpha | {"mni_mm": RIGHT} | follower]
    scenario = {"rate_hz": 125, "blinks_per_minute": 0, "rhythms": rhythms}
    source = f"sim:{write_toml(folder.with_suffix('.toml'), scenario)}"
    return closedloop.run(settings, source, folder, report=False)


def test_nodes_are_the_separate_peaks_highest_first(tmp_path):
    rois = checked_protocol(protocol(found(tmp_path / "nets"), WITHIN)).rois
    assert list(rois) == ["own node 1", "own node 2"]
    np.testing.assert_allclose([roi.mni_mm for roi in rois.values()], [RIGHT, LEFT], atol=6)


def test_coupling_within_a_network_is_read_and_the_folder_alone_replays_it(tmp_path):
    settings = protocol(found(tmp_path / "nets"), WITHIN)
    coupled = run(settings, tmp_path / "coupled", follows=1, coupling=0.9, lag_deg=90)
    apart = run(settings, tmp_path / "apart")
    assert coupled.biomarkers.value.median() > 0.7 > 0.3 > apart.biomarkers.value.median()
    shutil.rmtree(tmp_path / "nets")
    again = closedloop.replay(coupled.folder, tmp_path / "again", report=False)
    assert again.biomarkers.equals(coupled.biomarkers)


def test_a_maps_sources_add_to_its_amplitude_whatever_their_phases(tmp_path):
    even = {("Default", "good"): {RIGHT: 1, LEFT: 1}}
    settings = protocol(found(tmp_path / "nets", even), {"roi": "own"})
    together, opposed = (
        run(settings, tmp_path / f"lag{lag}", follows=1, coupling=1, lag_deg=lag).biomarkers.value
        for lag in (0, 180)
    )
    alone = run(settings, tmp_path / "alone", moment_nam=0).biomarkers.value
    assert together.median() == pytest.approx(opposed.median(), rel=0.2)
    # Powers add, give or take what each source leaks into the other's place.
    for both in (together, opposed):
        assert both.median() == pytest.approx(np.sqrt(2) * alone.median(), rel=0.2)
    assert 40 < alone.median() < 100  # one dipole of 60 nAm, and the background


def test_people_with_other_nodes_can_be_yoked(tmp_path):
    other = {("Default", "good"): {LEFT: 1, RIGHT: 0.9, FRONT: 0.8}, ("Visual", "good"): {BACK: 1}}
    masks = found(tmp_path / "a"), found(tmp_path / "b", other)
    first, second = (checked_protocol(protocol(mask, WITHIN)) for mask in masks)
    assert len(second.rois) == 3
    assert design(first) == design(second)


@pytest.mark.parametrize(
    ("biomarker", "roi", "words"),
    [
        ({"roi": "own"}, {"network": "Defualt"}, "no network 'Defualt'.*'Default'"),
        ({"roi": "own"}, {"network": "Limbic"}, "is weak.*volume = 3"),
        ({"roi": "own"}, {"volume": 1}, "'Default' is volume 2"),
        ({"roi": "own"}, {"network": None}, "has 3 volume"),
        ({"roi": "own"}, {"node": 3}, "has 2 node"),
        ({"roi": "own"}, {"mask": None}, "picks from an image"),
        ({"roi": "own", "kind": "phase"}, {}, "needs one place.*node = 1"),
        (WITHIN, {"network": "Visual"}, "1 separate peak"),
        (WITHIN, {"node": 1}, "two places or more"),
    ],
)
def test_a_mistake_is_named(tmp_path, biomarker, roi, words):
    settings = protocol(found(tmp_path / "nets"), biomarker)
    settings["rois"]["own"] |= roi
    with pytest.raises(closedloop.InputError, match=words):
        closedloop.check(settings)


def test_a_weak_match_is_used_when_asked_for_by_number(tmp_path):
    settings = protocol(
        found(tmp_path / "nets"), {"roi": "own"}, network="Limbic", volume=3, node=1
    )
    assert "node 1 of 'Limbic' in networks.nii.gz: 10 mm around MNI 0, 48" in closedloop.check(
        settings
    )
