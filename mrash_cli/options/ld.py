"""Options of ``mrash ld``."""

from dataclasses import dataclass

from mrash_cli.options.common import RunOptions
from mrash_cli.options.fit import CallFilterOptions, MemoryOptions
from mrash_cli.options.genotypes import GenotypeOptions
from mrash_cli.options.sumstats import WindowOptions


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LdOptions(MemoryOptions, RunOptions, WindowOptions, CallFilterOptions, GenotypeOptions):
    pass
