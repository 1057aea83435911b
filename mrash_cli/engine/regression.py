"""Fit traits that share their samples: the engine's front door."""

from collections.abc import Callable, Sequence

import numpy as np

from mrash_cli.engine.design.blocks import eigen_blocks, gram_blocks
from mrash_cli.engine.design.matrix import Design, value_tables
from mrash_cli.engine.design.spectrum import (
    MAX_VARIANCE_RATIO,
    estimated_spectrum,
    exact_spectrum,
    is_exact,
)
from mrash_cli.engine.design.store import Moments, Store
from mrash_cli.engine.inference import prior
from mrash_cli.engine.inference.ascent import climb
from mrash_cli.engine.inference.elbo import correction
from mrash_cli.engine.inference.lasso import cross_validated_lasso
from mrash_cli.engine.inference.mixture import summarise
from mrash_cli.engine.inference.rare import RareVariants
from mrash_cli.engine.inference.start import begin, choose_among_correlated
from mrash_cli.engine.inference.state import Ascent, Point, Problem
from mrash_cli.engine.kernels.team import Team
from mrash_cli.engine.results import Estimates, Fit, FitSummary
from mrash_cli.engine.settings import Settings
from mrash_cli.errors import InputError

_MAX_SD_RATIO = 100.0  # Beyond this, one column would be the whole background.
_COMMON_SD = 0.2  # Genotypes have some column that varies more.
_SD_RANGE = (1e-14, 1e14)


class UnfittableError(InputError):
    """The data hold nothing to fit."""


