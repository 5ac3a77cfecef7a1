import numpy as np
import pytest

import stpsa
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
