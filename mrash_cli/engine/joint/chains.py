"""The Gibbs chains of a joint fit. Each step of a chain does this:

1. Draw the noise, if it is unknown, and sweep over the variants to draw their vectors of effects.
2. Draw the mixture's weights, and the covariances of the effects.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.inference.sampling import CHAINS, draws_due
from mrash_cli.engine.joint.data import JointData
from mrash_cli.engine.joint.rescaling import rescale
from mrash_cli.engine.priors.factors import Factors, correlations_of
from mrash_cli.engine.priors.vectors import Hyperprior, VectorDraw, VectorPrior
from mrash_cli.engine.random_streams import Stream
from mrash_cli.engine.sweeps.tallies import TALLIES
from mrash_cli.engine.sweeps.vector_effects import VectorEffects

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
    residuals: np.ndarray  # A row for each chain and trait: what the effects leave of the data.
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
    """``combinations`` has the weights of each sum of the traits' effects that is wanted.

    It is sums x traits x columns, or has 1 in the last axis if all columns are weighted alike.
    """

    data: JointData
    hyperprior: Hyperprior
    combinations: np.ndarray
    seed: int

    def new_chains(
        self, effects: VectorDraw, noise: Factors, averaged: int, draws: int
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
        burn_in = self.data.burn_in
        return JointChains(
            effects=effects,
            priors=priors,
            noises=[noise.scaled(np.ones(traits)) for _ in range(CHAINS)],
            residuals=self.data.residuals(effects.whole.swapaxes(1, 2)),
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
        data = self.data
        step = chains.sweeps
        rng = Stream.JOINT_CHAINS.generator(self.seed, step)
        tallies = chains.sums.tallies
        if step < chains.burn_in:
            tallies = np.empty((CHAINS, TALLIES, 0), np.float32)

        def effects_given(variances: np.ndarray) -> VectorEffects:
            return self.hyperprior.for_sweep(
                chains.priors, chains.effects, variances, tallies, data.gram_of, rng
            )

        data.sweep(effects_given, chains.noises, chains.residuals, rng)
        for c, (prior, noise) in enumerate(zip(chains.priors, chains.noises, strict=True)):
            residuals = chains.residuals[c]
            data.draw_fixed_effects(noise, residuals, rng)  # What follows needs the whole noise.
            draw = chains.effects.of(c)
            if step >= _SETTLING:
                self.hyperprior.draw_weights(prior, draw, rng)
                if step % data.sweeps_per_covariance == 0:
                    rescale(data, self.hyperprior, prior, draw, noise, residuals, rng)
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
                values = np.einsum("skj,jk->sj", self.combinations, effects.sparse[c])
                sums.combined += [values, values**2, values == 0, values > 0, values < 0]

        if chains.averaged % _THINNING == 0:
            self._record_covariances(chains)

        for k in draws_due(chains.averaged, chains.length - chains.burn_in, len(chains.draws)):
            chains.draws[k] = effects.whole[k % CHAINS]

    def _record_covariances(self, chains: JointChains) -> None:
        """The genetic covariance is the background's, plus what the other effects add to it.

        What they add is measured on genetic values, and so allows for LD between two traits' loci.
        """
        sums = chains.sums
        covariance = self.data.covariance
        whole = self.data.genetic_values(chains.effects.whole.swapaxes(1, 2))
        sparse = self.data.genetic_values(chains.effects.sparse.swapaxes(1, 2))
        # Two independent draws differ by √2 times as much as one differs from the mean.
        sums.errors += covariance(whole[0] - whole[1]) / 2
        is_late = 2 * chains.averaged > chains.length - chains.burn_in
        for c, (prior, noise) in enumerate(zip(chains.priors, chains.noises, strict=True)):
            sums.sparse += covariance(sparse[c])
            genetic = covariance(whole[c] + self.data.known_values)
            genetic += prior.background.covariance - covariance(whole[c] - sparse[c])
            found = correlations_of(np.array([genetic, noise.covariance]))
            sums.correlations[:, 2 * c + is_late] += [found, found**2]
            sums.thinned[2 * c + is_late] += 1
