from typing import get_args

import numpy as np
import pytest
from scipy.signal import lfilter

from closedloop.dsp.decompositions import decompose
from closedloop.protocol.tables.signal import Decomposition

RANDOM = np.random.default_rng(0)
# Spiky, and each with a memory of its own, so that both ICA and CCA can tell them apart.
SOURCES = np.column_stack(
    [lfilter([1], [1, -keep], RANDOM.laplace(size=6000) ** 3) for keep in (0, 0.4, 0.7, 0.9)]
)
EEG = SOURCES @ RANDOM.normal(size=(4, 7))


@pytest.mark.parametrize("method", [name for name in get_args(Decomposition) if name != "pca"])
def test_mixed_sources_are_separated(method):
    unmixing, _ = decompose(EEG, method, seed=0)
    matches = np.abs(np.corrcoef(SOURCES.T, (EEG @ unmixing).T)[:4, 4:])
    assert matches.max(axis=1).min() > 0.97


@pytest.mark.parametrize("method", get_args(Decomposition))
def test_maps_put_the_components_together_again(method):
    unmixing, maps = decompose(EEG, method, seed=0)
    assert unmixing.shape == (7, 4)
    np.testing.assert_allclose(EEG @ unmixing @ maps, EEG, atol=1e-6 * EEG.std())


def test_pca_gives_the_singular_vectors():
    _, maps = decompose(EEG, "pca", seed=0)
    axes = np.linalg.svd(EEG - EEG.mean(axis=0), full_matrices=False)[2][:4]
    np.testing.assert_allclose(np.abs(np.sum(maps * axes, axis=1)), np.linalg.norm(maps, axis=1))
