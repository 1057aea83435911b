"""The tables that only some fits write, and whose names a user's own files may well have.

A model records the checksums of those that were written with it. That is the only proof on which a
later fit with the same prefix removes one.
"""

import hashlib
import logging
import os
from collections.abc import Iterable
from pathlib import Path

from mrash_cli.errors import InputError
from mrash_cli.io.output import Outputs
from mrash_cli.model.file import MODEL_SUFFIX, recorded_tables

logger = logging.getLogger(__name__)

FITTED = ".fitted.tsv"
FILLED = ".filled.tsv"
SUMSTATS_TABLE = ".sumstats.tsv"
ENRICHMENT = ".enrichment.tsv"
CORRELATIONS = ".correlations.tsv"
_FIRST_COLUMNS = {
    FITTED: "FID IID TRAIT Y PRED SCORE",
    FILLED: "FID IID TRAIT PRED",
    SUMSTATS_TABLE: "CHR POS ID A1 A2 STATUS REASON",
    ENRICHMENT: "TRAIT ANNOTATION ENRICHMENT",
    CORRELATIONS: "TRAIT OTHER GENETIC",
}


def file_checksum(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def has_table(prefix: str, suffix: str) -> bool:
    """Whether that file exists, and begins with the columns that mrash gives it."""
    header = _FIRST_COLUMNS[suffix].replace(" ", "\t").encode()
    if not os.path.isfile(prefix + suffix):
        return False
    try:
        with open(prefix + suffix, "rb") as file:
            return file.read(len(header)) == header
    except OSError:
        return False


def refuse_to_overwrite(outputs: Outputs, suffixes: Iterable[str]) -> None:
    """Stop if an optional table among these would take the place of a file of another kind."""
    for suffix in filter(_FIRST_COLUMNS.__contains__, suffixes):
        path = outputs.final_path(suffix)
        if path.is_file() and path.stat().st_size and not has_table(outputs.prefix, suffix):
            raise InputError(
                f"{path} is not a table that mrash wrote, and this run would overwrite it. "
                "Move it, or choose another --out."
            )


def remove_outdated(outputs: Outputs) -> dict[str, str]:
    """Mark for removal the earlier model's tables that this fit does not write again.

    Returns the checksums of the optional tables that it does write, by suffix.
    """
    earlier = recorded_tables(outputs.prefix + MODEL_SUFFIX)
    checksums = {}
    for suffix in _FIRST_COLUMNS:
        path = Path(outputs.prefix + suffix)
        if outputs.is_writing(suffix):
            checksums[suffix] = file_checksum(outputs.path(suffix))
        elif not has_table(outputs.prefix, suffix):
            continue
        elif suffix in earlier and file_checksum(path) == earlier[suffix]:
            outputs.remove(suffix)
        else:
            logger.info("%s is left as it is, but does not describe this model.", path)
    return checksums
