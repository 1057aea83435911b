"""The metrics of cases and controls. Each is a function of sample weights, for resampling."""

from statistics import NormalDist
from typing import Any

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.likelihoods.logistic import expit, logistic_regression
from mrash_cli.io.tables.predictions import Predicted, log_odds_of


class Ranking:
    """Samples in the order of some values, for the AUC."""

    def __init__(self, values: np.ndarray, is_case: np.ndarray) -> None:
        self._order = np.argsort(values, kind="stable")
        self._ties = np.flatnonzero(np.diff(values[self._order], prepend=-np.inf))
        self._is_case = is_case[self._order]

    def masses(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The total weight of the cases, and of the controls, at each distinct value.

        ``weights`` is resamples x samples. Both results are resamples x values, in rising order.
        """
        ordered = weights.take(self._order, 1)
        cases = ordered * self._is_case
        controls = ordered * ~self._is_case
        if len(self._ties) == len(self._order):
            return cases, controls
        return np.add.reduceat(cases, self._ties, 1), np.add.reduceat(controls, self._ties, 1)

    def auc(self, weights: np.ndarray) -> np.ndarray:
        cases, controls = self.masses(weights)
        below = np.cumsum(controls, axis=1) - controls / 2
        return (cases * below).sum(1) / (cases.sum(1) * controls.sum(1))


def _log_likelihoods(is_case: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    return -np.logaddexp(0, np.where(is_case, -log_odds, log_odds))


class _Regression:
    """Logistic regressions of the outcome on covariates, without and with one more column.

    ``without`` and ``log_odds`` are each sample's fitted log odds in the two. ``slope`` is the
    column's coefficient, or NaN if the column adds nothing. ``forwards`` is ``log_odds`` with that
    coefficient made positive, so that a score that predicts backwards gains nothing by it.

    A resample takes one Newton step from this fit, which is as good as refitting and far quicker.
    """

    def __init__(self, is_case: np.ndarray, covariates: np.ndarray, column: np.ndarray) -> None:
        y = 1.0 * is_case
        zeros = np.zeros(len(is_case))
        nested = FixedEffects(np.column_stack([covariates, column]), intercept=True)
        # Orthonormal rows: the intercept, the covariates, and last what the column adds to them.
        basis = nested.basis
        adds = covariates.shape[1] in nested.kept and np.ptp(column) > 0
        self.without = self.log_odds = self.forwards = zeros
        self.slope = np.nan
        self._influence = zeros
        if not np.ptp(y):
            return
        basis_without = basis[:-1] if adds else basis
        if len(basis_without) > 1:
            self.without = logistic_regression(basis_without, y, zeros).log_odds
        else:  # The intercept alone, in closed form: rounding errors would rank the samples.
            self.without = zeros + np.log(y.mean() / (1 - y.mean()))
        self.log_odds = self.forwards = self.without
        if not adds:
            return
        self.log_odds = logistic_regression(basis, y, zeros).log_odds
        length = column @ basis[-1]  # Of the part of the column that the covariates leave.
        self.slope = self.log_odds @ basis[-1] / length
        risk = expit(self.log_odds)
        self.forwards = self.log_odds - 2 * min(self.slope, 0) * length * basis[-1]
        # A sample's influence is the derivative of the slope in its weight: its gradient of the log
        # likelihood, times the last row of the inverse information.
        information = (basis * risk * (1 - risk)) @ basis.T
        inverse = np.linalg.pinv(information, hermitian=True)
        influence = len(y) * (inverse[-1] @ basis) * (y - risk) / length
        self._influence = influence - influence.mean()

    def slopes(self, weights: np.ndarray) -> np.ndarray:
        """The column's coefficient in each resample, which is a row of ``weights``."""
        return self.slope + weights @ self._influence


class BinaryComparison:
    """The metrics of one trait with cases and controls, as a function of sample weights.

    With ``refit``, the AUC gain compares regressions on ``covariates`` with and without the score.
    Otherwise it compares PRED with the model's own covariate effects.
    """

    def __init__(
        self, trait: Predicted, is_case: np.ndarray, covariates: np.ndarray, refit: bool
    ) -> None:
        self._trait = trait
        self._is_case = is_case
        self._ranking = Ranking(trait.pred, is_case)
        if trait.weights is not None:  # Weights scale a residual variance, which odds lack.
            return
        self._regression = fit = _Regression(is_case, covariates, trait.score)
        self._likelihoods = _log_likelihoods(is_case, np.array([fit.without, fit.log_odds]))
        alone = fit.without if refit else covariates.sum(1)
        self._alone = Ranking(_tied(alone), is_case)
        self._together = Ranking(_tied(fit.forwards), is_case) if refit else None
        if trait.is_risk:
            log_odds = log_odds_of(trait.pred)
            self._calibration = _Regression(is_case, covariates[:, :0], log_odds)
            self._losses = {
                "brier": (is_case - trait.pred) ** 2,
                "log_loss": -_log_likelihoods(is_case, log_odds),
            }

    def __call__(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """``weights`` has one row, which adds up to 1, for each resample."""
        trait = self._trait
        values = {"auc": self._ranking.auc(weights)}
        if trait.weights is not None:
            return values
        together = self._together.auc(weights) if self._together else values["auc"]
        values["auc_covariates"] = self._alone.auc(weights)
        values["auc_gain"] = together - values["auc_covariates"]
        slopes = self._regression.slopes(weights)
        share = weights @ self._is_case
        null = share * np.log(share) + (1 - share) * np.log1p(-share)
        # From mean log likelihoods: Cox and Snell's R² of both regressions, over its maximum.
        cox_snell = -np.expm1(2 * (null - self._likelihoods @ weights.T))
        without, both = cox_snell / -np.expm1(2 * null)
        values["nagelkerke_r2"] = (both - without) * (-1 if self._regression.slope < 0 else 1)
        sd = np.std(trait.score, ddof=min(1, len(trait.score) - 1))
        values["odds_ratio_per_sd"] = np.exp(slopes * sd)
        if trait.is_risk:
            values |= {name: weights @ loss for name, loss in self._losses.items()}
            values["log_odds_slope"] = self._calibration.slopes(weights)
        if trait.is_risk and trait.prevalence:
            scaled = as_in_population(weights, self._is_case, trait.prevalence)
            values |= {f"population_{name}": scaled @ loss for name, loss in self._losses.items()}
        return values


def _tied(log_odds: np.ndarray) -> np.ndarray:
    """Ranks in which samples with the same covariates tie, whatever the rounding errors."""
    order = np.argsort(log_odds)
    tied = np.empty(len(log_odds))
    tied[order] = np.cumsum(np.diff(log_odds[order], prepend=-np.inf) > 1e-9 * np.ptp(log_odds))
    return tied


def as_in_population(weights: np.ndarray, is_case: np.ndarray, prevalence: float) -> np.ndarray:
    """Rows of weights that add up to 1, changed so that the cases have ``prevalence`` of each."""
    share = (weights @ is_case)[..., None]
    return weights * (is_case * prevalence / share + ~is_case * (1 - prevalence) / (1 - share))


def liability_r2(observed: np.ndarray, prevalence: float, share: np.ndarray) -> np.ndarray:
    """An observed R² on the liability scale, for a sample with this ``share`` of cases.

    The formula is that of Lee, Goddard, Wray and Visscher (2012).
    """
    threshold = NormalDist().inv_cdf(1 - prevalence)
    density = NormalDist().pdf(threshold)
    factor = (prevalence * (1 - prevalence) / density) ** 2 / (share * (1 - share))
    shift = density / prevalence * (share - prevalence) / (1 - prevalence)
    return factor * observed / (1 + factor * shift * (shift - threshold) * np.abs(observed))


def mean_ranks(values: np.ndarray) -> np.ndarray:
    """Ranks from 1/2 to n - 1/2. Ties share their mean rank."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[places]


def tenths(values: np.ndarray) -> np.ndarray:
    """Each value's decile, from 0 to 9. Equal values share one."""
    return (mean_ranks(values) * 10 // len(values)).astype(int)


def risk_by_decile(
    trait: Predicted, is_case: np.ndarray, prevalence: float | None
) -> list[dict[str, Any]]:
    """For each decile of the score, its counts and its observed and predicted risks."""
    deciles = tenths(trait.score)
    rows = []
    masses = None
    if prevalence and is_case.any() and not is_case.all():
        masses = as_in_population(np.full(len(is_case), 1 / len(is_case)), is_case, prevalence)
    for decile in np.unique(deciles).tolist():
        own = deciles == decile
        row = {"decile": decile + 1, "n": int(own.sum()), "cases": int(is_case[own].sum())}
        row["risk"] = row["cases"] / row["n"]
        if masses is not None:
            row["population_risk"] = float(np.average(is_case[own], weights=masses[own]))
        if trait.is_risk:
            weights = masses[own] if masses is not None and trait.prevalence else None
            row["predicted_risk"] = float(np.average(trait.pred[own], weights=weights))
        rows.append(row)
    return rows
