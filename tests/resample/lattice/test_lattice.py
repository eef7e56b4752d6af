import itertools

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from napari_resample.resample import Lattice
from napari_resample.resample.lattice._lattice import pass_band

SQUARE, QUINCUNX, SPARSE = (
    Lattice(np.eye(2)),
    Lattice.quincunx(),
    Lattice([[2, 1], [0, 2]]),
)


def test_worked_matrices():
    assert QUINCUNX.reciprocal.matrix.tolist() == [[0.5, 0], [-0.5, 1]]
    assert SPARSE.reciprocal.matrix.tolist() == [[0.5, 0], [-0.25, 0.5]]
    assert (QUINCUNX.density, SPARSE.density) == (0.5, 0.25)
    assert SPARSE.sum(QUINCUNX) == SQUARE
    assert SPARSE.intersection(QUINCUNX) == Lattice([[2, 0], [0, 4]])
    assert SPARSE.is_sublattice_of(SQUARE)
    assert not SPARSE.is_sublattice_of(QUINCUNX)
    diamond = {tuple(v) for v in pass_band(QUINCUNX, SQUARE).round(9)}
    assert diamond == {(0.5, 0), (0, 0.5), (-0.5, 0), (0, -0.5)}


@pytest.mark.parametrize("ndim", [2, 3])
def test_sum_and_intersection_of_random_lattices(rng, ndim):
    matrices = rng.integers(-4, 5, (30, ndim, ndim))
    lattices = [Lattice(m / 3) for m in matrices if abs(np.linalg.det(m)) > 0.5]
    for a, b in itertools.pairwise(lattices):
        both, either = a.intersection(b), a.sum(b)
        assert all(
            both.is_sublattice_of(x) and x.is_sublattice_of(either) for x in (a, b)
        )
        assert both.density * either.density == pytest.approx(a.density * b.density)


@pytest.mark.parametrize("ndim", [2, 3])
def test_cells_and_positions_of_random_lattices(rng, ndim):
    for matrix in rng.standard_normal((20, ndim, ndim)):
        lattice = Lattice(matrix)
        volume = ConvexHull(lattice.voronoi_cell).volume
        assert volume == pytest.approx(abs(np.linalg.det(matrix)))
        whole = np.linalg.solve(matrix, lattice.positions([4] * ndim).reshape(ndim, -1))
        np.testing.assert_allclose(whole, whole.round(), atol=1e-7)
        assert len({tuple(k) for k in whole.round().T}) == 4**ndim


@pytest.mark.parametrize(("offset", "start"), [("odd", 1), ("even", -1)])
def test_hexagonal_layouts(offset, start):
    row, column = np.indices((5, 4))
    expected = np.array([row * np.sqrt(3), 2 * column + start * (row % 2)])
    np.testing.assert_allclose(
        Lattice.hexagonal(2, offset=offset).positions((5, 4)), expected
    )
    columns = Lattice.hexagonal(2, offset=offset, lines="columns")
    np.testing.assert_allclose(columns.positions((4, 5)), expected[::-1].swapaxes(1, 2))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Lattice([[1, 2], [2, 4]]), "singular"),
        (lambda: Lattice(np.eye(4)), "shape"),
        (lambda: Lattice([[1, 0], [0, np.nan]]), "finite"),
        (lambda: Lattice.hexagonal(0), "pitch"),
        (lambda: Lattice.rectangular(1, -1), "spacing"),
        (lambda: SQUARE.sum(Lattice.hexagonal(1)), "not rational"),
        (lambda: SQUARE.intersection(Lattice(np.eye(3))), "dimension"),
    ],
)
def test_errors_name_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
