import numpy as np
import pytest
from scipy import linalg

from stpsa.numerics.backend import NUMPY
from stpsa.numerics.generator import SparseGenerator
from stpsa.numerics.radau import NODES, POINTS, WEIGHTS, Collocation
from stpsa.numerics.rows import Rows, stacked


def test_the_quadrature_is_exact_to_degree_8():
    powers = np.arange(9)
    np.testing.assert_allclose(WEIGHTS @ NODES[:, None] ** powers, 1 / (powers + 1), rtol=1e-13)


@pytest.mark.parametrize("form", [np.asarray, Rows])
@pytest.mark.parametrize("seed", range(12))
def test_a_step_agrees_with_the_matrix_exponential(seed, form):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 12))
    pairs = [(i, j) for i in range(size) for j in range(size) if i < j or (i > j and seed % 2)]
    edges = [pair for pair in pairs if rng.random() < (0.3 if seed % 4 < 2 else 0.9)]
    weights, exits, start = (rng.uniform(0, 0.1, (n, 1, 2)) for n in (len(edges), size, size))
    rates = ([form(values)] * len(POINTS) for values in (weights, exits))
    x, miss = Collocation(SparseGenerator(size, edges)).step(NUMPY, *rates, form(start))
    matrix = np.zeros((size, size))
    for (i, j), weight in zip(edges, weights[:, 0, 1], strict=True):
        matrix[i, j] = weight
    exact = start[:, 0, 1] @ linalg.expm(matrix - np.diag(matrix.sum(axis=1) + exits[:, 0, 1]))
    np.testing.assert_allclose(stacked(NUMPY, x[-1], (1, 2))[:, 0, 1], exact, atol=1e-10)
    assert np.abs(stacked(NUMPY, miss, (1, 2))).max() < 1e-5
