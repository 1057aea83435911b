"""A finished fit, and its estimates and summary in the units of the input."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.inference.elbo import correction
from mrash_cli.engine.inference.posterior import Posterior, Variances, fit_warnings, prior_variances
from mrash_cli.engine.inference.state import Ascent, Problem
from mrash_cli.engine.priors import grid as grids
from mrash_cli.engine.priors.scaling import UNKNOWN_SE
from mrash_cli.engine.problem_setup import FitState
from mrash_cli.engine.results import Estimates, FitSummary


class VariantColumns(NamedTuple):
    """Which of a fit's variants are the columns of X, and in what units."""

    mean: np.ndarray  # Of every variant's dosage.
    varying: np.ndarray  # For each column, its variant. Constant variants have no column.
    scale: np.ndarray  # For each column, what its dosages are multiplied by.
    warnings: list[str]  # About those scales.

    def by_variant(self, values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """From the columns, in the last axis, to all variants."""
        result = np.full((*values.shape[:-1], len(self.mean)), fill, values.dtype)
        result[..., self.varying] = values[..., : len(self.varying)]
        return result


@dataclass(frozen=True)
class Solution:
    """A finished fit in the solver's units, and what is needed to convert it to the input's."""

    problem: Problem
    state: FitState
    ascent: Ascent  # The variational fit, which gives the prior and the variances.
    posterior: Posterior  # The effects: of the variational fit, or averaged.
    columns: VariantColumns
    column_scales: np.ndarray  # p: the factor by which each variant's prior scales its column.
    annotation_names: list[str]

    @property
    def units(self) -> np.ndarray:
        """From a column's coefficient to the effect of one allele, in the trait's units."""
        design = self.problem.design
        units = design.pad_columns(self.state.unit * self.columns.scale * self.column_scales)
        return units * (design.d > 0)

    def estimates(self) -> Estimates:
        point = self.posterior.point
        by_variant = self.columns.by_variant
        units = self.units
        effects = point.beta + point.u
        estimates = Estimates(
            mean=self.columns.mean,
            beta=by_variant(effects * units),
            beta_sparse=by_variant(point.beta * units),
            sd=by_variant(self.posterior.sd * units),
            pip=by_variant(self.posterior.pip),
            lfsr=by_variant(self.posterior.lfsr, 1.0),
        )
        chains = self.state.chains
        if not chains or not self.problem.settings.draws:
            return estimates
        errors = (chains.draws - effects.astype(np.float32)) * units.astype(np.float32)
        prior_sd = np.sqrt(prior_variances(self.problem, self.ascent, self.posterior)) * units
        return replace(estimates, draws=by_variant(errors), prior_sd=by_variant(prior_sd))

    def summary(self, variances: Variances) -> FitSummary:
        problem = self.problem
        state = self.state
        ascent = self.ascent
        best = ascent.best
        unit = state.unit
        assert ascent.posterior is not None
        n_variants = len(self.columns.mean)
        # The Jacobian of the trait's scaling gives the ELBO of the trait in its own units.
        trace = (np.array(ascent.trace) - problem.residual_df * np.log(unit)).tolist()
        composition = self.posterior.composition
        averaged_sweeps = 0
        if state.chains and "chains" in composition:
            averaged_sweeps = state.chains.averaged_sweeps
        return FitSummary(
            n_variants=n_variants,
            n_constant=n_variants - int(np.count_nonzero(problem.design.d)),
            n_background_only=int(ascent.background_only.sum()),
            sigma2=float(best.sigma2 * unit**2),
            grid=ascent.grid.tolist(),
            pi=best.pi.tolist(),
            polygenic_variance=float(variances.background * unit**2),
            tau=float(best.tau),
            omega=float(best.omega),
            pve_sparse=float(variances.sparse / sum(variances)),
            pve_polygenic=float(variances.background / sum(variances)),
            typical_d=grids.typical(ascent.posterior.d),
            elbo=trace[-1],
            elbo_correction=correction(problem, ascent),
            elbo_exact=problem.spectrum is None or problem.spectrum.exact,
            elbo_trace=trace,
            iterations=ascent.iterations,
            revisions=state.revisions,
            converged=ascent.stop_reason != "max_iter",
            stop_reason=ascent.stop_reason,
            warnings=self.columns.warnings + fit_warnings(problem, ascent),
            maf_power=-1.0 if problem.settings.standardize else state.scaling.power,
            maf_power_se=state.scaling.power_se,
            averaged_sweeps=averaged_sweeps,
            beta_composition=composition,
            enrichment=self._enrichment(),
        )

    def _enrichment(self) -> dict[str, dict[str, float | None]]:
        scaling = self.state.scaling
        entries: dict[str, dict[str, float | None]] = {}
        for k, name in enumerate(self.annotation_names):
            se = UNKNOWN_SE if scaling.enrichment_se is None else float(scaling.enrichment_se[k])
            log_odds = float(scaling.enrichment[k])
            entries[name] = {"log_odds": log_odds, "se": None if se == UNKNOWN_SE else se}
        return entries
