"""Electrode files as digitisers and people write them, and their labels against a source's."""

import json

import mne
import numpy as np
import pytest

from closedloop import InputError
from closedloop.eeg.electrodes.montages import read_electrodes
from closedloop.eeg.layout import read_labels
from closedloop.eeg.stream import Header, Montage
from closedloop.protocol.tables.signal import Signal
from tests.kit.eeg import CAP_19
from tests.kit.machine import public_data

COLIN = mne.channels.make_standard_montage("colin27_1020").get_positions()
SITES = {label: COLIN["ch_pos"][label] for label in CAP_19}
MARKS = {name: COLIN[name] for name in ("nasion", "lpa", "rpa")}


def lines(form, points=SITES, scale=1000):
    rows = enumerate(points.items(), start=1)
    return "".join(form.format(*(at * scale), label=label, n=n) + "\n" for n, (label, at) in rows)


def marks(form, *names, scale=1000):
    return lines(form, dict(zip(names, MARKS.values(), strict=True)), scale)


PLAIN = "{label} {0:.6f} {1:.6f} {2:.6f}"
SFP = marks(PLAIN, "FidNz", "FidT9", "FidT10") + lines(PLAIN)
CSV = SFP.replace(" ", ",")
EGI = "<sensor><name>{label}</name><number>{n}</number><type>2</type><x>{0}</x><y>{1}</y><z>{2}</z>"
FILES = {
    "mm.sfp": SFP,
    "cm.sfp": marks(PLAIN, "Nz", "LPA", "RPA", scale=100) + lines(PLAIN, scale=100),
    "m.txt": marks(PLAIN, "NAS", "lhj", "rhj", scale=1) + lines(PLAIN, scale=1),
    "inch.txt": lines(PLAIN, MARKS | SITES, 1 / 0.0254),
    "decimal-commas.sfp": SFP.replace(".", ","),
    "plain.csv": "name,x,y,z\n" + CSV,
    "german.csv": "Kappe 3;;;\nLabel;X (mm);Y (mm);Z (mm)\n"
    + SFP.replace(" ", ";").replace(".", ","),
    "columns.tsv": "z\tname\ty\tx\n" + lines("{2}\t{label}\t{1}\t{0}", MARKS | SITES),
    "localite.csv": "#,id,x,y,z\n" + lines("{n},{label},{0},{1},{2}", MARKS | SITES),
    "eeglab.xyz": lines("{n}\t{0}\t{1}\t{2}\t{label}", MARKS | SITES),
    "mne.hpts": marks("cardinal " + PLAIN, "2", "1", "3") + "hpi 1 1 2 3\n" + lines("eeg " + PLAIN),
    "neuroscan.dat": marks("x " + PLAIN, "78", "76", "82") + lines("{label} 69 {0} {1} {2}"),
    "brainstorm.pos": "19\n"
    + lines("{n} " + PLAIN)
    + "20 1 2 90\n"
    + 2 * marks(PLAIN, "NA", "LPA", "RPA"),
    "wrong-unit.elc": "UnitPosition m\nNumberPositions= 22\nPositions\n"
    + lines("{label} : {0} {1} {2}", MARKS | SITES),
    "polhemus.elp": "3 2\n//Fiducials\n"
    + lines("%F {0} {1} {2}", MARKS, 1)
    + lines("%S 400\n%N {label}\n{0} {1} {2}", scale=1),
    "coordinates.xml": '<c xmlns="urn:egi">'
    + marks(EGI + "</sensor>", "Nasion", "Left periauricular point", "Right periauricular point")
    + lines(EGI + "</sensor>")
    + "</c>",
}


