"""Background deaths that go to a node, against the same deaths written out as branches."""

import copy

import jax
import numpy as np
import pytest
import sympy
from scipy.integrate import quad

import stpsa
from stpsa.model import bound_model_of
from stpsa.numerics.backend import NUMPY
from stpsa.runtime.predictions import predict
from stpsa.solvers.context import EvalContext
from stpsa.survival.life_table import LifeTable
from tests.reference import OUTCOMES, random_cycle_tree, random_tree
from tests.support import build, random_graphs, value

LAST_CARE = {
    "Last care": {"toll": {"cost": 3}, "chance": {"Hospital": 0.25, "Dead": "rest"}},
    "Hospital": {"toll": {"cost": 8, "qaly": -0.1, "events": 1}},
}
TABLE = {"first_age": 60, "hazards": [0.02, 0.05, 0.2, 0.4]}
STEPS = {"steps": {"index": [60, 61, 62, 63], "values": TABLE["hazards"]}}
# Each mortality, and its yearly hazard as a formula. Two Erlang stages have r**2 t / (1 + r t).
HAZARDS = {
    "rate": ({"rate": 0.07}, "0.07"),
    "life table": ({"life_table": TABLE}, "steps(age)"),
    "erlang": ({"erlang": {"stages": 2, "rate": 0.3}}, "0.09 * t / (1 + 0.3 * t)"),
    "gompertz": ({"gompertz": {"rate": 1e-4, "shape": 0.1}}, "1e-4 * exp(0.1 * age)"),
    "excess alone": ({}, "0"),
}
KEYS = {"outcomes": OUTCOMES, "parameters": {"k": 1, "u": 1}, "age": 60, "tables": STEPS}


def with_excess(nodes, ratio=None):
    nodes = copy.deepcopy(nodes) | LAST_CARE
    nodes["S1"]["mortality"] = {"excess": 0.1} | ({"ratio": ratio} if ratio else {})
    return nodes


def hazard_in(name, hazard, ratio):
    return f"{ratio or 1} * {hazard} + 0.1" if name == "S1" else hazard


def assert_alike(routed, written, rtol):
    routed, written = stpsa.solve(routed), stpsa.solve(written)
    np.testing.assert_allclose(routed.totals, written.totals, rtol=rtol)
    np.testing.assert_allclose(routed.variances, written.variances, rtol=30 * rtol)
    assert routed.endings.index.equals(written.endings.index)
    np.testing.assert_allclose(routed.endings, written.endings, rtol=30 * rtol)
    assert routed.passes.loc["S", "Last care"] == pytest.approx(
        written.passes.loc["S", "Last care"], rel=rtol
    )


@pytest.mark.parametrize(
    ("kind", "keys", "ratio"),
    [
        *((kind, {"horizon": 1.5}, 2 if kind == "gompertz" else None) for kind in HAZARDS),
        ("rate", {}, 2),
    ],
)
@random_graphs
def test_a_tree_equals_one_with_the_deaths_as_rates(kind, keys, ratio):
    (mortality, hazard), nodes = HAZARDS[kind], random_tree(4, states=3, chances=1)
    routed = build(
        with_excess(nodes, ratio), mortality=mortality | {"to": "Last care"}, **KEYS, **keys
    )
    for name in (name for name in nodes if name.startswith("S")):
        nodes[name]["rates"]["Last care"] = hazard_in(name, hazard, ratio)
    assert_alike(routed, build(nodes | LAST_CARE, **KEYS, **keys), 3e-7)


@pytest.mark.parametrize("kind", ["life table", "erlang"])
def test_a_discounted_toll_over_a_lifetime_against_quadrature(kind):
    table = LifeTable(
        name="illustrative", source="", first_age=60, hazards=np.array(TABLE["hazards"])
    )

    def survival(t):
        return table.survival(60, t) if kind == "life table" else (1 + 0.3 * t) * np.exp(-0.3 * t)

    outcomes = {"cost": {"discount": 0.05}, "qaly": {}}
    model = ill(mortality=HAZARDS[kind][0] | {"to": "Dead"}, outcomes=outcomes, age=60)
    lived = quad(lambda t: survival(t) * np.exp(-0.05 * t) / 1.05**t, 0, 200, points=[1, 2, 3])[0]
    assert value(model, "cost") == pytest.approx(5000 * (1 - np.log(1.05) * lived), rel=1e-9)


