"""Derivatives at round inputs, where comparisons tie, against one-sided differences."""

import jax
import numpy as np
import pytest

import stpsa
from stpsa.model import bound_model_of
from stpsa.runtime.batches import BatchEvaluator
from tests.support import build

ROUND = {
    "start": [0, 0.5, 1],
    "onset": [0, 0.5],
    "cure": [0, 1],
    "fatal": [0.5, 1],
    "ratio": [1, 2],
    "u": [0, 1],
    "d": [0, 0.05],
    "a0": [94, 95, 95.5, 97],
    "T": [1, 2, 2.5, 3],
    "stop": [0, 1, 2, 3],
}
TABLE = {"life_table": {"first_age": 94, "hazards": [0.2, 0.3, 0.45, 0.7]}, "to": "Dead"}
STAGES = {"erlang": {"stages": 2, "rate": 0.5}, "to": "Dead"}
SOLVERS = {
    "rollback": {"mortality": {"rate": 0.1}, "horizon": "T"},
    "rollback by years": {"mortality": TABLE},
    "rollback by years to a horizon": {"mortality": TABLE, "horizon": "T"},
    "rollback in months": {"mortality": TABLE, "horizon": "12 * T", "time_unit": "month"},
    "rollback by stages": {"mortality": STAGES, "horizon": "T"},
    "integration": {"mortality": TABLE, "time_dependent": True},
    "integration to a horizon": {"mortality": TABLE, "horizon": "T", "time_dependent": True},
    "fundamental matrix": {"mortality": {"rate": 0.1}, "cycle": {}},
    "powers": {"mortality": {"rate": 0.1}, "cycle": {}, "horizon": 20},
    "trace": {"mortality": TABLE, "cycle": {}},
    "trace to a horizon": {"mortality": TABLE, "cycle": {"length": 0.5}, "horizon": 3},
}


def model_for(time_dependent=False, **keys):
    is_markov, mortality = "cycle" in keys, keys["mortality"] | {"to": "Dead"}

    def ways(own, **moves):
        return {"next": moves | {own: "rest"}} if is_markov else {"rates": moves}

    nodes = {
        "Start": {"chance": {"Well": "start", "Ill": "rest"}},
        "Well": {"accrue": {"qaly": 1}, **ways("Well", Ill="onset")},
        "Ill": {
            "accrue": {"qaly": "u + (t < stop)" if time_dependent else "u + 0.5"},
            **ways("Ill", Crisis="fatal" if is_markov else "40 * fatal"),
            **({"mortality": {"ratio": "ratio"}} if time_dependent or is_markov else {}),
            **({"tail": {"qaly": 2}} if "horizon" in keys else {}),
        },
        "Crisis": {"chance": {"Well": "cure / 2", "Dead": "rest"}},
        "Dead": {"toll": {"qaly": -0.3}},
    }
    parameters = {name: values[-1] for name, values in ROUND.items()}
    keys |= {"mortality": mortality, "outcomes": {"qaly": {"discount": "d"}}}
    return build(nodes, parameters=parameters, age="a0", **keys)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_each_solver_at_round_inputs(solver):
    model, rng, step = model_for(**SOLVERS[solver]), np.random.default_rng(0), 1e-5
    names = [name for name in ROUND if name not in bound_model_of(model).compiler.shaping]
    points = np.array([rng.choice(ROUND[name], 16) for name in names], dtype=float)
    points[:4, 0] = 0, 0, 0, 1  # Nobody is ever well, and everyone is soon dead.
    function = model.function()
    solved = BatchEvaluator(bound_model_of(model), names, expected=1).unchecked
    gradient = jax.grad(lambda x: function(dict(zip(names, x, strict=True)))["S"]["qaly"].sum())
    derivatives = gradient(points)
    moves = np.array([0, step, -step])[:, None, None, None] * np.eye(len(names))[..., None]
    moved = np.moveaxis(points + moves, 2, 0)
    here, above, below = solved(moved.reshape(len(names), -1)).reshape(3, *points.shape)
    sides = np.array([above - here, here - below]) / step
    agrees = np.isclose(derivatives, sides, rtol=2e-3, atol=2e-3).any(axis=0)
    assert agrees.all(), [
        (names[i], points[:, k].tolist(), derivatives[i, k].item(), sides[:, i, k].tolist())
        for i, k in np.argwhere(~agrees)
    ]


def test_age_and_horizon_on_birthdays():
    nodes, table = {"Alive": {"accrue": {"qaly": 1}}}, stpsa.load_life_table("us-2014-male")
    keys = {"age": "a0", "horizon": "T", "mortality": {"life_table": "us-2014-male"}}
    found = stpsa.gradients(build(nodes, parameters={"a0": 70, "T": 10}, **keys)).loc["S", "qaly"]
    alive, years = table.survival(70, 10), found["value"].iloc[0]
    expected = [alive - 1 + table.hazards[70] * years, alive]
    np.testing.assert_allclose(found["derivative"], expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("formula", "base", "derivative"),
    [
        ("min(x, 1)", 1, 0),
        ("max(x, 1)", 1, 1),
        ("abs(x - 2)", 2, 1),
        ("max(min(x, 0), 0)", 0, 0),
        ("max(x, 0) + min(x, 0)", 0, 1),
        ("where(x > 0, 2 * x, 0)", 0, 2),
        ("where(x == 0, 5, prob(x, 5) / x)", 0, -12.5),
        ("with_relative_risk(x, 1) + min(x, 1)", 1, 2),
        ("3 * x + (x > 1)", 1, 3),
        ("7 * (x == 1)", 1, 0),
        ("1e-8 / (1e-4 + max(x, 0))", 0, -1),
    ],
)
def test_gradients_are_for_a_rise_where_a_formula_ties(formula, base, derivative):
    model = build({"End": {"toll": {"qaly": formula}}}, parameters={"x": base})
    found = stpsa.gradients(model)["derivative"].item()
    assert found == pytest.approx(derivative, rel=1e-6, abs=1e-9)


def test_superposed_rates_that_are_all_zero():
    nodes = {"Well": {"accrue": {"qaly": 1}, "rates": {"A": "a", "B": "b"}}}
    nodes |= {"A": {"toll": {"qaly": 3}}, "B": {"toll": {"qaly": 7}}}
    model = stpsa.superpose(build(nodes, parameters={"a": 0, "b": 0}, mortality={"rate": 0.5}))
    derivatives = jax.grad(lambda p: model.function()(p)["S"]["qaly"])({"a": 0.0, "b": 0.0})
    assert [derivatives["a"], derivatives["b"]] == pytest.approx([3 / 0.5 - 4, 7 / 0.5 - 4])
