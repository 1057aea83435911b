"""Averaging over what the variational fit commits to, by Gibbs sampling.

The chains draw the effects, and with them π, σ² and τ. What is averaged is each effect's mean given
all others, which is far steadier than its draws. The background is then solved for exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.inference.descent import descend
from mrash_cli.engine.inference.elbo import MIN_SIGMA2, weights_under_odds, within_bounds
from mrash_cli.engine.inference.state import Ascent, Point, Problem, effects_at, padded_rows
from mrash_cli.engine.priors import grid as grids
from mrash_cli.engine.sweeps import sweep
from mrash_cli.engine.sweeps.draws import PI_FLOOR
from mrash_cli.engine.sweeps.effects import DRAWS, TALLIES, Plan

CHAINS = 2
_BURN_IN = 20
_THINNING = 4  # Sweeps between two draws that are kept.
_BETWEEN_SCALINGS = 3
_LARGE = 8.0  # In squared standard errors.
_BACKGROUND_SWEEPS = 12
_UNSEEN = 30.0  # Effects of less variance, in squared standard errors, pass for a background.
_LEAST_DIFFUSE = 3e-4
_ROOM, _MOST_ROOM = 0.5, 0.3


@dataclass
class Chains:
    """One trait's chains, and their sums since the burn-in."""

    points: list[Point]
    components: np.ndarray
    tallies: np.ndarray
    backgrounds: np.ndarray
    noise_variances: float
    background_variances: float  # Of one effect: each sweep's τ times its own σ².
    draws: np.ndarray
    length: int
    sweeps: int = 0

    @property
    def is_done(self) -> bool:
        return self.sweeps == self.length


class Averages(NamedTuple):
    point: Point  # The posterior means.
    sd: np.ndarray
    pip: np.ndarray
    lfsr: np.ndarray


