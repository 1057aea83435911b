"""X'X and X'y of several studies, on the columns of all their variants.

A variant that a study did not test may still be in its panel. Its genotype then counts as its
regression on the tested variants of its block, as if it had been imputed. So its effect shows in
their z, and the study informs it as far as they tag it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.design.banded import BLOCK, BandedDesign
from mrash_cli.engine.design.blocks import Blocks, batches
from mrash_cli.engine.joint.data import Directions, JointData
from mrash_cli.engine.ld.band import among
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.factors import Factors
from mrash_cli.engine.slices import split
from mrash_cli.engine.studies.study import PlacedStudy
from mrash_cli.engine.sweeps.banded import STRETCHES
from mrash_cli.engine.sweeps.studies import Bands, add_imputed, sweep_blocks
from mrash_cli.engine.sweeps.vector_draws import vector_worker_for
from mrash_cli.engine.sweeps.vector_effects import VectorEffects

_IMPUTATION_RIDGE = 0.03  # Against a panel's errors, where tested variants are in tight LD.


class StudiesDesign(JointData):
    """Effects end in the axes studies x columns, and residuals in studies x rows of their bands.

    A column's coefficient times its entry of ``units`` is the effect of one allele, in SDs of the
    trait. ``ridges`` has for each study what is added to its LD's diagonal. The studies' bands must
    be those of one call of ``empty_bands``.
    """

    def __init__(
        self, studies: list[PlacedStudy], ridges: list[np.ndarray], units: np.ndarray, team: Team
    ) -> None:
        self.team = team
        self.width = width = len(units)
        self.gram_of = np.arange(len(studies))
        self.burn_in = sizes.studies_burn_in(width)
        self.sweeps_per_covariance = sizes.studies_sweeps_per_covariance(len(studies), width)
        self._studies = studies
        self._designs = []
        sds, rows, lengths, diagonal = [], [], [], []
        for study, ridge in zip(studies, ridges, strict=True):
            marginal = study.marginal
            sd = study.signs * np.sqrt(marginal.variance) * units[study.columns]
            own = sd * np.sqrt(marginal.n / marginal.noise)
            self._designs.append(BandedDesign(study.band, study.factor, own, 1, team, 1 + ridge))
            sds.append(study.by_column(sd, width))
            lengths.append(study.by_column(own, width))
            rows.append(np.where(lengths[-1], study.rows(width), -1))
            diagonal.append(study.by_column(1 + ridge, width, 1))
        self.variances = np.square(sds)  # Of each column in each study's population.
        self.targets = np.zeros((len(studies), max(own.height for own in self._designs)))
        for target, study in zip(self.targets, studies, strict=True):
            target[: len(study.columns)] = study.z

        is_imputed = (self.variances > 0) & (np.array(rows) < 0)
        imputed = np.cumsum(is_imputed, dtype=np.int32).reshape(is_imputed.shape) - 1
        entries = studies[0].band.base
        assert all(study.band.base is entries for study in studies)
        self._bands = Bands(
            entries=np.asarray(entries),
            edges=np.cumsum([0, *(study.band.size for study in studies)]),
            widths=np.array([study.band.shape[1] for study in studies]),
            units=np.array([design.unit for design in self._designs]),
            rows=np.array(rows),
            lengths=np.array(lengths),
            diagonal=np.array(diagonal),
            imputed=np.where(is_imputed, imputed, -1),
            imputation=np.zeros((is_imputed.sum(), BLOCK), np.float32),
        )
        # Each study's imputed columns, and their rows of the imputation.
        weights = np.split(self._bands.imputation, np.cumsum(is_imputed.sum(1))[:-1])
        self._imputed = list(zip(map(np.flatnonzero, is_imputed), weights, strict=True))
        self._set_up_blocks(np.array(sds, np.float32))
        self._rounds = _independent_stretches(self._bands)

    def _set_up_blocks(self, sds: np.ndarray) -> None:
        """The weights of the imputation, X'X, and the columns' covariance in all populations."""
        bands = self._bands
        count = self.width // BLOCK
        grams = np.empty((count, len(sds), BLOCK, BLOCK), np.float32)
        self._covariances = np.zeros((count, BLOCK, BLOCK), np.float32)
        rows = [study.rows(self.width).reshape(count, BLOCK) for study in self._studies]

        def work(part: slice) -> None:
            for k, study in enumerate(self._studies):
                sd, lengths, diagonal, imputed = (
                    values[k].reshape(count, BLOCK)[part]
                    for values in (sds, bands.lengths, bands.diagonal, bands.imputed)
                )
                r = among(study.band, rows[k][part], study.factor)
                self._covariances[part] += _scaled(r, sd) / len(sds)
                np.einsum("bjj->bj", r)[:] = diagonal
                gram = _scaled(r, lengths.astype(np.float32))
                if (is_imputed := imputed >= 0).any():
                    weights = _imputation(r, sd, lengths != 0, is_imputed)
                    bands.imputation[imputed[is_imputed]] = weights[is_imputed]
                    weights += np.eye(BLOCK, dtype=np.float32)
                    gram = weights @ gram @ weights.swapaxes(1, 2)
                grams[part, k] = gram

        self.team.map(work, batches(count))
        self._blocks = Blocks(grams.reshape(-1, BLOCK, BLOCK), np.empty((0, 0), np.float32))

    def on_tested(self, k: int, effects: np.ndarray) -> np.ndarray:
        """From one vector over the columns, to the effects of study k's rows that it amounts to."""
        effects = effects.astype(np.float32)
        add_imputed(*self._imputed[k], effects)
        return effects.take(self._studies[k].columns)

    def _values(self, k: int, effects: np.ndarray) -> np.ndarray:
        """a = ℓb for one vector of effects, in the shape of a residual."""
        values = np.zeros(self.targets.shape[1], np.float32)
        design = self._designs[k]
        np.multiply(self.on_tested(k, effects), design.lengths[: design.p], values[: design.p])
        return values

    def _products(self, k: int, values: np.ndarray) -> np.ndarray:
        """La: what those take from the residual."""
        products = self._designs[k].lower_times(values)
        return np.pad(products, (0, len(values) - len(products)))

    def _for_each(
        self, work: Callable[[int, np.ndarray], np.ndarray], rows: np.ndarray
    ) -> np.ndarray:
        """``work(k, row)`` for chains x studies of ``rows``, in threads."""
        places = np.ndindex(rows.shape[:2])
        results = self.team.map(lambda place: work(place[1], rows[place]), places)
        return np.reshape(results, (*rows.shape[:2], -1))

    def _by_column(self, k: int, gradient: np.ndarray) -> np.ndarray:
        """From X'r for study k's rows, to that for all columns."""
        result = self._studies[k].by_column(gradient[: self._designs[k].p], self.width)
        columns, weights = self._imputed[k]
        result[columns] = np.einsum(
            "ij,ij->i", weights, result.reshape(-1, BLOCK)[columns // BLOCK]
        )
        return result

    def marginal(self) -> np.ndarray:
        """X'y."""
        pairs = enumerate(zip(self._designs, self.targets, strict=True))
        return np.array([self._by_column(k, own.marginal(target)) for k, (own, target) in pairs])

    def normal(self, effects: np.ndarray) -> np.ndarray:
        """X'Xb, for studies x columns of effects."""
        products = []
        for k, design in enumerate(self._designs):
            own = design.pad_columns(self.on_tested(k, effects[k]))
            products.append(self._by_column(k, design.normal(own[None])[0]))
        return np.array(products)

    def residuals(self, effects: np.ndarray) -> np.ndarray:
        return self.targets - self._for_each(self._products, self._for_each(self._values, effects))

    def sweep(
        self,
        effects_given: Callable[[np.ndarray], VectorEffects],
        noises: list[Factors],
        residuals: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """The noise is known, and independent between the studies."""
        effects = effects_given(np.array([noise.specific for noise in noises]))
        values = self._for_each(self._values, effects.whole.swapaxes(1, 2))
        order = rng.permutation(BLOCK)
        widest = self._bands.widths.max()

        def work(numbers: np.ndarray) -> None:
            worker = vector_worker_for(order, effects)
            spare = np.empty(BLOCK, np.float32)
            workspace = np.empty(BLOCK + widest, np.float32)
            blocks = self._blocks
            sweep_blocks(
                numbers, self._bands, blocks, effects, values, residuals, worker, spare, workspace
            )

        for stretches in self._rounds:
            shuffled = [rng.permutation(stretch) for stretch in stretches]
            shares = split(len(shuffled), self.team.threads)
            self.team.map(work, [np.concatenate(shuffled[share]) for share in shares])

    def directions(
        self,
        vectors: np.ndarray,
        chosen: np.ndarray,
        effects: np.ndarray,
        noise: Factors,
        residuals: np.ndarray,
    ) -> Iterator[Directions]:
        for k in range(len(effects)):
            yield self._directions(
                k, vectors[chosen[k]], effects[k], noise.specific[k], residuals[k]
            )

    def _directions(
        self, k: int, vectors: np.ndarray, effects: np.ndarray, noise: float, residual: np.ndarray
    ) -> Directions:
        """X'X is ℓ(D + L + L')ℓ for the diagonal D of the LD, and the residual is z - La."""
        diagonal = self._designs[k].diagonal
        diagonal = np.pad(diagonal, (0, len(residual) - len(diagonal)))
        values, products, halves = np.empty((3, len(vectors), len(residual)))

        def work(at: int) -> None:
            values[at] = own = self._values(k, vectors[at])
            products[at] = self._products(k, own)
            halves[at] = diagonal * own / 2 + products[at]

        self.team.map(work, range(len(vectors)))
        present = self._values(k, effects).astype(float)
        half = values @ halves.T
        gradient = values @ (residual - diagonal * present) - products @ present
        return Directions((half + half.T) / noise, gradient / noise, products)

    def genetic_values(self, effects: np.ndarray) -> np.ndarray:
        """There are no samples, so the effects stand for their genetic values."""
        return effects

    def covariance(self, values: np.ndarray) -> np.ndarray:
        """Within the studies' populations, on average. Only LD within a block counts."""
        by_block = values.reshape(len(values), -1, BLOCK).swapaxes(0, 1).copy()
        total = (by_block @ self._covariances @ by_block.swapaxes(1, 2)).sum(0, dtype=np.float64)
        return (total + total.T) / 2  # Single precision leaves it a little lopsided.


def _scaled(matrices: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return matrices * factors[:, :, None] * factors[:, None, :]


def _imputation(
    r: np.ndarray, sds: np.ndarray, is_tested: np.ndarray, is_imputed: np.ndarray
) -> np.ndarray:
    """For a stack of blocks: a row with each imputed column's regression on the tested ones."""
    tested = _scaled(r, is_tested)
    np.einsum("bjj->bj", tested)[:] = np.einsum("bjj->bj", r) + _IMPUTATION_RIDGE
    weights = np.linalg.solve(tested, r * is_tested[:, :, None] * is_imputed[:, None, :])
    return weights.swapaxes(1, 2) * sds[:, :, None] / np.where(is_tested, sds, 1)[:, None, :]


def _independent_stretches(bands: Bands) -> list[list[np.ndarray]]:
    """The blocks, in rounds of stretches that touch no row of any band in common.

    Threads take a round's stretches at once, and get just what one thread would. There are two
    rounds, unless the panels order the variants unalike.
    """
    count = bands.rows.shape[1] // BLOCK
    reach = BLOCK + bands.widths[:, None]  # A row touches its own run of so many, and the next.
    least_blocks = 3 * int(reach.max()) // BLOCK
    rounds: list[tuple[set[int], list[np.ndarray]]] = []
    for part in split(count, max(1, min(STRETCHES, count // least_blocks))):
        rows = bands.rows[:, part.start * BLOCK : part.stop * BLOCK]
        runs = (rows // reach * len(rows) + np.arange(len(rows))[:, None])[rows >= 0]
        touched = set(np.unique([runs, runs + len(rows)]).tolist())
        rounds.append((set(), []))
        taken, stretches = next(own for own in rounds if touched.isdisjoint(own[0]))
        taken |= touched
        stretches.append(np.arange(part.start, part.stop))
    return [stretches for _, stretches in rounds if stretches]
