"""The cross-validated lasso, which the paper uses as a start and as an order for the variants.

The folds and the full data run as one batch on the solver's own sweep. A fold's held-out values
are replaced by their current predictions before each sweep. That is EM for missing data: it ends
at the lasso of the training samples, and lets all folds share the Gram matrices.

Matrices here have a row for the full data, and then one for each fold.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.design.blocks import gram_blocks
from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.random_streams import Stream
from mrash_cli.engine.sweeps import sweep
from mrash_cli.engine.sweeps.effects import LASSO, Effects, Plan

FOLDS, _PATH_LENGTH = 10, 100  # As in glmnet, which the paper used.
_PATIENCE = 10  # Penalties tried past the best one. The smallest take by far the longest.
_MAX_SWEEPS = 1000  # For one penalty.
_PASSES = 2  # Rounds within each block.


@dataclass(frozen=True)
class Lasso:
    beta: np.ndarray  # At the penalty with the least held-out error.
    penalty: float  # λ in ‖y - Xb‖² / 2 + λ‖b‖₁.
    order: np.ndarray  # Columns as they entered the path, then the rest.


def cross_validated_lasso(
    design: GenotypeDesign, y: np.ndarray, seed: int, tol: float = 1e-6
) -> Lasso:
    """The lasso of y, given for this MPI rank's samples with the fixed effects projected out.

    Each penalty is solved until a sweep changes the objective by under ``tol`` times ‖y‖².
    """
    folds = min(FOLDS, design.n)
    labels = Stream.LASSO_FOLDS.generator(seed).permutation(design.n) % folds
    held_out = design.localise(labels == np.arange(-1, folds)[:, None])
    entered = np.full(design.p, np.inf)  # The step at which each column first had an effect.
    best_error, best_step = np.inf, 0
    best_beta, best_penalty = np.zeros(design.width), 0.0
    for step, (penalty, beta, error) in enumerate(_path(design, y, held_out, tol)):
        entered[(beta[: design.p] != 0) & np.isinf(entered)] = step
        if error < best_error:
            best_error, best_step = error, step
            best_beta, best_penalty = beta.copy(), penalty
        if step - best_step >= _PATIENCE:
            break
    return Lasso(best_beta, best_penalty, np.argsort(entered, kind="stable"))


def _path(
    design: GenotypeDesign, y: np.ndarray, held_out: np.ndarray, tol: float
) -> Iterator[tuple[float, np.ndarray, float]]:
    """Yield each penalty, the full data's coefficients and the held-out sum of squares.

    ``held_out`` is a mask of (1 + folds) x samples, whose first row is all False. Each penalty is
    solved on an active set, which grows until no other column has |x'r| above the penalty.
    """
    trained_share = 1 - design.team.sum(held_out.sum(1, dtype=np.float64)) / design.n
    # Each row holds a fold's training residuals, and its errors on the samples held out.
    errors = np.tile(y, (len(held_out), 1))
    beta = np.zeros((len(held_out), design.width))
    least_gain = tol * design.inner(y[None], y[None])[0]

    def gradient_sizes() -> np.ndarray:
        return np.abs(design.cross(np.where(held_out, 0, errors))) / trained_share[:, None]

    gradients = gradient_sizes()
    largest = max(gradients[0].max(), 1e-30)
    smallest_share = 1e-2 if design.n < design.p else 1e-4  # As in glmnet.
    for penalty in largest * np.geomspace(1, smallest_share, _PATH_LENGTH):
        is_active = beta.any(0) | (gradients.max(0) > penalty)
        while is_active.any():
            columns = np.flatnonzero(is_active)
            active = design.subset(columns)
            solved = np.ascontiguousarray(active.pad_columns(beta[:, columns].T).T)
            _solve(active, solved, errors, held_out, penalty * trained_share, least_gain)
            beta[:, columns] = solved[:, : len(columns)]
            gradients = gradient_sizes()
            wants_to_enter = (gradients.max(0) > penalty) & ~is_active
            if not wants_to_enter.any():
                break
            is_active |= wants_to_enter
        yield penalty, beta[0], design.inner(errors * held_out, errors).sum()


def _solve(
    design: GenotypeDesign,
    beta: np.ndarray,
    errors: np.ndarray,
    held_out: np.ndarray,
    penalties: np.ndarray,
    least_gain: float,
) -> None:
    """Sweep with momentum until no fold gains, updating ``beta`` and ``errors`` in place.

    ``beta`` is rows x columns, ``errors`` is y - Xβ as rows x samples, and ``penalties`` has one
    number for each row.
    """
    count = len(beta)
    blocks = gram_blocks(design)
    trained = ~held_out
    d = np.tile(design.d, (count, 1))
    by_column = np.outer(penalties, np.ones(design.width))
    start_beta, start_errors = beta.copy(), errors.copy()
    objective = np.full(count, np.inf)
    gains_in_a_row = np.zeros((count, 1))
    for _ in range(_MAX_SWEEPS):
        filled = start_errors * trained  # A value replaced by its prediction has no residual.
        residuals = design.project(filled.copy())
        effects = Effects(start_beta, d, penalty=by_column)
        sweep(design, blocks, effects, residuals, Plan(LASSO, _PASSES))
        start_errors += residuals - filled
        before = objective
        objective = design.inner(start_errors * trained, start_errors) / 2
        objective += penalties * np.abs(start_beta).sum(1)
        gains_in_a_row = np.where((objective < before)[:, None], gains_in_a_row + 1, 0)
        momentum = np.maximum(gains_in_a_row - 1, 0) / (gains_in_a_row + 2)
        for current, start in ((beta, start_beta), (errors, start_errors)):
            step = start - current
            current[:] = start
            start += momentum * step
        if np.abs(before - objective).max() < least_gain:
            return
