"""A sweep that draws each variant's vector of effects in several studies, each with banded LD.

``studies.design`` describes the arrays, and ``design.banded`` a study's residual.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.kernels.band_products import gather_later, scatter_later
from mrash_cli.engine.kernels.jit import helper, kernel
from mrash_cli.engine.sweeps.block import add_scaled
from mrash_cli.engine.sweeps.updates import update_block
from mrash_cli.engine.sweeps.vector_effects import VectorEffects, VectorWorker


class Bands(NamedTuple):
    """All studies' LD, in a form that has the same type for any number of them."""

    entries: np.ndarray  # Each study's band in turn, flattened.
    edges: np.ndarray  # Where each begins in those, and where the last ends.
    widths: np.ndarray  # Studies: the columns of its band.
    units: np.ndarray  # Studies: the correlation that 1 in its band stands for.
    # The next four are studies x columns.
    rows: np.ndarray  # The column's row in the study's band, if the study tested it, or -1.
    lengths: np.ndarray
    diagonal: np.ndarray
    imputed: np.ndarray  # Its row in ``imputation``, or -1.
    imputation: np.ndarray  # For each imputed column, its weights on the columns of its block.


@kernel
def sweep_blocks(
    numbers: np.ndarray,
    bands: Bands,
    blocks: Blocks,
    effects: VectorEffects,
    values: np.ndarray,
    residuals: np.ndarray,
    worker: VectorWorker,
    spare: np.ndarray,
    workspace: np.ndarray,
) -> None:
    """Draw the blocks ``numbers``. ``values`` and ``residuals`` are chains x studies x rows.

    ``values`` is a = ℓb, and is kept up to date. ``spare`` has room for a block.
    """
    studies, size = worker.gradients.shape
    for number in numbers:
        for chain in range(len(residuals)):
            for k in range(studies):
                band = bands.entries[bands.edges[k] : bands.edges[k + 1]]
                own = band.reshape(-1, bands.widths[k]), values[chain, k], residuals[chain, k]
                _load_gradients(bands, k, number * size, own, worker.gradients[k], spare)
            update_block(effects, chain, blocks, number, worker)
            for k in range(studies):
                band = bands.entries[bands.edges[k] : bands.edges[k + 1]]
                own = band.reshape(-1, bands.widths[k]), values[chain, k], residuals[chain, k]
                _apply_changes(bands, k, number * size, own, worker.changes[k], spare, workspace)


@kernel
def add_imputed(columns: np.ndarray, weights: np.ndarray, effects: np.ndarray) -> None:
    """Add each imputed column's effect, times its row of ``weights``, to those of its block."""
    size = weights.shape[1]
    for number, column in enumerate(columns):
        first = column - column % size
        add_scaled(effects[first : first + size], effects[column], weights[number])


@helper
def _load_gradients(
    bands: Bands,
    k: int,
    first: int,
    study: tuple[np.ndarray, np.ndarray, np.ndarray],
    gradients: np.ndarray,
    spare: np.ndarray,
) -> None:
    """X'r of study k, for the block that begins at the column ``first``."""
    band, values, residual = study
    for at in range(len(gradients)):
        row = bands.rows[k, first + at]
        gradients[at] = 0
        if row >= 0:
            gather_later(band, row, values, spare[:1])
            explained = bands.diagonal[k, first + at] * values[row] + bands.units[k] * spare[0]
            gradients[at] = bands.lengths[k, first + at] * (residual[row] - explained)
    for at in range(len(gradients)):
        number = bands.imputed[k, first + at]
        if number >= 0:
            gradient = np.float32(0)
            for other in range(len(gradients)):
                gradient += bands.imputation[number, other] * gradients[other]
            gradients[at] = gradient


@helper
def _apply_changes(
    bands: Bands,
    k: int,
    first: int,
    study: tuple[np.ndarray, np.ndarray, np.ndarray],
    changes: np.ndarray,
    spare: np.ndarray,
    workspace: np.ndarray,
) -> None:
    """Carry the changes of that block to the study's values and residual."""
    band, values, residual = study
    for at in range(len(changes)):
        number = bands.imputed[k, first + at]
        if number >= 0:
            add_scaled(changes, changes[at], bands.imputation[number])
    # The rows are scattered in runs. There is one, unless the panels order the variants unalike.
    start = count = 0
    for at in range(len(changes)):
        row = bands.rows[k, first + at]
        if row < 0:
            continue
        if not count or not start + count <= row < start + len(spare):
            if count:
                scatter_later(band, start, spare[:count], workspace, residual)
            start = row
            for place in range(len(spare)):
                spare[place] = 0
        change = bands.lengths[k, first + at] * changes[at]
        values[row] += change
        spare[row - start] = -bands.units[k] * change
        count = row - start + 1
    if count:
        scatter_later(band, start, spare[:count], workspace, residual)
