import numpy as np
import pytest
from scipy import integrate

import stpsa
from tests.analysis.psa.test_microsimulation import ERLANG, TABLE, with_extras
from tests.reference import OUTCOMES, random_cycle_tree, random_tree
from tests.support import allowing, build, example, random_graphs, value


def test_rupture_against_other_causes_agrees_with_hazens_closed_forms():
    model, leaving = example("aneurysm_rupture"), 0.05 + 0.171
    table, q = stpsa.solve(model).endings.loc["No repair"], 0.171 / leaving
    assert table["lifetime"].to_dict() == pytest.approx(
        {"Rupture": (1 + 2 * q) / (1 + q) / leaving, "Background death": 2 / leaving}, rel=1e-12
    )
    assert table["probability"].tolist() == pytest.approx([1 - q**2, q**2])
    constant = stpsa.solve(model.with_values(stages=1)).endings["lifetime"]
    assert constant.iloc[0] == pytest.approx(constant.iloc[1])


def test_endings_of_a_markov_model_with_a_horizon():
    nodes = {"Well": {"accrue": {"qaly": 1}, "next": {"Dead": 0.5, "Well": "rest"}}, "Dead": {}}
    table = stpsa.solve(build(nodes, cycle={}, horizon=2, mortality={"rate": np.log(2)})).endings
    expected = [[5 / 16, 0.7], [1 / 16, 2], [10 / 16, 0.7]]
    np.testing.assert_allclose(table, expected)


def test_the_variance_of_a_discounted_exponential_lifetime():
    model = build(
        {"Well": {"accrue": {"qaly": 1}}},
        mortality={"rate": 0.1},
        outcomes={"qaly": {"discount": 0.05}},
    )
    force = np.log(1.05)
    expected = (0.1 / (0.1 + 2 * force) - (0.1 / (0.1 + force)) ** 2) / force**2
    assert stpsa.solve(model).variances.iloc[0, 0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("nodes", "accrual", "keys"),
    [
        (random_tree(0), 1, {}),
        (random_tree(1), "1 + t", {"horizon": 2} | TABLE),
        (random_cycle_tree(2), 1, {"cycle": {"length": 3}, "mortality": {"rate": 0.1}}),
        (
            random_cycle_tree(3),
            "1 + state_time",
            {"cycle": {"count": "end"}, "horizon": 3} | ERLANG,
        ),
        (
            random_cycle_tree(4),
            "1 + t",
            {"cycle": {"weights": "1 + cycle", "length": 2}, "horizon": 4},
        ),
    ],
)
@random_graphs
@allowing("Those who start in")
@pytest.mark.slow
def test_variances_agree_with_simulation(nodes, accrual, keys):
    model = build(
        with_extras(nodes, keys), outcomes=OUTCOMES, parameters={"k": 0.3, "u": accrual}, **keys
    )
    values = stpsa.simulate(model, patients=200_000).values[0]
    squares = (values - values.mean(axis=1, keepdims=True)) ** 2
    gaps = squares.mean(axis=1) - stpsa.solve(model).variances.loc["S"]
    assert (abs(gaps) < 4 * squares.std(axis=1) / 200_000**0.5).all()


def test_the_risk_averse_hip_decision():
    model = example("hip_risk")
    solution = stpsa.solve(model)
    np.testing.assert_allclose(solution.totals["utility"], [0.8513, 0.7500], atol=5e-5)
    np.testing.assert_allclose(solution.certainty_equivalents["utility"], [7.002, 5.645], atol=5e-4)
    neutral = stpsa.solve(model.with_values(compensating_risk=0.5)).certainty_equivalents
    np.testing.assert_allclose(neutral["utility"], [15.857, 17.100], atol=5e-4)
    assert stpsa.thresholds(model, "compensating_risk")["value"].tolist() == pytest.approx(
        [0.3996], abs=5e-5
    )


def risky(a, **keys):
    nodes = {
        "A": {"accrue": {"qaly": 1, "years": 1}, "rates": {"B": 0.5}, "risk_aversion": 0.2},
        "B": {"accrue": {"qaly": 0.6, "years": 1}},
    }
    return build(
        nodes, outcomes={"qaly": {"risk_aversion": "a"}, "years": {}}, parameters={"a": a}, **keys
    )


def test_each_state_has_its_own_coefficient():
    totals = stpsa.solve(risky(-0.05, mortality={"rate": 0.1})).totals.loc["S"]
    assert totals.tolist() == pytest.approx([(1 + 0.5 * 0.6 / 0.05) / 0.8, 10])


def test_risk_seeking_with_a_life_table():
    table = stpsa.load_life_table("us-2014")

    def flow(t):
        return table.survival(90, t) * (
            np.exp(-0.7 * t) + 0.6 * 0.5 / 0.8 * (np.exp(0.1 * t) - np.exp(-0.7 * t))
        )

    expected = sum(integrate.quad(flow, k, k + 1)[0] for k in range(100))
    assert value(risky(-0.1, mortality={"life_table": "us-2014"}, age=90)) == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize("mortality", [{"rate": 0.1}, {"erlang": {"stages": 2, "rate": 0.1}}])
def test_risk_seeking_that_makes_utility_infinite_is_an_error(mortality):
    with pytest.raises(stpsa.ModelError, match="risk seeking is so strong"):
        value(risky(-0.11, mortality=mortality))


def test_risk_aversion_is_yearly_in_any_time_unit():
    keys = example("hip_risk").to_dict() | {"time_unit": "month"}
    solution = stpsa.solve(stpsa.Model(**keys).with_values(progression=0.0249 / 12))
    assert solution.totals.iloc[0, 0] == pytest.approx(0.8513, abs=5e-5)
    assert solution.certainty_equivalents.iloc[0, 0] == pytest.approx(12 * 7.002, abs=0.01)


def test_utilities_that_cannot_be_compared_or_valued_are_refused():
    with pytest.raises(stpsa.ModelError, match="changes the risk attitude"):
        risky(0.1, mortality={"rate": 0.1}, strategies={"S": {"set": {"a": 0.2}}})
    with pytest.raises(stpsa.ModelError, match="risk seeking is so strong"):
        stpsa.solve(example("hip_risk").with_values(compensating_risk=1))


def test_passes_are_counted_whole_whatever_the_weights():
    model = stpsa.Model(
        cycle={"length": 1, "weights": "where(cycle == 1, 0.5, 3)"},
        horizon=2,
        outcomes={"qaly": {}},
        strategies={"Only": {"start": "Well"}},
        nodes={
            "Well": {"accrue": {"qaly": 1}, "next": {"Fall": 0.2, "Well": "rest"}},
            "Fall": {"chance": {"Well": 0.5, "Dead": "rest"}},
            "Dead": {},
        },
    )
    assert stpsa.solve(model).passes.loc["Only", "Fall"] == pytest.approx(0.2 + 0.9 * 0.2)
