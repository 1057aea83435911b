"""The LD within each block of columns."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.matrix import Design


class Blocks(NamedTuple):
    """Each block's Gram matrix; or its eigenvectors, if there are eigenvalues."""

    matrices: np.ndarray
    eigenvalues: np.ndarray


def gram_blocks(design: Design) -> Blocks:
    grams = design.grams()
    return Blocks(grams, np.empty((len(grams), 0), np.float32))


def eigen_blocks(design: Design) -> Blocks:
    matrices = design.grams()
    eigenvalues = np.empty(matrices.shape[:2], np.float32)

    def decompose(block: int) -> None:
        eigenvalues[block], matrices[block] = np.linalg.eigh(matrices[block])

    design.team.map(decompose, range(len(matrices)))
    return Blocks(matrices, np.maximum(eigenvalues, 0))
