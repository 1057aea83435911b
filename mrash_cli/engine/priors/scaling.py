"""How the prior differs between variants: by their variance, and by their annotations.

A variant's *size* multiplies the prior variance of its effect. It is a power of the variance of its
dosage. Its *odds* of a sparse effect are log-linear in its annotations. The background is a sum of
many small effects, so its variance goes with both. The power and the annotations' coefficients,
the *enrichments*, are learned by Newton steps on the log evidence.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.priors import grid
from mrash_cli.engine.priors.derivatives import Derivatives
from mrash_cli.engine.priors.shared_variance import covariance, integrate_out, learned_variances

# The normal prior of the power, about what human traits show. It decides where the data can't, as
# in a cross. Learning the power gains 0.027 of r² if rare variants have larger effects.
USUAL_POWER, _POWER_SD = -0.25, 0.3
_POWER_RANGE = -1.5, 0.75  # Well beyond the usual -1 to 0. It stops a power that runs away.
# Each new power needs a new set-up. So it lies on a lattice, where traits can share that, and does
# not move by less than predictions could show.
_POWER_LATTICE, _LEAST_POWER_MOVE = 0.125, 0.15
_POWER_DAMPING = 0.8  # A whole Newton step overshoots, from -0.25 past -1.
# With a learned power, a variance counts as at least this share of the typical one: the power says
# nothing of rarer variants.
_LEAST_VARIANCE = 0.01
# Limits of a variant's log odds, and of their change in one step. They keep an annotation with a
# few extreme values from giving those variants all of the prior.
_MAX_LOG_ODDS, _MAX_STEP = 5.0, 2.0
_LEAST_WINDOWS = 100  # In which the information is measured. Each holds most of its own LD.
_FLAT = 1e4  # A prior variance so large that the prior is nearly flat.
UNKNOWN_SE = 1e30  # Of an annotation that is constant among the variants of a fit.
_CHUNK = 1 << 15  # Variants whose annotations are copied at once.


@dataclass
class Scaling:
    """The parameters of the variants' sizes and odds, and their standard errors once learned."""

    power: float
    enrichment: np.ndarray  # Log odds for one unit of each annotation.
    power_se: float | None = None
    enrichment_se: np.ndarray | None = None


class PriorFactors(NamedTuple):
    """A value for each variant. Each array leaves the total prior variance as it was."""

    sizes: np.ndarray
    odds: np.ndarray | None  # None if they are all 1.

    @property
    def column_scales(self) -> np.ndarray:
        """What each column is multiplied by, so that all have the same background variance."""
        return np.sqrt(self.sizes if self.odds is None else self.sizes * self.odds)


class Annotated(NamedTuple):
    """Annotations of some variants. Variant j has the column ``places[j]`` of the values."""

    names: list[str]
    values: np.ndarray  # Annotations x variants, with NaN if unknown. Many fits share them.
    places: np.ndarray

    def take(self, variants: np.ndarray) -> "Annotated":
        return self._replace(places=self.places[variants])


def _known_mean(values: np.ndarray) -> float:
    return float(np.nansum(values, dtype=np.float64) / (np.sum(~np.isnan(values)) or 1))