def as_chances(nodes, hazard, ratio):
    for name in [name for name in nodes if name.startswith("S")]:
        nodes[f"After {name}"] = {"chance": nodes[name]["next"]}
        death = f"prob({hazard_in(name, hazard, ratio)}, 1/2)"
        nodes[name]["next"] = {"Last care": death, f"After {name}": "rest"}
    return nodes | LAST_CARE


@pytest.mark.parametrize("count", ["start", "end", "half-cycle"])
@pytest.mark.parametrize("keys", [{}, {"horizon": 12}])
@pytest.mark.parametrize("kind", ["rate", "life table"])
@random_graphs
def test_a_markov_model_equals_one_with_the_deaths_as_chances(kind, keys, count):
    (mortality, hazard), nodes = HAZARDS[kind], random_cycle_tree(4)
    keys = KEYS | keys | {"cycle": {"length": 0.5, "count": count}}
    routed = build(with_excess(nodes, 2), mortality=mortality | {"to": "Last care"}, **keys)
    written = build(as_chances(nodes, hazard, 2), **keys)
    assert_alike(routed, written, 1e-10)
    routed, written = stpsa.solve(routed), stpsa.solve(written)
    matrix = routed.transition_matrix()
    np.testing.assert_allclose(matrix, written.transition_matrix().reindex_like(matrix), atol=1e-14)
    rounds = routed.value_iteration(outcome="cost")
    np.testing.assert_allclose(rounds, written.value_iteration(outcome="cost").loc[rounds.index])


def ill(markov=False, toll=5000, **keys):
    way = {"next": {"Dead": 0.05, "Ill": "rest"}} if markov else {"rates": {"Dead": 0.05}}
    nodes = {"Ill": {"accrue": {"qaly": 0.7}, **way}, "Dead": {"toll": {"cost": toll}}}
    defaults = {"outcomes": {"cost": {}, "qaly": {}}, "age": 70, "cycle": {} if markov else None}
    return build(nodes, **defaults | keys)


@pytest.mark.parametrize(
    "cycle", [None, {}, {"count": "simpson"}, {"length": "1/4", "from_rates": True}]
)
@pytest.mark.parametrize(
    "mortality", [{"life_table": "us-2014"}, {"coxian": {"rates": [0.2, 0.3], "exit": [0.1]}}]
)
def test_everyone_pays_for_one_death(mortality, cycle):
    markov = cycle is not None and "from_rates" not in cycle
    model = ill(markov, mortality=mortality | {"to": "Dead"}, cycle=cycle)
    assert value(model, "cost") == pytest.approx(5000, rel=1e-10)


@pytest.mark.parametrize("markov", [False, True])
def test_simulated_patients_pay_it_too(markov):
    outcomes = {"cost": {"discount": 0.05}, "qaly": {}}
    mortality = {"life_table": "us-2014", "to": "Dead"}
    model = ill(markov, "50 * age", mortality=mortality, outcomes=outcomes, horizon=20)
    simulation = stpsa.simulate(model, patients=8000)
    cost = simulation.summary().loc["S", "cost"]
    assert abs(cost["mean"] - value(model, "cost")) < 4 * cost["mcse"]
    assert cost["sd"] ** 2 == pytest.approx(stpsa.solve(model).variances["cost"].item(), rel=0.08)
    assert set(simulation.histories(20)["node"]) == {"Ill", "Dead"}


def test_the_closed_form_its_derivative_and_value_iteration():
    outcomes = {"cost": {"discount": 0.03}, "qaly": {}}
    mortality = {"erlang": {"stages": 1, "rate": "m"}, "to": "Dead"}
    model = ill(mortality=mortality, parameters={"m": 0.1}, outcomes=outcomes)
    discount = np.log(1.03)
    exact, derivative = 5000 * 0.15 / (0.15 + discount), 5000 * discount / (0.15 + discount) ** 2
    assert value(model, "cost") == pytest.approx(exact)
    formula = stpsa.formula(model, outcome="cost")
    assert float(formula.subs(sympy.Symbol("m"), 0.1)) == pytest.approx(exact)
    assert stpsa.solve(model).value_iteration(outcome="cost").loc["Ill", 6] == pytest.approx(exact)
    found = jax.grad(lambda m: model.function()({"m": m})["S"]["cost"])(0.1)
    assert found == pytest.approx(derivative)


