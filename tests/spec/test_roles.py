"""Which outcome is the cost and which the effect, in a model and in its scenarios."""

import pytest
from pytest import approx

import stpsa
from tests.support import build, from_text


def model_with(outcomes, **keys):
    stated = {name: {"role": role} if role else None for name, role in outcomes.items()}
    return build({"End": {"toll": dict.fromkeys(outcomes, 1)}}, outcomes=stated, **keys)


def roles(model):
    return " ".join(map(model.units.role, model.outcomes))


@pytest.mark.parametrize(
    ("outcomes", "expected"),
    [
        ({"QALY": "", "Cost": ""}, "effect cost"),
        ({"COSTS": "", "qaly": "", "ly": ""}, "cost effect other"),
        ({"qaly": "", "Cost": "", "cost": ""}, "effect other cost"),
        ({"Cost": "", "cost": ""}, "effect cost"),
        ({"spend": "cost", "qaly": ""}, "cost effect"),
        ({"cost": "", "total": "cost", "qaly": ""}, "other cost effect"),
        ({"Cost": "", "ly": "", "qaly": "effect"}, "cost other effect"),
        ({"cost": "", "drug": "other", "qaly": ""}, "cost other effect"),
        ({"cost": "", "qaly": "", "daly": "harm"}, "cost other harm"),
        ({"cost": "other", "qaly": ""}, "other effect"),
        ({"strokes": "other", "cost": ""}, "other cost"),
    ],
)
def test_stated_roles_come_first_and_names_settle_the_rest(outcomes, expected, tmp_path):
    model = model_with(outcomes)
    model.save(tmp_path / "saved.yaml")
    assert roles(model) == roles(stpsa.load(tmp_path / "saved.yaml")) == expected


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        ("{a: {role: cost}, b: {role: cost}}", "b > role: 'a' is the cost already.*Add these"),
        ("{a: {role: effect}, b: {role: harm}}", "'a' is the effect already.*role: other"),
        ("{a: {role: other}}", "none can decide"),
        ("{a: {role: harms}}", "Did you mean 'harm'"),
        ("{a: {role: harm, risk_aversion: 0.1}}", "harm cannot be an expected utility"),
    ],
)
def test_roles_that_cannot_be_weighed_are_refused(outcomes, message, tmp_path):
    with pytest.raises(stpsa.ModelError, match=f"model.yaml, line 1.*{message}"):
        from_text(tmp_path, f"outcomes: {outcomes}\nstart: End\nnodes: {{End: }}")


def test_a_scenario_keeps_each_role_unless_it_gives_it_to_another():
    changes = {
        "Same": {"outcomes": {"qaly": None, "spend": {"discount": 0.1}, "daly": {}}},
        "QALYs": {"outcomes": {"spend": {}, "daly": {}, "qaly": {"role": "effect"}}},
    }
    model = model_with({"spend": "cost", "daly": "harm", "qaly": ""}, scenarios=changes)
    for each in (model, stpsa.Model.from_dict(model.to_dict())):
        assert roles(each.scenario("Same")) == "other cost harm"
        assert roles(each.scenario("QALYs")) == "cost other effect"


def test_subgroups_with_other_roles_are_not_pooled():
    groups = {"A": {"share": 0.5}, "B": {"share": 0.5, "outcomes": {"daly": {"role": "effect"}}}}
    with pytest.raises(stpsa.ModelError, match=r"B: .* cannot be pooled"):
        stpsa.subgroups(model_with({"daly": "harm"}, subgroups=groups))


def test_across_factors_a_harm_and_a_renamed_cost_add():
    def factor(daly, spend):
        accrue = {"daly": daly, "spend": spend}
        return {"nodes": {"Ill": {"accrue": accrue, "rates": {"Dead": 0.25}}, "Dead": None}}

    model = stpsa.Model(
        outcomes={"daly": {"role": "harm"}, "spend": {"role": "cost"}},
        factors={"heart": factor(0.2, 100), "lung": factor(0.3, 50)},
    )
    assert stpsa.solve(model).totals.loc["Base"].tolist() == approx([2 * 0.5, 2 * 150])


def test_only_a_harm_that_is_time_takes_the_time_unit():
    def label(name):
        return model_with({name: "harm"}, time_unit="month").units.label(name)

    assert [label("DALYs"), label("falls")] == ["DALYs (months)", "falls"]
