"""The prior of a variant's effects on K traits, environments or populations.

The vector of effects is a background u plus a sparse part β.

    u = Lz + a normal of each trait's own       so its covariance is G = LL' + diag(ψ)
    β ~ N(0, s U), for one of eight scales s    with a chance for each: the effect is *shared*
    β_k ~ the mixture of trait k, for each k    otherwise: the effects are the traits' *own*

z is standard normal. U too is of low rank plus a diagonal, and η stands for its scores. So the
prior is a mixture of multivariate normals. Without factors and shared effects it is each trait's
own prior, as in a fit of one trait.

The columns of X have variances that add up to 1, so G is the background's part of the genetic
covariance. Nothing here depends on whether the data are genotypes or summary statistics.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrash_cli.engine.kernels.simd import LANES
from mrash_cli.engine.priors.factors import FactorPrior, Factors, Regressions, factored
from mrash_cli.engine.priors.scaling import PriorFactors
from mrash_cli.engine.sweeps.draws import LARGE_VARIANCE, PI_FLOOR
from mrash_cli.engine.sweeps.vector_effects import SHARED_COMPONENTS, VariantPriors, VectorEffects

# The most factors of G and of U. The time for a variant goes with the square of the second.
_MAX_RANK, _MAX_SHARED_RANK = 8, 4
_LEAST_SPECIFIC = 0.05  # A trait's specific share of its variance at the start.
_LARGEST_SHARE = 0.3  # Of a trait's genetic variance, for one effect of the largest shared scale.
_MOST_SHARED = 0.3  # Of the variants, at the start.
# The Dirichlet prior of a mixture's weights counts for this share of the variants. With ten times
# as much, the weights are slow to leave their start, which costs a scarce trait 0.01 of r².
_PRIOR_SHARE = 0.01
# Added to that for each component, so that an empty one can fill again. Five times as much gives
# each trait own effects that it does not have, which weakens the correlations by 0.03.
_LEAST_COUNT = 0.02


@dataclass
class TraitPrior:
    """What a fit of one trait by itself has learned of its prior."""

    background: float  # The variance of u.
    sparse: float  # That of β.
    grid: np.ndarray  # The variances of the mixture, rising from 0.
    pi: np.ndarray
    not_ruled_out: float  # A genetic variance that the data could have missed.
    typical_precision: float  # Of the estimate of one variant's effect.
    has_fixed_background: bool

    @property
    def has_mixture(self) -> bool:
        return len(self.grid) > 1

    @property
    def genetic(self) -> float:
        """The variance to start from. A chain would be slow to leave a variance of 0."""
        found = self.background + self.sparse
        return found if self.has_fixed_background else max(found, self.not_ruled_out / 2)

    def scaled(self, factor: float) -> "TraitPrior":
        """In units in which each variance is multiplied by the factor."""
        return replace(
            self,
            background=self.background * factor,
            sparse=self.sparse * factor,
            grid=self.grid * factor,
            not_ruled_out=self.not_ruled_out * factor,
            typical_precision=self.typical_precision / factor,
        )


def variant_priors(
    common: PriorFactors, traits: list[PriorFactors], in_mixture: np.ndarray, is_used: np.ndarray
) -> VariantPriors:
    """For columns that the ``common`` factors have scaled. Each trait's own effects have its own.

    ``in_mixture`` is variants x traits. ``is_used`` is for the columns, and so has their padding.
    """

    def odds_of(factors: PriorFactors) -> np.ndarray:
        return np.ones(len(factors.sizes)) if factors.odds is None else factors.odds

    def padded(values: np.ndarray, fill: float) -> np.ndarray:
        result = np.full((len(is_used), *values.shape[1:]), fill, np.float32)
        result[: len(values)] = values
        return result

    sizes = np.transpose([factors.sizes for factors in traits]) / common.column_scales[:, None] ** 2
    odds = np.transpose([odds_of(factors) for factors in traits])
    in_mixture = in_mixture & is_used[: len(in_mixture), None]
    return VariantPriors(
        background_sizes=padded(sizes * odds, 1),
        own_sizes=padded(sizes, 1),
        own_odds=padded(odds * in_mixture, 0),
        shared_sizes=padded(1 / odds_of(common), 1),
        shared_odds=padded(odds_of(common) * in_mixture.all(1), 0),
    )


@dataclass
class VectorPrior:
    """A value for each of the prior's parameters."""

    background: Factors  # G.
    shared: Factors  # U.
    shared_pi: np.ndarray  # The chance of no shared effect, and then of each scale.
    own_pi: np.ndarray  # Traits x grid, padded with zeros.


@dataclass
class VectorDraw:
    """A draw of every variant's effects. The arrays are those of ``VectorEffects``, or a row."""

    whole: np.ndarray
    sparse: np.ndarray
    background_scores: np.ndarray
    shared_scores: np.ndarray
    shared_component: np.ndarray
    own_component: np.ndarray

    def of(self, chain: int) -> "VectorDraw":
        return VectorDraw(**{name: rows[chain] for name, rows in vars(self).items()})


