import itertools

import numpy as np
import pytest

import stpsa
from tests.support import allowing, build, example, random_graphs, value

OUTCOMES = {"cost": {"discount": 0.03}, "qaly": {}}


def factored(factors, **keys):
    nodes = {name: {"nodes": nodes} for name, nodes in factors.items()}
    return stpsa.Model(
        **{"outcomes": {"qaly": {}}, "strategies": {"S": None}} | keys, factors=nodes
    )


def random_pair(seed):
    """Three random factors, and the same model with its product written out by plain loops."""
    rng, sizes, factors = np.random.default_rng(seed), (2, 3, 3), {}
    quality, cost = ([rng.uniform(0.3, 1, n).round(3) for n in sizes] for _ in range(2))
    events = []
    for f, size in enumerate(sizes):
        nodes = {
            f"N{i}": {"accrue": {"qaly": quality[f][i], "cost": cost[f][i]}, "rates": {}}
            for i in range(size)
        }
        for i, j in itertools.permutations(range(size), 2):
            g = (f + rng.integers(1, 3)) % 3
            when, to, (rate, fatal, toll) = (
                *rng.integers(sizes[g], size=2),
                rng.uniform(0.05, 0.4, 3).round(3),
            )
            triggers = rng.random() < 0.5
            nodes[f"N{i}"]["rates"][f"E{i}{j}"] = f"{rate} * stage * (1 + (f{g} == 'N{when}'))"
            survives = {"p": "rest"} | ({"trigger": {f"f{g}": f"N{to}"}} if triggers else {})
            nodes[f"E{i}{j}"] = {
                "toll": {"cost": toll},
                "chance": {"Dead": fatal, f"N{j}": survives},
            }
            events.append((f, i, j, g, when, to if triggers else None, rate, fatal, toll))
        factors[f"f{f}"] = nodes | {"Dead": {"toll": {"cost": 2}}}
    flat = {}
    for *state, stage in itertools.product(*map(range, sizes), (1, 2)):
        name = str((*state, stage))
        accrue = {"qaly": np.prod([q[i] for q, i in zip(quality, state, strict=True)])}
        accrue["cost"] = sum(c[i] for c, i in zip(cost, state, strict=True))
        flat[name] = {
            "accrue": accrue,
            "rates": {str((*state, 2)) if stage == 1 else "Old age": 0.2},
        }
        for k, (f, i, j, g, when, to, rate, fatal, toll) in enumerate(events):
            if state[f] == i:
                after = {**dict(enumerate(state)), f: j, **({} if to is None else {g: int(to)})}
                flat[name]["rates"][f"{name} {k}"] = rate * stage * (1 + (state[g] == when))
                chance = {"Dead": fatal, str((*after.values(), stage)): "rest"}
                flat[f"{name} {k}"] = {"toll": {"cost": toll}, "chance": chance}
    return factors, flat | {"Old age": {}, "Dead": {"toll": {"cost": 2}}}


@pytest.mark.parametrize("horizon", [None, 4])
@pytest.mark.parametrize("seed", range(5))
@random_graphs
def test_random_factors_agree_with_their_product_written_out(seed, horizon):
    factors, flat = random_pair(seed)
    model = factored(
        factors,
        outcomes=OUTCOMES,
        horizon=horizon,
        mortality={"erlang": {"stages": 2, "rate": 0.2}},
    )
    expected = stpsa.solve(build(flat, outcomes=OUTCOMES, horizon=horizon)).totals
    np.testing.assert_allclose(stpsa.solve(model).totals, expected, rtol=1e-11)


def two_clocks(first=0.5, second=0.25, **more):
    def clock(rate, quality):
        return {
            "On": {"accrue": {"qaly": quality}, "rates": {"Off": rate}},
            "Off": {"accrue": {"qaly": 0}},
        }

    return factored({"a": clock(first, 0.8), "b": clock(second, 0.5)}, horizon=1e3, **more)


