"""The cross-validated lasso, as a start and an order for the ascent.

The folds and the full data run as one batch on the solver's own sweep. A fold's held-out values
are replaced by their current predictions before each sweep. That is EM for missing data: it ends
at the lasso of the training samples, and lets all folds share the Gram matrices.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.design.blocks import gram_blocks
from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.sweeps import sweep
from mrash_cli.engine.sweeps.effects import LASSO, Effects, Plan

FOLDS = 10
_PATH_LENGTH = 100
_PATIENCE = 10  # Penalties tried past the best one.
_MAX_SWEEPS = 1000
_PASSES = 2


@dataclass(frozen=True)
class Lasso:
    beta: np.ndarray
    penalty: float  # λ in ‖y - Xb‖² / 2 + λ‖b‖₁.
    order: np.ndarray  # Columns as they entered the path, then the rest.


def cross_validated_lasso(
    design: GenotypeDesign, y: np.ndarray, seed: int, tol: float = 1e-6
) -> Lasso:
    """Fit a projected local vector y. ``tol`` bounds a sweep's gain, as a share of ‖y‖²."""
    folds = min(FOLDS, design.n)
    labels = np.random.default_rng([seed, 3]).permutation(design.n) % folds
    held_out = design.localise(labels == np.arange(-1, folds)[:, None])  # Row 0: the full data.
    entered = np.full(design.p, np.inf)
    best_error, best_step, best = np.inf, 0, (np.zeros(design.width), 0.0)
    for step, (penalty, beta, error) in enumerate(_path(design, y, held_out, tol)):
        entered[(beta[: design.p] != 0) & np.isinf(entered)] = step
        if error < best_error:
            best_error, best_step, best = error, step, (beta.copy(), penalty)
        if step - best_step >= _PATIENCE:
            break
    return Lasso(*best, np.argsort(entered, kind="stable"))


def _path(
    design: GenotypeDesign, y: np.ndarray, held_out: np.ndarray, tol: float
) -> Iterator[tuple[float, np.ndarray, float]]:
    """Yield each penalty, the full data's coefficients and the held-out sum of squares."""
    trained_share = 1 - design.team.sum(held_out.sum(1, dtype=np.float64)) / design.n
    # Each row holds a fold's training residuals, and its errors on the samples held out.
    errors = np.tile(y, (len(held_out), 1))
    beta = np.zeros((len(held_out), design.width))
    enough = tol * design.inner(y[None], y[None])[0]

    def pulls() -> np.ndarray:
        return np.abs(design.cross(np.where(held_out, 0, errors))) / trained_share[:, None]

    score_vector = pulls()
    span = 1e-2 if design.n < design.p else 1e-4
    for penalty in max(score_vector[0].max(), 1e-30) * np.geomspace(1, span, _PATH_LENGTH):
        working = beta.any(0) | (score_vector.max(0) > penalty)
        while working.any():
            columns = np.flatnonzero(working)
            part = design.subset(columns)
            solved = np.ascontiguousarray(part.pad_columns(beta[:, columns].T).T)
            _descend(part, solved, errors, held_out, penalty * trained_share, enough)
            beta[:, columns] = solved[:, : len(columns)]
            score_vector = pulls()
            violations = (score_vector.max(0) > penalty) & ~working
            if not violations.any():
                break
            working |= violations
        yield penalty, beta[0], design.inner(errors * held_out, errors).sum()


def _descend(
    design: GenotypeDesign,
    beta: np.ndarray,
    errors: np.ndarray,
    held_out: np.ndarray,
    penalties: np.ndarray,
    enough: float,
) -> None:
    """Sweep with momentum until no fold gains, updating ``beta`` and ``errors`` in place."""
    count, blocks, trained = len(beta), gram_blocks(design), ~held_out
    d, by_column = np.tile(design.d, (count, 1)), np.outer(penalties, np.ones(design.width))
    start_beta, start_errors = beta.copy(), errors.copy()
    objective, streak = np.full(count, np.inf), np.zeros((count, 1))
    for _ in range(_MAX_SWEEPS):
        filled = start_errors * trained
        residuals = design.project(filled.copy())
        effects = Effects(start_beta, d, penalty=by_column)
        sweep(design, blocks, effects, residuals, Plan(LASSO, _PASSES))
        start_errors += residuals - filled
        before = objective
        objective = design.inner(start_errors * trained, start_errors) / 2
        objective += penalties * np.abs(start_beta).sum(1)
        streak = np.where((objective < before)[:, None], streak + 1, 0)
        momentum = np.maximum(streak - 1, 0) / (streak + 2)
        for now, ahead in ((beta, start_beta), (errors, start_errors)):
            step = ahead - now
            now[:] = ahead
            ahead += momentum * step
        if np.abs(before - objective).max() < enough:
            return
