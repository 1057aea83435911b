"""Names for traits, scores and annotations whose files give them none."""

import re
from pathlib import Path

from mrash_cli.io.text import PathLike

_ENDINGS = re.compile(
    r"(\.(gz|bgz|bz2|xz|zst|txt|tsv|csv|tab|tbl|h|bed|annot|effects|snpres|ma|gwas|meta|sumstats"
    r"|summaries|assoc|glm|linear|logistic|firth|hybrid|regenie|fastgwa|stats|vcf))+$",
    re.IGNORECASE,
)
_CHROMOSOME = re.compile(r"(^|[._-])chr_?(\d+|XY|X|Y|MT)(?=$|[._-])|\.\d\d?$", re.IGNORECASE)


def name_from_file(path: PathLike, without_chromosome: bool = False) -> str:
    """The file's name without the endings that tell its format."""
    name = _ENDINGS.sub("", Path(path).name) or Path(path).name
    return (_CHROMOSOME.sub("", name).strip("._-") or name) if without_chromosome else name
