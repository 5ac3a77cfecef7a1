"""The estimate of work sends a PSA to the backend that was measured to be quicker for it."""

import pytest

from stpsa.model import bound_model_of
from tests.support import build

TABLE = {"age": 50, "mortality": {"life_table": "us-2014"}}


@pytest.mark.parametrize(
    ("states", "back", "keys", "numpy_at", "jax_at"),
    [
        (100, 0, {"horizon": 40}, 100, 4000),
        (30, 0.1, TABLE, 200, 10_000),
        (30, 0.1, {}, 2000, 100_000),
    ],
    ids=["a matrix exponential", "a loop with a life table", "a loop"],
)
def test_compiling_is_repaid_between(states, back, keys, numpy_at, jax_at):
    nodes = {f"S{i}": {"rates": {f"S{i + 1}": "r", "Dead": 0.05}} for i in range(states)}
    for i in range(1, states * bool(back)):
        nodes[f"S{i}"]["rates"][f"S{i - 1}"] = back
    nodes |= {f"S{states}": {"toll": {"qaly": 1}}, "Dead": None}
    compiled = bound_model_of(build(nodes, parameters={"r": "beta(20, 80)"}, **keys)).compiled
    assert numpy_at < compiled.draws_to_repay_compiling < jax_at
