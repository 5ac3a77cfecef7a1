"""Small builders that the tests share."""

from pathlib import Path

import pytest

import stpsa

ROOT = Path(__file__).parent.parent


def allowing(*messages):
    """Mark a test whose model is odd on purpose, with the warnings that it may draw."""
    return pytest.mark.filterwarnings(f"ignore:.*({'|'.join(messages)}):stpsa.StpsaWarning")


# A graph drawn at random has nodes that nothing reaches, loops of chance nodes, and any amounts.
random_graphs = allowing("is unreachable", "takes no time", "where full health gives", "its toll")


def example(name):
    return stpsa.load(ROOT / "configs" / f"{name}.yaml")


def build(nodes, **keys):
    """A model of one strategy, S, that starts at the first node."""
    defaults = {"outcomes": {"qaly": {}}, "start": next(iter(nodes)), "strategies": {"S": None}}
    return stpsa.Model(nodes=nodes, **defaults | keys)


def value(model, outcome="qaly", strategy="S"):
    return stpsa.solve(model).to_dict()["strategies"][strategy][outcome]


def from_text(tmp_path, text):
    path = tmp_path / "model.yaml"
    path.write_text(text, encoding="utf-8")
    return stpsa.load(path)
