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
    """A row for each additive test of the files. What is unknown is NaN."""

    variants: Variants  # a1 is the effect allele.
    z: np.ndarray  # Finite exactly where the row is usable.
    beta: np.ndarray  # With se, unknown throughout if the file has no effects.
    se: np.ndarray
    z_error: np.ndarray  # These three are those of ``RoundedZ``.
    se_error: np.ndarray
    is_ratio: np.ndarray
    n: np.ndarray  # Effective, for log odds. Known for every row or for none.
    frequency: np.ndarray  # Of a1.
    info: np.ndarray | None  # The imputation quality, which is read only in place of effects.
    is_log_odds: bool
    model: str  # That of its ``Layout``, or "logistic" if only the columns show that.
    case_share: float | None
    layout: str
    unusable: np.ndarray  # 0, or a place in UNUSABLE_REASONS.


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
    _name_the_effect_allele(header)
    rows = read_rows(headers)
    effects = find_effects(rows, header)
    rows.mark(rows.variants.a1.is_null().to_numpy(zero_copy_only=False), Unusable.NO_EFFECT_ALLELE)
    z, beta, se = effects.rounded.z, effects.beta, effects.se
    counts = head_counts(rows, header, given)
    if header.stated.has_cases and not counts:
        logger.warning(
            "%s is of cases and controls, but does not count them. Unless --n-cases and "
            "--n-controls do, its effects are not treated as log odds.",
            header.file.path,
        )
    share, model = counts[0] / sum(counts) if counts else None, header.layout.model
    if share and model == "linear" and not effects.from_odds:
        logger.info("Effects of a linear model with %.1f%% cases become log odds.", 100 * share)
        beta, se = beta / (share * (1 - share)), se / (share * (1 - share))
    is_log_odds = effects.from_odds or model in ("logistic", "score") or counts is not None
    sizes = sample_sizes(rows, header, given, se, is_log_odds)
    _check_some_usable(rows, header)
    for values in (z, beta, se):
        values[rows.unusable > 0] = np.nan
    frequency = _frequency(rows, header)
    if header.has_doubtful_effect_allele() and np.isnan(frequency).all():
        logger.warning(
            "%s: the effects are taken to be for %s, and no frequency confirms it. The wrong "
            "choice reverses every weight. MungeSumstats gives effects for A2: then give --columns "
            "a1=A2,a2=A1. Most other programs give them for A1: then give --columns a1=A1,a2=A2",
            header.file.path,
            header.name("a1"),
        )
    return Sumstats(
        variants=rows.variants,
        **effects.rounded._asdict(),
        beta=beta,
        se=se,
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
    """From the file's name, which loses its chromosome if there is a file for each."""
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
                "Several --sumstats must be parts of one study, such as its chromosomes."
            )
    return headers


def _read_header(file: TableFile, given: Mapping[str, str]) -> Header:
    if is_vcf(file):
        vcf = GwasVcf(file)
        return read_header(vcf, given, vcf.stated)
    return read_header(file, given, StatedStudy())


def _name_the_effect_allele(header: Header) -> None:
    path, layout = header.file.path, header.layout.name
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
    if "freq" not in rows.numbers:
        return np.full(len(rows.unusable), np.nan)
    key = "freq" if "freq" in header.columns else "minor_freq"
    frequency, name = rows.numbers["freq"], header.name(key)
    outside = (frequency < 0) | (frequency > 1)
    doubtful = name.lower() in header.layout.may_be_maf.split() and "freq" not in header.given
    if np.mean(frequency > 1) > 0.02:
        logger.warning(
            "%s: %s has values above 1, so it is not used as a frequency.", header.file.path, name
        )
        outside[:] = True
    elif doubtful and len(frequency) >= ENOUGH and np.nanmax(frequency) <= 0.5:
        logger.info(
            "%s: %s is never above 0.5, so it may be the minor allele's frequency and is not "
            "used. If it is the effect allele's, give --columns freq=%s",
            *(header.file.path, name, name),
        )
        outside[:] = True
    frequency[outside] = np.nan
    return frequency
