"""One pass of coordinate updates over the design, for several traits at once.

Each block takes three steps: X'r, the updates, and r -= XΔ. Threads and ranks split the samples
for the two products, and threads split the traits for the updates.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.design.matrix import Design
from mrash_cli.engine.inference.updates import Effects, update_block
from mrash_cli.engine.kernels.jit import kernel
from mrash_cli.engine.kernels.products import Columns, block_of, dot, subtract
from mrash_cli.engine.kernels.simd import call_address
from mrash_cli.engine.kernels.team import meet


class _Shared(NamedTuple):
    residuals: np.ndarray
    rounded: np.ndarray  # The residuals in float32.
    loadings: np.ndarray
    drift: np.ndarray  # What the residuals have gained along the covariates in this sweep.
    products: np.ndarray  # X'r over each thread's samples.
    changes: np.ndarray
    edges: np.ndarray


def sweep(
    design: Design,
    blocks: Blocks,
    effects: Effects,
    residuals: np.ndarray,
    passes: int = 1,
    shuffle: np.random.Generator | None = None,
) -> None:
    """Update ``effects`` and ``residuals`` in place, with ``passes`` rounds in each block."""
    traits, size, members = len(residuals), design.block, len(design.sample_edges) - 1
    shared = _Shared(
        residuals,
        residuals.astype(np.float32),
        design.loadings,
        np.zeros((traits, len(design.basis))),
        np.empty((members, traits, size)),
        np.empty((traits, size), np.float32),
        design.sample_edges,
    )
    block_order = shuffle.permutation(len(blocks.matrices)) if shuffle else None
    order = shuffle.permutation(size) if shuffle else np.arange(size)

    def work(
        numbers: np.ndarray, columns: Columns, summing: int, member: int, barrier: np.ndarray
    ) -> None:
        private = np.empty((4, size), np.float32), np.empty((3, effects.grid.shape[1]))
        plan = numbers, order, passes
        _sweep(columns, blocks, effects, shared, *plan, *private, member, barrier, summing)

    with design.team.summing_callback(shared.products[0], len(blocks.matrices)) as summing:
        for numbers, columns in design.chunks(block_order):
            design.team.together(members, partial(work, numbers, columns, summing))
    design.project(residuals)


@kernel
def _sweep(
    columns: Columns,
    blocks: Blocks,
    effects: Effects,
    shared: _Shared,
    numbers: np.ndarray,
    order: np.ndarray,
    passes: int,
    work: np.ndarray,
    scratch: np.ndarray,
    member: int,
    barrier: np.ndarray,
    sum_over_ranks: int,
) -> None:
    residuals, rounded, loadings, drift, products, changes, edges = shared
    members, traits, size = products.shape
    start, stop, gradient = edges[member], edges[member + 1], work[3]
    for position in range(len(numbers)):
        block, part = numbers[position], block_of(columns, position, size)
        first, matrix, values = block * size, blocks.matrices[block], blocks.eigenvalues[block]
        dot(part, rounded, start, stop, products[member])
        if not meet(barrier, members):
            return

        for trait in range(member, traits, members):
            for other in range(1, members):
                for j in range(size):
                    products[0, trait, j] += products[other, trait, j]
        if sum_over_ranks:
            if not meet(barrier, members):
                return
            if member == 0:
                call_address(sum_over_ranks)
            if not meet(barrier, members):
                return

        for trait in range(member, traits, members):
            change = changes[trait]
            for j in range(size):
                product = products[0, trait, j]
                for c in range(drift.shape[1]):
                    product -= loadings[first + j, c] * drift[trait, c]
                gradient[j], change[j] = product, 0
            update_block(
                effects,
                trait,
                first,
                passes,
                order,
                matrix,
                values,
                gradient,
                work,
                scratch,
                change,
            )
            for j in range(size):
                for c in range(drift.shape[1]):
                    drift[trait, c] -= loadings[first + j, c] * change[j]
        if not meet(barrier, members):
            return

        for trait in range(traits):
            subtract(part, changes[trait], start, stop, residuals[trait], rounded[trait])