class Hyperprior:
    """The prior of those parameters, and their Gibbs steps given the effects.

    It is set from the ``traits``' separate fits, and from a rough estimate of their genetic
    ``correlations``. ``is_used`` is a mask of the columns that take part.
    """

    def __init__(
        self,
        traits: list[TraitPrior],
        correlations: np.ndarray,
        variants: VariantPriors,
        is_used: np.ndarray,
        are_alike: bool = False,
    ) -> None:
        if not any(trait.has_mixture for trait in traits):
            variants = variants._replace(shared_odds=np.zeros_like(variants.shared_odds))
        self.variants = variants
        self._traits = traits
        self._correlations = correlations
        self._is_used = is_used
        self._count = int(is_used.sum())
        self._has_odds = bool((variants.own_odds[is_used] != 1).any())
        genetic = np.array([trait.genetic for trait in traits])
        is_fixed = np.array([trait.has_fixed_background for trait in traits])
        self._has_mixture = np.array([trait.has_mixture for trait in traits])
        backgrounds = np.array([trait.background for trait in traits])
        widest = np.maximum(genetic, [trait.not_ruled_out for trait in traits])
        usual_share = 0.1 if are_alike else 0.5
        none = np.zeros(len(traits))
        self.background = FactorPrior(
            np.where(is_fixed, backgrounds, widest), is_fixed, none, are_alike, usual_share
        )
        self.shared = FactorPrior(
            widest * self._has_mixture, none > 0, none, are_alike, usual_share
        )

        length = max(len(trait.grid) for trait in traits)
        length += -length % LANES
        self.own_grids = np.array(
            [np.pad(t.grid, (0, length - len(t.grid)), "edge") for t in traits]
        )
        self._is_on_grid = np.arange(length) < np.array([[len(trait.grid)] for trait in traits])
        # From an effect as large as its standard error, in the trait that measures effects best.
        smallest = 1 / max(trait.genetic * trait.typical_precision for trait in traits)
        largest = _LARGEST_SHARE * self._count
        self.shared_scales = np.geomspace(min(smallest, largest / 10), largest, SHARED_COMPONENTS)
        self._start = self.first()

    def first(self) -> VectorPrior:
        """The prior that gives the traits their separate variances and the rough correlations.

        What they have in common is split between the background and the shared effects, as the
        separate fits split it on average. The rest of each keeps its own separate prior.
        """
        traits = self._traits
        genetic = np.array([trait.genetic for trait in traits])
        sparse = np.array([trait.sparse for trait in traits])
        information = np.array([trait.genetic * trait.typical_precision for trait in traits]) ** 2
        sparse_share = np.average(sparse / genetic, weights=information)
        shared_pi = sparse_share / (SHARED_COMPONENTS * self.shared_scales)
        shared_pi = np.minimum(shared_pi, _MOST_SHARED / SHARED_COMPONENTS)
        sparse_share = shared_pi @ self.shared_scales

        rank = len(traits) - 1
        factors = factored(self._correlations, min(rank, _MAX_RANK), _LEAST_SPECIFIC)
        shared = factored(self._correlations, min(rank, _MAX_SHARED_RANK), _LEAST_SPECIFIC)
        own_share = factors.specific
        shared.specific = own_share * (1 - shared.specific) + 1e-4
        shared = shared.scaled(np.sqrt(genetic) * self._has_mixture)
        factors.loadings *= np.sqrt(genetic * (1 - sparse_share * self._has_mixture))[:, None]
        factors.specific = own_share * np.maximum(genetic - sparse, 0.05 * genetic)

        own_pi = np.zeros(self.own_grids.shape)
        for row, trait, share in zip(own_pi, traits, own_share, strict=True):
            row[: len(trait.pi)] = share * trait.pi
            row[0] += 1 - share
        return VectorPrior(
            background=factors.scaled(self.background.corrections(factors)),
            shared=shared,
            shared_pi=np.maximum(np.append(1 - shared_pi.sum(), shared_pi), PI_FLOOR),
            own_pi=np.maximum(own_pi, PI_FLOOR) * self._is_on_grid,
        )

    def first_draw(self, whole: np.ndarray, sparse: np.ndarray) -> VectorDraw:
        """The chains' start, from effects that are chains x columns x traits."""
        shape = whole.shape[:2]
        return VectorDraw(
            whole=whole.astype(np.float32),
            sparse=sparse.astype(np.float32),
            background_scores=np.zeros((*shape, len(self._start.background.widths)), np.float32),
            shared_scores=np.zeros((*shape, len(self._start.shared.widths)), np.float32),
            shared_component=np.zeros(shape, np.uint8),
            own_component=np.zeros(whole.shape, np.uint8),
        )

    def for_sweep(
        self,
        priors: list[VectorPrior],
        draw: VectorDraw,
        noise: np.ndarray,
        tallies: np.ndarray,
        gram_of: np.ndarray,
        rng: np.random.Generator,
    ) -> VectorEffects:
        """A sweep's arrays. ``noise`` is chains x traits: the variances of independent noise."""
        chains, width, traits = draw.whole.shape

        def single(values: Any) -> np.ndarray:
            return np.array(values, np.float32, order="C")

        def padded(values: Any) -> np.ndarray:
            result = np.zeros((*np.shape(values)[:-1], traits + -traits % LANES), np.float32)
            result[..., :traits] = values
            return result

        large = [np.sum(t.grid * t.typical_precision < LARGE_VARIANCE) for t in self._traits]
        shape = chains, width, draw.background_scores.shape[2] + traits
        return VectorEffects(
            **vars(draw),
            tallies=tallies,
            precisions=padded(1 / noise),
            background_loadings=padded([prior.background.loadings.T for prior in priors]),
            background_specific=padded([prior.background.specific for prior in priors]),
            shared_loadings=padded([prior.shared.loadings.T for prior in priors]),
            shared_specific=padded([prior.shared.specific for prior in priors]),
            log_shared_odds=single([np.log(p.shared_pi[1:] / p.shared_pi[0]) for p in priors]),
            own_pi=single([prior.own_pi for prior in priors]),
            normals=rng.standard_normal(shape, np.float32),
            keys=rng.integers(2**64, size=(chains,), dtype=np.uint64),
            variants=self.variants,
            shared_scales=single(self.shared_scales),
            own_grids=single(self.own_grids),
            first_large=np.array(large, np.int64),
            gram_of=gram_of,
        )

    def shared_variants(self, draw: VectorDraw) -> tuple[np.ndarray, np.ndarray]:
        """The columns that have a shared effect, and for each the root of its scale."""
        shared = np.flatnonzero(draw.shared_component)
        scales = self.shared_scales[draw.shared_component[shared] - 1]
        return shared, np.sqrt(scales * self.variants.shared_sizes[shared]).astype(np.float32)

    def draw_weights(self, prior: VectorPrior, draw: VectorDraw, rng: np.random.Generator) -> None:
        """Draw all weights of the mixture, in place."""
        if not self._has_mixture.any():
            return
        variants = self.variants
        counts = np.bincount(draw.shared_component[self._is_used], minlength=1 + SHARED_COMPONENTS)
        odds = variants.shared_odds[self._is_used, None] if self._has_odds else None
        prior.shared_pi = self._drawn_pi(
            prior.shared_pi[None], self._start.shared_pi[None], counts[None], odds, rng
        )[0]
        is_own = self._is_used & (draw.shared_component == 0)
        traits, length = self.own_grids.shape
        components = draw.own_component * is_own[:, None]
        places = np.flatnonzero(components)
        cells = places % traits * length + components.ravel()[places]
        counts = np.bincount(cells, minlength=traits * length).reshape(traits, length)
        counts[:, 0] = is_own.sum() - counts.sum(1)
        odds = variants.own_odds[is_own] if self._has_odds else None
        prior.own_pi = self._drawn_pi(prior.own_pi, self._start.own_pi, counts, odds, rng)

    def _drawn_pi(
        self,
        pi: np.ndarray,
        start: np.ndarray,
        counts: np.ndarray,
        odds: np.ndarray | None,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Rows of weights, the first for no effect, from a Dirichlet prior about their ``start``.

        ``odds`` is variants x rows, or None if they are all 1.
        """
        prior_count = _PRIOR_SHARE * self._count
        gammas = rng.standard_gamma(prior_count * start + _LEAST_COUNT + counts)
        if odds is not None:  # Variants with high odds would have had more effects anyway.
            exposures = 1 / (pi[:, 0] + odds * (1 - pi[:, 0]))
            gammas[:, 0] /= prior_count + exposures.sum(0)
            gammas[:, 1:] /= prior_count + (odds * exposures).sum(0)[:, None]
        gammas *= start > 0
        return np.maximum(gammas / gammas.sum(1, keepdims=True), PI_FLOOR) * (start > 0)

    def draw_covariances(
        self, prior: VectorPrior, draw: VectorDraw, rng: np.random.Generator
    ) -> None:
        """Draw G and U, in place, given the effects. That moves them far only if those are few."""
        weights = (1 / self.variants.background_sizes).T
        sums = Regressions.of(draw.background_scores.T, (draw.whole - draw.sparse).T, weights)
        prior.background = self.background.drawn(prior.background, sums, rng)
        shared, sds = self.shared_variants(draw)
        values = draw.sparse[shared].T / sds
        sums = Regressions.of(draw.shared_scores[shared].T, values, np.ones(values.shape))
        prior.shared = self.shared.drawn(prior.shared, sums, rng)
