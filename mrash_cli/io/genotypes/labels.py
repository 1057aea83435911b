"""The columns of a table of genotypes that describe its rows."""

import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io.text import names, shown
from mrash_cli.io.text.values import is_missing, to_number, to_position
from mrash_cli.io.variants.listing import Variants

PEDIGREE_COLUMNS = ("SID", "PAT", "MAT", "SEX", "PHENOTYPE")
_SHORTEST_LOOSE_KEY = 4


def key_of(name: str) -> str:
    """A column's name in capitals and without punctuation, for comparison with known names.

    A short name keeps its punctuation, so that a sample A-1 is not taken for the allele A1.
    """
    key = names.name_key(name).upper()
    if len(key) >= _SHORTEST_LOOSE_KEY:
        return key
    return unicodedata.normalize("NFKC", name).upper().strip("#")


VARIANT_ROLES = {
    **dict.fromkeys(map(key_of, names.VARIANT_ID_NAMES), "ID"),
    **dict.fromkeys(map(key_of, names.CHROMOSOME_NAMES), "CHR"),
    **dict.fromkeys(map(key_of, names.POSITION_NAMES), "POS"),
    **dict.fromkeys(["CM", "(C)M"], "CM"),
    **dict.fromkeys(["A1", "COUNTED", "ALT"], "A1"),
    **dict.fromkeys(["A2", "A0", "REF"], "A2"),
}


def variant_roles(keys: Sequence[str]) -> dict[str, str]:
    """The column that holds each of ID, CHR, POS, CM, A1 and A2, where there is one."""
    roles: dict[str, str] = {}
    for key, role in VARIANT_ROLES.items():
        if key in keys:
            roles.setdefault(role, key)
    if "COUNTED" in keys and "ALT" in keys:  # In a .traw file, ALT is the other allele.
        roles["A2"] = "ALT"
    return roles


def _chromosome(cell: str) -> str | None:
    """A chromosome's name, with 1.0 read as 1: a program may have taken the column for numbers."""
    number = to_number(cell)
    if number is None or (cell.isdecimal() and cell.isascii()):
        return cell
    return f"{number:g}" if number == number else None


def variants_from_text(columns: dict[str, list[str]], source: str) -> Variants:
    """Variants from columns of text, keyed by any of ID, CHR, POS, A1 and A2."""
    table = {
        role: pa.array(
            [None if cell != "." and is_missing(cell) else cell for cell in cells], pa.string()
        )
        for role, cells in columns.items()
        if role not in ("CHR", "POS")
    }
    if "CHR" in columns:
        spellings = {cell: _chromosome(cell) for cell in set(columns["CHR"])}
        table["CHR"] = pa.array([spellings[cell] for cell in columns["CHR"]], pa.string())
    positions = []
    for row, cell in enumerate(columns.get("POS", [])):
        position = 0 if is_missing(cell) else to_position(cell)
        if position is None:
            raise InputError(
                f"{source}, variant {row + 1}: the position {shown(cell)} is not a whole number. "
                "Correct it, or write 0 if it is unknown."
            )
        positions.append(position)
    if positions:
        table["POS"] = np.array(positions, np.int64)
    return Variants.from_table(pa.table(table))
