"""Shrinking a few coefficients, of which most may be useless, by what the data say of them all.

The likelihood is exp(h'c - c'Ic / 2), for the information I. Coefficients of a group share a normal
prior, whose variance is 0 unless they need more. One that stands out gets a variance of its own.
"""

from collections.abc import Collection

import numpy as np

_SHARED = np.geomspace(0.02, 2000, 16)  # In units of a coefficient's own squared error.
_LEAST_GAIN = 1.5  # In log evidence, for a group to have any variance.


def covariance(information: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Of the posterior, under independent normal priors."""
    sd = np.outer(np.sqrt(variances), np.sqrt(variances))
    return sd * np.linalg.inv(np.eye(len(sd)) + sd * information)


def without(
    information: np.ndarray, score_vector: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """I and h of the first coefficients, once the last are integrated out under these priors."""
    kept = len(score_vector) - len(variances)
    through = information[:kept, kept:] @ covariance(information[kept:, kept:], variances)
    left = information[:kept, :kept] - through @ information[kept:, :kept]
    return left, score_vector[:kept] - through @ score_vector[kept:]


def _evidence(information: np.ndarray, score_vector: np.ndarray, variances: np.ndarray) -> float:
    sd = np.sqrt(variances)
    precision = np.eye(len(sd)) + np.outer(sd, sd) * information
    fit = (sd * score_vector) @ np.linalg.solve(precision, sd * score_vector)
    return float(fit - np.linalg.slogdet(precision)[1]) / 2


def learned_variances(
    information: np.ndarray,
    score_vector: np.ndarray,
    groups: np.ndarray,
    bounded: Collection[int] = (),
) -> np.ndarray:
    """The prior variance of each coefficient. ``groups`` has a label for each.

    Units do not matter, except in the groups that are ``bounded``. Their coefficients are like
    correlations: one that is badly measured has no more room than the others, and none over 1.
    """
    diagonal = np.diag(information)
    typical, widest = diagonal.copy(), np.full(len(score_vector), np.inf)
    for members in (groups == group for group in bounded if group in groups):
        typical[members], widest[members] = diagonal[members].mean(), 1
    units = np.divide(1, typical, out=np.zeros(len(score_vector)), where=diagonal > 0)
    shared, own = np.zeros((2, len(score_vector)))
    threshold = 1 + 2 * np.log(
        len(score_vector)
    )  # What the largest of so many squared z can be by chance.

    def share() -> None:
        for group in np.unique(groups):
            members = groups == group
            sizes = np.minimum(np.outer([0, *_SHARED], units), widest / members.sum())
            choices = np.where(members, sizes, shared)
            gains = np.array(
                [_evidence(information, score_vector, own + choice) for choice in choices]
            )
            gains[0] += _LEAST_GAIN
            shared[:] = choices[np.argmax(gains)]

    while True:
        through = information @ covariance(information, own)
        left = diagonal - np.einsum("ij,ji->i", through, information)
        precision = np.maximum(left, np.maximum(1e-9 * diagonal, 1e-300))
        squares = (
            (score_vector - through @ score_vector) ** 2 / precision * (own == 0) * (units > 0)
        )
        if squares[best := np.argmax(squares)] <= threshold:
            break
        own[best] = min((squares[best] - 1) / precision[best], widest[best])
    share()
    # Many middling coefficients are better served by their shared variance alone.
    first = own + shared
    cost = np.count_nonzero(own) * np.log(len(score_vector))
    own[:], shared[:] = 0, 0
    share()
    is_better = _evidence(information, score_vector, first) - cost > _evidence(
        information, score_vector, shared
    )
    return first if is_better or not shared.any() else shared
