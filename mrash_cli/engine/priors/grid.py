"""The grid of prior variances, in units of σ², and its starting weights."""

import numpy as np

from mrash_cli.engine.settings import PAPER_COMPONENTS, Settings

AUTO_COMPONENTS = 16
MAX_COMPONENTS = 64
_NEW_WEIGHT = 1e-6  # Of the old top weight: so little that the ELBO does not notice.


def typical(d: np.ndarray) -> float:
    """The median d, weighted by d: where the variance lies, however many columns have almost none.

    A few huge columns must not decide it either, so the top percent count as the next one.
    """
    rising = np.sort(d[d > 0])
    rising = np.minimum(rising, rising[int(0.99 * (len(rising) - 1))])
    return float(rising[np.searchsorted(np.cumsum(rising), rising.sum() / 2)])


def starting_prior(
    settings: Settings, d: np.ndarray, n: int, widest: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The grid and π for columns with sums of squares d."""
    if settings.grid == "auto":
        # From an effect as large as its standard error to one that explains ``widest`` x σ².
        grid = np.concatenate(
            [[0], np.geomspace(1, max(n * widest, 2), AUTO_COMPONENTS - 1)]
        ) / typical(d)
        # Each component starts with an equal share of the variance, a half of σ² in all.
        pi = np.concatenate([[1], 0.5 * n / (d.sum() * grid[1:] * len(grid))])
        pi[0] = max(1 - pi[1:].sum(), pi[1])
    else:
        if settings.grid == "paper":
            steps = np.arange(PAPER_COMPONENTS) / PAPER_COMPONENTS
            grid = (2**steps - 1) ** 2 * n / np.median(d[d > 0])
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
    added = grid[-1] * 2.0 ** np.arange(1, 1 + min(count, MAX_COMPONENTS - len(grid)))
    pi = np.concatenate([pi, np.full(len(added), _NEW_WEIGHT * pi[-1])])
    return np.concatenate([grid, added]), pi / pi.sum()
