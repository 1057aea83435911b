"""X for traits that each have their own samples, weights and fixed effects."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.genotype_matrix import GenotypeMatrix
from mrash_cli.engine.sweeps.effects import DRAWS, Plan
from mrash_cli.engine.sweeps.genotypes import Weighting, sweep_vectors
from mrash_cli.engine.sweeps.vector_effects import VectorEffects


class Observed(NamedTuple):
    """The samples that have a trait's value, and its fixed effects, with their weights."""

    samples: np.ndarray
    fixed_effects: FixedEffects


class JointDesign:
    """For trait k, X_k is X with its rows weighted, and the fixed effects projected out.

    A sample that lacks the trait has the weight 0, and the others' weights have a mean of 1. Arrays
    of *values* end in the axes traits x samples, and hold all n samples in every MPI rank. Each
    column is multiplied by its entry of ``column_scales``.
    """

    def __init__(
        self, matrix: GenotypeMatrix, column_scales: np.ndarray, traits: list[Observed], n: int
    ) -> None:
        plain = matrix.design(np.zeros((0, n)), None)
        factors = plain.pad_columns(column_scales)
        self.plain = plain.rescaled(factors)  # X itself.
        self.n = n
        self.width = plain.width

        self.sqrt_weights = np.zeros((len(traits), n))
        self._bases: list[np.ndarray] = []
        distinct: list[int] = []  # Traits with the same weights and basis share Gram matrices.
        self.gram_of = np.zeros(len(traits), np.int64)
        for k, (samples, fixed_effects) in enumerate(traits):
            roots = fixed_effects.sqrt_weights
            self.sqrt_weights[k, samples] = roots / np.sqrt(np.mean(roots**2))
            basis = np.zeros((len(fixed_effects.basis), n))
            basis[:, samples] = fixed_effects.basis
            same = [other for other in distinct if self._has(other, self.sqrt_weights[k], basis)]
            self._bases.append(self._bases[same[0]] if same else basis)
            self.gram_of[k] = self.gram_of[same[0]] if same else len(distinct)
            if not same:
                distinct.append(k)
        self.is_observed = self.sqrt_weights > 0
        self.n_fixed = np.array([len(basis) for basis in self._bases])

        size = plain.block
        grams = np.empty((self.width // size, len(distinct), size, size), np.float32)
        loadings = np.zeros((len(traits), self.width, self.n_fixed.max()))
        for number, k in enumerate(distinct):
            roots = self.sqrt_weights[k]
            design = matrix.design(self._bases[k], None if (roots == 1).all() else roots)
            design = design.rescaled(factors)
            grams[:, number] = design.grams()
            loadings[self.gram_of == number, :, : self.n_fixed[k]] = design.loadings
        # Traits x columns: the sums of squares.
        self.d = np.einsum("bgjj->gbj", grams).reshape(len(distinct), -1)[self.gram_of]
        self._blocks = Blocks(grams.reshape(-1, size, size), np.empty((0, 0), np.float32))
        self._weighting = Weighting(plain.localise(self.sqrt_weights.astype(np.float32)), loadings)

    def _has(self, trait: int, sqrt_weights: np.ndarray, basis: np.ndarray) -> bool:
        has_weights = np.array_equal(self.sqrt_weights[trait], sqrt_weights)
        return has_weights and np.array_equal(self._bases[trait], basis)

    def project_trait(self, trait: int, rows: np.ndarray) -> np.ndarray:
        """What a trait's fixed effects leave of weighted rows over the samples."""
        basis = self._bases[trait]
        return rows - (rows @ basis.T) @ basis

    def project(self, values: np.ndarray) -> np.ndarray:
        projected = np.empty(values.shape)
        for k in range(len(self._bases)):
            projected[..., k, :] = self.project_trait(k, values[..., k, :])
        return projected

    def along_fixed_effects(self, rng: np.random.Generator) -> np.ndarray:
        """Values that are standard normal in the space of each trait's fixed effects."""
        return np.array([rng.standard_normal(len(basis)) @ basis for basis in self._bases])

    def genetic_values(self, effects: np.ndarray) -> np.ndarray:
        """Xb for every sample, without weights. Each b is in the last axis of ``effects``."""
        rows = self.plain.times(effects.reshape(-1, self.width))
        return self.plain.gather(rows).reshape(*effects.shape[:-1], self.n)

    def times(self, effects: np.ndarray) -> np.ndarray:
        """X_k b_k, for effects that end in the axes traits x columns."""
        return self.project(self.sqrt_weights * self.genetic_values(effects))

    def cross(self, values: np.ndarray) -> np.ndarray:
        """X_k' v_k, for values that are free of the fixed effects."""
        rows = self.plain.localise((self.sqrt_weights * values).reshape(-1, self.n))
        return self.plain.cross(rows).reshape(*values.shape[:-1], self.width)

    def sweep(
        self, effects: VectorEffects, residuals: np.ndarray, shuffle: np.random.Generator
    ) -> np.ndarray:
        """Draw the ``effects`` in place, and return the chains' new residuals."""
        rows = self.plain.localise(residuals.reshape(-1, self.n))
        plan = Plan(DRAWS, shuffle=shuffle)
        sweep_vectors(self.plain, self._weighting, self._blocks, effects, rows, plan)
        return self.project(self.plain.gather(rows).reshape(residuals.shape))
