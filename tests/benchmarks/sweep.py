"""Prints the seconds of a packed sweep and of a plain dense float64 one, on one thread."""

import timeit

import numba
import numpy as np
from mrash_cli.engine.inference.sweep import sweep

from mrash_cli.engine.design.store import Store
from mrash_cli.engine.inference.start import begin
from mrash_cli.engine.inference.state import load_effects
from mrash_cli.engine.kernels import codes
from mrash_cli.engine.kernels.team import Team
from mrash_cli.engine.regression import Regression
from mrash_cli.engine.settings import Settings

N, P = 10_000, 5_000


@numba.njit(fastmath=True)
def dense_sweep(x, d, r, beta, grid, pi, weights):
    for j in range(len(x)):
        product = 0.0
        for i in range(len(r)):
            product += x[j, i] * r[i]
        t, kept = beta[j] + product / d[j], 0.0
        for k in range(len(grid)):
            v = 1 / (1 + d[j] * grid[k])
            weights[k] = pi[k] * np.sqrt(v) * np.exp(-0.5 * d[j] * t * t * v)
            kept += weights[k] * (1 - v)
        step = t * kept / weights.sum() - beta[j]
        beta[j] += step
        for i in range(len(r)):
            r[i] -= step * x[j, i]


def main():
    rng, rows, team = np.random.default_rng(0), np.arange(P), Team()
    x = rng.binomial(2, 0.3, (P, N)).astype(float)
    store = Store(N, P, packed=True)
    store.put_codes(0, codes.pack(x), codes.sample_runs(np.arange(N)))
    basis, settings = np.full((1, N), N**-0.5), Settings("off", "paper")
    regression = Regression(store, rows, store.moments(rows, team), basis, settings, team)
    problem, (y, _) = regression.problem, regression.unexplained(rng.normal(size=N))
    ascent = begin(problem, y, np.zeros(problem.design.width), 1.0, problem.design.d == 0)
    x -= x.mean(1, keepdims=True)
    d, grid, pi = problem.design.d, ascent.grid, ascent.start.pi

    def packed():
        sweep(problem.design, problem.blocks, load_effects(problem, [ascent])[0], y[None].copy())

    def dense():
        dense_sweep(x, d, y[:N].copy(), np.zeros(P), grid, pi, np.empty(len(grid)))

    print(*(min(timeit.repeat(run, number=1, repeat=15)) for run in (packed, dense)))


if __name__ == "__main__":
    main()
