"""A batch's calls may be spread over any number of cores."""

import numpy as np

import stpsa
from stpsa.model import bound_model_of
from stpsa.runtime import batches


def test_totals_do_not_depend_on_the_number_of_cores(monkeypatch):
    nodes = {"Alive": {"accrue": {"qaly": 1}, "rates": {"Dead": "rate"}}, "Dead": {}}
    model = stpsa.Model(
        outcomes={"qaly": {"discount": 0}},
        parameters={"rate": "gamma(mean=0.2, sd=0.05)"},
        start="Alive",
        nodes=nodes,
    )
    evaluator = batches.BatchEvaluator(bound_model_of(model), ["rate"])
    rates = np.random.default_rng(0).uniform(0.1, 1, (1, 40_001))
    monkeypatch.setattr(batches, "_WORTH_THREADS", 0)
    found = []
    for count in (1, 2, 7):
        monkeypatch.setattr(batches, "cores", lambda count=count: count)
        found.append(evaluator(rates)[0])
    np.testing.assert_allclose(found[0], 1 / rates, rtol=1e-12)
    assert all(np.array_equal(found[0], other) for other in found[1:])
