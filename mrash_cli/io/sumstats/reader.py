"""Summary statistics in one form, whatever the layout of their files."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.sumstats.effects import find_effects
from mrash_cli.io.sumstats.gwas_vcf import GwasVcf, is_vcf
from mrash_cli.io.sumstats.header import Header, StatedStudy, read_header
from mrash_cli.io.sumstats.keys import parse_columns
from mrash_cli.io.sumstats.rows import ENOUGH, Rows, Unusable, read_rows
from mrash_cli.io.sumstats.sample_size import GivenSize, head_counts, sample_sizes
from mrash_cli.io.text import PathLike
from mrash_cli.io.text.table_file import TableFile
from mrash_cli.io.variants.file_names import name_from_file
from mrash_cli.io.variants.listing import Variants
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

# A word for each code of ``Sumstats.unusable``.
UNUSABLE_REASONS = ("", *(reason.name.lower() for reason in Unusable))


@dataclass(frozen=True)
class Sumstats:
    """One study's results. Each array has an entry for each additive test, NaN if unknown."""

    variants: Variants  # a1 is the effect allele.
    z: np.ndarray  # Finite exactly where the row is usable.
    # The standard error of the effect of a copy of a1, in the trait's units or in log odds. So the
    # effect is z x se. It is NaN throughout if the file has no effects.
    se: np.ndarray
    z_error: np.ndarray  # The largest rounding error of z, apart from that due to the SE.
    se_error: np.ndarray  # The largest relative rounding error of the SE.
    is_ratio: np.ndarray  # Whether z is effect / se, and so has the SE's rounding error too.
    n: np.ndarray  # The sample size, effective for log odds. Known for all rows or for none.
    frequency: np.ndarray  # The frequency of a1 in the study.
    info: np.ndarray | None  # The imputation quality. It is read only if there are no effects.
    is_log_odds: bool
    model: str  # ``Layout.model``, or "logistic" if the columns hold odds ratios or log odds.
    case_share: float | None  # The proportion of cases, if cases and controls are counted.
    layout: str  # The name of the ``Layout`` that was recognised.
    unusable: np.ndarray  # 0 for a usable row, otherwise an index into UNUSABLE_REASONS.


def read_sumstats(
    paths: Sequence[PathLike],
    columns: Mapping[str, str] | None = None,
    n: float | None = None,
    n_cases: float | None = None,
    n_controls: float | None = None,
) -> Sumstats:
    """Read one study from one file, or from several of one layout."""
    given = GivenSize(n, n_cases, n_controls)
    headers = _read_headers(paths, parse_columns(columns or {}))
    header = headers[0]
    _log_effect_allele(header)
    rows = read_rows(headers)
    effects = find_effects(rows, header)
    rows.mark(rows.variants.a1.is_null().to_numpy(zero_copy_only=False), Unusable.NO_EFFECT_ALLELE)
    z = effects.rounded.z
    se = effects.se
    counts = head_counts(rows, header, given)
    if header.stated.has_cases and not counts:
        logger.warning(
            "%s is of cases and controls, but does not count them. Unless --n-cases and "
            "--n-controls do, its effects are not treated as log odds.",
            header.file.path,
        )
    share = counts[0] / sum(counts) if counts else None
    model = header.layout.model
    if share and model == "linear" and not effects.from_odds:
        logger.info("Effects of a linear model with %.1f%% cases become log odds.", 100 * share)
        se = se / (share * (1 - share))
    is_log_odds = effects.from_odds or model in ("logistic", "score") or counts is not None
    sizes = sample_sizes(rows, header, given, se, is_log_odds)
    _check_some_usable(rows, header)
    for values in (z, se):
        values[rows.unusable > 0] = np.nan
    frequency = _frequency(rows, header)
    if header.has_ambiguous_effect_allele() and np.isnan(frequency).all():
        logger.warning(
            "%s: the effects are taken to be for %s, and no frequency confirms it. The wrong "
            "choice reverses every weight. MungeSumstats gives effects for A2: then give --columns "
            "a1=A2,a2=A1. Most other programs give them for A1: then give --columns a1=A1,a2=A2",
            header.file.path,
            header.name("a1"),
        )
    return Sumstats(
        variants=rows.variants,
        z=z,
        se=se,
        z_error=effects.rounded.z_error,
        se_error=effects.rounded.se_error,
        is_ratio=effects.rounded.is_ratio,
        n=sizes,
        frequency=frequency,
        info=rows.numbers.get("info"),
        is_log_odds=is_log_odds,
        model="logistic" if effects.from_odds and model != "score" else model,
        case_share=share,
        layout=header.layout.name,
        unusable=rows.unusable,
    )


