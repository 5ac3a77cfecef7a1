"""A convolution follows each distinct stay once, and keeps strategies apart."""

import numpy as np
import pytest

import stpsa
from stpsa.solvers.semi_markov import solver


def relapsing(start, mortality):
    def weibull(shape, scale):
        return f"hazard(weibull({shape}, {scale}), state_time)"

    return stpsa.Model(
        age=70,
        horizon=4,
        mortality=mortality,
        outcomes={"cost": {"discount": 0.03}, "qaly": {"discount": 0.01}},
        parameters={"relapse": 0.3, "price": 100},
        strategies={"Usual": {}, "Drug": {"set": {"relapse": 0.1, "price": -40}}},
        start="Entry",
        nodes={
            "Entry": {"chance": start},
            "Ill": {
                "accrue": {"cost": "price", "qaly": "0.7 - 0.2 * exp(-state_time)"},
                "rates": {"Well": weibull(2, 1.5), "Dead": 0.1},
            },
            "Well": {
                "accrue": {"cost": "price * t", "qaly": 0.9},
                "tail": {"qaly": "2 + state_time"},
                "rates": {"Ill": f"relapse * {weibull(2, 1)}"},
            },
            "Dead": {},
        },
    )


@pytest.mark.parametrize("mortality", [{"rate": 0.03}, {"life_table": "us-2014-male"}])
def test_a_mixed_start_in_two_strategies_agrees_with_collocation(mortality, monkeypatch):
    start = {"Ill": 0.3, "Well": 0.7}
    found = stpsa.solve(relapsing(start, mortality)).totals
    monkeypatch.setattr(solver, "has_kernels", lambda *_: False)
    np.testing.assert_allclose(found, stpsa.solve(relapsing(start, mortality)).totals, rtol=5e-7)
