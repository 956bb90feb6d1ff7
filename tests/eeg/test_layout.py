import numpy as np
import pytest

from closedloop.eeg.layout import read_content, read_labels
from closedloop.eeg.stream import Header
from closedloop.eeg.triggers import Triggers
from closedloop.errors import InputError
from closedloop.protocol.tables.signal import Signal
from tests.kit.streams import CAP_8, microvolts

EEG = microvolts(4)
UNLABELLED = [f"Ch{number}" for number in range(1, 9)]


def header(labels, types="EEG", unit="uV", rate_hz=250, converted=False):
    types = [types] * len(labels) if isinstance(types, str) else types
    units = (unit,) * len(labels)
    return Header("the amplifier", rate_hz, tuple(labels), tuple(types), units, None, converted)


def labelled(labels, types="EEG", **signal):
    return read_labels(header(labels, types), Signal(**signal))


def understood(data, labels=CAP_8, declared="uV", converted=False, **signal):
    layout = read_labels(header(labels, unit=declared, converted=converted), Signal(**signal))
    return read_content(layout, Signal(**signal), data)


def assert_microvolts(layout, data):
    np.testing.assert_allclose(layout.eeg(layout.stored(data)) * 1e6, EEG, atol=0.02)


@pytest.mark.parametrize(
    "labels",
    [
        ["Fp1.", "T7..", "P7..", "Cz.."],
        ["FP1", "T3", "T5", "CZ"],
        ["EEG Fp1-REF", "EEG T3-REF", "EEG T5-LE", "EEG CZ-A1A2"],
        ["eeg_fp1", " t7 ", "P7-Ref", "EEG-Cz"],
    ],
)
def test_labels_get_their_standard_spelling(labels):
    assert labelled(labels).eeg_names == ("Fp1", "T7", "P7", "Cz")


@pytest.mark.parametrize(
    ("labels", "cap"),
    [
        ([f"{bank}{n}" for bank in "ABCDEFGH" for n in range(1, 33)], "biosemi256"),
        ([f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)], "biosemi128"),
        ([f"E{n}" for n in range(1, 257)], "GSN-HydroCel-257"),
        ([f"E{n}" for n in range(1, 129)], "GSN-HydroCel-129"),
    ],
)
def test_numbered_caps_are_matched_to_their_montage(labels, cap):
    layout = labelled(labels)
    assert cap in layout.notes[0]
    assert list(layout.montage.electrodes) == list(layout.eeg_names) == labels


def test_biosemi_sockets_become_the_sites_on_its_cap():
    names = labelled([f"{bank}{n}" for bank in "AB" for n in range(1, 33)]).eeg_names
    assert (names[0], names[28], names[47], names[63]) == ("Fp1", "Oz", "Cz", "O2")


def test_ear_lobes_are_not_taken_for_biosemi_sockets():
    names = labelled(["Fp1", "AF7", "Cz", "A1", "A2"], montage="biosemi64").eeg_names
    assert names == ("Fp1", "AF7", "Cz", "A1", "A2")


def test_unlabelled_channels_follow_a_named_montage_of_their_number():
    layout = labelled([f"Ch{n}" for n in range(1, 65)], montage="biosemi64")
    assert (layout.eeg_names[0], layout.eeg_names[47]) == ("Fp1", "Cz")
    assert "Ch1 is Fp1" in layout.notes[0]


def test_a_montage_that_matches_nothing_asks_for_labels():
    with pytest.raises(InputError, match=r"64 sites of biosemi64 match neither.*signal\.labels"):
        labelled(UNLABELLED, montage="biosemi64")


def test_a_label_outweighs_a_careless_type():
    typed = {
        ("C3", "AUX"): "eeg",
        ("C4", "AUX"): "eeg",
        ("Oz", ""): "eeg",
        ("VEOG", "EEG"): "eog",
        ("Fp1", "EOG"): "eog",
        ("EXG1", "EOG"): "eog",
        ("EKG", "EEG"): "ecg",
        ("ACC_X", "EEG"): "misc",
        ("Counter", "EEG"): "misc",
        ("TRIGGER", "EEG"): "trigger",
    }
    layout = labelled(*zip(*typed, strict=True))
    assert layout.kinds == tuple(typed.values())
    assert "misc: ACC_X, Counter; trigger: TRIGGER" in layout.describe()


def test_an_amplifier_that_calls_every_input_exg_has_eeg():
    assert labelled(["EXG 1", "EXG 2", "EXG 3", "Accel X"]).kinds == ("eeg", "eeg", "eeg", "misc")


def test_unlabelled_counters_triggers_and_accelerometers_are_told_by_their_samples():
    count = np.arange(len(EEG))
    gravity = 1 + 0.005 * np.random.default_rng(0).normal(size=len(EEG))
    data = np.column_stack([EEG, count % 256, 5 * (count % 200 < 5), gravity, 0 * count])
    layout = understood(data, [f"Ch{n}" for n in range(1, 13)])
    assert layout.kinds == ("eeg",) * 8 + ("misc", "trigger", "misc", "eeg")


