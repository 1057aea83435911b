"""One set of weights for people of mixed or unknown ancestry.

With C_k the covariance of the dosages in population k, and b_k its weights, the best set for all
populations together is (Σ C_k)⁻¹ Σ C_k b_k. Without LD that is the mean of the b_k, each weighted
by the variant's variance in its population. That mean is the start. LD within each block then
corrects it, which gains about 0.01 of r².
"""

import numpy as np

from mrash_cli.engine.design.banded import BLOCK
from mrash_cli.engine.design.blocks import batches
from mrash_cli.engine.ld.band import among
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.studies.study import PlacedStudy

_RIDGE = 0.3  # On the correlations, against the panels' errors. From 0.1 it does equally well.


def mixed_weights(studies: list[PlacedStudy], weights: np.ndarray, team: Team) -> np.ndarray:
    """``weights`` is studies x columns, in whole blocks, and is 0 where a study has none."""
    width = weights.shape[1]
    sds = np.array(
        [own.by_column(own.signs * own.marginal.variance**0.5, width) for own in studies]
    )
    totals = np.sum(sds**2, 0)
    totals[totals == 0] = 1
    mixed = np.sum(sds**2 * weights, 0) / totals
    # From here on the columns come in blocks, and their variances add up to 1 over the studies.
    gaps = (sds * (weights - mixed)).reshape(len(studies), -1, BLOCK, 1)
    sds = (sds / np.sqrt(totals)).reshape(gaps.shape)
    rows = [study.rows(width).reshape(-1, BLOCK) for study in studies]

    def correction(part: slice) -> np.ndarray:
        covariance, gradient = _RIDGE * np.eye(BLOCK), 0.0
        for study, own, sd, gap in zip(studies, rows, sds[:, part], gaps[:, part], strict=True):
            scaled = sd * among(study.band, own[part], study.factor)
            covariance = covariance + scaled * sd.swapaxes(1, 2)
            gradient += scaled @ gap
        return np.linalg.solve(covariance, gradient).ravel()

    return mixed + np.concatenate(team.map(correction, batches(width // BLOCK))) / np.sqrt(totals)
