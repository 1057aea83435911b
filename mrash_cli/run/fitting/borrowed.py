"""The scores that a trait may borrow, from other studies and traits, and what comes of it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mrash_cli.engine.design.unshrunk import Unshrunk
from mrash_cli.engine.regression import Borrowed, Fit
from mrash_cli.run.fitting.outcome import Alone

_STUDY, _TRAIT, _NOISE = range(3)


class Offers:
    """For a job's ``variants`` and ``training`` samples, which are places in the cohort.

    Where another trait shares samples with this one, its residuals are offered too. They take up
    the noise that the two have in common, which would otherwise pass for shared genetics.
    """

    def __init__(
        self,
        studies: Mapping[str, np.ndarray],
        traits: Mapping[str, Alone],
        variants: np.ndarray,
        training: np.ndarray,
        unshrunk: Unshrunk,
        score: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._studies, self._traits, self._unshrunk = list(studies), traits, unshrunk
        self._weights = [*studies.values()]
        scores = [score(weights)[training] for weights in self._weights]
        self._optimism = [np.zeros(len(training))] * len(scores)
        for other in traits.values():
            self._weights.append(weights := other.weights[variants])
            is_whole = np.count_nonzero(weights) == np.count_nonzero(other.weights)
            scores.append((other.scores if is_whole else score(weights))[training])
            self._optimism.append(other.optimism[training])
        scores += [other.noise[training] / unshrunk.roots for other in traits.values()]
        groups = np.repeat([_STUDY, _TRAIT, _NOISE], [len(studies), len(traits), len(traits)])
        self.borrowed = Borrowed(np.array(scores), groups) if scores else None

    def added_to(self, fit: Fit) -> tuple[Fit, np.ndarray | float]:
        """The fit of the whole trait, and how far the other traits' scores flatter its samples."""
        if self.borrowed is None:
            return fit, 0.0
        count, scores, summary = len(self._weights), self.borrowed.scores, fit.summary
        worth, noise_worth = fit.worth[:count], fit.worth[count:]
        beta = fit.estimates.beta + worth @ self._weights
        genetic, noise = (
            self._variance(worth @ scores[:count]),
            self._variance(noise_worth @ scores[count:]),
        )
        own = fit.variance
        whole, names = own + genetic + noise, [*self._studies, *self._traits]
        more: dict[str, Any] = {
            key: summary[key] * own / whole for key in ("pve_sparse", "pve_polygenic")
        }
        more |= {
            "pve_borrowed": genetic / whole,
            "borrowed": dict(zip(names, worth.tolist(), strict=True)),
        }
        more["warnings"] = summary["warnings"] + self._too_good(fit)
        prior_sd = fit.estimates.prior_sd
        if prior_sd is not None:  # What is borrowed counts as known, and as part of the variance.
            prior_sd = np.sqrt(prior_sd**2 + self._variance_added(fit, genetic))
        estimates = replace(fit.estimates, beta=beta, prior_sd=prior_sd)
        return fit._replace(estimates=estimates, summary=summary | more), worth @ self._optimism  # type: ignore[arg-type]

    @staticmethod
    def _variance_added(fit: Fit, genetic: float) -> np.ndarray:
        assert fit.estimates.prior_sd is not None
        own = fit.variance * (fit.summary["pve_sparse"] + fit.summary["pve_polygenic"])
        return fit.estimates.prior_sd**2 * genetic / max(own, 1e-12 * fit.variance)

    def _variance(self, values: np.ndarray) -> float:
        return float(np.mean(self._unshrunk.unexplained(values) ** 2))

    def _too_good(self, fit: Fit) -> list[str]:
        """No honest score explains more of a trait than all its variants together can."""
        assert self.borrowed is not None
        if not self._studies or not fit.alone:
            return []
        y = self._unshrunk.unexplained(fit.working.response)
        limit = fit.alone.heritability + 0.05 + 3 * fit.alone.heritability_se
        warnings = []
        for name, score in zip(self._studies, self.borrowed.scores, strict=False):
            own = self._unshrunk.unexplained(score)
            if (share := (own @ y) ** 2 / max((own @ own) * (y @ y), 1e-300)) > limit:
                warnings.append(
                    f"The weights of {name} explain {share:.0%} of the trait, though its "
                    f"heritability is about {fit.alone.heritability:.0%}. They were probably "
                    "trained "
                    "on these samples, and will predict others worse than they seem to."
                )
        return warnings

    def relations(self, fit: Fit) -> dict[str, list[float]]:
        """With each other trait: the genetic and the noise correlation, each with its precision."""
        relations, own, count = {}, fit.alone, len(self._traits)
        for k, (name, other) in enumerate(self._traits.items() if own else ()):
            assert own is not None
            pair = len(self._studies) + k + np.array([0, count])
            # A wide prior on each correlation settles what the data leave open.
            units = np.sqrt(
                [own.genetic / max(other.genetic, 1e-300), own.noise / other.noise_variance]
            )
            information = own.information[np.ix_(pair, pair)] * np.outer(units, units)
            covariance = np.linalg.inv(information + np.eye(2))
            (genetic, noise), precisions = (
                covariance @ (own.pull[pair] * units),
                1 / np.diag(covariance),
            )
            relations[name] = [float(v) for v in (genetic, precisions[0], noise, precisions[1])]
        return relations


def correlations(relations: Mapping[str, Mapping[str, list[float]]], name: str) -> dict[str, Any]:
    """A trait's entries in the summary. Each pair is measured from both sides, on the same data."""
    found: dict[str, dict[str, float | None]] = {
        key: {} for key in ("genetic_correlations", "genetic_correlation_se", "noise_correlations")
    }
    for other, own in relations[name].items():
        sides = np.array([own, relations.get(other, {}).get(name, own)])
        for key, column in (("genetic_correlations", 0), ("noise_correlations", 2)):
            values, precisions = sides[:, column], sides[:, column + 1]
            mean = float(np.clip(np.average(values, weights=precisions), -1, 1))
            found[key][other] = mean if precisions.max() > 1.5 else None
        found["genetic_correlation_se"][other] = float(sides[:, 1].max() ** -0.5)
    return found
