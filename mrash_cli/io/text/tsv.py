"""Columns of values as lines of tab-separated text."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa


def tsv_lines(columns: list[pa.Array]) -> pa.Buffer:
    """A line for each row of these columns, with NA for missing values and no header."""
    import pyarrow.compute as pc

    with ThreadPoolExecutor(pa.cpu_count() if len(columns[0]) > 10_000 else 1) as pool:
        fields = list(pool.map(_fields, columns))
    fields[-1] = pc.binary_join_element_wise(fields[-1], "\n", "")
    lines = pc.binary_join_element_wise(*fields, "\t")
    _, offsets, characters = lines.buffers()
    return characters[: int(np.frombuffer(offsets, np.int32)[len(lines)])]


def _fields(column: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_floating(column.type):
        # Adding zero turns -0 into 0.
        values = column.to_numpy(zero_copy_only=False).astype(np.float64) + 0.0
        column = pa.array(values, mask=np.isnan(values))
    text = column.cast(pa.string()).fill_null("NA")
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return text
    needs_quotes = pc.match_substring_regex(text, '[\t\n\r"]')
    if not needs_quotes.true_count:
        return text
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(needs_quotes, quoted, text)
