"""How the prior differs between variants: by their variance, and by their annotations.

A variant's effect has its prior variance multiplied by its *size*, a power of its variance. Its
*odds* of an effect are log-linear in its annotations. The background is a sum of many small
effects, so it goes with both. Both are learned by Newton steps on the marginal likelihood.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.priors import grid
from mrash_cli.engine.priors.shared_variance import covariance, learned_variances, without

USUAL_POWER, _POWER_SD = -0.25, 0.3  # The prior of the power.
_POWER_RANGE, _POWER_STEP = (-1.5, 0.75), 0.125  # Traits with the same power share their set-up.
_LEAST_POWER_MOVE = 0.15  # Less is not worth a new set-up.
_CAUTION = 0.8  # A whole Newton step in the power overshoots.
_LEAST_VARIANCE = 0.01  # Of the typical one. A learned power says nothing of rarer variants.
_MAX_LOG_ODDS, _MAX_STEP = 5.0, 2.0
_WINDOWS = 100  # At least. Each is long enough for most LD to stay inside it.
_WIDE = 1e4  # A prior variance that says nothing.
UNKNOWN_SE = 1e30  # Of an annotation that is constant among the variants of a fit.
_CHUNK = 1 << 15


@dataclass
class Scaling:
    power: float
    enrichment: np.ndarray  # Log odds for one unit of each annotation.
    power_se: float | None = None
    enrichment_se: np.ndarray | None = None


class Scores(NamedTuple):
    """For each column, the slope of the log evidence in the log of three parts of its prior."""

    background: np.ndarray
    size: np.ndarray
    odds: np.ndarray
    correction: np.ndarray | None = None  # Noisy. To be added, where the d were estimated.


def _known_mean(values: np.ndarray) -> float:
    return float(np.nansum(values, dtype=np.float64) / (np.sum(~np.isnan(values)) or 1))


class Annotated(NamedTuple):
    """Variant j has column ``places[j]`` of the values, which are shared and NaN if unknown."""

    names: list[str]
    values: np.ndarray
    places: np.ndarray

    def take(self, variants: np.ndarray) -> "Annotated":
        return self._replace(places=self.places[variants])


class Features:
    """What is known of each variant. The power is learned if it is None."""

    def __init__(
        self, variances: np.ndarray, power: float | None, annotated: Annotated | None
    ) -> None:
        none = Annotated([], np.empty((0, len(variances))), np.arange(len(variances)))
        self.names, annotations, places = annotated or none
        self._variances, self._annotations, self._places = variances, annotations, places
        self._power = power
        floor = _LEAST_VARIANCE * grid.typical(variances) if power is None else 0.0
        self._logs = np.log(np.maximum(variances, floor))
        self._logs -= np.average(self._logs, weights=variances)
        self._means = np.array([_known_mean(row[places]) for row in annotations])
        self.are_learned = power is None or len(annotations) > 0

    def first(self) -> Scaling:
        power = USUAL_POWER if self._power is None else self._power
        return Scaling(power, np.zeros(len(self._annotations)))

    def _centred(self, part: slice) -> np.ndarray:
        """A variant without a value counts as the average one."""
        values = self._annotations[:, self._places[part]]
        return np.nan_to_num(values - self._means[:, None].astype(values.dtype), copy=False)

    def _log_odds(self, enrichment: np.ndarray) -> np.ndarray:
        starts = range(0, len(self._places), _CHUNK)
        return np.concatenate([enrichment @ self._centred(slice(at, at + _CHUNK)) for at in starts])

    def sizes_and_odds(self, scaling: Scaling) -> tuple[np.ndarray, np.ndarray | None]:
        """Each leaves the total variance as it was."""
        sizes = np.exp(scaling.power * self._logs)
        sizes /= np.average(sizes, weights=self._variances) if scaling.power else 1
        if not scaling.enrichment.any():
            return sizes, None
        odds = np.exp(np.clip(self._log_odds(scaling.enrichment), -_MAX_LOG_ODDS, _MAX_LOG_ODDS))
        return sizes, odds / np.average(odds, weights=sizes * self._variances)

    def _slope_and_information(self, scores: Scores) -> tuple[np.ndarray, np.ndarray]:
        """For the annotations, the power and the three overall levels.

        The information is the variance of the slope, measured over windows, which allows for LD.
        """
        p, count = len(self._places), len(self._annotations) + 4
        windows = min(p, max(_WINDOWS, 20 * count))
        edges, sums = np.arange(windows + 1) * p // windows, np.zeros((2, windows, count))
        background, size, odds, correction = scores
        correction = np.zeros(p) if correction is None else correction
        rows = [self._logs * (background + size), background, size, odds]
        sums[0, :, -4:] = np.add.reduceat(rows, edges[:-1], axis=1).T
        sums[1, :, -4] = np.add.reduceat(self._logs * correction, edges[:-1])
        by_odds = np.array([background + odds, correction])
        for window in range(windows if count > 4 else 0):
            part = slice(edges[window], edges[window + 1])
            sums[:, window, :-4] = by_odds[:, part] @ self._centred(part).T
        (slope, bias), (centred, noise) = sums.sum(1), sums - sums.mean(1, keepdims=True)
        information, noise = centred.T @ centred, (noise**2).sum(0)
        if count > 4:
            information = self._steadied(information, centred[:, -3] + centred[:, -1])
        # A correction counts as far as it stands out of its own noise, which it then brings along.
        share = np.maximum(1 - 2 * noise / np.maximum(bias**2, 1e-300), 0)
        kept = 1 / (1 + share**2 * noise / np.maximum(np.diag(information), 1e-300))
        return kept * (slope + share * bias), information * np.sqrt(np.outer(kept, kept))

    @cached_property
    def _correlations(self) -> np.ndarray:
        values = self._centred(slice(None, None, 1 + len(self._places) // _CHUNK)).astype(float)
        values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)
        correlations = values @ values.T
        np.fill_diagonal(correlations, 1)
        return correlations

    def _steadied(self, information: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """Lean to the annotations' own correlations, as far as few windows hold all the signal.

        With more annotations than loci, some mix of useless ones would pick out every locus.
        """
        count, squares = len(self._annotations), signals**2
        loci = squares.sum() ** 2 / max(squares @ squares, 1e-300)
        sd, plain = np.sqrt(np.diag(information)[:count]), np.zeros_like(information)
        plain[:count, :count] = np.outer(sd, sd) * self._correlations
        plain[count:, count:] = information[count:, count:]
        return (loci * information + count * plain) / (loci + count)

    def revised(self, now: Scaling, scores: Scores, least_gain: float) -> tuple[Scaling, bool]:
        """The next values with their errors, and whether they have moved.

        They move only for a gain of ``least_gain`` in log evidence.
        """
        slope, information = self._slope_and_information(scores)
        information, slope = without(information, slope, np.full(3, _WIDE))
        centre = USUAL_POWER if self._power is None else self._power
        current = np.append(now.enrichment, now.power - centre)
        score_vector = slope + information @ current
        variances = np.array([_POWER_SD**2 if self._power is None else 0.0])
        errors = None
        if count := len(now.enrichment):
            own = without(information, score_vector, variances)
            known = np.diag(own[0]) > 0
            wide = np.divide(_WIDE, np.diag(own[0]), out=np.zeros(count), where=known)
            errors = np.where(known, np.sqrt(np.diag(covariance(own[0], wide))), UNKNOWN_SE)
            variances = np.append(learned_variances(*own, np.zeros(count)), variances)
        spread = covariance(information, variances)
        whole = spread @ score_vector - current
        step = whole.copy()
        if count:
            step[:-1] /= max(1, np.quantile(np.abs(self._log_odds(step[:-1])), 0.999) / _MAX_STEP)
        power, power_se = now.power, None
        if self._power is None:
            wanted = float(np.clip(now.power + _CAUTION * step[-1], *_POWER_RANGE))
            power_se = float(np.hypot(np.sqrt(spread[-1, -1]), wanted - now.power))
            if abs(wanted - now.power) > _LEAST_POWER_MOVE:
                # A step is rough, so it pauses at the two conventions before it passes them.
                ends = (-1 if now.power > -1 else -np.inf), (0 if now.power < 0 else np.inf)
                power = _POWER_STEP * round(np.clip(wanted, *ends) / _POWER_STEP)
        step[-1] = whole[-1] = power - now.power
        if step @ information @ (whole - step / 2) < least_gain:
            return Scaling(now.power, now.enrichment, power_se, errors), False
        return Scaling(float(power), now.enrichment + step[:-1], power_se, errors), True


def scores_of(
    t: np.ndarray,
    d: np.ndarray,
    odds: np.ndarray | None,
    sigma2: float,
    tau: float,
    variances: np.ndarray,
    pi: np.ndarray,
) -> Scores:
    """From each column's normal means problem, in which 1 / d includes its own background."""
    out, slab = np.zeros((3, len(t))), variances > 0
    for at in range(0, len(t), _CHUNK // 32):
        part = slice(at, at + _CHUNK // 32)
        own_odds = np.ones((len(t[part]), 1)) if odds is None else odds[part, None]
        prior, own = pi * np.where(slab, own_odds, 1), variances / own_odds
        kept = 1 / (1 + d[part, None] * own)
        squares = (d[part] * t[part] ** 2 / sigma2)[:, None] * kept
        weights = prior * np.sqrt(kept) * np.exp((squares[:, -1:] - squares) / 2) + 1e-300
        weights /= weights.sum(1, keepdims=True)
        slopes = weights * d[part, None] * kept * (squares - 1) / 2
        expected = prior @ slab / prior.sum(1)
        out[:, part] = tau * slopes.sum(1), (slopes * own).sum(1), weights @ slab - expected
    return Scores(*out)
