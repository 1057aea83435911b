"""What the chains of a joint fit need of their data, whether those are samples or studies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.priors.factors import Factors
from mrash_cli.engine.sweeps.vector_effects import VectorEffects


class Directions(NamedTuple):
    """The likelihood of adding to one trait's effects a multiple of each of some vectors."""

    information: np.ndarray  # Vectors x vectors.
    gradient: np.ndarray  # For each vector, where nothing is added.
    products: np.ndarray  # A row for each vector: what it takes from the trait's residual.


class JointData(ABC):
    """The data of several traits on the same columns.

    A trait's *residual* is as for a ``Design``. The *noise* is the covariance of the traits' noise.
    """

    gram_of: np.ndarray  # Traits: which of the Gram matrices of a block is the trait's.
    burn_in: int  # The sweeps that a chain needs before it is averaged.
    sweeps_per_covariance: int  # Between two draws of the genetic covariances.
    # Genetic values that the targets are free of, as ``genetic_values`` gives them.
    known_values: np.ndarray | float = 0.0

    @abstractmethod
    def residuals(self, effects: np.ndarray) -> np.ndarray:
        """For effects that end in the axes traits x columns."""

    @abstractmethod
    def sweep(
        self,
        effects_given: Callable[[np.ndarray], VectorEffects],
        noises: list[Factors],
        residuals: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Draw every chain's effects and noise, and change its residuals, all in place.

        ``effects_given`` takes the variances of independent noise, as chains x traits.
        """

    def draw_fixed_effects(  # noqa: B027
        self, noise: Factors, residuals: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Add their draws to one chain's residuals, which a sweep leaves free of them."""

    @abstractmethod
    def directions(
        self,
        vectors: np.ndarray,
        chosen: np.ndarray,
        effects: np.ndarray,
        noise: Factors,
        residuals: np.ndarray,
    ) -> Iterator[Directions]:
        """For each trait of one chain in turn, along its row ``chosen`` of the ``vectors``.

        ``effects`` is traits x columns. The caller may change a trait's residual before it takes
        the next trait.
        """

    @abstractmethod
    def genetic_values(self, effects: np.ndarray) -> np.ndarray:
        """In any form that is linear in the effects, which are in the last axis."""

    @abstractmethod
    def covariance(self, values: np.ndarray) -> np.ndarray:
        """Between the rows of such genetic values, in the population."""
