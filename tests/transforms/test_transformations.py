import copy

import numpy as np
import pytest

import stpsa
from tests.reference import OUTCOMES, dense_values, random_cycle_tree, random_tree
from tests.spec.test_factors import factored, random_pair
from tests.support import allowing, build, example, random_graphs, value

PARAMETERS = {"k": "gamma(mean=1, sd=0.2)", "u": 1}
MOVED = ({}, {"k": 2.7, "u": 0.4}, {"k": 0})
KEYS = {"outcomes": OUTCOMES, "parameters": PARAMETERS, "mortality": {"rate": 0.05}}


def nodes_of(model):
    return model.to_dict()["nodes"]


def assert_same(model, other, points=({},), *, tables=("totals",), rtol=1e-10):
    assert (other.strategies, other.uncertain) == (model.strategies, model.uncertain)
    for point in points:
        a, b = (stpsa.solve(each.with_values(point)) for each in (model, other))
        for table in tables:
            np.testing.assert_allclose(getattr(b, table), getattr(a, table), rtol=rtol, atol=1e-11)


def with_copies(nodes, seed):
    """Every node twice, with each branch leading to either copy."""
    rng, both = np.random.default_rng(seed), {}
    for original, node in nodes.items():
        for name in (original, f"{original} copy"):
            both[name] = own = copy.deepcopy(node)
            for key in own.keys() & {"rates", "chance", "next"}:
                own[key] = {t + rng.choice(["", " copy"]).item(): b for t, b in own[key].items()}
    return both


@pytest.mark.parametrize("seed", range(6))
@random_graphs
def test_random_trees_keep_their_means_and_variances(seed):
    nodes = random_tree(seed, cyclic=seed % 2)
    model = build(nodes, **KEYS)
    before = model.to_dict()
    superposed, decomposed = stpsa.superpose(model), stpsa.decompose(model)
    assert all(
        len(node["rates"]) == 1 for node in nodes_of(superposed).values() if "rates" in (node or {})
    )
    expected = dense_values(nodes, "cost", pieces=[(0.05, np.inf)])[0, 0]
    for other in (superposed, decomposed, stpsa.decompose(superposed), stpsa.superpose(decomposed)):
        assert value(other, "cost") == pytest.approx(expected, rel=1e-10)
        assert_same(model, other, MOVED)
        assert_same(model, other, tables=["variances"], rtol=1e-8)
    assert model.to_dict() == before


@pytest.mark.parametrize("seed", range(10))
@random_graphs
@allowing("Nothing uses 'k'")
def test_random_copies_are_merged(seed):
    is_markov = seed % 2
    nodes = random_cycle_tree(seed) if is_markov else random_tree(seed)
    keys = KEYS | ({"cycle": {"length": 1}, "horizon": 6} if is_markov else {})
    model = build(with_copies(nodes, seed), **keys)
    merged = stpsa.merge_subtrees(model)
    assert list(nodes_of(merged)) == list(nodes)
    assert_same(model, merged, MOVED)


@pytest.mark.parametrize("seed", range(3))
@random_graphs
@allowing("Nothing adds to 'events'")
def test_random_factors_keep_their_values(seed):
    mortality = {"erlang": {"stages": 2, "rate": 0.2}}
    model = factored(random_pair(seed)[0], outcomes=OUTCOMES, mortality=mortality)
    for change in (stpsa.superpose, stpsa.decompose):
        assert change(model).to_dict() != model.to_dict()
        assert_same(model, change(model))
    assert_same(model, stpsa.merge_subtrees(model))


@pytest.mark.parametrize("change", [stpsa.superpose, stpsa.decompose, stpsa.merge_subtrees])
@pytest.mark.parametrize(
    "name", ["stroke", "hip_replacement", "hip_risk", "anticoagulation_factored", "stroke_factored"]
)
def test_examples_keep_their_values_in_a_saved_file(name, change, tmp_path):
    model = example(name)
    change(model).save(tmp_path / "changed.yaml")
    moved = {name: 0.9 * x for name, x in list(model.base_case.items())[:3]}
    assert_same(model, stpsa.load(tmp_path / "changed.yaml"), [{}, moved])


def test_one_state_is_rewritten_as_in_the_paper():
    model = example("stroke")
    nodes = nodes_of(stpsa.decompose(model, "Well"))
    assert nodes["Well"]["rates"] == {
        "Dead": "mu_stroke * p_big * p_early_death + mu_0 + mu_excess",
        "Post big stroke": "mu_stroke * p_big * (1 - p_early_death)",
        "Post small stroke": "mu_stroke * (1 - p_big)",
    }
    nodes = nodes_of(stpsa.superpose(model, "Well"))
    assert nodes["Well"]["rates"] == {"After Well": "mu_stroke + mu_0 + mu_excess + 1e-100"}
    assert nodes["Post big stroke"] == nodes_of(model)["Post big stroke"]


def test_rates_that_change_with_time_and_fall_to_zero():
    rates = {"B": "0.2 * exp(t / 3) * (t < 2)", "C": "0.3 if t < 1 else 0"}
    nodes = {"A": {"accrue": {"qaly": 1}, "rates": rates}, "B": {"toll": {"qaly": 2}}, "C": None}
    model = build(nodes, horizon=3)
    assert_same(model, stpsa.superpose(model), rtol=1e-7)
    assert_same(model, stpsa.decompose(stpsa.superpose(model)), rtol=1e-7)


