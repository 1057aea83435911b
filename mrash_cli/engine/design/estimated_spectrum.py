"""The spectrum of a large problem, in memory that grows with n + p.

The eigenvalues come from Lanczos quadrature. Each column's weights come from the eigenvectors of
its own block, where most of its LD is. Population structure is LD between all blocks, so its few
principal components are taken apart first.
"""

import numpy as np

from mrash_cli.engine.design.blocks import Blocks, batches
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.design.lanczos import lanczos_quadrature
from mrash_cli.engine.design.spectrum import Spectrum, choose_nodes, interpolator


def estimated_spectrum(design: Design, blocks: Blocks, seed: int, is_quick: bool) -> Spectrum:
    """``blocks`` must hold eigenvectors. ``is_quick`` is as for ``lanczos_quadrature``."""
    eigenvalues, multiplicities, loadings = lanczos_quadrature(design, seed, is_quick)
    nodes = choose_nodes(design, max(eigenvalues.max(), float(blocks.eigenvalues.max())))
    onto_nodes = interpolator(nodes)
    component_eigenvalues = np.square(loadings).sum(0, dtype=np.float64).clip(0, nodes[-1])
    weights = (loadings**2).astype(np.float32) @ onto_nodes(component_eigenvalues)

    def add_own_blocks(part: slice) -> None:
        columns = slice(part.start * design.block, part.stop * design.block)
        vectors = blocks.matrices[part]
        values = blocks.eigenvalues[part]
        shares = np.square(vectors)  # Blocks x columns x eigenvalues.
        if loadings.shape[1]:
            # Take the components out of the eigenvalues, and out of each column's sum of squares.
            by_block = loadings[columns].reshape(len(vectors), design.block, -1)
            values = np.maximum(values - np.square(vectors.swapaxes(1, 2) @ by_block).sum(2), 0)
            left = design.d[columns].reshape(values.shape) - np.square(by_block).sum(2)
            implied = (shares @ values[..., None])[..., 0]
            shares *= (np.maximum(left, 0) / np.maximum(implied, 1e-30))[..., None]
        interpolation = onto_nodes(values.ravel().astype(np.float64)).reshape(*values.shape, -1)
        weights[columns] += (shares @ (values[..., None] * interpolation)).reshape(-1, len(nodes))

    design.team.map(add_own_blocks, batches(len(blocks.matrices)))
    weights[design.d == 0] = 0
    return Spectrum(
        exact=False,
        eigenvalues=eigenvalues,
        multiplicities=multiplicities,
        nodes=nodes,
        weights=weights,
    )
