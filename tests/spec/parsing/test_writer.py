import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stpsa
from stpsa.spec.parsing.document import document_from_yaml
from stpsa.spec.parsing.writer import write_model
from tests.support import ROOT, build, example, value

NAMES = ["No", "1", "1e3", "007", "a: b", "null", "~", "<<", "# x", "*x", "a, b", "(x", "it's"]
NAMES += ['"', "- x", "a\nb", "a\xa0b", "é😀", "\x1b[0m", "[x]", "{x}", "!x", "=", "a " * 99 + "z"]


def reloaded(model, tmp_path):
    model.save(tmp_path / "saved.yaml")
    return stpsa.load(tmp_path / "saved.yaml")


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.stem)
def test_every_example_loads_back(path, tmp_path):
    model = stpsa.load(path)
    again = reloaded(model, tmp_path)
    assert again.to_dict() == model.to_dict()


@pytest.mark.parametrize("name", NAMES)
def test_names_survive(name, tmp_path):
    nodes = {
        "Choose": {"decide": [name, "Try"]},
        "Try": {"chance": {name: 0.5, "End": "rest"}},
        name: {"toll": {"qaly": 2}},
        "End": None,
    }
    strategies = {name: {"start": name}, "S": None}
    again = reloaded(build(nodes, name=name, strategies=strategies), tmp_path)
    assert (again.name, again.strategies) == (name, (name, "S"))
    assert stpsa.solve(again).decisions == {"S": {"Choose": name}}


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(text=st.text(min_size=1, max_size=8).filter(lambda text: text == text.strip()))
def test_any_text_survives(text, tmp_path_factory):
    data = {text: text + "x", "flat": {text: text}, "list": [text, text], "deep": {text: None}}
    path = tmp_path_factory.getbasetemp() / "text.yaml"
    write_model(data, path)
    assert document_from_yaml(path.read_text(encoding="utf-8"), "").plain() == data


def test_held_values_draws_and_python_values_are_kept(tmp_path):
    nodes = {"A": {"accrue": {"qaly": "u * on * min(cap, 1)"}, "rates": {"B": "r"}}, "B": {}}
    parameters = {"u": 1, "r": "gamma(mean=1, sd=0.1)", "on": True, "cap": 1e300}
    cycle = {"length": 1, "from_rates": True}
    model = build(nodes, parameters=parameters, cycle=cycle, horizon=5).with_values(u=0.1 + 0.2)
    model = model.with_draws({"r": np.random.default_rng(0).random(7)}).with_willingness_to_pay(9)
    again = reloaded(model, tmp_path)
    assert (again.base_case, again.uncertain) == (model.base_case, ("r",))
    assert (value(again), again.willingness_to_pay) == (value(model), 9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"a": 1, "b": lambda a: a}}, "Python functions"),
        ({"strategies": {" S": None}}, "cannot hold the name ' S'"),
    ],
)
def test_a_refusal_leaves_the_old_file(keys, message, tmp_path):
    path = tmp_path / "model.yaml"
    path.write_text("old")
    with pytest.raises(stpsa.StpsaError, match=message):
        build({"A": None}, **keys).save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_file_too_large_to_load_is_not_written(tmp_path, monkeypatch):
    model = example("stroke")
    monkeypatch.setattr("stpsa.limits.FILE_BYTES", 100)
    with pytest.raises(stpsa.DataError, match="too large"):
        model.save(tmp_path / "model.yaml")
