"""What the summary of a joint fit says of how its traits relate. docs/outputs.md has the keys."""

from typing import Any

import numpy as np

from mrash_cli.engine.joint.moments import GENETIC, NOISE
from mrash_cli.engine.joint.result import JointFit

_RIDGE = 1e-6  # Shares a coefficient between copies of a trait.


def relations(
    names: list[str], joint: JointFit, scores: np.ndarray, separate_scores: np.ndarray
) -> list[dict[str, Any]]:
    """An entry for each trait. The joint and the separate weights' scores are traits x samples."""
    values, errors, is_known = joint.correlations
    coefficients = _regression(scores, separate_scores)
    everywhere = np.ones(coefficients.shape, bool)

    def by_other(k: int, matrix: np.ndarray, is_given: np.ndarray = everywhere) -> dict[str, Any]:
        return {
            name: float(matrix[k, other]) if is_given[k, other] else None
            for other, name in enumerate(names)
            if other != k
        }

    return [
        {
            "borrowed": by_other(k, coefficients),
            "genetic_correlations": by_other(k, values[GENETIC], is_known[GENETIC]),
            "genetic_correlation_se": by_other(k, errors[GENETIC]),
            "noise_correlations": by_other(k, values[NOISE], is_known[NOISE]),
            "noise_correlation_se": by_other(k, errors[NOISE], is_known[NOISE]),
            "background_covariances": dict(zip(names, joint.background[k].tolist(), strict=True)),
            "noise_covariances": dict(zip(names, joint.noise[k].tolist(), strict=True)),
            "shared_pi": joint.shared_pi,
        }
        for k in range(len(names))
    ]


def _regression(targets: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    """A row of least-squares coefficients for each target. Both have a row for each trait."""
    predictors = predictors - predictors.mean(1, keepdims=True)
    lengths = np.linalg.norm(predictors, axis=1)
    lengths[lengths == 0] = 1
    predictors = predictors / lengths[:, None]
    gram = predictors @ predictors.T + _RIDGE * np.eye(len(predictors))
    return np.linalg.solve(gram, predictors @ targets.T).T / lengths
