"""The grid of the mixture's prior variances, in units of σ², and its starting weights π."""

import numpy as np

from mrash_cli.engine.settings import PAPER_COMPONENTS, Settings

AUTO_COMPONENTS = 16  # Two SIMD vectors. Neighbours then differ by a factor of about 2 or less.
MAX_COMPONENTS = 64  # The most that a grid may have, even after widening.


def typical(d: np.ndarray) -> float:
    """The median d, weighted by d: where the variance lies, however many columns have almost none.

    A few huge columns must not decide it either, so the top percent count as the next one.
    """
    rising = np.sort(d[d > 0])
    rising = np.minimum(rising, rising[int(0.99 * (len(rising) - 1))])
    return float(rising[np.searchsorted(np.cumsum(rising), rising.sum() / 2)])


def starting_prior(
    settings: Settings, d: np.ndarray, n: int, max_variance: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The grid and π, for n samples and columns with the sums of squares d."""
    if settings.grid == "auto":
        # From an effect as large as its standard error to one that explains max_variance x σ².
        in_squared_errors = np.geomspace(1, max(n * max_variance, 2), AUTO_COMPONENTS - 1)
        grid = np.append(0, in_squared_errors) / typical(d)
        # Each component starts with an equal share of the variance, about half of σ² in all.
        pi = np.append(1, 0.5 * n / (d.sum() * grid[1:] * len(grid)))
        pi[0] = max(1 - pi[1:].sum(), pi[1])
    elif settings.grid == "paper":
        steps = np.arange(PAPER_COMPONENTS) / PAPER_COMPONENTS
        grid = (2**steps - 1) ** 2 * n / np.median(d[d > 0])
        pi = np.ones(len(grid))
    else:
        grid = np.array(settings.grid, float)
        pi = np.ones(len(grid))
    if settings.fixed_pi is not None:
        pi = np.array(settings.fixed_pi, float)
    return grid, pi / pi.sum()


def top_holds_weight(pi: np.ndarray, d: np.ndarray) -> bool:
    """Whether half a variant or more is expected in the widest component."""
    return bool(pi[-1] * np.count_nonzero(d) > 0.5)


def widen(grid: np.ndarray, pi: np.ndarray, largest: float) -> tuple[np.ndarray, np.ndarray]:
    """Double the top variance until it is well past ``largest``, a squared effect over σ²."""
    count = 2 + int(np.log2(max(largest / grid[-1], 1)))
    count = min(count, MAX_COMPONENTS - len(grid))
    added = grid[-1] * 2.0 ** np.arange(1, 1 + count)
    pi = np.append(pi, np.full(count, 1e-6 * pi[-1]))  # So little that the ELBO does not notice.
    return np.append(grid, added), pi / pi.sum()
