"""The papers' equations, transcribed with no thought for speed. Buffers are channels × samples."""

import numpy as np


def bss_reg_sample(X, W):
    """Thesis eq. 2.4–2.8: the buffer's newest sample, cleaned."""
    S = W @ X
    B = X @ S.T @ np.linalg.inv(S @ S.T)
    return X[:, -1] - B @ W @ X[:, -1]


def ac_reg_sample(X, stimulation):
    """Thesis eq. 3.1–3.3: the buffer's newest sample, cleaned."""
    _, A = np.linalg.eigh(np.cov(X))
    components = A.T @ X
    components -= components.mean(axis=1, keepdims=True)
    stimulation = stimulation - stimulation.mean()
    r = components @ stimulation / np.linalg.norm(components, axis=1) / np.linalg.norm(stimulation)
    Z = np.diag(np.abs(r) <= 0.5)
    return A @ Z @ np.linalg.inv(A) @ X[:, -1]
