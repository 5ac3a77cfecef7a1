"""Amounts on the wrong scale and near-duplicate names get warnings; correct models do not."""

import pytest

import stpsa
from tests.support import ROOT, build, value

MONTHLY = {"cycle": {"length": "1/12", "count": "start"}, "horizon": 2}


def accruing(outcome, amount, **keys):
    way = {"next": {"Well": 1}} if "cycle" in keys else {"rates": {"Well": 0}}
    keys = {"outcomes": {outcome: {}}, "horizon": 2} | keys
    return build({"Well": {"accrue": {outcome: amount}} | way}, **keys)


def warnings_of(model):
    return "\n".join(stpsa.check(model))


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.stem)
def test_no_example_draws_a_warning(path):
    assert stpsa.check(stpsa.load(path)) == []


YEARS = {"outcomes": {"qaly": {"unit": "years"}}, "time_unit": "month"}


@pytest.mark.parametrize(
    ("amount", "keys"),
    [
        (80, {}),
        (100, MONTHLY),
        (80, {"time_unit": "week"}),
        (0.8, YEARS),
        ("80 / 12", YEARS),
        ("80 / 365", {"time_unit": "day"}),
        ("n * u", {"parameters": {"u": 80, "n": 1000}}),
        ("u * 0.9", {"parameters": {"u": "normal(80, 2)"}}),
        ("1 - u", {"parameters": {"u": 20}}),
        ("n * u", {"parameters": {"u": 8, "n": 10}}),
        ("0.9 if t < 1 else 70", {}),
        ("u", {"parameters": {"u": 0.8}, "strategies": {"A": None, "B": {"set": {"u": 85}}}}),
        ("u", {"parameters": {"u": 0.8}, "scenarios": {"High": {"set": {"u": 85}}}}),
    ],
)
def test_a_quality_above_full_health(amount, keys):
    assert "full health" in warnings_of(accruing("qaly", amount, **keys))


def test_a_quality_in_a_factor_or_given_later():
    def factor(amount):
        return {"start": "A", "nodes": {"A": {"accrue": {"QALYs": amount}}}}

    factors = {"one": factor(0.5), "other": factor("u")}
    model = stpsa.Model(outcomes={"QALYs": {}}, horizon=1, factors=factors, parameters={"u": 0.8})
    assert value(model, "QALYs", "Base") == pytest.approx(0.4)
    with pytest.warns(stpsa.StpsaWarning, match="accrues at 40 a year"):
        stpsa.solve(model.with_values(u=80))


@pytest.mark.parametrize(
    ("outcome", "amount", "keys", "total"),
    [
        ("qaly", "0.9 + 0.7", {}, 3.2),
        ("qaly", "1000 * 0.8", {}, 1600),
        ("qaly", "100 * 0.8", {}, 160),
        ("qaly", 800, {}, 1600),
        ("qaly", lambda n: n * 0.8, {"parameters": {"n": 50}}, 80),
        ("qaly", "0.73 / 365", {"time_unit": "day"}, 0.004),
        ("qaly", "cohort * u", {"parameters": {"cohort": 50, "u": 0.8}}, 80),
        ("qaly", 0.8, {"time_unit": "month"}, 1.6),
        ("qaly", 292, {"outcomes": {"qaly": {"unit": "days"}}}, 584),
        ("visits", 80, {}, 160),
        ("qaly", "1/12", YEARS | {"cycle": {"length": 1}, "horizon": 12}, 1),
        ("qaly", "0.8/12", YEARS | {"cycle": {"length": 3}, "horizon": 12}, 0.8),
        ("qaly", "0.5 if cycle == 0 else 0.8", MONTHLY, 1.575),
        ("qaly", "0.8 - 0.3 * (state_time == 0)", MONTHLY, 1.575),
        ("cost", "400 * 12 if cycle == 0 else 0", MONTHLY, 400),
        ("cost", "400 / dt * (t == 0)", MONTHLY | {"parameters": {"dt": "1/12"}}, 400),
        ("cost", "400 if cycle == 0 else 0", {"cycle": {"length": 1}}, 400),
        ("cost", "400 if t < 1 else 0", MONTHLY, 400),
        ("cost", "12 * per_month", MONTHLY | {"parameters": {"per_month": 10}}, 240),
        ("cost", "p * 100", MONTHLY | {"parameters": {"p": 0.083}}, 16.6),
        ("cost", "(100 + 300) / 2", {"cycle": {"length": 0.5}}, 400),
        ("cost", "400 if floor(t) == 0 else 0", {}, 400),
        ("cost", "400 if t <= 1 else 0", {}, 400),
        ("cost", "1 if t == 0 else t / t", {}, 2),
    ],
)
def test_correct_accruals_are_quiet(outcome, amount, keys, total):
    assert value(accruing(outcome, amount, **keys), outcome) == pytest.approx(total)


WEEKLY = {"cycle": {"length": "1/52"}, "horizon": 1}


@pytest.mark.parametrize(
    ("amount", "keys"),
    [
        ("400 if cycle == 0 else 0", MONTHLY),
        ("400 * (t == 0)", MONTHLY),
        ("where(cycle < 1, 400, 0)", WEEKLY),
        ("1000 + 400 * (state_time == 0)", MONTHLY),
        ("9000 if state_time == 0 else 100", MONTHLY),
        ("300 * (cycle % 12 == 6)", MONTHLY),
        ("c", MONTHLY | {"parameters": {"c": 0}, "strategies": {"S": {"set": {"c": "9*(t==0)"}}}}),
        ("400 if cycle == 0 else 0", {"cycle": {"length": 5}, "horizon": 20}),
        ("400 if t == 0 else 0", {}),
        ("50 + 400 * (t <= 0)", {}),
        ("400 * (age == 61)", {"age": 60}),
        ("400 * (t % 1 == 0)", {}),
    ],
)
def test_a_one_time_amount_as_an_accrual(amount, keys):
    assert "use a toll" in warnings_of(accruing("cost", amount, **keys))


