"""The set-up of a joint fit: all traits on the same samples and columns, in the solver's units.

In those units each trait has a variance of about 1, and so have all the columns together.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.genotype_matrix import GenotypeMatrix, TrainingGenotypes
from mrash_cli.engine.joint.design import JointDesign, Observed
from mrash_cli.engine.joint.noise import Noise
from mrash_cli.engine.joint.start import JointStart, mean_scaling, pooled
from mrash_cli.engine.priors.vectors import variant_priors
from mrash_cli.engine.settings import Settings


class JointTrait(NamedTuple):
    observed: Observed  # Its fixed effects have the working response's weights.
    start: JointStart
    borrowed: np.ndarray  # For every sample, the score that is from other studies.


class JointProblem:
    """``genotypes`` has the n samples that have any of the traits.

    ``combinations`` has a row of weights for each mean of the traits' effects that is wanted.
    ``are_alike`` says that the traits are one trait in several environments.

    The units of traits and columns have signs, which turn if a trait is negated or the other allele
    is counted. The chains then draw the same numbers either way.
    """

    def __init__(
        self,
        genotypes: TrainingGenotypes,
        n: int,
        traits: list[JointTrait],
        combinations: np.ndarray,
        are_alike: bool,
        settings: Settings,
    ) -> None:
        self.settings = settings
        self.combinations = combinations
        self.are_alike = are_alike
        self.observed = [trait.observed for trait in traits]
        counts = [len(samples) for samples, _ in self.observed]
        starts = [trait.start.take(genotypes.varying) for trait in traits]
        matrix = GenotypeMatrix(genotypes, genotypes.varying, n, settings)
        self.columns = matrix.columns
        total_variance = matrix.variances.sum()
        if are_alike:
            starts = pooled(starts, counts, total_variance)
        self.starts = starts

        responses = np.array([_response(trait, n) for trait in traits])
        signs = np.copysign(1, responses @ np.cos(np.arange(n)))  # Any fixed vector would do.
        noise = np.array([start.noise for start in starts])
        genetic = total_variance * np.array([start.prior.genetic for start in starts])
        self.trait_units = (signs[0] if are_alike else signs) * np.sqrt(genetic + noise)
        self.targets = responses / self.trait_units[:, None]
        self.borrowed = np.array([trait.borrowed for trait in traits]) / self.trait_units[:, None]
        self.trait_priors = [
            start.prior.scaled(total_variance / unit**2)
            for start, unit in zip(starts, self.trait_units, strict=True)
        ]

        common = matrix.features.factors(mean_scaling(starts, counts))
        signs = np.copysign(1, (1 / self.trait_units) @ [start.whole[0] for start in starts])
        column_scales = signs * common.column_scales / np.sqrt(total_variance)
        self.design = JointDesign(matrix, column_scales, self.observed, n)
        pad_columns = self.design.plain.pad_columns
        self.column_units = pad_columns(self.columns.scale * column_scales)
        self.column_variances = pad_columns(matrix.variances * column_scales**2)
        self.is_used = np.asarray(self.design.d.any(0))
        self.variants = variant_priors(
            common=common,
            traits=[matrix.features.factors(start.scaling) for start in starts],
            in_mixture=~np.array([start.background_only for start in starts]).T,
            is_used=self.is_used,
        )
        is_fixed = np.array([start.has_fixed_noise for start in starts])
        self.noise = Noise(
            self.design.is_observed, noise / self.trait_units**2, is_fixed, are_alike
        )

    def coefficients(self, effects: list[np.ndarray]) -> np.ndarray:
        """From each trait's effects of an allele, to coefficients that end in columns x traits."""
        stacked = np.stack(effects, -1) / self.trait_units
        p = stacked.shape[-2]
        coefficients = np.zeros((*stacked.shape[:-2], self.design.width, len(effects)), np.float32)
        coefficients[..., :p, :] = stacked / self.column_units[:p, None]
        return coefficients


def _response(trait: JointTrait, n: int) -> np.ndarray:
    """Weighted as the design is, and free of the fixed effects."""
    samples, fixed_effects = trait.observed
    response = np.zeros(n)
    response[samples] = fixed_effects.weighted_residuals(trait.start.working.response)
    return response / np.sqrt(np.mean(fixed_effects.sqrt_weights**2))