class Regression:
    """Rows ``rows`` of a store as predictors, with the span of ``basis`` unshrunk."""

    def __init__(
        self,
        store: Store,
        rows: np.ndarray,
        moments: Moments,
        basis: np.ndarray,
        settings: Settings,
        team: Team,
    ) -> None:
        self.settings, self.count, self._mean = settings, len(rows), moments.mean
        n = basis.shape[1]
        if n - len(basis) < 2:
            raise UnfittableError(f"{n} samples are too few for {len(basis)} unshrunk effects")
        self.varying = np.flatnonzero(moments.squares > 0)
        if not len(self.varying):
            raise UnfittableError(f"none of its {len(rows)} variants varies in its {n} samples")
        mean, squares = moments.mean[self.varying], moments.squares[self.varying]
        centre = mean if settings.intercept else np.zeros_like(mean)
        self.warnings: list[str] = []
        self._problem: Problem | None = None
        self.scale = self._choose_scale(np.sqrt(squares / n), n)
        tables = value_tables(store, rows[self.varying], mean, centre, self.scale)
        squares = (squares + n * (mean - centre) ** 2) * self.scale**2
        self.design = Design(store, rows[self.varying], tables, squares, basis, team)
        if not self.design.d.any():
            raise UnfittableError("the covariates explain every variant")
        self.n_constant = self.count - int(np.count_nonzero(self.design.d))
        self._rare = None  # The paper's model is left as it is: it has no background for them.
        if settings.has_background:
            self._rare = RareVariants(self.design, moments.squares[self.varying])

    def _choose_scale(self, sd: np.ndarray, n: int) -> np.ndarray:
        if self.settings.standardize:
            # Half the SD of a variant with one carrier.
            if (flat := np.count_nonzero(sd < 0.5 / np.sqrt(n))) and _COMMON_SD < sd.max() <= 1:
                self.warnings.append(
                    f"{flat} variants are all but constant. --standardize lets them have huge "
                    "effects, which can ruin the prediction for a carrier. Use --maf."
                )
            return 1 / sd
        typical = np.median(sd)
        if not _SD_RANGE[0] < typical < _SD_RANGE[1]:
            raise InputError(f"The variants' typical SD is {typical:g}. Use --standardize.")
        # No allele count has an SD above 1, so genotypes are never touched, however rare most are.
        limit = max(_MAX_SD_RATIO * typical, 1.0 if sd.max() <= 1 else 0.0)
        if not self.settings.has_background or sd.max() <= limit:
            return np.ones_like(sd)
        self.warnings.append(
            f"{np.count_nonzero(sd > limit)} variants have over {_MAX_SD_RATIO:g} times the "
            "typical SD, and were scaled down to that for the prior. Consider --standardize."
        )
        return np.minimum(1, limit / sd)

    @property
    def problem(self) -> Problem:
        # Not cached_property: in Python 3.11 its lock makes the threads of other fits wait.
        self._problem = self._problem or self._pose(self.design)
        return self._problem

    def _pose(self, design: Design) -> Problem:
        settings = self.settings
        if not settings.has_background:
            return Problem(design, gram_blocks(design), None, settings)
        blocks = eigen_blocks(design)
        if is_exact(settings.spectrum, design.n, design.p):
            return Problem(design, blocks, exact_spectrum(design), settings)
        return Problem(design, blocks, estimated_spectrum(design, blocks, settings.seed), settings)

    def unexplained(self, y: np.ndarray) -> tuple[np.ndarray, float]:
        """What the covariates leave of a trait, scaled to unit variance, and that scale."""
        basis = self.design.full_basis
        centred = y - y.mean() if self.settings.intercept else y
        left = centred - basis.T @ (basis @ centred)
        unit = float(np.sqrt(np.mean(left**2)))
        if np.ptp(y) == 0:
            raise UnfittableError(f"it is {y[0]:g} in all {len(y)} samples")
        if unit <= 1e-9 * np.std(centred):
            raise UnfittableError("the covariates explain all of it")
        return self.design.localise(left[None] / unit)[0], unit

    def fit(
        self,
        traits: np.ndarray,
        starts: Sequence[np.ndarray] = (),
        resumed: list[Ascent] | None = None,
        after_sweep: Callable[[list[Ascent]], None] = lambda _: None,
    ) -> list[Fit]:
        """Fit the rows of ``traits``, from coefficients ``starts`` or from ``resumed`` if given.

        The lasso's order differs by trait, so with it there must be only one.
        """
        settings, design = self.settings, self.design
        targets, units = zip(*map(self.unexplained, traits), strict=True)
        lassos = []
        if settings.order == "lasso" or (settings.init == "lasso" and not resumed):
            lassos = [cross_validated_lasso(design, y, settings.seed) for y in targets]
        if settings.order == "lasso":
            (lasso,) = lassos
            order, problem = lasso.order, self._pose(design.subset(lasso.order))
        else:
            order, problem = np.arange(design.p), self.problem

        ascents = resumed or []
        if not resumed:
            for k, (y, unit) in enumerate(zip(targets, units, strict=True)):
                beta = lassos[k].beta if settings.init == "lasso" else np.zeros(design.p)
                if starts:
                    beta = starts[k][self.varying] / self.scale / unit
                barred = self._rare.overstated(y) if self._rare else np.zeros(design.p, bool)
                start, barred = (problem.design.pad_columns(v[order]) for v in (beta, barred))
                ascents.append(begin(problem, y, start, unit, barred))
            if settings.init == "auto":
                choose_among_correlated(problem, ascents)
        climb(problem, ascents, lambda: after_sweep(ascents))
        return [self._result(problem, order, *pair) for pair in zip(ascents, units, strict=True)]

    def _result(self, problem: Problem, order: np.ndarray, ascent: Ascent, unit: float) -> Fit:
        design, best, last = problem.design, ascent.best, ascent.posterior
        assert last is not None

        def by_variant(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
            result = np.full(self.count, fill)
            result[self.varying[order]] = values[: design.p]
            return result

        _, sd, pip, lfsr = summarise(last.t, last.d, last.sigma2, last.grid, last.pi)
        to_input_scale = design.pad_columns(unit * self.scale[order])
        background = best.sigma2 * best.tau / problem.tau_of(1.0)
        sparse = _sparse_variance(problem, best, sd)
        whole = sparse + background + best.sigma2
        warnings = list(self.warnings)
        learned = self.settings.fixed_pi is None and len(ascent.grid) > 1
        if learned and prior.top_holds_weight(best.pi, design.d):
            warnings.append(
                "The top component of the grid holds weight, so the largest effects may be "
                "shrunk too much. --grid auto widens itself."
            )
        if self.settings.chooses_grid and len(ascent.grid) == 1:
            warnings.append(
                "The mixture fitted a few extreme values with huge effects that cancel, so the "
                "background alone is used. Mend or remove those values, or transform the trait."
            )
        if self.settings.polygenic == "auto" and best.tau > problem.tau_of(MAX_VARIANCE_RATIO / 2):
            warnings.append("The background explains nearly all of the trait: σ² is unreliable.")
        if ascent.stop_reason == "max_iter":
            warnings.append(
                f"Not converged after {ascent.iterations} iterations. Raise --max-iter."
            )
        estimates = Estimates(
            mean=self._mean,
            beta=by_variant((best.beta + best.u * (design.d > 0)) * to_input_scale),
            beta_sparse=by_variant(best.beta * to_input_scale),
            sd=by_variant(sd * to_input_scale),
            pip=by_variant(pip),
            lfsr=by_variant(lfsr, 1.0),
        )
        trace = (np.array(ascent.trace) - problem.dimension * np.log(unit)).tolist()
        summary = FitSummary(
            n_variants=self.count,
            n_constant=self.n_constant,
            n_background_only=int(ascent.barred.sum()),
            sigma2=float(best.sigma2 * unit**2),
            grid=ascent.grid.tolist(),
            pi=best.pi.tolist(),
            polygenic_variance=float(background * unit**2),
            tau=best.tau,
            omega=best.omega,
            pve_sparse=float(sparse / whole),
            pve_polygenic=float(background / whole),
            typical_d=prior.typical(last.d),
            elbo=trace[-1],
            elbo_correction=correction(problem, best, sd**2 / best.sigma2),
            elbo_exact=problem.spectrum is None or problem.spectrum.exact,
            elbo_trace=trace,
            iterations=ascent.iterations,
            converged=ascent.stop_reason != "max_iter",
            stop_reason=ascent.stop_reason,
            warnings=warnings,
        )
        return Fit(estimates, summary)


def _sparse_variance(problem: Problem, point: Point, sd: np.ndarray) -> float:
    """The expected variance of Xβ: that of its posterior mean, plus what is uncertain."""
    design, spectrum = problem.design, problem.spectrum
    fitted = design.times(point.beta[None])
    uncertain = design.d @ sd**2
    if spectrum and point.omega:
        # Errors in the effects of correlated columns cancel, as they would under a normal prior.
        both = point.tau + point.omega
        all_pairs = (spectrum.trace(0.0) - spectrum.trace(both)) / both
        cancelled = all_pairs - design.d @ spectrum.precisions(both)[0]
        uncertain -= np.clip(point.sigma2 * point.omega**2 * cancelled, 0, uncertain)
    return float(design.inner(fitted, fitted)[0] + uncertain) / design.n
