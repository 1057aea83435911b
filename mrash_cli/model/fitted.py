"""A fitted model: each trait's variants, effects and summary."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import pyarrow as pa

from mrash_cli.engine.results import NUMBER_COLUMNS, Estimates
from mrash_cli.errors import InputError
from mrash_cli.families import Family, family_of
from mrash_cli.io.genotypes.coding import Coding, likeliest_coding
from mrash_cli.io.text import examples
from mrash_cli.io.variants.listing import Variants
from mrash_cli.model.draws import Draws
from mrash_cli.model.summary import Summary

_ROWS_PER_PIECE = 1 << 17


@dataclass(frozen=True, kw_only=True)
class TraitModel(Estimates):
    """One trait's variants and effects. ``summary`` is its entry in the summary file."""

    variants: Variants
    rows: np.ndarray  # Each variant's row in the training genotypes, which all traits share.
    summary: Summary

    @cached_property
    def rounded_draws(self) -> Draws | None:
        """The draws rounded as in the file, so that saving a model changes no prediction."""
        if self.draws is None or self.prior_sd is None:
            return None
        return Draws.rounded(self.draws, self.prior_sd)

    @property
    def family(self) -> Family:
        return family_of(self.summary)

    @property
    def is_log_odds(self) -> bool:
        """Whether the effects are log odds, as from a GWAS of a disease even without risks."""
        return self.family.has_log_odds or self.summary.get("effect_scale") == "log_odds"


@dataclass(frozen=True)
class Model:
    """The traits of one fit, by name.

    ``run`` holds the version, options and inputs of the fit, and any traits it skipped.
    """

    traits: dict[str, TraitModel]
    run: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        return self.run | {"traits": {name: t.summary for name, t in self.traits.items()}}

    @property
    def coding(self) -> Coding | None:
        """The coding of the training dosages. None if they were not allele dosages."""
        if "coding" in self.run:
            recorded = self.run["coding"]
            return Coding(**recorded) if recorded else None
        options = self.run.get("options", {})  # Format 1 did not record it.
        if (options.get("bfile") or options.get("pfile")) and not options.get("parquet"):
            return Coding(haploid_share=0.0)
        return likeliest_coding(np.concatenate([[], *(t.mean for t in self.traits.values())]))

    @property
    def is_from_sumstats(self) -> bool:
        return any("sumstats" in trait.summary for trait in self.traits.values())

    def choose(self, names: Sequence[str]) -> "Model":
        """The model with only the traits named, or with all if none is named."""
        if absent := [name for name in names if name not in self.traits]:
            known = examples(list(self.traits), 10)
            raise InputError(f"The model has no trait {examples(absent)}. Choose from {known}.")
        if not self.traits:
            raise InputError("The model holds no trait: its fit skipped them all.")
        return Model({name: self.traits[name] for name in names or self.traits}, self.run)

    def all_variants(self) -> tuple[Variants, np.ndarray]:
        """Each variant of any trait, once, and its entry in the traits' ``rows``."""
        traits = list(self.traits.values())
        if all(np.array_equal(trait.rows, traits[0].rows) for trait in traits):
            return traits[0].variants, traits[0].rows
        rows, first = np.unique(np.concatenate([t.rows for t in traits]), return_index=True)
        return Variants.concatenate([trait.variants for trait in traits]).take(first), rows

    def all_means(self) -> np.ndarray:
        """The training mean of each of ``all_variants``, in the first trait that has it."""
        traits = list(self.traits.values())
        if all(np.array_equal(trait.rows, traits[0].rows) for trait in traits):
            return traits[0].mean
        first = np.unique(np.concatenate([trait.rows for trait in traits]), return_index=True)[1]
        return np.concatenate([trait.mean for trait in traits])[first]

    def tables(self, for_model_file: bool = False) -> Iterator[pa.Table]:
        """The coefficient table, in pieces. There is always one, even without rows."""
        traits = self.traits or {"": _empty_trait()}
        pieces = []
        count = 0
        for name, trait in traits.items():
            listed = trait.variants.to_table()
            columns = {"TRAIT": pa.repeat(name, len(listed))}
            columns |= dict(zip(listed.column_names, listed.columns, strict=True))
            columns |= trait.numbers()
            if for_model_file:
                draws = trait.rounded_draws
                columns["ROW"] = trait.rows
                if draws:
                    columns |= draws.columns()
            pieces.append(pa.table(columns))
            count += len(listed)
            if count >= _ROWS_PER_PIECE:
                yield pa.concat_tables(pieces).combine_chunks()
                pieces = []
                count = 0
        if pieces:
            yield pa.concat_tables(pieces).combine_chunks()


def _empty_trait() -> TraitModel:
    variants = Variants.from_table(pa.table({"ID": pa.array([], pa.string())}))
    none = {name.lower(): np.empty(0) for name in NUMBER_COLUMNS}
    return TraitModel(
        **none, variants=variants, rows=np.empty(0, np.int64), summary=cast(Summary, {})
    )