def read(tmp_path, name, text, encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_electrodes(tmp_path / name)


def assert_points(found, expected):
    assert found.keys() == expected.keys()
    np.testing.assert_allclose([found[key] for key in expected], list(expected.values()), atol=2e-6)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\n"), ("utf-16", "\r\n")])
def test_every_format_gives_the_same_metres(tmp_path, name, encoding, end):
    montage = read(tmp_path, name, FILES[name].replace("\n", end), encoding)
    assert_points(montage.electrodes, SITES)
    assert_points(montage.fiducials, MARKS)


def test_a_fif_brings_its_head_shape(tmp_path):
    shape = np.array(list(SITES.values()))[:5]
    montage = mne.channels.make_dig_montage(SITES, **MARKS, hsp=shape, coord_frame="head")
    montage.save(tmp_path / "cap-dig.fif")
    found = read_electrodes(tmp_path / "cap-dig.fif")
    assert_points(found.electrodes, SITES)
    np.testing.assert_allclose(found.shape, shape, atol=1e-6)


@pytest.mark.parametrize(("system", "expected"), [("CapTrak", MARKS), ("ACPC", {})])
def test_bids_landmarks_are_used_in_the_electrodes_own_system_only(tmp_path, system, expected):
    facts = {"EEGCoordinateSystem": "CapTrak", "AnatomicalLandmarkCoordinateSystem": system}
    facts["AnatomicalLandmarkCoordinates"] = {name: at.tolist() for name, at in MARKS.items()}
    (tmp_path / "sub-1_coordsystem.json").write_text(json.dumps(facts), "utf-8")
    table = f"name x y z\n{lines(PLAIN)}VEOG n/a n/a n/a\n".replace(" ", "\t")
    montage = read(tmp_path, "sub-1_electrodes.tsv", table)
    assert_points(montage.electrodes, SITES)
    assert_points(montage.fiducials, expected)


ANGLES = {"Fp1": (-92, -72), "F4": (60, 51), "C3": (-46, 0), "O2": (92, -72), "Pz": (46, -90)}
ANGLES["T8"] = (92, 0)
BVEF = "<Electrode><Name>{}</Name><Theta>{}</Theta><Phi>{}</Phi><Radius>1</Radius></Electrode>"


@pytest.mark.parametrize(
    ("name", "whole", "row"),
    [
        ("a.txt", "Site Theta Phi\n{}", "{} {} {}"),
        ("a.elp", "{}", "EEG {} {} {} 85"),
        ("a.bvef", "<Electrodes>{}</Electrodes>", BVEF),
        ("a.locs", "{}", "1 {2} 0.{3} {0}"),
    ],
)
def test_angles_point_where_mne_has_them(tmp_path, name, whole, row):
    rows = (row.format(label, *at, abs(at[0]) // 2) for label, at in ANGLES.items())
    montage = read(tmp_path, name, whole.format("\n".join(rows)))
    assert montage.sizeless
    expected = mne.channels.read_custom_montage(tmp_path / name).get_positions()["ch_pos"]
    assert_points(montage.electrodes, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no positions"),
        (lines("{0} {1} {2}"), "have no labels"),
        (SFP + "Oz 1.0 -1O0 3.0\n", "line 23: '-1O0' is no number"),
        (SFP + "Oz 1.0 3.0\n", "line 23"),
        (SFP + "Cz 1 2 99\n", "more than one position for Cz"),
        (CSV.replace(".", ","), "holds no positions|more than three numbers"),
        ("name,x,y,z\n" + CSV.replace(".", ","), "line 2: it has more values than titles"),
        (lines(PLAIN, scale=3000), "no head's size"),
        ("<a><b></a>", "Can't read"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "cap.txt", text)


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("electrodes/captrak_coords.bvct", (66, 3, 0)),
        ("electrodes/brainvision_test.hpts", (34, 3, 0)),
        ("electrodes/colin27_1020.elc", (94, 3, 0)),
        ("electrodes/GSN-HydroCel-257.sfp", (257, 0, 0)),
        ("electrodes/bids/sub-01_electrodes.tsv", (70, 3, 0)),
        ("electrodes/headshape_ds003645.pos", (70, 0, 44)),
        ("recordings/eeglab/eeglab_chan32.locs", (32, 0, 0)),
    ],
)
def test_public_files_load(name, counts):
    montage = read_electrodes(public_data(name))
    assert (len(montage.electrodes), len(montage.fiducials), len(montage.shape)) == counts
    assert 0.13 < np.ptp(list(montage.electrodes.values()), axis=0).max() < 0.26


def matched(labels, in_file, /, **signal):
    """For each EEG channel, the row of the file that it was given."""
    header = Header("amp", 250, tuple(labels), ("eeg",) * len(labels), ("uV",) * len(labels))
    file = Montage({label: np.full(3, row) for row, label in enumerate(in_file)})
    layout = read_labels(header, Signal(**signal), file)
    return {name: at[0] for name, at in layout.montage.electrodes.items()}


def test_labels_are_matched_by_number_and_never_by_order():
    file = ["EEG3", "EEG1", "EEG2"]
    assert matched(["EEG 001", "EEG 003"], file) == {"EEG 001": 1, "EEG 003": 0}
    assert matched(["Ch1", "Ch2", "Ch3"], file) == {"Ch1": 1, "Ch2": 2, "Ch3": 0}
    assert matched(["E1", "E3"], file, labels=("Cz", "Pz")) == {"Cz": 1, "Pz": 0}
    for labels in (["Fz", "Cz", "Pz"], ["Ch1", "Ch2"]):
        with pytest.raises(InputError, match="don't match the cap's"):
            matched(labels, file)


def test_biosemi_sockets_in_a_file_are_the_sites_of_its_cap():
    sockets = [f"{bank}{n}" for bank in "AB" for n in range(1, 33)]
    assert matched(sockets, sockets)["Cz"] == matched(["Cz", "Oz"], sockets)["Cz"] == 47


def test_a_numbered_channel_that_the_file_lacks_is_missed():
    with pytest.raises(InputError, match="no position for E4"):
        matched(["E1", "E2", "E3", "E4"], ["1", "2", "3"])


def test_an_old_name_beside_the_new_is_refused_only_at_another_place():
    header = Header("amp", 250, ("T7", "Cz"), ("eeg",) * 2, ("uV",) * 2)
    assert read_labels(header, Signal(), Montage(SITES | {"T3": SITES["T7"]})).montage
    with pytest.raises(InputError, match="more than one position for T7"):
        read_labels(header, Signal(), Montage(SITES | {"T3": SITES["C3"]}))
