import numpy as np
import pytest

from closedloop.tools.networks import chance, components, envelopes, icasso, matching
from closedloop.tools.networks.atlas.templates import Templates
from closedloop.tools.networks.envelopes import Envelopes


def test_power_from_covariances_is_that_of_the_sources_time_series():
    random = np.random.default_rng(0)
    seconds, kernel = random.normal(size=(2, 5, 40, 8)), random.normal(size=(8, 30, 3))
    currents = np.einsum("bstc,cpa->bstpa", seconds, kernel)
    by_band = np.square(currents).sum(axis=-1).mean(axis=2)
    ratio = envelopes.source_power(seconds, kernel) / np.sqrt(by_band[0] * by_band[1])
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-4)


def test_a_dense_cap_on_fewer_directions_gives_the_same_currents():
    random = np.random.default_rng(0)
    seconds = random.normal(size=(1, 5, 40, 60)) @ random.normal(size=(60, 128))
    kernel = random.normal(size=(128, 200, 3))
    fewer, rows = envelopes.reduced(seconds, kernel)
    assert len(rows) < 128
    np.testing.assert_allclose(
        np.tensordot(fewer, rows, 1), np.tensordot(seconds, kernel, 1), atol=0.01
    )


def test_steady_copies_keep_the_covariance_and_lose_the_swell():
    random = np.random.default_rng(0)
    swell = np.exp(random.normal(size=(1, 200, 1, 1)))
    eeg = swell * random.normal(size=(1, 200, 50, 3)) @ random.normal(size=(3, 3))
    copy = envelopes.steady_copies(eeg, 1, random)
    own, copied = (np.cov(each.reshape(-1, 3).T) for each in (eeg, copy))
    np.testing.assert_allclose(copied, own, atol=0.01 * own.max())
    power = np.square(copy[0, :, :, 0]).mean(axis=1)
    assert power.std() / power.mean() == pytest.approx(np.sqrt(2 / 50), rel=0.2)


@pytest.mark.parametrize("count", [0, 1, 6])
def test_mdl_counts_the_sources_in_white_noise(count):
    random = np.random.default_rng(count)
    mixed = random.normal(size=(400, count)) @ random.normal(size=(count, 20))
    eigenvalues = np.linalg.eigvalsh(np.cov((mixed + random.normal(size=mixed.shape)).T))
    assert components.description_order(eigenvalues[::-1], 400) == count


def test_icasso_finds_independent_sources_again_and_gaussian_ones_less_surely():
    random = np.random.default_rng(0)
    sources = np.hstack([random.laplace(size=(1000, 3)) ** 3, random.normal(size=(1000, 12))])
    mixed = (sources - sources.mean(axis=0)) @ random.normal(size=(15, 15))
    white = np.linalg.svd(mixed, full_matrices=False)[0] * np.sqrt(1000)
    unmixing, stability = icasso.icasso(white, random)
    r = np.abs(np.corrcoef(sources[:, :3].T, (white @ unmixing).T)[:3, 3:])
    assert r.max(axis=1).min() > 0.98
    assert stability[r.argmax(axis=1)].min() > 0.9
    assert np.median(stability) < 0.8


@pytest.mark.parametrize("kind", components.KINDS)
def test_either_ica_gives_back_the_maps(kind):
    random = np.random.default_rng(0)
    maps = np.exp(-(((np.arange(800)[:, None] - [150, 400, 650]) / 30) ** 2))
    swells = 3 * random.exponential(size=(400, 3)) - 3
    steady = random.normal(size=(2400, 40)) @ np.cos(np.outer(range(40), np.arange(800) / 255)) / 9
    given = Envelopes(swells @ maps.T + steady[:400], steady[400:, envelopes.SAMPLED], np.empty(0))
    found = components.decompose(given, kind, None, 1, random)
    assert found.mdl == 3
    assert np.corrcoef(maps.T, found.maps.T)[:3, 3:].max(axis=1).min() > 0.95
    assert (found.modulation > found.steady_limit).all()
    summed = given.power.T @ found.weights
    np.testing.assert_allclose(summed - summed.mean(axis=0), found.maps, atol=1e-3)


def test_the_best_pair_goes_first_and_no_component_serves_twice():
    assert matching.pair_off(np.array([[0.8, 0.1, 0.3], [0.9, 0.7, 0.0]])) == [2, 0]


def test_chance_maps_are_called_good_no_more_often_than_the_level():
    """All the maps are smooth, so that a test which took voxels as independent would pass most."""
    random, places = np.random.default_rng(0), np.arange(300)
    blobs = np.exp(-(((places - random.uniform(0, 300, (400, 1))) / 25) ** 2))
    wanted = Templates(("one",), 1.0 * (np.abs(places - 100) < 20)[:, None], places >= 0, "")

    def good(maps):
        found = components.Components(maps, np.empty(0), np.ones(5), np.full(5, 9.0), 2.0, 5, None)
        return not matching.match(found, wanted, blobs, random)[0].doubts

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chance, "_DRAWS", 300)
        assert sum(good(random.choice(blobs, (5, 3)).sum(axis=1).T) for _ in range(60)) <= 6
        assert good(np.column_stack([wanted.maps, blobs[:4].T]))


def test_the_second_piece_of_a_network_is_not_taken_for_its_neighbour():
    random, places = np.random.default_rng(0), np.arange(600)

    def blobs(centres, width):
        return np.exp(-(((places - np.reshape(centres, (-1, 1))) / width) ** 2))

    wanted = Templates(("there", "absent"), blobs([300, 340], 40).T, places >= 0, "")
    pieces = blobs([295, 312], 40).T
    found = components.Components(pieces, np.empty(0), np.ones(2), np.full(2, 9.0), 2.0, 2, None)
    there, absent = matching.match(found, wanted, blobs(random.uniform(0, 600, 400), 4), random)
    assert (there.most_like, there.doubts) == ("there", ())
    assert absent.q < 0.05
    assert (absent.most_like, absent.doubts) == ("there", ("its map is more like there",))
