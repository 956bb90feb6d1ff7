"""A calibration on a recording with breaks."""

import mne
import numpy as np
import pytest

import closedloop
from closedloop.calibration.calibration import load_calibration
from tests.kit.streams import alpha_protocol, as_raw, microvolts


@pytest.mark.parametrize("as_a_block", [False, True])
def test_padding_and_new_offsets_dont_reach_the_calibration(tmp_path, as_a_block):
    eeg = microvolts(24)
    broken = np.concatenate([eeg[:2500] + 20_000, np.zeros((1500, 8)), eeg[2500:] - 9000])
    raw = as_raw(broken).set_annotations(mne.Annotations([10, 20], [6, 0], ["BAD_ACQ_SKIP", "go"]))
    protocol = alpha_protocol(1)
    if as_a_block:
        protocol["blocks"] = [{"kind": "calibration", "duration_s": 29}, {"kind": "rest"}]
    options = {} if as_a_block else {"calibration": raw}
    session = closedloop.run(protocol, raw, tmp_path, report=False, **options)
    resting = load_calibration(session.folder / "calibration.npz").resting
    assert len(resting.eeg) == (5750 if as_a_block else 6000)
    assert resting.markers == ((3500, "go"),)
    assert np.abs(resting.eeg - 20_000 - eeg[: len(resting.eeg)]).max() < 60
