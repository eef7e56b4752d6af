"""A lattice's short vectors, and the Voronoi cell that they bound."""

import itertools

import numpy as np
from scipy.spatial import HalfspaceIntersection

from .._engine.dtypes import Array


def obtuse_basis(matrix: Array) -> Array:
    """Return a basis with no acute angle, counting minus its sum as one more vector.

    This is Selling's reduction. The sums of subsets of such a basis include every
    Voronoi neighbour, and the running sums in any order span a Delaunay simplex.
    """
    vectors, size = matrix.T.copy(), len(matrix)
    shortened = True
    while shortened:
        shortened = False
        for i, j in itertools.permutations(range(size), 2):
            along = vectors[i] @ vectors[j] / (vectors[j] @ vectors[j])
            if abs(along) > 0.5 + 1e-9:
                vectors[i] -= np.rint(along) * vectors[j]
                shortened = True
    vectors = np.vstack([vectors, -vectors.sum(axis=0)])
    while True:
        units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        acute = np.argwhere(np.triu(units @ units.T, 1) > 1e-10)
        if not len(acute):
            return vectors[:size].T
        i, j = acute[0]
        others = [k for k in range(size + 1) if k not in (i, j)]
        vectors[others] += vectors[i] * (2 / len(others))
        vectors[i] *= -1


def neighbours(matrix: Array) -> Array:
    """Return, as rows, one of each opposite pair of sites whose cells may touch 0's."""
    size = len(matrix)
    steps = [k for k in itertools.product((-1, 0, 1), repeat=size) if k > (0,) * size]
    return np.asarray(np.array(steps) @ obtuse_basis(matrix).T)


def common_cell(*matrices: Array) -> Array:
    """Return the vertices of the intersection of Voronoi cells, in turn if 2-D."""
    sites = np.vstack([neighbours(matrix) for matrix in matrices])
    sites = np.vstack([sites, -sites])
    lengths = np.linalg.norm(sites, axis=1, keepdims=True)
    unit = lengths.min()
    planes = np.hstack([sites / lengths, -lengths / (2 * unit)])
    found = HalfspaceIntersection(planes, np.zeros(sites.shape[1])).intersections
    same = np.abs(found[:, None] - found).max(axis=2) < 1e-9
    vertices: Array = found[~np.tril(same, -1).any(axis=1)] * unit
    return vertices[np.argsort(np.arctan2(vertices[:, 0], vertices[:, 1]))]


def cell_share(sites: Array, coordinates: list[Array]) -> Array:
    """Return 1 inside the cell of `neighbours`, 0 outside, 1/n where n cells meet."""
    shape = np.broadcast_shapes(*(along.shape for along in coordinates))
    inside, cells = np.ones(shape, bool), np.ones(shape, np.float32)
    for site in sites:
        normal = 2 * site / (site @ site)
        reach = np.abs(
            sum(n * x for n, x in zip(normal, coordinates, strict=True) if n)
        )
        inside &= reach < 1 + 1e-9
        cells += reach > 1 - 1e-9
    return inside / cells
