"""Small helpers for messages."""


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun, as in "1 trait" and "12,000 samples"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
