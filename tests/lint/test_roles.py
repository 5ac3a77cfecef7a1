"""A cost or an effect that is a guess draws a warning, and a correct model draws none."""

import pytest

import stpsa


def warnings_of(listed, strategies=("A", "B"), **keys):
    """Outcomes are `name`, `name:role` or `name@unit`, with - before one of negative amounts."""
    outcomes, toll = {}, {}
    for word in listed.split():
        rest, _, unit = word.removeprefix("-").partition("@")
        name, _, role = rest.partition(":")
        outcomes[name] = {key: text for key, text in (("role", role), ("unit", unit)) if text}
        toll[name] = "-size" if word.startswith("-") else "size"
    model = stpsa.Model(
        outcomes=outcomes,
        parameters={"size": 0},
        strategies={s: {"set": {"size": k}} for k, s in enumerate(strategies, 1)},
        start="End",
        nodes={"End": {"toll": toll}},
        **keys,
    )
    return stpsa.check(model)


@pytest.mark.parametrize(
    "name",
    [
        "total_cost",
        "drugCosts",
        "totalcost",
        "Kosten",
        "Gesamtkosten",
        "coût",
        "price",
        "spend",
        "cost_2020",
        "x@$",
        "x@kr",
    ],
)
def test_money_that_is_not_the_cost_is_named_wherever_it_stands(name):
    for listed in ("{} qaly", "qaly {}", "cost qaly {}", "cost {} qaly", "{}"):
        [found] = warnings_of(listed.format(name), currency="kr")
        assert f"'{name.partition('@')[0]}' looks like a cost" in found and "role: " in found
    assert not warnings_of(f"qaly {name.partition('@')[0]}:cost")
    assert not warnings_of(f"cost {name.partition('@')[0]}:other qaly")


@pytest.mark.parametrize(
    "name",
    [
        "daly",
        "DALYs",
        "deaths",
        "infections",
        "events",
        "strokes",
        "yll",
        "qaly_loss",
        "life_years_lost",
        "hipFractures",
        "side_effects",
        "hospital_days",
        "disability_adjusted_life_years",
    ],
)
def test_a_harm_that_would_be_sought_is_named(name):
    [found] = warnings_of(f"cost {name}")
    assert f"'{name}' looks like a harm" in found and "'role: harm'" in found
    for correct in ("cost -{}", "cost {}:harm", "cost {}:effect", "cost qaly {}", "{}_averted"):
        assert not warnings_of(correct.format(name))
    assert not warnings_of(f"cost {name}", strategies=["Only"])


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ("cost drug qaly", "'drug' is taken as the effect because it is listed before 'qaly'"),
        ("cost life_years QALYs", "If 'QALYs' should decide, give it 'role: effect'"),
        ("cost strokes qaly", "'strokes' looks like a harm, but is taken as the effect"),
        ("cost -strokes qaly", "listed before 'qaly'"),
        ("cost visits cured", "listed before 'cured'"),
        ("cost visits x@QALYs", "listed before 'x'"),
        ("cost visits daly", "If 'daly' should decide, give it 'role: harm'"),
        ("cost undiscounted_qaly qaly", "listed before 'qaly'"),
        ("cost qaly Cost", "whose cost is 'cost' alone"),
        ("cost qaly drug:cost", "'cost' looks like a cost, but plays no part"),
        ("cost qaly cost_savings", "'cost_savings' looks like a cost"),
        ("-Costs", "'Costs' is the cost, so less is better, but its totals are negative"),
        ("present_value_cost", "looks like a cost"),
        ("cost no_of_deaths", "looks like a harm"),
        ("c e", "If 'c' is the cost"),
        ("qaly maliyet", "a willingness to pay but no cost"),
        ("cost -daly:harm", "its totals are negative"),
    ],
)
def test_a_guess_is_named(listed, message):
    assert message in " ".join(warnings_of(listed, willingness_to_pay=100))


@pytest.mark.parametrize(
    "listed",
    [
        "Cost QALY",
        "cost qaly life_years",
        "qaly life_years deaths",
        "cost qaly strokes bleeds visits",
        "cost life_years years_on_drug",
        "cost cases_prevented life_years",
        "cost cancers_detected biopsies",
        "cost event_free_years",
        "cost time_to_relapse",
        "cost weight_loss",
        "cost -daly life_years deaths",
        "cost dalys_averted qaly",
        "cost life_years:effect qaly",
        "cost life_years qaly:other",
        "cost:cost qaly drug_cost",
        "cost qaly intercostal_drains time_spent nmb@$",
        "cost benefit@$",
        "costs_averted",
        "-total_cost",
        "points",
    ],
)
def test_a_correct_model_is_quiet(listed):
    assert warnings_of(listed, willingness_to_pay=100) == []


def test_a_scenario_may_try_another_effect_but_not_seek_a_harm():
    def first(name):
        return {"outcomes": dict.fromkeys([name, "qaly", "life_years", "deaths"])}

    changes = {"Years": first("life_years"), "Deaths": first("deaths")}
    [found] = warnings_of("qaly life_years deaths", scenarios=changes)
    assert found.startswith("scenarios > Deaths: 'deaths' looks like a harm")


def test_with_one_strategy_a_harm_that_factors_would_multiply_is_named():
    def found(**keys):
        nodes = {"Well": {"rates": {"Ill": 1}}, "Ill": {"accrue": {"daly": 0.2}}}
        factors = {"a": {"nodes": nodes}, "b": {"nodes": nodes}}
        return stpsa.check(stpsa.Model(outcomes={"daly": keys}, factors=factors, horizon=1))

    assert "'role: harm'" in found()[0]
    assert found(role="harm") == []