@pytest.mark.parametrize(
    ("rule", "expected"), [("multiply", 0.4 / 0.75), ("min", 0.5 / 0.75), ("add", 3.6)]
)
def test_ways_to_combine(rule, expected):
    assert value(two_clocks(outcomes={"qaly": {"combine": rule}})) == pytest.approx(expected)


def test_only_reachable_states_are_built_and_tables_are_by_factor():
    solution = stpsa.solve(two_clocks(second="0.25 * (a == 'Off')"))
    assert set(solution.branches()["target"]) == {"Off, On", "Off, Off"}
    assert solution.time_in_states.loc["S", "b: On"] == pytest.approx(6)
    assert solution.occupancy(times=[2], factor="a").loc[2, "a: On"] == pytest.approx(np.exp(-1))


def test_a_decision_may_depend_on_another_factor_or_be_settled():
    patient = {
        "Sick": {"rates": {"Choose": 1}},
        "Choose": {"decide": ["Treat", "Wait"]},
        "Treat": {"toll": {"qaly": "where(age_group == 'Young', 5, -5)"}},
        "Wait": {"toll": {"qaly": 0}},
    }
    factors = {
        "patient": patient,
        "age_group": {"Young": {"rates": {"Old": 1}}, "Old": {"accrue": {}}},
    }
    strategies = {"S": None, "Always": {"decide": {"patient: Choose": "Treat"}}}
    model = factored(factors, strategies=strategies)
    assert stpsa.solve(model).totals["qaly"].tolist() == pytest.approx([2.5, 0])
    assert sorted(stpsa.solve(model.with_policies()).totals["qaly"]) == pytest.approx(
        [-2.5, 0, 0, 0, 2.5]
    )


def test_the_analyses_work_on_five_factors():
    model = example("anticoagulation_factored")
    assert stpsa.check(model) == []
    solution, draws = stpsa.solve(model), stpsa.psa(model, draws=10)
    moved = stpsa.solve(model.with_values(draws.parameters.iloc[3].to_dict()))
    np.testing.assert_allclose(draws.values[..., 3], moved.totals, rtol=1e-10)
    summary = stpsa.simulate(model, patients=20_000).summary()
    assert (abs(summary["mean"] - solution.totals.to_numpy().ravel()) < 4 * summary["mcse"]).all()


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ({"rates": {"A": "g == 'Of'"}}, "no state 'Of'. Did you mean 'Off'"),
        ({"rates": {"A": "g"}}, "Compare a factor"),
        ({"rates": {"A": {"rate": 1, "trigger": {"h": "Off"}}}}, "Unknown key 'h'"),
        ({"rates": {"A": 1}, "trigger": {"g": "Off"}}, "go round for ever"),
    ],
)
def test_faults(node, message):
    with pytest.raises(stpsa.ModelError, match=message):
        factored({"f": {"A": node}, "g": {"Off": {"accrue": {}, "trigger": {"f": "A"}}}})


SWITCH = {"Off": {"rates": {"On": 1}}, "On": {"accrue": {"qaly": 0.5}}}
WELL = {"Well": {"accrue": {"qaly": 1}}}


def test_what_holds_for_the_whole_model_cannot_read_a_state():
    with pytest.raises(stpsa.ModelError, match="changes from state to state"):
        factored(
            {"a": WELL, "b": SWITCH}, mortality={"rate": "m"}, parameters={"m": "1 + (b == 'On')"}
        )


@allowing("Off' is unreachable")
def test_a_trigger_at_the_start_fires():
    first = {"Operation": {"trigger": {"b": "On"}, "chance": {"Well": 1}}} | WELL
    assert value(factored({"a": first, "b": SWITCH}, horizon=10)) == pytest.approx(5)


def test_an_empty_node_that_was_meant_as_a_state_gets_a_warning():
    model = factored({"a": WELL, "b": SWITCH | {"On": None}})
    assert "ends every factor" in stpsa.check(model)[0]
