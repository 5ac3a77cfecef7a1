"""A warning about a `restart` that changes nothing."""

from __future__ import annotations

from collections.abc import Iterator

from stpsa.errors import Fault
from stpsa.runtime.bound_model import BoundModel
from stpsa.spec.nodes import Node, NodeKind, Nodes


def idle_restarts(bound: BoundModel) -> Iterator[Fault]:
    nodes, processes = bound.definition.nodes, bound.compiled.markov_processes.values()
    marked = [(node, b) for node in nodes.values() for b in node.branches if b.restarts]
    if not marked:
        return
    reached = {name for process in processes for node in process.nodes for name in node.counts_as}
    timed = {name for process in processes for name in process.graph.timed_states}
    states = [n for n in nodes.values() if n.kind is NodeKind.STATE and n.name in reached]
    for node, branch in (pair for pair in marked if pair[0].name in reached):
        # A trigger can bring a factor to one of its chance nodes from any state.
        is_shared = bound.definition.product and node.kind is not NodeKind.STATE
        returning = [
            state.name
            for state in states
            if state.name in _met(nodes, state, [branch.target])
            and (is_shared or node is state or _follows(nodes, state, node))
        ]
        if not returning:
            cause = "This 'restart' does nothing, as the branch never leads straight back."
            remedy = "Remove it: state_time is 0 on entering any other state."
            yield Fault(branch.place, cause, remedy)
        elif timed.isdisjoint(returning):
            cause = f"This 'restart' does nothing, as '{returning[0]}' does not read state_time."
            remedy = "Write state_time, not t, where the time since the restart is meant."
            yield Fault(branch.place, cause, remedy)


def _follows(nodes: Nodes, state: Node, node: Node) -> bool:
    targets = [branch.target for branch in state.branches]
    return node.kind is not NodeKind.STATE and node.name in _met(nodes, state, targets)


def _met(nodes: Nodes, state: Node, targets: list[str]) -> set[str]:
    """The nodes from these targets up to the next state, as one state's `bind` has them."""
    found: set[str] = set()
    while targets:
        written = targets.pop()
        if (name := state.redirections.get(written, written)) in nodes and name not in found:
            found.add(name)
            if nodes[name].kind is not NodeKind.STATE:
                targets += [branch.target for branch in nodes[name].branches]
    return found
