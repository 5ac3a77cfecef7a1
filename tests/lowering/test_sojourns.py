"""`state_time` and `restart` in stochastic trees, against closed forms and equal models."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import stpsa
from stpsa.model import bound_model_of
from tests.support import build, value

WEIBULL = "2 * state_time"  # A shape of 2 and a scale of 1.
AGAIN = {"p": 1, "restart": True}


def sojourns(model):
    return bound_model_of(model).compiled.processes["S"].dynamics.sojourns


def totals(model):
    return stpsa.solve(model).totals.to_numpy()


def after_a_wait(ill, **others):
    return {"Well": {"rates": {"Ill": 1}}, "Ill": ill, **others, "Dead": None}


def factored(factors, **keys):
    given = {name: {"nodes": nodes} for name, nodes in factors.items()}
    outcomes = {"qaly": {"discount": 0.03}}
    return stpsa.Model(factors=given, outcomes=outcomes, strategies={"S": None}, **keys)


def test_in_a_state_that_nobody_enters_state_time_is_t():
    well = {"accrue": {"qaly": 1}, "tail": {"qaly": "1 / state_time"}, "rates": {"Dead": WEIBULL}}
    model = build({"Well": well, "Dead": None}, horizon=2)
    assert sojourns(model) is None
    assert value(model) == pytest.approx(math.sqrt(math.pi) / 2 * math.erf(2) + math.exp(-4) / 2)


@pytest.mark.parametrize("share", [0, 0.4, 1])
def test_only_the_returns_that_restart_set_the_clock_back(share):
    ill = {"accrue": {"qaly": 1}, "rates": {"Dead": WEIBULL, "Event": 3}}
    event = {"chance": {"Ill": {"p": share, "restart": True}, "Minor": "rest"}}
    model = build(after_a_wait(ill, Event=event, Minor={"chance": {"Ill": 1}}))
    stay = integrate.quad(lambda s: math.exp(-s * s - 3 * share * s), 0, np.inf)[0]
    assert value(model) == pytest.approx(stay / (1 - 3 * share * stay), rel=1e-6)


def test_variances_and_endings_match_a_weibull_stay():
    rates = {"Dead": {"rate": WEIBULL, "toll": {"cost": "state_time ** 2"}}, "Cured": "state_time"}
    nodes = after_a_wait({"accrue": {"qaly": 1}, "rates": rates}, Cured=None)
    solution = stpsa.solve(build(nodes, outcomes={"cost": {}, "qaly": {}}))
    # The stay has the survival exp(-1.5 s^2), so its square is exponential with a mean of 2/3.
    mean = special.gamma(1.5) * math.sqrt(2 / 3)
    assert solution.variances.loc["S", "qaly"] == pytest.approx(2 / 3 - mean**2, rel=1e-5)
    assert solution.variances.loc["S", "cost"] == pytest.approx(16 / 27 - 16 / 81, rel=1e-5)
    assert solution.endings.loc["S", "Dead"].tolist() == pytest.approx([2 / 3, 1 + mean], rel=1e-5)


def test_the_clock_runs_on_through_a_durations_stages_and_restarts_after_them():
    duration = {"mean": 2, "stages": 4, "then": "Ill"}
    ill = {"accrue": {"qaly": "state_time"}, "duration": duration, "rates": {"Dead": 0.5}}
    lasts = lambda s: special.gammaincc(4, 2 * s) * math.exp(-0.5 * s)  # noqa: E731
    each = integrate.quad(lambda s: s * lasts(s), 0, np.inf)[0]
    assert value(build(after_a_wait(ill))) == pytest.approx(each / (1 - 0.8**4), rel=1e-6)


def test_a_restart_leads_back_to_a_durations_first_stage():
    duration = {"mean": 1, "stages": 2, "then": "Dead"}
    ill = {"accrue": {"qaly": 1}, "duration": duration, "rates": {"Event": 3}}
    model = build(after_a_wait(ill, Event={"chance": {"Ill": AGAIN}}))
    assert value(model) == pytest.approx((1 / 0.4**2 - 1) / 3)


def test_a_restart_leads_back_to_a_tunnels_first_step():
    ill = {"next": {"Dead": "state_time >= 1", "Event": "rest"}, "accrue": {"qaly": 1}}
    event = {"chance": {"Stay": {"p": 0.25, "restart": True}, "Ill": "rest"}}
    nodes = {"Ill": ill, "Event": event, "Stay": {"chance": {"Ill": 1}}, "Dead": None}
    assert value(build(nodes, cycle={"count": "start"})) == pytest.approx(1 / 0.75 + 1)


def test_a_factors_clock_is_reset_by_a_trigger_but_not_by_other_moves():
    hazard = "0.3 * state_time"
    disease = {
        "Well": {"accrue": {"qaly": 1}, "rates": {"Ill": "0.5 + 0.1 * state_time"}},
        "Ill": {"accrue": {"qaly": 0.5}, "rates": {"Dead": f"{hazard} * (1 + (drug == 'Off'))"}},
        "Flare": {"chance": {"Ill": AGAIN}},
        "Dead": None,
    }
    stop = {"rate": 0.7, "trigger": {"disease": {"Ill": "Flare"}}}
    drug = {"On": {"rates": {"Off": stop}}, "Off": {"accrue": {}}}
    onset = "0.5 + 0.1 * t"
    written_out = {
        "Well on": {"accrue": {"qaly": 1}, "rates": {"Ill on": onset, "Well off": 0.7}},
        "Well off": {"accrue": {"qaly": 1}, "rates": {"Ill off": onset}},
        "Ill on": {"accrue": {"qaly": 0.5}, "rates": {"Dead": hazard, "Ill off": 0.7}},
        "Ill off": {"accrue": {"qaly": 0.5}, "rates": {"Dead": f"2 * {hazard}"}},
        "Dead": None,
    }
    expected = value(build(written_out, outcomes={"qaly": {"discount": 0.03}}, horizon=10))
    model = factored({"disease": disease, "drug": drug}, horizon=10)
    assert value(model) == pytest.approx(expected, rel=1e-6)

    alone = after_a_wait({"accrue": {"qaly": 1}, "rates": {"Dead": "risk"}})
    weather = {"Wet": {"rates": {"Dry": 2}}, "Dry": {"rates": {"Wet": 3}}}
    keys = {"parameters": {"risk": hazard}, "horizon": 10}
    with pytest.warns(stpsa.StpsaWarning, match="no factor gives"):
        both = value(factored({"weather": weather, "disease": alone}, **keys))
    assert both == pytest.approx(value(build(alone, outcomes={"qaly": {"discount": 0.03}}, **keys)))


def test_a_state_that_a_trigger_has_just_entered_has_a_time_of_0():
    events = {
        "Well": {"accrue": {"qaly": 0}, "rates": {"Event": {"rate": 1, "trigger": {"drug": "On"}}}},
        "Event": {"toll": {"qaly": "size"}, "chance": {"Over": 1}},
        "Over": {"accrue": {"qaly": 0}},
    }
    drug = {"Off": {"accrue": {}}, "On": {"set": {"size": "1 + state_time"}}}
    model = factored({"events": events, "drug": drug}, parameters={"size": 5})
    assert value(model) == pytest.approx(1 / (1 + math.log(1.03)))


def test_two_factors_cannot_share_a_parameter_that_reads_state_time():
    def factor(rate):
        return after_a_wait({"accrue": {"qaly": 1}, "rates": {"Dead": rate}})

    with pytest.raises(stpsa.ModelError, match=r"through a parameter \('risk'\)"):
        factored({"a": factor("risk"), "b": factor("risk")}, parameters={"risk": WEIBULL})


def test_background_mortality_cannot_read_state_time():
    with pytest.raises(stpsa.ModelError, match="shared by all states"):
        build({"Well": {"accrue": {"qaly": 1}}}, mortality={"rate": WEIBULL})


def relapsing(**keys):
    well = {"Ill": "0.3 * state_time ** -0.5", "Event": 1}
    nodes = {
        "Well": {"accrue": {"qaly": 1}, "tail": {"qaly": "state_time"}, "rates": well},
        "Event": {"chance": {"Well": {"p": 0.3, "restart": True}, "Minor": "rest"}},
        "Minor": {"toll": {"cost": "state_time"}, "chance": {"Well": 1}},
        "Ill": {
            "accrue": {"cost": "5 if state_time < 1 else 1"},
            "mortality": {"excess": "0.2 * state_time"},
            "duration": {"mean": 2, "stages": 2, "then": "Well"},
        },
    }
    return build(nodes, outcomes={"cost": {}, "qaly": {"discount": 0.03}}, horizon=3, **keys)


def test_cycles_converge_though_a_hazard_is_infinite_at_0():
    model = relapsing()
    exact = totals(model)
    errors = [abs(totals(model.to_markov(h)) / exact - 1).max() for h in (1 / 2, 1 / 8, 1 / 32)]
    assert errors[2] < errors[1] / 3 < errors[0] / 9
    assert errors[2] < 1e-3
    matrix = stpsa.solve(model.to_markov(1)).transition_matrix("S", cycle=1)
    np.testing.assert_allclose(matrix.sum(axis=1), 1)


def test_a_tunnel_of_constant_rates_keeps_the_exact_occupancy():
    def model(rate):
        nodes = after_a_wait({"accrue": {"qaly": 1}, "rates": {"Well": rate, "Dead": 0.2}})
        return build(nodes, horizon=5)

    times = [1, 2, 5]
    timed = stpsa.solve(model("3 + (state_time > 99)").to_markov(1)).occupancy("S", times)
    np.testing.assert_allclose(timed, stpsa.solve(model(3)).occupancy("S", times), rtol=1e-9)


def test_cycles_can_start_at_an_infinite_hazard_of_t():
    nodes = {"Well": {"accrue": {"qaly": 1}, "rates": {"Dead": "0.8 * t ** -0.2"}}, "Dead": None}
    model = build(nodes, horizon=2)
    assert value(model.to_markov(1 / 200)) == pytest.approx(value(model), rel=0.005)


def test_rewriting_and_saving_keep_a_restart(tmp_path):
    model = relapsing()
    model.save(tmp_path / "saved.yaml")
    others = [stpsa.load(tmp_path / "saved.yaml"), stpsa.decompose(model), stpsa.superpose(model)]
    for other in others:
        np.testing.assert_allclose(totals(other), totals(model), rtol=1e-6)


def test_chance_nodes_that_differ_in_a_restart_are_not_merged():
    ill = {"accrue": {"qaly": 1}, "rates": {"Dead": WEIBULL, "A": 1, "B": 1}}
    nodes = after_a_wait(ill, A={"chance": {"Ill": AGAIN}}, B={"chance": {"Ill": 1}})
    assert {"A", "B"} <= stpsa.merge_subtrees(build(nodes)).to_dict()["nodes"].keys()


def test_node_values_are_finite_where_rates_are_not_at_0():
    rates = {"Dead": "state_time ** -0.5", "Well": "3 * state_time ** -0.5"}
    model = stpsa.superpose(build(after_a_wait({"accrue": {"qaly": 1}, "rates": rates})))
    values = stpsa.solve(model).values["qaly"].droplevel(["strategy", "stage"])
    # A stay has the survival exp(-8 sqrt(s)), and there are four on average.
    assert values["Ill"] == pytest.approx(4 / 32, rel=1e-5)
    assert values["After Ill"] == pytest.approx(3 / 32, rel=1e-5)


@pytest.mark.parametrize("view", ["tree", "states"])
def test_a_diagram_shows_a_hazard_as_its_formula(tmp_path, view):
    stpsa.draw(relapsing(), view=view).save(tmp_path / "diagram.svg")
    text = (tmp_path / "diagram.svg").read_text(encoding="utf-8")
    assert "0.3 * state_time ** -0.5" in text
    assert "restart" in text


def test_an_option_that_leads_straight_back_keeps_the_clock():
    def model(options):
        ill = {"accrue": {"qaly": 1}, "rates": {"Dead": WEIBULL, "Review": 2}}
        treat = {"toll": {"qaly": -0.12}, "chance": {"Ill": AGAIN}}
        return build(after_a_wait(ill, Review={"decide": options}, Treat=treat), horizon=30)

    with pytest.warns(stpsa.StpsaWarning, match="choosing by state_time is better: 'Ill' while"):
        solution = stpsa.solve(model(["Ill", "Treat"]))
    stay = integrate.quad(lambda s: math.exp(-s * s - 2 * s), 0, np.inf)[0]
    assert solution.decisions == {"S": {"Review": "Treat"}}
    assert solution.totals.iloc[0, 0] == pytest.approx(0.76 * stay / (1 - 2 * stay), rel=1e-5)


@pytest.mark.parametrize(
    ("ill", "message"),
    [
        ({"rates": {"Dead": {"rate": WEIBULL, "restart": True}}}, "never leads straight back"),
        ({"rates": {"Dead": 1, "Ill": {"rate": 1, "restart": True}}}, "does not read state_time"),
        ({"rates": {"Dead": 1}, "accrue": {"qaly": "state_time == 0"}}, "for an instant"),
    ],
)
def test_slips_get_a_warning(ill, message):
    with pytest.warns(stpsa.StpsaWarning, match=message):
        stpsa.solve(build(after_a_wait({"accrue": {"qaly": 1}} | ill)))


def test_a_formula_is_refused():
    with pytest.raises(stpsa.ModelError, match="change with state_time"):
        stpsa.formula(build(after_a_wait({"accrue": {"qaly": 1}, "rates": {"Dead": WEIBULL}})))
