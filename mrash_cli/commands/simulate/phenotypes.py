"""From genetic values to what is observed: numbers or diseases, weighted or repeated."""

from dataclasses import dataclass

import numpy as np

from mrash_cli.commands.simulate import random_data
from mrash_cli.errors import InputError
from mrash_cli.options.simulate import SimulateOptions
from mrash_cli.wording import counted

_PREVALENCE = 0.1
_YEARS = 4
_CHANCE_OF_RECORD = 0.7


@dataclass(frozen=True)
class Design:
    """The rows of the phenotype file."""

    owners: np.ndarray  # For each row, the index of its sample.
    years: np.ndarray | None  # Its year, from 0, if records are repeated.
    weights: np.ndarray | None  # Its weight, which divides the variance of its noise.


def effects_by_year(options: SimulateOptions, effects: np.ndarray) -> np.ndarray:
    """For each trait in turn, a row of further effects for each year, if years are to differ."""
    count = (options.years or _YEARS) if options.year_correlation else 0
    is_causal = np.repeat(effects != 0, count, axis=0)
    return is_causal * np.random.default_rng([options.seed, 2]).standard_normal(is_causal.shape)


class Observer:
    """Turns genetic values into phenotypes, with one design of records for all traits.

    It has random numbers of its own, so a seed gives the same genetics for any kind of trait.
    """

    def __init__(self, options: SimulateOptions, n: int) -> None:
        self._options = options
        self._rng = np.random.default_rng([options.seed, 1])
        owners = np.arange(n)
        years = None
        weights = None
        if options.repeated:
            chances = self._rng.random((n, options.years or _YEARS))
            is_recorded = (chances < _CHANCE_OF_RECORD) | (chances == chances.min(1)[:, None])
            owners, years = np.nonzero(is_recorded)
        if options.weighted:
            weights = self._rng.lognormal(size=len(owners))
            weights *= np.mean(1 / weights)  # The noise keeps its variance, on average.
        self.design = Design(owners, years, weights)

    def observe(
        self, genetic: np.ndarray, by_year: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, dict]:
        """A value for each row, and the true parameters. ``noise`` has variance 1.

        ``by_year`` has the genetic values of the trait's ``effects_by_year``.
        """
        options = self._options
        design = self.design
        sd = random_data.noise_sd(genetic, options.pve)
        truth = {"genetic_variance": genetic.var(), "sigma2": sd**2}
        if design.years is not None:
            repeatability = options.repeatability or (1 + options.pve) / 2
            permanent = sd**2 * (repeatability - options.pve) / (1 - options.pve)
            effects = sd * self._rng.standard_normal(design.years.max() + 1)
            if options.year_correlation and by_year.any():
                variance = genetic.var() * (1 / options.year_correlation - 1)
                by_year = by_year * np.sqrt(variance / by_year.var(1, keepdims=True))
                interactions = by_year[design.years, design.owners]
            else:
                interactions = 0.0
            genetic = (genetic + permanent**0.5 * noise)[design.owners] + effects[design.years]
            genetic += interactions
            noise = random_data.draw(options.noise, len(genetic), self._rng)
            sd = (sd**2 - permanent) ** 0.5
            truth |= {
                "repeatability": repeatability,
                "sigma2_permanent": permanent,
                "sigma2_record": sd**2,
                "year_effects": effects,
            }
        y = genetic + sd * (noise if design.weights is None else noise / np.sqrt(design.weights))
        if options.family == "binomial":
            y = _cases(y, options.prevalence or _PREVALENCE)
            truth["n_cases"] = y.sum()
        return y, truth


def _cases(liability: np.ndarray, prevalence: float) -> np.ndarray:
    """1 for the share ``prevalence`` of samples with the highest liability, and 0 for the rest."""
    n = len(liability)
    count = round(prevalence * n)
    if not 0 < count < n:
        raise InputError(
            f"A prevalence of {prevalence:g} leaves no {'control' if count else 'case'} among "
            f"{counted(n, 'sample')}. Change --prevalence, or use more samples."
        )
    return (liability >= np.sort(liability)[-count]).astype(np.int64)
