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

_IMPUTATION_RIDGE = (
    0.03  # Against the errors of a panel, where the tested variants are in tight LD.
)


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
        # A draw of the covariances takes about as long as a sweep for every three studies.
        self.sweeps_per_covariance = len(studies)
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

    def _imputed(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Study k's imputed columns, and their weights."""
        numbers = self._bands.imputed[k]
        columns = np.flatnonzero(numbers >= 0)
        first = numbers[columns[0]] if len(columns) else 0
        return columns, self._bands.imputation[first : first + len(columns)]

    def on_tested(self, k: int, effects: np.ndarray) -> np.ndarray:
        """From one vector over the columns, to the effects of study k's rows that it amounts to."""
        columns, weights = self._imputed(k)
        if len(columns):
            effects = effects.astype(np.float32)
            add_imputed(columns, weights, effects)
        return effects[self._studies[k].columns]

    def _by_row(self, k: int, effects: np.ndarray) -> np.ndarray:
        """``on_tested`` for each row of effects, padded for the study's ``BandedDesign``."""
        rows = np.zeros((len(effects), self._designs[k].width), effects.dtype)
        rows[:, : self._designs[k].p] = [self.on_tested(k, own) for own in effects]
        return rows

    def _by_column(self, k: int, gradient: np.ndarray) -> np.ndarray:
        """From X'r for study k's rows, to that for all columns."""
        result = self._studies[k].by_column(gradient[: self._designs[k].p], self.width)
        columns, weights = self._imputed(k)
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
        return np.array(
            [
                self._by_column(k, design.normal(self._by_row(k, effects[None, k]))[0])
                for k, design in enumerate(self._designs)
            ]
        )

    def residuals(self, effects: np.ndarray) -> np.ndarray:
        residuals = np.tile(self.targets, (len(effects), 1, 1))
        for k, design in enumerate(self._designs):
            residuals[:, k, : design.height] -= design.times(self._by_row(k, effects[:, k]))
        return residuals

    def sweep(
        self,
        effects_given: Callable[[np.ndarray], VectorEffects],
        noises: list[Factors],
        residuals: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """The noise is known, and independent between the studies."""
        effects = effects_given(np.array([noise.specific for noise in noises]))
        values = np.zeros(residuals.shape, np.float32)
        for k, design in enumerate(self._designs):
            own = self._by_row(k, effects.whole[:, :, k])
            values[:, k, : design.height] = design.standardised(own)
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
        for k, design in enumerate(self._designs):
            rows = self._by_row(k, vectors[chosen[k]])
            products = np.zeros((len(rows), residuals.shape[1]))
            products[:, : design.height] = design.times(rows)
            # With a = ℓb, R = D + L + L', the residual z - La, and La as the products.
            lower = products[:, : design.width]
            values = rows * design.lengths
            present = self._by_row(k, effects[None, k])[0] * design.lengths
            information = values @ (design.diagonal * values / 2 + lower).T
            gradient = values @ (residuals[k, : design.width] - design.diagonal * present)
            gradient -= lower @ present
            variance = noise.specific[k]
            yield Directions(
                (information + information.T) / variance, gradient / variance, products
            )

    def genetic_values(self, effects: np.ndarray) -> np.ndarray:
        """There are no samples, so the effects stand for their genetic values."""
        return effects

    def covariance(self, values: np.ndarray) -> np.ndarray:
        """Within the studies' populations, on average. Only LD within a block counts."""
        by_block = values.reshape(len(values), -1, BLOCK).swapaxes(0, 1).copy()
        return (by_block @ self._covariances @ by_block.swapaxes(1, 2)).sum(0, dtype=np.float64)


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
