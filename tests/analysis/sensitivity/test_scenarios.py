import json

import numpy as np
import numpyro.distributions as dist
import pytest

import stpsa
from tests.support import allowing, build, from_text, value

MODEL = """\
outcomes: {cost: {}, qaly: {}}
willingness_to_pay: 100
parameters: {gain: "beta(1, 1)", price: 40}
horizon: 2
strategies: {Wait: {start: Ill}, Treat: {start: Pay}}
nodes:
  Ill: {accrue: {qaly: 0.1}, rates: {Dead: 0.1}}
  Pay: {toll: {cost: 2 * price}, chance: {Well: 1}}
  Well: {accrue: {qaly: 0.1 + gain}, rates: {Dead: 0.1}}
  Dead:
"""
YEARS = 1.8126924692201818  # (1 - exp(-0.2)) / 0.1


def test_scenarios_replace_values_and_keys(tmp_path):
    model = from_text(
        tmp_path,
        MODEL + "scenarios:\n  Dear: {set: {price: 60}}\n  Lifetime: {horizon: null}\n"
        "  Frail: {horizon: null, mortality: {rate: 0.4}, willingness_to_pay: 10}",
    )
    table = stpsa.scenarios(model)
    assert table["qaly"].xs("Treat", level=1).tolist() == pytest.approx(
        [0.6 * YEARS] * 2 + [6, 1.2]
    )
    best = {"Base case": "Treat", "Dear": "Wait", "Lifetime": "Treat", "Frail": "Wait"}
    assert dict(table.index[table["best"]].tolist()) == best
    assert table["icer"]["Lifetime", "Treat"] == pytest.approx(16)
    assert value(model.with_values(price=1).scenario("Lifetime"), "cost", "Treat") == 2
    with pytest.raises(stpsa.UsageError, match="Did you mean 'Dear'"):
        model.scenario("dear")


def test_subgroups_are_pooled_and_deciding_for_each_gains(tmp_path):
    groups = (
        "subgroups:\n  Low: {share: 1/4, set: {gain: 0.1}}\n  High: {share: 3/4, set: {gain: 0.9}}"
    )
    model = from_text(tmp_path, MODEL + groups)
    table = stpsa.subgroups(model)
    assert table["icer"]["Pooled", "Treat"] == pytest.approx(80 / (0.7 * YEARS))
    assert table["best"].tolist() == [True, False, False, True, False, True]
    assert table.attrs["gain"] == pytest.approx((80 - 10 * YEARS) / 4)
    with pytest.raises(stpsa.UsageError, match="no subgroups"):
        stpsa.subgroups(model.scenario("Low"))


def test_one_choice_for_all_subgroups_is_one_policy():
    nodes = {"Choose": {"decide": ["A", "B"]}, "A": {"toll": {"qaly": "x"}}, "B": {}}
    groups = {"Up": {"share": 0.5, "set": {"x": 3}}, "Down": {"share": 0.5, "set": {"x": -1}}}
    assert stpsa.subgroups(build(nodes, parameters={"x": 1}, subgroups=groups)).attrs["gain"] == 0.5


