"""Simulating factors that each read their own state_time, which no cohort solver can follow."""

import json

import numpy as np
import pytest
import yaml
from scipy import integrate, stats
from typer.testing import CliRunner

import stpsa
from stpsa.cli.app import app

# Gamma hazards of these shapes and rates, in closed forms that are quicker than the curves'.
GAMMA_3_2 = "4 * state_time**2 / (1 + 2 * state_time + 2 * state_time**2)"
GAMMA_2_1 = "state_time / (1 + state_time)"


def illness(onset, death, **more):
    ill = {"rates": {"Dead": death}} | more
    return {"nodes": {"Well": {"rates": {"Ill": onset}}, "Ill": ill, "Dead": {}}}


def independent(a="0.4 * state_time", b="hazard(weibull(0.5, 3), state_time)", ill=(), **keys):
    factors = {"a": illness(0.5, a, **dict(ill)), "b": illness(0.8, b)}
    for state in ("Well", "Ill"):
        factors["a"]["nodes"][state] |= {"accrue": {"years": 1}, "tail": {"alive": 1}}
    given = {"horizon": 4, "outcomes": {"years": {}, "alive": {}}, "factors": factors}
    return {key: value for key, value in (given | keys).items() if value is not None}


def assert_agrees(simulation, expected):
    values = simulation.values
    errors = values.std(axis=-1) / len(simulation) ** 0.5
    np.testing.assert_array_less(np.abs(values.mean(axis=-1) - expected), 4 * errors)


def test_independent_factors_survive_as_the_product_of_each():
    def survival(t, onset, after):
        ill = integrate.quad(lambda u: onset * np.exp(-onset * u) * after(t - u), 0, t)[0]
        return np.exp(-onset * t) + ill

    def both(t):
        first = survival(t, 0.5, lambda s: np.exp(-0.2 * s**2))
        return first * survival(t, 0.8, stats.weibull_min(0.5, scale=3).sf)

    simulation = stpsa.simulate(stpsa.Model(**independent()), patients=8000)
    assert_agrees(simulation, [[integrate.quad(both, 0, 4)[0], both(4)]])


def flares(*, as_stages, **keys):
    """Both stays are gamma. Each factor restarts itself, and `a` moves `b` by a trigger."""
    a = {
        "Calm": {"accrue": {"qaly": 1}, "rates": {"Flare": "onset"}},
        "Flare": {
            "accrue": {"qaly": "0.9 - 0.5 * exp(-state_time)", "cost": "10 * state_time"},
            "rates": {"Review": GAMMA_3_2},
            "mortality": {"excess": "0.05 * state_time"},
            "tail": {"cost": "20 * state_time"},
        },
        "Review": {
            "toll": {"cost": "30 * state_time"},
            "chance": {
                "Flare": {"p": "0.6 * exp(-0.2 * state_time)", "restart": True},
                "Calm": {"p": "rest", "trigger": {"b": "Off"}},
            },
        },
    }
    on = {"accrue": {"qaly": 0.8, "cost": 15}}
    b = {"Off": {"rates": {"On": 1.5}}, "Stop": {"toll": {"cost": 40}, "chance": {"Off": 1}}}
    if as_stages:
        b["On"] = on | {"rates": {"Late": 1}}
        b["Late"] = on | {"rates": {"Stop": 1, "On": 0.7}}
    else:
        again = {"rate": 0.7, "restart": True}
        b["On"] = on | {"rates": {"Stop": GAMMA_2_1, "On": again}}
    return stpsa.Model(
        outcomes={"cost": {"discount": 0.05}, "qaly": {"discount": 0.03}},
        parameters={"onset": "gamma(mean=1, sd=0.2)"},
        mortality={"rate": 0.05},
        horizon=6,
        factors={"a": {"nodes": a}, "b": {"nodes": b}},
        **keys,
    )


def test_gamma_stays_agree_with_a_row_of_exponential_states():
    exact = stpsa.solve(flares(as_stages=True)).totals.to_numpy()
    assert_agrees(stpsa.simulate(flares(as_stages=False), patients=5000), exact)


def test_a_psa_of_patients_agrees_with_the_exact_one_of_stages():
    exact = stpsa.psa(flares(as_stages=True), draws=4).values
    simulated = stpsa.psa(flares(as_stages=False), draws=4, patients=1500).values
    np.testing.assert_allclose(simulated, exact, rtol=0.04)


