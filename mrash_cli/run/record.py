"""What fits from genotypes and from summary statistics both say of their run."""

import dataclasses
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mrash_cli.errors import NotConvergedError
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.text import examples
from mrash_cli.io.variants.listing import Variants
from mrash_cli.options.common import PhenotypeOptions
from mrash_cli.options.fit import RUNNING_ONLY, FitOptions
from mrash_cli.options.genotypes import GenotypeOptions, VariantFilterOptions
from mrash_cli.run.session import named_files
from mrash_cli.version import __version__
from mrash_cli.wording import counted

# A fingerprint covers the data that these options choose, so the files may move.
_CHOOSING_DATA = {"fold_file", "weights", "weights_name", "annot", "borrow"} | {
    field.name
    for kind in (GenotypeOptions, PhenotypeOptions, VariantFilterOptions)
    for field in dataclasses.fields(kind)
}


def run_record(
    options: FitOptions, genotype_paths: Sequence[Path], n_variants: int, coding: Coding | None
) -> dict[str, Any]:
    """The version, options and inputs, for the output files. The genotypes may be a panel's."""
    files = dict.fromkeys(map(str, [*genotype_paths, *named_files(options)]))
    values = dataclasses.asdict(options)
    return {
        "version": __version__,
        "options": {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()},
        "inputs": [{"path": file, "bytes": os.path.getsize(file)} for file in files],
        "n_genotyped_variants": n_variants,
        "coding": None if coding is None else dataclasses.asdict(coding),
    }


def fingerprint(options: FitOptions, variants: Variants, *data: Any) -> str:
    """A digest of all that decides the numbers. A checkpoint or a shard must have the same one."""
    values = dataclasses.asdict(options)
    if options.starts_from_file:
        values["init"] = "file"
    names = values.keys() - RUNNING_ONLY - _CHOOSING_DATA
    relevant = sorted((name, values[name]) for name in names)
    listed = [column.to_pylist() for column in variants.to_table().columns]
    digest = hashlib.sha256()
    for item in (__version__, relevant, *listed, *data):
        digest.update(item.tobytes() if isinstance(item, np.ndarray) else ascii(item).encode())
    return digest.hexdigest()


def require_convergence(options: FitOptions, unconverged: list[str]) -> None:
    """Under --strict, end with an error that names these traits. Write the files first."""
    if options.strict and unconverged:
        iterations = counted(options.max_iter, "iteration")
        raise NotConvergedError(
            f"{examples(unconverged)} did not converge in {iterations}. "
            "The files are written. Raise --max-iter, or leave out --strict."
        )