def test_a_state_of_one_cycle():
    def model(acute):
        nodes = {
            "Acute": {"accrue": {"cost": acute, "qaly": 0.4}, "next": {"Well": 1}},
            "Well": {"accrue": {"cost": 100, "qaly": 0.3}},
        }
        return build(nodes, outcomes={"cost": {}, "qaly": {}}, **MONTHLY)

    assert "'Acute' and its 'cost' last for one cycle" in warnings_of(model(5000))
    assert value(model("5000 * 12"), "cost") == pytest.approx(5000 + 100 * 23 / 12)
    assert value(model(100), "cost") == pytest.approx(200)


@pytest.mark.parametrize(
    ("outcome", "amount", "keys"),
    [
        ("qaly", "0.8 / 12", MONTHLY),
        ("qaly", 0.0667, MONTHLY),
        ("qaly", "u", MONTHLY | {"parameters": {"u": "0.8 * 0.0833"}}),
        ("qaly", "0.8 * 7 / 365.25", WEEKLY),
        ("qaly", "0.8 / 4", {"cycle": {"length": 0.25}}),
        ("cost", "(500 + c) / 52", WEEKLY | {"parameters": {"c": "gamma(mean=9, sd=1)"}}),
        ("cost", "500 / k", MONTHLY | {"parameters": {"k": 12}}),
        ("cost", "500 * h", {"cycle": {"length": "h"}, "parameters": {"h": 0.5}}),
        ("cost", "500 * cycle_length", MONTHLY | {"parameters": {"cycle_length": "1/12"}}),
        ("cost", "c_per_cycle", MONTHLY | {"parameters": {"c_per_cycle": 40}}),
    ],
)
def test_a_per_cycle_amount_as_an_accrual(outcome, amount, keys):
    (found,) = stpsa.check(accruing(outcome, amount, **keys))
    assert "Accruals are per" in found


@pytest.mark.parametrize(
    ("outcome", "amount", "length", "parameters"),
    [
        ("cost", "cost_per_year * on", 0.5, {"cost_per_year": 900, "on": 0.5}),
        ("cost", "p * length_of_stay * 400", "1/12", {"p": 0.082, "length_of_stay": 6}),
        ("cost", "pack / 12 * 365", "1/12", {"pack": 30}),
        ("qaly", "0.8 - flares * 0.2 * 7 / 365", "1/52", {"flares": 3}),
    ],
)
def test_a_yearly_amount_with_a_part_like_the_cycle(outcome, amount, length, parameters):
    assert not warnings_of(
        accruing(outcome, amount, cycle={"length": length}, parameters=parameters)
    )


def with_nodes(*names):
    shares = dict.fromkeys(names, 1 / len(names))
    ends = {name: {"toll": {"qaly": 1}, "chance": {"End": 1}} for name in names}
    return build({"Start": {"chance": shares}, "End": {}} | ends)


@pytest.mark.parametrize(
    "names",
    [
        ("Ill", "ill"),
        ("Post stroke", "Post_stroke"),
        ("Post-stroke", "PostStroke"),
        ("Stage 1", "Stage1"),
        ("D\u00e9c\u00e8s", "De\u0301ce\u0300s"),
        ("Ill", "Ill\u200b"),
    ],
)
def test_near_duplicate_nodes(names):
    assert "two nodes" in warnings_of(with_nodes(*names))


@pytest.mark.parametrize("names", [("S1_12", "S11_2"), ("HER2", "HER2-"), ("AA", "Aa", "aa")])
def test_other_nodes_are_not_near_duplicates(names):
    assert warnings_of(with_nodes(*names)) == ""


def test_near_duplicate_strategies_and_outcomes():
    assert "two strategies" in warnings_of(
        accruing("qaly", 1, strategies={"Drug": None, "drug": None})
    )
    assert "two outcomes" in warnings_of(accruing("qaly", 1, outcomes={"qaly": {}, "QALY": {}}))


def treating(quality=0.8, **keys):
    nodes = {"Ill": {"accrue": {"qaly": quality, "cost": "price"}, "rates": {"Dead": "death"}}}
    defaults = {
        "outcomes": {"cost": {}, "qaly": {}},
        "parameters": {"price": 0, "death": 0.1},
        "strategies": {"Usual": None, "Drug": {"set": {"price": 4000, "death": 0.05}}},
    }
    return build(nodes | {"Dead": {}}, **defaults | keys)


def test_a_change_that_a_strategy_discards():
    assert "does not reach 'Drug'" in warnings_of(treating().with_values(price=2000))
    halved = treating(scenarios={"Half": {"set": {"price": "price / 2"}}})
    assert "change to 'price' does not reach 'Drug'" in warnings_of(halved)
    assert not warnings_of(treating().with_values(death=0.2))


def test_months_of_quality_against_a_yearly_threshold():
    keys = {"time_unit": "month", "willingness_to_pay": 30_000}
    assert "for one month" in warnings_of(treating(**keys))
    for unit, quality in (("years", "0.8 / 12"), ("months", 0.8)):
        assert not warnings_of(
            treating(quality, outcomes={"cost": {}, "qaly": {"unit": unit}}, **keys)
        )
    assert not warnings_of(treating(**keys | {"willingness_to_pay": 2500}))