@allowing("no human population")
def test_a_scenarios_life_table_is_written_in(tmp_path):
    rows = "".join(f"{age},{0.5 if age < 100 else 1}\n" for age in range(101))
    (tmp_path / "table.csv").write_text("age,qx\n" + rows)
    text = MODEL + "scenarios:\n  Old: {age: 80, horizon: null, mortality: {life_table: table.csv}}"
    with pytest.warns(stpsa.StpsaWarning, match="no human population"):
        model = from_text(tmp_path, text)
    (tmp_path / "table.csv").unlink()
    copy = stpsa.Model.from_dict(json.loads(json.dumps(model.to_dict())))
    assert copy.to_dict() == model.to_dict()
    assert value(copy.scenario("Old"), "qaly", "Wait") == pytest.approx(0.1 / 0.793147, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scenarios:\n  A: {set: {prise: 1}}", "line 12, scenarios > A > set > prise.*'price'"),
        ("scenarios:\n  A: {set: {price: gane}}", "line 12, scenarios > A > set > price"),
        ("scenarios:\n  A: {set: {age: 1}}", "beside 'set'"),
        ("scenarios:\n  A: {horizon: soon}", "line 12, scenarios > A > horizon"),
        ("scenarios:\n  A: {mortality: {life_table: us-2014-female}}", "line 12.*needs the age"),
        ("scenarios:\n  A: {outcomes: {qaly: {}}}", "List cost, qaly"),
        ("scenarios:\n  A: {share: 1}", "Unknown key 'share'"),
        ("scenarios: {A: {}}\nsubgroups: {A: {share: 1}}", "line 12.*is taken"),
        ("subgroups: {A: {}}", "'share' is missing"),
        ("subgroups: {A: {share: 0.5}, B: {share: 0.4}}", "line 11.*sum to 0.9"),
    ],
)
def test_faults_are_located_at_load(tmp_path, text, message):
    with pytest.raises(stpsa.ModelError, match=message):
        from_text(tmp_path, MODEL + text)


def test_an_invalid_scenario_is_named(tmp_path):
    model = from_text(tmp_path, MODEL + "scenarios:\n  Odd: {mortality: {rate: -1}}")
    for analysis in (stpsa.check, stpsa.scenarios):
        with pytest.raises(stpsa.ModelError, match="line 12, scenarios > Odd"):
            analysis(model)


@pytest.mark.parametrize("outcome", ["share", "best", "icer"])
def test_an_outcome_is_never_overwritten_by_a_column_of_the_same_name(outcome):
    model = stpsa.Model(
        outcomes={"cost": {}, outcome: {}},
        willingness_to_pay=10,
        parameters={"gain": 7},
        start="A",
        nodes={"A": {"toll": {"cost": 1, outcome: "gain"}}},
        subgroups={"X": {"share": 0.5, "set": {"gain": 2}}, "Y": {"share": 0.5}},
    )
    with pytest.raises(stpsa.ModelError, match=f"An outcome is named '{outcome}'"):
        stpsa.subgroups(model)


def changing(changes, **keys):
    """A model whose outcomes are its parameters, with the scenario S."""
    parameters = {
        "x": {"dist": "gamma(mean=2, sd=0.5)", "label": "Size", "range": ["x / 2", 4]},
        "y": "normal(x, 1)",
        "z": "beta(2, 6)",
        "a, b, c": "dirichlet(10, 30, 60)",
        "m, n": "mvnormal(mean=[1, 2], cov=[[1, 0.5], [0.5, 1]])",
        "twice": "2 * z",
    }
    names = ["x", "y", "z", "a", "b", "c", "m", "n", "twice"]
    return build(
        {"A": {"toll": {name: name for name in names}}},
        outcomes={name: {"role": "effect" if name == "x" else "other"} for name in names},
        parameters=parameters,
        scenarios={"S": {"set": changes}},
        **keys,
    )


def drawn(model, **options):
    return dict(zip(model.outcomes, stpsa.psa(model, draws=64, **options).values[0], strict=True))


@pytest.mark.parametrize("sampling", ["random", "sobol"])
@pytest.mark.parametrize(
    "keys",
    [{}, {"correlations": {"x, z": 0.5}}, {"draws": {"x": [1, 2, 3], "z": [0.1, 0.2, 0.6]}}],
    ids=["independent", "correlated", "given"],
)
def test_a_formula_of_the_original_keeps_its_draws(tmp_path, sampling, keys):
    model = changing({"x": "x * 2", "a": "a / 2", "m": "m + z", "twice": "twice + x"}, **keys)
    model.scenario("S").save(tmp_path / "saved.yaml")
    old, new = (drawn(m, sampling=sampling) for m in (model, stpsa.load(tmp_path / "saved.yaml")))
    expected = old | {
        "x": 2 * old["x"],
        "y": old["y"] + old["x"],
        "a": old["a"] / 2,
        **{k: old[k] * (1 - old["a"] / 2) / (1 - old["a"]) for k in "bc"},
        "m": old["m"] + old["z"],
        "twice": old["twice"] + 2 * old["x"],
    }
    for name, values in expected.items():
        assert new[name] == pytest.approx(values), name


