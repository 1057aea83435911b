"""The spectrum of a small problem, from the eigenvectors of XX' or X'X."""

import numpy as np

from mrash_cli.engine.design.eigen import decompose
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.design.spectrum import Spectrum, choose_nodes, interpolator
from mrash_cli.engine.slices import split


def exact_spectrum(design: Design) -> Spectrum:
    """XX' and X'X have the same nonzero eigenvalues, so the smaller is decomposed."""
    return _from_samples(design) if design.is_wide else _from_columns(design)


def _from_columns(design: Design) -> Spectrum:
    """With X'X = QΛQ', column j has the share Q_jk² λ_k of its sum of squares on eigenvalue k."""
    gram = np.eye(design.width)
    for rows in split(design.width, design.width // 16):
        gram[rows] = design.normal(gram[rows])
    eigenvalues, vectors = decompose(gram)
    nodes = choose_nodes(design, eigenvalues[-1])
    weights = (vectors**2 * eigenvalues).astype(np.float32) @ interpolator(nodes)(eigenvalues)
    weights[design.d == 0] = 0
    return Spectrum(
        exact=True,
        eigenvalues=eigenvalues,
        multiplicities=np.ones(design.width),
        nodes=nodes,
        weights=weights,
    )


def _from_samples(design: Design) -> Spectrum:
    """With XX' = QΛQ', that share is (x_j'Q_k)². It takes two passes over the genotypes."""
    team = design.team
    kinship = np.zeros((design.n, design.n))
    for panels in design.dense_panels():
        for product in team.map(lambda panel: panel[1].T @ panel[1], panels):
            kinship += product
    eigenvalues, vectors = decompose(kinship)
    nodes = choose_nodes(design, eigenvalues[-1])
    onto_nodes = interpolator(nodes)(eigenvalues)
    weights = np.empty((design.width, len(nodes)), np.float32)

    def fill_weights(panel: tuple[slice, np.ndarray]) -> None:
        columns, values = panel
        rotated = values @ vectors
        weights[columns] = np.square(rotated, out=rotated) @ onto_nodes

    for panels in design.dense_panels():
        team.map(fill_weights, panels)
    return Spectrum(
        exact=True,
        eigenvalues=eigenvalues,
        multiplicities=np.ones(design.n),
        nodes=nodes,
        weights=weights,
        eigenvectors=vectors,
    )
