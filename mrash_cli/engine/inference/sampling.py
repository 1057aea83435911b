"""The posterior mean of the full model, by Gibbs sampling.

The variational fit gives each signal to one variant, and takes π and τ as known. The chains draw
the effects, and with them π, σ² and τ, under priors that are set from the variational fit. What is
averaged is each sparse effect's distribution given all others, which is far steadier than its
draws. The background is then solved for, given the sparse effects' means.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.inference.elastic_net import solve_elastic_net
from mrash_cli.engine.inference.posterior import Posterior
from mrash_cli.engine.inference.prior_draws import ChainPrior, draw_pi_and_sigma2, draw_taus
from mrash_cli.engine.inference.state import Ascent, Point, Problem, effects_at, padded_rows
from mrash_cli.engine.priors import grid as grids
from mrash_cli.engine.random_streams import Stream
from mrash_cli.engine.sweeps import sweep
from mrash_cli.engine.sweeps.draws import LARGE_VARIANCE, PI_FLOOR
from mrash_cli.engine.sweeps.effects import DRAWS, Plan
from mrash_cli.engine.sweeps.tallies import TALLIES, summarised

CHAINS = 2
_BURN_IN = 20  # Sweeps. Few are enough, since the starts are fits.
_THINNING = 4  # Sweeps between two draws that are kept, which makes them nearly independent.
_SWEEPS_PER_TAU = 3  # A draw of τ costs half a sweep.
# Enough to take the noise of the draws out of the background. That noise costs up to 0.013 of R²
# where the variants far outnumber the samples.
_BACKGROUND_SWEEPS = 12


@dataclass
class Chains:
    """One trait's chains, and their sums since the burn-in."""

    points: list[Point]  # Where each chain is.
    components: np.ndarray  # Chains x columns: the component that each effect was drawn from.
    # Chains x 5 x columns. Sums over sweeps of E[β], E[β²], P(β = 0), P(β > 0) and P(β < 0), each
    # given all other effects.
    tallies: np.ndarray
    sum_u: np.ndarray  # For each column. This and the next two are summed over chains too.
    sum_sigma2: float
    sum_background_variance: float  # Of τσ², the variance of one background effect.
    draws: np.ndarray  # Draws x columns: the values of β + u that are kept for --draws.
    length: int  # Of each chain, in sweeps.
    sweeps: int = 0  # So far.

    @property
    def is_done(self) -> bool:
        return self.sweeps == self.length

    @property
    def averaged_sweeps(self) -> int:
        """Those of all chains, since the burn-in."""
        return CHAINS * (self.sweeps - _BURN_IN)


class Sampled(NamedTuple):
    """A trait to sample: its variational fit, its residual when all effects are 0, its chains."""

    ascent: Ascent
    target: np.ndarray
    chains: Chains


def new_chains(variational: Ascent, ridge: Ascent | None, averaged: int, draws: int) -> Chains:
    """Chains long enough to average so many sweeps between them, and to keep so many draws.

    Both start from the variational fit, unless ``ridge`` is given as the start of the second.
    """
    first = variational.best
    second = replace(ridge.best, pi=first.pi) if ridge else first
    width = len(first.beta)
    needed = max(averaged, draws * _THINNING)
    return Chains(
        points=[replace(first), replace(second)],
        components=np.zeros((CHAINS, width), np.uint8),
        tallies=np.zeros((CHAINS, TALLIES, width), np.float32),
        sum_u=np.zeros(width),
        sum_sigma2=0.0,
        sum_background_variance=0.0,
        draws=np.zeros((draws, width), np.float32),
        length=_BURN_IN + math.ceil(needed / CHAINS),
    )


