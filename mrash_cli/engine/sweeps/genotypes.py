"""A sweep over genotypes.

Each group of blocks takes three steps: X'r, the updates, and r -= XΔ. Threads and ranks split the
samples for the two products, and threads split the blocks and traits for the updates. So the
threads meet twice for each group, and the ranks once.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.kernels.columns import Columns, Vectors, load_vectors, unload_vectors
from mrash_cli.engine.kernels.jit import helper, kernel
from mrash_cli.engine.kernels.products import block_of, dot, product, settle, subtract
from mrash_cli.engine.kernels.simd import call_address
from mrash_cli.engine.parallel import meet
from mrash_cli.engine.slices import split
from mrash_cli.engine.sweeps.effects import Effects, Plan
from mrash_cli.engine.sweeps.updates import update_block, worker_for
from mrash_cli.engine.sweeps.vector_draws import vector_worker_for
from mrash_cli.engine.sweeps.vector_effects import VectorEffects

# Samples. With fewer, threads do better with a trait each. The results are the same either way.
_SHARE_SAMPLES_FROM = 4096


class Weighting(NamedTuple):
    """The samples' weights and the fixed effects, for each trait of a vector of effects."""

    sqrt_weights: np.ndarray  # Traits x this rank's samples, with 0 where a value is missing.
    loadings: np.ndarray  # Traits x columns x covariates: the products of their basis with X.


class _Shared(NamedTuple):
    """What all threads of a sweep read and write.

    The residuals are updated with columns that still hold the covariates, since projecting them
    would cost a pass. X'r is corrected instead, by what they have gained along the covariates.
    """

    loadings: np.ndarray  # As in ``Weighting``.
    along_covariates: np.ndarray  # Threads x residuals x covariates. Each thread has a copy.
    sums: np.ndarray  # Threads x blocks of a group x residuals x columns: X'r over some samples.
    changes: np.ndarray  # Blocks of a group x residuals x columns: Δ.
    edges: np.ndarray  # Of the threads' shares of the samples.


def _dispersed_order(count: int, group: int, shuffle: np.random.Generator) -> np.ndarray:
    """A random order of the blocks, in which each group has one from each stretch of the genome."""
    if group == 1:
        return shuffle.permutation(count)
    rounds, longer = divmod(count, group)
    lengths = rounds + (np.arange(group) < longer)
    stretches = [np.sum(lengths[:k]) + shuffle.permutation(n) for k, n in enumerate(lengths)]
    whole_groups = np.array([stretch[:rounds] for stretch in stretches]).T.ravel()
    left_over = [stretch[rounds:] for stretch in stretches]
    return np.concatenate([whole_groups, *left_over])


def sweep(
    design: GenotypeDesign, blocks: Blocks, effects: Effects, residuals: np.ndarray, plan: Plan
) -> None:
    one_trait = Weighting(design.sqrt_weights[None], design.loadings[None])
    _sweep_rows(design, one_trait, blocks, effects, residuals, plan, partial(worker_for, plan))
    design.project(residuals)


def sweep_vectors(
    design: GenotypeDesign,
    weighting: Weighting,
    blocks: Blocks,
    effects: VectorEffects,
    residuals: np.ndarray,
    plan: Plan,
) -> None:
    """Draw each chain's vectors of effects. ``residuals`` has a row for each of its traits.

    They must be free of the fixed effects, and on return those must be projected out again.
    """
    _sweep_rows(design, weighting, blocks, effects, residuals, plan, vector_worker_for)


