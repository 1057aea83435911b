"""Slow and plain solvers in float64, written straight from the equations."""

import math
from types import SimpleNamespace

import numpy as np
from support import imputed


def residualised(x, y, covariates=None):
    """X and y in an orthonormal basis of what the intercept and covariates leave."""
    z = np.column_stack([np.ones(len(y))] + ([] if covariates is None else [covariates]))
    complement = np.linalg.svd(z)[0][:, z.shape[1] :]
    return complement.T @ imputed(x), complement.T @ y


def normal_means(t, d, sigma2, grid, pi):
    """Responsibilities, and each component's posterior mean and variance."""
    spread = sigma2 * (1 / d + grid)
    with np.errstate(divide="ignore"):
        log_weights = np.log(pi) - np.log(spread) / 2 - t**2 / (2 * spread)
    weights = np.exp(log_weights - log_weights.max())
    kept = d * grid / (1 + d * grid)
    return weights / weights.sum(), kept * t, kept * sigma2 / d


def posterior_summary(phi, means, variances):
    mean = phi @ means
    slab = variances > 0
    above = [
        0.5 * math.erfc(-m / math.sqrt(2 * v))
        for m, v in zip(means[slab], variances[slab], strict=True)
    ]
    positive, null = phi[slab] @ above, phi[~slab].sum()
    sd = math.sqrt(phi @ (means**2 + variances) - mean**2)
    return mean, sd, 1 - null, null + min(positive, 1 - null - positive)


def mr_ash(x, y, grid, iterations, n, sigma2=None, beta=None, pi=None):
    """The paper's algorithm, counting n observations. A given σ² or π stays fixed."""
    p, grid, d = x.shape[1], np.array(grid), (x**2).sum(0)
    fixed_sigma2, fixed_pi = sigma2, pi
    beta = np.zeros(p) if beta is None else beta.copy()
    r = y - x @ beta
    sigma2 = sigma2 or r @ r / n
    pi = np.full(len(grid), 1 / len(grid)) if pi is None else np.array(pi)
    phi, means, variances = np.zeros((3, p, len(grid)))
    slab, trace = grid > 0, []
    for _ in range(iterations):
        for j in range(p):
            t = beta[j] + x[:, j] @ r / d[j]
            phi[j], means[j], variances[j] = normal_means(t, d[j], sigma2, grid, pi)
            r -= x[:, j] * (phi[j] @ means[j] - beta[j])
            beta[j] = phi[j] @ means[j]
        pi = pi if fixed_pi is not None else phi.mean(0)
        second = means**2 + variances
        squared_error = r @ r + d @ ((phi * second).sum(1) - beta**2)
        prior_squares = (phi * second)[:, slab].sum(0) @ (1 / grid[slab])
        sigma2 = fixed_sigma2 or (squared_error + prior_squares) / (n + phi[:, slab].sum())
        ratio = variances[:, slab] / (sigma2 * grid[slab])
        divergence = (phi * np.log(np.maximum(phi, 1e-300) / np.maximum(pi, 1e-300))).sum()
        divergence += (prior_squares / sigma2 - (phi[:, slab] * (1 + np.log(ratio))).sum()) / 2
        trace.append(
            -n / 2 * np.log(2 * np.pi * sigma2) - squared_error / (2 * sigma2) - divergence
        )
    return SimpleNamespace(beta=beta, pi=pi, sigma2=sigma2, trace=np.array(trace))


def reml_ridge(x, y):
    """Ridge regression at the τ that maximises the likelihood of residualised data."""
    values, vectors = np.linalg.eigh(x @ x.T)
    squares, n = (vectors.T @ y) ** 2, len(y)

    def profile(tau):
        sigma2 = (squares / (1 + tau * values)).mean()
        return -(n * np.log(2 * np.pi * sigma2) + n + np.log1p(tau * values).sum()) / 2, sigma2

    low, high = 1e-8, 1e2
    for _ in range(8):
        taus = np.geomspace(low, high, 21)
        best = int(np.argmax([profile(tau)[0] for tau in taus]))
        low, tau, high = taus[max(best - 1, 0)], taus[best], taus[min(best + 1, 20)]
    beta = np.linalg.solve(x.T @ x + np.eye(x.shape[1]) / tau, x.T @ y)
    return SimpleNamespace(beta=beta, tau=tau, likelihood=profile(tau)[0], sigma2=profile(tau)[1])
