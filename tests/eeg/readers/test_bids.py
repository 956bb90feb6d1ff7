import json

import numpy as np
import pytest

from closedloop.eeg.electrodes.montages import builtin_montage, read_electrodes
from closedloop.eeg.readers.files import read_recording
from closedloop.errors import InputError
from closedloop.head.cap.measured import coregister
from closedloop.head.loading import TemplateHead
from testbench.formats import makers, records
from tests.kit.recordings import EEG, RATE_HZ, breaks, markers, notes
from tests.kit.streams import CAP_8

SITES = builtin_montage("fsaverage_1005").electrodes


@pytest.fixture
def path(tmp_path):
    (folder := tmp_path / "sub-01" / "eeg").mkdir(parents=True)
    marks = [("Stimulus", "S  1", 250), ("Stimulus", "S  9", 800)]
    file = folder / "sub-01_task-a_run-1_eeg.vhdr"
    return makers.write_brainvision(file, EEG, CAP_8, RATE_HZ, marks)


def table(file, *rows, encoding="utf-8-sig", separator="\t"):
    lines = (separator.join(map(str, row)) + "\r\n" for row in rows)
    file.write_bytes("".join(lines).encode(encoding))
    return file


def electrodes(folder, sites, system, description="n/a"):
    facts = {"EEGCoordinateSystem": system, "EEGCoordinateSystemDescription": description}
    (folder / "sub-01_coordsystem.json").write_text(json.dumps(facts), "utf-8-sig")
    rows = [(label, *at * 1e3) for label, at in sites.items()]
    return table(folder / "sub-01_electrodes.tsv", ("name", *"xyz"), *rows, ("GND", *["n/a"] * 3))


@pytest.mark.parametrize(
    ("encoding", "separator"), [("utf-8-sig", "\t"), ("cp1252", ";"), ("utf-16", "\t")]
)
def test_channels_have_the_sidecars_types_and_bad_ones_are_named(path, encoding, separator):
    rows = [
        (CAP_8[1], "VEOG", "µV", "good"),
        (CAP_8[0], "EEG", "µV", "bad"),
        (CAP_8[2], "n/a", "n/a", "n/a"),
    ]
    file = path.with_name("sub-01_task-a_channels.tsv")
    table(file, ("name", "type", "units", "status"), *rows, encoding=encoding, separator=separator)
    recording = read_recording(path)
    assert recording.header.types[:3] == ("eeg", "eog", "eeg")
    assert set(recording.header.units) == {"V"}
    assert f"marks {CAP_8[0]} as bad" in notes(recording)


def test_a_unit_that_the_recording_lacks_is_the_sidecars(path):
    path = records.write_edf(path.with_suffix(".edf"), records.signals_of(EEG, CAP_8, RATE_HZ))
    path.write_bytes(path.read_bytes().replace(b"uV      ", b" " * 8))
    table(path.with_name("sub-01_channels.tsv"), ("name", "units"), *((x, "uV") for x in CAP_8))
    assert set(read_recording(path).header.units) == {"uV"}


def test_the_nearest_table_of_events_replaces_the_files_markers(path, tmp_path):
    titles = ("onset", "duration", "trial_type", "value")
    table(tmp_path / "task-a_events.tsv", titles, (3, 0, "general", 1))
    table(path.with_name("sub-01_task-a_run-2_events.tsv"), titles, (3, 0, "another run", 1))
    assert markers(read_recording(path)) == [(750, "general")]
    rows = [(1, "n/a", "left", 1), (2, 0.5, "n/a", 2), (2.4, 0, "boundary", 0), ("n/a", 0, "x", 3)]
    table(path.with_name("sub-01_task-a_run-1_events.tsv"), titles, *rows)
    recording = read_recording(path)
    assert (markers(recording), breaks(recording)) == ([(250, "left"), (500, "2")], [(600, 0)])
    assert "lacks 1 of the recording's own" in notes(recording)


@pytest.mark.parametrize(("onset_s", "left_out"), [(1, True), (3, False)])
def test_a_trigger_channel_is_left_out_if_the_table_repeats_it(path, onset_s, left_out):
    status = ("Status", RATE_HZ, np.arange(1000) // 10 == 25)
    signals = [*records.signals_of(EEG, CAP_8, RATE_HZ), status]
    path = records.write_edf(path.with_suffix(".edf"), signals)
    table(path.with_name("sub-01_task-a_events.tsv"), ("onset", "trial_type"), (onset_s, "left"))
    assert ("Status" not in read_recording(path).header.labels) == left_out


def test_facts_are_inherited_and_another_rate_is_noted(path, tmp_path):
    (tmp_path / "task-a_eeg.json").write_text('{"SamplingFrequency": 500, "EEGReference": "Cz"}')
    path.with_suffix(".json").write_text('{"EEGReference": "FCz"}')
    said = notes(read_recording(path))
    assert ("rate of 500 Hz" in said, "reference as 'FCz'" in said) == (True, True)


def test_a_damaged_sidecar_is_named(path):
    table(path.with_name("sub-01_events.tsv"), ("onset",), ("soon",))
    with pytest.raises(InputError, match=r"sub-01_events\.tsv, 'soon' is no number"):
        read_recording(path)


@pytest.mark.parametrize(
    ("system", "description", "forward_first"),
    [("CapTrak", "", False), ("EEGLAB", "", True), ("CTF", "", True), ("Other", "ALS axes", True)],
)
def test_the_electrodes_are_the_montage_with_x_to_the_right(
    path, system, description, forward_first
):
    written = {x: SITES[x][[1, 0, 2]] * [1, -1, 1] if forward_first else SITES[x] for x in CAP_8}
    electrodes(path.parent, written, system, description)
    montage = read_recording(path).header.montage
    for label in CAP_8:
        np.testing.assert_allclose(montage.electrodes[label], SITES[label], atol=1e-9)


def test_declared_axes_tell_front_from_back_where_nothing_else_does(tmp_path):
    true = list(builtin_montage("fsaverage_1010").electrodes.values())[::2]
    written = {f"S{n}": at[[1, 0, 2]] * [1, -1, 1] for n, at in enumerate(true)}
    montage = read_electrodes(electrodes(tmp_path, written, "EEGLAB"))
    fit = coregister(list(written), montage, TemplateHead())
    assert montage.oriented
    assert np.linalg.norm(fit.positions - true, axis=1).mean() < 0.015
