"""eLORETA (Pascual-Marqui 2011; RT-NET eq. 10): K = G⁻¹ Lᵀ (L G⁻¹ Lᵀ + αH)⁺."""

import numpy as np

from closedloop.arrays import Array

ALPHA = 0.05
_TOLERANCE = 1e-5
_MAX_ITERATIONS = 50


def eloreta(gain: Array, alpha: float = ALPHA, noise: Array | None = None) -> Array:
    """Return the inverse operator K (channels × sources × 3) for a leadfield of that shape.

    H is the covariance `noise`, or white noise, scaled as `regularised_inverse` says.
    G has one 3 × 3 block a source, Gᵢ = (Lᵢᵀ (L G⁻¹ Lᵀ + αH)⁺ Lᵢ)^½, found by iteration.
    """
    channels, sources, axes = gain.shape
    lead = (gain - gain.mean(axis=0, dtype=float)).transpose(1, 2, 0)  # Lᵢᵀ: sources × 3 × channels
    lead = np.ascontiguousarray(lead)
    rows = lead.reshape(-1, channels)
    prior = np.tile(np.eye(axes), (sources, 1, 1))  # G⁻¹

    def precision(prior: Array) -> Array:
        return regularised_inverse(rows.T @ (prior @ lead).reshape(-1, channels), alpha, noise)

    for _ in range(_MAX_ITERATIONS):
        blocks = (rows @ precision(prior)).reshape(lead.shape) @ lead.transpose(0, 2, 1)
        values, vectors = np.linalg.eigh(blocks)
        values = np.maximum(values, 1e-12 * values.max())
        updated = (vectors / np.sqrt(values)[:, None, :]) @ vectors.transpose(0, 2, 1)
        updated /= np.linalg.norm(updated)  # K doesn't depend on G's scale
        change, prior = np.linalg.norm(updated - prior), updated
        if change < _TOLERANCE:
            break
    kernel: Array = ((prior @ lead) @ precision(prior)).transpose(2, 0, 1)
    return kernel


def regularised_inverse(matrix: Array, alpha: float, noise: Array | None = None) -> Array:
    """Return (M + αH)⁺ against the average reference, where H is white or has the shape of `noise`.

    α is relative to the mean eigenvalue of M once that noise has been whitened, as is MNE's λ².
    """
    channels = len(matrix)
    centring = np.eye(channels) - 1 / channels
    if noise is None:
        noise, size = centring, np.trace(matrix)
    else:
        noise = centring @ noise @ centring
        size = np.trace(np.linalg.pinv(noise, rcond=1e-12, hermitian=True) @ matrix)
    loaded = centring @ matrix @ centring + alpha * size / (channels - 1) * noise
    return np.linalg.pinv(loaded, rcond=1e-12, hermitian=True)
