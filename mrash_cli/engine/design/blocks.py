"""The LD within each block of columns."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.eigen import decompose
from mrash_cli.engine.design.interface import Design


class Blocks(NamedTuple):
    """Each block's Gram matrix; or its eigenvectors, if there are eigenvalues."""

    matrices: np.ndarray
    eigenvalues: np.ndarray


def gram_blocks(design: Design) -> Blocks:
    grams = design.grams()
    return Blocks(grams, np.empty((len(grams), 0), np.float32))


def eigen_blocks(design: Design) -> Blocks:
    matrices = design.grams()
    eigenvalues, team = np.zeros(matrices.shape[:2], np.float32), design.team
    matrices[np.arange(len(matrices)) % team.ranks != team.rank] = 0  # The ranks share the work.

    def work(block: int) -> None:
        eigenvalues[block], matrices[block] = decompose(matrices[block])

    team.map(work, range(team.rank, len(matrices), team.ranks))
    return Blocks(team.sum(matrices), team.sum(eigenvalues))
