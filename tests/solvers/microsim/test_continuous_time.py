"""Simulated stochastic trees that read state_time, against closed forms and the exact solver."""

import numpy as np
import pytest
from scipy import special, stats

import stpsa
from stpsa.solvers.microsim import continuous_time
from tests.reference import OUTCOMES, random_tree
from tests.support import allowing, build, random_graphs

WEIBULL = {"c": "weibull(shape=0.6, scale=2)"}
TABLE = {"mortality": {"life_table": "us-2014", "to": "Dead"}, "age": 75}
COXIAN = {"mortality": {"coxian": {"rates": [0.5, 0.2, 0.3], "exit": [0.1, 0.2]}}, "age": 75}
GOMPERTZ = {"mortality": {"gompertz": {"rate": 2e-5, "shape": 0.1}}, "age": 75}


def later(nodes, **keys):
    """The first of the nodes is entered after an exponential wait, so its two clocks differ."""
    first = {"Wait": {"rates": {next(iter(nodes)): 1}}}
    return build(first | nodes | {"Dead": nodes.get("Dead", {})}, outcomes={"x": {}}, **keys)


def totals(model, patients=20_000):
    return stpsa.simulate(model, patients=patients).values[0, 0]


def assert_mean(values, mean):
    assert abs(values.mean() - mean) <= 4 * values.std() / len(values) ** 0.5 + 1e-12


def test_stays_have_their_distribution_and_a_toll_reads_their_length():
    state = {"accrue": {"x": 1}, "rates": {"Dead": "hazard(c, state_time)"}}
    stays = totals(later({"A": state}, curves=WEIBULL))
    assert stats.kstest(stays, stats.weibull_min(0.6, scale=2).cdf).pvalue > 1e-3
    nodes = {"A": {"rates": state["rates"]}, "Dead": {"toll": {"x": "state_time"}}}
    np.testing.assert_allclose(totals(later(nodes, curves=WEIBULL)), stays, rtol=1e-12)


@pytest.mark.parametrize("restarts", [False, True])
def test_the_clock_goes_on_through_chance_nodes_unless_it_restarts(restarts):
    nodes = {
        "A": {"accrue": {"x": 1}, "rates": {"Event": "2 * state_time"}},
        "Event": {"chance": {"A": {"p": 0.75, "restart": restarts}, "Dead": "rest"}},
    }
    assert_mean(totals(later(nodes)), special.gamma(1.5) * (4 if restarts else 2))


def test_a_probability_reads_the_time_in_the_state_just_left():
    nodes = {
        "A": {"rates": {"Event": 0.5}},
        "Event": {"chance": {"Dead": {"p": "exp(-state_time)", "toll": {"x": 1}}, "Cured": "rest"}},
        "Cured": {},
    }
    assert_mean(totals(later(nodes)), 1 / 3)


@allowing("is unreachable")
def test_a_tail_reads_the_time_in_the_state_at_the_horizon():
    assert_mean(totals(later({"A": {"tail": {"x": "state_time"}}}, horizon=3)), 2 + np.exp(-3))


def test_the_age_at_entry_holds_for_the_whole_stay():
    state = {"accrue": {"x": 1}, "rates": {"Dead": "1 if age - state_time < 61 else 0.25"}}
    assert_mean(totals(later({"A": state}, age=60)), 1 + 3 * np.exp(-1))


def test_histories_end_when_the_totals_say():
    nodes = {
        "Well": {"accrue": {"qaly": 1}, "rates": {"Ill": "hazard(c, state_time)"}},
        "Ill": {"accrue": {"qaly": 1}, "rates": {"Well": 1}},
    }
    model = build(nodes, curves=WEIBULL, mortality={"rate": 0.2})
    simulation = stpsa.simulate(model, patients=50)
    ends = simulation.histories(9).groupby("patient")["time"].last()
    np.testing.assert_allclose(ends, simulation.values[0, 0, :9])


def test_too_many_events_are_refused(monkeypatch):
    monkeypatch.setattr(continuous_time, "MAX_EVENTS", 50)
    nodes = {"A": {"accrue": {"qaly": 1}, "rates": {"B": 100}}, "B": {"rates": {"A": 100}}}
    with pytest.raises(stpsa.UsageError, match="over 50 events"):
        stpsa.simulate(build(nodes, horizon=10), patients=10)


def test_constant_accruals_are_the_same_whether_paid_by_the_stay_or_at_the_end(monkeypatch):
    accrue = {"qaly": "2 + state_time * t", "cost": 3, "events": 1}
    nodes = {"A": {"accrue": accrue, "rates": {"B": 1}}, "B": {"accrue": accrue, "rates": {"A": 2}}}
    model = build(nodes, outcomes=OUTCOMES, horizon=3)
    at_end = stpsa.simulate(model, patients=200).values
    monkeypatch.setattr(continuous_time, "_TIMED_STATES", 1)
    assert stpsa.simulate(model, patients=200).values == pytest.approx(at_end, rel=1e-12)


def random_semi_markov(seed, shapes, keys):
    """A random tree, each of whose rates is multiplied by one of the `shapes`."""
    rng, nodes = np.random.default_rng(seed), random_tree(seed, states=3, chances=2)
    for node in nodes.values():
        for branch in node.get("rates", {}).values():
            branch["rate"] += f" * ({rng.choice(shapes)})"
            branch["toll"] = {o: f"{x} / (1 + state_time)" for o, x in branch["toll"].items()}
        for branch in (*node.get("rates", {}).values(), *node.get("chance", {}).values()):
            branch["restart"] = bool(rng.random() < 0.5)
        if "rates" in node:
            node |= {"tail": {"qaly": "state_time"}} if "horizon" in keys else {}
            node |= {"mortality": {"ratio": "1 + (state_time < 1)"}} if "mortality" in keys else {}
    parameters = {"k": 1, "u": "2 if state_time < 0.7 else exp(-t / 9)"}
    return build(nodes, outcomes=OUTCOMES, parameters=parameters, curves=WEIBULL, **keys)


ONE_CLOCK = ["hazard(c, state_time)", "state_time", "0.5 + t / 9", "1"]
BOTH = ["hazard(c, state_time) * exp(0.02 * (age - 75))", "1 + (age - state_time < 76)"]


@pytest.mark.parametrize(
    ("seed", "shapes", "keys"),
    [
        (0, ONE_CLOCK, {"horizon": 6}),
        pytest.param(1, ONE_CLOCK, GOMPERTZ, marks=pytest.mark.slow),
        pytest.param(2, BOTH, TABLE | {"horizon": 8}, marks=pytest.mark.slow),
        pytest.param(
            3,
            ["max(hazard(c, state_time), 9 * background_hazard())"],
            COXIAN | {"horizon": 5},
            marks=pytest.mark.slow,
        ),
    ],
)
@random_graphs
@allowing("counted twice", "never leads straight back")
def test_random_semi_markov_models_agree_with_their_exact_values(seed, shapes, keys):
    model = random_semi_markov(seed, shapes, keys)
    values = stpsa.simulate(model, patients=20_000).values[0]
    for row, exact in zip(values, stpsa.solve(model).totals.to_numpy()[0], strict=True):
        assert_mean(row, exact)
