"""Names for traits, scores and annotations whose files give them none."""

import re
from pathlib import Path

from mrash_cli.io.text import PathLike

_ENDINGS = re.compile(
    r"(\.(gz|bgz|bz2|xz|zst|txt|tsv|csv|tab|tbl|xlsx|xls|parquet|h|bed|bedgraph|bdg|annot|effects|snpres|ma|gwas|meta|sumstats"
    r"|summaries|assoc|glm|linear|logistic|firth|hybrid|regenie|fastgwa|stats|vcf))+$",
    re.IGNORECASE,
)
_CHROMOSOME = re.compile(r"(^|[._-])chr_?(\d+|XY|X|Y|MT)(?=$|[._-])|\.(\d\d?)$", re.IGNORECASE)


def chromosome_of_file(path: PathLike) -> str | None:
    """The chromosome in a file's name, such as baseline.7.annot.gz or peaks_chr7.bed, or None."""
    found = _CHROMOSOME.search(name_from_file(path))
    if found is None:
        return None
    return found[2] or found[3]


def name_from_file(path: PathLike, without_chromosome: bool = False) -> str:
    """The file's name without the endings that tell its format."""
    name = _ENDINGS.sub("", Path(path).name) or Path(path).name
    return (_CHROMOSOME.sub("", name).strip("._-") or name) if without_chromosome else name
