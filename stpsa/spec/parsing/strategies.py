"""Reading a model's strategies."""

from __future__ import annotations

from functools import partial

from stpsa.errors import model_error
from stpsa.spec.definition import Strategy
from stpsa.spec.factors import Product
from stpsa.spec.nodes import NodeKind, Nodes
from stpsa.spec.parsing.document import Entry
from stpsa.spec.parsing.nodes import NodeReader
from stpsa.spec.parsing.top_level import TopLevel


def read_strategies(top: TopLevel, nodes: Nodes) -> dict[str, Strategy]:
    """The strategies as listed, or else those that the model's `start` implies."""
    start, reader = top.given.get("start"), top.node_reader
    if entries := top.sections["strategies"]:
        return top.faults.each(entries, partial(_strategy, reader, nodes, start))
    if start is None:
        remedy = "Add 'strategies', each with a 'start', or add one 'start'."
        top.faults.add(top.document.place, "The model has no strategies.", remedy)
        return {}
    first = nodes.get(reader.target(start.text(), start))
    if first is None or first.kind is not NodeKind.DECISION:
        return {start.text(): Strategy(start.text(), start.text(), start.place)}
    return {
        b.target: Strategy(b.target, first.name, start.place, choices={first.name: b.target})
        for b in first.branches
    }


def _strategy(
    reader: NodeReader, nodes: Nodes, default_start: Entry | None, name: str, entry: Entry
) -> Strategy:
    fields = entry.fields(("start", "set", "decide"))
    decisions = {n: node for n, node in nodes.items() if node.kind is NodeKind.DECISION}
    settled = fields["decide"].fields(decisions) if "decide" in fields else {}
    choices = {n: e.choice([b.target for b in decisions[n].branches]) for n, e in settled.items()}
    start = fields.get("start", default_start)
    if start is None:
        cause = f"Strategy '{name}' has no first node."
        raise model_error(entry.place, cause, "Give it a 'start', or give the model one.")
    if isinstance(start.value, dict):
        remedy = "To start in several states, start at a chance node that leads to them."
        raise model_error(start.place, "The start is one node.", remedy)
    replacements = reader.formulas(fields.get("set"), reader.parameters, "parameter")
    return Strategy(name, reader.target(start.text(), start), entry.place, replacements, choices)


def factored_strategy(name: str, entry: Entry, reader: NodeReader, product: Product) -> Strategy:
    fields, factors = entry.fields(("start", "set", "decide")), {f.name: f for f in product.factors}
    given = fields["start"].fields(factors) if "start" in fields else {}
    starts = {factor: item.choice(factors[factor].nodes) for factor, item in given.items()}
    # Product nodes are built later, so lowering checks that each of these decisions is reached.
    settled = fields["decide"].mapping() if "decide" in fields else {}
    choices = {node: item.text() for node, item in settled.items()}
    replacements = reader.formulas(fields.get("set"), reader.parameters, "parameter")
    return Strategy(name, product.start(starts), entry.place, replacements, choices)
