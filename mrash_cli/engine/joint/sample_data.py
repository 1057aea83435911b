"""Several traits of the same samples, as the chains see them."""

from collections.abc import Callable, Iterator

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.joint.data import Directions, JointData
from mrash_cli.engine.joint.problem import JointProblem
from mrash_cli.engine.priors.factors import Factors
from mrash_cli.engine.sweeps.vector_effects import VectorEffects


class SampleData(JointData):
    """A residual, and a row of genetic values, has an entry for each sample."""

    def __init__(self, problem: JointProblem) -> None:
        self._design = design = problem.design
        self._noise = problem.noise
        self._targets = problem.targets
        self.gram_of = design.gram_of
        self.burn_in = sizes.joint_burn_in(design.n)
        self.sweeps_per_covariance = sizes.sweeps_per_covariance(design.n)
        self.known_values = problem.borrowed

    def residuals(self, effects: np.ndarray) -> np.ndarray:
        return self._targets - self._design.times(effects)

    def sweep(
        self,
        effects_given: Callable[[np.ndarray], VectorEffects],
        noises: list[Factors],
        residuals: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """The part of each sample's noise that its traits share is drawn first, and set aside."""
        design = self._design
        shared = np.empty_like(residuals)
        for c, noise in enumerate(noises):
            noises[c], shared[c] = self._noise.drawn(noise, residuals[c], rng)
        effects = effects_given(np.array([noise.specific for noise in noises]))
        residuals[:] = design.sweep(effects, design.project(residuals - shared), rng) + shared

    def draw_fixed_effects(
        self, noise: Factors, residuals: np.ndarray, rng: np.random.Generator
    ) -> None:
        residuals += np.sqrt(noise.specific[:, None]) * self._design.along_fixed_effects(rng)

    def directions(
        self,
        vectors: np.ndarray,
        chosen: np.ndarray,
        effects: np.ndarray,
        noise: Factors,
        residuals: np.ndarray,
    ) -> Iterator[Directions]:
        """The noise's factors are integrated out, so that they do not hold a step back."""
        design = self._design
        values = design.genetic_values(vectors)
        for k, (weights, deviations) in enumerate(self._noise.conditionals(noise, residuals)):
            rows = design.project_trait(k, design.sqrt_weights[k] * values[chosen[k]])
            yield Directions((rows * weights) @ rows.T, rows @ deviations, rows)

    def genetic_values(self, effects: np.ndarray) -> np.ndarray:
        return self._design.genetic_values(effects)

    def covariance(self, values: np.ndarray) -> np.ndarray:
        return np.cov(values)
