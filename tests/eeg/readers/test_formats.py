from functools import partial
from unittest.mock import patch

import mne
import numpy as np
import pytest

from closedloop.eeg.readers import formats
from closedloop.eeg.readers.files import read_recording
from closedloop.errors import InputError
from testbench.formats import makers, matlab, records
from tests.kit.eeg import saved
from tests.kit.recordings import EEG, RATE_HZ, breaks, in_pieces, markers, notes
from tests.kit.streams import CAP_8, as_raw

SIGNALS = records.signals_of(EEG, CAP_8, RATE_HZ)
NET = np.tile(EEG, 5)[:, :33]


def made(write, data=EEG, **options):
    return lambda path: write(path, data, CAP_8, RATE_HZ, **options)


def ant_through_mne(path, **options):
    """antio crashes when asked for the patient or the amplifier of a file that it wrote itself."""
    with patch.multiple(
        "antio.parser",
        read_subject_info=lambda *_, **__: ("", "", 0, None),
        read_device_info=lambda *_, **__: ("",) * 4,
    ):
        return mne.io.read_raw_ant(path, **options)


# A file's name, its writer, and MNE's reader where `read_raw` won't do.
FORMATS = {
    "BrainVision": ("a.vhdr", made(makers.write_brainvision), None),
    "EDF": ("a.edf", partial(records.write_edf, signals=SIGNALS), None),
    "BDF": ("a.bdf", partial(records.write_edf, signals=SIGNALS, width=3), None),
    "GDF": ("a.gdf", partial(records.write_gdf, signals=SIGNALS), None),
    "FIF": ("a_raw.fif", lambda path: saved(as_raw(EEG), path), None),
    "EEGLAB": ("a.set", made(matlab.write_eeglab, fdt=True), None),
    "EEGLAB, one file": ("a.set", made(matlab.write_eeglab, nested=False), None),
    "EEGLAB 7.3": ("a.set", made(matlab.write_eeglab, version=7.3), None),
    "EGI folder": ("a.mff", made(makers.write_mff, NET), None),
    "EGI simple": ("a.raw", made(makers.write_egi_raw), mne.io.read_raw_egi),
    "ANT": ("a.cnt", made(makers.write_ant), ant_through_mne),
    "Neuroscan 16": ("a.cnt", made(makers.write_neuroscan), None),
    "Neuroscan 32": ("a.cnt", made(makers.write_neuroscan, width=4), None),
    "Neuroscan in blocks": ("a.cnt", made(makers.write_neuroscan, block=40), None),
    "Curry 7": ("a.dat", made(makers.write_curry, events=[(9, 1)]), None),
    "Curry 8": ("a.cdt", made(makers.write_curry, events=[(9, 1)]), None),
    "NEDF": ("a.nedf", made(makers.write_nedf), None),
    "Nihon Kohden": ("a.eeg", made(makers.write_nihon_kohden, takes=2), None),
    "Persyst": ("a.lay", made(makers.write_persyst), None),
    "Nicolet": (
        "a.data",
        made(makers.write_nicolet),
        partial(mne.io.read_raw_nicolet, ch_type="eeg"),
    ),
}


@pytest.mark.parametrize("name", FORMATS)
def test_any_piece_of_any_format_is_what_was_written_and_what_mne_preloads(tmp_path, name):
    file, write, mne_reader = FORMATS[name]
    write(path := tmp_path / file)
    opened = partial(mne_reader or mne.io.read_raw, path, verbose="error")
    expected = opened(preload=True).get_data().T
    np.testing.assert_allclose(expected[:, :8] * 1e6, EEG, atol=0.06)
    for recording in (read_recording(path), read_recording(opened())):
        assert recording.header.rate_hz == RATE_HZ
        for size in (87, 333, 1000):
            np.testing.assert_allclose(in_pieces(recording, size), expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("name", FORMATS)
def test_endings_may_be_in_upper_case(tmp_path, name):
    file, write, _ = FORMATS[name]
    write(path := tmp_path / file)
    for each in list(tmp_path.iterdir()):
        stem, _, endings = each.name.partition(".")
        each.rename(tmp_path / f"{stem}.{endings.upper()}")
    recording = read_recording(path.with_suffix(path.suffix.upper()))
    np.testing.assert_allclose(in_pieces(recording)[:, :8] * 1e6, EEG, atol=0.06)


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("BrainVision", "a.vmrk"),
        ("EEGLAB", "a.fdt"),
        ("EGI folder", "a.mff/signal1.bin"),
        ("Curry 7", "a.rs3"),
        ("Curry 7", "a.cef"),
        ("Curry 8", "a.cdt.dpa"),
        ("Persyst", "a.dat"),
        ("Nicolet", "a.head"),
    ],
)
def test_a_recording_opens_by_any_of_its_files(tmp_path, name, given):
    file, write, _ = FORMATS[name]
    write(tmp_path / file)
    assert read_recording(tmp_path / given).header.name == file


def test_a_bdf_file_that_is_called_edf_is_read_as_what_it_is(tmp_path):
    recording = read_recording(records.write_edf(tmp_path / "a.edf", SIGNALS, width=3))
    np.testing.assert_allclose(in_pieces(recording) * 1e6, EEG, atol=1e-6)


@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize("stated", [0, -732, 7, 500, 2000])
def test_neuroscans_width_is_found_whatever_its_header_says(tmp_path, width, stated):
    path = made(makers.write_neuroscan, width=width, stated=stated)(tmp_path / "a.cnt")
    recording = read_recording(path)
    np.testing.assert_allclose(in_pieces(recording) * 1e6, EEG, rtol=1e-6)
    assert f"1000 samples of {8 * width} bits" in notes(recording)


