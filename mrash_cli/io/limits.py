"""Limits on input, far above real use, so that a wrong file is refused before it fills memory."""

MAX_TEXT_BYTES = 2_000_000_000  # After decompression, for a file that is held whole.
MAX_STREAMED_BYTES = 20_000_000_000  # For a table of variants, of which some columns are held.
MAX_LINE_BYTES = 64_000_000
MAX_LINES = 50_000_000
MAX_COLUMNS = 2_000_000
MAX_CATEGORIES = 5_000
MAX_ANNOTATIONS = 5_000
MAX_EMPTY_CELLS = 10_000_000  # Between the corner of a worksheet and its farthest value.
