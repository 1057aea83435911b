"""Which columns of a table identify the variants, and which annotate them."""

import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.tables.id_matching import is_row_numbers
from mrash_cli.io.text import examples, names
from mrash_cli.io.text.table_file import TableFile
from mrash_cli.io.text.values import is_missing, is_number
from mrash_cli.io.variants.file_names import name_from_file
from mrash_cli.io.variants.listing import Variants

_SEARCHED_COLUMNS = 20  # For IDs. Each search is a pass over all variants.
_LEAST_LABELS = 10  # Fewer values may all differ by chance.
_MAP_POSITION = "cm"  # LDSC's column of genetic map positions, which is no annotation.
# These name variants or alleles, unless they hold numbers.
_LABEL_KEYS = frozenset(
    map(
        names.name_key,
        [*names.VARIANT_ID_NAMES, *names.EFFECT_ALLELE_NAMES, *names.OTHER_ALLELE_NAMES]
        + ["REF", "ALT", "alleles"],
    )
).difference(names.VAGUE_ID_NAMES)


def key_columns(file: TableFile, variants: Variants) -> dict[str, int]:
    """The indices of the columns id, chr and pos. Empty without an ID or both of the others.

    This also decides ``file.has_header``.
    """
    is_named = any(map(names.is_variant_name, file.header))
    starts_with_id = not is_number(file.header[0]) and _count_ids(file.header[:1], variants) > 0
    file.has_header = not starts_with_id and (is_named or not is_number(file.header[-1]))
    if not file.has_header:
        column = _id_column_by_cells(file, variants)
        return {} if column is None else {"id": column}
    named = file.find(*names.VARIANT_ID_NAMES)
    found = {
        "id": _id_column_by_cells(file, variants) if named is None else named,
        "chr": file.find(*names.CHROMOSOME_NAMES),
        "pos": file.find(*names.POSITION_NAMES),
    }
    keys = {key: column for key, column in found.items() if column is not None}
    return keys if "id" in keys or len(keys) == 2 else {}


def _id_column_by_cells(file: TableFile, variants: Variants) -> int | None:
    for column in range(min(len(file.header), _SEARCHED_COLUMNS)):
        cells = file.first_cells(column)
        name = file.header[column]
        if all(map(is_number, cells)):  # Whole numbers, as row numbers are, match IDs by chance.
            is_own = name not in names.ROW_NAMES and not names.is_variant_name(name)
            if is_own and _are_labels(cells) and _count_ids(cells, variants) == len(cells):
                return column
        elif _count_ids(cells, variants) or (name in names.ROW_NAMES and any(cells)):
            return column
    return None


def _are_labels(cells: list[str]) -> bool:
    """Whether the cells could be IDs or positions, which never repeat and have no fractions."""
    are_whole = not any(is_number(cell) and not cell.isdecimal() for cell in cells)
    return are_whole and len(set(cells)) == len(cells) >= _LEAST_LABELS


def require_thin(file: TableFile) -> None:
    """Refuse to take rows by order, as in LDSC's thin files, if a column seems to identify them.

    The rows of a table that has keys of its own, under unknown names, may be in any order.
    """
    for column, name in enumerate(file.header):
        cells = file.first_cells(column)
        is_place = column in (file.find(*names.CHROMOSOME_NAMES), file.find(*names.POSITION_NAMES))
        is_index = name in names.ROW_NAMES and is_row_numbers(cells)
        if is_place or (_are_labels(cells) and not is_index):
            raise InputError(
                f"{needs_keys(file)} Column {column + 1} seems to identify the variants, but is "
                "not enough to find them. Name it, or remove it if the rows are in their order."
            )


def needs_keys(file: TableFile) -> str:
    """The message for a table whose variants cannot be identified."""
    return (
        f"{file.path}: annotations need a header with ID or SNP, or with CHR and POS, or else "
        f"regions in BED format. Its first line has {examples(file.header, 5)}."
    )


def _count_ids(cells: list[str], variants: Variants) -> int:
    labels = [cell for cell in cells if not is_missing(cell)]
    if not labels:
        return 0
    return int(pc.sum(pc.is_in(variants.id, pa.array(labels, pa.string()))).as_py() or 0)


def value_columns(file: TableFile, keys: dict[str, int]) -> dict[int, str]:
    """The name of each column that may be an annotation, by column index."""
    if len(file.header) > limits.MAX_ANNOTATIONS:
        raise InputError(
            f"{file.path}: past the limit of {limits.MAX_ANNOTATIONS:,} annotations. "
            "Give a row for each variant, and a column for each annotation."
        )
    places = file.find_all(*names.CHROMOSOME_NAMES) + file.find_all(*names.POSITION_NAMES)
    columns = [at for at in range(len(file.header)) if at not in (*keys.values(), *places)]
    if not file.has_header:
        stem = name_from_file(file.path, without_chromosome=True)
        return {at: stem if len(columns) == 1 else f"{stem}:{at + 1}" for at in columns}

    def is_annotation(column: int) -> bool:
        name = file.header[column]
        if name in names.ROW_NAMES or names.name_key(name) == _MAP_POSITION:
            return False
        has_numbers = any(map(is_number, file.first_cells(column)))
        return has_numbers or names.name_key(name) not in _LABEL_KEYS

    return {column: file.header[column] for column in columns if is_annotation(column)}
