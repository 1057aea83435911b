"""X'X within each block of genotypes, and other sums that take a block at a time."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from mrash_cli.engine.kernels import byte_products
from mrash_cli.engine.kernels.byte_products import GRAM_SAMPLES, LEVELS
from mrash_cli.engine.kernels.columns import Columns

if TYPE_CHECKING:
    from mrash_cli.engine.design.genotypes import GenotypeDesign

_FLOAT_SAMPLES = 1024  # Expanded at once, to stay in cache.


def _for_each_block(design: "GenotypeDesign", work: Callable[[int, Columns], None]) -> None:
    for blocks, columns in design.chunks():
        parts = (design.some_blocks(columns, slice(k, k + 1)) for k in range(len(blocks)))
        design.team.map(lambda job: work(*job), zip(blocks, parts, strict=True))


def _expanded(design: "GenotypeDesign", columns: Columns) -> Iterator[np.ndarray]:
    for start in range(0, design.height, _FLOAT_SAMPLES):
        yield design.expand(columns, start, start + _FLOAT_SAMPLES)


def _explained(design: "GenotypeDesign", number: int) -> np.ndarray:
    """The part of a block's X'X that lies along the covariates."""
    loadings = design.loadings[number * design.block : (number + 1) * design.block]
    return loadings @ loadings.T


def less_covariates(design: "GenotypeDesign", grams: np.ndarray) -> np.ndarray:
    for number, gram in enumerate(grams):
        gram -= _explained(design, number)
    return grams


def _summed(
    design: "GenotypeDesign", own: Callable[[Columns], np.ndarray], projected: bool
) -> np.ndarray:
    """Add up over the ranks what ``own`` gives for each block."""
    grams = np.empty((design.width // design.block, design.block, design.block), np.float32)

    def fill(number: int, columns: Columns) -> None:
        subtracts = projected and design.team.rank == 0
        grams[number] = own(columns) - (_explained(design, number) if subtracts else 0)

    _for_each_block(design, fill)
    return design.team.sum(grams)


def from_floats(design: "GenotypeDesign", projected: bool = False) -> np.ndarray:
    def own(columns: Columns) -> np.ndarray:
        gram = np.zeros((design.block, design.block))
        for values in _expanded(design, columns):
            gram += values @ values.T
        return gram

    return _summed(design, own, projected)


def from_bytes(design: "GenotypeDesign", projected: bool = False) -> np.ndarray:
    """For samples of equal weight."""
    size, n = design.block, design.store.n_samples
    below = np.tri(size, dtype=bool)

    def own(columns: Columns) -> np.ndarray:
        # Rows a multiple of 512 bytes apart would compete for the same few cache lines.
        calls = np.empty((size + 2, min(GRAM_SAMPLES, design.height) + 64), np.uint8)
        calls[size:], counts = 1, np.zeros((size + 2, size))
        byte_products.add_gram(columns, design.height, calls, counts)
        two, missing, _, none = columns.tables.astype(np.float64).T
        unit = (two - none) / (2 * LEVELS)
        gram = np.where(below, counts[:size], counts[:size].T) * unit * unit[:, None]
        mixed = np.outer(counts[size] * unit + design.height / 2 * none, none)
        return gram + mixed + mixed.T - np.outer((design.height - n) * missing, missing)

    return _summed(design, own, projected)


def standardised_powers(design: "GenotypeDesign", columns: np.ndarray) -> np.ndarray:
    """The sums of cubes and of fourth powers, for these columns at length 1 before projection."""
    design = design.subset(columns)
    powers = np.zeros((3, design.width // design.block, design.block))
    lengths = np.sqrt(np.where(design.lengths > 0, design.lengths, 1)).astype(np.float32)

    def fill(number: int, columns: Columns) -> None:
        for values in _expanded(design, columns):
            values /= lengths.reshape(-1, design.block, 1)[number]
            squares = values * values
            pairs = (values, values), (squares, values), (squares, squares)
            powers[:, number] += [np.einsum("ji,ji->j", *pair) for pair in pairs]

    _for_each_block(design, fill)
    squares, cubes, fourths = design.team.sum(powers).reshape(3, -1)[:, : design.p]
    return np.array([cubes / squares**1.5, fourths / squares**2])
