"""The course of a fit, whether it is from genotypes or from summary statistics.

1. Run the variational fit until it roughly settles.
2. Revise what is built into X and y: the variants' priors, a disease's working response and
   weights, and the coefficients of external scores. If any has moved, go back to 1.
3. Run the variational fit until it converges.
4. If the fit is to be averaged, run ridge regression, the Gibbs chains and, for a trait with heavy
   tails, the early-stopped fit. Take their weighted average (``inference.model_averaging``).
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from mrash_cli.engine.design.lanczos import QUICK_RATIO
from mrash_cli.engine.inference import model_averaging, sampling
from mrash_cli.engine.inference.ascent import converge
from mrash_cli.engine.inference.posterior import Posterior, variational_posterior
from mrash_cli.engine.inference.start import new_ascent, start_from_elastic_net
from mrash_cli.engine.inference.state import Ascent, Point, Problem
from mrash_cli.engine.priors.derivatives import prior_derivatives
from mrash_cli.engine.problem_setup import FitState, ProblemSetup, ScaledProblem
from mrash_cli.engine.solution import Solution, VariantColumns

Trait = TypeVar("Trait")
Result = TypeVar("Result")

# Once the variants' priors are learned, they change again only for this gain in log evidence for
# each sample: 0.0003 of R². A smaller one is not worth a new set-up.
_LEAST_GAIN_PER_SAMPLE = 1.5e-4


class Solver(ProblemSetup, Generic[Trait, Result]):
    """A subclass supplies the data. A ``Trait`` is its input, and a ``Result`` its answer."""

    columns: VariantColumns

    @abstractmethod
    def _averaged_sweeps(self) -> int:
        """The sweeps of the chains that are averaged, or 0 if the fit is not to be averaged."""

    @abstractmethod
    def _first_state(self, trait: Trait) -> FitState: ...

    @abstractmethod
    def _target(self, trait: Trait, state: FitState) -> np.ndarray:
        """y in the form of the design's residual: the residual when all effects are 0."""

    @abstractmethod
    def _result(self, trait: Trait, solution: Solution) -> Result: ...

    def _start(
        self, scaled: ScaledProblem, trait: Trait, state: FitState, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first effects, and a mask of the columns to keep out of the mixture."""
        width = scaled.problem.design.width
        return np.zeros(width), np.zeros(width, bool)

    def _is_revised(self, trait: Trait) -> bool:
        """Whether there is anything for step 2 to learn."""
        return self.features.are_learned

    def _revise_trait(self, problem: Problem, trait: Trait, state: FitState) -> bool:
        """Revise the working response and the external scores' coefficients. True if any moved."""
        return False

    def _rejects(self, scaled: ScaledProblem, state: FitState, point: Point) -> bool:
        """Whether these effects are implausible. If so, ``state`` is changed for a new attempt."""
        return False

    def fit(
        self,
        traits: Sequence[Trait],
        resumed: list[FitState] | None = None,
        after_sweep: Callable[[list[FitState]], None] = lambda _: None,
    ) -> list[Result]:
        """Fit each trait. Those that have the same problem share each pass over the data.

        ``after_sweep`` is given states from which ``resumed`` can go on, to the very same results.
        """
        states = resumed or [self._first_state(trait) for trait in traits]
        results: dict[int, Result] = {}
        while waiting := [k for k in range(len(traits)) if k not in results]:
            # After a resume, traits on one problem may have come unequally far in their chains.
            keys = [(state.problem_key(), state.chains and state.chains.sweeps) for state in states]
            batch = [k for k in waiting if keys[k] == keys[waiting[0]]]
            finished = self._advance(
                [traits[k] for k in batch], [states[k] for k in batch], lambda: after_sweep(states)
            )
            if finished:
                results.update(zip(batch, finished, strict=True))
        return [results[k] for k in range(len(traits))]

    def _advance(
        self, traits: list[Trait], states: list[FitState], after_sweep: Callable[[], None]
    ) -> list[Result] | None:
        """Take traits that share a problem as far as they can go on it.

        Returns their results, or None if the states must be advanced again: after a preliminary fit
        (step 2), or after a fit was rejected.
        """
        scaled = self.problem_for(states[0])
        problem = scaled.problem
        targets = [self._target(trait, state) for trait, state in zip(traits, states, strict=True)]
        ascents = self._ready_ascents(scaled, traits, states, targets)
        converge(problem, ascents, after_sweep)
        if self._restarts_any(scaled, states, [ascent.best for ascent in ascents]):
            return None
        if any(ascent.is_preliminary for ascent in ascents):
            for trait, state, ascent in zip(traits, states, ascents, strict=True):
                if ascent.is_preliminary:
                    self._revise(scaled, trait, state, ascent)
            return None

        posteriors = self._posteriors(problem, states, ascents, targets, after_sweep)
        if self._restarts_any(scaled, states, [posterior.point for posterior in posteriors]):
            return None
        results = []
        for trait, state, ascent, posterior in zip(
            traits, states, ascents, posteriors, strict=True
        ):
            solution = Solution(
                problem=problem,
                state=state,
                ascent=ascent,
                posterior=posterior,
                columns=self.columns,
                column_scales=scaled.column_scales,
                annotation_names=self.features.names,
            )
            results.append(self._result(trait, solution))
        return results

    def _restarts_any(
        self, scaled: ScaledProblem, states: list[FitState], points: list[Point]
    ) -> bool:
        """Reset each state whose point is rejected. True if there was one.

        The fit begins anew, since going on from a rejected one would keep its effects.
        """
        has_restarted = False
        for state, point in zip(states, points, strict=True):
            if self._rejects(scaled, state, point):
                state.ascent = state.ridge = state.chains = None
                state.scaling = self.features.first()
                state.revisions = 0
                has_restarted = True
        return has_restarted

    def _ready_ascents(
        self,
        scaled: ScaledProblem,
        traits: list[Trait],
        states: list[FitState],
        targets: list[np.ndarray],
    ) -> list[Ascent]:
        """Each trait's variational fit: a new one, or its last one moved to a revised problem."""
        problem = scaled.problem
        ascents = []
        new = []
        for trait, state, y in zip(traits, states, targets, strict=True):
            working = state.working
            sigma2 = None if working.sigma2 is None else working.sigma2 / state.unit**2
            if state.ascent is None:
                beta, background_only = self._start(scaled, trait, state, y)
                state.ascent = new_ascent(
                    problem, y, beta, sigma2, background_only, working.max_variance
                )
                state.ascent.is_preliminary = self._is_revised(trait) or problem.is_quick
                new.append(state.ascent)
            elif state.has_stale_residual:
                _move_to_problem(problem, state.ascent, y, sigma2)
                state.has_stale_residual = False
            ascents.append(state.ascent)
        if new and self.settings.init == "auto":
            start_from_elastic_net(problem, new)
        return ascents

    def _revise(self, scaled: ScaledProblem, trait: Trait, state: FitState, ascent: Ascent) -> None:
        """After a preliminary fit, change the problem, or else let the ascent run to its end."""
        problem = scaled.problem
        best = ascent.best
        ascent.sweeps_since_revision = 0
        can_go_on = ascent.iterations < ascent.max_iter
        has_moved = prior_has_moved = False
        if can_go_on:
            has_moved = self._revise_trait(problem, trait, state)
            prior_has_moved = self.features.are_learned and self._revise_prior(problem, state)
            # A quick spectrum is made for genetic variances up to QUICK_RATIO times the noise, and
            # is still close a little beyond that.
            if problem.is_quick and best.tau + best.omega > problem.tau_of(1.3 * QUICK_RATIO):
                state.needs_full_spectrum = has_moved = True
        if prior_has_moved:  # The effects stay as they are in the units of the data.
            new_scales = self.features.factors(state.scaling).column_scales
            ratios = problem.design.pad_columns(scaled.column_scales / new_scales)
            best = replace(best, beta=best.beta * ratios, u=best.u * ratios)
        if has_moved or prior_has_moved:
            state.revisions += 1
            state.has_stale_residual = True
            ascent.trace = []
            ascent.continue_from(best)
        else:
            ascent.is_preliminary = False
            ascent.stop_reason = "" if can_go_on else "max_iter"

    def _revise_prior(self, problem: Problem, state: FitState) -> bool:
        """Take a Newton step in --maf-power and the annotations' log odds. True if they moved."""
        assert state.ascent is not None and state.ascent.posterior is not None
        last = state.ascent.posterior
        p = problem.design.p
        derivatives = prior_derivatives(
            t=last.t[:p],
            d=last.d[:p],
            odds=None if problem.odds is None else problem.odds[:p],
            sigma2=last.sigma2,
            tau=state.ascent.best.tau,
            grid=last.grid,
            pi=last.pi,
        )
        least_gain = 1.0
        if state.scaling.power != self.features.first().power or state.scaling.enrichment.any():
            least_gain = max(1.0, _LEAST_GAIN_PER_SAMPLE * problem.design.observations)
        state.scaling, has_moved = self.features.revised(
            state.scaling, derivatives, least_gain * state.gain_factor
        )
        return has_moved

    def _posteriors(
        self,
        problem: Problem,
        states: list[FitState],
        ascents: list[Ascent],
        targets: list[np.ndarray],
        after_sweep: Callable[[], None],
    ) -> list[Posterior]:
        """Step 4, for converged ascents. Without averaging, the chains run only for --draws."""
        sweeps = self._averaged_sweeps()
        draws = self.settings.draws
        # Ridge regression needs no averaging, since its variational fit is exact.
        averaged = [k for k, ascent in enumerate(ascents) if sweeps and not ascent.is_ridge]
        sampled = range(len(ascents)) if draws else averaged

        if sweeps:
            fit_ridge_regressions(problem, states, ascents, after_sweep)

        runs = {}
        for k in sampled:
            state = states[k]
            if not state.chains:
                ridge = state.ridge
                if ridge and not model_averaging.can_start_chain(problem, ascents[k], ridge):
                    ridge = None
                state.chains = sampling.new_chains(ascents[k], ridge, sweeps, draws)
            runs[k] = sampling.Sampled(ascents[k], targets[k], state.chains)
        if runs:
            sampling.sample(problem, list(runs.values()), after_sweep)

        from_chains = sampling.sampled_posteriors(problem, [runs[k] for k in averaged])
        posteriors = dict(zip(averaged, from_chains, strict=True))
        for k, (state, ascent) in enumerate(zip(states, ascents, strict=True)):
            if k not in averaged:
                posteriors[k] = variational_posterior(problem, ascent)
            elif state.ridge:  # The simpler fits need a learned background to fall back on.
                posteriors[k] = model_averaging.average_of_fits(
                    problem, targets[k], ascent, posteriors[k], state.ridge
                )
        return [posteriors[k] for k in range(len(ascents))]


def fit_ridge_regressions(
    problem: Problem, states: list[FitState], ascents: list[Ascent], after_sweep: Callable[[], None]
) -> None:
    """Give each state the fit without the mixture, if its ascent has one and a free background."""
    for state, ascent in zip(states, ascents, strict=True):
        if not state.ridge and not ascent.is_ridge and problem.settings.polygenic == "auto":
            state.ridge = model_averaging.new_ridge_ascent(problem, ascent)
    converge(problem, [state.ridge for state in states if state.ridge], after_sweep)


def _move_to_problem(problem: Problem, ascent: Ascent, y: np.ndarray, sigma2: float | None) -> None:
    """Keep an ascent's effects, for a revised X and y. ``sigma2`` is given if it is known."""
    point = ascent.best
    is_absent = problem.design.d == 0
    point.beta[is_absent] = point.u[is_absent] = 0
    point.residual = y - problem.design.times((point.beta + point.u)[None])[0]
    point.omega = min(point.omega, problem.max_omega)
    if sigma2 is not None:
        point.sigma2 = sigma2
    # After a resume, ``start`` and ``accelerated`` are copies of ``best``, with the old residual.
    ascent.continue_from(point)
