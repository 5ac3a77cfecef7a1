import sys

import pytest
import sympy

import stpsa
from tests.reference import OUTCOMES, random_tree
from tests.support import build, example, random_graphs, value

MORTALITIES = [
    None,
    {"rate": "0.05 * k"},
    {"erlang": {"stages": 3, "rate": "0.1 * k"}},
    {"coxian": {"rates": [0.2, "0.3 * k"], "exit": ["u / 4"]}},
]
ONE_STATE = {"A": {"accrue": {"qaly": 1}, "rates": {"End": 1}}, "End": None}


def evaluated(model, formula, point=None):
    return float(
        formula.xreplace({sympy.Symbol(w): x for w, x in (point or model.base_case).items()})
    )


@pytest.mark.parametrize("seed", range(12))
@random_graphs
def test_random_trees_agree_with_the_solver_at_moved_values(seed):
    model = build(
        random_tree(seed, states=3, chances=2, cyclic=False),
        outcomes=OUTCOMES,
        parameters={"k": 1, "u": 1},
        mortality=MORTALITIES[seed % 4],
        time_unit=("year", "month", "week")[seed % 3],
    )
    for outcome in ("cost", "events"):
        formula = stpsa.formula(model, "S", outcome)
        for point in ({"k": 1, "u": 1}, {"k": 2.3, "u": 0.6}):
            expected = value(model.with_values(point), outcome)
            assert evaluated(model, formula, point) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "name", ["cancer_aids", "cancer_aids_erlang", "hip_risk", "stroke_factored", "sumatriptan"]
)
def test_examples_agree_with_the_solver(name):
    model = example(name)
    for (strategy, outcome), total in stpsa.solve(model).totals.stack().items():
        assert evaluated(model, stpsa.formula(model, strategy, outcome)) == pytest.approx(total)


def test_numbers_are_exact():
    nodes = {
        "Operation": {"chance": {"Dead": 0.999999, "Event": "rest"}},
        "Event": {"chance": {"Well": "2/3", "Dead": "rest"}},
        "Well": {"accrue": {"qaly": "0.1 * 3"}, "rates": {"Dead": "r"}},
        "Dead": None,
    }
    model = build(nodes, parameters={"r": 0.1}, outcomes={"qaly": {"discount": 0.03}})
    force = sympy.log(sympy.Rational(103, 100))
    assert stpsa.formula(model) == sympy.Rational(2, 10**7) * (1 / (sympy.Symbol("r") + force))
    assert not stpsa.formula(model.with_values(r=0.2)).free_symbols


def test_erlang_life_expectancy_is_the_papers_closed_form():
    rupture, life = sympy.symbols("rupture life_expectancy")
    expected = (1 - (2 / life / (2 / life + rupture)) ** 2) / rupture
    assert sympy.simplify(stpsa.formula(example("aneurysm_rupture")) - expected) == 0


@pytest.mark.parametrize(
    "amount",
    [
        "prob(x, 2) + rate(x) + logit(x) + expit(x) + sqrt(x) + x ** 1.5",
        "min(x, 0.5) + max(x, 0.5) + abs(x - 0.5) + floor(5 * x) + x % 0.25",
        "(x < 0.5) + (x >= 0.5 and x != 0.7) + where(x > 0.5, log(x), 2) + (not x)",
        "with_odds_ratio(x, 2) + prob_lognormal(x, 1, 1, 1) + dose(x / x)",
    ],
)
def test_functions(amount):
    tables = {"dose": {"index": [0, 1], "values": [2, 3]}}
    model = build({"End": {"toll": {"qaly": amount}}}, parameters={"x": 0.3}, tables=tables)
    for point in ({"x": 0.3}, {"x": 0.85}):
        expected = value(model.with_values(point))
        assert evaluated(model, stpsa.formula(model), point) == pytest.approx(expected)


def test_a_decision_must_be_settled():
    model = build({"Choose": {"decide": ["A", "End"]}} | ONE_STATE)
    with pytest.raises(stpsa.ModelError, match="Settle it"):
        stpsa.formula(model)
    assert stpsa.formula(model.with_policies(), "S: A") == 1


def test_a_formula_too_long_to_write_out_is_given_in_steps():
    nodes = {
        f"S{i}": {"accrue": {"qaly": 1}, "rates": {f"S{i + 1}": "r", f"S{i + 2}": 1}}
        for i in range(40)
    }
    model = build(nodes | {"S40": None, "S41": None}, parameters={"r": 0.3})
    with pytest.raises(stpsa.UsageError, match="formula_steps"):
        stpsa.formula(model)
    known = {sympy.Symbol("r"): 0.3}
    for symbol, step in stpsa.formula_steps(model).items():
        known[symbol] = step.xreplace(known)
    assert float(known[symbol]) == pytest.approx(value(model))


@pytest.mark.parametrize(
    ("state", "keys", "message"),
    [
        ({"rates": {"A": 1, "End": 1}}, {}, "the loop 'A' -> 'A'"),
        ({"rates": {"End": "1 + t"}}, {}, "change with time"),
        ({"rates": {"End": lambda r: r}}, {}, "Python function"),
        ({"rates": {"End": {"rate": "r - 1", "toll": {"qaly": 1}}}, "accrue": {}}, {}, "by 0"),
        ({}, {"horizon": 5}, "horizon"),
        ({}, {"horizon": 5, "cycle": {"length": 1, "from_rates": True}}, "Markov"),
        ({}, {"age": 60, "mortality": {"life_table": "us-2014-female"}}, "Erlang or Coxian"),
        ({"mortality": {"ratio": 2}}, {"mortality": {"erlang": {"stages": 2, "rate": 1}}}, "ratio"),
    ],
)
def test_refusals(state, keys, message):
    model = build(ONE_STATE | {"A": ONE_STATE["A"] | state}, parameters={"r": 1}, **keys)
    with pytest.raises(stpsa.ModelError, match=message):
        stpsa.formula(model)


def test_a_missing_sympy_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "sympy", None)
    with pytest.raises(stpsa.UsageError, match="extra 'symbolic'"):
        stpsa.formula(build(ONE_STATE))
