"""The LD within each block of columns."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.eigen import decompose
from mrash_cli.engine.design.interface import Design

_BATCH = 16


class Blocks(NamedTuple):
    """Each block's Gram matrix; or its eigenvectors, if there are eigenvalues."""

    matrices: np.ndarray
    eigenvalues: np.ndarray


def batches(count: int) -> list[slice]:
    """Of blocks: enough that threads seldom need the interpreter, and few enough for the cache."""
    return [slice(at, min(at + _BATCH, count)) for at in range(0, count, _BATCH)]


def gram_blocks(design: Design) -> Blocks:
    grams = design.grams()
    return Blocks(grams, np.empty((len(grams), 0), np.float32))


def eigen_blocks(design: Design) -> Blocks:
    matrices = design.grams()
    eigenvalues, team = np.zeros(matrices.shape[:2], np.float32), design.team
    parts = batches(len(matrices))
    for number, part in enumerate(parts):  # The ranks share the work.
        if number % team.ranks != team.rank:
            matrices[part] = 0

    def work(part: slice) -> None:
        eigenvalues[part], matrices[part] = decompose(matrices[part])

    team.map(work, parts[team.rank :: team.ranks])
    return Blocks(team.sum(matrices), team.sum(eigenvalues))
