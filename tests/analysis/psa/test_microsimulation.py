import numpy as np
import pytest
from scipy import stats

import stpsa
from tests.reference import OUTCOMES, random_cycle_tree, random_tree
from tests.support import allowing, build, example, random_graphs

TABLE = {"mortality": {"life_table": "us-2014"}, "age": 80}
ERLANG = {"mortality": {"erlang": {"stages": 3, "rate": 0.5}}}


def assert_unbiased(model):
    summary = stpsa.simulate(model, patients=40_000).summary()
    gaps = summary["mean"].to_numpy() - stpsa.solve(model).totals.to_numpy().ravel()
    assert (np.abs(gaps) <= 4 * summary["mcse"] + 1e-12).all()


def with_extras(nodes, keys):
    for node in nodes.values():
        if "accrue" in node:
            node |= {"tail": {"qaly": 3}} if "horizon" in keys else {}
            node |= {"mortality": {"ratio": 1 + len(node["accrue"])}} if "mortality" in keys else {}
    return nodes


@pytest.mark.parametrize(
    ("seed", "rates", "keys"),
    [
        (0, 1, {}),
        (1, 1, {"horizon": 2}),
        (2, 0.2, TABLE),
        (3, "t / 3", ERLANG),
        (4, "0.1 + (t > 1)", {"horizon": 3}),
    ],
)
@random_graphs
@pytest.mark.slow
def test_random_trees_agree_with_their_exact_values(seed, rates, keys):
    nodes = with_extras(random_tree(seed), keys)
    assert_unbiased(build(nodes, outcomes=OUTCOMES, parameters={"k": rates, "u": 1}, **keys))


@pytest.mark.parametrize(
    ("seed", "cycle", "accrual", "keys"),
    [
        (0, {"count": "start"}, 1, {}),
        (1, {"count": "end"}, "1 + state_time", {"horizon": 4}),
        (2, {"count": "half-cycle", "length": 0.5}, "age / 80", TABLE),
        (3, {"count": "simpson"}, "1 + t", {"horizon": 5} | ERLANG),
        (4, {"weights": "1 + cycle"}, "1 + t", {"horizon": 3}),
    ],
)
@random_graphs
@allowing("Those who start in")
def test_random_markov_models_agree_with_their_exact_values(seed, cycle, accrual, keys):
    nodes = with_extras(random_cycle_tree(seed), keys)
    assert_unbiased(build(nodes, outcomes=OUTCOMES, parameters={"u": accrual}, cycle=cycle, **keys))


def test_a_plain_decision_tree():
    assert_unbiased(example("sumatriptan"))


def test_lifetimes_have_their_distribution_and_are_shared_by_strategies():
    model = build(
        {"Well": {"accrue": {"qaly": "u"}}},
        parameters={"u": 1},
        strategies={"S": None, "T": {"set": {"u": 0.5}}},
        **ERLANG,
    )
    simulation = stpsa.simulate(model, patients=20_000, seed=1)
    first, second = simulation.values[:, 0]
    assert stats.kstest(first, stats.gamma(3, scale=2).cdf).pvalue > 1e-3
    np.testing.assert_allclose(second, first / 2, rtol=1e-4)
    results = simulation.to_dict()
    assert results["strategies"]["S"]["qaly"]["median"] == pytest.approx(
        stats.gamma(3, scale=2).median(), rel=0.02
    )
    assert sum(results["histograms"]["qaly"]["counts"]["T"]) == 20_000


def test_histories_are_those_of_the_first_patients():
    simulation = stpsa.simulate(example("anticoagulation"), patients=100)
    ends = simulation.histories(7).query("node == 'Dead'")["time"]
    np.testing.assert_allclose(ends - 0.5, simulation.outcomes["Anticoagulate"]["life_years"][:7])


def test_a_sample_that_misses_a_rare_costly_event_says_so():
    nodes = {"Start": {"chance": {"Rare": 1e-9, "Usual": "rest"}}, "Usual": {"toll": {"cost": 1}}}
    model = build(nodes | {"Rare": {"toll": {"cost": 1e9}}}, outcomes={"cost": {}})
    with pytest.warns(stpsa.StpsaWarning, match="is 1, but the exact one is 2"):
        stpsa.simulate(model, patients=200)
