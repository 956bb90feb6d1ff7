import numpy as np
import pytest

import closedloop
from closedloop.calibration.calibration import load_calibration
from testbench.rigs.needs import need_module
from tests.kit.eeg import CAP_19, resting

REST = {"blocks": [{"kind": "rest"}]}


def calibrated(raw, folder, source=None, **cleaning):
    source = source or raw.copy().crop(tmax=1)
    session = closedloop.run(
        REST | {"cleaning": cleaning}, source, folder, calibration=raw, report=False
    )
    return load_calibration(folder), session


def test_flat_and_noisy_channels_are_found_among_few(tmp_path):
    raw = resting()
    raw["C3"], raw["F8"] = 0, 2e-4 * np.random.default_rng(0).normal(size=raw.n_times)
    assert calibrated(raw, tmp_path)[0].bad == {"C3": "flat", "F8": "noisy"}


def test_every_other_channel_may_be_flat(tmp_path):
    raw = resting()
    raw[CAP_19[1::2]] = 0
    assert list(calibrated(raw, tmp_path)[0].bad) == CAP_19[1::2]


def test_a_dead_cap_is_refused(tmp_path):
    raw = resting()
    raw[CAP_19[3:]] = 0
    with pytest.raises(closedloop.InputError, match="16 of 19 channels are flat"):
        calibrated(raw, tmp_path)


@pytest.mark.parametrize("components", ["criteria", "iclabel"])
def test_the_blinks_component_is_removed_and_alphas_is_not(tmp_path, components):
    if components == "iclabel":
        need_module("mne_icalabel", "iclabel")
    calibration, _ = calibrated(resting(60, blinks=15), tmp_path, components=components)
    removed = {
        CAP_19[np.abs(calibration.maps[n]).argmax()] for n in calibration.removed("anchored")
    }
    assert removed & {"Fp1", "Fp2"}
    assert not removed & {"O1", "O2"}


def test_the_operators_list_overrules_the_criteria(tmp_path):
    calibration, _ = calibrated(resting(blinks=10), tmp_path / "a", components=[5, 3])
    assert calibration.removed("anchored") == [3, 5]
    with pytest.raises(closedloop.InputError, match="components 0 to 17"):
        calibrated(resting(), tmp_path / "b", components=[18])


def test_a_saved_calibration_replays_its_session(tmp_path):
    protocol = REST | {"biomarkers": {"alpha": {"channels": ["O1"]}}}
    source, rest = resting(10, seed=1, blinks=3), resting(blinks=10)
    first = closedloop.run(protocol, source, tmp_path / "a", calibration=rest, report=False)
    again = closedloop.run(
        first.folder / "protocol.toml",
        first.folder / "raw.vhdr",
        tmp_path / "b",
        calibration=first.folder,
        report=False,
    )
    assert first.biomarkers.alpha.notna().mean() > 0.9
    assert again.biomarkers.equals(first.biomarkers)


def test_a_damaged_calibration_is_named(tmp_path):
    calibrated(resting(), tmp_path / "a")
    path = tmp_path / "a" / "calibration.npz"
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(closedloop.InputError, match="damaged"):
        closedloop.run(REST, resting(2), tmp_path / "b", calibration=path)
