"""The columns of a table that describe its variants."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.io.text.table import Piece


def variant_columns(piece: Piece, columns: Mapping[str, int]) -> dict[str, pa.Array]:
    """The columns CHR POS ID A1 A2 of a piece. Those it lacks are null, or 0 for POS.

    ``columns`` maps chr, pos, id, a1 and a2 to column indices. A column second_id gives the IDs
    that id lacks.
    """
    found = {
        key.upper(): piece.texts(columns[key]) if key in columns else pa.nulls(len(piece), "str")
        for key in ("chr", "id", "a1", "a2")
    }
    if "second_id" in columns:
        found["ID"] = pc.coalesce(found["ID"], piece.texts(columns["second_id"]))
    # pandas writes whole numbers as 1.0 in a column with gaps.
    if pc.any(pc.ends_with(found["CHR"], ".0")).as_py():
        found["CHR"] = pc.replace_substring_regex(found["CHR"], r"^(\d+)\.0$", r"\1")
    known = "pos" in columns
    position = piece.positions(columns["pos"]) if known else np.zeros(len(piece), np.int64)
    alleles = {name: pc.ascii_upper(found[name]) for name in ("A1", "A2")}
    return found | alleles | {"POS": pa.array(position)}
