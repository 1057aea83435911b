"""Options that name genotype files, and choose samples and variants from them."""

from dataclasses import dataclass

from mrash_cli.options.common import FILTERS, INPUT
from mrash_cli.options.parsing import names, option, paths


@dataclass(frozen=True, kw_only=True)
class GenotypeOptions:
    bfile: tuple[str, ...] = option(
        (), paths, "PREFIX", "PLINK bed, bim and fam. Repeat for each chromosome.", INPUT
    )
    parquet: tuple[str, ...] = option((), paths, "FILE", "Parquet genotypes or dosages.", INPUT)
    pfile: tuple[str, ...] = option((), paths, "PREFIX", "PLINK 2 pgen, pvar and psam.", INPUT)
    keep: tuple[str, ...] = option((), paths, "FILE", "Use only these samples.", FILTERS)
    remove: tuple[str, ...] = option((), paths, "FILE", "Leave out these samples.", FILTERS)

    @property
    def has_genotype_files(self) -> bool:
        return bool(self.bfile or self.parquet or self.pfile)


@dataclass(frozen=True, kw_only=True)
class VariantFilterOptions:
    extract: tuple[str, ...] = option((), paths, "FILE", "Use only these variants.", FILTERS)
    exclude: tuple[str, ...] = option((), paths, "FILE", "Leave out these variants.", FILTERS)
    chr: tuple[str, ...] = option((), names, "1-5,X", "Use only these chromosomes.", FILTERS)
