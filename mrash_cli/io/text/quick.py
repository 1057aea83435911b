"""Fast parsing with pyarrow. The parsers return None for text that needs the general code."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.io.text.fields import WHITESPACE
from mrash_cli.io.text.values import MISSING_SPELLINGS, Floats

_MISSING = pa.array(MISSING_SPELLINGS)


def plain_cells(lines: list[str], delimiter: str, width: int) -> pa.Array | None:
    """The cells of these lines, row after row.

    None unless every line has ``width`` cells and none has a quote or a comment.
    """
    text = "".join(lines)
    if '"' in text or "#" in text:
        return None
    rows = pa.array(lines, pa.string())
    if delimiter == WHITESPACE:
        cells = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(rows))
    else:
        cells = pc.split_pattern(rows, delimiter)
    if (np.diff(cells.offsets.to_numpy()) != width).any():
        return None
    is_bare = text.isascii() and " " not in text and (delimiter == "\t" or "\t" not in text)
    return cells.flatten() if is_bare else pc.utf8_trim_whitespace(cells.flatten())


def plain_numbers(cells: pa.Array, decimal_comma: bool) -> Floats | None:
    """The cells as floats, with NaN for missing.

    None unless all that are present are numbers with the file's own decimal mark.
    """
    cells = without_missing(cells)
    if decimal_comma:
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return None


def without_missing(cells: pa.Array) -> pa.Array:
    """The cells, with null for each spelling of a missing value."""
    return null_where(pc.is_in(cells, _MISSING), cells)


def null_where(mask: pa.Array, values: pa.Array) -> pa.Array:
    if not pc.any(mask).as_py():
        return values
    return pc.if_else(mask.fill_null(False), pa.scalar(None, values.type), values)
