"""A plain table in a Parquet file, as tab-separated text."""

import re
from collections.abc import Iterator

import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.text import PathLike, composed
from mrash_cli.io.text.compression import stored_bytes
from mrash_cli.io.text.fields import quoted
from mrash_cli.io.text.names import is_bed_header
from mrash_cli.io.text.tsv import tsv_lines

_PANDAS_ROW_NAMES = re.compile(r"__index_level_\d+__")
_CELLS_PER_BATCH = 1 << 20


def is_parquet(path: PathLike) -> bool:
    """Whether the file is Parquet, and not text whose first column is PAR1, for a parent."""
    head = stored_bytes(path)
    return head.startswith(b"PAR1") and b"\0" in head


def parquet_chunks(path: PathLike, max_bytes: int) -> Iterator[bytes]:
    """The header, and then runs of whole lines, which must not come to over ``max_bytes``."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(path)
        columns = _with_index_in_place(file.schema_arrow)
        size = 0
        if file.metadata.num_rows > limits.MAX_LINES or len(columns) > limits.MAX_COLUMNS:
            raise InputError(
                f"{path}: past the limit of {limits.MAX_LINES:,} rows or "
                f"{limits.MAX_COLUMNS:,} columns. Check that this is the right file."
            )
        names = ["" if _PANDAS_ROW_NAMES.fullmatch(name) else name for name in columns]
        yield composed("\t".join(map(quoted, names)) + "\n").encode()
        for batch in file.iter_batches(max(1, _CELLS_PER_BATCH // max(1, len(columns)))):
            text = tsv_lines(batch.select(columns).columns).to_pybytes() if batch.num_rows else b""
            if (size := size + len(text)) > max_bytes:
                raise InputError(
                    f"{path}: past the limit of {max_bytes:,} bytes, as text. Drop unused columns."
                )
            yield text if text.isascii() else composed(text.decode()).encode()
    except (pa.ArrowException, OSError, KeyError) as error:
        raise InputError(
            f"{path}: this Parquet file is damaged, or holds more than a plain table ({error}). "
            "Copy it again, or save the table as TSV."
        ) from error


def _with_index_in_place(schema: pa.Schema) -> list[str]:
    """The names of the columns in order. pandas stores a frame's index after its columns."""
    stored = (schema.pandas_metadata or {}).get("index_columns", [])
    index = [name for name in schema.names if name in stored]
    columns = [name for name in schema.names if name not in index]
    if not index or not is_bed_header("\t".join(columns[:4])):
        return index + columns
    fourth = schema.field(columns[3]).type
    lacks_gene = pa.types.is_floating(fourth) or pa.types.is_integer(fourth)
    is_named = not _PANDAS_ROW_NAMES.fullmatch(index[0])
    is_text = not pa.types.is_integer(schema.field(index[0]).type)
    gene = index[:1] if lacks_gene and (is_named or is_text) else []
    return columns[:3] + gene + columns[3:]
