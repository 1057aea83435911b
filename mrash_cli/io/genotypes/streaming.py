"""Reading genotypes a block at a time."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from mrash_cli.engine.design.store import CHUNK_BYTES
from mrash_cli.engine.kernels import codes
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.slices import split
from mrash_cli.io.genotypes.joined import Block, Genotypes
from mrash_cli.progress import progress

Result = TypeVar("Result")

BLOCK_BYTES = CHUNK_BYTES // 4


def read_in_parts(
    genotypes: Genotypes,
    rows: np.ndarray,
    team: Team,
    consume: Callable[[Iterator[Block]], Result],
) -> list[Result]:
    """Split ``rows`` among threads, call ``consume`` on each one's blocks, and return the results.

    Each block's ``start`` is an index into the whole of ``rows``.
    """
    done = 0

    def blocks(part: slice) -> Iterator[Block]:
        nonlocal done
        for block in genotypes.blocks(rows[part], BLOCK_BYTES):
            yield Block(part.start + block.start, block.values, block.sample_rows)
            done += len(block.values)
            progress("Reading variants", done, len(rows))

    # Formats other than bed codes decode whole row groups, which a second reader would repeat.
    parts = split(len(rows), team.threads if genotypes.packed else 1)
    return team.map(lambda part: consume(blocks(part)), parts)


def dosage_blocks(
    genotypes: Genotypes, samples: np.ndarray, rows: np.ndarray
) -> Iterator[np.ndarray]:
    """Blocks of dosages, variants by ``samples``, NaN for missing. For tasks with few variants."""
    for block in genotypes.blocks(rows, BLOCK_BYTES // 16 if genotypes.packed else BLOCK_BYTES):
        yield dosages_of(block, block.sample_rows[samples])


def centred(dosages: np.ndarray) -> np.ndarray:
    """Each row less its mean, in float64, with missing calls at 0."""
    values = np.ma.masked_invalid(dosages.astype(np.float64))
    return (values - values.mean(1, keepdims=True)).filled(0)


def dosages_of(block: Block, chosen: np.ndarray) -> np.ndarray:
    """A block's dosages, variants by samples, for the ``chosen`` samples of its file."""
    is_bed = block.values.dtype == np.uint8
    return (codes.unpack(block.values) if is_bed else block.values)[:, chosen]
