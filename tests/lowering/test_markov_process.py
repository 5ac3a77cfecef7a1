"""What small graphs are lowered to, against transitions and rewards worked out by hand."""

import pytest

import stpsa
from stpsa import limits
from stpsa.model import bound_model_of
from tests.support import build


def lowered(nodes, **keys):
    return bound_model_of(build(nodes, **keys)).compiled.processes["S"]


def numbers(expressions):
    return [expression.number for expression in expressions]


def test_chance_nodes_fold_into_transitions_and_transition_rewards():
    event = {"chance": {"Ill": 0.5, "Well": 0.3, "Dead": "rest"}, "toll": {"qaly": -0.25}}
    well, ill = {"rates": {"Event": 2}}, {"rates": {"Dead": 1}}
    process = lowered({"Well": well, "Event": event, "Ill": ill, "Dead": None})
    dynamics, [reward] = process.dynamics, process.outcomes
    assert dynamics.edges == ((0, 1),)
    assert numbers(dynamics.weights) == pytest.approx([1])
    assert numbers(dynamics.stays) == pytest.approx([0.6, 0])
    assert numbers(dynamics.exits) == pytest.approx([0.4, 1])
    assert numbers(reward.tolls.values()) == [-0.5]


def test_a_tunnel_has_a_state_for_each_cycle_that_it_remembers():
    ill = {"next": {"Dead": "0.1 + 0.2 * state_time", "Ill": "rest"}, "tunnel": 2}
    dynamics = lowered({"Ill": ill, "Dead": None}, cycle={}).dynamics
    assert dynamics.edges == ((0, 1), (1, 2))
    assert numbers(dynamics.exits) == pytest.approx([0.1, 0.3, 0.5])
    assert numbers(dynamics.stays) == pytest.approx([0, 0, 0.5])


def test_stages_of_mortality_that_are_written_out_count_as_states(monkeypatch):
    monkeypatch.setattr(limits, "STATES", 4)
    nodes = {"Alive": {"accrue": {"qaly": "1 / stage"}, "rates": {}}}
    assert len(lowered(nodes, mortality={"erlang": {"stages": 4, "rate": 1}}).states) == 4
    with pytest.raises(stpsa.ModelError, match="over 4 states"):
        lowered(nodes, mortality={"erlang": {"stages": 5, "rate": 1}})
