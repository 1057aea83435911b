"""The covariates of repeated records, split into what varies within samples and between them.

Differences within a sample are free of its genes, so they measure the fixed effects cleanly.
Its mean holds all that it says of the variants. docs/breeding.md has the model.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects

_FIRST_RATIO = 0.5  # Of the permanent variance to the records', before either is known.
_ROUNDING = 1e-10  # A share of a sum of squares that counts as none.
# Directions with less of their information within samples would take too many revisions to settle.
_LEAST_WITHIN = 0.1


class RecordTerms(NamedTuple):
    """A sparse design matrix of records x columns.

    A number has one column, and a category one for each level. Either way a record has one entry
    for each covariate.
    """

    places: np.ndarray  # Covariates x records: the column of the entry.
    values: np.ndarray  # Covariates x records: its value, which is 1 for a category.
    width: int  # The number of columns.

    def take(self, records: np.ndarray) -> "RecordTerms":
        return RecordTerms(self.places[:, records], self.values[:, records], self.width)

    def sums(self, weights: np.ndarray, owners: np.ndarray | int = 0, count: int = 1) -> np.ndarray:
        """The weighted sum of the rows of each of ``count`` owners."""
        cells = (owners * self.width + self.places).ravel()
        sums = np.bincount(cells, (self.values * weights).ravel(), count * self.width)
        return sums.reshape(count, self.width).astype(float, copy=False)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """Z'WZ, for this matrix Z and the records' weights W."""
        gram = np.zeros(self.width**2)
        for places, values in zip(self.places, self.values, strict=True):
            cells = places * self.width + self.places
            np.add.at(gram, cells.ravel(), (self.values * (values * weights)).ravel())
        return gram.reshape(self.width, self.width)


class RecordDesign:
    """``owners`` numbers each record's sample from 0, and every sample has a record.

    The fixed effects are ``directions @ θ``, in coordinates in which their whole information is the
    identity. Its part that comes from within samples is then diagonal, and is ``within``. The
    samples' mean covariates are the columns of ``between``.

    A direction that ``is_free`` has next to no information within samples, as for sex. The solver
    fits these as ordinary covariates, ``free_columns``. The likelihood solves for the others.
    """

    def __init__(
        self, terms: RecordTerms, owners: np.ndarray, weights: np.ndarray, intercept: bool
    ) -> None:
        weights = weights / weights.mean()
        totals = np.bincount(owners, weights)
        n_records, n_samples = len(owners), len(totals)
        self.owners = owners
        self.intercept = intercept
        self.weights = weights  # Of the records.
        self.totals = totals  # Each sample's sum of them.
        self.term_means = terms.sums(weights)[0] / n_records
        if intercept:  # Years and dates would otherwise lose their digits to the squares.
            is_numeric = np.ptp(terms.places, axis=1) == 0
            shifts = np.median(terms.values, axis=1) * is_numeric
            terms = terms._replace(values=terms.values - shifts[:, None])
        self._terms = terms

        # The information within samples is Z'WZ, less what the samples' mean rows account for.
        gram = terms.gram(weights)
        sums = terms.sums(weights, owners, n_samples)
        self.kept = _independent(gram, sums.sum(0), n_records if intercept else None)
        means = sums[:, self.kept] / totals[:, None]
        within = gram[np.ix_(self.kept, self.kept)] - (means.T * totals) @ means

        # The weights of the samples' means, before the variances are known.
        self.first_weights = 1 / (_FIRST_RATIO + 1 / totals) if n_records > n_samples else totals
        means = self.centred(means, self.first_weights)
        whole = within + (means.T * self.first_weights) @ means
        # The directions are the eigenvectors of ``within`` relative to ``whole``.
        scale = 1 / np.sqrt(np.diag(whole))
        whitening = np.linalg.inv(np.linalg.cholesky(whole * np.outer(scale, scale))) * scale
        shares, vectors = np.linalg.eigh(whitening @ within @ whitening.T)
        self.within = np.where(shares > 100 * _ROUNDING, shares, 0)
        self.directions = whitening.T @ vectors
        self.between = means @ self.directions
        # The degrees of freedom for the records' noise.
        self.freedom = n_records - n_samples - int(np.count_nonzero(self.within))
        if self.freedom <= 0:  # Without a measure of that noise, only the means can count.
            self.within = np.zeros_like(self.within)
            self.first_weights = totals
        self.is_free = self.within < _LEAST_WITHIN

        # Eigenvectors with equal eigenvalues turn with rounding, but every MPI rank needs the same
        # columns. Fixed random vectors, projected on their span, are the same on all.
        shape = len(self.kept), np.count_nonzero(self.is_free)
        mixing = vectors[:, self.is_free].T @ np.random.default_rng(0).normal(size=shape)
        self.free_columns = self.between[:, self.is_free] @ mixing

    def centred(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """What the intercept leaves of values that have a row for each sample."""
        return rows - weights @ rows / weights.sum() if self.intercept else rows

    def sample_means(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, self.weights * values) / self.totals

    def within_products(self, deviations: np.ndarray) -> np.ndarray:
        """The product of each direction with the records' deviations from their samples' means."""
        products = self._terms.sums(self.weights * deviations)[0, self.kept] @ self.directions
        return np.where(self.within > 0, products, 0)

    def effects(self, theta: np.ndarray) -> np.ndarray:
        """For each column of the terms: 0 for those not kept."""
        effects = np.zeros(self._terms.width)
        effects[self.kept] = self.directions @ theta
        return effects


def _independent(gram: np.ndarray, sums: np.ndarray, total: float | None) -> list[int]:
    """The columns that add to those before them, and to an intercept of this total weight."""
    lengths = np.sqrt(np.diag(gram))
    varying = np.flatnonzero(lengths > 0)
    centred = gram if total is None else gram - np.outer(sums, sums) / total
    scaled = centred[np.ix_(varying, varying)] / np.outer(lengths[varying], lengths[varying])
    values, vectors = np.linalg.eigh(scaled)
    if not (is_real := values > _ROUNDING).any():
        return []
    # These few rows have the same products as all the records.
    rows = (vectors[:, is_real] * np.sqrt(values[is_real])).T
    return varying[FixedEffects(rows, intercept=False).kept].tolist()
