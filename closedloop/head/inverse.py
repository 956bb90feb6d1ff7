"""Inverse operators (channels × sources × 3), for a leadfield L of that shape.

Five are K = P Lᵀ (L P Lᵀ + αH)⁺ and differ in the prior P: the identity for MNE (Hämäläinen 1994)
and sLORETA (Pascual-Marqui 2002), depth weights for weighted MNE (Lin 2006), LORETA's smoothness,
and eLORETA's blocks. LCMV (Van Veen 1997) puts the data's covariance in place of L P Lᵀ. H is the
noise's covariance against the average reference, and α is relative to the mean eigenvalue.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.head.anatomy.sources import cortical_normals
from closedloop.head.eloreta import ALPHA, eloreta, regularised_inverse
from closedloop.head.loreta import smoothed_leadfield
from closedloop.head.model import Leadfield
from closedloop.protocol.tables.maps import Inverse

NOISE_LOADING = 0.1
_DEPTH_EXPONENT = 0.8
_CANDIDATES = np.geomspace(1e-3, 1, 61)
_last_eloreta: dict[tuple[bytes, float], Array] = {}


def inverse_operator(
    settings: Inverse, gain: Array, covariance: Array, points: Array | None = None
) -> tuple[Array, float]:
    """Return the inverse operator (channels × sources × 3), and the α that it used.

    `covariance` is the cleaned EEG's, against the average reference. Only LORETA needs the sources'
    `points` (sources × 3, metres).
    """
    method = settings.method
    lead = gain - gain.mean(axis=0, dtype=float)
    noise = _noise_covariance(covariance) if settings.measures_noise else None
    if method == "eloreta":
        if isinstance(alpha := settings.regularisation, str):
            alpha = likeliest_alpha(_eloreta_model(lead), covariance)
        return _remembered_eloreta(lead, alpha, noise), alpha

    weighted = lead  # L P
    if method == "weighted-mne":
        weighted = lead * np.einsum("csk,csk->s", lead, lead)[:, None] ** -_DEPTH_EXPONENT
    if method == "loreta":
        assert points is not None, "LORETA smooths over the sources' places"
        weighted = smoothed_leadfield(lead, points)
    model = _flat(weighted) @ _flat(lead).T
    if isinstance(alpha := settings.regularisation, str):
        alpha = likeliest_alpha(model, covariance)
    precision = regularised_inverse(covariance if method == "lcmv" else model, alpha, noise)
    kernel = (precision @ _flat(weighted)).reshape(lead.shape)
    if method == "sloreta":  # over the size that the model itself would give each estimate
        kernel /= np.sqrt(np.einsum("csk,csk->s", kernel, lead))[:, None]
    if method == "lcmv":  # unit noise gain, the same under any rotation (Sekihara 2008)
        left, _, right = np.linalg.svd(kernel.transpose(1, 0, 2), full_matrices=False)
        kernel = (left @ right).transpose(1, 0, 2)
    return kernel, alpha


def oriented_operator(
    settings: Inverse, leadfield: Leadfield, covariance: Array
) -> tuple[Array, float]:
    """Return the same for a head's leadfield, with the sources' orientation as `settings` has it.

    Held to the cortex's normal, a source has one column in L, and its estimate points that way.
    """
    require_cortex([settings], leadfield)
    if leadfield.cortex is None or not settings.follows_cortex:
        return inverse_operator(settings, leadfield.gain, covariance, leadfield.points)
    normals = cortical_normals(leadfield.cortex)
    gain = np.einsum("csk,sk->cs", leadfield.gain, normals)[..., None]
    kernel, alpha = inverse_operator(settings, gain, covariance, leadfield.points)
    return kernel * normals, alpha


def require_cortex(inverses: Iterable[Inverse | None], leadfield: Leadfield) -> None:
    """Refuse an inverse that follows the cortex, on a head whose sources lie on none."""
    if leadfield.cortex is None and any(each and each.follows_cortex for each in inverses):
        raise InputError(
            'orientation = "normal" needs sources on fsaverage\'s cortex, and this head has none. '
            "Give a head that was made by `closedloop head --sources surface`, or remove the key."
        )


def likeliest_alpha(model: Array, covariance: Array) -> float:
    """Return the α under which EEG of that covariance is likeliest, as a multiple of model + αH."""
    values, vectors = np.linalg.eigh(model)
    values, vectors = values[1:].clip(0), vectors[:, 1:]  # less the reference's own direction
    measured = np.einsum("ck,ck->k", vectors, covariance @ vectors)
    expected = values / values.mean() + _CANDIDATES[:, None]
    cost = np.log((measured / expected).mean(axis=1)) + np.log(expected).mean(axis=1)
    return float(_CANDIDATES[cost.argmin()])


def reconstruct(rows: Array, eeg: Array, out: Array | None = None) -> Array:
    """Apply `rows` (sources × channels) to `eeg` (channels × samples).

    The result is sources × samples. For speed, keep `rows` as float32, and reuse `out`.
    """
    return np.asarray(np.matmul(rows, eeg.astype(rows.dtype), out=out))


def _noise_covariance(covariance: Array) -> Array:
    """Add white noise to the resting EEG's covariance, as a share of the channels' mean variance.

    Cleaning and repair leave directions with no variance, which must not pass for free of noise.
    """
    loading = NOISE_LOADING * float(covariance.diagonal().mean())
    return np.asarray(covariance + loading * np.eye(len(covariance)))


def _remembered_eloreta(lead: Array, alpha: float, noise: Array | None) -> Array:
    """A session and its report ask for the same operator several times, and it takes a while."""
    content = lead.tobytes() + (b"" if noise is None else noise.tobytes())
    key = (hashlib.sha256(content).digest(), alpha)
    if (operator := _last_eloreta.get(key)) is None:
        operator = eloreta(lead, alpha, noise)
        operator.flags.writeable = False
        _last_eloreta.clear()
        _last_eloreta[key] = operator
    return operator


def _eloreta_model(lead: Array) -> Array:
    """Recover L P Lᵀ from the data's resolution L K = M (M + αH)⁺ at the usual α."""
    fitted = _flat(lead) @ _flat(eloreta(lead, ALPHA)).T
    shares, vectors = np.linalg.eigh((fitted + fitted.T) / 2)
    return np.asarray(vectors * (shares / (1 - shares)) @ vectors.T)


def _flat(operator: Array) -> Array:
    return operator.reshape(len(operator), -1)