def sweeps_for(averaged: int, draws: int) -> int:
    """The length of each chain, to average at least that many sweeps and keep that many draws."""
    return _BURN_IN + -(-max(averaged, draws * _THINNING) // CHAINS)


def begin_chains(starts: list[Point], averaged: int, draws: int) -> Chains:
    width = len(starts[0].beta)
    return Chains(
        starts,
        np.zeros((CHAINS, width), np.uint8),
        np.zeros((CHAINS, TALLIES, width), np.float32),
        np.zeros(width),
        0.0,
        0.0,
        np.zeros((draws, width), np.float32),
        sweeps_for(averaged, draws),
    )


def sample(
    problem: Problem,
    ascents: list[Ascent],
    targets: list[np.ndarray],
    chains: list[Chains],
    after_sweep: Callable[[], None],
) -> None:
    """Run every trait's chains, which have all come equally far, to this length."""
    design, seed = problem.design, problem.settings.seed
    owners = [ascent for ascent in ascents for _ in range(CHAINS)]
    d = np.array([design.d * ~ascent.background_only for ascent in owners])
    # X'y alone can be exactly 0 for a discrete trait, which would leave its sign to rounding.
    leanings = design.normal(np.array([design.marginal(y) for y in targets]) / design.d.sum())
    signs = np.repeat(np.copysign(1, leanings).astype(np.float32), CHAINS, 0)
    typical = [grids.typical(a.posterior.d) if a.posterior else 0.0 for a in owners]
    large = np.array(
        [np.searchsorted(a.grid * d, _LARGE) for a, d in zip(owners, typical, strict=True)]
    )
    grid, odds = padded_rows([ascent.grid for ascent in owners]), problem.odds_rows(len(owners))
    components = np.concatenate([own.components for own in chains])
    tallies = np.concatenate([own.tallies for own in chains])
    for k, own in enumerate(chains):
        own.components, own.tallies = (
            v[CHAINS * k : CHAINS * (k + 1)] for v in (components, tallies)
        )
    priors = [_prior_counts(problem, ascent) for ascent in ascents]

    while (step := chains[0].sweeps) < chains[0].length:
        points = [point for own in chains for point in own.points]
        # All traits get the same random numbers, so that none depends on which others are there.
        rng = np.random.default_rng([seed, 6, step])
        noise = rng.standard_normal((CHAINS, design.width), np.float32)
        keys = rng.integers(2**64, size=CHAINS, dtype=np.uint64)
        shocks = rng.standard_normal((CHAINS, 2 + grids.MAX_COMPONENTS))
        # An effect's prior variance stays as it is when σ² is drawn.
        units = [[a.best.sigma2 / point.sigma2] for a, point in zip(owners, points, strict=True)]
        effects = effects_at(points, d)._replace(
            grid=grid * units,
            pi=padded_rows([np.maximum(point.pi, PI_FLOOR * (point.pi > 0)) for point in points]),
            odds=odds,
            counts=np.zeros((len(points), len(problem.blocks.matrices), grid.shape[1])),
            component=components,
            large=large,
            signs=signs,
            noise=signs * np.tile(noise, (len(chains), 1)),
            keys=np.tile(keys, len(chains)),
            tallies=tallies,
        )
        residuals = np.array([point.residual for point in points])
        sweep(design, problem.blocks, effects, residuals, Plan(DRAWS, shuffle=rng))
        squares, counts = design.squares(residuals, effects.beta + effects.u), effects.counts.sum(1)
        for row, (ascent, point) in enumerate(zip(owners, points, strict=True)):
            point.beta, point.u, point.residual = effects.beta[row], effects.u[row], residuals[row]
            prior = priors[row // CHAINS]
            _draw_prior(
                problem, ascent, point, squares[row], counts[row], prior, shocks[row % CHAINS]
            )
        if step % _BETWEEN_SCALINGS == 0 and problem.settings.polygenic == "auto":
            _draw_backgrounds(problem, owners, points, shocks[:, 1])
        for own in chains:
            _record(own)
        after_sweep()


def _diffuse(problem: Problem, ascent: Ascent) -> float:
    """The variance, over σ², of the background and of effects too small to be told from it."""
    best, mean_d = ascent.best, problem.design.d.sum() / problem.design.p
    small = best.pi @ (ascent.grid * (ascent.grid * mean_d < _UNSEEN))
    return float(best.tau + small) / problem.tau_of(1.0) + _LEAST_DIFFUSE


def _background_prior(problem: Problem, ascent: Ascent) -> float:
    """The variance of the normal prior of √τ: as wide as the variational fit makes plausible.

    A small study may estimate a heritability of 0, but can't rule out one of two standard errors.
    """
    best = ascent.best
    found = float(best.tau + best.pi @ ascent.grid) / problem.tau_of(1.0)
    unseen = max(2 * problem.null_heritability_se - found, 0.0)
    return problem.tau_of(2 * (_diffuse(problem, ascent) + unseen))


def _prior_counts(problem: Problem, ascent: Ascent) -> np.ndarray:
    """Dirichlet's, for π: about the fitted weights, with room for some diffuse variance in each."""
    pi, grid = ascent.best.pi, ascent.grid
    room = problem.tau_of(min(_ROOM * _diffuse(problem, ascent), _MOST_ROOM)) / len(grid)
    pi = pi + np.divide(room, grid, out=np.zeros(len(grid)), where=grid > 0)
    return np.count_nonzero(problem.design.d) * pi


def _gamma(shape: np.ndarray | float, normal: np.ndarray) -> np.ndarray:
    """Wilson and Hilferty's near-exact draw. Unlike rejection, it is smooth in its arguments."""
    return shape * np.maximum(1 - 1 / (9 * shape) + normal / (3 * np.sqrt(shape)), 0) ** 3


def _draw_prior(
    problem: Problem,
    ascent: Ascent,
    point: Point,
    squares: float,
    counts: np.ndarray,
    prior: np.ndarray,
    shocks: np.ndarray,
) -> None:
    """Without a mixture there is nothing to average over, and the draws are GBLUP's own."""
    settings, size = problem.settings, len(point.pi)
    if size == 1:
        return
    if settings.fixed_pi is None:
        drawn = _gamma(np.maximum(prior + counts[:size], 0.12), shocks[2 : 2 + size])
        point.pi = np.maximum(weights_under_odds(problem, ascent, point.pi, drawn), PI_FLOOR)
    if ascent.learns_sigma2 and settings.polygenic == "auto":
        # The prior of the background's SD scales with σ, and so counts as one more observation.
        freedom = problem.dimension + 1
        squares += point.sigma2 * point.tau / _background_prior(problem, ascent)
        halved = max(float(_gamma(freedom / 2, shocks[:1])[0]), freedom / 20)
        sigma2 = max(squares / (2 * halved), MIN_SIGMA2)
        point.tau, point.sigma2 = point.tau * point.sigma2 / sigma2, sigma2


def _draw_backgrounds(
    problem: Problem, owners: list[Ascent], points: list[Point], shocks: np.ndarray
) -> None:
    """Draw τ by scaling the whole background: given u itself, τ could hardly move."""
    design = problem.design
    beta, u = np.array([point.beta for point in points]), np.array([point.u for point in points])
    backgrounds = design.times(u)  # As a difference, a tiny one would be all rounding.
    without = backgrounds + [point.residual for point in points]
    own, before = design.explained(backgrounds, u), design.squares(without, beta)
    along = (before + own - design.squares(without - backgrounds, beta + u)) / 2
    for row, (ascent, point) in enumerate(zip(owners, points, strict=True)):
        if len(ascent.grid) == 1 or own[row] <= 0:
            continue
        precision = own[row] + point.sigma2 * point.tau / _background_prior(problem, ascent)
        factor = (along[row] + shocks[row % CHAINS] * np.sqrt(point.sigma2 * precision)) / precision
        tau = within_bounds(problem, replace(point, tau=point.tau * factor**2)).tau
        factor = np.copysign(np.sqrt(tau / point.tau), factor)
        point.u, point.tau = factor * point.u, tau
        point.residual = without[row] - factor * backgrounds[row]


def _record(chains: Chains) -> None:
    chains.sweeps += 1
    if chains.sweeps <= _BURN_IN:
        chains.tallies[:] = 0
        return
    for point in chains.points:
        chains.backgrounds += point.u
        chains.noise_variances += point.sigma2
        chains.background_variances += point.tau * point.sigma2
    # The draws are spread evenly over the sweeps and the chains.
    count, done = len(chains.draws), chains.sweeps - _BURN_IN
    for k in range(*(count * at // (chains.length - _BURN_IN) for at in (done - 1, done))):
        chains.draws[k] = chains.points[k % CHAINS].beta + chains.points[k % CHAINS].u


def averages(
    problem: Problem, ascents: list[Ascent], targets: list[np.ndarray], chains: list[Chains]
) -> list[Averages]:
    design, count = problem.design, CHAINS * (chains[0].sweeps - _BURN_IN)
    means = [own.tallies.sum(0, dtype=np.float64) / count for own in chains]
    points = []
    for ascent, y, own, (beta, *_) in zip(ascents, targets, chains, means, strict=True):
        u = own.backgrounds / count
        residual = y - design.times((beta + u)[None])[0]
        sigma2, tau = own.noise_variances / count, own.background_variances / own.noise_variances
        points.append(
            replace(ascent.best, beta=beta, u=u, residual=residual, sigma2=sigma2, tau=tau)
        )
    if problem.spectrum:
        none, groups = np.zeros((len(points), design.width)), [ascent.group for ascent in ascents]
        points = descend(problem, points, none, none, groups, _BACKGROUND_SWEEPS, 0)
    return [
        Averages(
            point, np.sqrt(np.maximum(square - mean**2, 0)), 1 - null, null + np.minimum(*signs)
        )
        for point, (mean, square, null, *signs) in zip(points, means, strict=True)
    ]
