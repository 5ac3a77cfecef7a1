"""An arrow for background deaths leaves only the states where they happen."""

import pytest

from stpsa.model import bound_model_of
from stpsa.report.diagrams.numeric_outline import NumericOutline
from tests.support import build


@pytest.mark.parametrize("view", ["tree", "states"])
@pytest.mark.parametrize(
    ("own", "arrows"),
    [
        ({"ratio": 0}, 0),
        ({"ratio": 2}, 1),
        ({"ratio": "t"}, 1),
        ({"ratio": 0, "excess": 0.1}, 1),
    ],
)
def test_no_arrow_from_a_state_that_is_spared(own, arrows, view):
    nodes = {"Ill": {"accrue": {"qaly": 1}, "mortality": own, "rates": {"Dead": 1}}, "Dead": {}}
    model = build(nodes, mortality={"rate": 0.02, "to": "Dead"}, horizon=5)
    outline = NumericOutline(bound_model_of(model), "S")
    first = outline.tree() if view == "tree" else outline.states()[0]
    assert sum(link.above[0][0] == "background" for link in first.links) == arrows
