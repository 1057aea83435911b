"""Gibbs updates of one block's vectors of effects, in single precision.

For one variant, the likelihood of its effect b on a trait is exp(score b - precision b² / 2), given
all other variants. With the traits' own backgrounds integrated out, the steps are:

1. Draw the background's factor scores z.
2. Draw the sparse effects: whether they are shared, then their components, then their values.
3. Draw the traits' own backgrounds.

``priors.vectors`` defines the symbols. ``row`` is the chain, and ``j`` the column of the design.
"""

import math
from typing import Any

import numpy as np

from mrash_cli.engine.kernels.jit import detached, helper
from mrash_cli.engine.kernels.simd import (
    LANES,
    fma,
    largest,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    total,
)
from mrash_cli.engine.kernels.single_precision import every, exp, log
from mrash_cli.engine.sweeps.random_numbers import normal, pick, uniform
from mrash_cli.engine.sweeps.tallies import MEAN, NULL, SQUARE, tally
from mrash_cli.engine.sweeps.vector_effects import (
    SHARED_COMPONENTS,
    VECTOR_TASK,
    VectorEffects,
    VectorWorker,
    new_worker,
)
from mrash_cli.engine.sweeps.vector_swaps import move_effect, swap_large_effects

# Rows of the scratch over traits: the likelihood's precision and score, the posterior variance of
# the trait's own background, the factors' part of the background, and the sum of the weights of the
# trait's grid, as it is and over the sum of their priors.
_PRECISION, _SCORE, _OWN_VARIANCE, _FROM_FACTORS, _MASS, _BAYES_FACTOR = range(6)
_WEIGHT, _VARIANCE = range(2)  # Of the scratch over grids and shared components.
_TERMS_PER_LOG = 4  # A product of more could overflow.


def draw_vectors(task: Any) -> None:
    """Draw one block of one chain. ``task`` is as ``updates`` describes."""
    effects, row, blocks, number, worker = task[0]
    traits, size = worker.gradients.shape
    per_block = len(blocks.matrices) * size // effects.whole.shape[1]
    grams = blocks.matrices[number * per_block :]
    key = effects.keys[row]
    places = 3 * traits + 2 * effects.shared_scores.shape[2] + 1  # Random numbers for a variant.
    for k in range(traits):
        for at in range(size):
            worker.changes[k, at] = 0
    for at in worker.order:
        j = number * size + at
        _load_likelihood(effects, row, j, grams, at, worker)
        _draw_background_scores(effects, row, j, worker.by_trait)

        component = 0
        log_own = _weigh_own(effects, row, j, worker)
        chance = uniform(key, places * j)
        if _may_be_shared(effects, row, j, worker.by_trait, log_own, chance):
            component = _draw_shared_component(effects, row, j, worker, log_own, chance)
        effects.shared_component[row, j] = component
        if component:
            _draw_shared(effects, row, j, worker, at, key, places * j + 1)
        else:
            _draw_own(effects, row, j, worker, at, key, places * j + 1)

        _draw_own_backgrounds(effects, row, j, grams, at, worker)
    if effects.tallies.shape[2]:
        tally(worker.moments, effects.tallies[row], number * size * traits)
    swap_large_effects(effects, row, number, grams, worker)


@helper
def _load_likelihood(
    effects: VectorEffects, row: int, j: int, grams: np.ndarray, at: int, worker: VectorWorker
) -> None:
    """Fill the precisions and scores. An own background of variance v divides both by 1 + vd."""
    by_trait = worker.by_trait
    for k in range(len(worker.gradients)):
        d = grams[effects.gram_of[k], at, at] * effects.precisions[row, k]
        score = worker.gradients[k, at] * effects.precisions[row, k] + d * effects.whole[row, j, k]
        variance = effects.background_specific[row, k] * effects.variants.background_sizes[j, k]
        damping = np.float32(1) / (np.float32(1) + variance * d)
        by_trait[_PRECISION, k] = d * damping
        # A column that the trait's samples do not vary in has only rounding for a gradient.
        by_trait[_SCORE, k] = score * damping if d > 0 else 0
        by_trait[_OWN_VARIANCE, k] = variance * damping
        by_trait[_FROM_FACTORS, k] = effects.sparse[row, j, k]


