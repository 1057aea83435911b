"""The exact posterior of a tiny mixture regression, by going through every configuration."""

import itertools
import math
from types import SimpleNamespace

import numpy as np


def enumerated(x, y, sigma2, variances, pi, background=0.0):
    """``variances`` and ``pi`` are variants x components. Variances are in units of σ².

    ``beta`` is the whole effect, with ``covariance``. The rest is of the sparse part.
    """
    p, gram, pull = x.shape[1], x.T @ x, x.T @ y
    choices = np.array(list(itertools.product(range(pi.shape[1]), repeat=p)))
    sparse = variances[np.arange(p), choices]
    whole = sparse + background
    inverse = np.linalg.inv(np.eye(p) + gram * whole[:, None, :])
    left, precision = inverse @ pull, inverse @ gram  # X'V⁻¹y and X'V⁻¹X.
    logs = np.log(pi[np.arange(p), choices]).sum(1) + np.linalg.slogdet(inverse)[1] / 2
    logs += (whole * left) @ pull / (2 * sigma2)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    means = sparse * left
    spreads = sigma2 * (sparse - sparse**2 * np.einsum("cjj->cj", precision))
    above = np.vectorize(math.erfc)(-means / np.sqrt(2 * spreads + 1e-300)) / 2
    mean, pip, positive = weights @ means, weights @ (sparse > 0), weights @ (above * (sparse > 0))
    effects = whole * left
    beta = weights @ effects
    seconds = sigma2 * whole[:, :, None] * inverse + effects[:, :, None] * effects[:, None, :]
    return SimpleNamespace(
        beta=beta,
        covariance=np.tensordot(weights, seconds, 1) - np.outer(beta, beta),
        beta_sparse=mean,
        sd=np.sqrt(weights @ (means**2 + spreads) - mean**2),
        pip=pip,
        lfsr=1 - np.maximum(positive, pip - positive),
    )
