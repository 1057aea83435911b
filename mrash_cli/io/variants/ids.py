"""Variant IDs, of which a VCF may list several for one variant, with semicolons between them."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

NO_ID = frozenset([None, "", ".", "NA"])
SEPARATOR = ";"


def each_id(ids: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
    """The IDs as they stand, followed by the members of any that are lists, and the row of each."""
    rows = np.arange(len(ids))
    text = ids.buffers()[2]
    if text is None or not (np.frombuffer(text, np.uint8) == ord(SEPARATOR)).any():
        return ids, rows
    import pyarrow.compute as pc

    is_list = pc.match_substring(ids, SEPARATOR).fill_null(False).to_numpy(zero_copy_only=False)
    members = pc.split_pattern(ids.filter(pa.array(is_list)), SEPARATOR)
    owners = rows[is_list][pc.list_parent_indices(members).to_numpy()]
    return pa.concat_arrays([ids, members.flatten()]), np.concatenate([rows, owners])


def first_with_id(ids: pa.Array, among: pa.Array) -> NDArray[np.int64]:
    """For each of ``ids``, the first row of ``among`` that shares an ID with it, or -1."""
    import pyarrow.compute as pc

    ours, our_rows = each_id(ids)
    theirs, their_rows = each_id(among)
    places = pc.index_in(ours, theirs, skip_nulls=True).fill_null(-1).to_numpy()
    found = np.flatnonzero(places >= 0)[::-1]  # Reversed, so that a whole ID is written last.
    rows = np.full(len(ids), -1)
    rows[our_rows[found]] = their_rows[places[found]]
    return rows