def test_an_analog_channel_called_stim_gives_no_markers():
    data = np.column_stack([EEG, np.sin(np.arange(len(EEG)))])
    assert understood(data, [*CAP_8, "STIM"]).kinds[-1] == "misc"


@pytest.mark.parametrize(
    ("unit", "per_uv", "noted"),
    [
        ("microvolts", 1, None),
        ("μV", 1, None),
        ("Volts", 1e-6, None),
        ("-6", 1, None),
        ("V", 1, "µV"),
        ("uV", 1e-6, "of V"),
        ("uV", 1e-3, "mV"),
        ("", 1, "µV"),
        ("", 1e-6, "of V"),
    ],
)
def test_the_unit_is_checked_against_the_size_of_the_signal(unit, per_uv, noted):
    layout = understood((EEG[:125] + 30_000) * per_uv, declared=unit)
    assert_microvolts(layout, EEG * per_uv)
    assert noted in layout.notes[0] if noted else not layout.notes


@pytest.mark.parametrize(("unit", "per_uv"), [("counts", 1), ("", 45), ("", 8192), ("V", 200)])
def test_a_size_that_fits_no_unit_is_refused_until_it_is_stated(unit, per_uv):
    with pytest.raises(InputError, match="uv_per_count"):
        understood(EEG * per_uv, declared=unit)
    assert_microvolts(
        understood(EEG * per_uv, declared=unit, uv_per_count=1 / per_uv), EEG * per_uv
    )


@pytest.mark.parametrize("stated", [{"unit": "uV"}, {"unit": "V"}, {"uv_per_count": 0.1}])
@pytest.mark.parametrize(("unit", "per_uv"), [("V", 1e-6), ("microvolts", 1)])
def test_the_amplifiers_unit_does_not_rescale_a_converted_file(stated, unit, per_uv):
    assert_microvolts(
        understood(EEG * per_uv, declared=unit, converted=True, **stated), EEG * per_uv
    )


def test_counts_that_a_file_calls_microvolts_take_the_stated_size():
    volts = EEG / 0.005 * 1e-6
    assert_microvolts(understood(volts, declared="V", converted=True, uv_per_count=0.005), volts)


def test_a_stated_unit_that_makes_no_sense_is_used_but_doubted():
    layout = understood(EEG, uv_per_count=1000)
    assert layout.scales == (1000,) * 8
    assert "Check signal.unit" in layout.notes[0]


def test_a_stimulation_artifact_does_not_change_the_unit():
    current = np.sin(2 * np.pi * 10 * np.arange(len(EEG)) / 250)
    data = np.column_stack([EEG + 20_000 * current[:, None], current])
    layout = understood(data, [*CAP_8, "tACS"], stimulation_reference="tACS")
    assert layout.scales[:8] == (1,) * 8


@pytest.mark.parametrize(
    ("labels", "rate_hz", "signal", "message"),
    [
        ([f"E{n}" for n in range(1025)], 250, {}, "1025 channels; the limit is 1024"),
        (CAP_8, 100_000, {}, "100000 Hz. Use EEG sampled at 50 to 50000 Hz"),
        (CAP_8, 0, {}, "rate of 0 Hz"),
        (CAP_8, 80, {}, "Nyquist frequency, 40 Hz"),
        (["VEOG", "ECG"], 250, {}, "no EEG channel"),
        (["T3", "T7", "Cz"], 250, {}, "more than one channel labelled T7"),
        (CAP_8, 250, {"labels": ["Cz"]}, "1 labels for the 8 channels"),
        (CAP_8, 250, {"exclude": ["Fpz"]}, "signal.exclude: .* no such channel as 'Fpz'"),
        (CAP_8, 250, {"recording_reference": "C3"}, "doesn't stream"),
    ],
)
def test_what_cannot_work_is_refused_from_the_header(labels, rate_hz, signal, message):
    with pytest.raises(InputError, match=message):
        read_labels(header(labels, rate_hz=rate_hz), Signal(**signal))


@pytest.mark.parametrize("chunk", [1, 3, 100])
@pytest.mark.parametrize(
    ("label", "codes", "expected"),
    [
        ("TRIG", [0, 5, 5, 0, 5, 1234567, 0], [(1, "5"), (4, "5"), (5, "1234567")]),
        ("TRIG", [0, 5, np.nan, 5, 0], [(1, "5")]),
        ("TRIG", [0, 12e-6, 0], [(1, "12")]),
        ("Status", np.array([0, 7, 7 + 2**16, 0]) - 2**23, [(1, "7")]),
    ],
)
def test_each_step_of_a_trigger_channel_is_one_marker(label, codes, expected, chunk):
    data = np.column_stack([EEG, np.pad(codes, (0, len(EEG) - len(codes)), "edge")])
    layout = understood(data, [*CAP_8, label])
    triggers, stored = Triggers(layout), layout.stored(data)
    found = [e for at in range(0, 20, chunk) for e in triggers.find(at, stored[at : at + chunk])]
    assert [(event.sample, event.value) for event in found] == expected
