"""Multi-trait GBLUP by dense algebra. Values are traits x samples, with NaN for missing."""

from types import SimpleNamespace

import numpy as np


def scaled_genotypes(x):
    """Centred, and with variances that add up to 1. Also gives what they were divided by."""
    divisor = np.sqrt(x.var(0).sum())
    return (x - x.mean(0)) / divisor, divisor


def multi_trait_gblup(x, y, genetic, noise, covariates=None, weights=None):
    """Each trait's weights, its fixed effects and its expected values, observed or not."""
    traits, n = y.shape
    scaled, divisor = scaled_genotypes(x)
    fixed = np.ones((n, 1)) if covariates is None else np.column_stack([np.ones(n), covariates])
    sds = np.ones(y.size) if weights is None else weights.ravel() ** -0.5
    covariance = np.kron(genetic, scaled @ scaled.T) + np.kron(noise, np.eye(n)) * np.outer(
        sds, sds
    )
    seen = ~np.isnan(y.ravel())
    design = np.kron(np.eye(traits), fixed)
    inverse = np.linalg.inv(covariance[np.ix_(seen, seen)])
    weighted = design[seen].T @ inverse
    effects = np.linalg.solve(weighted @ design[seen], weighted @ y.ravel()[seen])
    solved = np.zeros(y.size)
    solved[seen] = inverse @ (y.ravel() - design @ effects)[seen]
    beta = genetic @ solved.reshape(y.shape) @ scaled / divisor
    expected = (design @ effects + covariance @ solved).reshape(y.shape)
    effects = effects.reshape(traits, -1)
    effects[:, 0] -= beta @ x.mean(0)
    return SimpleNamespace(beta=beta, effects=effects, expected=expected)


def reml_covariances(x, y, steps=300):
    """The genetic and noise covariances of complete data, by EM on the kinship's eigenvectors."""
    n, p = x.shape
    scaled, _ = scaled_genotypes(x)
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    rotated = vectors.T @ (y - y.mean(1, keepdims=True)).T
    genetic = noise = np.cov(y) / 2
    for _ in range(steps):
        inverses = np.linalg.inv(values[:, None, None] * genetic + noise)
        solved = np.einsum("ikl,il->ik", inverses, rotated)
        excess = solved[:, :, None] * solved[:, None, :] - inverses
        genetic = genetic + genetic @ np.einsum("i,ikl->kl", values, excess) @ genetic / min(n, p)
        noise = noise + noise @ excess.sum(0) @ noise / n
        genetic, noise = (genetic + genetic.T) / 2, (noise + noise.T) / 2
    return genetic, noise
