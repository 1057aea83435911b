"""X'X within each block of genotypes, and other sums that take a block at a time."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from mrash_cli.engine.design.blocks import batches
from mrash_cli.engine.kernels import byte_products
from mrash_cli.engine.kernels.byte_products import GRAM_SAMPLES, LEVELS
from mrash_cli.engine.kernels.columns import Columns

if TYPE_CHECKING:
    from mrash_cli.engine.design.genotypes import GenotypeDesign

_FLOAT_SAMPLES = 1024  # Expanded at once, to stay in cache.


def diagonal(halves: np.ndarray) -> np.ndarray:
    size = int(np.sqrt(2 * halves.shape[1]))
    return halves[:, np.diag(_places(size))].ravel().astype(np.float64)


def whole(halves: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The matrices of ``lower_halves``, for columns that are multiplied by these factors."""
    factors = factors.astype(np.float32).reshape(len(halves), -1)
    matrices = halves.take(_places(factors.shape[1]), axis=1)
    matrices *= factors[:, :, None]
    matrices *= factors[:, None, :]
    return matrices


def _places(size: int) -> np.ndarray:
    rows, columns = np.indices((size, size))
    longer = np.maximum(rows, columns)
    return longer * (longer + 1) // 2 + np.minimum(rows, columns)


def _for_each_batch(design: "GenotypeDesign", work: Callable[[slice, Columns], None]) -> None:
    for blocks, columns in design.chunks():
        jobs = [
            (
                slice(blocks[0] + part.start, blocks[0] + part.stop),
                design.some_blocks(columns, part),
            )
            for part in batches(len(blocks))
        ]
        design.team.map(lambda job: work(*job), jobs)


def _expanded(design: "GenotypeDesign", columns: Columns) -> Iterator[tuple[int, np.ndarray]]:
    """Each block's values, for some samples at a time."""
    for block in range(len(columns.rows) // design.block):
        own = design.some_blocks(columns, slice(block, block + 1))
        for start in range(0, design.height, _FLOAT_SAMPLES):
            yield block, design.expand(own, start, start + _FLOAT_SAMPLES)


def lower_halves(design: "GenotypeDesign") -> np.ndarray:
    """Of each block's X'X, after the covariates are taken out."""
    size, lower = design.block, np.flatnonzero(np.tri(design.block))
    halves = np.empty((design.width // size, len(lower)), np.float32)
    is_even = design.full_roots is None or not np.ptp(design.full_roots)
    products = _from_bytes if design.in_bytes and is_even else _from_floats
    loadings = design.loadings.reshape(len(halves), size, -1)

    def fill(part: slice, columns: Columns) -> None:
        grams = products(design, columns)
        if design.team.rank == 0:
            grams -= loadings[part] @ loadings[part].swapaxes(1, 2)
        halves[part] = grams.reshape(len(grams), -1).take(lower, axis=1)

    _for_each_batch(design, fill)
    return design.team.sum(halves)


def _from_floats(design: "GenotypeDesign", columns: Columns) -> np.ndarray:
    grams = np.zeros((len(columns.rows) // design.block, design.block, design.block))
    for block, values in _expanded(design, columns):
        grams[block] += values @ values.T
    return grams


def _from_bytes(design: "GenotypeDesign", columns: Columns) -> np.ndarray:
    """For samples of equal weight. Only the lower halves are right."""
    size, height = design.block, design.height
    # Rows a multiple of 512 bytes apart would compete for the same few cache lines.
    calls = np.ones((size + 2, min(GRAM_SAMPLES, height) + 64), np.uint8)
    counts = np.zeros((len(columns.rows) // size, size + 2, size))
    for block, own in enumerate(counts):
        byte_products.add_gram(
            design.some_blocks(columns, slice(block, block + 1)), height, calls, own
        )
    two, missing, _, none = columns.tables.astype(np.float64).T.reshape(4, -1, size)
    unit = (two - none) / (2 * LEVELS)
    # A value is unit x call + none, and the padding samples count as missing.
    sums, padding = counts[:, size] * unit + height / 2 * none, height - design.store.n_samples
    grams = np.stack([sums, none, -padding * missing], 2) @ np.stack([none, sums, missing], 1)
    grams += counts[:, :size] * unit[:, :, None] * unit[:, None, :]
    return grams if design.full_roots is None else grams * design.full_roots[0] ** 2


def standardised_powers(design: "GenotypeDesign", columns: np.ndarray) -> np.ndarray:
    """The sums of cubes and of fourth powers, for these columns at length 1 before projection."""
    design = design.subset(columns)
    powers = np.zeros((3, design.width // design.block, design.block))
    lengths = np.sqrt(np.where(design.lengths > 0, design.lengths, 1)).astype(np.float32)

    def fill(part: slice, columns: Columns) -> None:
        for block, values in _expanded(design, columns):
            number = part.start + block
            values /= lengths.reshape(-1, design.block, 1)[number]
            squares = values * values
            pairs = (values, values), (squares, values), (squares, squares)
            powers[:, number] += [np.einsum("ji,ji->j", *pair) for pair in pairs]

    _for_each_batch(design, fill)
    squares, cubes, fourths = design.team.sum(powers).reshape(3, -1)[:, : design.p]
    return np.array([cubes / squares**1.5, fourths / squares**2])
