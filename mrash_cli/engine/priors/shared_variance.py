"""Empirical Bayes for a few coefficients, of which most may be useless.

It serves the enrichments of annotations, and the coefficients of external scores. The log
likelihood of the coefficients c is h'c - c'Ic / 2, for the information I and the score vector h.
The coefficients share a normal prior, whose variance is learned and may be 0. One that
stands out from chance gets a variance of its own.
"""

import numpy as np

# The shared variances that are tried, in units of a coefficient's own squared standard error.
_CANDIDATES = np.append(0, np.geomspace(0.02, 2000, 16))


def covariance(information: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The posterior covariance (I + diag(1 / variances))⁻¹, for the information I.

    The priors are independent normals of mean 0. This form allows a variance of 0.
    """
    sds = np.outer(np.sqrt(variances), np.sqrt(variances))
    return sds * np.linalg.inv(np.eye(len(sds)) + sds * information)


def integrate_out(
    information: np.ndarray, score_vector: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """I and h of the first coefficients, once the last are integrated out under these priors."""
    kept = len(score_vector) - len(variances)
    regression = information[:kept, kept:] @ covariance(information[kept:, kept:], variances)
    left = information[:kept, :kept] - regression @ information[kept:, :kept]
    return left, score_vector[:kept] - regression @ score_vector[kept:]


def _log_evidence(
    information: np.ndarray, score_vector: np.ndarray, variances: np.ndarray
) -> float:
    """The log Bayes factor of normal priors with these variances, against all coefficients 0."""
    sds = np.sqrt(variances)
    precision = np.eye(len(sds)) + np.outer(sds, sds) * information
    scaled = sds * score_vector
    return float(scaled @ np.linalg.solve(precision, scaled) - np.linalg.slogdet(precision)[1]) / 2


def learned_variances(information: np.ndarray, score_vector: np.ndarray) -> np.ndarray:
    """The prior variance of each coefficient. Their units do not matter."""
    count = len(score_vector)
    diagonal = np.diag(information)
    units = np.divide(1, diagonal, out=np.zeros(count), where=diagonal > 0)

    def with_shared(individual: np.ndarray) -> np.ndarray:
        """These variances, plus the likeliest shared one."""
        candidates = individual + np.outer(_CANDIDATES, units)
        gains = [_log_evidence(information, score_vector, own) for own in candidates]
        return candidates[np.argmax(gains)]

    individual = _individual_variances(information, score_vector)
    both = with_shared(individual)
    # Many middling coefficients are better served by their shared variance alone.
    only_shared = with_shared(np.zeros(count))
    gain = _log_evidence(information, score_vector, both)
    gain -= _log_evidence(information, score_vector, only_shared)
    cost_of_choosing = np.count_nonzero(individual) * np.log(count)
    return both if gain > cost_of_choosing or not only_shared.any() else only_shared


def _individual_variances(information: np.ndarray, score_vector: np.ndarray) -> np.ndarray:
    """A prior variance for each coefficient that stands out, and 0 for the rest.

    This is forward selection: a coefficient enters if its z, given those before it, is beyond
    chance. It gets the variance that maximises the evidence, (z² - 1) SE².
    """
    diagonal = np.diag(information)
    variances = np.zeros(len(score_vector))
    by_chance = 1 + 2 * np.log(len(score_vector))  # What the largest of so many z² can be.
    while True:
        regression = information @ covariance(information, variances)
        precisions = diagonal - np.einsum("ij,ji->i", regression, information)
        precisions = np.maximum(precisions, np.maximum(1e-9 * diagonal, 1e-300))
        squares = (score_vector - regression @ score_vector) ** 2 / precisions
        squares *= (variances == 0) & (diagonal > 0)
        best = np.argmax(squares)
        if squares[best] <= by_chance:
            return variances
        variances[best] = (squares[best] - 1) / precisions[best]