@helper
def _draw_background_scores(effects: VectorEffects, row: int, j: int, by_trait: np.ndarray) -> None:
    """Draw each of z given the others. The scores are then those of the sparse effects.

    Until the end, the row of the factors' part holds the sparse effects too.
    """
    loadings = effects.background_loadings[row]
    z = effects.background_scores[row, j]
    precisions = by_trait[_PRECISION]
    scores = by_trait[_SCORE]
    fitted = by_trait[_FROM_FACTORS]
    for f in range(len(z)):
        for k in range(0, len(fitted), LANES):
            store(fitted, k, fma(load(loadings[f], k), every(z[f]), load(fitted, k)))
    for f in range(len(z)):
        curvatures = slopes = every(0.0)
        for k in range(0, len(fitted), LANES):
            loading = load(loadings[f], k)
            weighted = loading * load(precisions, k)
            curvatures = fma(weighted, loading, curvatures)
            slopes = slopes + loading * load(scores, k) - weighted * load(fitted, k)
        variance = np.float32(1) / (np.float32(1) + total(curvatures))
        step = variance * (total(slopes) - z[f]) + np.sqrt(variance) * effects.normals[row, j, f]
        z[f] += step
        for k in range(0, len(fitted), LANES):
            store(fitted, k, fma(load(loadings[f], k), every(step), load(fitted, k)))
    for k in range(effects.sparse.shape[2]):
        fitted[k] -= effects.sparse[row, j, k]
        scores[k] -= precisions[k] * fitted[k]


@helper
def _weigh_own(effects: VectorEffects, row: int, j: int, worker: VectorWorker) -> float:
    """Weigh each trait's grid. Returns the log Bayes factor of effects that are not shared.

    A component of variance s leaves the posterior variance v = s / (1 + s precision), and has the
    Bayes factor √(v / s) exp(v score² / 2).
    """
    by_trait = worker.by_trait
    traits, length = effects.own_grids.shape
    one = every(1.0)
    exponents = 0.0
    for k in range(traits):
        size = effects.variants.own_sizes[j, k]
        precision = by_trait[_PRECISION, k]
        half_square = np.float32(0.5) * by_trait[_SCORE, k] * by_trait[_SCORE, k]
        widest = size * effects.own_grids[k, length - 1]
        top = half_square * widest / (np.float32(1) + widest * precision)
        odds = effects.variants.own_odds[j, k]
        masses = priors = every(0.0)
        for c in range(0, length, LANES):
            grid = load(effects.own_grids[k], c)
            is_nonzero = minimum(grid * every(1e35), one)
            prior = fma(is_nonzero, every(odds - 1), one) * load(effects.own_pi[row, k], c)
            kept = one / fma(grid, every(size * precision), one)
            variance = grid * every(size) * kept
            weight = prior * sqrt(kept) * exp(fma(variance, every(half_square), every(-top)))
            store(worker.by_grid[_WEIGHT, k], c, weight)
            store(worker.by_grid[_VARIANCE, k], c, variance)
            masses = masses + weight
            priors = priors + prior
        by_trait[_MASS, k] = total(masses)
        by_trait[_BAYES_FACTOR, k] = total(masses) / total(priors)
        exponents += top
    for k in range(traits, by_trait.shape[1]):
        by_trait[_BAYES_FACTOR, k] = 1
    logs = every(0.0)
    for k in range(0, traits, LANES):
        logs = logs + log(load(by_trait[_BAYES_FACTOR], k))
    return exponents + total(logs)


