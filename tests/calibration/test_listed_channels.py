"""Overruling the bad channels that a calibration finds."""

import pytest

import closedloop
from closedloop.calibration.calibration import load_calibration
from tests.kit.eeg import resting
from tests.kit.steering import LABELS, RATE_HZ, SIGNAL

BLOCKS = [{"kind": "calibration", "duration_s": 20}, {"kind": "rest", "duration_s": 6}]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    eeg = resting(26, RATE_HZ, LABELS).apply_function(lambda samples: 0 * samples, "C3")

    def run(listed, **options):
        cleaning = {"decomposition": "pca"} | ({} if listed is None else {"bad_channels": listed})
        protocol = {"signal": SIGNAL, "cleaning": cleaning, "blocks": BLOCKS}
        out = tmp_path_factory.mktemp("session")
        return closedloop.run(protocol, eeg, out, report=False, **options)

    return run


def test_listed_channels_keep_their_reason_and_never_come_back(run):
    session = run(["p4", "C3"])
    assert load_calibration(session.folder).bad == {"C3": "flat", "P4": "listed in the protocol"}
    assert (session.quality.query("onset > 20").bad_channels == 2).all()


def test_a_saved_calibration_is_fitted_again_when_the_list_comes_or_goes(run):
    found = run(None).folder
    overruled = run([], calibration=found).folder
    again = run(None, calibration=overruled).folder
    bad = [list(load_calibration(each).bad) for each in (found, overruled, again)]
    assert bad == [["C3"], [], ["C3"]]


@pytest.mark.parametrize(
    ("listed", "message"), [(["Fp11"], "bad_channels.*Did you mean 'Fp1'"), (LABELS[:6], "6 of 8")]
)
def test_a_wrong_list_is_refused(run, listed, message):
    with pytest.raises(closedloop.InputError, match=message):
        run(listed)
