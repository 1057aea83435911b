"""The course of a fit, whatever its data: climb, revise the problem, climb on, and average.

What would change the design itself is learned between climbs: the scales of the variants, the
weights of the samples, and the worth of borrowed scores.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mrash_cli.engine.design.lanczos import QUICK_REACH
from mrash_cli.engine.inference import posterior, sampling
from mrash_cli.engine.inference.ascent import climb
from mrash_cli.engine.inference.hedge import Hedge, begin_ridge
from mrash_cli.engine.inference.sampling import Averages
from mrash_cli.engine.inference.start import begin, choose_among_correlated
from mrash_cli.engine.inference.state import Ascent, Point, Problem
from mrash_cli.engine.priors import grid as grids
from mrash_cli.engine.priors.scaling import UNKNOWN_SE, scores_of
from mrash_cli.engine.problem_setup import FitState, ProblemSetup
from mrash_cli.engine.results import Estimates, FitSummary

Trait = TypeVar("Trait")
Result = TypeVar("Result")

_NOTICED = 1.5e-4  # Log evidence for each sample.


class Finished(NamedTuple):
    problem: Problem
    state: FitState
    ascent: Ascent
    averages: Averages


class Solver(ProblemSetup, Generic[Trait, Result]):
    """The columns are the variants ``varying`` out of ``count``, each times its ``scale``."""

    count: int
    varying: np.ndarray
    scale: np.ndarray
    mean: np.ndarray
    warnings: list[str]

    @abstractmethod
    def _sweeps_worth_averaging(self) -> tuple[int, bool]:
        """How many, and whether they are worth their cost if nobody asks."""

    @abstractmethod
    def _first_state(self, trait: Trait) -> FitState: ...

    @abstractmethod
    def _target(self, problem: Problem, trait: Trait, state: FitState) -> np.ndarray: ...

    @abstractmethod
    def _result(self, trait: Trait, finished: Finished) -> Result: ...

    def _start(
        self, problem: Problem, trait: Trait, state: FitState, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first effects, and a mask of the columns to keep out of the mixture."""
        return np.zeros(problem.design.width), np.zeros(problem.design.width, bool)

    def _is_revised(self, trait: Trait) -> bool:
        return self.features.are_learned

    def _revise_trait(self, problem: Problem, trait: Trait, state: FitState) -> bool:
        """Change the working response or the worth of borrowed scores, if need be."""
        return False

    def _rejects(self, state: FitState, point: Point) -> bool:
        """Whether the fit must begin again, on the problem that ``state`` has been changed to."""
        return False

    def _kurtosis(self, problem: Problem, ascent: Ascent) -> float:
        """Of the noise, where the data show it."""
        return 3.0

    def fit(
        self,
        traits: Sequence[Trait],
        resumed: list[FitState] | None = None,
        after_sweep: Callable[[list[FitState]], None] = lambda _: None,
    ) -> list[Result]:
        """Traits that pose the same problem share each pass over the data."""
        states = resumed or [self._first_state(trait) for trait in traits]
        results: dict[int, Result] = {}
        while waiting := [k for k in range(len(traits)) if k not in results]:
            # After a resume, traits on one problem may have come unequally far in their chains.
            keys = [(own.problem_key(), own.chains and own.chains.sweeps) for own in states]
            batch = [k for k in waiting if keys[k] == keys[waiting[0]]]
            pairs = [(traits[k], states[k]) for k in batch]
            for place, result in self._advance(pairs, lambda: after_sweep(states)).items():
                results[batch[place]] = result
        return [results[k] for k in range(len(traits))]

    def _advance(
        self, pairs: list[tuple[Trait, FitState]], after_sweep: Callable[[], None]
    ) -> dict[int, Result]:
        """Climb on one problem. Traits are finished once none of those here will change it."""
        problem = self.problem_for(pairs[0][1])
        targets = [self._target(problem, *pair) for pair in pairs]
        ascents = self._set_out(problem, pairs, targets)
        climb(problem, ascents, after_sweep)
        states = [state for _, state in pairs]
        if self._begins_again(states, [ascent.best for ascent in ascents]):
            return {}
        if any(ascent.is_rough for ascent in ascents):
            for pair, ascent in zip(pairs, ascents, strict=True):
                if ascent.is_rough:
                    self._revise(problem, *pair, ascent)
            return {}
        averages = self._average(problem, states, ascents, targets, after_sweep)
        if self._begins_again(states, [own.point for own in averages]):
            return {}
        ends = zip(pairs, ascents, averages, strict=True)
        return {
            place: self._result(trait, Finished(problem, state, ascent, own))
            for place, ((trait, state), ascent, own) in enumerate(ends)
        }

    def _begins_again(self, states: list[FitState], points: list[Point]) -> bool:
        """Forget the fits that are rejected. Going on from one would keep its effects."""
        rejected = [own for own, at in zip(states, points, strict=True) if self._rejects(own, at)]
        for state in rejected:
            state.ascent = state.ridge = state.chains = None
            state.scaling, state.revisions = self.features.first(), 0
        return bool(rejected)

    def _set_out(
        self, problem: Problem, pairs: list[tuple[Trait, FitState]], targets: list[np.ndarray]
    ) -> list[Ascent]:
        ascents, fresh = [], []
        for (trait, state), y in zip(pairs, targets, strict=True):
            if state.ascent is None:
                beta, background_only = self._start(problem, trait, state, y)
                sigma2 = state.working.sigma2 and state.working.sigma2 / state.unit**2
                state.ascent = begin(
                    problem, y, beta, sigma2, background_only, state.working.widest
                )
                state.ascent.is_rough = self._is_revised(trait) or problem.is_quick
                fresh.append(state.ascent)
            elif state.has_moved:
                point, absent = state.ascent.best, problem.design.d == 0
                point.beta[absent] = point.u[absent] = 0
                point.residual = y - problem.design.times((point.beta + point.u)[None])[0]
                if known := state.working.sigma2:
                    point.sigma2 = known / state.unit**2
                point.omega, state.has_moved = min(point.omega, problem.max_omega), False
                state.ascent.continue_from(point)  # A checkpoint has made three points of one.
            ascents.append(state.ascent)
        if fresh and self.settings.init == "auto":
            choose_among_correlated(problem, fresh)
        return ascents

    def _revise(self, problem: Problem, trait: Trait, state: FitState, ascent: Ascent) -> None:
        """After a rough climb, change the problem or else let the climb go on to its end."""
        best, last, p = ascent.best, ascent.posterior, problem.design.p
        assert last is not None
        before, ascent.turn = state.scaling, 0
        if ascent.iterations < self.settings.max_iter:
            state.has_moved = self._revise_trait(problem, trait, state)
            if self.features.are_learned:
                odds = None if problem.odds is None else problem.odds[:p]
                prior = last.sigma2, best.tau, last.grid, last.pi
                scores = scores_of(last.t[:p], last.d[:p], odds, *prior)
                if problem.spectrum:
                    errors = problem.spectrum.errors_at(best.tau + best.omega)[:p]
                    scores = scores._replace(correction=errors / 2)
                # Once learned, they are changed again only if predictions could notice.
                is_new = before.power == self.features.first().power and not before.enrichment.any()
                least = 1.0 if is_new else max(1.0, _NOTICED * problem.design.observations)
                least *= state.gain_factor
                state.scaling, has_moved = self.features.revised(before, scores, least)
                state.has_moved |= has_moved
            if problem.is_quick and best.tau + best.omega > problem.tau_of(1.3 * QUICK_REACH):
                state.has_outgrown = state.has_moved = True
        if state.has_moved:
            ratio = problem.design.pad_columns(self._factors(before) / self._factors(state.scaling))
            ascent.trace, state.revisions = [], state.revisions + 1
            ascent.continue_from(replace(best, beta=best.beta * ratio, u=best.u * ratio))
        else:
            ascent.is_rough = False
            ascent.stop_reason = "" if ascent.iterations < self.settings.max_iter else "max_iter"

    def _average(
        self,
        problem: Problem,
        states: list[FitState],
        ascents: list[Ascent],
        targets: list[np.ndarray],
        after_sweep: Callable[[], None],
    ) -> list[Averages]:
        sweeps, draws = self._averaged_sweeps(), self.settings.draws
        for state, ascent in zip(states, ascents, strict=True):
            state.ridge = state.ridge or (begin_ridge(problem, ascent) if sweeps else None)
        climb(problem, [state.ridge for state in states if state.ridge], after_sweep)
        hedges, chains = [], []
        for state, ascent in zip(states, ascents, strict=True):
            hedges.append(Hedge.of(ascent, state.ridge, partial(self._kurtosis, problem)))
            if sweeps or draws:
                starts = hedges[-1].starts(ascent.best)
                state.chains = state.chains or sampling.begin_chains(starts, sweeps, draws)
                chains.append(state.chains)
        if chains:
            sampling.sample(problem, ascents, targets, chains, after_sweep)
        if not sweeps:
            return [posterior.variational(problem, ascent) for ascent in ascents]
        averages = sampling.averages(problem, ascents, targets, chains)
        for k, (hedge, ascent) in enumerate(zip(hedges, ascents, strict=True)):
            early = hedge.early(problem, ascent, targets[k], states[k].working.widest)
            averages[k] = averages[k]._replace(
                point=hedge.blend(averages[k].point, ascent.best, early)
            )
        return averages

    def _averaged_sweeps(self) -> int:
        sweeps, is_worth_it = self._sweeps_worth_averaging()
        return sweeps * {"on": True, "auto": is_worth_it, "off": False}[self.settings.average]

    def by_variant(self, values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """From the design's columns, in the last axis, to all variants."""
        result = np.full((*values.shape[:-1], self.count), fill, values.dtype)
        result[..., self.varying] = values[..., : len(self.varying)]
        return result

    def _estimates(self, finished: Finished) -> Estimates:
        problem, state, ascent, (point, sd, pip, lfsr) = finished
        units = problem.design.pad_columns(state.unit * self.scale * self._factors(state.scaling))
        units *= problem.design.d > 0
        estimates = Estimates(
            mean=self.mean,
            beta=self.by_variant((point.beta + point.u) * units),
            beta_sparse=self.by_variant(point.beta * units),
            sd=self.by_variant(sd * units),
            pip=self.by_variant(pip),
            lfsr=self.by_variant(lfsr, 1.0),
        )
        if not self.settings.draws or not state.chains:
            return estimates
        errors = (state.chains.draws - (point.beta + point.u).astype(np.float32)) * units.astype(
            np.float32
        )
        prior_sd = np.sqrt(posterior.prior_variances(problem, ascent, finished.averages)) * units
        return replace(estimates, draws=self.by_variant(errors), prior_sd=self.by_variant(prior_sd))

    def _summary(self, finished: Finished, variances: posterior.Variances) -> FitSummary:
        problem, state, ascent, _ = finished
        best, unit, whole = ascent.best, state.unit, sum(variances)
        assert ascent.posterior is not None
        trace = (np.array(ascent.trace) - problem.dimension * np.log(unit)).tolist()
        errors = state.scaling.enrichment_se
        return FitSummary(
            n_variants=self.count,
            n_constant=self.count - int(np.count_nonzero(problem.design.d)),
            n_background_only=int(ascent.background_only.sum()),
            sigma2=float(best.sigma2 * unit**2),
            grid=ascent.grid.tolist(),
            pi=best.pi.tolist(),
            polygenic_variance=float(variances.background * unit**2),
            tau=float(best.tau),
            omega=float(best.omega),
            pve_sparse=float(variances.sparse / whole),
            pve_polygenic=float(variances.background / whole),
            typical_d=grids.typical(ascent.posterior.d),
            elbo=trace[-1],
            elbo_correction=posterior.elbo_correction(problem, ascent),
            elbo_exact=problem.spectrum is None or problem.spectrum.exact,
            elbo_trace=trace,
            iterations=ascent.iterations,
            converged=ascent.stop_reason != "max_iter",
            stop_reason=ascent.stop_reason,
            warnings=self.warnings + posterior.doubts(problem, ascent),
            maf_power=-1.0 if self.settings.standardize else state.scaling.power,
            maf_power_se=state.scaling.power_se,
            averaged_sweeps=self._averaged_sweeps(),
            enrichment={
                name: {
                    "log_odds": float(value),
                    "se": None if errors is None or errors[k] == UNKNOWN_SE else float(errors[k]),
                }
                for k, (name, value) in enumerate(
                    zip(self.features.names, state.scaling.enrichment, strict=True)
                )
            },
        )
