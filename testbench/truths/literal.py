"""The papers' equations, transcribed with no thought for speed. Buffers are channels × samples."""

import numpy as np


def bss_reg_sample(X, W):
    """Thesis eq. 2.4–2.8: the buffer's newest sample, cleaned."""
    S = W @ X
    B = X @ S.T @ np.linalg.inv(S @ S.T)
    return X[:, -1] - B @ W @ X[:, -1]


def loreta(K, v, d, alpha):
    """Pascual-Marqui 1999, for a leadfield K (channels × 3M) of M points v on a grid of step d."""
    N, M = len(K), len(v)
    H = np.eye(N) - 1 / N
    K = H @ K
    omega = np.diag([np.linalg.norm(K[:, 3 * b : 3 * b + 3]) for b in range(M)])
    A1 = np.isclose(np.linalg.norm(v[:, None] - v, axis=2), d) / 6
    A0 = (np.eye(M) + np.linalg.inv(np.diag(A1 @ np.ones(M)))) @ A1 / 2
    B = 6 / d**2 * (np.kron(A0, np.eye(3)) - np.eye(3 * M))
    W = np.kron(omega, np.eye(3)) @ B.T @ B @ np.kron(omega, np.eye(3))
    model = K @ np.linalg.inv(W) @ K.T
    noise = alpha * np.trace(model) / (N - 1) * H
    return np.linalg.inv(W) @ K.T @ np.linalg.pinv(model + noise, rcond=1e-10)


def ac_reg_sample(X, stimulation):
    """Thesis eq. 3.1–3.3: the buffer's newest sample, cleaned."""
    _, A = np.linalg.eigh(np.cov(X))
    components = A.T @ X
    components -= components.mean(axis=1, keepdims=True)
    stimulation = stimulation - stimulation.mean()
    r = components @ stimulation / np.linalg.norm(components, axis=1) / np.linalg.norm(stimulation)
    Z = np.diag(np.abs(r) <= 0.5)
    return A @ Z @ np.linalg.inv(A) @ X[:, -1]
