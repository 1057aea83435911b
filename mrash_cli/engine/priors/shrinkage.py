"""The prior seen as a shrinkage operator, and as a penalty, for the plots of a report.

Everything is in standard errors: an estimate z is its effect plus unit normal noise, and the
effect's prior is the sum of pi[k] N(0, variances[k]).
"""

import numpy as np


def shrinkage_and_penalty(
    z: np.ndarray, variances: np.ndarray, pi: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean S(z), and the penalty ρ at S(z), with ρ(0) = 0.

    S(z) is the b that minimises (z - b)² / 2 + ρ(b).
    """
    z_variances = 1 + variances[pi > 0]
    log_heights = np.log(pi[pi > 0]) - np.log(z_variances) / 2
    log_weights = log_heights - z[:, None] ** 2 / (2 * z_variances)
    log_marginal = np.logaddexp.reduce(log_weights, axis=1)
    mean = z * (np.exp(log_weights - log_marginal[:, None]) @ (1 - 1 / z_variances))
    return mean, np.logaddexp.reduce(log_heights) - log_marginal - (z - mean) ** 2 / 2
