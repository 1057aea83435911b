"""Each variant's sample size, from the file or the options."""

import logging
from dataclasses import dataclass

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.sumstats.header import Header
from mrash_cli.io.sumstats.rows import Rows, Unusable, sample_of

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class GivenSize:
    """The sample size from the options --n, --n-cases and --n-controls."""

    n: float | None
    cases: float | None
    controls: float | None

    def __post_init__(self) -> None:
        options = {"--n": self.n, "--n-cases": self.cases, "--n-controls": self.controls}
        for option, value in options.items():
            if value is not None and not 0 < value < np.inf:
                raise InputError(f"{option} must be a positive number, not {value}.")
        if (self.cases is None) != (self.controls is None):
            raise InputError("--n-cases and --n-controls go together. Give both.")
        if self.n is not None and self.cases is not None:
            raise InputError("Give either --n, or --n-cases and --n-controls, not all three.")


def head_counts(rows: Rows, header: Header, given: GivenSize) -> tuple[float, float] | None:
    """The numbers of cases and controls from the options, the columns or the header, or None."""
    if given.cases and given.controls:
        return given.cases, given.controls
    if rows.numbers.keys() >= {"n_cases", "n_controls"}:
        cases = float(np.nanmax(rows.numbers["n_cases"]))
        controls = float(np.nanmax(rows.numbers["n_controls"]))
        if cases > 0 and controls > 0:
            return cases, controls
    return header.head_counts()


def sample_sizes(
    rows: Rows, header: Header, given: GivenSize, se: np.ndarray, is_log_odds: bool
) -> np.ndarray:
    """Each row's sample size: for log odds the effective one. NaN throughout if it is unknown."""
    counts = head_counts(rows, header, given)
    overall = given.n or (_effective(*counts) if counts else header.stated_samples())
    total = rows.numbers.get("n")
    n = _effective_in_file(rows, header, counts, se) if is_log_odds else rows.numbers.get("n_eff")
    if n is None and not is_log_odds:
        n = total
    if n is not None and given.n:
        logger.warning(
            "%s has sample sizes, so --n serves only for variants that lack one. To set them "
            "aside, give --columns n=none,n_eff=none",
            header.file.path,
        )
    if n is None and total is not None:
        # The total of cases and controls shows how much of the study each variant had.
        rows.mark(total <= 0, Unusable.N_NOT_POSITIVE)
        n = overall * total / max(np.nanmax(total), 1)
        if np.isnan(overall):
            logger.info(
                "%s: log odds need the effective sample size, and %s is taken to be the total. "
                "Give --n-cases and --n-controls, or --columns n_eff=%s if it is effective.",
                header.file.path,
                header.name("n"),
                header.name("n"),
            )
    if n is None:
        return np.full(len(se), overall, dtype=float)
    rows.mark(n <= 0, Unusable.N_NOT_POSITIVE)
    gaps = ~np.isfinite(n)
    if gaps.any() and not gaps.all():
        n[gaps] = given.n or np.median(n[~gaps])
    return n


def _effective(cases: float, controls: float) -> float:
    """The size of a balanced case-control study with the same power."""
    return 4 / (1 / cases + 1 / controls)


def _effective_in_file(
    rows: Rows, header: Header, counts: tuple[float, float] | None, se: np.ndarray
) -> np.ndarray | None:
    """Each row's effective sample size, or None if no column gives it."""
    numbers = rows.numbers
    if "half_n_eff" in numbers:
        return 2 * numbers["half_n_eff"]
    if "n_eff" in numbers:
        if "n_eff" in header.given or not counts or not _is_half(numbers, _effective(*counts), se):
            return numbers["n_eff"]
        logger.info(
            "%s: %s holds half the effective sample size, as in some files of the PGC, and is "
            "doubled. To keep it as it is, give --columns n_eff=%s",
            header.file.path,
            header.name("n_eff"),
            header.name("n_eff"),
        )
        return 2 * numbers["n_eff"]
    if numbers.keys() >= {"n_cases", "n_controls"}:
        with np.errstate(divide="ignore"):
            return 4 / (1 / numbers["n_cases"] + 1 / numbers["n_controls"])
    return None


def _is_half(numbers: dict[str, np.ndarray], pooled: float, se: np.ndarray) -> bool:
    """Whether the column n_eff holds half the effective sample size.

    ``pooled`` is the effective size from the total cases and controls. A sum of effective sizes
    over cohorts never exceeds it, so a halved column never exceeds half of it.
    """
    if np.nanmax(numbers["n_eff"]) > 0.505 * pooled:
        return False
    # Very unbalanced cohorts can make the full size that low too. The standard errors tell which.
    sample = sample_of(len(se))
    frequency = numbers["freq"][sample] if "freq" in numbers else np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = 2 / (frequency * (1 - frequency) * se[sample] ** 2) / numbers["n_eff"][sample]
    ratios = ratios[np.isfinite(ratios)]
    return bool(np.median(ratios) > 1.3) if len(ratios) else "n_cases" in numbers