@helper
def _may_be_shared(
    effects: VectorEffects, row: int, j: int, by_trait: np.ndarray, log_own: float, chance: float
) -> bool:
    """False if ``_draw_shared_component`` is sure to give 0. That spares most variants its cost.

    For the scores h, precisions D and prior covariance V, twice the log Bayes factor is
    h'(D + V⁻¹)⁻¹h - log det(I + DV). The first term is at most 1 / (1 / h'D⁻¹h + 1 / h'Vh), and the
    determinant is at least 1 + tr DV.
    """
    odds = effects.variants.shared_odds[j]
    if odds == 0:
        return False
    loadings = effects.shared_loadings[row]
    tiny = every(1e-30)
    chi_squares = forms = traces = every(0.0)
    for k in range(0, by_trait.shape[1], LANES):
        precision = load(by_trait[_PRECISION], k)
        score = load(by_trait[_SCORE], k)
        specific = load(effects.shared_specific[row], k)
        chi_squares = fma(score, score / (precision + tiny), chi_squares)
        forms = fma(score * score, specific, forms)
        traces = fma(precision, specific, traces)
    form = total(forms)
    for f in range(len(loadings)):
        products = every(0.0)
        for k in range(0, by_trait.shape[1], LANES):
            loading = load(loadings[f], k)
            products = fma(loading, load(by_trait[_SCORE], k), products)
            traces = fma(loading * loading, load(by_trait[_PRECISION], k), traces)
        form += total(products) * total(products)

    scales = load(effects.shared_scales, 0) * every(effects.variants.shared_sizes[j])
    forms = scales * every(form)
    chi_square = every(total(chi_squares))
    exponents = every(0.5) * forms * (chi_square / (forms + chi_square + tiny))
    exponents = exponents + load(effects.log_shared_odds[row], 0) - every(log_own)
    if largest(exponents) >= 0:
        return True
    bound = odds * total(exp(exponents) / sqrt(fma(scales, every(total(traces)), every(1.0))))
    return chance * (1 + bound) < bound


@helper
def _draw_shared_component(
    effects: VectorEffects, row: int, j: int, worker: VectorWorker, log_own: float, chance: float
) -> int:
    """Choose among the shared components, or 0 for none. ``chance`` is a uniform number.

    Under each, η has a normal posterior. ``by_factor`` is left with the Cholesky factor C of its
    precision, and in the last row C⁻¹ times its score.
    """
    loadings = effects.shared_loadings[row]
    factors = len(loadings)
    matrix = worker.by_factor
    solved = matrix[factors]
    one = every(1.0)
    scales = load(effects.shared_scales, 0) * every(effects.variants.shared_sizes[j])
    roots = sqrt(scales)
    for f in range(factors):
        store(solved[f], 0, every(0.0))
        for g in range(f + 1):
            store(matrix[f, g], 0, every(f == g))

    # Integrate out each trait's specific part.
    twice_log = every(0.0)
    determinant = one
    for k in range(len(worker.gradients)):
        precision = every(worker.by_trait[_PRECISION, k])
        score = every(worker.by_trait[_SCORE, k])
        specific = scales * every(effects.shared_specific[row, k])
        inflation = fma(specific, precision, one)
        damping = one / inflation
        twice_log = fma(specific * damping, score * score, twice_log)
        determinant = determinant * inflation
        if k % _TERMS_PER_LOG == _TERMS_PER_LOG - 1:
            twice_log = twice_log - log(determinant)
            determinant = one
        precision = precision * damping * scales
        score = score * damping * roots
        for f in range(factors):
            loading = every(loadings[f, k])
            store(solved[f], 0, fma(score, loading, load(solved[f], 0)))
            weighted = precision * loading
            for g in range(f + 1):
                store(matrix[f, g], 0, fma(weighted, every(loadings[g, k]), load(matrix[f, g], 0)))
    twice_log = twice_log - log(determinant)

    # And then η. The diagonal of the Cholesky factor is stored as its inverse.
    inverse_root = one
    for f in range(factors):
        pivot = load(matrix[f, f], 0)
        score = load(solved[f], 0)
        for g in range(f):
            entry = load(matrix[f, g], 0)
            for h in range(g):
                entry = entry - load(matrix[f, h], 0) * load(matrix[g, h], 0)
            entry = entry * load(matrix[g, g], 0)
            store(matrix[f, g], 0, entry)
            pivot = pivot - entry * entry
            score = score - entry * load(solved[g], 0)
        inverse = one / sqrt(maximum(pivot, one))  # Only rounding can take it below 1.
        store(matrix[f, f], 0, inverse)
        store(solved[f], 0, score * inverse)
        twice_log = fma(score * inverse, score * inverse, twice_log)
        inverse_root = inverse_root * inverse

    log_weights = fma(twice_log, every(0.5), load(effects.log_shared_odds[row], 0))
    log_weights = log_weights + log(inverse_root * every(effects.variants.shared_odds[j]))
    top = max(largest(log_weights), np.float32(log_own))
    weights = exp(log_weights - every(top))
    shared = total(weights)
    chosen = chance * (shared + math.exp(np.float32(log_own) - top))
    if chosen >= shared:
        return 0
    store(worker.by_component[_WEIGHT], 0, weights)
    return 1 + pick(worker.by_component[_WEIGHT], SHARED_COMPONENTS - 1, chosen)


