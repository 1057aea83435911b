"""Metropolis steps that swap the sparse effects of two variants in LD.

With updates of one variant at a time, a large effect could hardly leave the variant that has it.
Two traits' effects could then never meet at one variant either, to become a shared effect.
"""

import math

import numpy as np

from mrash_cli.engine.kernels.jit import helper
from mrash_cli.engine.sweeps.block import add_scaled
from mrash_cli.engine.sweeps.random_numbers import uniform
from mrash_cli.engine.sweeps.vector_effects import VectorEffects, VectorWorker

_LEAST_R2 = 0.25  # In weaker LD, the swap of a large effect is hardly ever accepted.


@helper
def move_effect(worker: VectorWorker, gram: np.ndarray, trait: int, at: int, step: float) -> None:
    """Allow for a step in one trait's effect, at the place ``at`` in the block."""
    if step and gram[at, at] > 0:  # Otherwise the trait's fixed effects take all of it.
        worker.changes[trait, at] += step
        add_scaled(worker.gradients[trait], -step, gram[at])


@helper
def swap_large_effects(
    effects: VectorEffects, row: int, number: int, grams: np.ndarray, worker: VectorWorker
) -> None:
    """Offer one large effect of each trait, and one shared effect, to the block's other variants.

    The n-th offer goes to the place whose number differs from the effect's own by the bits of n.
    That pairs the places off, so each step can be reversed.
    """
    traits, size = worker.gradients.shape
    first = number * size
    key = ~effects.keys[row]
    for trait in range(traits + 1):  # The last stands for the shared effects.
        place = first * (traits + 1) + trait * size
        at = _large_effect(effects, row, first, size, trait, uniform(key, place))
        if at < 0:
            continue
        for bits in range(1, size):
            to = at ^ bits
            if trait < traits and effects.shared_component[row, first + to]:
                continue
            if _swaps(effects, row, (first, at, to), trait, grams, worker, key, place + bits):
                at = to


@helper
def _large_effect(
    effects: VectorEffects, row: int, first: int, size: int, trait: int, chance: float
) -> int:
    """The place in the block of a large effect that is chosen at random, or -1 if it has none."""
    is_shared = trait == len(effects.gram_of)
    components = (
        effects.shared_component[row] if is_shared else effects.own_component[row, :, trait]
    )
    least = 1 if is_shared else effects.first_large[trait]
    count = 0
    for at in range(size):
        count += components[first + at] >= least
    to_skip = int(count * chance)
    for at in range(size if count else 0):
        to_skip -= components[first + at] >= least
        if to_skip < 0:
            return at
    return -1


@helper
def _swaps(
    effects: VectorEffects,
    row: int,
    places: tuple[int, int, int],
    trait: int,
    grams: np.ndarray,
    worker: VectorWorker,
    key: int,
    place: int,
) -> bool:
    """Propose to swap two variants' sparse effects on a trait, or on all. True if it is done."""
    first, a, b = places
    i, j = first + a, first + b
    traits = len(effects.gram_of)
    start, stop = (0, traits) if trait == traits else (trait, trait + 1)
    covariance = of_a = of_b = 0.0
    for k in range(start, stop):
        gram = grams[effects.gram_of[k]]
        covariance += gram[a, b]
        of_a += gram[a, a]
        of_b += gram[b, b]
    if covariance**2 <= _LEAST_R2 * of_a * of_b:
        return False
    sign = math.copysign(1.0, covariance)

    log_ratio = 0.0
    for k in range(start, stop):
        gram = grams[effects.gram_of[k]]
        at_a = sign * _moved(effects, row, j, i, k) - effects.sparse[row, i, k]
        at_b = sign * _moved(effects, row, i, j, k) - effects.sparse[row, j, k]
        gain = at_a * (worker.gradients[k, a] - 0.5 * at_a * gram[a, a] - at_b * gram[a, b])
        gain += at_b * (worker.gradients[k, b] - 0.5 * at_b * gram[b, b])
        log_ratio += gain * effects.precisions[row, k]
    proposed = _prior(effects, row, i, j, start, stop) * _prior(effects, row, j, i, start, stop)
    present = _prior(effects, row, i, i, start, stop) * _prior(effects, row, j, j, start, stop)
    if uniform(key, place) * present >= proposed * math.exp(min(log_ratio, 100.0)):
        return False

    for k in range(start, stop):
        gram = grams[effects.gram_of[k]]
        values = sign * _moved(effects, row, j, i, k), sign * _moved(effects, row, i, j, k)
        for at, value in zip((a, b), values):  # noqa: B905 (numba has no ``strict``)
            step = value - effects.sparse[row, first + at, k]
            effects.sparse[row, first + at, k] = value
            effects.whole[row, first + at, k] += step
            move_effect(worker, gram, k, at, step)
        own = effects.own_component[row]
        own[i, k], own[j, k] = own[j, k], own[i, k]
    if trait == traits:
        shared = effects.shared_component[row]
        shared[i], shared[j] = shared[j], shared[i]
        eta = effects.shared_scores[row]
        for f in range(eta.shape[1]):
            eta[i, f], eta[j, f] = sign * eta[j, f], sign * eta[i, f]
    return True


@helper
def _moved(effects: VectorEffects, row: int, source: int, target: int, trait: int) -> float:
    """The source's sparse effect, were it as many prior SDs at the target."""
    variants = effects.variants
    if effects.shared_component[row, source]:
        ratio = variants.shared_sizes[target] / variants.shared_sizes[source]
    else:
        ratio = variants.own_sizes[target, trait] / variants.own_sizes[source, trait]
    return effects.sparse[row, source, trait] * math.sqrt(ratio)


@helper
def _prior(
    effects: VectorEffects, row: int, source: int, target: int, start: int, stop: int
) -> float:
    """The prior chance of the source's components at the target, up to what a swap leaves alone."""
    variants = effects.variants
    if effects.shared_component[row, source]:
        return np.float64(variants.shared_odds[target])
    chance = 1.0
    for k in range(start, stop):
        odds = np.float64(variants.own_odds[target, k])
        if odds != 1:
            null = effects.own_pi[row, k, 0]
            is_nonzero = effects.own_component[row, source, k] > 0
            chance *= (odds if is_nonzero else 1.0) / (null + odds * (1 - null))
    return chance
