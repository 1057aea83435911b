"""Variants that together stand in for a few extreme values of the trait.

Two common variants that differ in one sample are, with opposite effects, that sample's own
variant. The mixture can use them to explain an outlier, and predicts it for whoever else differs.
"""

import numpy as np

from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.design.interface import Design

_HUGE = 0.25  # The share of the trait's variance that such a variant would explain alone.
_CANCELLING = 4.0  # How many times less they explain together than apart.
_FEW_SAMPLES = 20


def explains_outliers(design: Design, beta: np.ndarray) -> bool:
    """Whether huge effects cancel in all but a few samples, for a trait of unit variance."""
    alone = design.d * beta**2
    huge = alone > _HUGE * design.n
    if np.count_nonzero(huge) < 2 or not isinstance(design, GenotypeDesign):
        return False
    fitted = design.times((beta * huge)[None])
    together, fourths = design.inner(fitted, fitted)[0], design.inner(fitted**2, fitted**2)[0]
    is_few = together**2 < min(_FEW_SAMPLES, design.n / 10) * fourths
    return bool(is_few and alone[huge].sum() > _CANCELLING * together)