def test_a_risk_aversion_is_no_death():
    nodes = {"Ill": {"accrue": {"qaly": 1}, "risk_aversion": 0.3}, "Dead": {"toll": {"qaly": -2}}}
    outcomes, mortality = {"qaly": {"risk_aversion": 0.1}}, {"rate": 0.2, "to": "Dead"}
    with pytest.warns(stpsa.StpsaWarning, match="one-time amount"):
        found = value(build(nodes, outcomes=outcomes, mortality=mortality))
    assert found == pytest.approx((1 - 2 * 0.2) / (0.3 + 0.2))


def test_the_toll_follows_the_state_that_is_left():
    nodes = {
        "A": {"accrue": {}, "set": {"c": 10}, "next": {"B": 1}},
        "B": {"accrue": {}, "set": {"c": "100 * (state_time < 1)"}},
        "Dead": {"toll": {"qaly": "c"}},
    }
    model = build(nodes, cycle={}, parameters={"c": 0}, mortality={"rate": "log(2)", "to": "Dead"})
    assert value(model) == pytest.approx(10 / 2 + 100 / 4)


@pytest.mark.parametrize("to", ["Dead", "heart: Dead", {"heart": "Dead"}])
def test_factors(to):
    heart = {"Well": {"accrue": {"qaly": 1}}, "Dead": {"toll": {"cost": "1 + (drug == 'Off')"}}}
    drug = {"On": {"accrue": {"qaly": 1}, "rates": {"Off": 0.3}}, "Off": {"accrue": {"qaly": 1}}}
    model = stpsa.Model(
        outcomes={"cost": {}, "qaly": {}},
        mortality={"rate": 0.1, "to": to},
        factors={"heart": {"nodes": heart}, "drug": {"nodes": drug}},
    )
    assert value(model, "cost", "Base") == pytest.approx(1.75)


def test_scenarios_and_transformations_keep_the_destination():
    scenarios = {"Other": {"mortality": {"rate": 0.3}}, "Free": {"mortality": {"to": None}}}
    model = ill(mortality={"rate": 0.2, "to": "Dead"}, scenarios=scenarios)
    assert value(model.scenario("Other"), "cost") == pytest.approx(5000)
    with pytest.warns(stpsa.StpsaWarning, match="miss its toll"):
        assert value(model.scenario("Free"), "cost") == pytest.approx(1000)
    nodes = {"Ill": {"rates": {"Fatal": 0.1}}, "Fatal": {"toll": {"qaly": 1}}}
    nodes["Dead"] = nodes["Fatal"]
    merged = stpsa.merge_subtrees(build(nodes, mortality={"rate": 0.2, "to": "Dead"}))
    assert value(merged) == pytest.approx(1)


@pytest.mark.parametrize(
    ("to", "message"),
    [("Daed", "Did you mean 'Dead'"), ("Ill", "reach 'Ill', which is a state"), ([1], "text")],
)
def test_a_bad_destination_is_refused(to, message):
    with pytest.raises(stpsa.ModelError, match=message):
        ill(mortality={"rate": 0.1, "to": to})


@pytest.mark.parametrize(
    ("name", "warns"),
    [
        *(
            (name, True)
            for name in ("Dead", "death", "D", "End of life", "DeadOther", "Décès", "EoL")
        ),
        *((name, False) for name in ("Fatal stroke", "Cancer death", "Transplant")),
    ],
)
def test_a_missed_toll_is_pointed_out_unless_it_names_a_cause(name, warns):
    nodes = {"Ill": {"rates": {name: 0.1}}, name: {"toll": {"qaly": -1}}}
    found = stpsa.check(build(nodes, mortality={"rate": 0.1}))
    assert ["Background deaths do not pass" in text for text in found] == [True] * warns
    assert not stpsa.check(build(nodes))


