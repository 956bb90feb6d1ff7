"""Labels as clinics, sleep labs and headsets write them."""

import pytest

from closedloop.eeg.layout import read_labels
from closedloop.eeg.stream import Header
from closedloop.protocol.tables.signal import Signal

SITES = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2"]


def layout(labels, wanted=()):
    count = len(labels)
    header = Header("it", 250, tuple(labels), ("eeg",) * count, ("µV",) * count)
    return read_labels(header, Signal(), None, wanted)


@pytest.mark.parametrize(
    "spelling",
    [
        *("POL {}", "EEG {}-Ref", "EEG.{}", "RAW_{}", "{}-G2", "{}-LE", "{} (uV)", "{}[µV]"),
        *("Ch3: {}", "07 {}", "{}-A1A2", "{}-A1+A2", "Acme_{}", "{}.Signal", "EEG {}-AVG"),
    ],
)
def test_a_makers_decoration_hides_no_site(spelling):
    read = layout([*map(spelling.format, SITES), "POL ECG", "POL DC01", "POL $A1"])
    assert list(read.eeg_names) == SITES
    assert read.wiring.usual_reference == "average"


@pytest.mark.parametrize(
    "others",
    [
        [f"CQ_{site}" for site in [*SITES, "CMS", "DRL"]] + ["COUNTER", "INTERPOLATED", "RAW_CQ"],
        [f"POW.{site}.{band}" for site in SITES for band in ("Theta", "Alpha")],
        [f"{kind} {site}" for site in SITES for kind in ("Z", "Fit")],
        ["Attention", "Meditation", "Blink", *(f"Feature {letter}" for letter in "ABCDEFGHIJ")],
    ],
)
def test_other_columns_are_no_eeg_even_if_they_outnumber_it(others):
    assert list(layout([*SITES, *others]).eeg_names) == SITES


def test_numbered_electrodes_beside_a_few_sites_are_still_eeg():
    labels = ["M1", "M2", *(f"{number}L" for number in range(1, 12))]
    assert list(layout(labels).eeg_names) == labels


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["Fp1-F3", "F3-C3", "Fz-Cz", "Cz-Pz"], None),
        (["EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal"], ["Fpz-Cz", "Pz-Oz"]),
        (["FP1-F7", "F7-T3", "T8-P8-0", "T8-P8-1"], ["Fp1-F7", "F7-T7", "T8-P8-0", "T8-P8-1"]),
        (["C4:M1", "C3M2", "O1 - M2", "E1-M2", "LOC-A2"], ["C4-M1", "C3-M2", "O1-M2"]),
        ([f"{site}-A{2 - int(site[-1]) % 2}" for site in SITES], None),
    ],
)
def test_bipolar_channels_keep_both_sites_and_their_own_signals(labels, names):
    read = layout(labels)
    assert list(read.eeg_names) == (names or labels)
    assert (read.wiring.averageable, read.wiring.usual_reference) == (False, "recorded")


def test_a_cap_that_is_labelled_against_one_site_keeps_its_sites_and_that_reference():
    read = layout([f"{site}-Cz" for site in SITES])
    assert list(read.eeg_names) == SITES
    assert (read.wiring.averageable, read.wiring.usual_reference) == (True, "recorded")


def test_a_bipolar_channel_beside_a_cap_is_eeg_only_if_it_is_asked_for():
    assert list(layout([*SITES, "F7-F8"]).eeg_names) == SITES
    assert list(layout([*SITES, "F7-F8"], wanted=["f7-f8"]).eeg_names) == [*SITES, "F7-F8"]


@pytest.mark.parametrize(
    ("label", "kind"),
    [
        *(
            (each, "trigger")
            for each in ("HardwareMarker", "MARKER_HARDWARE", "Trig1", "DIN1", "TTL")
        ),
        *((each, "misc") for each in ("MarkerIndex", "MarkerType", "EEG.Battery", "SpO2")),
    ],
)
def test_a_connectors_other_channels_are_typed(label, kind):
    assert layout([*SITES, label]).kinds[-1] == kind
