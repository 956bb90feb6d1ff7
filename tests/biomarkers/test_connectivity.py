import numpy as np
import pytest
from scipy.signal import butter, hilbert, sosfilt

from closedloop.biomarkers.base import Training
from closedloop.biomarkers.connectivity import ConnectivityBiomarker
from testbench.measures.coupling import BRAINS, medians
from testbench.rigs.needs import need_module
from tests.kit.eeg import rhythm

RATE_HZ, BAND_HZ = 250, (8, 12)


def ours(measure, window):
    settings = ConnectivityBiomarker(
        kind="connectivity", channels=("a", "b"), band_hz=BAND_HZ, measure=measure
    )
    estimator = settings.fit(Training(settings, window, RATE_HZ, window, window, 45))
    return estimator(np.vstack([np.zeros_like(window[:100]), window]))


def window_of(seed):
    random = np.random.default_rng(seed)
    leader = rhythm(500, RATE_HZ, random, bandwidth_hz=2)
    return np.column_stack([leader.real, (leader * 1j ** (seed + 0.6)).real]) + 2 * random.normal(
        size=(500, 2)
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("measure", "theirs"), [("imaginary-coherence", "imcoh"), ("wpli", "wpli"), ("plv", "plv")]
)
@pytest.mark.filterwarnings("ignore:fmin=")
def test_it_equals_mne_connectivity_on_the_same_segments(measure, theirs, seed):
    need_module("mne_connectivity", "studies")
    from mne_connectivity import spectral_connectivity_epochs

    window = window_of(seed)
    epochs = np.array([window[start : start + 100].T for start in range(0, 401, 25)])
    found = spectral_connectivity_epochs(
        epochs,
        method=theirs,
        indices=([0], [1]),
        sfreq=RATE_HZ,
        mode="fourier",
        fmin=8,
        fmax=12,
        faverage=True,
        verbose="error",
    )
    assert ours(measure, window) == pytest.approx(abs(found.get_data().item()), rel=1e-6)


@pytest.mark.parametrize("measure", ["imaginary-coherence", "wpli", "plv", "envelope-correlation"])
def test_more_places_give_the_mean_over_their_pairs(measure):
    window = np.column_stack([window_of(0), window_of(1)[:, 0]])
    pairs = [ours(measure, window[:, pair]) for pair in ([0, 1], [0, 2], [1, 2])]
    assert ours(measure, window) == pytest.approx(np.mean(pairs))


@pytest.mark.parametrize("seed", range(3))
def test_envelope_correlation_equals_mne_connectivitys(seed):
    need_module("mne_connectivity", "studies")
    from mne_connectivity import envelope_correlation

    window = window_of(seed)
    analytic = hilbert(sosfilt(butter(2, BAND_HZ, "bandpass", fs=RATE_HZ, output="sos"), window.T))
    found = envelope_correlation([analytic], verbose="error").get_data("dense").ravel()[1]
    assert ours("envelope-correlation", window) == pytest.approx(found, rel=1e-6)


def test_the_default_rises_with_lagged_coupling_and_not_with_leakage():
    names = ("coupling 0", "coupling 0.6", "one strong source between")
    chance, coupled, leaking = (medians(BRAINS[name], duration_s=40) for name in names)
    assert coupled["imaginary-coherence"] > 2 * chance["imaginary-coherence"]
    assert leaking["imaginary-coherence"] < 1.2 * chance["imaginary-coherence"]
    assert leaking["plv"] > 2 * chance["plv"]
