"""Random predictors, effects and noise: the paper's designs, and genotypes with LD."""

from collections.abc import Iterator

import numpy as np

_FOUNDERS = 24  # Haplotypes in the population.
_SEGMENT = 50  # Variants between crossovers.
_NEIGHBOUR_CORRELATION = 0.9
_FST = 0.1  # Between ancestries, as between continents.
_FIRST_TO_OTHER = 4  # The first ancestry has so many times the samples of each other.


def draw(name: str, size: int, rng: np.random.Generator) -> np.ndarray:
    """Values from the named distribution, with a mean square of 1.

    Student's t with 1 or 2 degrees of freedom has no variance, so its sample is scaled instead.
    """
    if name == "normal":
        return rng.standard_normal(size)
    if name == "uniform":
        return rng.uniform(-(3**0.5), 3**0.5, size)
    if name == "laplace":
        return rng.laplace(0, 0.5**0.5, size)
    if name == "constant":
        return np.ones(size)
    degrees = int(name.removeprefix("t"))
    values = rng.standard_t(degrees, size)
    variance = degrees / (degrees - 2) if degrees > 2 else (values @ values) / max(size, 1)
    return values / np.sqrt(variance)


def sparse_effects(p: int, causal: int, name: str, rng: np.random.Generator) -> np.ndarray:
    effects = np.zeros(p)
    effects[rng.choice(p, causal, replace=False)] = draw(name, causal, rng)
    return effects


def noise_sd(genetic: np.ndarray, pve: float) -> float:
    """The noise SD at which the genetic values explain ``pve``; 1 if they explain nothing."""
    return float(genetic.std() * np.sqrt((1 - pve) / pve)) if pve and genetic.std() else 1.0


def normal_predictors(n: int, p: int, rho: float, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Blocks of rows, one for each standard normal variable; any two have correlation ``rho``."""
    common = rng.standard_normal(n)
    step = max(1, (1 << 22) // n)
    for start in range(0, p, step):
        own = rng.standard_normal((min(step, p - start), n))
        yield (rho**0.5 * common + (1 - rho) ** 0.5 * own).astype(np.float32)


def ancestry_sizes(n: int, count: int) -> list[int]:
    """The samples of each of so many ancestries. As in real studies, the first has the most."""
    each_other = n // (_FIRST_TO_OTHER + count - 1)
    return [n - each_other * (count - 1), *[each_other] * (count - 1)]


def linked_genotypes(sizes: list[int], p: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Blocks of rows of allele counts, for ancestries with so many people each.

    Each person is a mosaic of a few founder haplotypes. If there are several ancestries, each has
    its own frequencies of those, and so its own allele frequencies and LD.
    """
    for start in range(0, p, _SEGMENT):
        count = min(_SEGMENT, p - start)
        liability = rng.standard_normal((count, _FOUNDERS))
        for j in range(1, count):
            liability[j] *= (1 - _NEIGHBOUR_CORRELATION**2) ** 0.5
            liability[j] += _NEIGHBOUR_CORRELATION * liability[j - 1]
        carriers = rng.integers(2, _FOUNDERS // 2 + 1, (count, 1))
        founders = (liability.argsort(1).argsort(1) < carriers).astype(np.float32)
        if len(sizes) == 1:
            mother, father = rng.integers(_FOUNDERS, size=(2, sizes[0]))
        else:
            shares = rng.dirichlet(np.full(_FOUNDERS, (1 / _FST - 1) / _FOUNDERS), len(sizes))
            pairs = zip(sizes, shares, strict=True)
            mother, father = np.hstack([rng.choice(_FOUNDERS, (2, n), p=own) for n, own in pairs])
        yield founders[:, mother] + founders[:, father]
