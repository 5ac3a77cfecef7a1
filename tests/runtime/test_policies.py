import re

import numpy as np
import pytest

import stpsa
from stpsa.model import bound_model_of
from stpsa.runtime.policies import selectors
from stpsa.runtime.policy_search import best_of
from tests.support import allowing, build, value

BOTH = {"cost": {}, "qaly": {}}
CHOICE = {
    "Choose": {"decide": ["Cheap", "Good"]},
    "Cheap": {"toll": {"cost": 0, "qaly": 1}},
    "Good": {"toll": {"cost": 100, "qaly": 2}},
}


@pytest.mark.parametrize(("wtp", "option"), [(99, "Cheap"), (101, "Good")])
def test_the_option_with_the_best_net_benefit_is_taken(wtp, option):
    solution = stpsa.solve(build(CHOICE, outcomes=BOTH, willingness_to_pay=wtp))
    assert solution.decisions == {"S": {"Choose": option}}


def test_a_trade_off_needs_a_willingness_to_pay():
    with pytest.raises(stpsa.ModelError, match="'Choose' depends on the willingness to pay"):
        stpsa.solve(build(CHOICE, outcomes=BOTH))


def test_the_options_of_a_first_decision_are_the_strategies_where_none_are_listed():
    assert build(CHOICE, outcomes=BOTH, strategies=None).strategies == ("Cheap", "Good")


def test_nested_decisions_in_a_cycle():
    nodes = {
        "Well": {"accrue": {"qaly": 1}, "rates": {"Relapse": 0.5}},
        "Relapse": {"decide": ["Palliate", "Treat"]},
        "Treat": {"decide": ["Risky", "Safe"]},
        "Risky": {"chance": {"Well": 0.5, "Dead": "rest"}},
        "Safe": {"chance": {"Well": 0.8, "Dead": "rest"}},
        "Palliate": {"accrue": {"qaly": 0.5}, "rates": {"Dead": 0.1}},
        "Dead": {},
    }
    solution = stpsa.solve(build(nodes))
    assert solution.decisions["S"] == {"Relapse": "Treat", "Treat": "Safe"}
    assert solution.totals.loc["S", "qaly"] == pytest.approx(10)


@allowing("'Lump' is unreachable")
def test_a_late_decision_is_judged_at_the_time_that_it_is_met():
    def nodes(options):
        return {
            "Wait": {"accrue": {"qaly": 0}, "rates": {"Choose": 0.1}},
            "Choose": {"decide": options},
            "Lump": {"toll": {"qaly": 7}},
            "Annuity": {"accrue": {"qaly": 1}},
        }

    # At time 0 the annuity is worth 10, but on average only about 5.8 years are left.
    with pytest.warns(stpsa.StpsaWarning, match="choosing by time is better: 'Annuity' while t <"):
        both = value(build(nodes(["Annuity", "Lump"]), horizon=10))
    assert both == pytest.approx(7 * (1 - np.exp(-1)))
    assert both > value(build(nodes(["Annuity"]), horizon=10))


def gamble(payoff, sure):
    nodes = {"Choose": {"decide": ["Gamble", "Sure"]}, "Sure": {"toll": {"qaly": sure}}}
    return build(nodes | {"Gamble": {"toll": {"qaly": payoff}}}, parameters={"x": "normal(0, 1)"})


def test_a_psa_is_not_clairvoyant():
    model = gamble("x", 0.2)
    draws = stpsa.psa(model, draws=1000)
    assert draws.decisions == {"S": {"Choose": "Sure"}}
    assert (draws.effects == 0.2).all()
    assert model.function()({"x": 5.0})["S"]["qaly"] == 0.2


def test_a_psa_holds_the_policy_that_is_best_on_average():
    model = gamble("x**2", 0.5)
    assert stpsa.solve(model).decisions["S"]["Choose"] == "Sure"
    draws = stpsa.psa(model, draws=1000)
    np.testing.assert_allclose(draws.effects[0], draws.inputs["x"] ** 2)


def test_results_at_other_prices_warn_and_policies_can_be_compared():
    model = build(CHOICE, outcomes=BOTH, willingness_to_pay=50)
    with pytest.warns(stpsa.StpsaWarning, match="with_policies"):
        stpsa.psa(model, draws=1).ceac([50, 200])
    frontier = stpsa.psa(model.with_policies(), draws=1).frontier([50, 200])
    assert frontier["strategy"].tolist() == ["S: Cheap", "S: Good"]


