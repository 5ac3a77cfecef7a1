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


def uncertain(kind, p="uniform(0.1, 0.6)"):
    """A patient's QALYs under T are half those under S."""
    state = {"rates": {"Dead": "p * t ** (p - 0.5) + (t > 9 * p)"}}
    keys = {"horizon": 10, "mortality": {"erlang": {"stages": 2, "rate": "p / 4"}}}
    if kind == "markov":
        state, keys = {"next": {"Dead": "p", "Well": "rest"}}, keys | {"cycle": {"count": "end"}}
    return build(
        {"Well": {"accrue": {"qaly": "u"}} | state, "Dead": {}},
        outcomes={"qaly": {"discount": "p / 10"}},
        parameters={"u": 1, "p": p},
        strategies={"S": None, "T": {"set": {"u": 0.5}}},
        **keys,
    )


@pytest.mark.parametrize("kind", ["tree", "markov"])
def test_a_psa_of_patients_follows_each_draw_whatever_runs_beside_it(kind, monkeypatch):
    model = uncertain(kind)
    simulated, exact = stpsa.psa(model, draws=260, patients=700), stpsa.psa(model, draws=260)
    gaps = simulated.effects[0] / exact.effects[0] - 1
    assert abs(gaps.mean()) < 4 * gaps.std() / 260**0.5 and 0.01 < gaps.std() < 0.06
    np.testing.assert_allclose(simulated.effects[1], simulated.effects[0] / 2, rtol=1e-12)
    monkeypatch.setattr("stpsa.runtime.execution.blocks.cores", lambda: 1)
    for count in (1, 37):
        shorter = stpsa.psa(model, draws=count, patients=700)
        np.testing.assert_array_equal(shorter.values, simulated.values[..., :count])


@pytest.mark.parametrize("kind", ["tree", "markov"])
def test_an_invalid_draw_is_explained_before_any_patient_is_simulated(kind):
    with pytest.raises(stpsa.ModelError, match=r"Draw \d+ is invalid"):
        stpsa.psa(uncertain(kind, "normal(0.3, 0.2)"), draws=100, patients=5)


def test_a_psa_with_nothing_uncertain_has_new_patients_in_each_draw():
    model = build({"Well": {"accrue": {"qaly": 1}}}, mortality={"rate": 0.5})
    means = stpsa.psa(model, draws=500, patients=3).effects[0]
    assert stats.kstest(means, stats.gamma(3, scale=2 / 3).cdf).pvalue > 1e-3
