"""Longer steps in π and τ.

Small effects and the background look nearly alike, so plain steps pass variance between them very
slowly. A damped Newton step lengthens those directions, and leaves the fixed point where it is.
"""

from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference.state import Ascent, Point, Problem

_DAMPING = 0.04  # A step grows by up to the inverse of this.
_LONGEST = 0.7  # Of what is added to a step, in logs.
_PLACES = np.linspace(0, 1, 48)


def _information(spreads: np.ndarray, pi: np.ndarray, own: float) -> np.ndarray:
    """In log π and log τ, of one z. ``own`` is the background's part of its noise."""
    z = np.sinh(_PLACES * np.arcsinh(4 * np.sqrt(spreads[-1])))[:, None]
    squares = z * z / spreads
    joint = pi / np.sqrt(spreads) * np.exp(-squares / 2)
    density = joint.sum(1, keepdims=True)
    shares = joint / density
    scores = np.hstack([shares - pi, (shares * (squares - 1)) @ (own / 2 / spreads)[:, None]])
    masses = density * np.hypot(1, z)
    masses[0] /= 2
    return (scores * masses).T @ scores / masses.sum()


def lengthened(problem: Problem, ascent: Ascent, plain: Point, d: np.ndarray) -> Point:
    """The step from the last sweep's start to ``plain``, made longer."""
    start, grid, spectrum = ascent.start, ascent.grid, problem.spectrum
    assert spectrum is not None
    total, squares = d.sum(), d @ d
    typical, pi, tau = squares / total, start.pi, start.tau
    information = total / typical * _information(1 + typical * grid, pi, typical * tau)
    # LD between the variants tells far more of the total variance than they do one by one.
    seen = grid / (1 + typical * grid)
    variances = np.append(pi * seen, tau)
    shared = max(spectrum.trace(tau + start.omega, 2) - squares, 0) / 2
    information += shared * np.outer(variances, variances)
    # A plain step is a Newton step that takes the information to be this.
    roots = np.sqrt(np.append(np.count_nonzero(d) * pi, total * tau))
    damping = 1 - ascent.stride * (1 - _DAMPING)
    metric = (1 - damping) * information / np.outer(roots, roots) + damping * np.eye(len(roots))
    step = np.log(np.append(plain.pi / pi, plain.tau / tau))
    more = np.linalg.solve(metric, roots * step) / roots - step
    matters = variances > 0.01 * variances.sum()
    more = np.clip(more / max(1, np.abs(more[matters]).max() / _LONGEST), -_LONGEST, _LONGEST)
    pi = plain.pi * np.exp(more[:-1])
    pi /= pi.sum()
    growth = (pi @ seen + 1e-300) / (plain.pi @ seen + 1e-300)
    return replace(plain, pi=pi, tau=plain.tau * np.exp(more[-1]), omega=plain.omega * growth)
