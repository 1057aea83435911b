"""The solver for genotypes: it fits traits that share their samples and variants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.genotype_matrix import GenotypeMatrix, TrainingGenotypes
from mrash_cli.engine.inference import borrowing
from mrash_cli.engine.inference.lasso import cross_validated_lasso
from mrash_cli.engine.inference.posterior import Variances, degrees_of_freedom, variances_of
from mrash_cli.engine.inference.rare import RareVariants
from mrash_cli.engine.inference.state import Problem
from mrash_cli.engine.joint.start import JointStart
from mrash_cli.engine.likelihoods.interface import Likelihood, SampleFit, Working
from mrash_cli.engine.problem_setup import FitState, ScaledProblem
from mrash_cli.engine.results import BeforeBorrowing, Estimates, FitSummary
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.solution import Solution
from mrash_cli.engine.solver import Solver
from mrash_cli.errors import InputError

# In log evidence, for the external scores' coefficients to be revised: 0.7 of a standard error.
_LEAST_GAIN = 0.25


class UnfittableError(InputError):
    """The data hold nothing to fit."""


@dataclass(frozen=True)
class Trait:
    likelihood: Likelihood  # It holds the trait's values.
    start: np.ndarray | None = None  # Each variant's first sparse effect, in the input's units.
    # Scores x samples, from other studies. They are fitted beside the variants, and shrunk.
    borrowed: np.ndarray | None = None


class Fit(NamedTuple):
    """One trait's result. Estimates and summary are for the trait less its external scores."""

    estimates: Estimates
    summary: FitSummary
    variance: float  # Sparse + background + noise: the denominator of the summary's shares.
    working: Working  # The last working response.
    samples: SampleFit  # Its residuals and their variance.
    coefficients: np.ndarray  # Of the external scores.
    before_borrowing: BeforeBorrowing | None
    joint_start: JointStart | None = None


