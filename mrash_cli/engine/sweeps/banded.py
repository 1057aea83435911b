"""A sweep over banded LD.

Stretches of the genome that are further apart than the band is wide do not touch. So threads take
all even stretches at once, then all odd ones, and get just what one thread would.
"""

import numpy as np

from mrash_cli.engine.design.banded import BandedDesign
from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.kernels.band_products import gather_later, scatter_later
from mrash_cli.engine.kernels.jit import kernel
from mrash_cli.engine.slices import split
from mrash_cli.engine.sweeps.block import SPARE
from mrash_cli.engine.sweeps.effects import Effects, Plan
from mrash_cli.engine.sweeps.updates import Worker, update_block, worker_for

STRETCHES = 32  # At most. So up to 16 threads have work.


def sweep(
    design: BandedDesign, blocks: Blocks, effects: Effects, residuals: np.ndarray, plan: Plan
) -> None:
    count = len(blocks.matrices)
    shuffle = plan.shuffle
    order = shuffle.permutation(design.block) if shuffle else np.arange(design.block)
    least_blocks = 2 + design.band.shape[1] // design.block  # In a stretch.
    parts = split(count, max(1, min(STRETCHES, count // least_blocks)) if shuffle else 1)
    stretches = [np.arange(part.start, part.stop) for part in parts]
    if shuffle:
        stretches = [shuffle.permutation(stretch) for stretch in stretches]
    values = design.standardised(effects.beta + effects.u)

    def work(numbers: np.ndarray) -> None:
        _sweep(
            numbers,
            design.band,
            design.unit,
            design.lengths,
            design.diagonal,
            design.new_workspace(),
            blocks,
            effects,
            values,
            residuals,
            worker_for(plan, order, effects),
        )

    for half in (stretches[::2], stretches[1::2]):
        shares = [np.concatenate(half[share]) for share in split(len(half), design.team.threads)]
        design.team.map(work, shares)


@kernel
def _sweep(
    numbers: np.ndarray,
    band: np.ndarray,
    unit: float,
    lengths: np.ndarray,
    diagonal: np.ndarray,
    workspace: np.ndarray,
    blocks: Blocks,
    effects: Effects,
    values: np.ndarray,
    residuals: np.ndarray,
    worker: Worker,
) -> None:
    """Update the blocks ``numbers``. ``values`` is a = ℓb, and is kept up to date.

    X'r is ℓ times the residual less the rest of Ra: the diagonal, and the later variants.
    """
    size = len(worker.order)
    spare = worker.workspace[SPARE]
    for number in numbers:
        first = number * size
        for row in range(len(residuals)):
            own, left = values[row, first:], residuals[row, first:]
            gather_later(band, first, values[row], spare)
            for j in range(size):
                unexplained = left[j] - diagonal[first + j] * own[j] - unit * spare[j]
                worker.gradients[0, j] = lengths[first + j] * unexplained
            update_block(effects, row, blocks, number, worker)
            for j in range(size):
                effect = effects.beta[row, first + j] + effects.u[row, first + j]
                own[j] = lengths[first + j] * effect
                spare[j] = -unit * lengths[first + j] * worker.changes[0, j]
            scatter_later(band, first, spare, workspace, residuals[row])
