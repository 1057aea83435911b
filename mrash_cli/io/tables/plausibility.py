"""Warnings of values that can be read, but may not mean what they seem to."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import examples, shown
from mrash_cli.io.text.values import Floats
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_EXTREME_SPANS = 3  # For a normal trait, over 11 standard deviations from the mean.
# The lowest or highest value is suspected of being a code for missing if it has at least:
_LEAST_TIES = 3  # samples that share it,
_CODE_SDS = 4  # standard deviations between it and the mean of the rest,
_CODE_STEPS = 3  # and median steps between distinct values as the gap to its neighbour.
_GROUP_NAME = re.compile(
    r"(?:[a-z]+[-_. ])*?(?:herd|flock|farm|pen|litter|sire|dam|family|breed|batch|plate|chip|site"
    r"|cent(?:er|re)|loc|location|region|country|block|rep|trial|env|environment|group|hys|cg)"
    r"[-_. ]?(?:id|code|no|nr|num|number)?",
    re.IGNORECASE,
)


def warn_of_extreme_values(names: Sequence[str], traits: Floats, samples: Samples) -> None:
    """Warn of values far from all others: a typing error, or a code for missing.

    ``traits`` is traits x samples, with NaN for missing.
    """
    extreme = []
    coded = []
    for name, values in zip(names, traits, strict=True):
        if (row := _extreme_row(values)) is not None:
            extreme.append((name, values[row], row))
        elif (code := _likely_missing_code(values)) is not None:
            coded.append((name, code, int(np.count_nonzero(values == code))))
    if extreme:
        _, value, row = extreme[0]
        logger.warning(
            "%s: extreme values, such as %g for sample %s, will weigh heavily on the result. Check "
            "them: give --missing-code if they mean missing, or transform the trait.",
            examples([name for name, _, _ in extreme]),
            value,
            shown(samples.label(row)),
        )
    if coded:
        _, code, count = coded[0]
        _warn_of_code(examples([name for name, _, _ in coded]), code, count, "--missing-code")


def _warn_of_code(subject: str, code: float, count: int, flag: str) -> None:
    logger.warning(
        "%s: %s have the value %g, which stands apart from all others. If it means missing, "
        "give %s %g,-9.",
        subject,
        counted(count, "sample"),
        code,
        flag,
        code,
    )


def _extreme_row(values: Floats) -> int | None:
    """The index of the lowest or highest value, if it lies far outside the rest.

    The rest are the central 90% of the distinct values.
    """
    distinct = np.unique(values[~np.isnan(values)])  # A code counts once, however common.
    for rising, sign in ((distinct, 1), (-distinct[::-1], -1)):
        rest = rising[1 + len(rising) // 20 :]
        span = rest[len(rest) - 1 - len(rest) // 20] - rest[0] if len(rest) else 0
        if span and rising[0] < rest[0] - _EXTREME_SPANS * span:
            return int(np.nanargmin(sign * values))
    return None


def _likely_missing_code(values: Floats) -> float | None:
    """A round value that several samples share, with a wide gap between it and the rest.

    True zeros, as in counts or in amounts that may be nil, lie close to the smallest other values.
    """
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    is_round = (distinct == distinct.round()) | np.isin(np.abs(distinct), [9.99, 99.9, 999.9])
    for end, inwards in ((0, 1), (len(distinct) - 1, -1)):
        if len(distinct) < 4 or counts[end] < _LEAST_TIES or not is_round[end]:
            continue
        code = distinct[end]
        rest = np.delete(distinct, end)
        weights = np.delete(counts, end)
        mean = np.average(rest, weights=weights)
        sd = np.average((rest - mean) ** 2, weights=weights) ** 0.5
        gap = abs(distinct[end + inwards] - code)
        step = np.median(np.diff(rest))
        if abs(mean - code) >= _CODE_SDS * sd and gap >= max(sd, _CODE_STEPS * step):
            return float(code)
    return None


def check_numeric_covariate(name: str, values: Floats) -> None:
    """Point out labels that would be fitted as one slope, and codes for missing."""
    values = values[~np.isnan(values)]
    distinct = np.unique(values)
    if len(distinct) > 2 and (distinct == distinct.round()).all():
        # Ages and years fill their range. Codes such as 1001, 1002, 2001 don't.
        is_scattered = distinct[0] >= 100 and np.ptp(distinct) > 20 * len(distinct)
        is_scattered &= bool((np.sqrt(np.abs(distinct)) % 1).any())  # Nor are the squares of ages.
        is_shared = len(values) >= 5 * len(distinct)
        is_evident = _GROUP_NAME.fullmatch(name) or (is_scattered and is_shared)
        if is_evident or (is_shared and distinct[0] in (0, 1) and distinct[-1] <= len(distinct)):
            logger.log(
                logging.WARNING if is_evident else logging.INFO,
                "Covariate %s takes %d whole numbers, and is fitted as one slope. If they are "
                "codes, as for herds or batches, give --categorical %s.",
                shown(name),
                len(distinct),
                name,
            )
            return
    if (code := _likely_missing_code(values)) is not None:
        count = int(np.count_nonzero(values == code))
        _warn_of_code(f"Covariate {shown(name)}", code, count, "--covar-missing-code")


def check_categories(name: str, levels: list[str], codes: np.ndarray, noun: str) -> None:
    """Warn of categories that have only one row.

    ``codes`` has each row's index into ``levels``, or -1. ``noun`` is what the warning calls a row.
    """
    if alone := [levels[code] for code in np.flatnonzero(np.bincount(codes[codes >= 0]) == 1)]:
        logger.warning(
            "Covariate %s has %s with only one %s (%s). Such a %s tells nothing about "
            "the variants. Check the spelling, or merge small categories.",
            shown(name),
            counted(len(alone), "category", "categories"),
            noun,
            examples(alone),
            noun,
        )
