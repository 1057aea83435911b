"""Fit traits that share their genotyped samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.exact_spectrum import is_exact
from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.design.genotypes import GenotypeDesign, value_tables
from mrash_cli.engine.design.store import Moments, Store
from mrash_cli.engine.inference import borrowing, posterior
from mrash_cli.engine.inference.lasso import cross_validated_lasso
from mrash_cli.engine.inference.rare import RareVariants
from mrash_cli.engine.inference.state import Ascent, Problem
from mrash_cli.engine.kernels.byte_products import LEVELS
from mrash_cli.engine.likelihoods.interface import Likelihood, SampleFit, Working
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.scaling import Annotated, Features
from mrash_cli.engine.problem_setup import FitState
from mrash_cli.engine.results import BeforeBorrowing, Estimates, FitSummary
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.solver import Finished, Solver
from mrash_cli.errors import InputError
from mrash_cli.wording import counted

_MAX_SD_RATIO = 100.0  # Beyond this, one column would be the whole background.
_COMMON_SD = 0.2  # Genotypes have some column that varies more.
_SD_RANGE = (1e-14, 1e14)
_BYTES_FROM = 1e6  # Genotypes. Fewer take no time in floats, which are more exact.
_LEAST_GAIN = 0.25  # In log evidence, for the worth of borrowed scores to be changed.
_SWEEPS, _UPDATES = (120, 320), 1.6e6  # Fits of few variants can afford more sweeps.


def is_worth_averaging(n: int, has_annotations: bool) -> bool:
    """With many samples it costs much and gains little. Annotations make a fit longer anyway."""
    return n <= (20_000 if has_annotations else 5000)


class UnfittableError(InputError):
    """The data hold nothing to fit."""


class Borrowed(NamedTuple):
    """Rows over the training samples that may be worth something to a trait."""

    scores: np.ndarray
    groups: np.ndarray  # Rows of a group are alike in kind.


@dataclass(frozen=True)
class Trait:
    likelihood: Likelihood
    start: np.ndarray | None = None  # Effects, for all variants.
    borrowed: Borrowed | None = None


class Fit(NamedTuple):
    """The estimates and the summary are for what the borrowed scores leave."""

    estimates: Estimates
    summary: FitSummary
    variance: float  # That the summary's shares are of.
    working: Working
    samples: SampleFit
    coefficients: np.ndarray
    before_borrowing: BeforeBorrowing | None


class Regression(Solver[Trait, Fit]):
    """Rows ``rows`` of a store as predictors, beside the effects that are ``unshrunk``."""

    def __init__(
        self,
        store: Store,
        rows: np.ndarray,
        moments: Moments,
        fixed_effects: FixedEffects,
        settings: Settings,
        team: Team,
        annotated: Annotated | None = None,
    ) -> None:
        self.settings, self.count, self.mean = settings, len(rows), moments.mean
        self._store, self._fixed_effects, self._team = store, fixed_effects, team
        used, self._n = fixed_effects.basis.shape
        if self._n - used < 2:
            raise UnfittableError(f"{self._n} samples are too few for {used} unshrunk effects")
        varying = np.flatnonzero(moments.squares > 0)
        if not len(varying):
            raise UnfittableError(
                f"none of its {len(rows)} variants varies in its {self._n} samples"
            )
        self._all = rows, moments, annotated
        self._use_columns(varying)
        if not self.design.d.any():
            raise UnfittableError("the covariates explain every variant")

    def _use_columns(self, varying: np.ndarray) -> None:
        (rows, moments, annotated), settings, n = self._all, self.settings, self._n
        self.varying, self.warnings, self._last_problem, self._last_spectrum = (
            varying,
            [],
            None,
            None,
        )
        moments, self._rows = moments.take(varying), rows[varying]
        self.scale = self._choose_scale(np.sqrt(moments.squares / n))
        is_large = self._store.packed and n * len(varying) >= _BYTES_FROM
        needs_digits = settings.is_exacting and settings.tol != 0  # 0 only counts iterations.
        self._in_bytes = is_large and settings.has_background and not needs_digits
        fill = np.rint(moments.mean * LEVELS) / LEVELS if self._in_bytes else moments.mean
        centre = moments.mean if settings.intercept else np.zeros(len(varying))
        self._tables = value_tables(self._store, self._rows, fill, centre, self.scale)
        moved = (
            moments.called * (moments.mean - centre) ** 2
            + (n - moments.called) * (fill - centre) ** 2
        )
        self._lengths = (moments.squares + moved) * self.scale**2
        variances = moments.squares / n * self.scale**2
        self.features = Features(
            variances, settings.maf_power, annotated and annotated.take(varying)
        )
        self._weighted: tuple[FixedEffects, GenotypeDesign] | None = None
        self.design = self._design_for(self._fixed_effects)
        self._rare = None  # The paper's model is left as it is: it has no background for them.
        if settings.has_background:
            self._rare = RareVariants(self.design, moments)

    def _choose_scale(self, sd: np.ndarray) -> np.ndarray:
        if self.settings.standardize:
            flat = np.count_nonzero(sd < 0.5 / np.sqrt(self._n))  # Half that of one carrier.
            if flat and _COMMON_SD < sd.max() <= 1:
                self.warnings.append(
                    f"{counted(int(flat), 'variant is', 'variants are')} all but constant. "
                    "--standardize allows such variants huge effects, which can ruin the "
                    "prediction for a carrier. Use --maf."
                )
            return 1 / sd
        typical = np.median(sd)
        if not _SD_RANGE[0] < typical < _SD_RANGE[1]:
            raise InputError(f"The variants' typical SD is {typical:g}. Use --standardize.")
        # No allele count has an SD above 1, so genotypes are never touched, however rare most are.
        limit = max(_MAX_SD_RATIO * typical, 1.0 if sd.max() <= 1 else 0.0)
        if not self.settings.has_background or sd.max() <= limit:
            return np.ones_like(sd)
        wide = counted(int(np.count_nonzero(sd > limit)), "variant has", "variants have")
        self.warnings.append(
            f"{wide} over {_MAX_SD_RATIO:g} times the typical SD, which the prior takes as the "
            "limit. Consider --standardize."
        )
        return np.minimum(1, limit / sd)

    def _design_for(self, fixed_effects: FixedEffects) -> GenotypeDesign:
        roots = None if fixed_effects.weights is None else fixed_effects.roots
        columns = self._store, self._rows, self._tables, self._lengths
        return GenotypeDesign(*columns, fixed_effects.basis, self._team, self._in_bytes, roots)

    def _weigh(self, working: Working) -> tuple[FixedEffects, GenotypeDesign]:
        for fixed_effects, design in filter(
            None, [(self._fixed_effects, self.design), self._weighted]
        ):
            if np.array_equal(fixed_effects.weights, working.weights):  # type: ignore[arg-type]
                return fixed_effects, design
        self._weighted = design = None  # type: ignore[assignment]  # Frees it for the next.
        fixed_effects = self._fixed_effects.reweighted(working.weights)
        self._weighted = fixed_effects, self._design_for(fixed_effects)
        return self._weighted

    def _design(self, working: Working) -> GenotypeDesign:
        return self._weigh(working)[1]

    def _has_exact_spectrum(self) -> bool:
        return is_exact(self.settings.spectrum, self._n, len(self.varying))

    def _sweeps_worth_averaging(self) -> tuple[int, bool]:
        sweeps = int(np.clip(_UPDATES / len(self.varying), *_SWEEPS))
        return sweeps, is_worth_averaging(self._n, bool(self.features.names))

    def unit_of(self, working: Working) -> float:
        """The SD of what the covariates leave of a trait."""
        y, fixed_effects = working.response, self._fixed_effects.reweighted(working.weights)
        unit = float(np.sqrt(np.mean(fixed_effects.unexplained(y) ** 2)))
        if np.ptp(y) == 0:
            raise UnfittableError(f"it is {y[0]:g} in all {len(y)} samples")
        if unit <= 1e-9 * np.std(y):
            raise UnfittableError("the covariates explain all of it")
        return unit

    def _first_state(self, trait: Trait) -> FitState:
        working = trait.likelihood.first()
        coefficients = np.zeros(len(trait.borrowed.scores) if trait.borrowed else 0)
        return FitState(self.unit_of(working), working, self.features.first(), coefficients)

    def _localised(self, rows: np.ndarray, state: FitState) -> np.ndarray:
        fixed_effects, design = self._weigh(state.working)
        return design.localise(
            np.array([fixed_effects.unexplained(row) for row in rows]) / state.unit
        )

    def _target(self, problem: Problem, trait: Trait, state: FitState) -> np.ndarray:
        taken = state.coefficients @ trait.borrowed.scores if trait.borrowed else 0
        return self._localised((state.working.response - taken)[None], state)[0]

    def _start(
        self, problem: Problem, trait: Trait, state: FitState, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        design, beta = problem.design, np.zeros(problem.design.p)
        assert isinstance(design, GenotypeDesign)
        if trait.start is not None:
            beta = trait.start[self.varying] / (
                state.unit * self.scale * self._factors(state.scaling)
            )
        elif self.settings.init == "lasso":
            beta = cross_validated_lasso(design, y, self.settings.seed).beta[: design.p]
        background_only = (
            self._rare.overstated(design, y) if self._rare else np.zeros(design.p, bool)
        )
        return design.pad_columns(beta), design.pad_columns(background_only)

    def fit(
        self,
        traits: Sequence[Trait],
        resumed: list[FitState] | None = None,
        after_sweep: Callable[[list[FitState]], None] = lambda _: None,
    ) -> list[Fit]:
        """The lasso's order differs by trait, so with it there must be only one."""
        if self.settings.order != "lasso":
            return super().fit(traits, resumed, after_sweep)
        (trait,), natural = traits, self.varying
        state = self._first_state(trait)
        design, factors = self._design(state.working), self._factors(state.scaling)
        y = self._localised(state.working.response[None], state)[0]
        lasso = cross_validated_lasso(
            design.rescaled(design.pad_columns(factors)), y, self.settings.seed
        )
        if self.settings.init == "lasso":
            start = lasso.beta[: design.p] * state.unit * self.scale * factors
            trait = replace(trait, start=self.by_variant(start))
        self._use_columns(natural[lasso.order])
        try:
            return super().fit([trait], resumed, after_sweep)
        finally:
            self._use_columns(natural)

    def _is_revised(self, trait: Trait) -> bool:
        return self.features.are_learned or trait.likelihood.is_revised or bool(trait.borrowed)

    def _kurtosis(self, problem: Problem, ascent: Ascent) -> float:
        if not ascent.learns_sigma2:  # As for cases and controls, whose tails are no surprise.
            return 3.0
        residual = ascent.best.residual
        squares = residual[None] ** 2
        variance = problem.design.inner(residual[None], residual[None])[0] / self._n
        return float(problem.design.inner(squares, squares)[0] / self._n / max(variance**2, 1e-300))

    def _sample_fit(self, problem: Problem, state: FitState, residual: np.ndarray) -> SampleFit:
        assert state.ascent is not None
        fixed_effects, design = self._weigh(state.working)
        weights, freedom = (
            fixed_effects.roots**2,
            posterior.degrees_of_freedom(problem, state.ascent),
        )
        # A sample's share of the degrees of freedom is kw / (1 + kw), for the leverage k.
        leverage, goal = 0.0, freedom * self._n / problem.dimension
        for _ in range(30):
            kept = 1 / (1 + leverage * weights)
            leverage += (goal - self._n + kept.sum()) / (weights @ kept**2)
        residual = design.gather(residual[None])[0] * state.unit / fixed_effects.roots
        return SampleFit(
            residual, state.ascent.best.sigma2 * state.unit**2, max(float(leverage), 0.0)
        )

    def _revise_trait(self, problem: Problem, trait: Trait, state: FitState) -> bool:
        ascent, has_moved = state.ascent, False
        assert ascent is not None
        if trait.borrowed:
            scores = self._localised(trait.borrowed.scores, state)
            if state.before_borrowing is None:
                y = self._target(problem, trait, state)
                is_given = not ascent.learns_sigma2 and not trait.likelihood.latent_noise
                state.before_borrowing = borrowing.before_borrowing(
                    problem, ascent, scores, y, state.unit, is_given
                )
            evidence = borrowing.evidence_for(problem, ascent, scores, state.coefficients)
            step = borrowing.shrunk_worth(evidence, trait.borrowed.groups) - state.coefficients
            gain = step @ evidence.information @ step / 2
            if has_moved := bool(gain > _LEAST_GAIN * state.gain_factor):
                state.coefficients = state.coefficients + step
        if trait.likelihood.is_revised:
            fit = self._sample_fit(problem, state, ascent.best.residual)
            if working := trait.likelihood.revised(state.working, fit):
                state.working, has_moved = working, True
        return has_moved

    def _unweighted(
        self, variances: posterior.Variances, finished: Finished
    ) -> posterior.Variances:
        """In the population. The weights of a disease are lowest where its scores are extreme."""
        problem, state, ascent, _ = finished
        fixed_effects, design = self._weigh(state.working)
        level = 1.0 if state.working.weights is None else float(state.working.weights.mean())
        weighted = design.gather(problem.design.times(ascent.best.beta[None]))[0]
        found = float(np.mean(self._fixed_effects.unexplained(weighted / fixed_effects.roots) ** 2))
        uncertain = max(variances.sparse - float(np.mean(weighted**2)), 0.0)
        return variances._replace(
            sparse=found + uncertain / level, background=variances.background / level
        )

    def _result(self, trait: Trait, finished: Finished) -> Fit:
        problem, state, ascent, averages = finished
        variances = posterior.variances_of(problem, ascent)
        if noise := trait.likelihood.latent_noise:
            variances = self._unweighted(variances, finished)._replace(noise=noise / state.unit**2)
        return Fit(
            self._estimates(finished),
            self._summary(finished, variances),
            sum(variances) * state.unit**2,
            state.working,
            self._sample_fit(problem, state, averages.point.residual),
            state.coefficients,
            state.before_borrowing,
        )
