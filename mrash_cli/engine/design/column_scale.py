"""The units of the columns, which decide how the prior treats variants of unequal variance."""

import numpy as np

from mrash_cli.engine.settings import Settings
from mrash_cli.errors import InputError
from mrash_cli.wording import counted

_MAX_SD_RATIO = 100.0  # To the median SD. Beyond this, one column would be the whole background.


def choose_scale(sd: np.ndarray, n: int, settings: Settings) -> tuple[np.ndarray, list[str]]:
    """What each column is multiplied by, given its SD in n samples, and any warnings about it."""
    if settings.standardize:
        return 1 / sd, _warn_of_nearly_constant(sd, n)
    typical = np.median(sd)
    if not 1e-14 < typical < 1e14:  # Sums of squares must stay within single precision.
        raise InputError(f"The variants' typical SD is {typical:g}. Use --standardize.")
    # No allele count has an SD above 1, so genotypes are never touched, however rare most are.
    limit = max(_MAX_SD_RATIO * typical, 1.0 if sd.max() <= 1 else 0.0)
    if not settings.has_background or sd.max() <= limit:
        return np.ones_like(sd), []
    wide = counted(int(np.count_nonzero(sd > limit)), "variant has", "variants have")
    warning = (
        f"{wide} over {_MAX_SD_RATIO:g} times the typical SD, which the prior takes as the "
        "limit. Consider --standardize."
    )
    return np.minimum(1, limit / sd), [warning]


def _warn_of_nearly_constant(sd: np.ndarray, n: int) -> list[str]:
    count = int(np.count_nonzero(sd < 0.5 / np.sqrt(n)))  # Half the SD that one carrier gives.
    are_dosages = 0.2 < sd.max() <= 1  # Some variant is common, and none exceeds an allele count.
    if not count or not are_dosages:
        return []
    return [
        f"{counted(count, 'variant is', 'variants are')} all but constant. --standardize allows "
        "such variants huge effects, which can ruin the prediction for a carrier. Use --maf."
    ]
