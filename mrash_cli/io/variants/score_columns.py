"""Which columns of a score file hold the variants, and which the weights."""

import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from mrash_cli.errors import InputError
from mrash_cli.io.text import examples
from mrash_cli.io.text import names as usual
from mrash_cli.io.text.table_file import TableFile
from mrash_cli.io.text.values import is_missing, is_numeral
from mrash_cli.io.variants.file_names import name_from_file

logger = logging.getLogger(__name__)

# For each role, the column names that may have it: separated by spaces, the preferred one first.
_TABLE = {
    "id": " ".join(["ID SNP rsID Predictor Name", *usual.VARIANT_ID_NAMES]),
    "chr": " ".join(usual.CHROMOSOME_NAMES),
    "pos": " ".join(usual.POSITION_NAMES),
    "a1": " ".join([*usual.EFFECT_ALLELE_NAMES, "allele"]),
    "a2": " ".join(usual.OTHER_ALLELE_NAMES),
    "trait": "TRAIT",
}
_CATALOG = _TABLE | {
    "id": "hm_rsID rsID ID SNP",
    "second_id": "rsID",
    "chr": "hm_chr chr_name CHR",
    "pos": "hm_pos chr_position POS BP",
    "a2": "other_allele reference_allele A2",
    "second_a2": "hm_inferOtherAllele",
    "weight_type": "weight_type",
}
_NON_ADDITIVE = "is_haplotype is_diplotype is_interaction is_dominant is_recessive"
# Beside the results of LDpred2, a column beta holds the effects of the GWAS.
_LDPRED2 = "beta_auto beta_grid beta_inf beta_est"
_WEIGHT = "A1Effect BETA weight effect B log_OR OR HR"
# The effect allele's frequency, and its mean dosage as mrash and LDAK give it.
_FREQUENCIES = {"allelefrequency_effect EAF A1_FREQ A1Frq FREQ": 1, "MEAN Centre": 2}
_UNSURE_ALLELES = "REF ALT Allele0 Allele1 Allele2"
_NO_WEIGHT = re.compile(
    r"(?i)|unnamed: 0|\.\.\.1|cm|n|n_eff|z|p|pval(ue)?|p[_.-]value|info|pip|centre|sd"
    r"|(.*_)?se|maf|e?af|.*fre?q.*|sampling\d+|jackknife.*"
)
# Tables without a header, by their first row: n for a number and t for text.
_HEADLESS = {
    r"..nttn": ("chr", "id", "pos", "a1", "a2"),  # PRS-CS
    r"..n|.tn+": ("id", "a1"),  # plink --score
    r"tttn": ("id", "a1", "a2"),
}


@dataclass(frozen=True)
class ScoreColumns:
    """The layout of a score file. Columns are given by their indices."""

    columns: dict[str, int]  # By role: id, chr, pos, a1, a2, trait and so on.
    weights: dict[str, int]  # By the name of the score.
    weight_type: str = ""  # What the file calls its weights, such as beta or OR.
    non_additive: list[int] = field(default_factory=list)  # Flags such as is_dominant.
    stated_count: int | None = None  # The number of variants that the file's header declares.
    ratios: list[int] = field(default_factory=list)  # Odds or hazard ratios beside the weights.
    # The column of allele frequencies, and the value there that means a frequency of 1.
    frequency: tuple[int, int] | None = None


def find_score_columns(file: TableFile, sparse_part: bool) -> ScoreColumns:
    """Recognise a file's layout. With ``sparse_part``, its weights are BETA_SPARSE if present."""
    if file.find("effect_weight", "dosage_1_weight") is not None:
        layout = _catalog(file)
    elif is_numeral(file.header[-1]) and file.header[0].lower() not in _TABLE["id"].lower().split():
        layout = _headless(file)
    else:
        layout = _table(file, sparse_part)
    columns = layout.columns
    if not layout.weights or not ("id" in columns or columns.keys() >= {"chr", "pos"}):
        raise _unknown(file)
    if "a1" in columns:
        name = file.header[columns["a1"]] if file.has_header else columns["a1"] + 1
        logger.info("%s: the effect allele is in column %s.", file.path, name)
    elif None in (file.find("ID"), file.find("BETA")) or _each(file, f"A2 {_UNSURE_ALLELES}"):
        raise InputError(
            f"{file.path} does not say which allele its weights are for. Name that column A1. "
            f"Its columns are {examples(file.header, 12)}."
        )
    return replace(layout, frequency=_frequency(file, layout))