class Features:
    """What the variants' priors depend on: the variance of each column, and its annotations.

    The power is learned if it is None.
    """

    def __init__(
        self, variances: np.ndarray, power: float | None, annotated: Annotated | None
    ) -> None:
        p = len(variances)
        if annotated is None:
            annotated = Annotated([], np.empty((0, p)), np.arange(p))
        self.names, self._annotations, self._places = annotated
        self._variances = variances
        self._given_power = power
        floor = _LEAST_VARIANCE * grid.typical(variances) if power is None else 0.0
        self._log_variances = np.log(np.maximum(variances, floor))
        self._log_variances -= np.average(self._log_variances, weights=variances)
        self._means = np.array([_known_mean(row[self._places]) for row in self._annotations])
        self.are_learned = power is None or len(self.names) > 0

    def first(self) -> Scaling:
        """Before anything is learned."""
        power = USUAL_POWER if self._given_power is None else self._given_power
        return Scaling(power, np.zeros(len(self._annotations)))

    def _centred(self, part: slice) -> np.ndarray:
        """Annotations x variants of ``part``, less their means. A missing value becomes 0."""
        values = self._annotations[:, self._places[part]]
        return np.nan_to_num(values - self._means[:, None].astype(values.dtype), copy=False)

    def _log_odds(self, enrichment: np.ndarray) -> np.ndarray:
        starts = range(0, len(self._places), _CHUNK)
        return np.concatenate([enrichment @ self._centred(slice(at, at + _CHUNK)) for at in starts])

    def factors(self, scaling: Scaling) -> PriorFactors:
        """Each variant's size and odds. It takes a pass over all annotations, so keep it."""
        sizes = np.exp(scaling.power * self._log_variances)
        if scaling.power:
            sizes /= np.average(sizes, weights=self._variances)
        if not scaling.enrichment.any():
            return PriorFactors(sizes, None)
        odds = np.exp(np.clip(self._log_odds(scaling.enrichment), -_MAX_LOG_ODDS, _MAX_LOG_ODDS))
        return PriorFactors(sizes, odds / np.average(odds, weights=sizes * self._variances))

    def _gradient_and_information(self, derivatives: Derivatives) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and information of the log evidence, in annotations + 4 parameters.

        Those are each enrichment, the power, and the logs of three factors common to all variants:
        of the background's variance, the mixture's variances and the odds. The information is the
        variance of the gradient between windows of the genome, which allows for LD.
        """
        p = len(self._places)
        annotations = len(self._annotations)
        windows = min(p, max(_LEAST_WINDOWS, 20 * (annotations + 4)))
        edges = np.arange(windows + 1) * p // windows
        background, size, odds = derivatives
        by_window = np.zeros((windows, annotations + 4))
        last_four = [self._log_variances * (background + size), background, size, odds]
        by_window[:, annotations:] = np.add.reduceat(last_four, edges[:-1], axis=1).T
        if annotations:
            in_log_odds = background + odds
            for window, (start, stop) in enumerate(pairwise(edges)):
                part = slice(start, stop)
                by_window[window, :annotations] = self._centred(part) @ in_log_odds[part]
        centred = by_window - by_window.mean(0)
        information = centred.T @ centred
        if annotations:
            information = self._shrunk_information(information, centred[:, -3] + centred[:, -1])
        return by_window.sum(0), information

    @cached_property
    def _correlations(self) -> np.ndarray:
        """Between the annotations, in a sample of the variants."""
        values = self._centred(slice(None, None, 1 + len(self._places) // _CHUNK)).astype(float)
        values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)
        correlations = values @ values.T
        np.fill_diagonal(correlations, 1)
        return correlations

    def _shrunk_information(self, information: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """Shrink the information towards what the annotations' own correlations imply.

        ``signals`` has each window's centred gradient in the log odds of all its variants. It gives
        an effective number of loci, (Σ s²)² / Σ s⁴. The measured information is weighted by that,
        and the implied one by the number of annotations. With more annotations than loci, some mix
        of useless ones would otherwise pick out every locus.
        """
        count = len(self._annotations)
        squares = signals**2
        loci = squares.sum() ** 2 / max(squares @ squares, 1e-300)
        sds = np.sqrt(np.diag(information)[:count])
        plain = np.zeros_like(information)
        plain[:count, :count] = np.outer(sds, sds) * self._correlations
        plain[count:, count:] = information[count:, count:]
        return (loci * information + count * plain) / (loci + count)

    def revised(
        self, now: Scaling, derivatives: Derivatives, least_gain: float
    ) -> tuple[Scaling, bool]:
        """The next values with their standard errors, and whether they have moved.

        They move only for a gain of ``least_gain`` in log evidence. Vectors here have an entry for
        each enrichment, and a last one for the power.
        """
        gradient, information = self._gradient_and_information(derivatives)
        # The three common factors are nuisance parameters: the variational fit learns τ and π.
        information, gradient = integrate_out(information, gradient, np.full(3, _FLAT))
        # The power is measured from its prior mean, so that all priors are centred on 0.
        current = np.append(now.enrichment, now.power - self.first().power)
        score_vector = gradient + information @ current

        prior_variances = np.array([_POWER_SD**2 if self._given_power is None else 0.0])
        errors = None
        if len(now.enrichment):
            learned, errors = _enrichment_prior(information, score_vector, prior_variances)
            prior_variances = np.append(learned, prior_variances)
        posterior_covariance = covariance(information, prior_variances)
        to_optimum = posterior_covariance @ score_vector - current

        step = to_optimum.copy()
        if len(now.enrichment):
            largest_change = np.quantile(np.abs(self._log_odds(step[:-1])), 0.999)
            step[:-1] /= max(1, largest_change / _MAX_STEP)
        power, power_se = now.power, None
        if self._given_power is None:
            wanted = float(np.clip(now.power + _POWER_DAMPING * step[-1], *_POWER_RANGE))
            power_se = float(np.hypot(np.sqrt(posterior_covariance[-1, -1]), wanted - now.power))
            if abs(wanted - now.power) > _LEAST_POWER_MOVE:
                power = _POWER_LATTICE * round(wanted / _POWER_LATTICE)
        step[-1] = to_optimum[-1] = power - now.power
        if step @ information @ (to_optimum - step / 2) < least_gain:
            return Scaling(now.power, now.enrichment, power_se, errors), False
        return Scaling(float(power), now.enrichment + step[:-1], power_se, errors), True


def _enrichment_prior(
    information: np.ndarray, score_vector: np.ndarray, power_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each enrichment's learned prior variance, and its standard error without that prior."""
    information, score_vector = integrate_out(information, score_vector, power_variance)
    count = len(score_vector)
    is_known = np.diag(information) > 0
    flat = np.divide(_FLAT, np.diag(information), out=np.zeros(count), where=is_known)
    errors = np.where(is_known, np.sqrt(np.diag(covariance(information, flat))), UNKNOWN_SE)
    return learned_variances(information, score_vector), errors
