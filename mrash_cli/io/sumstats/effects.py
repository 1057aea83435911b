"""Effect, standard error and z from whichever statistics a file gives, checked against the rest."""

import logging
from dataclasses import dataclass

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.sumstats.header import EFFECT_KEYS, Header
from mrash_cli.io.sumstats.p_values import z_from_log10_p
from mrash_cli.io.sumstats.rounding import RoundedZ, most_exact_z, range_of_ratio, rounding_errors
from mrash_cli.io.sumstats.rows import ENOUGH, Rows, Unusable, sample_of
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_INTERVAL_IN_SE = 2 * 1.959963984540054  # The width of a 95% confidence interval.
_SIZE_KEYS = ("z", "chisq", "log10_p", "p")  # The columns from which |z| can be found.
# Genomic control, rounding, and t or likelihood-ratio tests stay within this factor.
_TOLERATED_RATIO = 1.4
# Relative rounding errors of a standard error.
_ONE_DIGIT = 0.2  # Above this, the SE was written with a single digit.
_MAX_SE_ERROR = 0.99  # At this, the true SE may be nearly 0.


@dataclass(frozen=True)
class Effects:
    """The association of each row of a file. ``beta`` and ``se`` are NaN if it has only z."""

    rounded: RoundedZ
    beta: np.ndarray
    se: np.ndarray
    from_odds: bool  # Whether beta comes from a column of odds ratios or log odds.


def find_effects(rows: Rows, header: Header) -> Effects:
    """Each row's effect, standard error and z. Rows that give no z are marked as unusable."""
    numbers = rows.numbers
    _check_p_values(numbers, header)
    effect_keys = [key for key in EFFECT_KEYS if key in numbers]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if effect_keys:
            # Files of the GWAS Catalog have a column for each, and fill one.
            key = max(effect_keys, key=lambda key: np.count_nonzero(np.isfinite(numbers[key])))
            beta = _on_additive_scale(numbers, key, header)
            rows.mark(~np.isfinite(beta), Unusable.NO_EFFECT)
            beta_error = rounding_errors(numbers[key]) / (numbers[key] if key == "or" else 1)
            se, se_error = _standard_errors(rows, beta, beta_error, key, header)
            rounded = most_exact_z(numbers, beta, beta_error, se, se_error)
            if np.mean(rounded.is_ratio & (se_error > _ONE_DIGIT)) > 0.5:
                logger.warning(
                    "%s: most standard errors have one digit, and no z or p makes up for it. The "
                    "scale of the weights and the heritability may be off by a third or more.",
                    header.file.path,
                )
        else:
            z = _z_alone(rows, header)
            beta, se = np.full((2, len(z)), np.nan)
            rounded = RoundedZ(
                z=z,
                z_error=rounding_errors(z).astype(np.float32),
                se_error=np.zeros(len(z), np.float32),
                is_ratio=np.zeros(len(z), bool),
            )
    lacking = ~np.isfinite(rounded.z) | np.isinf(se)
    if "p" in numbers:
        rows.mark(lacking & np.isinf(numbers["p"]), Unusable.P_IS_ZERO)
        if zeros := int(np.sum(rows.unusable == Unusable.P_IS_ZERO)):
            logger.warning(
                "%s: a p-value of 0 and no standard error leave no z for %s. These may be the "
                "strongest signals, so look for a file with standard errors.",
                header.file.path,
                counted(zeros, "variant"),
            )
    rows.mark(lacking, Unusable.NO_SE)
    return Effects(rounded, beta, se, from_odds=bool({"or", "log_or"} & set(effect_keys)))


def _check_p_values(numbers: dict[str, np.ndarray], header: Header) -> None:
    """Refuse p-values above 1, and make log10_p negative. ``numbers["p"]`` holds log10 p."""
    if "log10_p" in numbers:  # Programs differ in its sign.
        numbers["log10_p"] = -np.abs(numbers["log10_p"])
    if "p" in numbers and np.mean(numbers["p"] > 0.01) > 0.02:
        raise InputError(
            f"{header.file.path}: the column {header.name('p')} has values above 1, so they are "
            f"not p-values. If they are -log10 p, give --columns log10_p={header.name('p')}"
        )