def surgery(decisions=1, loss=1.5, **keys):
    """Surgery suits the young and not the old, and the decision comes at any age."""
    titles = [f"Choose {k}" for k in range(decisions)]
    nodes = {
        "Well": {"accrue": {"qaly": 1}, "rates": dict.fromkeys(titles, 0.03 / decisions)},
        **{title: {"decide": ["Operate", "Live with it"]} for title in titles},
        "Operate": {"toll": {"qaly": -loss}, "chance": {"Dead": 0.02, "Cured": "rest"}},
        "Cured": {"accrue": {"qaly": 1}},
        "Live with it": {"accrue": {"qaly": 0.88}},
        "Dead": {},
    }
    return nodes, {"age": 50, "mortality": {"life_table": "us-2014-male"}} | keys


def test_many_policies_are_searched_and_the_run_says_that_it_was_not_exhaustive():
    nodes, keys = surgery(11, loss=2.5)
    with pytest.warns(stpsa.StpsaWarning) as caught:
        found = value(build(nodes, **keys))
    assert "not exhaustive" in str(caught[0].message)
    nodes, keys = surgery(1, loss=2.5)
    settled = build(nodes, **keys, strategies={"S": {"decide": {"Choose 0": "Live with it"}}})
    assert found == pytest.approx(value(settled), rel=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_best_of_nested_decisions(seed):
    rng = np.random.default_rng(seed)
    nodes = {"Start": {"chance": {f"A{k}": 0.25 for k in range(4)}}}
    prizes = rng.uniform(size=(4, 3))
    for k, row in enumerate(prizes):
        nodes[f"A{k}"] = {"decide": [f"P{k}0", f"B{k}"]}
        nodes[f"B{k}"] = {"decide": [f"P{k}1", f"P{k}2"]}
        nodes |= {f"P{k}{j}": {"toll": {"qaly": prize}} for j, prize in enumerate(row)}
    process = bound_model_of(build(nodes)).compiled.processes["S"]

    def benefits(policies, tremble):
        taken = selectors(process, policies, tremble)[1].reshape(2, 4, 2, -1)
        inner = (taken[1] * prizes[:, 1:, None]).sum(axis=1)
        return (taken[0, :, 0] * prizes[:, :1] + taken[0, :, 1] * inner).mean(axis=0)

    first = {node: options[0] for node, options in process.decisions.items()}
    best = best_of(process, first, 1, benefits)
    assert benefits([best], 0.0).item() == pytest.approx(prizes.max(axis=1).mean())


def test_a_psa_searches_too_where_policies_are_many():
    nodes = {"Start": {"chance": {f"Choose {k}": 1 / 8 for k in range(8)}}}
    nodes |= {f"Choose {k}": {"decide": ["Gamble", "Sure"]} for k in range(8)}
    nodes |= {"Gamble": {"toll": {"qaly": "x**2"}}, "Sure": {"toll": {"qaly": 0.5}}}
    with pytest.warns(stpsa.StpsaWarning, match="over the draws was not exhaustive"):
        draws = stpsa.psa(build(nodes, parameters={"x": "normal(0, 1)"}), draws=100)
    np.testing.assert_allclose(draws.effects[0], draws.inputs["x"] ** 2)


@pytest.mark.parametrize("markov", [False, True])
def test_the_gain_from_choosing_by_age_is_that_of_the_remedy(markov):
    nodes, keys = surgery()
    if markov:
        nodes["Well"]["next"] = nodes["Well"].pop("rates") | {"Well": "rest"}
        keys["cycle"] = {}
    model = build(nodes, **keys)
    [warning] = stpsa.check(model)
    gain, rule = re.search(r"qaly by (\S+)\. .*\{Operate: (age < \d+), ", warning).groups()
    nodes["Choose 0"] = {"chance": {"Operate": rule, "Live with it": "rest"}}
    fixed = bound_model_of(model).totals.item()
    assert value(build(nodes, **keys)) - fixed == pytest.approx(float(gain), rel=0.02)


def test_an_option_that_is_best_at_all_ages_draws_no_warning():
    for nodes, keys in (surgery(loss=0), surgery(loss=9), surgery(mortality={"rate": 0.03})):
        assert not stpsa.check(build(nodes, **keys))


def test_choosing_by_time_is_still_tried_in_a_large_loop():
    # The annuity beats the lump sum only while over 7 of the 10 years are left.
    nodes = {f"S{i}": {"rates": {f"S{(i + 1) % 32}": 0.2, "Choose": 0.1}} for i in range(32)}
    nodes |= {
        "Choose": {"decide": ["Lump", "Annuity"]},
        "Lump": {"toll": {"qaly": 7}},
        "Annuity": {"accrue": {"qaly": 1}},
    }
    [fault] = stpsa.check(build(nodes, horizon=10))
    switch = re.search(r"'Annuity' while t < ([\d.]+) and 'Lump' after", str(fault))
    assert float(switch[1]) == pytest.approx(3, abs=0.5)  # Only a few round times are tried.
