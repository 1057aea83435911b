"""One spelling for each chromosome."""

from collections.abc import Iterable

MITOCHONDRION_LENGTH = 20_000  # An upper bound, in base pairs.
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


def place_key(name: str | None, human: bool = True) -> str:
    """As ``normalise_chromosome``, with the pseudoautosomal regions as the parts of X they are."""
    key = normalise_chromosome(name, human)
    return normalise_chromosome("X", human) if key == normalise_chromosome("XY", human) else key


def is_standard(name: str | None) -> bool:
    """Whether this is a numbered or a sex chromosome, and not a contig."""
    return normalise_chromosome(name).isdecimal()


def plink_spelling(name: str | None, human: bool) -> str:
    """The name as plink2 writes it: for humans X, not 23. Contigs, PAR1 and PAR2 keep theirs."""
    if not is_standard(name):
        return str(name)
    if (bare := str(name).upper().removeprefix("CHR")) in ("PAR1", "PAR2"):
        return bare
    key = normalise_chromosome(name, human)
    if not human:
        return key
    return {number: letters for letters, number in _HUMAN_NUMBERS.items()}.get(key, key)