def test_each_clock_runs_from_its_own_factors_entry():
    factors = {name: illness(1, "0.01 * state_time", tail={name: "state_time"}) for name in "ab"}
    model = stpsa.Model(horizon=3, outcomes={"a": {}, "b": {}}, factors=factors)
    simulation = stpsa.simulate(model, patients=50)
    for patient, events in simulation.histories(50).loc["Base"].groupby("patient"):
        is_dead = "Dead" in events["node"].iloc[-1]
        for k in range(2):
            ill = [t for t, node in events.values if node.split(", ")[k:][:1] == ["Ill"]]
            expected = 3 - ill[0] if ill and not is_dead else 0
            assert simulation.values[0, k, patient] == pytest.approx(expected)


@pytest.mark.parametrize(
    "analysis",
    [
        stpsa.solve,
        stpsa.psa,
        stpsa.psa_summaries,
        stpsa.gradients,
        stpsa.tornado,
        stpsa.thresholds,
        stpsa.formula,
        stpsa.draw,
        stpsa.Model.function,
        lambda model: stpsa.solve(model.to_markov(1)),
    ],
)
def test_what_needs_the_exact_solver_is_refused(analysis):
    model = flares(as_stages=False, willingness_to_pay=100, strategies={"A": {}, "B": {}})
    with pytest.raises(
        stpsa.ModelError, match=r"'a: Flare' and 'b: On'.*only be simulated"
    ) as info:
        analysis(model)
    assert len(info.value.faults) == 1
    assert "as stages" in str(info.value)


@pytest.mark.parametrize("analysis", [stpsa.check, stpsa.simulate])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"a": "1 - state_time"}, r"rate of 'a: Dead.*is -.*state_time of a = "),
        ({"b": "sqrt(2 - state_time)"}, r"rate of .* is nan.*state_time of b = 2"),
        ({"ill": {"mortality": {"excess": "k"}}, "parameters": {"k": -1}}, "excess .* is -1"),
        (
            {"a": "exp(-state_time)", "b": "exp(-state_time)", "horizon": None},
            "never leave 'Ill, Ill'",
        ),
    ],
)
def test_invalid_values_are_errors(analysis, changes, message):
    given = independent(**changes)
    if "horizon" not in given:
        del given["outcomes"]["alive"]
        for node in given["factors"]["a"]["nodes"].values():
            node.pop("tail", None)
    with pytest.raises(stpsa.ModelError, match=message) as info:
        analysis(stpsa.Model(**given))
    assert info.value.faults[0].place.path[0] == "factors"


def test_an_invalid_draw_is_an_error():
    model = stpsa.Model(**independent("k * state_time", parameters={"k": "normal(0.4, 0.4)"}))
    with pytest.raises(stpsa.ModelError, match=r"In a trial draw.*k = -"):
        stpsa.check(model)
    with pytest.raises(stpsa.ModelError, match=r"A draw is invalid.*k = -"):
        stpsa.psa(model, draws=50, patients=20)


def test_a_strategy_with_one_clock_is_checked_too():
    given = independent("k * state_time", parameters={"k": 1})
    given["strategies"] = {"Both": {}, "One": {"start": {"b": "Ill"}, "set": {"k": -1}}}
    with pytest.raises(stpsa.ModelError, match=r"strategy 'One'.*state_time = "):
        stpsa.simulate(stpsa.Model(**given))


def test_a_decision_must_be_settled():
    given = independent()
    given["factors"]["a"]["nodes"] |= {"Treat?": {"decide": ["Well", "Ill"]}}
    given["factors"]["a"]["start"] = "Treat?"
    with pytest.raises(stpsa.ModelError, match=r"'a: Treat\?'.*'decide'"):
        stpsa.simulate(stpsa.Model(**given))
    settled = stpsa.Model(**given, strategies={"Wait": {"decide": {"a: Treat?": "Well"}}})
    plain = stpsa.simulate(stpsa.Model(**independent()), patients=500)
    np.testing.assert_allclose(stpsa.simulate(settled, patients=500).values, plain.values)


def test_the_commands(tmp_path):
    path = tmp_path / "model.yaml"
    path.write_text(yaml.safe_dump(independent(), sort_keys=False))

    def run(command, *options):
        return CliRunner().invoke(app, [command, str(path), "--json", *options])

    checked = json.loads(run("check").stdout)
    assert checked["valid"]
    assert "only be simulated" in checked["notes"][0]
    assert json.loads(run("simulate", "--patients", "200").stdout)["patients"] == 200
    assert run("psa", "--draws", "2", "--patients", "50").exit_code == 0
    assert run("solve").exit_code != 0
