"""The Gibbs chains of a joint fit. Each step of a chain does this:

1. Draw the part of each sample's noise that its traits share, and the noise's covariance.
2. Sweep over the variants, and draw each one's vector of effects.
3. Draw the mixture's weights, and the covariances of the effects.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.joint.design import JointDesign
from mrash_cli.engine.joint.noise import Noise
from mrash_cli.engine.joint.rescaling import rescale
from mrash_cli.engine.priors.factors import Factors, correlations_of
from mrash_cli.engine.priors.vectors import Hyperprior, VectorDraw, VectorPrior
from mrash_cli.engine.random_streams import Stream
from mrash_cli.engine.sweeps.tallies import TALLIES

CHAINS = 2
_SETTLING = 3  # The first sweeps, whose effects are not yet like draws, leave the prior alone.
_THINNING = 4  # Sweeps between the draws that are kept, or whose genetic values are computed.


@dataclass
class Sums:
    """Over the sweeps since the burn-in. Most are traits x traits, and of both chains."""

    tallies: np.ndarray  # Chains x TALLIES x (columns x traits).
    combined: np.ndarray  # TALLIES x combinations x columns: the same for sums of traits' effects.
    common: np.ndarray  # Of the background's LL'.
    specific: np.ndarray  # Traits: of its ψ.
    noise: np.ndarray  # Of the noise's covariance.
    shared_pi: np.ndarray
    # The rest are over the thinned sweeps alone.
    sparse: np.ndarray  # Of the covariance of the sparse effects' genetic values.
    errors: np.ndarray  # Of that of the genetic values' deviations from their posterior mean.
    # 2 x stretches x 2 x traits x traits: of the genetic and the noise correlations, and then of
    # their squares. A stretch is one half of one chain.
    correlations: np.ndarray
    thinned: np.ndarray  # For each stretch, the number of those sweeps.


@dataclass
class JointChains:
    """Where the chains are, and what they have gathered."""

    effects: VectorDraw  # With a row for each chain.
    priors: list[VectorPrior]
    noises: list[Factors]
    residuals: np.ndarray  # Chains x traits x samples: the noise that the effects leave.
    sums: Sums
    draws: np.ndarray  # Draws x columns x traits: the whole effects that are kept for --draws.
    burn_in: int  # In sweeps.
    length: int  # Of each chain, with the burn-in.
    sweeps: int = 0  # So far.

    @property
    def is_done(self) -> bool:
        return self.sweeps == self.length

    @property
    def averaged(self) -> int:
        """Each chain's sweeps since the burn-in."""
        return self.sweeps - self.burn_in


