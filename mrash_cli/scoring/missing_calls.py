"""Missing calls, for scores that are adjusted for ancestry.

``SCORE`` counts one as the training mean. That pulls a person of another ancestry towards the
training population, so here it counts as the dosage that the person's ancestry predicts.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.parallel import Team
from mrash_cli.scoring.adjustment import Scored
from mrash_cli.scoring.ancestry import Placed
from mrash_cli.scoring.matched import Matched

# With fewer missing, the pull is under 0.15 SD, and is not worth the passes over the genotypes.
_MANY_MISSING = 0.02


class Expected(NamedTuple):
    """Each of the model's variants in a panel. Its dosage is in the model's coding."""

    coefficients: np.ndarray  # Predictors x variants: of its regression on ancestry.
    variances: np.ndarray  # Of what that leaves.
    call_rates: np.ndarray


def lacks_calls(samples: Placed) -> np.ndarray:
    return samples.called < 1 - _MANY_MISSING


def expected_dosages(panel: Matched, samples: Placed, is_used: np.ndarray) -> Expected:
    """From the ``panel``, whose places are the ``samples``. Variants that are not used have 0."""
    coding = panel.model.coding
    assert coding
    predictors = samples.predictors.astype(np.float32)
    to_coefficients = np.linalg.pinv(predictors)
    coefficients = np.zeros((predictors.shape[1], len(is_used)))
    variances, call_rates = np.zeros((2, len(is_used)))
    variants = np.flatnonzero(is_used)
    for numbers, block in panel.dosages(variants):
        own = variants[numbers]
        is_called = block == block
        call_rates[own] = is_called.mean(1)
        shares = np.maximum(call_rates[own], 1e-9)
        means = np.nansum(block, 1) / len(predictors) / shares
        centred = np.nan_to_num(block - means[:, None].astype(np.float32))
        fitted = to_coefficients @ centred.T / shares
        variances[own] = np.mean(is_called * (centred - (predictors @ fitted).T) ** 2, 1) / shares
        fitted[0] += means + coding.low / coding.span
        coefficients[:, own] = fitted * coding.span
    return Expected(coefficients, variances, call_rates)


def scored(
    matched: Matched,
    scores: np.ndarray,
    samples: Placed,
    expected: Expected | None,
    is_used: np.ndarray,
    team: Team,
) -> list[Scored]:
    """For each trait, from its ``scores`` at the variants that are used.

    ``expected`` may be None if no sample ``lacks_calls``.
    """
    chosen = np.flatnonzero(lacks_calls(samples))
    lacking = matched._replace(rows=matched.rows[chosen])
    results = []
    traits = zip(matched.model.traits.values(), matched.overlap.places, scores.copy(), strict=True)
    for trait, places, own in traits:
        shares = np.ones(len(own))
        if expected and len(chosen):
            variants, beta = places[is_used[places]], trait.beta[is_used[places]]
            gaps = expected.coefficients[:, variants]
            gaps[0] -= trait.mean[is_used[places]]
            variances = beta**2 * expected.variances[variants]
            values = np.vstack([variances / max(variances.sum(), 1e-300), beta * gaps])
            sums = lacking.sums_at_missing(variants, values, team)
            shares[chosen] -= sums[0]
            own[chosen] += np.sum(sums[1:].T * samples.predictors[chosen], 1)
        results.append(Scored(own, shares, samples))
    return results
