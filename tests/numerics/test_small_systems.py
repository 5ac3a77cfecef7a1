"""The solves that compiled code makes across draws, against LAPACK."""

import numpy as np
import pytest

from stpsa.arrays import NP
from stpsa.numerics.cramer import solve_shifted
from stpsa.numerics.jax_backend import JaxBackend
from stpsa.numerics.radau import DERIVATIVES


@pytest.mark.parametrize("exponents", [(-9, 1), (-2, 9), (10, 30), (60, 200)])
def test_cramers_rule_solves_a_step_at_any_rates(exponents):
    rng = np.random.default_rng(0)
    rates, known = 10 ** rng.uniform(*exponents, (5, 200)), rng.uniform(-1, 1, (5, 200))
    found = np.array(solve_shifted(NP, DERIVATIVES, list(rates), list(known)))
    # Scaled so, the unknowns are the numbers who leave, which are all of one size.
    matrices = (DERIVATIVES + rates.T[:, None] * np.eye(5)) / (1 + rates.T[:, None])
    expected = np.linalg.solve(matrices, known.T[..., None])[..., 0].T
    np.testing.assert_allclose(found * (1 + rates), expected, rtol=1e-11, atol=1e-12)


def test_compiled_inverses_equal_lapacks():
    matrices = np.eye(12) - np.random.default_rng(0).uniform(-1, 1, (7, 12, 12)) / 12
    found = JaxBackend(differentiable=False).invert(np.moveaxis(matrices, 0, -1))
    np.testing.assert_allclose(np.moveaxis(found, -1, 0), np.linalg.inv(matrices), atol=1e-14)
