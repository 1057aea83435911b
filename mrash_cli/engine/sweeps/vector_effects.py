"""The arrays that a sweep reads and writes when each variant has an effect on several traits.

``priors.vectors`` defines the model and its symbols. To a sweep, the traits' noises are
independent: the caller has taken out what they share. So the "traits" may as well be studies.
"""

from typing import NamedTuple

import numba
import numpy as np

from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.kernels.simd import LANES

SHARED_COMPONENTS = LANES  # Their Bayes factors are computed at once, one in each lane.


class VariantPriors(NamedTuple):
    """What multiplies each variant's prior variances and odds. All are in single precision."""

    background_sizes: np.ndarray  # Columns x traits: the variance of the trait's own background.
    own_sizes: np.ndarray  # Columns x traits: the trait's grid.
    own_odds: np.ndarray  # Columns x traits: the weights of the nonzero variances of that grid.
    shared_sizes: np.ndarray  # Columns: the scales of the shared components.
    shared_odds: np.ndarray  # Columns: their weights.


class VectorEffects(NamedTuple):
    """Each array up to ``keys`` has a row for each chain, whose shape the comments give."""

    # Updated.
    whole: np.ndarray  # Columns x traits: the background plus the sparse effect.
    sparse: np.ndarray  # Columns x traits.
    background_scores: np.ndarray  # Columns x factors: z.
    shared_scores: np.ndarray  # Columns x factors: η, where the effect is shared.
    shared_component: np.ndarray  # Columns: counted from 1, or 0 if the effect is not shared.
    own_component: np.ndarray  # Columns x traits: the place on its grid, or 0 if shared.
    tallies: np.ndarray  # TALLIES x (columns x traits), or no columns during the burn-in.

    # The prior and the noise. An axis of traits that is last is padded to whole SIMD vectors.
    precisions: np.ndarray  # Traits: 1 over the variance of the noise.
    background_loadings: np.ndarray  # Factors x traits.
    background_specific: np.ndarray  # Traits.
    shared_loadings: np.ndarray  # Factors x traits.
    shared_specific: np.ndarray  # Traits.
    log_shared_odds: np.ndarray  # Shared components: against an effect that is not shared.
    own_pi: np.ndarray  # Traits x grid, padded with zeros.

    # Random numbers.
    normals: np.ndarray  # Columns x (background factors + traits).
    keys: np.ndarray  # One seed.

    # The same for all chains.
    variants: VariantPriors
    shared_scales: np.ndarray  # Shared components.
    own_grids: np.ndarray  # Traits x grid. They rise from 0, and are padded with their largest.
    first_large: np.ndarray  # Traits: the first place on the grid from which effects are swapped.
    gram_of: np.ndarray  # Traits: which of the Gram matrices of a block is the trait's.

    def take(self, rows: slice) -> "VectorEffects":
        """Views of some chains."""
        names = self._fields[: self._fields.index("variants")]
        return self._replace(**{name: getattr(self, name)[rows] for name in names})


class VectorWorker(NamedTuple):
    """What one thread needs to draw a block. The arrays after ``changes`` are scratch."""

    rule: int  # The address of the rule's code.
    order: np.ndarray  # Of the columns in a block.
    gradients: np.ndarray  # Traits x columns of a block. The caller fills it with X'r.
    changes: np.ndarray  # The same shape. The caller reads the change in the effects from it.
    by_trait: np.ndarray  # Rows over the traits, padded.
    by_grid: np.ndarray  # 2 x traits x grid.
    by_factor: np.ndarray  # (Factors + 1) x factors x shared components.
    by_component: np.ndarray  # Rows over the shared components.
    moments: np.ndarray  # 3 x (columns of a block x traits), for ``tally``.


def new_worker(rule: int, order: np.ndarray, effects: VectorEffects) -> VectorWorker:
    traits, grid = effects.own_grids.shape
    factors = effects.shared_scores.shape[2]

    def zeros(*shape: int) -> np.ndarray:
        return np.zeros(shape, np.float32)

    return VectorWorker(
        rule=rule,
        order=order,
        gradients=zeros(traits, len(order)),
        changes=zeros(traits, len(order)),
        by_trait=zeros(8, traits + -traits % LANES),
        by_grid=zeros(2, traits, grid),
        by_factor=zeros(factors + 1, factors, SHARED_COMPONENTS),
        by_component=zeros(2, SHARED_COMPONENTS),
        moments=zeros(3, len(order) * traits),
    )


def _empty(dimensions: int, dtype: type = np.float32) -> np.ndarray:
    return np.empty((0,) * dimensions, dtype)


# An empty task, for its type. The blocks' matrices are (blocks x Gram matrices) x size x size.
_NO_EFFECTS = VectorEffects(
    whole=_empty(3),
    sparse=_empty(3),
    background_scores=_empty(3),
    shared_scores=_empty(3),
    shared_component=_empty(2, np.uint8),
    own_component=_empty(3, np.uint8),
    tallies=_empty(3),
    precisions=_empty(2),
    background_loadings=_empty(3),
    background_specific=_empty(2),
    shared_loadings=_empty(3),
    shared_specific=_empty(2),
    log_shared_odds=_empty(2),
    own_pi=_empty(3),
    normals=_empty(3),
    keys=_empty(1, np.uint64),
    variants=VariantPriors(_empty(2), _empty(2), _empty(2), _empty(1), _empty(1)),
    shared_scales=_empty(1),
    own_grids=_empty(2),
    first_large=_empty(1, np.int64),
    gram_of=_empty(1, np.int64),
)
VECTOR_TASK = numba.typeof(
    (_NO_EFFECTS, 0, Blocks(_empty(3), _empty(2)), 0, new_worker(0, np.arange(0), _NO_EFFECTS))
)
