"""The cleaning of fast bands, the grids and the inverses, each against what was put in."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree

from closedloop.errors import InputError
from closedloop.head.loading import load_head
from closedloop.protocol.tables.maps import Inverse
from closedloop.tools.networks.cleaning import Cleaned, calibrate, in_bands
from closedloop.tools.networks.envelopes import BANDS
from closedloop.tools.networks.grid import Grid, on_grid
from closedloop.tools.networks.inputs import open_runs
from closedloop.tools.networks.person import SourceMeter
from testbench.truths.planted_networks import add_muscle, cap, simulate

HEADS = Path(__file__).parents[2] / "format-1" / "heads"
GAMMA = [(30, 80)]


@pytest.fixture(scope="module")
def tense():
    """The calibration for gamma of EEG with muscle above 48 Hz, and that muscle alone, in µV."""
    raw = simulate(19, 60, planted={}, rate_hz=200)
    relaxed = raw.get_data()
    add_muscle(raw, (48, 95), 60)
    (run,) = open_runs(raw, None, load_head(None))
    muscle = 1e6 * (raw.get_data() - relaxed).T
    return calibrate(next(run.stretches()), run.protocol, GAMMA, 0), muscle


def power(calibration, eeg, bands=GAMMA):
    """Of each second of other EEG, when that is cleaned as the calibration's own is."""
    kept = in_bands(replace(calibration, resting=replace(calibration.resting, eeg=eeg)), bands)
    return np.square(kept.seconds[0]).mean(axis=(1, 2))


def test_muscle_above_45_hz_is_removed_when_the_band_reaches_it_and_the_brain_is_kept(tense):
    calibration, muscle = tense
    spatial = in_bands(calibration, GAMMA).spatial

    def share_left(eeg):
        return np.square(eeg @ spatial).sum() / np.square(eeg.T - eeg.mean(axis=1)).sum()

    assert share_left(muscle) < 0.1
    assert share_left(np.diff(calibration.resting.eeg - muscle, axis=0)) > 0.6


@pytest.mark.parametrize(("hz", "passed"), [(0.3, 0), (2, 1), (10, 1), (40, 1), (70, 1), (95, 0)])
def test_the_wide_band_weighs_all_rhythms_from_1_to_80_hz_alike(tense, hz, passed):
    calibration = replace(tense[0], verdicts=())
    wave = np.sqrt(2) * np.sin(2 * np.pi * hz * np.arange(12_000) / 200)
    pattern = np.append(np.tile([1, -1], 9), 0) * np.sqrt(19 / 18)
    found = power(calibration, np.outer(wave, pattern), BANDS["wide"])
    assert np.median(found) == pytest.approx(passed, abs=0.1)


@pytest.mark.parametrize("band", ["delta", "theta", "alpha"])
def test_a_minute_has_sixty_seconds_in_a_band_that_is_decimated(tense, band):
    assert in_bands(tense[0], BANDS[band]).duration_s == 60


@pytest.mark.parametrize("mains_hz", [50.03, 59.97])
def test_mains_that_the_calibration_missed_adds_no_power(tense, mains_hz):
    calibration, _ = tense
    assert calibration.line_hz is None
    eeg = calibration.resting.eeg.copy()
    time_s = np.arange(len(eeg)) / 200
    eeg[:, 3] += 200 * np.clip(time_s / 10 - 3, 0, 1) * np.sin(2 * np.pi * mains_hz * time_s)
    quiet = power(calibration, calibration.resting.eeg)
    np.testing.assert_allclose(power(calibration, eeg), quiet, rtol=0.05)


def test_the_whole_brain_adds_sources_and_leaves_the_leadfield_of_grey_matter_as_it_is():
    head = load_head(None)
    grey, whole = (each.leadfield(*cap(19)) for each in (head, on_grid(head, "whole-brain")))
    away, same = KDTree(whole.points).query(grey.points)
    assert away.max() < 1e-9
    np.testing.assert_allclose(whole.gain[:, same], grey.gain, atol=1e-4 * np.abs(grey.gain).max())
    assert 1.7 < len(whole.points) * 0.06**3 < 2  # the MNI brain holds about 1.85 litres
    assert np.abs(whole.gain).max() < 1.5 * np.abs(grey.gain).max()  # as none touches the skull


def test_only_a_head_that_keeps_its_solution_has_a_whole_brain():
    own = load_head(HEADS / "stored")
    assert len(on_grid(own, "whole-brain").sources_mni) > len(own.sources_mni)
    for name in ("fem", "virtual", "imported"):
        with pytest.raises(InputError, match="only the sources that it was made with"):
            on_grid(load_head(HEADS / name), "whole-brain")


@pytest.mark.parametrize(
    "inverse", [{"method": "loreta"}, {"method": "lcmv"}, {"regularisation": "auto"}]
)
def test_each_inverse_shows_a_swell_where_it_is_with_each_stretch_on_its_own(inverse):
    random, whole = np.random.default_rng(0), load_head(None).leadfield(*cap(32))
    few = replace(whole, points=whole.points[::8], gain=whole.gain[:, ::8])
    grid = Grid(few.points)
    lead = few.gain[..., 2] - few.gain[..., 2].mean(axis=0)
    meter = SourceMeter(grid, Inverse(**inverse), 0)
    for place in ([-0.04, -0.02, 0.055], [0.02, -0.09, 0.01]):
        currents = random.normal(size=(1, 20, 60, len(few.points)))
        source = KDTree(few.points).query(place)[1]
        currents[0, 10:, :, source] *= 20
        seconds = (currents @ lead.T).astype(np.float32)
        swell = meter(Cleaned(seconds, np.eye(32), {}, 0, ()), few, 1).power[10:].mean(axis=0)
        assert (swell > swell[grid.sources == source]).mean() < 0.02


def test_the_cued_artifacts_of_a_guided_calibration_are_left_out():
    raw = simulate(32, 60)
    raw.annotations.append([10, 16, 25], 0, ["guided: jaw", "guided: relax", "guided: rest"])
    [run] = open_runs(raw, None, load_head(None))
    [stretch] = run.stretches()
    assert {at // stretch.rate_hz for at, _ in stretch.markers} == set(range(10, 25))
