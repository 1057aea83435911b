"""Limits on input, far above real use, so that a wrong file is refused before it fills memory."""

MAX_TEXT_BYTES = 2_000_000_000  # after decompression
MAX_LINE_BYTES = 64_000_000
MAX_LINES = 50_000_000
MAX_COLUMNS = 2_000_000
MAX_CATEGORIES = 5_000
