"""Finding variants that together stand in for a few extreme values of the trait.

If two common variants differ in one sample, opposite effects of theirs change that sample alone.
The mixture can use them to explain an outlier, such as a -99 for "missing", and then predicts that
value for whoever else differs between them. No ordinary trait sets this check off.
"""

import numpy as np

from mrash_cli.engine.design.interface import Design

_HUGE = 0.25  # The share of the trait's variance that such a variant would explain alone.
_CANCELLING = 4.0  # How many times less they explain together than apart.
_FEW_SAMPLES = 20  # If more samples show effects that cancel, these are taken to be real.


def explains_outliers(design: Design, beta: np.ndarray) -> bool:
    """Whether huge effects cancel in all but a few samples, for a trait of unit variance."""
    squares_apart = design.d * beta**2
    is_huge = squares_apart > _HUGE * design.n
    if np.count_nonzero(is_huge) < 2:
        return False
    huge_effects = (beta * is_huge)[None]
    fitted = design.times(huge_effects)
    squares_together = design.explained(fitted, huge_effects)[0]
    # A vector that has equal values in k samples, and 0 in the rest, has the kurtosis n / k.
    samples = design.n / design.kurtosis(fitted[0])
    are_few = samples < min(_FEW_SAMPLES, design.n / 10)
    return bool(are_few and squares_apart[is_huge].sum() > _CANCELLING * squares_together)
