"""A calibration that was made with other channels, order, spellings or rate."""

import numpy as np
import pytest

import closedloop
from closedloop import InputError
from tests.kit.streams import CAP_8, alpha_protocol, as_raw, microvolts

REST, EEG = microvolts(), microvolts(6, seed=1)
ORDER = [5, 2, 7, 0, 3, 6, 1, 4]
SHUFFLED = [f"EEG {CAP_8[column].upper()}-REF" for column in ORDER]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def run(source, calibration, components="criteria", **signal):
        protocol, out = alpha_protocol(**signal), tmp_path_factory.mktemp("session")
        protocol["cleaning"]["components"] = components
        return closedloop.run(protocol, source, out, calibration=calibration, report=False)

    return run


@pytest.fixture(scope="module")
def first(run):
    return run(as_raw(EEG), as_raw(REST))


def assert_same_alpha(session, other):
    assert other.biomarkers.alpha.notna().mean() > 0.7
    np.testing.assert_allclose(session.biomarkers.alpha, other.biomarkers.alpha, rtol=1e-4)


def test_a_recording_in_another_order_and_spelling_with_more_channels_is_matched(run, first):
    extra = microvolts(labels=["Cz", "Pz"])
    rest = as_raw(np.hstack([extra, REST[:, ORDER]]), ["Cz", "Pz", *SHUFFLED])
    assert_same_alpha(run(as_raw(EEG), rest), first)


def test_a_saved_calibration_keeps_its_components_in_another_order(run, first):
    shuffled = run(as_raw(EEG[:, ORDER], SHUFFLED), first.folder, components=[1])
    assert_same_alpha(shuffled, run(as_raw(EEG), first.folder, components=[1]))
    assert not np.allclose(shuffled.biomarkers.alpha, first.biomarkers.alpha, equal_nan=True)


def test_a_saved_calibration_is_fitted_again_for_fewer_channels(run, first):
    fewer = as_raw(EEG[:, 1:], CAP_8[1:])
    assert_same_alpha(run(fewer, first.folder), run(fewer, as_raw(REST[:, 1:], CAP_8[1:])))
    with pytest.raises(InputError, match="a new fit numbers them differently"):
        run(fewer, first.folder, components=[1])


def test_the_protocols_labels_name_the_sources_channels_and_not_a_labelled_calibrations(run, first):
    unlabelled = [f"Ch{number}" for number in range(1, 9)]
    source = as_raw(EEG, unlabelled)
    assert_same_alpha(run(source, as_raw(REST[:, ORDER], SHUFFLED), labels=CAP_8), first)
    same_amplifier = as_raw(REST[:, ORDER], [unlabelled[column] for column in ORDER])
    assert_same_alpha(run(source, same_amplifier, labels=CAP_8), first)


def test_a_reference_that_is_named_only_later_is_added_to_a_saved_calibration(run, first):
    later = run(as_raw(EEG), first.folder, recording_reference="FCz")
    assert_same_alpha(later, run(as_raw(EEG), as_raw(REST), recording_reference="FCz"))


def test_nan_in_a_calibration_is_bridged(run, first):
    rest = REST.copy()
    rest[:3] = rest[2000:2010] = np.nan
    alpha = run(as_raw(EEG), as_raw(rest)).biomarkers.alpha
    np.testing.assert_allclose(
        alpha, first.biomarkers.alpha, atol=0.01 * first.biomarkers.alpha.max()
    )


@pytest.mark.parametrize("saved", [False, True], ids=["recording", "saved"])
@pytest.mark.parametrize(
    ("source", "signal", "message"),
    [
        (as_raw(EEG, rate_hz=1000), {"process_hz": 500}, "runs at 500 Hz.*process_hz to 250"),
        (as_raw(EEG, rate_hz=500), {"band_hz": [1, 120]}, "at 250 Hz.*calibration at 500 Hz would"),
        (as_raw(EEG, ["Cz", "Pz", *CAP_8[2:]]), {}, "lacks the session's channels Cz, Pz"),
    ],
    ids=["rate", "band", "channels"],
)
def test_what_cannot_be_matched_is_refused_with_the_difference(
    run, first, saved, source, signal, message
):
    with pytest.raises(InputError, match=message):
        run(source, first.folder if saved else as_raw(REST), **signal)


@pytest.mark.parametrize("saved", [False, True], ids=["recording", "saved"])
@pytest.mark.parametrize(("source_hz", "session_hz"), [(160, 160), (1024, 250)])
def test_a_calibration_at_another_rate_serves(run, first, saved, source_hz, session_hz):
    def by_mne(samples, rate_hz):
        return as_raw(samples).resample(rate_hz, verbose="error")

    session = run(by_mne(EEG, source_hz), first.folder if saved else as_raw(REST))
    assert session.summary["rate_hz"] == session_hz
    assert session.quality.hold.isna().all()
    expected = run(by_mne(EEG, session_hz), by_mne(REST, session_hz)).biomarkers.alpha
    assert (session.biomarkers.alpha / expected - 1).abs().median() < 0.02


def test_a_resampled_calibration_is_refused_for_a_band_that_it_has_lost(run):
    narrow = run(as_raw(EEG), as_raw(REST), process_hz=200, band_hz=[1, 30])
    with pytest.raises(InputError, match=r"intact only up to 40 Hz.*reaches 80 Hz"):
        run(as_raw(EEG), narrow.folder, band_hz=[1, 80])
