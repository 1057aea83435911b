"""Starting coefficients, from a model or a table."""

import csv
import logging
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io.tables.values import parse_numbers
from mrash_cli.io.text import examples, read_lines, shown
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.matching import match_variants
from mrash_cli.model.file import model_path, read_model
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Effects:
    variants: Variants
    beta: np.ndarray


def read_start(
    name: str, traits: list[str], variants: Variants, sparse_part: bool, every_trait: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each trait, some rows of ``variants`` and their effects.

    With ``sparse_part``, BETA_SPARSE is taken where there is one. Unless ``every_trait`` must be
    there, one that is not starts from zero.
    """
    path = model_path(name)
    if path.is_file() and path.suffix == ".parquet":
        found = {
            trait: _Effects(model.variants, model.beta_sparse if sparse_part else model.beta)
            for trait, model in read_model(path).traits.items()
        }
    else:
        found = _read_table(name, sparse_part)
    starts = []
    for trait in traits:
        if trait not in found and not every_trait:
            logger.info("%s has no trait %s, which starts from zero.", name, shown(trait))
            starts.append((np.empty(0, np.int64), np.empty(0)))
            continue
        if trait not in found and len(found) != 1:
            raise InputError(f"{name} has no trait {shown(trait)}, only {examples(list(found))}.")
        effects = found.get(trait) or next(iter(found.values()))
        match = match_variants(effects.variants, variants)
        used = match.rows >= 0
        if not used.any():
            ids = examples([str(label) for label in effects.variants.id[:4]])
            raise InputError(f"{name}: none of its variants ({ids}) is among those to fit.")
        logger.info(
            "%s: %d of %s matched.", name, used.sum(), counted(len(used), "starting effect")
        )
        starts.append((match.rows[used], np.where(match.swapped, -1, 1)[used] * effects.beta[used]))
    return starts


def _read_table(path: str, sparse_part: bool) -> dict[str, _Effects]:
    lines = [(number, line) for number, line in enumerate(read_lines(path), 1) if line.strip()]
    texts = [line for _, line in lines]
    delimiter = next((mark for mark in "\t," if texts and mark in texts[0]), None)
    try:
        rows = list(csv.reader(texts, delimiter=delimiter) if delimiter else map(str.split, texts))
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}).") from error
    header = [cell.strip().lstrip("#").upper() for cell in rows[0]] if rows else []
    if "ID" not in header or "BETA" not in header or len(rows) < 2:
        raise InputError(f"{path}: --init needs a model, or a table with columns ID and BETA.")
    for (number, _), row in zip(lines, rows, strict=False):
        if len(row) != len(header):
            raise InputError(f"{path}, line {number}: {len(row)} fields for {len(header)} columns.")
    columns = dict(zip(header, map(list, zip(*rows[1:], strict=True)), strict=True))

    def numbers(name: str, missing: list[str]) -> np.ndarray:
        values = parse_numbers(
            columns[name], missing, lambda row: f"{path}, line {lines[row + 1][0]}, column {name}"
        )
        return np.nan_to_num(values)

    beta = numbers("BETA_SPARSE" if sparse_part and "BETA_SPARSE" in columns else "BETA", [])
    fields: dict[str, object] = {
        name: pa.array([None if cell == "NA" else cell for cell in columns[name]], pa.string())
        for name in ("CHR", "A1", "A2")
        if name in columns
    }
    fields["ID"] = pa.array(columns["ID"])
    if "POS" in columns:
        fields["POS"] = numbers("POS", ["NA"]).astype(np.int64)
    variants = Variants.from_table(pa.table(fields))
    labels = np.array(columns.get("TRAIT", [""] * len(beta)))
    groups = {str(label): np.flatnonzero(labels == label) for label in np.unique(labels)}
    return {label: _Effects(variants.take(own), beta[own]) for label, own in groups.items()}
