"""The spectrum from the eigenvectors of XX' or X'X, for small problems."""

from collections.abc import Iterator

import numpy as np

from mrash_cli.engine.design.eigen import decompose
from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.design.spectrum import Spectrum, choose_nodes, interpolator
from mrash_cli.engine.kernels.columns import Columns
from mrash_cli.engine.parallel import split

_PANEL = 2048  # Columns expanded at once.


def is_exact(choice: str, n: int, p: int) -> bool:
    """Whether the spectrum is computed exactly: if asked for, or by "auto" where that is cheap."""
    return choice == "exact" or (choice == "auto" and n <= 2000 and n * n * p <= 1e10)


def _panels(design: GenotypeDesign) -> Iterator[list[tuple[slice, np.ndarray]]]:
    """Groups of (columns, their projected values for all samples), one for each thread."""
    basis = design.full_basis.astype(np.float32)

    def expand(job: tuple[int, Columns]) -> tuple[slice, np.ndarray]:
        first, columns = job
        return slice(first, first + len(columns.rows)), design.expand(columns, 0, design.height)

    for blocks, columns in design.chunks():
        pairs = -(-len(blocks) * design.block // (2 * _PANEL))  # So that two threads end together.
        step = -(-len(blocks) // (2 * pairs))
        jobs = [
            (blocks[at] * design.block, design.some_blocks(columns, slice(at, at + step)))
            for at in range(0, len(blocks), step)
        ]
        for group in split(len(jobs), -(-len(jobs) // design.team.threads)):
            panels = []
            for span, share in design.team.map(expand, jobs[group]):
                values = np.hstack(design.team.gather(share)) if design.team.ranks > 1 else share
                values -= np.dot(design.loadings[span].astype(np.float32), basis)
                panels.append((span, values))
            yield panels


def exact_spectrum(design: Design) -> Spectrum:
    """XX' and X'X have the same nonzero eigenvalues, so take the smaller."""
    if isinstance(design, GenotypeDesign) and design.p >= design.n:
        return _from_samples(design)
    return _from_columns(design)


def _from_columns(design: Design) -> Spectrum:
    gram = np.eye(design.width)
    for rows in split(design.width, design.width // 16):
        gram[rows] = design.normal(gram[rows])
    eigenvalues, vectors = decompose(gram)
    nodes = choose_nodes(design, eigenvalues[-1])
    weights = (vectors**2 * eigenvalues).astype(np.float32) @ interpolator(nodes)(eigenvalues)
    weights[design.d == 0] = 0
    return Spectrum(True, eigenvalues, np.ones(design.width), nodes, weights)


def _from_samples(design: GenotypeDesign) -> Spectrum:
    team = design.team
    kinship = np.zeros((design.n, design.n))
    for panels in _panels(design):
        for product in team.map(lambda panel: panel[1].T @ panel[1], panels):
            kinship += product
    eigenvalues, vectors = decompose(kinship)
    nodes = choose_nodes(design, eigenvalues[-1])
    onto_nodes = interpolator(nodes)(eigenvalues)
    weights = np.empty((design.width, len(nodes)), np.float32)

    def weigh(panel: tuple[slice, np.ndarray]) -> None:
        rotated = panel[1] @ vectors
        weights[panel[0]] = np.square(rotated, out=rotated) @ onto_nodes

    for panels in _panels(design):
        team.map(weigh, panels)
    return Spectrum(True, eigenvalues, np.ones(design.n), nodes, weights, vectors)
