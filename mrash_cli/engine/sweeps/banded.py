"""A sweep over banded LD.

Stretches of the genome that are further apart than the band is wide do not touch. So threads take
all even stretches at once, then all odd ones, and get just what one thread would.
"""

import numpy as np

from mrash_cli.engine.design.banded import BandedDesign
from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.kernels.band_products import gather_later, scatter_later
from mrash_cli.engine.kernels.jit import kernel
from mrash_cli.engine.parallel import split
from mrash_cli.engine.sweeps.block import CHANGE, GRADIENT, SPARE
from mrash_cli.engine.sweeps.effects import Effects, Plan
from mrash_cli.engine.sweeps.updates import Worker, update_block, worker_for

_STRETCHES = 32


def sweep(
    design: BandedDesign, blocks: Blocks, effects: Effects, residuals: np.ndarray, plan: Plan
) -> None:
    count, shuffle = len(blocks.matrices), plan.shuffle
    order = shuffle.permutation(design.block) if shuffle else np.arange(design.block)
    reach = 2 + design.band.shape[1] // design.block
    parts = split(count, max(1, min(_STRETCHES, count // reach)) if shuffle else 1)
    stretches = [np.arange(part.start, part.stop) for part in parts]
    stretches = [shuffle.permutation(own) for own in stretches] if shuffle else stretches
    values = design.standardised(effects.beta + effects.u)

    def work(numbers: np.ndarray) -> None:
        data = design.band, design.unit, design.lengths, design.diagonal, design.room()
        worker = worker_for(plan, order, effects)
        _sweep(numbers, *data, blocks, effects, values, residuals, worker)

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
    room: np.ndarray,
    blocks: Blocks,
    effects: Effects,
    values: np.ndarray,
    residuals: np.ndarray,
    worker: Worker,
) -> None:
    size, spare = len(worker.order), worker.room[SPARE]
    for number in numbers:
        first = number * size
        for row in range(len(residuals)):
            own, left = values[row, first:], residuals[row, first:]
            gather_later(band, first, values[row], spare)
            for j in range(size):
                unexplained = left[j] - diagonal[first + j] * own[j] - unit * spare[j]
                worker.room[GRADIENT, j] = lengths[first + j] * unexplained
            update_block(effects, row, blocks, number, worker)
            for j in range(size):
                effect = effects.beta[row, first + j] + effects.u[row, first + j]
                own[j] = lengths[first + j] * effect
                spare[j] = -unit * lengths[first + j] * worker.room[CHANGE, j]
            scatter_later(band, first, spare, room, residuals[row])
