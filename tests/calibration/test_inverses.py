"""What is fitted on the calibration's covariance must be fitted on the EEG that it will get."""

import numpy as np
import pytest

import closedloop
from closedloop.calibration.calibration import load_calibration
from closedloop.calibration.inverses import RoiInverses
from closedloop.calibration.loop_filters import resting_sources
from closedloop.errors import InputError
from closedloop.protocol.tables.maps import Inverse
from testbench.recordings import with_samples
from tests.kit.eeg import resting

LCMV, AUTO = Inverse(method="lcmv"), Inverse(method="mne", regularisation="auto")
PROTOCOL = {
    "signal": {"chunk_ms": 100},
    "inverse": {"method": "lcmv"},
    "rois": {"front": {"name": "mpfc"}},
    "blocks": [{"kind": "rest", "duration_s": 1}],
}


def recorded(blinks):
    """The amplifier adds 10 µV of white noise, for "auto" to find."""
    raw = resting(blinks=blinks)
    noise = 10e-6 * np.random.default_rng(2).normal(size=raw.get_data().shape)
    return with_samples(raw, raw.get_data() + noise)


def covariance(raw):
    raw = raw.copy().set_eeg_reference().filter(1, 45)
    return np.cov(raw.get_data())


@pytest.fixture(scope="module")
def inverses(tmp_path_factory):
    """As the session has them, from the same EEG without its blinks, and from it with them."""
    blinking, out = recorded(blinks=35), tmp_path_factory.mktemp("blinks")
    session = closedloop.run(PROTOCOL, resting(2), out, calibration=blinking, report=False)
    calibration, protocol = load_calibration(out), session.files.read_protocol()
    others = (covariance(raw) for raw in (recorded(blinks=0), blinking))
    return resting_sources(calibration, protocol), *(
        RoiInverses(calibration.leadfield, each, protocol) for each in others
    )


def test_blinks_in_the_calibration_bend_the_beamformer_less_than_they_would_uncleaned(inverses):
    eeg = resting(seed=1).set_eeg_reference().get_data().T
    ours, true, uncleaned = (eeg @ each.rows("front", LCMV) for each in inverses)
    errors = [np.linalg.norm(each - true) / np.linalg.norm(true) for each in (ours, uncleaned)]
    assert errors[0] < errors[1] / 2


def test_auto_finds_the_regularisation_of_the_eeg_without_its_blinks(inverses):
    ours, true, uncleaned = (each.resolution("front", AUTO).alpha for each in inverses)
    assert abs(np.log(ours / true)) < abs(np.log(uncleaned / true)) / 2


def test_an_inverse_that_the_head_cannot_give_is_refused_before_anything_is_recorded(tmp_path):
    blocks = [{"kind": "calibration", "duration_s": 20}, *PROTOCOL["blocks"]]
    protocol = PROTOCOL | {"inverse": {"orientation": "normal"}, "blocks": blocks}
    with pytest.raises(InputError, match="--sources surface"):
        closedloop.run(protocol, resting(), tmp_path / "session")
    assert not (tmp_path / "session").exists()
