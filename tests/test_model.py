"""`Model(...)` declares its keys for editors, yet leaves them all to the reader."""

import doctest
import inspect
import pickle

import matplotlib.pyplot as plt
import pytest

import stpsa
from stpsa.spec.parsing.top_level import KEYS
from tests.support import ROOT

SMALLEST = {"nodes": {"End": {"toll": {"qaly": 1}}}, "start": "End", "outcomes": {"qaly": {}}}


def test_the_signature_lists_the_readers_keys():
    parameters = inspect.signature(stpsa.Model).parameters
    assert sorted(parameters) == sorted(KEYS)
    assert all(p.kind is p.KEYWORD_ONLY and p.default is None for p in parameters.values())


def test_a_misspelt_key_gets_a_suggestion():
    with pytest.raises(stpsa.ModelError, match="Did you mean 'horizon'"):
        stpsa.Model(**SMALLEST, horizen=10)


def test_none_is_the_same_as_left_out():
    model = stpsa.Model(**dict.fromkeys([*KEYS, "unknown"]) | SMALLEST)
    assert model.to_dict() == stpsa.Model(**SMALLEST).to_dict()


def test_keys_keep_the_order_in_which_they_were_given(tmp_path):
    model = stpsa.Model(**SMALLEST)
    model.save(tmp_path / "model.yaml")
    for copy in (model, stpsa.load(tmp_path / "model.yaml"), pickle.loads(pickle.dumps(model))):
        assert list(copy.to_dict()) == ["format", "name", *SMALLEST]


def test_a_subclass_passes_keys_on():
    class Named(stpsa.Model):
        def __init__(self, name="Mine", **keys):
            super().__init__(name=name, **keys)

    assert Named("Other", **SMALLEST).name == "Other"
    assert type(Named.from_dict(SMALLEST)) is Named
    assert Named.from_matrix([[1]], states=["Well"], accrue={"qaly": [1]}).name == "Mine"


def test_the_example_in_the_packages_help_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    failed, attempted = doctest.testmod(stpsa, verbose=False)
    plt.close("all")
    assert attempted and not failed
