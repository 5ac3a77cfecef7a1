"""Small builders that the tests share."""

from pathlib import Path

import pytest

import stpsa

ROOT = Path(__file__).parent.parent

# A graph drawn at random has nodes that nothing reaches, and loops of chance nodes.
random_graphs = pytest.mark.filterwarnings(
    "ignore:.*(is unreachable|takes no time):stpsa.StpsaWarning"
)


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
