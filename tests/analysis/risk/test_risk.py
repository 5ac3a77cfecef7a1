import numpy as np
import pytest
from scipy import integrate

import stpsa
from tests.support import build, example, value


@pytest.mark.parametrize("seed", range(5))
def test_the_two_prospects_are_equally_good(seed):
    p, low, gap = np.random.default_rng(seed).uniform(0.05, 0.9, 3).tolist()
    a = stpsa.risk_aversion(p, low=low, high=low + gap)

    def utility(risk, rate):
        nodes = {
            "Now": {"chance": {"Dead": risk, "Alive": "rest"}},
            "Alive": {"accrue": {"qaly": 1}, "rates": {"Dead": rate}},
            "Dead": {},
        }
        return value(build(nodes, outcomes={"qaly": {"risk_aversion": a}}))

    assert utility(p, low) == pytest.approx(utility(0, low + gap), rel=1e-10)
    assert stpsa.compensating_risk(a, low=low, high=low + gap) == pytest.approx(p)


def test_the_curves_enclose_equal_discounted_areas():
    curves, a = stpsa.survival_choice(0.18), stpsa.risk_aversion(0.18)
    areas = integrate.simpson(curves.T * np.exp(-a * curves.index), x=curves.index)
    assert areas[0] == pytest.approx(areas[1], rel=1e-4)
    assert curves.iloc[0].tolist() == pytest.approx([0.82, 1])


@pytest.mark.parametrize(
    "call",
    [
        lambda: stpsa.risk_aversion(18),
        lambda: stpsa.risk_aversion(float("nan")),
        lambda: stpsa.risk_aversion(0.2, low=0.1, high=0.1),
        lambda: stpsa.compensating_risk(-0.05),
        lambda: stpsa.certainty_equivalents(example("hip_simple"), range=(0, 1)),
        lambda: stpsa.certainty_equivalents(example("hip_simple"), "cost"),
    ],
)
def test_impossible_values_are_refused(call):
    with pytest.raises(stpsa.UsageError):
        call()


def test_figure_8():
    table = stpsa.certainty_equivalents(example("hip_risk"), range=(0.18, 0.5), points=2)
    expected = [7.002, 5.645, 15.857, 17.100]
    np.testing.assert_allclose(table["certainty_equivalent"], expected, atol=5e-4)
    assert table.attrs["toss_ups"] == [
        {"value": pytest.approx(0.3996, abs=5e-5), "below": "Conservative", "above": "Surgery"}
    ]


def test_a_plain_model_in_months_is_judged_without_its_costs():
    nodes = {
        "Operation": {"toll": {"cost": 1e9}, "chance": {"Dead": "risk", "Cured": "rest"}},
        "Cured": {
            "accrue": {"qaly": 1},
            "rates": {"Dead": {"rate": 0.1 / 12, "toll": {"cost": 1}}},
        },
        "Ill": {"accrue": {"qaly": 1, "cost": 5}, "rates": {"Dead": 0.3 / 12}},
        "Dead": {},
    }
    model = build(
        nodes,
        time_unit="month",
        outcomes={"cost": {}, "qaly": {}},
        parameters={"risk": 0.1, "compensating_risk": 7},
        strategies={"Treat": None, "Wait": {"start": "Ill"}},
    ).with_values(risk=0.35)
    table = stpsa.certainty_equivalents(model, low=0.1, high=0.3, points=4)
    # The decision is the very one that defines p.
    assert [row["value"] for row in table.attrs["toss_ups"]] == pytest.approx([0.35])
    waiting = table.xs("Wait", level="strategy")
    a = 0.2 / waiting.index.to_numpy() - 0.3
    np.testing.assert_allclose(waiting["certainty_equivalent"], 12 * np.log1p(a / 0.3) / a)


def test_infinite_utility_is_left_blank():
    model = build({"Well": {"accrue": {"qaly": 1}}}, mortality={"rate": 0.01})
    with pytest.warns(stpsa.StpsaWarning, match="valid part"):
        table = stpsa.certainty_equivalents(model, points=10)
    assert table["utility"].isna().tolist() == (table["risk_aversion"] < -0.01).tolist()


@pytest.mark.parametrize(
    ("keys", "outcome", "message"),
    [
        ({"risk_aversion": 0.1}, {"risk_aversion": 0}, "their own"),
        ({"rates": {"Well": {"rate": 1, "toll": {"qaly": 1}}}}, {}, "One-time"),
        ({}, {"unit": "months"}, "order only"),
    ],
)
def test_what_p_does_not_reach_gets_a_warning(keys, outcome, message):
    nodes = {"Well": {"accrue": {"qaly": 1}, **keys}}
    model = build(nodes, mortality={"rate": 0.1}, outcomes={"qaly": outcome})
    with pytest.warns(stpsa.StpsaWarning, match=message):
        stpsa.certainty_equivalents(model)
