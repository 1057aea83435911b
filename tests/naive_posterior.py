"""The exact posterior of a tiny mixture regression, by going through every configuration."""

import itertools
import math
from types import SimpleNamespace

import numpy as np


def enumerated(x, y, sigma2, variances, pi, background=0.0):
    """``variances`` and ``pi`` are variants x components. Variances are in units of σ².

    ``beta`` is the whole effect, with ``covariance``. The rest is of the sparse part.
    """
    p, gram, score_vector = x.shape[1], x.T @ x, x.T @ y
    choices = np.array(list(itertools.product(range(pi.shape[1]), repeat=p)))
    sparse = variances[np.arange(p), choices]
    whole = sparse + background
    inverse = np.linalg.inv(np.eye(p) + gram * whole[:, None, :])
    left, precision = inverse @ score_vector, inverse @ gram  # X'V⁻¹y and X'V⁻¹X.
    logs = np.log(pi[np.arange(p), choices]).sum(1) + np.linalg.slogdet(inverse)[1] / 2
    logs += (whole * left) @ score_vector / (2 * sigma2)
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


def prior_parameters(x, y, freedom, variances, counts, background_prior):
    """The joint posterior of σ² and of the background's variance on a grid, and the mean of π.

    π is Dirichlet with these ``counts``, and σ² has the density 1 / σ². ``variances`` are those of
    the components, in the trait's own units. The background's SD over σ is half-normal, with
    variance ``background_prior``. ``x`` and ``y`` are free of the fixed effects.
    """
    p, size = x.shape[1], len(variances)
    choices = np.array(list(itertools.product(range(size), repeat=p)))
    totals = counts + (choices[..., None] == np.arange(size)).sum(1)
    of_choices = np.vectorize(math.lgamma)(totals).sum(1)
    sigma2 = np.geomspace(0.05, 5, 160) * (y @ y) / freedom
    sds = (np.arange(80) + 0.5) / 80 * 5 * np.sqrt(background_prior * (y @ y) / freedom)
    root = np.linalg.cholesky(x.T @ x)
    inside = np.linalg.solve(root, x.T @ y)  # y on an orthonormal basis of the columns.
    logs = np.empty((len(sds), len(choices), len(sigma2)))
    for own, sd in zip(logs, sds, strict=True):
        genetic = np.einsum("jk,cj,jl->ckl", root, variances[choices] + sd**2, root)
        values, vectors = np.linalg.eigh(genetic)
        both = values[:, :, None] + sigma2
        own[:] = -np.sum(np.log(both) + (inside @ vectors)[:, :, None] ** 2 / both, 1) / 2
        own -= ((freedom - p) * np.log(sigma2) + (y @ y - inside @ inside) / sigma2) / 2
        own -= (np.log(sigma2) + sd**2 / (sigma2 * background_prior)) / 2
        own += of_choices[:, None]
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    shares = totals / totals.sum(1, keepdims=True)
    return SimpleNamespace(
        sigma2=(sigma2, weights.sum((0, 1))),
        background_sd=(sds, weights.sum((1, 2))),
        pi=weights.sum((0, 2)) @ shares,
    )