def test_a_share_that_is_held_leaves_the_original_of_another():
    model = changing({"a": "a * 2", "b": 0.5}).scenario("S")
    assert [value(model, name) for name in "abc"] == pytest.approx([0.2, 0.5, 0.3])


def test_distributions_and_other_parameters_replace_the_original():
    changes = {"x": "uniform(5, 7)", "y": "10 * z", "a, b, c": "dirichlet(1, 1, 2)", "m": "z"}
    model = changing(changes, correlations={"x, z": 1}).scenario("S")
    new = drawn(model)
    assert [value(model, name) for name in "xycmn"] == [6, 2.5, 0.5, 0.25, 2]
    assert np.argsort(new["x"]).tolist() == np.argsort(new["z"]).tolist()
    assert new["y"] == pytest.approx(10 * new["z"])
    assert model.parameters["label"]["x"] == "Size"


def test_a_distribution_around_the_original_has_its_own_random_numbers():
    model = changing({"m": "normal(m, 1)", "z": "normal(z, 1)"})
    inputs = stpsa.psa(model.scenario("S"), draws=4000).inputs
    assert (inputs["z_original"] == stpsa.psa(model, draws=4000).inputs["z"]).all()
    for name in "mz":
        original = inputs[f"{name}_original"]
        assert abs(np.corrcoef(inputs[name] - original, original)[0, 1]) < 0.05


def test_python_objects_stand_in_a_scenario():
    model = changing({"x": lambda x, z: x + z, "y": dist.Uniform(0, 8)}).scenario("S")
    assert (value(model, "x"), value(model, "y")) == (2.25, 4)


def test_what_applies_on_top_of_what():
    strategies = {"S": {"set": {"twice": "twice + 1"}}}
    groups = {"All": {"share": 1, "set": {"z": "z + 0.1"}}}
    model = changing({"z": "z * 2", "twice": "twice * 10"}, strategies=strategies, subgroups=groups)
    changed = model.scenario("S")
    assert value(changed, "twice") == 11
    assert value(changed.with_values(z=0.1), "z") == 0.1
    assert value(model.with_values(z=0.1).scenario("S"), "z") == 0.2
    assert value(changed.with_draws({"z": [0.1, 0.3]}), "z") == 0.4
    assert value(changed.scenario("S"), "z") == 0.5
    assert stpsa.subgroups(changed)["z"].tolist() == [0.6, 0.6]


def test_analyses_under_a_formula(tmp_path):
    model = from_text(tmp_path, MODEL + "scenarios: {Weak: {set: {gain: gain / 2}}}")
    weak, tie = model.scenario("Weak"), 0.8 / YEARS
    assert stpsa.thresholds(weak, "gain", range=(0, 1))["value"].tolist() == pytest.approx([tie])
    assert stpsa.thresholds(weak, "gain_original")["value"].tolist() == pytest.approx([2 * tie])
    assert "gain_original" in stpsa.tornado(weak).index
    stpsa.psa(weak, draws=10).save(tmp_path / "draws.nc")
    assert stpsa.load_draws(tmp_path / "draws.nc").model.to_dict() == weak.to_dict()


def test_a_scenarios_own_warnings_are_placed_at_it():
    model = changing({"z": "beta(0.8, 0.02)"})
    assert stpsa.check(model)[0].startswith("scenarios > S: parameters > z: beta(0.8, 0.02) takes")
    with pytest.warns(stpsa.StpsaWarning, match="scenarios > S.*mean=0.8"):
        stpsa.scenarios(model)


def test_a_circular_definition_in_a_scenario_is_named():
    with pytest.raises(stpsa.ModelError, match=r"scenarios > S.*circular"):
        stpsa.check(changing({"z": "twice"}))
