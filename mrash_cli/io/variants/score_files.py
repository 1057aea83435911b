"""Weights from elsewhere: PGS Catalog scoring files, and the tables of mrash and other programs."""

import logging
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.errors import InputError
from mrash_cli.io.text import PathLike
from mrash_cli.io.text.quick import null_where
from mrash_cli.io.text.table import Piece
from mrash_cli.io.text.table_file import TableFile
from mrash_cli.io.variants.columns import variant_columns
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.score_columns import ScoreColumns, find_score_columns
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_RATIO = re.compile(r"(?i)\s*(OR|HR|RR|OR/HR|(odds|hazards?|risk)[ _]ratios?)\s*")
_ROUNDING = 0.1  # Allows for one decimal. A ratio and its log are at least 1 apart.


@dataclass(frozen=True)
class Score:
    """A polygenic score. Each array has an entry for each variant."""

    variants: Variants  # a1 is the effect allele.
    weights: np.ndarray  # The finite effect of one copy of the effect allele.
    frequency: np.ndarray | None = None  # Of the effect allele where the weights were trained.


def read_score_file(path: PathLike, sparse_part: bool = False) -> dict[str, Score]:
    """Each score of the file by name. With ``sparse_part``, BETA_SPARSE where there is one."""
    file = TableFile(path)
    layout = find_score_columns(file, sparse_part)
    texts = [at for key, at in layout.columns.items() if key != "pos"] + layout.non_additive
    numbers = [*layout.columns.values(), *layout.weights.values(), *layout.ratios]
    if layout.frequency:
        texts.append(layout.frequency[0])
    tables = [_read_piece(piece, layout) for piece in file.pieces(texts, numbers)]
    if not tables:
        raise InputError(f"{path} has a header but no weights. Check the file.")
    table = pa.concat_tables(tables)
    if layout.stated_count not in (None, len(table)):
        logger.warning(
            "%s has %s, but its header says %s. Check that it is whole.",
            path,
            counted(len(table), "variant"),
            f"{layout.stated_count:,}",
        )
    table = _keep(table, table["additive"].to_numpy(), path, "a non-additive effect")
    # A model that was fitted on a matrix may have no alleles at all.
    if (oriented := pc.coalesce(table["A1"], table["A2"]).is_valid().to_numpy()).any():
        table = _keep(table, oriented, path, "no allele")
    scores = {}
    for name, column in layout.weights.items():
        own = _keep(table, ~np.isnan(table[str(column)].to_numpy()), path, f"no weight in {name}")
        weights = _additive_weights(own, column, layout, path)
        frequency = own["frequency"].to_numpy() if layout.frequency else None
        score = Score(Variants.from_table(own), weights, frequency)
        if "trait" not in layout.columns:
            scores[name] = score
            continue
        for trait, part in _by_trait(score, own["trait"].combine_chunks()).items():
            scores[trait if len(layout.weights) == 1 else f"{trait}:{name}"] = part
    return scores


def _read_piece(piece: Piece, layout: ScoreColumns) -> pa.Table:
    columns = layout.columns
    found = variant_columns(piece, columns)
    if "second_a2" in columns:
        found["A2"] = pc.coalesce(found["A2"], pc.ascii_upper(piece.texts(columns["second_a2"])))
    # The PGS Catalog may list several other alleles, or a reference allele that is the effect one.
    several = pc.match_substring(found["A2"], "/")
    same = pc.equal(found["A1"], found["A2"])
    found["A2"] = null_where(pc.or_kleene(several, same), found["A2"])
    additive = np.ones(len(piece), bool)
    for column in layout.non_additive:
        flagged = pc.is_in(pc.ascii_upper(piece.labels(column)), pa.array(["TRUE", "T", "1"]))
        additive &= ~flagged.to_numpy(zero_copy_only=False)
    for column in layout.weights.values():
        weights = piece.numbers(column)
        found[str(column)] = weights
        if np.isinf(weights).any():
            raise piece.fault(int(np.isinf(weights).argmax()), column, "the weight is infinite.")
    found["ratio"] = np.full(len(piece), np.nan)
    for column in layout.ratios:
        with suppress(InputError):  # The weights don't need it, so text in it is no fault.
            found["ratio"] = np.fmax(found["ratio"], piece.numbers(column))
    if layout.frequency:
        found["frequency"] = np.full(len(piece), np.nan)
        with suppress(InputError):
            found["frequency"] = piece.numbers(layout.frequency[0]) / layout.frequency[1]
    labels = {key: piece.labels(columns[key]) for key in ("trait", "weight_type") if key in columns}
    return pa.table(found | labels | {"additive": additive})


def _keep(table: pa.Table, kept: np.ndarray, path: PathLike, fault: str) -> pa.Table:
    """The rows under the mask ``kept``, with a warning that the others have ``fault``."""
    if kept.all():
        return table
    if not kept.any():
        raise InputError(
            f"{path}: every row has {fault}. Give a weight for each copy of an allele."
        )
    dropped = counted(int(np.count_nonzero(~kept)), "row")
    logger.warning("%s: left out %s with %s.", path, dropped, fault)
    return table.filter(kept)


def _additive_weights(
    table: pa.Table, column: int, layout: ScoreColumns, path: PathLike
) -> np.ndarray:
    """A column of weights on the additive scale: odds and hazard ratios become their logs."""
    weights = table[str(column)].to_numpy().copy()
    ratios = np.full(len(weights), _RATIO.fullmatch(layout.weight_type) is not None)
    if "weight_type" in layout.columns:
        types = table["weight_type"].combine_chunks().dictionary_encode()
        kinds = [kind or layout.weight_type for kind in types.dictionary.to_pylist()]
        ratios = np.array([bool(_RATIO.fullmatch(kind)) for kind in kinds])[types.indices]
    shown_by_column = _equal_the_ratios(weights, table["ratio"].to_numpy())
    if shown_by_column is not None:
        ratios[:] = shown_by_column
    if (weights[ratios] <= 0).any():
        logger.warning(
            "%s calls its weights odds or hazard ratios, but some are not positive, "
            "so they are taken to be logs already.",
            path,
        )
    elif ratios.any():
        logger.info("%s holds odds or hazard ratios, whose logs are the weights.", path)
        weights[ratios] = np.log(weights[ratios])
    return weights


def _equal_the_ratios(weights: np.ndarray, ratios: np.ndarray) -> bool | None:
    """True if the weights are the file's odds ratios, False if their logs, None if neither."""
    known = ratios > 0
    if not known.any():
        return None
    for are_ratios, expected in ((False, np.log(ratios[known])), (True, ratios[known])):
        if np.median(np.abs(weights[known] - expected)) < _ROUNDING:
            return are_ratios
    return None


def _by_trait(score: Score, traits: pa.Array) -> dict[str, Score]:
    encoded = traits.dictionary_encode()
    codes = encoded.indices.to_numpy()
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return {
        name: Score(
            score.variants.take(rows),
            score.weights[rows],
            None if score.frequency is None else score.frequency[rows],
        )
        for name, rows in zip(encoded.dictionary.to_pylist(), groups, strict=True)
    }
