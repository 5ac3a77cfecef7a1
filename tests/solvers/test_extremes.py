"""Rates from 1e-9 to 1e6 in one tree, zero rates and certain branches, in every solver."""

from decimal import Decimal, localcontext
from fractions import Fraction

import jax
import numpy as np
import pytest

import stpsa
from tests.support import allowing, build, value

FLAT = {"life_table": {"first_age": 60, "hazards": [0.02] * 5}}
# Each variant's keys, its constant hazard, and its horizon.
VARIANTS = {
    "plain": ({}, 0, None),
    "horizon": ({"horizon": 50}, 0, 50),
    "erlang": ({"mortality": {"erlang": {"stages": 1, "rate": 0.02}}}, 0.02, None),
    "coxian to a horizon": (
        {"mortality": {"coxian": {"rates": [1e6, 0.02], "exit": [2e-8]}}, "horizon": 50},
        0.02,
        50,
    ),
    "life table": ({"mortality": FLAT, "age": 60.5}, 0.02, None),
    "life table to a horizon": ({"mortality": FLAT, "age": 60, "horizon": 50}, 0.02, 50),
    "clock to a horizon": ({"mortality": {"rate": "0 + (t < -1)"}, "horizon": 50}, 0, 50),
}
VALUES = {"slow": 1e-9, "fast": 1e6, "back": 1e6, "p": 1, "never": 0}
NODES = {
    "Well": {"accrue": {"qaly": 1}, "rates": {"Attack": "fast", "Dead": "never"}},
    "Attack": {"chance": {"Ill": "p", "Dead": "rest"}},
    "Ill": {"accrue": {"qaly": 0.5}, "rates": {"Well": "back", "Dead": "slow"}},
    "Dead": {},
}


def exact(values, hazard, horizon):
    """From the two eigenvalues of the rates, to 80 digits."""
    slow, fast, back, p, never = (Decimal(values[name]) for name in VALUES)
    a, d = fast + never + Decimal(hazard), back + slow + Decimal(hazard)
    root = ((a - d) ** 2 + 4 * fast * p * back).sqrt()
    total = Decimal(0)
    for sign in (1, -1):
        rate, other = (a + d + sign * root) / 2, (a + d - sign * root) / 2
        stay = (1 if horizon is None else 1 - (-rate * horizon).exp()) / rate
        total += (a - other - fast * p / 2) / (rate - other) * stay
    return total


def exact_derivatives(values, hazard, horizon):
    step, base = Decimal("1e-40"), exact(values, hazard, horizon)
    moved = {name: values | {name: Decimal(x) + step} for name, x in values.items()}
    return {w: float((exact(m, hazard, horizon) - base) / step) for w, m in moved.items()}


@pytest.fixture(autouse=True)
def eighty_digits():
    with localcontext(prec=80):
        yield


CHANGES = [{}, {"back": 0}, {"p": 0}, {"fast": 1e-9, "slow": 1e6}, {"fast": 0, "never": 1e-9}]
CASES = [(s, changed) for s in VARIANTS if "clock" not in s for changed in CHANGES]
# The integrator takes seconds to follow a fast rate.
CASES += [("clock to a horizon", CHANGES[0]), ("clock to a horizon", CHANGES[-1])]


@pytest.mark.parametrize(("variant", "changed"), CASES, ids=str)
def test_totals(variant, changed):
    (keys, hazard, horizon), values = VARIANTS[variant], VALUES | changed
    expected = float(exact(values, hazard, horizon))
    assert value(build(NODES, parameters=values, **keys)) == pytest.approx(expected, 1e-7, 0)


@pytest.mark.parametrize("variant", ["erlang", "horizon"])
def test_gradients(variant):
    keys, hazard, horizon = VARIANTS[variant]
    f = build(NODES, parameters=VALUES, **keys).function()
    gradient = jax.jit(jax.grad(lambda p: f(p)["S"]["qaly"]))
    for changed in ({"back": 0}, {"p": 0}, {"fast": 1, "slow": 1e6}, {"back": 1, "slow": 0.1}):
        values = {name: float(x) for name, x in (VALUES | changed).items()}
        found, total = gradient(values), float(exact(values, hazard, horizon))
        for name, derivative in exact_derivatives(values, hazard, horizon).items():
            unnoticed = 1e-8 * total / (values[name] or 1)
            expected = pytest.approx(derivative, rel=1e-6, abs=unnoticed)
            assert found[name] == expected, (changed, name)