def test_a_toll_on_every_branch_into_death_is_pointed_out():
    dying = {"Dead": {"rate": 0.1, "toll": {"qaly": -1}}}
    nodes = {"Ill": {"rates": dying}, "Dead": {}}
    assert not stpsa.check(build(nodes, mortality={"rate": 0.1}))
    both = {"Well": {"rates": dying | {"Ill": 0.1}}} | nodes
    for model in (
        build(nodes, mortality={"rate": 0.1, "to": "Dead"}),
        build(both, mortality={"rate": 0.1}),
    ):
        [found] = stpsa.check(model)
        assert "Every branch into 'Dead'" in found


def absorbing(name, node, **keys):
    nodes = {"Ill": {"accrue": {"qaly": 1}, "next": {name: 0.1, "Ill": "rest"}}, name: node}
    return build(nodes, cycle={}, **{"horizon": 30} | keys)


@pytest.mark.parametrize(
    ("name", "node"),
    [
        ("Dead", {"next": {"Dead": 1}}),
        ("D", {"accrue": {"qaly": 0}, "next": {"Ill": 0, "D": "rest"}}),
        ("Died of cancer", {"accrue": {"qaly": "nothing"}}),
        ("Cancer death", {"mortality": {"ratio": 0}, "next": {"Cancer death": 1}}),
    ],
)
def test_an_absorbing_state_of_the_dead_is_an_ending(name, node):
    mortality = {"rate": 0} if "mortality" in node else None
    solution = stpsa.solve(absorbing(name, node, parameters={"nothing": 0}, mortality=mortality))
    assert solution.endings.loc["S", name]["probability"] == pytest.approx(1 - 0.9**30)
    assert solution.occupancy().iloc[-1, 1] == pytest.approx(1 - 0.9**30)
    np.testing.assert_allclose(
        solution.endings,
        stpsa.solve(absorbing(name, None, mortality=mortality)).endings,
        atol=1e-12,
    )


def test_the_dead_do_not_die_again_or_count_as_survivors():
    for mortality in ({"rate": 0.05}, {"rate": 0.05, "to": "Dead"}):
        found, plain = (
            stpsa.solve(absorbing("Dead", node, mortality=mortality))
            for node in ({"next": {"Dead": 1}}, None)
        )
        assert found.endings.equals(plain.endings) and found.occupancy().equals(plain.occupancy())
    seen = {"measure": "survival", "at": 5, "value": 0.5, "sd": 0.1}
    bound = bound_model_of(absorbing("Dead", {"next": {"Dead": 1}}, targets={"alive": seen}))
    predicted = predict(EvalContext(NUMPY, bound.tables), bound.compiled, bound.definition.targets)
    assert predicted.item() == pytest.approx(0.9**5)


def test_the_dead_are_not_merged_with_the_living():
    nodes = {"Ill": {"accrue": {"qaly": 1}, "next": {"Cured": 0.5, "Dead": 0.5}}}
    nodes |= {name: {"next": {name: 1}} for name in ("Cured", "Dead")}
    merged = stpsa.merge_subtrees(build(nodes, cycle={}, horizon=5))
    assert stpsa.solve(merged).endings["probability"].tolist() == pytest.approx([0.5, 0.5])


def test_absorbing_states_that_may_not_be_death():
    [unnamed] = stpsa.check(absorbing("S3", {"next": {"S3": 1}}))
    assert "counts as alive" in unnamed
    keys = {"parameters": {"u": 0}, "mortality": {"rate": 0.1}}
    [drained] = stpsa.check(absorbing("Dead", {"accrue": {"qaly": "u"}}, **keys))
    assert "kills its people again" in drained
    keys = {"outcomes": {"cost": {}, "qaly": {}}}
    [charged] = stpsa.check(absorbing("Dead", {"accrue": {"cost": 1000}}, **keys))
    assert "again and again" in charged
    living = {t: {"accrue": {"qaly": 0.4}} for t in ("D", "Graft death", "Sudden death survivor")}
    for name, node in (living | {"Cured": {"next": {"Cured": 1}}}).items():
        endings = stpsa.solve(absorbing(name, node)).endings["probability"]
        assert endings.to_dict() == {("S", "Alive at the horizon"): pytest.approx(1)}
