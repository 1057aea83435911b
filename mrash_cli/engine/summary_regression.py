"""The solver for summary statistics: it fits a trait from its marginal effects and their LD."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.design.banded import BandedDesign
from mrash_cli.engine.inference.posterior import Variances, variances_of
from mrash_cli.engine.inference.state import Point
from mrash_cli.engine.ld.panel_ld import PanelLd
from mrash_cli.engine.ld.window_check import WindowCheck
from mrash_cli.engine.likelihoods.interface import Working
from mrash_cli.engine.priors.scaling import Annotated, Features
from mrash_cli.engine.problem_setup import FitState, ScaledProblem
from mrash_cli.engine.results import Estimates, FitSummary
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.solution import Solution, VariantColumns
from mrash_cli.engine.solver import Solver

# The solver's n is not lowered below this. The widest prior has an SD of √n standard errors, which
# is then still about 30.
_LEAST_N = 1000
_IMPOSSIBLE_EFFECT = 30.0  # In SDs of the trait, for one SD of a variant.


class Marginal(NamedTuple):
    """A study's results, with an entry for each variant."""

    correlation: np.ndarray  # Of its dosage with the trait: z / √n.
    n: np.ndarray  # Its sample size.
    variance: np.ndarray  # Of its dosage, and above 0.
    mean: np.ndarray  # Of its dosage.
    noise: np.ndarray  # The variance of its z, given the effects. Infinity leaves it out.


class DivergedError(FloatingPointError):
    """The effects explain more than any study could hold."""


class SummaryFit(NamedTuple):
    estimates: Estimates  # In standard deviations of the trait, for one allele.
    summary: FitSummary
    heritability: float  # As it came out, even if that is above 1.
    ridges: np.ndarray  # For each variant, what ``WindowCheck`` added to the diagonal of the LD.


class SummaryRegression(Solver[None, SummaryFit]):
    """It fits one trait, for which ``fit`` is given None.

    The trait has unit variance. With R the panel's LD, and ℓ² a variant's effective sample size
    times its variance, X'X is diag(ℓ) R diag(ℓ) and X'y is ℓz / √noise.

    σ² can be learned only if the LD is that of the study itself, between all its variants.
    Otherwise the effects outside a variant's window act as noise in its z, and σ² is fixed at 1.
    """

    def __init__(
        self,
        marginal: Marginal,
        panel_ld: PanelLd,
        settings: Settings,
        annotated: Annotated | None = None,
    ) -> None:
        self.settings = settings
        self._marginal = marginal
        self._panel_ld = panel_ld
        self._p = len(marginal.n)
        scale = marginal.variance**-0.5 if settings.standardize else np.ones(self._p)
        self.columns = VariantColumns(marginal.mean, np.arange(self._p), scale, warnings=[])
        self.features = Features(marginal.variance * scale**2, settings.maf_power, annotated)
        self._effective_n = marginal.n / marginal.noise  # The samples that each z is as good as.

        is_own_ld = panel_ld.shrinkage.overall == 1  # --ld-trust 1: the panel is the study.
        is_untapered = all(each.window.length is None for each in panel_ld.chromosomes)
        self._learns_sigma2 = is_own_ld and is_untapered
        self._n = round(float(np.median(marginal.n)))
        if not self._learns_sigma2:
            # The start, the grid and the tolerances let effects explain a chi-squared of up to n.
            # For one chromosome of a biobank, the statistics set a far lower limit. Without it, the
            # fit of such a study of height takes half as long again, and its τ falls to 0.
            sum_of_chi_squares = self._effective_n @ marginal.correlation**2
            self._n = min(self._n, round(max(sum_of_chi_squares, self._p, _LEAST_N)))
        z = marginal.correlation * np.sqrt(marginal.n) * np.isfinite(marginal.noise)
        self.check = None if is_own_ld else WindowCheck(z, panel_ld.ld_scores)

    def _ridges(self, state: FitState) -> np.ndarray:
        return np.zeros(self._p) if state.ld_ridges is None else state.ld_ridges

    def _design(self, state: FitState) -> BandedDesign:
        return BandedDesign(
            band=self._panel_ld.band,
            factor=self._panel_ld.shrinkage.overall,
            lengths=np.sqrt(self._effective_n * self._marginal.variance) * self.columns.scale,
            n=self._n,
            team=self._panel_ld.team,
            diagonal=1 + self._ridges(state),
        )

    def _has_exact_spectrum(self) -> bool:
        return sizes.gwas_has_exact_spectrum(self.settings, self._p)

    def _averaged_sweeps(self) -> int:
        return 0 if self.settings.average == "off" else sizes.gwas_chain_sweeps(self._p)

    def _first_state(self, trait: None) -> FitState:
        # There are no samples, and so no response of theirs and no borrowed scores.
        working = Working(response=np.empty(0), sigma2=None if self._learns_sigma2 else 1.0)
        return FitState(
            unit=1.0, working=working, scaling=self.features.first(), coefficients=np.empty(0)
        )

    def _target(self, trait: None, state: FitState) -> np.ndarray:
        return self._design(state).target(np.sqrt(self._effective_n) * self._marginal.correlation)

    def _standardised(self, point: Point, column_scales: np.ndarray) -> np.ndarray:
        """The effects, in SDs of the trait for one SD of each variant."""
        # Columns are scaled twice: by --standardize, and by each variant's prior.
        effects = (point.beta + point.u)[: self._p] * self.columns.scale * column_scales
        return effects * np.sqrt(self._marginal.variance)

    def _rejects(self, scaled: ScaledProblem, state: FitState, point: Point) -> bool:
        """Whether a window's effects are too large for its z. If so, raise its ridge."""
        if not self.check:
            return False
        effects = self._standardised(point, scaled.column_scales) * np.sqrt(self._marginal.n)
        ridges = self.check.raised_ridges(effects, self._ridges(state))
        if ridges is None:
            return False
        state.ld_ridges = ridges
        return True

    def _variances(self, solution: Solution) -> Variances:
        """As shares of the trait's variance.

        ``variances_of`` divides sums of squares by the solver's one n. But each column's sum of
        squares goes with its own effective sample size, so the ratio of the two corrects them.
        """
        design = solution.problem.design
        ascent = solution.ascent
        assert ascent.posterior is not None
        sparse, background, noise = variances_of(solution.problem, ascent)
        effective_n = np.where(self._effective_n > 0, self._effective_n, np.inf)
        ratios = design.pad_columns(self._n / effective_n)
        explained = design.d * (ascent.best.beta**2 + ascent.posterior.variance)
        if explained.any():
            sparse *= explained @ ratios / explained.sum()
        background *= design.d @ ratios / design.d.sum()
        if not self._learns_sigma2:
            noise = max(1 - sparse - background, 0.0)
        return Variances(sparse, background, noise)

    def _result(self, trait: None, solution: Solution) -> SummaryFit:
        variances = self._variances(solution)
        effects = self._standardised(solution.posterior.point, solution.column_scales)
        has_no_noise = self._learns_sigma2 and variances.noise < 1e-6
        if has_no_noise or not np.abs(effects).max() < _IMPOSSIBLE_EFFECT:
            raise DivergedError
        return SummaryFit(
            estimates=solution.estimates(),
            summary=solution.summary(variances),
            heritability=float(variances.sparse + variances.background),
            ridges=self._ridges(solution.state),
        )