@pytest.mark.parametrize("size", [64, 65, 131])
@pytest.mark.parametrize("keys", [{}, {"cycle": {"count": "start"}}], ids=["rates", "cycles"])
@allowing("where full health gives")
def test_a_large_loop_that_is_hardly_ever_left(size, keys):
    rates = 10.0 ** np.random.default_rng(size).integers(-9, 1 if keys else 7, size) / 2
    nodes = {}
    for i, rate in enumerate(rates):
        moves = {f"S{(i + 1) % size}": rate} | ({} if i else {"Dead": rate * 1e-12})
        ways = {"next": moves | {f"S{i}": "rest"}} if keys else {"rates": moves}
        nodes[f"S{i}"] = {"accrue": {"qaly": i + 1}, **ways}
    each = [Fraction(i + 1) / Fraction(rate) for i, rate in enumerate(rates)]
    assert value(build(nodes | {"Dead": {}}, **keys)) == pytest.approx(sum(each) * 10**12, 1e-12)


@pytest.mark.parametrize("p", [0, 1e-9, 1 - 1e-9, 1])
@pytest.mark.parametrize(
    ("horizon", "clock"), [(None, ""), (3, ""), (100, ""), (100, "(t > -1) *")]
)
def test_markov_probabilities_at_and_near_their_ends(p, horizon, clock):
    nodes = {"Well": {"accrue": {"qaly": 1}, "next": {"Dead": f"{clock} p", "Well": "rest"}}}
    nodes["Dead"] = {"toll": {"cost": 1}}
    outcomes = {"qaly": {"discount": 1e-9}, "cost": {}}
    keys = {"cycle": {"count": "start"}, "horizon": horizon, "parameters": {"p": p}}
    totals = stpsa.solve(build(nodes, outcomes=outcomes, **keys)).totals.loc["S"]
    kept = 1 - Decimal(p)
    ratio = kept / (1 + Decimal.from_float(1e-9))
    qaly = (1 - (ratio**horizon if horizon else 0)) / (1 - ratio)
    cost = 1 - kept**horizon if horizon else p > 0
    assert totals.tolist() == pytest.approx([float(qaly), float(cost)], rel=1e-12, abs=0)


def test_markov_gradients_at_certain_branches():
    nodes = {"Well": {"accrue": {"qaly": 1}, "next": {"Dead": "p", "Well": "rest"}}, "Dead": {}}
    f = build(nodes, cycle={"count": "start"}, horizon=20, parameters={"p": 0.5}).function()
    gradient = jax.jit(jax.vmap(jax.grad(lambda p: f({"p": p})["S"]["qaly"])))
    derivatives = gradient(np.array([0.0, 1.0]))
    assert derivatives.tolist() == pytest.approx([-sum(range(20)), -1])


def test_an_accrual_that_is_infinite_at_the_start():
    assert value(build({"A": {"accrue": {"qaly": "t ** -0.5"}}}, horizon=1)) == pytest.approx(2)
    with pytest.raises(stpsa.ModelError, match="total qaly is too large"):
        value(build({"A": {"accrue": {"qaly": "1 / t"}}}, horizon=1))


def test_a_large_tangled_loop_agrees_with_a_dense_solve():
    rng, size = np.random.default_rng(3), 75
    rates = rng.random((size, size)) * (rng.random((size, size)) < 0.1)
    rates += np.roll(np.eye(size), 1, axis=1)
    np.fill_diagonal(rates, 0)
    quality, frailty = rng.random((2, size))
    nodes = {
        f"S{i}": {
            "accrue": {"qaly": quality[i]},
            "rates": {f"S{j}": rates[i, j] for j in np.flatnonzero(rates[i])}
            | {"Dead": f"death * {frailty[i]}"},
        }
        for i in range(size)
    }
    model = stpsa.Model(
        outcomes={"qaly": {}}, parameters={"death": 0.1}, start="S0", nodes=nodes | {"Dead": {}}
    )
    times = np.linalg.inv(np.diag(rates.sum(axis=1) + 0.1 * frailty) - rates)
    assert stpsa.solve(model).totals.iloc[0, 0] == pytest.approx(times[0] @ quality, rel=1e-11)
    f = model.function()
    derivative = jax.grad(lambda death: f({"death": death})[model.strategies[0]]["qaly"])(0.1)
    assert derivative == pytest.approx(-(times[0] * frailty) @ times @ quality, rel=1e-9)
