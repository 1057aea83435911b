"""Options that name genotype files, and choose samples and variants from them."""

from dataclasses import dataclass

from mrash_cli.errors import InputError
from mrash_cli.options.common import FILTERS, INPUT, RUN
from mrash_cli.options.parsing import choice, names, option, path, paths, whole

FORMAT_OPTIONS = ("bfile", "parquet", "pfile", "vcf", "bgen", "matrix")
# The options that say which genotypes a run had, and how they were read.
READING_OPTIONS = (*FORMAT_OPTIONS, "sample", "vcf_field", "geno_missing_code", "ploidy")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GenotypeOptions:
    bfile: tuple[str, ...] = option(
        (),
        paths,
        "PREFIX",
        "Read genotypes from PLINK bed, bim and fam files. Repeat for each chromosome.",
        INPUT,
        common=True,
    )
    parquet: tuple[str, ...] = option(
        (), paths, "FILE", "Read dosages from a Parquet file, or a folder of parts.", INPUT
    )
    pfile: tuple[str, ...] = option(
        (), paths, "PREFIX", "Read genotypes from PLINK 2 pgen, pvar and psam files.", INPUT
    )
    vcf: tuple[str, ...] = option(
        (), paths, "FILE", "Read genotypes from a VCF, gVCF or BCF file.", INPUT, common=True
    )
    vcf_field: str = option(
        "auto",
        choice("auto", "gt", "ds"),
        "auto|GT|DS",
        "Read this field of the VCF; auto takes dosages (DS, HDS, GP) where there are any.",
        INPUT,
    )
    bgen: tuple[str, ...] = option(
        (), paths, "FILE", "Read dosages from a BGEN 1.2 or 1.3 file.", INPUT
    )
    sample: tuple[str, ...] = option(
        (),
        paths,
        "FILE",
        "Read the BGEN's sample IDs from this .sample file. Default: its own.",
        INPUT,
    )
    matrix: tuple[str, ...] = option(
        (),
        paths,
        "FILE",
        "Read genotypes from HapMap, PLINK .raw or .traw, or a table of numbers or letters.",
        INPUT,
    )
    geno_missing_code: tuple[str, ...] = option(
        (), names, "A,B", "Read these values as missing in a matrix or Parquet file.", INPUT
    )
    ploidy: int | None = option(
        None,
        whole(1, 63),
        "N",
        "Take the dosages to be of this ploidy. Default: from the data.",
        INPUT,
    )
    tmp_dir: str | None = option(
        None, path, "DIR", "Put scratch files in this folder. Default: TMPDIR.", RUN
    )
    keep: tuple[str, ...] = option((), paths, "FILE", "Use only these samples.", FILTERS)
    remove: tuple[str, ...] = option((), paths, "FILE", "Leave out these samples.", FILTERS)

    @property
    def has_genotype_files(self) -> bool:
        return any(getattr(self, name) for name in FORMAT_OPTIONS)

    def check_genotype_options(self) -> None:
        if self.sample and len(self.sample) not in (bool(self.bgen), len(self.bgen)):
            raise InputError("--sample goes with --bgen: give one for all the files, or one each.")
        if self.vcf_field != "auto" and not self.vcf:
            raise InputError("--vcf-field needs --vcf.")
        if self.geno_missing_code and self.has_genotype_files and not (self.matrix or self.parquet):
            raise InputError(
                "--geno-missing-code is for --matrix and --parquet. "
                "The other formats mark their own missing calls."
            )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VariantFilterOptions:
    extract: tuple[str, ...] = option((), paths, "FILE", "Use only these variants.", FILTERS)
    exclude: tuple[str, ...] = option((), paths, "FILE", "Leave out these variants.", FILTERS)
    chr: tuple[str, ...] = option((), names, "1-5,X", "Use only these chromosomes.", FILTERS)
