"""Sparse solves and matrix exponentials on both backends, against SciPy's dense ones."""

import jax
import numpy as np
import pytest
from scipy import linalg

from stpsa.numerics.backend import NUMPY
from stpsa.numerics.expm import sojourn, transition
from stpsa.numerics.generator import SparseGenerator
from stpsa.numerics.jax_backend import JaxBackend

each_backend = pytest.mark.parametrize(
    "backend", [NUMPY, JaxBackend(differentiable=True)], ids=["numpy", "jax"]
)


def random_chain(seed, size=7):
    """A generator with loops, its weights and exit rates, a start, and the dense matrix Q."""
    rng = np.random.default_rng(seed)
    rates = rng.uniform(size=(size, size)) * (rng.uniform(size=(size, size)) < 0.25)
    np.fill_diagonal(rates, 0)
    exits, start = rng.uniform(0.01, 0.3, size), rng.dirichlet(np.ones(size))
    generator = SparseGenerator(size, [tuple(edge) for edge in np.argwhere(rates)])
    dense = rates - np.diag(rates.sum(axis=1) + exits)
    return generator, rates[rates > 0][:, None], exits[:, None], start, dense


@each_backend
@pytest.mark.parametrize("seed", range(2))
def test_the_sojourn_times_solve_the_linear_system(backend, seed):
    generator, weights, exits, start, dense = random_chain(seed)
    weights, exits, entrants = map(backend.xp.asarray, (weights, exits, start[:, None]))
    found = generator.solver(backend, weights, exits)(entrants)
    np.testing.assert_allclose(found[:, 0], linalg.solve(-dense.T, start), rtol=1e-12)


@each_backend
def test_transitions_and_sojourn_times_within_a_duration(backend):
    generator, weights, exits, start, dense = random_chain(2)
    weights, exits, entrants = map(backend.xp.asarray, (weights, exits, start[:, None]))
    expected = linalg.expm(3 * dense)
    found = transition(backend, generator, weights, exits, 3.0)
    np.testing.assert_allclose(found[..., 0], expected, rtol=1e-10, atol=1e-15)
    times, _ = sojourn(backend, generator, weights, exits, entrants, 3.0)
    within = linalg.solve(-dense.T, start - start @ expected)
    np.testing.assert_allclose(times[:, 0], within, rtol=1e-10)


def test_compiled_dense_solves_call_no_lapack_which_threads_can_deadlock():
    rng, solve = np.random.default_rng(0), JaxBackend(differentiable=False).solve_dense
    matrix, known = np.eye(60) - rng.uniform(0, 1 / 61, (3, 60, 60)), rng.normal(size=(3, 60, 2))
    assert "lapack" not in jax.jit(solve).lower(matrix, known).as_text()
    np.testing.assert_allclose(solve(matrix, known), np.linalg.solve(matrix, known), atol=1e-12)
