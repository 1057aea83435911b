"""From stored genotypes to the columns of X, which any samples' weights and fixed effects share."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.design.column_scale import choose_scale
from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.design.store import Moments, Store
from mrash_cli.engine.design.stored_columns import value_tables
from mrash_cli.engine.kernels.byte_products import LEVELS
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.scaling import Annotated, Features
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.solution import VariantColumns


class TrainingGenotypes(NamedTuple):
    """The variants of a fit, which are the rows ``rows`` of a store of its samples."""

    store: Store
    rows: np.ndarray
    moments: Moments  # The mean and sum of squares of each variant's dosages.
    team: Team
    annotated: Annotated | None = None

    @property
    def varying(self) -> np.ndarray:
        """The places of the variants that are not constant."""
        return np.flatnonzero(self.moments.squares > 0)


class GenotypeMatrix:
    """The variants at the places ``varying``, centred and scaled, for n samples in all ranks."""

    def __init__(
        self, genotypes: TrainingGenotypes, varying: np.ndarray, n: int, settings: Settings
    ) -> None:
        self._genotypes = genotypes
        store = genotypes.store
        moments = genotypes.moments.take(varying)
        scale, warnings = choose_scale(np.sqrt(moments.squares / n), n, settings)
        self.columns = VariantColumns(genotypes.moments.mean, varying, scale, warnings)
        self.variances = moments.squares / n * scale**2  # Of the columns.
        annotated = genotypes.annotated.take(varying) if genotypes.annotated else None
        self.features = Features(self.variances, settings.maf_power, annotated)

        is_large = store.packed and n * len(varying) >= sizes.INTEGER_PRODUCTS_FROM
        # A tolerance of 0 only counts iterations.
        needs_floats = settings.needs_full_precision and settings.tol != 0
        self._in_bytes = is_large and settings.has_background and not needs_floats
        # A missing call counts as the mean dosage, which integer products must round.
        fill = np.rint(moments.mean * LEVELS) / LEVELS if self._in_bytes else moments.mean
        centre = moments.mean if settings.intercept else np.zeros(len(varying))
        self._rows = genotypes.rows[varying]
        self._tables = value_tables(store, self._rows, fill, centre, scale)
        # Each column's sum of squares, before the fixed effects are projected out.
        of_calls = moments.called * (moments.mean - centre) ** 2
        of_missing = (n - moments.called) * (fill - centre) ** 2
        self._raw_squares = (moments.squares + (of_calls + of_missing)) * scale**2

    def design(self, basis: np.ndarray, sqrt_weights: np.ndarray | None) -> GenotypeDesign:
        """X with its rows weighted, and with the fixed effects' ``basis`` projected out."""
        return GenotypeDesign(
            store=self._genotypes.store,
            rows=self._rows,
            tables=self._tables,
            raw_squares=self._raw_squares,
            basis=basis,
            team=self._genotypes.team,
            in_bytes=self._in_bytes,
            sqrt_weights=sqrt_weights,
        )