def _frequency(file: TableFile, layout: ScoreColumns) -> tuple[int, int] | None:
    with suppress(InputError):  # The weights don't need it, so a repeated name is no fault.
        for names, whole in _FREQUENCIES.items():
            column = file.find(*names.split())
            if column is not None and column not in layout.weights.values():
                return column, whole
    return None


def _unknown(file: TableFile) -> InputError:
    return InputError(
        f"{file.path}: not a table of weights. Give a model, a PGS Catalog file, or a table with "
        "columns ID and BETA, and A1 for the effect allele. "
        f"Its first line has {examples(file.header, 8)}."
    )


def _find(file: TableFile, names: Mapping[str, str]) -> dict[str, int]:
    return {key: at for key, own in names.items() if (at := file.find(*own.split())) is not None}


def _each(file: TableFile, names: str) -> list[int]:
    return file.find_all(*names.split())


def _named(file: TableFile, weights: list[int]) -> dict[str, int]:
    """The columns of weights by score name: the file's name for one, the headings for several."""
    stem = name_from_file(file.path)
    if len(weights) == 1:
        return {stem: weights[0]}
    names = [file.header[at] if file.has_header else f"{stem}:{at + 1}" for at in weights]
    if len(set(names)) < len(names):
        raise InputError(f"{file.path}: two columns of weights have the same name. Rename one.")
    return dict(zip(names, weights, strict=True))


def _catalog(file: TableFile) -> ScoreColumns:
    """The layout of a PGS Catalog scoring file."""
    weights = file.find("effect_weight")
    if weights is None:
        raise InputError(
            f"{file.path} gives a weight for each genotype, so it is not additive. "
            "Give a score with a column effect_weight."
        )
    # Format 1 has "# PGS ID = ...", and format 2 "#pgs_id=...".
    pairs = (line.lstrip("# ").partition("=") for line in file.comments)
    stated = {key.strip().lower().replace(" ", "_"): value.strip() for key, _, value in pairs}
    count = stated.get("variants_number") or stated.get("number_of_variants", "")
    columns = _find(file, _CATALOG)
    if any(line.startswith("##Fitted by mrash") for line in file.comments):
        columns |= _find(file, {"second_id": "variant_description"})
    return ScoreColumns(
        columns=columns,
        weights={stated.get("pgs_id") or name_from_file(file.path): weights},
        weight_type=stated.get("weight_type", ""),
        non_additive=_each(file, _NON_ADDITIVE),
        stated_count=int(count) if count.isdecimal() else None,
        ratios=_each(file, "OR HR"),
    )


def _shape(file: TableFile) -> str:
    """A letter for each column: n if it holds numbers, and t otherwise."""
    columns = map(file.first_cells, range(len(file.header)))
    return "".join("n" if _are_numbers(cells) else "t" for cells in columns)


def _are_numbers(cells: list[str]) -> bool:
    first = next((cell for cell in cells if not is_missing(cell)), None)
    return "NA" in cells if first is None else is_numeral(first)


def _headless(file: TableFile) -> ScoreColumns:
    file.has_header = False
    for pattern, keys in _HEADLESS.items():
        if re.fullmatch(pattern, _shape(file)):
            columns = {key: column for column, key in enumerate(keys)}
            return ScoreColumns(columns, _named(file, list(range(len(keys), len(file.header)))))
    raise _unknown(file)


def _table(file: TableFile, sparse_part: bool) -> ScoreColumns:
    """The layout of any other table that has a header."""
    columns = _find(file, _TABLE)
    shape = _shape(file)
    if file.find("A1Effect") is not None:  # GCTB numbers its rows in a column Id.
        columns |= _find(file, {"id": "Name"})
    # plink --score takes any names: the ID, the allele, then the weights.
    in_order = re.fullmatch(r".tn+", shape) and re.fullmatch("[ACGT]+", file.first_cells(1)[0])
    if in_order and 1 not in columns.values() and file.header[1].upper() != "REF":
        columns = {"a1": 1} | columns
    if in_order and 0 not in columns.values():
        columns = {"id": 0} | columns
    weights = _each(file, "BETA_SPARSE") if sparse_part else []
    if not weights:
        weights = _each(file, _LDPRED2) or _each(file, _WEIGHT)[:1]
    if not weights and "a1" in columns:
        weights = [
            column
            for column, (name, kind) in enumerate(zip(file.header, shape, strict=False))
            if kind == "n" and column not in columns.values() and not _NO_WEIGHT.fullmatch(name)
        ]
    weight_type = file.header[weights[0]] if len(weights) == 1 else ""
    return ScoreColumns(columns, _named(file, weights), weight_type)
