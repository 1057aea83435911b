"""Telling a genotype file's format, for the message when it is given under another's flag."""

import os

from mrash_cli.errors import InputError
from mrash_cli.io.text.compression import first_bytes

# For each flag: the format's name in messages, and its file suffixes, the genotypes' first.
_FORMATS = {
    "bfile": ("a PLINK 1 fileset", (".bed", ".bim", ".fam")),
    "pfile": ("a PLINK 2 fileset", (".pgen", ".pvar", ".pvar.zst", ".psam")),
    "parquet": ("Parquet", (".parquet",)),
    "vcf": ("VCF or BCF", (".vcf", ".vcf.gz", ".bcf")),
    "bgen": ("BGEN", (".bgen",)),
    "matrix": ("a text matrix", (".raw", ".traw", ".hmp.txt")),
}


def wrong_flag(path: str, given: str) -> InputError | None:
    """The error for a path that could not be read under ``--given``, if another flag is right."""
    found = format_of(path, given)
    if found in (None, given):
        return None
    return InputError(
        f"{path} cannot be read as {_FORMATS[given][0]}: it seems to be "
        f"{_FORMATS[found][0]}. Give it with --{found}."
    )


def format_of_any(path: str) -> str | None:
    """The flag that suits a path which was given under none, or None if unclear."""
    return format_of(path, "bfile") or format_of(path, "pfile")


def format_of(path: str, given: str) -> str | None:
    """The flag that suits this path, or None if unclear. ``given`` is the flag that was used."""
    if given in ("bfile", "pfile") and os.path.isfile(path + _FORMATS[given][1][0]):
        return _by_content(path + _FORMATS[given][1][0], guess_text=False)
    if os.path.isdir(path):
        return "parquet" if any(name.endswith(".parquet") for name in os.listdir(path)) else None
    if not os.path.isfile(path):
        beside = (flag for flag, (_, ends) in _FORMATS.items() if _exists_with(path, ends))
        return None if _exists_with(path, _FORMATS[given][1]) else next(beside, None)
    for flag in ("bfile", "pfile"):
        if path.endswith(_FORMATS[flag][1][1:]):
            return flag
    return _by_content(path, guess_text=not path.endswith((".ped", ".map", ".sample", ".gen")))


def _exists_with(prefix: str, endings: tuple[str, ...]) -> bool:
    return any(os.path.isfile(prefix + ending) for ending in endings)


def _by_content(path: str, guess_text: bool) -> str | None:
    try:
        head = first_bytes(path)
    except InputError:
        return None
    if head.startswith(b"\x6c\x1b"):
        return "bfile" if head[2:3] in (b"\0", b"\1") else "pfile"
    if head.startswith(b"PAR1"):
        return "parquet"
    if head[16:20] == b"bgen":
        return "bgen"
    if head.startswith(b"BCF") or b"##fileformat=VCF" in head or b"#CHROM\tPOS\tID\tREF" in head:
        return "vcf"
    first = head.partition(b"\n")[0]
    is_table = b"\0" not in head and max(map(first.count, b"\t ,;|")) > 2
    return "matrix" if guess_text and is_table and not first.startswith(b"##") else None
