"""Opening whatever --ld names."""

import os
from collections import defaultdict
from typing import Any

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.sniffing import format_of_any
from mrash_cli.io.ld.blocks import BlockReference
from mrash_cli.io.ld.prscs import PrscsReference, is_prscs_folder
from mrash_cli.io.ld.reference import Reference
from mrash_cli.io.ld.stored import LD_SUFFIX, StoredReference, stored_path
from mrash_cli.options.fit import FitOptions
from mrash_cli.options.ld import LdOptions
from mrash_cli.options.parsing import flag_of
from mrash_cli.options.sumstats import PANEL_OPTIONS, StudyOptions, given_options
from mrash_cli.run.gwas.panel import PanelReference
from mrash_cli.wording import counted

_STORED = "an output of mrash ld"
_PRSCS = "a PRS-CS folder"


def open_reference(options: FitOptions, study: StudyOptions) -> Reference:
    named: dict[str, list[Any]] = defaultdict(list)
    for name in study.ld:
        kind = _kind_of(name)
        named[kind].append(stored_path(name) if kind == _STORED else name)
    precomputed = [kind for kind in named if kind in (_STORED, _PRSCS)]
    if not precomputed:
        shared = (*PANEL_OPTIONS, "ld_window", "memory", "tmp_dir")
        chosen: dict[str, Any] = {kind: tuple(paths) for kind, paths in named.items()}
        chosen |= {name: getattr(options, name) for name in shared}
        chosen |= {"keep": study.keep, "remove": study.remove}
        return PanelReference(LdOptions(**chosen))
    kind = precomputed[0]
    paths = named[kind]
    if len(named) > 1 or (kind == _PRSCS and len(paths) > 1):
        raise InputError(f"--ld names {kind}, and another reference too. Give only one of them.")
    unusable = list(PANEL_OPTIONS)
    if kind == _STORED:
        unusable.append("ld_window")
    given = [name for name in given_options(options) if getattr(study, name, True)]
    if stray := [name for name in given if name in unusable]:
        raise InputError(
            f"{flag_of(stray[0])} is for a panel of genotypes, but --ld names {kind}. Leave it out."
        )
    if kind == _STORED:
        return StoredReference(paths)
    return BlockReference(PrscsReference(paths[0], study.name), options.ld_window)


def _kind_of(name: str) -> str:
    """The kind of reference at a path. For genotypes, it is the option that reads their format."""
    if stored_path(name):
        return _STORED
    if is_prscs_folder(name):
        return _PRSCS
    if found := format_of_any(name):
        return found
    cause = "not a kind of reference that mrash knows" if os.path.exists(name) else "no such panel"
    raise InputError(
        f"--ld {name}: {cause}. Give genotypes (a PLINK prefix, or a file), the --out of mrash ld "
        f"(which writes OUT{LD_SUFFIX}), or a PRS-CS folder."
    )


def describe(reference: Reference) -> str:
    samples = f" in {counted(reference.n_samples, 'sample')}" if reference.n_samples else ""
    unit = "tag variant" if reference.tag_r2 else "variant"
    length = reference.window_length
    extent = f"fades out over {counted(length, unit)}" if length else "is whole"
    return f"The panel has {counted(len(reference.variants), 'variant')}{samples}. Its LD {extent}."