def _size_of_z(numbers: dict[str, np.ndarray], key: str, rows: slice | np.ndarray) -> np.ndarray:
    """|z| at these rows, according to the column ``key``."""
    values = numbers[key][rows]
    if key == "z":
        return np.abs(values)
    return np.sqrt(values) if key == "chisq" else z_from_log10_p(values)


def _z_alone(rows: Rows, header: Header) -> np.ndarray:
    """Signed z for a file without effects: its own z, or a sign and a test statistic."""
    numbers = rows.numbers
    z = numbers.get("z", np.full(len(rows.unusable), np.nan))
    if "sign" in numbers:
        z = np.abs(z)
        for key in filter(numbers.__contains__, _SIZE_KEYS):
            gaps = np.isnan(z)
            z[gaps] = _size_of_z(numbers, key, gaps)
        z *= numbers["sign"]
    rows.mark(np.isnan(numbers.get("sign", z)), Unusable.NO_EFFECT)
    if np.count_nonzero(z > 0) >= ENOUGH and not (z < 0).any():
        logger.warning(
            "%s: no z is negative. That is right only if every effect allele is the one that "
            "raises the trait; otherwise name the column of signs with --columns sign=COLUMN",
            header.file.path,
        )
    return z


def _on_additive_scale(numbers: dict[str, np.ndarray], key: str, header: Header) -> np.ndarray:
    """The effects in column ``key``, with odds ratios turned into log odds."""
    values = numbers[key]
    name = header.name(key)
    sample = sample_of(len(values))
    known = values[sample][np.isfinite(values[sample])]
    if key == "or":
        if np.count_nonzero(known < 0) > 0.02 * len(known):
            raise InputError(
                f"{header.file.path}: the column {name} has negative values, so they are not odds "
                f"ratios. If they are log odds, give --columns log_or={name}"
            )
        return np.log(values)
    if len(known) >= ENOUGH and known.min() >= 0 and 0.8 < np.median(known) < 1.25:
        # True effects of that size would have standard errors to match.
        z = values[sample] / numbers["se"][sample] if "se" in numbers else np.empty(0)
        if np.count_nonzero(z < 2) <= 0.5 * len(known):
            raise InputError(
                f"{header.file.path}: the effects in column {name} are all positive and lie "
                f"around 1, as odds ratios do. If that is what they are, give --columns or={name}"
            )
    return values