def test_set_bind_and_durations():
    nodes = {
        "Well": {
            "accrue": {"qaly": 1},
            "bind": {"Same": "Well", "Next": "Event"},
            "rates": {"Next": "p", "Dead": 0.1},
            "duration": {"mean": 2, "stages": 3, "then": "Gone"},
        },
        "Sick": {
            "accrue": {"qaly": 0.5},
            "set": {"p": "2 * p"},
            "bind": {"Same": "Sick"},
            "rates": {"Event": 1, "Well": "p"},
        },
        "Event": {"toll": {"qaly": -1}, "chance": {"Same": "rest", "Sick": "p", "Dead": 0.1}},
        "Dead": None,
        "Gone": None,
    }
    model = build(nodes, parameters={"p": 0.2})
    assert "Event" not in nodes_of(stpsa.decompose(model))
    for change in (stpsa.superpose, stpsa.decompose, stpsa.merge_subtrees):
        assert_same(model, change(model), [{}, {"p": 0.4}])
        assert stpsa.check(change(model)) == []


def test_a_rest_of_zero_stays_valid_and_a_negative_one_invalid():
    nodes = {"A": {"accrue": {"qaly": 1}, "rates": {"C": 1}}, "X": None, "Y": None, "Z": None}
    nodes["C"] = {"chance": {"X": "p", "Y": "q", "Z": "rest"}}
    model = stpsa.decompose(build(nodes, parameters={"p": 0.3, "q": 0.7 + 1e-12}))
    assert value(model) == pytest.approx(1)
    with pytest.raises(stpsa.ModelError, match="rate"):
        value(model.with_values(q=0.8))


def test_nodes_that_targets_count_stay():
    written = example("stroke").to_dict()
    target = {"measure": "events", "node": "Big stroke", "count": 3, "of": 10}
    nodes = nodes_of(stpsa.decompose(stpsa.Model(**written, targets={"seen": target})))
    assert "Stroke" not in nodes
    assert nodes["Well"]["rates"]["Big stroke"] == "mu_stroke * p_big"


def test_merging_adds_rates_and_keeps_different_tolls_apart():
    rates = {"B": "r", "C": "2 * r", "D": {"rate": 1, "toll": {"qaly": 5}}}
    copies = {name: {"accrue": {"qaly": 0.5}, "rates": {f"{name} dead": 1}} for name in "BCD"}
    ends = {f"{name} dead": None for name in "BCD"}
    model = build({"A": {"rates": rates}} | copies | ends, parameters={"r": 0.3})
    merged = stpsa.merge_subtrees(model, "C")
    assert list(nodes_of(merged)) == ["A", "C", "C dead", "A to C"]
    assert nodes_of(merged)["A"]["rates"] == {"C": "r + 2 * r", "A to C": 1}
    assert_same(model, merged, tables=["totals", "variances"])
    assert "B" in nodes_of(stpsa.merge_subtrees(model, "C", keep=["B dead"]))


def test_states_that_count_their_time_are_not_merged():
    def state(other):
        return {"accrue": {"qaly": "1 + state_time"}, "next": {other: 1}}

    model = build({"A": state("B"), "B": state("A")}, cycle={"length": 1}, horizon=4)
    assert nodes_of(stpsa.merge_subtrees(model)) == nodes_of(model)


def test_states_that_other_factors_tell_apart_are_not_merged():
    twins = {"Start": {"rates": dict.fromkeys("ABCD", 1)}} | {t: {"accrue": {}} for t in "ABCD"}
    watcher = {"On": {"accrue": {"qaly": "f == 'B'"}, "rates": {"End": 1}}, "End": None}
    model = factored({"f": twins, "g": watcher})
    merged = stpsa.merge_subtrees(model)
    assert list(merged.to_dict()["factors"]["f"]["nodes"]) == ["Start", "A", "B"]
    assert_same(model, merged)


def test_python_functions_are_carried_over_or_refused():
    nodes = {
        "A": {"accrue": {"qaly": lambda r: r}, "rates": {"B": "r", "End": 1}},
        "B": {"accrue": {"qaly": 1}, "rates": {"A": lambda r: 2 * r, "End": 1}},
        "End": None,
    }
    model = build(nodes, parameters={"r": 0.3})
    superposed = stpsa.superpose(model)
    assert list(stpsa.solve(superposed).passes) == ["After A"]
    assert_same(model, superposed)
    with pytest.raises(stpsa.UsageError, match="Python function"):
        stpsa.superpose(model, "B")


@pytest.mark.parametrize(
    ("change", "name", "node", "message"),
    [
        (stpsa.superpose, "sick_sicker", None, "needs rates"),
        (stpsa.superpose, "stroke", "Wel", "Did you mean 'Well'"),
        (stpsa.superpose, "hip_simple", "Class I", "no competing rates"),
        (stpsa.decompose, "stroke", "Stroke", "is a chance node"),
        (stpsa.decompose, "hip_replacement", "hip: Class I", "trigger"),
        (stpsa.merge_subtrees, "stroke", "Well", "No copy"),
    ],
)
def test_refusals(change, name, node, message):
    with pytest.raises(stpsa.UsageError, match=message):
        change(example(name), node)