@helper
def _draw_shared(
    effects: VectorEffects, row: int, j: int, worker: VectorWorker, at: int, key: int, place: int
) -> None:
    """Draw η in the component that was chosen, and then each trait's effect."""
    lane = effects.shared_component[row, j] - 1
    eta = effects.shared_scores[row, j]
    factors = len(eta)
    matrix = worker.by_factor
    for f in range(factors - 1, -1, -1):
        value = matrix[factors, f, lane] + normal(key, place + 2 * f, 1.0)
        for g in range(f + 1, factors):
            value -= matrix[g, f, lane] * eta[g]
        eta[f] = value * matrix[f, f, lane]

    scale = np.float64(effects.shared_scales[lane] * effects.variants.shared_sizes[j])
    traits = len(worker.gradients)
    for k in range(traits):
        mean = 0.0
        for f in range(factors):
            mean += math.sqrt(scale) * effects.shared_loadings[row, f, k] * eta[f]
        precision = worker.by_trait[_PRECISION, k]
        specific = scale * effects.shared_specific[row, k]
        variance = specific / (1 + specific * precision)
        mean += variance * (worker.by_trait[_SCORE, k] - precision * mean)
        effects.own_component[row, j, k] = 0
        effects.sparse[row, j, k] = mean + normal(key, place + 2 * (factors + k), variance)
        worker.moments[MEAN, at * traits + k] = mean
        worker.moments[SQUARE, at * traits + k] = mean * mean + variance
        worker.moments[NULL, at * traits + k] = mean == 0 and variance == 0


@helper
def _draw_own(
    effects: VectorEffects, row: int, j: int, worker: VectorWorker, at: int, key: int, place: int
) -> None:
    """Draw each trait's component from its own grid, and then its effect."""
    traits, length = effects.own_grids.shape
    for k in range(traits):
        weights = worker.by_grid[_WEIGHT, k]
        variances = worker.by_grid[_VARIANCE, k]
        score = worker.by_trait[_SCORE, k]
        mass = worker.by_trait[_MASS, k]
        c = pick(weights, length - 1, mass * uniform(key, place + 3 * k))
        while c and not weights[c]:  # Rounding has taken it into the padding.
            c -= 1
        effects.own_component[row, j, k] = c
        value = 0.0
        if variances[c]:
            value = score * variances[c] + normal(key, place + 3 * k + 1, np.float64(variances[c]))
        effects.sparse[row, j, k] = value

        firsts = seconds = every(0.0)
        for c in range(0, length, LANES):
            weighted = load(weights, c) * every(np.float32(1) / mass) * load(variances, c)
            firsts = firsts + weighted
            seconds = fma(weighted, load(variances, c), seconds)
        worker.moments[MEAN, at * traits + k] = score * total(firsts)
        worker.moments[SQUARE, at * traits + k] = score * score * total(seconds) + total(firsts)
        worker.moments[NULL, at * traits + k] = weights[0] / mass


@helper
def _draw_own_backgrounds(
    effects: VectorEffects, row: int, j: int, grams: np.ndarray, at: int, worker: VectorWorker
) -> None:
    """Complete each trait's new effect, and carry its change to the block's other columns."""
    by_trait = worker.by_trait
    factors = effects.background_scores.shape[2]
    for k in range(len(worker.gradients)):
        sparse = effects.sparse[row, j, k]
        prior = effects.background_specific[row, k] * effects.variants.background_sizes[j, k]
        own = prior * (by_trait[_SCORE, k] - by_trait[_PRECISION, k] * sparse)
        own += np.sqrt(by_trait[_OWN_VARIANCE, k]) * effects.normals[row, j, factors + k]
        step = by_trait[_FROM_FACTORS, k] + sparse + own - effects.whole[row, j, k]
        effects.whole[row, j, k] += step
        move_effect(worker, grams[effects.gram_of[k]], k, at, step)


_address = detached(draw_vectors, VECTOR_TASK)


def vector_worker_for(order: np.ndarray, effects: VectorEffects) -> VectorWorker:
    return new_worker(_address(), order, effects)
