"""Warnings about how nodes and factors are joined."""

from __future__ import annotations

import re
from collections.abc import Iterator

from stpsa.errors import Fault, suggest
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.describe import base_value
from stpsa.spec.nodes import NodeKind

_AN_END = re.compile(r"dea[dt]|\bdie|dying|fatal|\bend|mort|kill", re.IGNORECASE)


def unreachable_nodes(bound: BoundModel) -> Iterator[Fault]:
    definition = bound.definition
    nodes = (node for process in bound.compiled.processes.values() for node in process.nodes)
    reached = {name for node in nodes for name in node.counts_as}
    if any(strategy.choices for strategy in definition.strategies.values()):
        # What follows an option that every strategy passes over was left out on purpose.
        reached |= {b.target for node in definition.nodes.values() for b in node.branches}
    for node in definition.nodes.values():
        if node.name not in reached:
            cause = f"'{node.name}' is unreachable: no strategy leads to it."
            yield Fault(node.place, cause, "Add a branch to it, or remove it.")


def zero_time_loops(bound: BoundModel) -> Iterator[Fault]:
    """Loops of chance and decision nodes, with no state in them."""
    loops = (
        tuple(sorted({process.graph.vertices[i].node.counts_as[0] for i in loop}))
        for process in bound.compiled.markov_processes.values()
        for loop in process.folder.loops.values()
    )
    for loop in dict.fromkeys(loops):
        names = ", ".join(f"'{name}'" for name in loop)
        cause = f"The loop through {names} takes no time, and is repeated until it is left."
        place = bound.definition.nodes[loop[0]].place
        yield Fault(place, cause, "If time should pass, put a state in it.")


def ineffective_overrides(bound: BoundModel) -> Iterator[Fault]:
    """A state's `bind` that no branch uses, or its `set` that discards a strategy's."""
    definition = bound.definition
    targets = {branch.target for node in definition.nodes.values() for branch in node.branches}
    for node in definition.nodes.values():
        for name in node.redirections.keys() - targets:
            yield Fault(node.place, f"No branch leads to '{name}'.", suggest(name, targets))
        for strategy in definition.strategies.values():
            for name, formula in node.replacements.items():
                if name in strategy.replacements and name not in formula.names:
                    cause = f"This state's '{name}' overrides the one that '{strategy.name}' sets."
                    yield Fault(node.place, cause, "To keep both, let the strategy set a ratio.")


def suspicious_factors(bound: BoundModel) -> Iterator[Fault]:
    """Empty nodes that end every factor, and effects that combine in an unlikely way."""
    effect, product = bound.definition.units.effect, bound.definition.product
    if product is None:
        return
    for factor in product.factors if len(product.factors) > 1 else ():
        for node in factor.nodes.values():
            if node.kind is NodeKind.TERMINAL and not node.toll and not _AN_END.search(node.name):
                cause = f"'{node.name}' is empty, so reaching it ends every factor."
                remedy = (
                    "For a state write 'accrue: {}'; for an end, put 'death' or 'end' in its name."
                )
                yield Fault(node.place, cause, remedy)
            amount = node.accrue.get(effect or "")
            is_multiplied = product.rules.get(effect or "") == "multiply"
            if amount and is_multiplied and base_value(bound, amount) < 0:
                cause = f"This '{effect}' is negative, and multiplies the other factors'."
                yield Fault(node.place, cause, "For a decrement give the outcome 'combine: add'.")
    if bound.definition.units.is_harm:  # It is normal for a state to accrue no harm.
        return
    for process in bound.compiled.markov_processes.values():
        states = [process.graph.vertices[i].node for i in process.states]
        silent = [node for node in states if effect not in node.accrue]
        if 0 < len(silent) < len(states):
            cause = f"In '{silent[0].name}' no factor gives '{effect}', so none accrues."
            yield Fault(silent[0].place, cause, "Give it in every state of one factor.")
            return
