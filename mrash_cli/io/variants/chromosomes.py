"""One spelling for each chromosome."""

from collections.abc import Iterable

MITOCHONDRION_LENGTH = 20_000  # With room to spare.
_HUMAN_NUMBERS = {"X": "23", "Y": "24", "XY": "25", "MT": "26"}
_SYNONYMS = {"M": "MT", "PAR1": "XY", "PAR2": "XY"}


def normalise_chromosome(name: str | None, human: bool = True) -> str:
    """Drop ``chr``, case and leading zeros; number X, Y, XY and MT as PLINK does for humans.

    An unknown chromosome gives "0".
    """
    key = (name or "").strip().upper().removeprefix("CHR")
    if key in ("", "."):
        return "0"
    if key.isascii() and key.isdigit():
        return key.lstrip("0") or "0"
    key = _SYNONYMS.get(key, key)
    return _HUMAN_NUMBERS.get(key, key) if human else key


def has_human_numbering(names: Iterable[str | None], long: Iterable[str | None]) -> bool:
    """Whether 23 can stand for X. In cattle or sheep it is an autosome.

    ``long`` names the chromosomes that are too long to be the mitochondrion.
    """
    if any(normalise_chromosome(name, human=False) == _HUMAN_NUMBERS["MT"] for name in long):
        return False
    keys = {normalise_chromosome(name, human=False) for name in names}
    if any(letters in keys and number in keys for letters, number in _HUMAN_NUMBERS.items()):
        return False
    return keys.isdisjoint(map(str, range(27, 100)))
