"""The LD within each block of columns, in the form that a sweep needs."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.eigen import decompose
from mrash_cli.engine.design.interface import Design

_BATCH = 16  # Blocks: enough that threads seldom need the interpreter, few enough for the cache.


class Blocks(NamedTuple):
    """Without a background, each block's X'X. With one, its eigenvectors and eigenvalues."""

    matrices: np.ndarray  # Blocks x size x size.
    eigenvalues: np.ndarray  # Blocks x size, or blocks x 0.


def batches(count: int) -> list[slice]:
    """So many blocks, cut into pieces of work for the threads."""
    return [slice(at, min(at + _BATCH, count)) for at in range(0, count, _BATCH)]


def gram_blocks(design: Design) -> Blocks:
    grams = design.grams()
    return Blocks(grams, np.empty((len(grams), 0), np.float32))


def eigen_blocks(design: Design) -> Blocks:
    team = design.team
    matrices = design.grams()
    eigenvalues = np.zeros(matrices.shape[:2], np.float32)
    parts = batches(len(matrices))
    # The MPI ranks take batches in turn, leave the others at 0, and add up their results.
    for number, part in enumerate(parts):
        if number % team.ranks != team.rank:
            matrices[part] = 0

    def work(part: slice) -> None:
        eigenvalues[part], matrices[part] = decompose(matrices[part])

    team.map(work, parts[team.rank :: team.ranks])
    return Blocks(team.sum(matrices), team.sum(eigenvalues))