def _se_with_rounding_error(se: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The standard errors, and the largest relative error that rounding may have given each."""
    errors = rounding_errors(se)
    # If most SEs are within one rounding step of 0, an SE of 0 is rounded, not a failed test.
    is_coarse = np.mean(se <= 2.5 * errors) > 0.5
    se = np.where(is_coarse & (se == 0), errors / 2, se)
    return se, np.minimum(errors / se, _MAX_SE_ERROR)


def _standard_errors(
    rows: Rows, beta: np.ndarray, beta_error: np.ndarray, effect: str, header: Header
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's standard error, and its largest relative rounding error.

    A missing SE is derived from z, chi-square or p, or else from the confidence limits. Where the
    file has both an SE and a test statistic, they are checked against each other.
    """
    numbers = rows.numbers
    se, se_error = _se_with_rounding_error(numbers.get("se", np.full(len(beta), np.nan)))
    rows.mark(se <= 0, Unusable.SE_NOT_POSITIVE)
    sources = [key for key in _SIZE_KEYS if key in numbers]
    _check_signs(numbers, beta, effect, header)
    from_limits = _se_from_limits(numbers, beta)
    if "se" in numbers:
        sample = sample_of(len(beta))
        sizes = {key: _size_of_z(numbers, key, sample) for key in sources}
        if from_limits is not None:
            sizes["ci_lower"] = np.abs(beta / from_limits)[sample]
        if effect == "or" and any(
            _is_se_of_or(beta[sample], se[sample], z) for z in sizes.values()
        ):
            logger.warning(
                "%s: %s is the standard error of the odds ratio, not of its log, and is converted.",
                header.file.path,
                header.name("se"),
            )
            se = se / numbers["or"]
        least, most = range_of_ratio(beta, beta_error, se, se_error)
        for key in sources:
            nearest = np.clip(sizes[key], least[sample], most[sample])
            _check_agreement(nearest, sizes[key], effect, key, header)
        for key in {"p", "log10_p"} & numbers.keys():
            # Exact tests differ from Wald's, so only a gross contradiction makes a row unusable.
            logs = numbers[key]
            opposed = ((least > 6) & (logs > -2)) | ((most < 2.5) & (logs < -9) & np.isfinite(logs))
            rows.mark(opposed, Unusable.P_CONTRADICTS_EFFECT)
    for key in sources:
        gaps = np.flatnonzero(np.isnan(se))
        effects = np.maximum(np.abs(beta[gaps]), beta_error[gaps] / 2)
        implied = effects / _size_of_z(numbers, key, gaps)
        se[gaps] = np.where(np.isfinite(implied) & (implied > 0), implied, np.nan)
        se_error[gaps] = beta_error[gaps] / effects
    if from_limits is not None:  # The limits are taken to be rounded as the effect is.
        gaps = np.flatnonzero(np.isnan(se))
        se[gaps] = from_limits[gaps]
        se_error[gaps] = 2 * beta_error[gaps] / (_INTERVAL_IN_SE * se[gaps])
    return se, np.minimum(np.nan_to_num(se_error), _MAX_SE_ERROR)


def _se_from_limits(numbers: dict[str, np.ndarray], beta: np.ndarray) -> np.ndarray | None:
    """The SE implied by 95% confidence limits, or None if the file has none.

    The limits may be of the effect or of its odds ratio. The reading under which they enclose
    more of the effects is taken.
    """
    if not numbers.keys() >= {"ci_lower", "ci_upper"}:
        return None
    lower, upper = numbers["ci_lower"], numbers["ci_upper"]
    lower, upper = max(
        [(lower, upper), (np.log(lower), np.log(upper))],
        key=lambda limits: np.count_nonzero((limits[0] - beta) * (limits[1] - beta) <= 0),
    )
    # Reversing an effect often leaves its limits the wrong way round.
    se = np.abs(upper - lower) / _INTERVAL_IN_SE
    return np.where(se > 0, se, np.nan)


def _log_ratios(size: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mask of rows where two versions of |z| are comparable, and their log ratios there."""
    rows = (np.maximum(size, other) > 1) & (other < 8) & (other > 0) & (size > 0)
    rows &= np.isfinite(size)
    return rows, np.log(size[rows] / other[rows])


def _is_se_of_or(beta: np.ndarray, se: np.ndarray, size: np.ndarray) -> bool:
    """Whether ``se`` fits |z| (``size``) much better as the SE of an OR than of its log."""
    rows, ratios = _log_ratios(np.abs(beta / se), size)
    if len(ratios) < ENOUGH // 2:
        return False
    return bool(np.median(np.abs(ratios + beta[rows])) < 0.5 * np.median(np.abs(ratios)))


def _check_agreement(
    size: np.ndarray, other: np.ndarray, effect: str, key: str, header: Header
) -> None:
    """Refuse a file in which |beta / se| (``size``) and the |z| of column ``key`` disagree."""
    _, ratios = _log_ratios(size, other)
    if len(ratios) >= ENOUGH and np.median(np.abs(ratios)) > np.log(_TOLERATED_RATIO):
        raise InputError(
            f"{header.file.path}: the column {header.name(key)} contradicts {header.name(effect)} "
            f"and {header.name('se')}: the z that they imply typically differ by a factor of "
            f"{np.exp(np.median(np.abs(ratios))):.1f}. Check what the columns hold. To trust the "
            f"standard errors give --columns {key}=none, and to trust {header.name(key)}, "
            "--columns se=none"
        )


def _check_signs(
    numbers: dict[str, np.ndarray], beta: np.ndarray, effect: str, header: Header
) -> None:
    if "z" not in numbers:
        return
    product = beta * numbers["z"]
    opposed = int(np.sum(product < 0))
    # A z that is never negative is |z|, and says nothing about the allele.
    if opposed > max(ENOUGH // 2, 0.1 * len(beta)) and (numbers["z"] < 0).any():
        raise InputError(
            f"{header.file.path}: {header.name('z')} and {header.name(effect)} have opposite signs "
            f"for {counted(opposed, 'variant')}, so they are not for the same allele. Set the "
            f"wrong one aside with --columns z=none or --columns {effect}=none"
        )