def default_trait_name(path: PathLike, one_of_several: bool = False) -> str:
    """A trait name from the file's name, without the chromosome if there is a file for each."""
    return name_from_file(path, without_chromosome=one_of_several)


def _read_headers(paths: Sequence[PathLike], given: Mapping[str, str]) -> list[Header]:
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("--sumstats names the same file twice. Give each file once.")
    headers = [_read_header(TableFile(path), given) for path in paths]
    first = headers[0]
    for header in headers[1:]:
        differing = header.columns.keys() ^ first.columns.keys()
        if differing or header.layout.name != first.layout.name:
            how = ", ".join(sorted(differing)) or f"{first.layout.name} and {header.layout.name}"
            raise InputError(
                f"{first.file.path} and {header.file.path} differ in their columns ({how}). "
                "Several --sumstats must be parts of one study, such as its chromosomes, unless "
                "each study has a name, as in EUR=FILE."
            )
    return headers


def _read_header(file: TableFile, given: Mapping[str, str]) -> Header:
    if is_vcf(file):
        vcf = GwasVcf(file)
        return read_header(vcf, given, vcf.stated)
    return read_header(file, given, StatedStudy())


def _log_effect_allele(header: Header) -> None:
    path = header.file.path
    layout = header.layout.name
    if "a1" in header.columns:
        column = header.name("a1")
        logger.info(
            "%s has the layout %s. The effect allele is in column %s.", path, layout, column
        )
        return
    logger.log(
        logging.INFO if layout == "Neale lab" else logging.WARNING,
        "%s has the layout %s. Its alleles are only in the IDs, which are read as "
        "CHROM:POS:REF:ALT with the effect for ALT. If that is not so, add a column of effect "
        "alleles.",
        path,
        layout,
    )


def _check_some_usable(rows: Rows, header: Header) -> None:
    counts = np.bincount(rows.unusable)
    if not counts[0]:
        reasons = ", ".join(
            f"{counted(int(counts[code]), 'row')}: {UNUSABLE_REASONS[code]}"
            for code in np.flatnonzero(counts)
        )
        taken = ",".join(f"{key}={header.name(key)}" for key in header.columns)
        raise InputError(
            f"{header.file.path}: no row has a usable statistic ({reasons}). The columns were "
            f"taken as {taken}. Correct any that is wrong with --columns."
        )


def _frequency(rows: Rows, header: Header) -> np.ndarray:
    """The effect allele's frequency in each row. NaN where it is absent or implausible."""
    if "freq" not in rows.numbers:
        return np.full(len(rows.unusable), np.nan)
    key = "freq" if "freq" in header.columns else "minor_freq"
    frequency = rows.numbers["freq"]
    name = header.name(key)
    outside = (frequency < 0) | (frequency > 1)
    may_be_maf = name.lower() in header.layout.may_be_maf.split() and "freq" not in header.given
    if np.mean(frequency > 1) > 0.02:
        logger.warning(
            "%s: %s has values above 1, so it is not used as a frequency.", header.file.path, name
        )
        outside[:] = True
    elif may_be_maf and len(frequency) >= ENOUGH and np.nanmax(frequency) <= 0.5:
        logger.info(
            "%s: %s is never above 0.5, so it may be the minor allele's frequency and is not "
            "used. If it is the effect allele's, give --columns freq=%s",
            header.file.path,
            name,
            name,
        )
        outside[:] = True
    frequency[outside] = np.nan
    return frequency