def sample(problem: Problem, traits: list[Sampled], after_sweep: Callable[[], None]) -> None:
    """Run every trait's chains to their end. They must all have come equally far.

    A sweep has a row for each chain of each trait.
    """
    design = problem.design
    chains = [trait.chains for trait in traits]
    fits = [trait.ascent for trait in traits for _ in range(CHAINS)]
    priors = [ChainPrior.around(problem, ascent) for ascent in fits]
    d = np.array([design.d * ~ascent.background_only for ascent in fits])
    grid = padded_rows([ascent.grid for ascent in fits])
    odds = problem.odds_rows(len(fits))
    first_large = np.array([_first_large_component(ascent) for ascent in fits])
    signs = np.repeat(_allele_signs(problem, [trait.target for trait in traits]), CHAINS, 0)
    # The sweep updates these two in place, so each trait gets a view of its own rows.
    components = np.concatenate([own.components for own in chains])
    tallies = np.concatenate([own.tallies for own in chains])
    for k, own in enumerate(chains):
        rows = slice(CHAINS * k, CHAINS * (k + 1))
        own.components = components[rows]
        own.tallies = tallies[rows]

    while (step := chains[0].sweeps) < chains[0].length:
        points = [point for own in chains for point in own.points]
        # All traits get the same random numbers, so that none depends on which others are there.
        rng = Stream.CHAINS.generator(problem.settings.seed, step)
        # Normal numbers for u, seeds for the draws of β, and normal numbers for σ², τ and π.
        noise = rng.standard_normal((CHAINS, design.width), np.float32)
        keys = rng.integers(2**64, size=CHAINS, dtype=np.uint64)
        normals = np.tile(rng.standard_normal((CHAINS, 2 + grids.MAX_COMPONENTS)), (len(chains), 1))
        # The grid is in units of σ², but an effect's prior variance stays put when σ² is drawn.
        units = [[fit.best.sigma2 / point.sigma2] for fit, point in zip(fits, points, strict=True)]
        effects = effects_at(points, d)._replace(
            grid=grid * units,
            pi=padded_rows([np.maximum(point.pi, PI_FLOOR * (point.pi > 0)) for point in points]),
            odds=odds,
            counts=np.zeros((len(points), len(problem.blocks.matrices), grid.shape[1])),
            component=components,
            first_large=first_large,
            signs=signs,
            noise=signs * np.tile(noise, (len(chains), 1)),
            keys=np.tile(keys, len(chains)),
            tallies=tallies,
        )
        residuals = np.array([point.residual for point in points])
        sweep(design, problem.blocks, effects, residuals, Plan(DRAWS, shuffle=rng))

        squares = design.squares(residuals, effects.beta + effects.u)
        counts = effects.counts.sum(1)
        for row, point in enumerate(points):
            point.beta = effects.beta[row]
            point.u = effects.u[row]
            point.residual = residuals[row]
            draw_pi_and_sigma2(problem, priors[row], point, squares[row], counts[row], normals[row])
        if step % _SWEEPS_PER_TAU == 0 and problem.settings.polygenic == "auto":
            draw_taus(problem, priors, points, normals[:, 1])
        for own in chains:
            _record(own)
        after_sweep()


def _first_large_component(ascent: Ascent) -> int:
    """The index of the first grid variance of ``LARGE_VARIANCE`` squared SEs or more."""
    assert ascent.posterior is not None
    typical_d = grids.typical(ascent.posterior.d)
    return int(np.searchsorted(ascent.grid * typical_d, LARGE_VARIANCE))


def _allele_signs(problem: Problem, targets: list[np.ndarray]) -> np.ndarray:
    """Traits x columns: a sign that is reversed if the other allele is counted.

    Random numbers are multiplied by it, so that such a swap changes only the sign of the draws. It
    is the sign of X'XX'y: X'y alone can be exactly 0 for a discrete trait.
    """
    design = problem.design
    marginals = np.array([design.marginal(y) for y in targets]) / design.d.sum()
    return np.copysign(1, design.normal(marginals)).astype(np.float32)


def _record(chains: Chains) -> None:
    """Count a sweep, and after the burn-in add it to the sums."""
    chains.sweeps += 1
    if chains.sweeps <= _BURN_IN:
        chains.tallies[:] = 0
        return
    for point in chains.points:
        chains.sum_u += point.u
        chains.sum_sigma2 += point.sigma2
        chains.sum_background_variance += point.tau * point.sigma2
    for k in draws_due(chains.sweeps - _BURN_IN, chains.length - _BURN_IN, len(chains.draws)):
        point = chains.points[k % CHAINS]
        chains.draws[k] = point.beta + point.u


def draws_due(done: int, total: int, count: int) -> range:
    """Which of ``count`` draws to keep after so many of all sweeps, to space them evenly."""
    return range(count * (done - 1) // total, count * done // total)


def sampled_posteriors(problem: Problem, traits: list[Sampled]) -> list[Posterior]:
    """Each trait's posterior, from its finished chains.

    β is the chains' mean. With a background, u is then the ridge regression of y - Xβ, by sweeps
    that start from the mean of its draws.
    """
    design = problem.design
    posteriors = []
    for ascent, y, own in traits:
        count = own.averaged_sweeps
        mean, sd, pip, lfsr = summarised(own.tallies.sum(0, dtype=np.float64) / count)
        u = own.sum_u / count
        point = replace(
            ascent.best,
            beta=mean,
            u=u,
            residual=y - design.times((mean + u)[None])[0],
            sigma2=own.sum_sigma2 / count,
            tau=own.sum_background_variance / own.sum_sigma2,
        )
        posteriors.append(Posterior(point, sd, pip, lfsr, composition={"chains": 1.0}))
    if not problem.spectrum or not traits:
        return posteriors

    zeros = np.zeros((len(posteriors), design.width))  # A d of 0 holds the sparse effects fixed.
    points = solve_elastic_net(
        problem,
        [posterior.point for posterior in posteriors],
        d=zeros,
        penalty=zeros,
        group_sizes=[trait.ascent.group_size for trait in traits],
        sweeps=_BACKGROUND_SWEEPS,
        passes=0,
    )
    return [own._replace(point=point) for own, point in zip(posteriors, points, strict=True)]
