"""Blind source separation of the calibration (thesis §2.2.1.1)."""

import warnings
from collections.abc import Callable
from itertools import combinations

import numpy as np

from closedloop.arrays import Array

_MAX_COMPONENTS = 40
# An unmixing matrix has n² entries to learn; with fewer samples for each, it fits noise.
_SAMPLES_PER_ENTRY = 8


def decompose(eeg: Array, method: str, seed: int) -> tuple[Array, Array]:
    """Return the unmixing (channels × components) and the maps (components × channels).

    `eeg` is samples × channels. The largest component comes first. Components have unit variance,
    and the largest weight of each map is positive.
    """
    centred = eeg - eeg.mean(axis=0)
    covariance = centred.T @ centred / len(centred)
    values, vectors = np.linalg.eigh(covariance)
    rank = int((values > 1e-9 * values[-1]).sum())
    count = min(rank, _MAX_COMPONENTS, int(np.sqrt(len(eeg) / _SAMPLES_PER_ENTRY)))
    unmixing = (vectors[:, -count:] / np.sqrt(values[-count:]))[:, ::-1]
    if count > 1:
        with warnings.catch_warnings():
            # Gaussian components have no best rotation to converge to; artifacts settle early.
            warnings.simplefilter("ignore")
            unmixing = unmixing @ _ROTATIONS[method](centred @ unmixing, seed)
    unmixing = unmixing / (centred @ unmixing).std(axis=0)
    maps = np.linalg.solve(unmixing.T @ covariance @ unmixing, unmixing.T @ covariance)
    order = np.argsort(-np.linalg.norm(maps, axis=1))
    signs = np.sign(maps[np.arange(count), np.abs(maps).argmax(axis=1)])
    return (unmixing * signs)[:, order], (maps * signs[:, None])[order]


def _fastica(algorithm: str) -> Callable[[Array, int], Array]:
    def rotation(white: Array, seed: int) -> Array:
        from sklearn.decomposition import FastICA

        fitted = FastICA(algorithm=algorithm, whiten=False, max_iter=300, random_state=seed)
        return np.asarray(fitted.fit(white).components_.T)

    return rotation


class _LogCosh:
    """Picard's usual density. Its own goes through numexpr row by row, which is far slower."""

    def log_lik(self, sources: Array) -> Array:
        sizes = np.abs(sources)
        return np.asarray(sizes + np.log1p(np.exp(-2 * sizes)))

    def score_and_der(self, sources: Array) -> tuple[Array, Array]:
        score = np.tanh(sources)
        return score, 1 - score**2


def _picard(white: Array, seed: int) -> Array:
    from picard import picard

    _, unmixing, _ = picard(
        white.T,
        _LogCosh(),
        check_fun=False,
        ortho=False,
        extended=False,
        whiten=False,
        max_iter=150,
        tol=1e-4,
        random_state=seed,
    )
    return np.asarray(unmixing.T)


def _infomax(white: Array, seed: int) -> Array:
    from mne.preprocessing import infomax

    return np.asarray(infomax(white, extended=True, rng=seed, verbose="error").T)


def _cca(white: Array, seed: int) -> Array:
    """Rotate by the EEG's canonical correlation with itself a sample earlier (De Clercq 2006)."""
    return np.asarray(np.linalg.svd(white[1:].T @ white[:-1])[0])


def _jade(white: Array, seed: int) -> Array:
    """Diagonalise the fourth-order cumulants jointly, by Jacobi rotations (Cardoso 1993)."""
    samples, count = white.shape
    rows, columns = np.triu_indices(count)
    identity = np.eye(count)
    cumulants = np.empty((count, count, len(rows)))
    for index, (row, column) in enumerate(zip(rows, columns, strict=True)):
        moment = (white * (white[:, row] * white[:, column])[:, None]).T @ white / samples
        pairing = np.outer(identity[row], identity[column])
        gaussian = pairing + pairing.T + identity * (row == column)
        cumulants[:, :, index] = (moment - gaussian) * (1 if row == column else np.sqrt(2))

    rotation = np.eye(count)
    for _ in range(100):
        largest = 0.0
        for p, q in combinations(range(count), 2):
            on, off = cumulants[p, p] - cumulants[q, q], 2 * cumulants[p, q]
            angle = np.arctan2(2 * on @ off, on @ on - off @ off) / 4
            turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            rotation[:, [p, q]] = rotation[:, [p, q]] @ turn
            cumulants[[p, q]] = np.tensordot(turn.T, cumulants[[p, q]], 1)
            cumulants[:, [p, q]] = turn.T @ cumulants[:, [p, q]]
            largest = max(largest, abs(angle))
        if largest < 0.1 / np.sqrt(samples):
            break
    return rotation


_ROTATIONS: dict[str, Callable[[Array, int], Array]] = {
    "picard": _picard,
    "fastica-deflation": _fastica("deflation"),
    "fastica-symmetric": _fastica("parallel"),
    "infomax": _infomax,
    "jade": _jade,
    "pca": lambda white, seed: np.eye(white.shape[1]),
    "cca": _cca,
}