def test_a_pause_of_neuroscans_is_a_break_and_no_marker(tmp_path):
    events = [(101, 7, 0), (500, 0, 0xE0), (701, 8, 0)]
    recording = read_recording(made(makers.write_neuroscan, events=events)(tmp_path / "a.cnt"))
    assert (markers(recording), breaks(recording)) == ([(100, "7"), (700, "8")], [(500, 0)])


def test_bci2000_has_its_gains_offsets_labels_and_codes(tmp_path):
    codes = np.repeat([0, 3, 0, 300], 250)
    recording = read_recording(made(makers.write_bci2000, codes=codes)(tmp_path / "a.dat"))
    assert recording.header.labels == (*CAP_8, "StimulusCode")
    assert recording.header.units[0] == "µV"
    np.testing.assert_array_equal(in_pieces(recording, 87), np.c_[EEG, codes])
    counts = mne.io.read_raw_bci2k(tmp_path / "a.dat", preload=True, verbose="error").get_data().T
    np.testing.assert_array_equal(counts, np.c_[2 * EEG + 100, codes])


@pytest.mark.parametrize("file", ["a.dat", "a.cdt"])
def test_curry_has_its_events_also_if_it_does_not_say_its_length(tmp_path, file):
    write = made(makers.write_curry, events=[(100, 5), (900, 6)], stated=-1)
    recording = read_recording(write(tmp_path / file))
    assert (recording.length, markers(recording)) == (1000, [(100, "5"), (900, "6")])


@pytest.mark.parametrize("form", ["without events", "as text", "by channel"])
def test_currys_other_forms(tmp_path, form):
    path = made(makers.write_curry)(tmp_path / "a.dat")
    parameters = path.with_suffix(".dap")
    if form == "as text":
        parameters.write_text(parameters.read_text().replace("Format = 6", "Format = ASCII"))
        np.savetxt(path, EEG)
    elif form == "by channel":
        parameters.write_text(parameters.read_text().replace("= SAMP", "= CHAN"))
        EEG.T.astype("<f4").tofile(path)
    np.testing.assert_allclose(in_pieces(read_recording(path), 87) * 1e6, EEG)


def test_an_event_of_egis_comes_once_and_by_name(tmp_path):
    pulses = np.isin(np.arange(1000), [100, 101, 102, 600])
    recording = read_recording(made(makers.write_egi_raw, pulses=pulses)(tmp_path / "a.raw"))
    assert markers(recording) == [(100, "DIN1"), (600, "DIN1")]
    assert recording.header.types == ("eeg",) * 8


def test_a_pause_in_an_egi_folder_is_one_padded_break(tmp_path):
    write = made(makers.write_mff, NET, pause=(500, 2), events=[(1, "left"), (5, "rght")])
    recording = read_recording(write(tmp_path / "a.mff"))
    assert markers(recording) == [(250, "left"), (1250, "rght")]
    assert [(each.sample, each.padding) for each in recording.breaks] == [(500, 500)]
    np.testing.assert_allclose(in_pieces(recording, 333)[1000:] * 1e6, NET[500:], rtol=1e-6)


def test_nihon_kohdens_takes_have_one_break_between_them(tmp_path):
    recording = read_recording(made(makers.write_nihon_kohden, takes=2)(tmp_path / "a.eeg"))
    assert (markers(recording), breaks(recording)) == ([], [(500, 0)])


def test_eximias_numbers_are_microvolts(tmp_path):
    np.full((100, 64), 131, "<i2").tofile(tmp_path / "a.nxe")
    recording = read_recording(tmp_path / "a.nxe")
    assert (recording.header.units[-1], round(recording.read(0, 1)[0, -1])) == ("µV", 10)


@pytest.mark.parametrize("name", ["EGI folder", "ANT", "Curry 8"])
def test_a_missing_package_names_the_extra(tmp_path, monkeypatch, name):
    file, write, _ = FORMATS[name]
    write(tmp_path / file)
    monkeypatch.setattr(formats, "find_spec", lambda package: None)
    with pytest.raises(InputError, match=r"needs the 'formats' extra"):
        read_recording(tmp_path / file)


@pytest.mark.parametrize(
    ("name", "lost", "words"),
    [
        ("BrainVision", "a.eeg", r"needs a\.eeg, which is not beside it"),
        ("EEGLAB", "a.fdt", r"needs a\.fdt, which is not beside it"),
        ("Curry 7", "a.dap", r"no header is beside it"),
        ("Curry 8", "a.cdt.dpa", r"a\.cdt\.dpa, are not beside it"),
    ],
)
def test_a_missing_companion_is_named(tmp_path, name, lost, words):
    file, write, _ = FORMATS[name]
    write(tmp_path / file)
    (tmp_path / lost).unlink()
    with pytest.raises(InputError, match=words):
        read_recording(tmp_path / file)


@pytest.mark.parametrize(
    "name", ["EDF", "EGI simple", "Neuroscan 16", "Curry 8", "NEDF", "Nicolet"]
)
def test_a_file_that_is_cut_short_is_said_to_be(tmp_path, name):
    file, write, _ = FORMATS[name]
    write(path := tmp_path / file)
    path.write_bytes(path.read_bytes()[:-5000])
    try:
        said = notes(read_recording(path))
    except InputError as error:
        said = str(error)
    assert "cut short" in said