def _sweep_rows(
    design: GenotypeDesign,
    weighting: Weighting,
    blocks: Blocks,
    effects: Effects | VectorEffects,
    residuals: np.ndarray,
    plan: Plan,
    new_worker: Callable[[np.ndarray, Any], Any],
) -> None:
    """Each row of ``effects`` has as many residuals as ``weighting`` has traits."""
    team, shuffle = design.team, plan.shuffle
    count = design.width // design.block
    numbers = _dispersed_order(count, plan.group_size, shuffle) if shuffle else None
    order = shuffle.permutation(design.block) if shuffle else np.arange(design.block)
    traits, _, n_fixed = weighting.loadings.shape

    def run(rows: slice, edges: np.ndarray) -> None:
        """Sweep these rows, with a thread for each share of the samples."""
        own = effects.take(rows)
        own_residuals = residuals[rows.start * traits : rows.stop * traits]
        vectors = load_vectors(own_residuals, weighting.sqrt_weights, design.in_bytes)
        members = len(edges) - 1
        shared = _Shared(
            loadings=weighting.loadings,
            along_covariates=np.zeros((members, len(own_residuals), n_fixed)),
            sums=np.zeros((members, plan.group_size, len(own_residuals), design.block + 1)),
            changes=np.empty((plan.group_size, len(own_residuals), design.block), np.float32),
            edges=edges,
        )

        def work(chunk: tuple, summing: int, member: int, barrier: np.ndarray) -> None:
            numbers, columns = chunk
            worker = new_worker(order, own)
            _sweep(numbers, columns, blocks, own, vectors, shared, worker, member, barrier, summing)

        with team.summing_callback(shared.sums[0], -(-count // plan.group_size)) as summing:
            for chunk in design.chunks(numbers, plan.group_size):
                team.together(members, partial(work, chunk, summing))
        own_residuals[:] = unload_vectors(vectors, design.in_bytes)

    n_rows = len(residuals) // traits
    is_small = design.n < _SHARE_SAMPLES_FROM and team.ranks == 1 and not design.store.scratch
    if is_small and n_rows >= team.threads:
        everyone = np.array([0, design.height])
        team.map(lambda rows: run(rows, everyone), split(n_rows, team.threads))
    else:
        run(slice(0, n_rows), design.sample_edges)


@helper
def _pool(sums: np.ndarray, member: int, barrier: np.ndarray, sum_over_ranks: int) -> bool:
    """Wait for all sums. Under MPI they are then all in the first thread's place."""
    members, size = len(sums), sums[0].size
    if not meet(barrier, members):
        return False
    if not sum_over_ranks:
        return True
    if member == 0:
        flat = sums.flat
        for at in range(size, members * size):
            flat[at % size] += flat[at]
        call_address(sum_over_ranks)
    return meet(barrier, members)


@kernel
def _sweep(
    numbers: np.ndarray,
    columns: Columns,
    blocks: Blocks,
    effects: Any,
    residuals: Vectors,
    shared: _Shared,
    worker: Any,
    member: int,
    barrier: np.ndarray,
    sum_over_ranks: int,
) -> None:
    """One thread's part of a sweep over the blocks ``numbers``, whose genotypes are ``columns``.

    ``sum_over_ranks`` is the address of ``Team.summing_callback``, or 0 without MPI.
    """
    loadings, along_covariates, sums, changes, edges = shared
    (group, vectors, size) = changes.shape
    traits = len(loadings)
    rows = vectors // traits
    members = len(sums)
    start = edges[member]
    stop = edges[member + 1]
    along = along_covariates[member]
    settle(columns, residuals, start, stop)
    for first in range(0, len(numbers), group):
        count = min(group, len(numbers) - first)
        # X'r, over this thread's samples.
        for slot in range(count):
            dot(block_of(columns, first + slot, size), residuals, start, stop, sums[member, slot])
        if not _pool(sums, member, barrier, sum_over_ranks):
            return

        # The updates, for this thread's share of the blocks and rows.
        for task in range(member, count * rows, members):
            slot, row = divmod(task, rows)
            number = numbers[first + slot]
            part = block_of(columns, first + slot, size)
            for trait in range(traits):
                v = row * traits + trait
                pooled = sums[0, slot, v]
                for other in range(1, 1 if sum_over_ranks else members):
                    for j in range(size + 1):
                        pooled[j] += sums[other, slot, v, j]
                for j in range(size):
                    slope = product(part, pooled, j)
                    for c in range(along.shape[1]):
                        slope -= loadings[trait, number * size + j, c] * along[v, c]
                    worker.gradients[trait, j] = slope
            update_block(effects, row, blocks, number, worker)
            for trait in range(traits):
                for j in range(size):
                    changes[slot, row * traits + trait, j] = worker.changes[trait, j]
        if not meet(barrier, members):
            return

        # r -= XΔ, over this thread's samples.
        subtract(columns, first, changes[:count], start, stop, residuals)
        for task in range(count * vectors):
            slot, v = divmod(task, vectors)
            own_loadings = loadings[v % traits, numbers[first + slot] * size :]
            for c in range(along.shape[1]):
                gained = 0.0
                for j in range(size):
                    gained += own_loadings[j, c] * changes[slot, v, j]
                along[v, c] -= gained