@dataclass
class Sampler:
    """``combinations`` has a row of weights for each sum of the traits' effects that is wanted."""

    design: JointDesign
    hyperprior: Hyperprior
    noise: Noise
    combinations: np.ndarray
    known_values: np.ndarray  # Traits x samples: genetic values that the targets are free of.
    seed: int

    def new_chains(
        self, effects: VectorDraw, noise: Factors, targets: np.ndarray, averaged: int, draws: int
    ) -> JointChains:
        """Chains long enough to average so many sweeps between them, and to keep so many draws."""
        _, width, traits = effects.whole.shape
        priors = [self.hyperprior.first() for _ in range(CHAINS)]
        sums = Sums(
            tallies=np.zeros((CHAINS, TALLIES, width * traits), np.float32),
            combined=np.zeros((TALLIES, len(self.combinations), width)),
            common=np.zeros((traits, traits)),
            specific=np.zeros(traits),
            noise=np.zeros((traits, traits)),
            shared_pi=np.zeros(len(priors[0].shared_pi)),
            sparse=np.zeros((traits, traits)),
            errors=np.zeros((traits, traits)),
            correlations=np.zeros((2, 2 * CHAINS, 2, traits, traits)),
            thinned=np.zeros(2 * CHAINS),
        )
        burn_in = sizes.joint_burn_in(self.design.n)
        return JointChains(
            effects=effects,
            priors=priors,
            noises=[noise.scaled(np.ones(traits)) for _ in range(CHAINS)],
            residuals=targets - self.design.times(effects.whole.swapaxes(1, 2)),
            sums=sums,
            draws=np.zeros((draws, width, traits), np.float32),
            burn_in=burn_in,
            length=burn_in + math.ceil(max(averaged, draws * _THINNING) / CHAINS),
        )

    def run(self, chains: JointChains, after_sweep: Callable[[], None]) -> None:
        while not chains.is_done:
            self._step(chains)
            chains.sweeps += 1
            if chains.averaged > 0:
                self._record(chains)
            after_sweep()

    def _step(self, chains: JointChains) -> None:
        design = self.design
        step = chains.sweeps
        rng = Stream.JOINT_CHAINS.generator(self.seed, step)
        shared_noise = np.empty_like(chains.residuals)
        for c in range(CHAINS):
            noise, shared_noise[c] = self.noise.drawn(chains.noises[c], chains.residuals[c], rng)
            chains.noises[c] = noise
        variances = np.array([noise.specific for noise in chains.noises])

        tallies = chains.sums.tallies
        if step < chains.burn_in:
            tallies = np.empty((CHAINS, TALLIES, 0), np.float32)
        effects = self.hyperprior.for_sweep(
            chains.priors, chains.effects, variances, tallies, design.gram_of, rng
        )
        residuals = design.sweep(effects, design.project(chains.residuals - shared_noise), rng)

        chains.residuals = residuals + shared_noise
        for c, prior in enumerate(chains.priors):
            # The fixed effects are drawn too, since the steps that follow need the whole noise.
            own = chains.residuals[c]
            own += np.sqrt(variances[c, :, None]) * design.along_fixed_effects(rng)
            draw = chains.effects.of(c)
            if step >= _SETTLING:
                self.hyperprior.draw_weights(prior, draw, rng)
                if step % sizes.sweeps_per_covariance(design.n) == 0:
                    conditionals = self.noise.conditionals(chains.noises[c], own)
                    rescale(design, self.hyperprior, prior, draw, own, conditionals, rng)
                    self.hyperprior.draw_covariances(prior, draw, rng)

    def _record(self, chains: JointChains) -> None:
        sums = chains.sums
        effects = chains.effects
        for c, (prior, noise) in enumerate(zip(chains.priors, chains.noises, strict=True)):
            sums.common += prior.background.common
            sums.specific += prior.background.specific
            sums.noise += noise.covariance
            sums.shared_pi += prior.shared_pi
            if len(self.combinations):
                values = self.combinations @ effects.sparse[c].T
                sums.combined += [values, values**2, values == 0, values > 0, values < 0]

        if chains.averaged % _THINNING == 0:
            self._record_covariances(chains)

        # The draws are spaced evenly over the sweeps, and alternate between the chains.
        done, total, count = chains.averaged, chains.length - chains.burn_in, len(chains.draws)
        for k in range(count * (done - 1) // total, count * done // total):
            chains.draws[k] = effects.whole[k % CHAINS]

    def _record_covariances(self, chains: JointChains) -> None:
        """The genetic covariance is the background's, plus what the other effects add to it.

        What they add is measured over the samples, and so allows for LD between two traits' loci.
        """
        sums = chains.sums
        whole = self.design.genetic_values(chains.effects.whole.swapaxes(1, 2))
        sparse = self.design.genetic_values(chains.effects.sparse.swapaxes(1, 2))
        # Two independent draws differ by √2 times as much as one differs from the mean.
        sums.errors += np.cov(whole[0] - whole[1]) / 2
        is_late = 2 * chains.averaged > chains.length - chains.burn_in
        for c, (prior, noise) in enumerate(zip(chains.priors, chains.noises, strict=True)):
            sums.sparse += np.cov(sparse[c])
            genetic = np.cov(whole[c] + self.known_values) - np.cov(whole[c] - sparse[c])
            genetic += prior.background.covariance
            found = correlations_of(np.array([genetic, noise.covariance]))
            sums.correlations[:, 2 * c + is_late] += [found, found**2]
            sums.thinned[2 * c + is_late] += 1