class Regression(Solver[Trait, Fit]):
    """The ``fixed_effects`` are those of the samples in ``genotypes``."""

    def __init__(
        self, genotypes: TrainingGenotypes, fixed_effects: FixedEffects, settings: Settings
    ) -> None:
        self.settings = settings
        self._genotypes = genotypes
        self._fixed_effects = fixed_effects
        n_fixed, self._n = fixed_effects.basis.shape
        if self._n - n_fixed < 2:
            raise UnfittableError(f"{self._n} samples are too few for {n_fixed} fixed effects")
        if not len(varying := genotypes.varying):
            raise UnfittableError(
                f"none of its {len(genotypes.rows)} variants varies in its {self._n} samples"
            )
        self._use_columns(varying)
        if not self.design.d.any():
            raise UnfittableError("the covariates explain every variant")

    def _use_columns(self, varying: np.ndarray) -> None:
        """Make these variants the columns of X, in this order."""
        self._matrix = GenotypeMatrix(self._genotypes, varying, self._n, self.settings)
        self.columns = self._matrix.columns
        self.features = self._matrix.features
        self._last_problem = None
        self._reweighted: tuple[FixedEffects, GenotypeDesign] | None = None
        self.design = self._new_design(self._fixed_effects)
        self._rare = None
        if self.settings.has_background:  # The paper's model has none to take rare variants.
            self._rare = RareVariants(self.design, self._genotypes.moments.take(varying))

    def _new_design(self, fixed_effects: FixedEffects) -> GenotypeDesign:
        sqrt_weights = None if fixed_effects.weights is None else fixed_effects.sqrt_weights
        return self._matrix.design(fixed_effects.basis, sqrt_weights)

    def _weighted(self, working: Working) -> tuple[FixedEffects, GenotypeDesign]:
        """The fixed effects and X under a working response's weights. The last pair is kept."""
        if _are_equal(self._fixed_effects.weights, working.weights):
            return self._fixed_effects, self.design
        if not self._reweighted or not _are_equal(self._reweighted[0].weights, working.weights):
            self._reweighted = None  # Its memory is needed for the next.
            fixed_effects = self._fixed_effects.reweighted(working.weights)
            self._reweighted = fixed_effects, self._new_design(fixed_effects)
        return self._reweighted

    def _design(self, state: FitState) -> GenotypeDesign:
        return self._weighted(state.working)[1]

    def _scaled_design(self, state: FitState, column_scales: np.ndarray) -> GenotypeDesign:
        design = self._design(state)
        return design.rescaled(design.pad_columns(column_scales))

    def _has_exact_spectrum(self) -> bool:
        return sizes.has_exact_spectrum(self.settings, self._n, self.design.p)

    def _averaged_sweeps(self) -> int:
        return sizes.chain_sweeps(self.design.p) if sizes.is_averaged(self.settings, self._n) else 0

    def unit_of(self, working: Working) -> float:
        """The SD of what the covariates leave of a trait."""
        y = working.response
        if np.ptp(y) == 0:
            raise UnfittableError(f"it is {y[0]:g} in all {len(y)} samples")
        residuals = self._fixed_effects.reweighted(working.weights).weighted_residuals(y)
        unit = float(np.sqrt(np.mean(residuals**2)))
        if unit <= 1e-9 * np.std(y):
            raise UnfittableError("the covariates explain all of it")
        return unit

    def _first_state(self, trait: Trait) -> FitState:
        working = trait.likelihood.first()
        return FitState(
            unit=self.unit_of(working),
            working=working,
            scaling=self.features.first(),
            coefficients=np.zeros(0 if trait.borrowed is None else len(trait.borrowed)),
        )

    def _as_residuals(self, rows: np.ndarray, state: FitState) -> np.ndarray:
        """Rows over all samples, put in the form of the fit's residual.

        Each is weighted, has the fixed effects projected out, is divided by ``state.unit``, and is
        cut down to this MPI rank's samples.
        """
        fixed_effects, design = self._weighted(state.working)
        projected = np.array([fixed_effects.weighted_residuals(row) for row in rows])
        return design.localise(projected / state.unit)

    def _target(self, trait: Trait, state: FitState) -> np.ndarray:
        y = state.working.response
        if trait.borrowed is not None:
            y = y - state.coefficients @ trait.borrowed
        return self._as_residuals(y[None], state)[0]

    def _start(
        self, scaled: ScaledProblem, trait: Trait, state: FitState, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        design = self._scaled_design(state, scaled.column_scales)
        beta = np.zeros(design.p)
        if trait.start is not None:
            units = state.unit * self.columns.scale * scaled.column_scales
            beta = trait.start[self.columns.varying] / units
        elif self.settings.init == "lasso":
            beta = cross_validated_lasso(design, y, self.settings.seed).beta[: design.p]
        background_only = np.zeros(design.p, bool)
        if self._rare:
            background_only = self._rare.overstated(design, y)
        return design.pad_columns(beta), design.pad_columns(background_only)

    def fit(
        self,
        traits: Sequence[Trait],
        resumed: list[FitState] | None = None,
        after_sweep: Callable[[list[FitState]], None] = lambda _: None,
    ) -> list[Fit]:
        """With --order lasso the columns are sorted for the trait, so there must be only one."""
        if self.settings.order != "lasso":
            return super().fit(traits, resumed, after_sweep)
        (trait,) = traits
        state = self._first_state(trait)
        column_scales = self.features.factors(state.scaling).column_scales
        design = self._scaled_design(state, column_scales)
        y = self._as_residuals(state.working.response[None], state)[0]
        lasso = cross_validated_lasso(design, y, self.settings.seed)
        if self.settings.init == "lasso":
            start = lasso.beta[: design.p] * state.unit * self.columns.scale * column_scales
            trait = replace(trait, start=self.columns.by_variant(start))
        natural = self.columns.varying
        self._use_columns(natural[lasso.order])
        try:
            return super().fit([trait], resumed, after_sweep)
        finally:
            self._use_columns(natural)

    def _is_revised(self, trait: Trait) -> bool:
        return (
            self.features.are_learned or trait.likelihood.is_revised or trait.borrowed is not None
        )

    def _revise_trait(self, problem: Problem, trait: Trait, state: FitState) -> bool:
        assert state.ascent is not None
        has_moved = trait.borrowed is not None and self._revise_coefficients(problem, trait, state)
        if trait.likelihood.is_revised:
            fit = self._sample_fit(problem, state, state.ascent.best.residual)
            if working := trait.likelihood.revised(state.working, fit):
                state.working = working
                has_moved = True
        return has_moved

    def _revise_coefficients(self, problem: Problem, trait: Trait, state: FitState) -> bool:
        """Take a Newton step in the external scores' coefficients. True if they have moved."""
        assert state.ascent is not None and trait.borrowed is not None
        scores = self._as_residuals(trait.borrowed, state)
        if state.before_borrowing is None:
            y = self._target(trait, state)
            state.before_borrowing = borrowing.before_borrowing(
                problem, state.ascent, y, trait.likelihood.has_given_sigma2
            )
        evidence = borrowing.evidence_for(problem, state.ascent, scores, state.coefficients)
        step = borrowing.shrunk_coefficients(evidence) - state.coefficients
        if step @ evidence.information @ step / 2 <= _LEAST_GAIN * state.gain_factor:
            return False
        state.coefficients = state.coefficients + step
        return True

    def _sample_fit(self, problem: Problem, state: FitState, residual: np.ndarray) -> SampleFit:
        """From this rank's part of a residual: that of all samples, unweighted, in trait units."""
        assert state.ascent is not None
        fixed_effects, design = self._weighted(state.working)
        freedom = degrees_of_freedom(problem, state.ascent) * self._n / problem.residual_df
        return SampleFit(
            residual=design.gather(residual[None])[0] * state.unit / fixed_effects.sqrt_weights,
            sigma2=state.ascent.best.sigma2 * state.unit**2,
            leverage=_common_leverage(fixed_effects.sqrt_weights**2, freedom),
        )

    def _unweighted(self, variances: Variances, solution: Solution) -> Variances:
        """The variances between samples that all count alike.

        The working weights of a disease are lowest where its scores are extreme.
        """
        working = solution.state.working
        fixed_effects, design = self._weighted(working)
        mean_weight = 1.0 if working.weights is None else float(working.weights.mean())
        # The genetic values Xβ, with and without the square roots of the working weights.
        weighted = design.gather(solution.problem.design.times(solution.ascent.best.beta[None]))[0]
        unweighted = self._fixed_effects.weighted_residuals(weighted / fixed_effects.sqrt_weights)
        # The rest of the sparse variance comes from the posterior variance of β.
        uncertain = max(variances.sparse - float(np.mean(weighted**2)), 0.0)
        return variances._replace(
            sparse=float(np.mean(unweighted**2)) + uncertain / mean_weight,
            background=variances.background / mean_weight,
        )

    def _result(self, trait: Trait, solution: Solution) -> Fit:
        problem, state = solution.problem, solution.state
        variances = variances_of(problem, solution.ascent)
        if noise := trait.likelihood.latent_noise:
            variances = self._unweighted(variances, solution)._replace(noise=noise / state.unit**2)
        return Fit(
            estimates=solution.estimates(),
            summary=solution.summary(variances),
            variance=sum(variances) * state.unit**2,
            working=state.working,
            samples=self._sample_fit(problem, state, solution.posterior.point.residual),
            coefficients=state.coefficients,
            before_borrowing=state.before_borrowing,
        )


def _are_equal(a: np.ndarray | None, b: np.ndarray | None) -> bool:
    return a is b if a is None or b is None else np.array_equal(a, b)


def _common_leverage(weights: np.ndarray, freedom: float) -> float:
    """The k that solves Σ kw / (1 + kw) = ``freedom``, the fit's degrees of freedom.

    If every genetic value has the variance kσ² given the other samples, then kw / (1 + kw) is the
    diagonal entry of the hat matrix for a sample of weight w.
    """
    leverage = 0.0
    for _ in range(30):  # Newton's method.
        rest = 1 / (1 + leverage * weights)
        leverage += (freedom - len(weights) + rest.sum()) / (weights @ rest**2)
    return max(float(leverage), 0.0)
