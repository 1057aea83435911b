"""The spectrum of a large problem.

The eigenvalues come from Lanczos quadrature, and each column's weights from its own block, where
most of its LD is.
"""

from dataclasses import replace

import numpy as np

from mrash_cli.engine.design import lanczos
from mrash_cli.engine.design.blocks import Blocks, batches
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.design.spectrum import Spectrum, choose_nodes, interpolator


def estimated_spectrum(design: Design, blocks: Blocks, seed: int, is_quick: bool) -> Spectrum:
    eigenvalues, multiplicities, taus, probed, loadings = lanczos.probe(design, seed, is_quick)
    nodes, weights = _by_block(design, blocks, eigenvalues.max(), loadings)
    spectrum = Spectrum(False, eigenvalues, multiplicities, nodes, weights, loadings=loadings)
    if probed is None:
        return spectrum
    return replace(spectrum, taus=taus, errors=_errors(spectrum, design.d, taus, probed))


def rescaled_spectrum(
    base: Spectrum, design: Design, blocks: Blocks, factors: np.ndarray
) -> Spectrum:
    """Without a pass over the data, for columns that are ``factors`` times those of the base.

    The traces change as the blocks' own do. That holds while the factors are not far from 1.
    """
    assert base.loadings is not None
    factors = factors.astype(np.float32)
    loadings = base.loadings * factors[:, None]
    errors = None if base.errors is None else base.errors * factors**2
    nodes, weights = _by_block(design, blocks, base.eigenvalues.max(), loadings)
    both = np.concatenate([nodes, base.nodes]) + 1e-6 * nodes[1]
    totals = np.concatenate([weights.sum(0, dtype=np.float64), -base.node_totals])
    noise = base.noise(design.n / design.d.sum())
    eigenvalues = np.concatenate([base.eigenvalues, both / noise])
    multiplicities = np.concatenate([base.multiplicities, totals / both])
    return Spectrum(False, eigenvalues, multiplicities, nodes, weights, None, base.taus, errors)


def _by_block(
    design: Design, blocks: Blocks, largest: float, loadings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and the columns' weights on them."""
    spikes = np.square(loadings).sum(0, dtype=np.float64)
    nodes = choose_nodes(design, max(largest, float(blocks.eigenvalues.max())))
    onto_nodes = interpolator(nodes)
    # Population structure is LD between all blocks, so its few directions are taken apart.
    weights = (loadings**2).astype(np.float32) @ onto_nodes(np.clip(spikes, 0, nodes[-1]))

    def add_own(part: slice) -> None:
        span = slice(part.start * design.block, part.stop * design.block)
        vectors, values = blocks.matrices[part], blocks.eigenvalues[part]
        shares = np.square(vectors)
        if len(spikes):
            own = loadings[span].reshape(len(vectors), design.block, -1)
            values = np.maximum(values - np.square(vectors.swapaxes(1, 2) @ own).sum(2), 0)
            left = np.maximum(design.d[span].reshape(values.shape) - np.square(own).sum(2), 0)
            shares *= (left / np.maximum((shares @ values[..., None])[..., 0], 1e-30))[..., None]
        onto = onto_nodes(values.ravel().astype(np.float64)).reshape(*values.shape, -1)
        weights[span] += (shares @ (values[..., None] * onto)).reshape(-1, len(nodes))

    design.team.map(add_own, batches(len(blocks.matrices)))
    weights[design.d == 0] = 0
    return nodes, weights


def _errors(spectrum: Spectrum, d: np.ndarray, taus: np.ndarray, probed: np.ndarray) -> np.ndarray:
    """The probes' error at τ = 0 is known, and foretells much of it elsewhere."""
    errors = np.zeros(probed.shape, np.float32)
    known = np.divide(probed[0], d, out=np.ones(len(d)), where=d > 0) - 1
    for error, tau, estimate in zip(errors[1:], taus[1:], probed[1:], strict=True):
        own = spectrum.precisions(tau)[0]
        difference, foretold = own - estimate, own * known
        difference -= foretold * (foretold @ difference) / max(foretold @ foretold, 1e-300)
        error[:] = tau * (difference - own * difference.sum() / own.sum())
    return errors
